"""What `quietbeam laterality` does."""

from dataclasses import dataclass
from pathlib import Path

from ..analysis.clinical.laterality import Laterality, laterality
from ..base.errors import check_choice
from ..io.tables import write_table
from .clinical import Job, PowerOptions
from .places import read_regions
from .write import write_image


@dataclass(frozen=True, kw_only=True)
class LateralityOptions(PowerOptions):
    """The options of `quietbeam laterality`."""

    regions: tuple[str, ...] = ()
    response: str = "decrease"


def laterality_to_folder(job: Job, options: LateralityOptions) -> Laterality:
    """Compare the hemispheres, and write every output or none."""
    check_choice("response", options.response, ("decrease", "increase"))
    regions = read_regions(options.regions, job.head)

    def analyse() -> Laterality:
        return laterality(
            **options.arguments(job, options.band),
            band=options.band,
            regions=regions[0] if len(regions) == 1 else regions or None,
            response=options.response,
        )

    return job.run("laterality", options, analyse, _write)


def _write(result: Laterality, folder: Path) -> None:
    names = ("verdict", "index", "low", "high", "p_left", "p_right")
    cells = (result.verdict, result.index, *result.interval, *result.p_values)
    write_table(folder / "laterality.tsv", {n: [c] for n, c in zip(names, cells, strict=True)})
    low, high = result.curve_interval
    curve = {"threshold": result.levels, "index": result.curve, "low": low, "high": high}
    write_table(folder / "curve.tsv", curve)
    write_image(result.image, folder)
