"""What `quietbeam differential` does."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..analysis.clinical.differential import differential, time_frequency_image
from ..analysis.clinical.differential_result import TimeFrequencyImage
from ..base.errors import InputError, check_choice
from ..core.differential import STATISTICS
from ..io.tables import write_table
from .clinical import Job, PowerOptions
from .write import peak_columns, write_image


@dataclass(frozen=True, kw_only=True)
class DifferentialOptions(PowerOptions):
    """One window and ``band``; or, with ``bands``, sliding windows."""

    statistic: str = "pseudo-t"
    bands: str | None = None
    length: float | None = None
    step: float | None = None


def differential_to_folder(job: Job, options: DifferentialOptions) -> Any:
    """Image a change of power, and write every output or none."""
    check_choice("statistic", options.statistic, STATISTICS)
    if bool(options.band) == bool(options.bands):
        raise InputError(
            "Give either --band 15 30 for one window, or --bands 8-13,15-30 for sliding windows."
        )
    sliding = {name: x for name in ("length", "step") if (x := getattr(options, name)) is not None}
    if sliding and not options.bands:
        raise InputError("--length and --step are for sliding windows. Give --bands, not --band.")
    bands = _bands(options.bands) if options.bands else []

    def analyse() -> Any:
        if not bands:
            arguments = options.arguments(job, options.band)
            return differential(**arguments, band=options.band, statistic=options.statistic)
        arguments = options.arguments(job, (min(map(min, bands)), max(map(max, bands))))
        return time_frequency_image(
            **arguments, **sliding, bands=bands, statistic=options.statistic
        )

    return job.run("differential", options, analyse, _write)


def _bands(text: str) -> list[tuple[float, float]]:
    number = r"\s*(\d+\.?\d*)\s*"
    matches = [re.fullmatch(f"{number}-{number}", word) for word in text.split(",")]
    if not all(matches):
        raise InputError(f"--bands takes pairs in Hz, such as 8-13,15-30, not {text!r}.")
    return [(float(match[1]), float(match[2])) for match in matches if match]


def differential_columns(result: Any) -> dict[str, list[Any]]:
    """The columns of ``peaks.tsv``."""
    columns = peak_columns(result)
    del columns["radius_mm"]
    if not isinstance(result, TimeFrequencyImage):
        return {name: cells for name, cells in columns.items() if name != "latency_s"}
    ends = {"low_Hz": 0, "high_Hz": 1}
    return columns | {name: [peak.band[at] for peak in result.peaks] for name, at in ends.items()}


def _write(result: Any, folder: Path) -> None:
    write_table(folder / "peaks.tsv", differential_columns(result))
    write_image(result.image, folder)
    for band in getattr(result, "bands", ()):
        result.to_nifti(band).to_filename(folder / "images_{:g}-{:g}Hz.nii.gz".format(*band))
