"""``quietbeam virtual``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.choices import COVARIANCES
from ..base.errors import InputError
from .analysis import PREFIXES, ContrastCommand
from .command import group, option
from .options import OutputOptions, method_option, response_option
from .spellings import FILE, NAME, POSITION
from .terminal import format_sources

if TYPE_CHECKING:
    from ..analysis.virtual.result import VirtualSensors
    from ..base.types import Array

WAVELET_MARGIN = 0.2  # s beyond the windows, which the wavelets need


@dataclass(frozen=True, kw_only=True)
class VirtualOptions(ContrastCommand):
    """Take time courses at given positions, with their time-frequency power."""

    name = "virtual"
    margin = WAVELET_MARGIN

    at: tuple[str, ...] = option(POSITION, f"A position in mm, also as X,Y,Z. {PREFIXES}", ())
    positions: Path | None = option(FILE, "A table of positions, such as peaks.tsv.")
    response: str = response_option()
    covariance: str = method_option(
        NAME, "What weights are made from.", "noise", choices=COVARIANCES
    )
    unit: str = option(NAME, "Of time_courses.tsv.", "nAm", choices=("nAm", "pseudo-z"))
    output: OutputOptions = group(OutputOptions)

    def check(self) -> None:
        super().check()
        if bool(self.at) == bool(self.positions):
            raise InputError(
                "Give either positions as --at X Y Z in mm, or a table as --positions."
            )

    def _places(self) -> tuple[list[str], Array]:
        """The names, and the positions in the head frame."""
        import numpy as np
        from mne.transforms import apply_trans

        from ..head.anatomy.anatomy import Anatomy
        from ..head.anatomy.transforms import head_to
        from ..io.tables import read_positions
        from .region_spec import read_points

        if self.positions:
            return read_positions(self.positions)
        points = read_points(self.at)
        anatomy = self.inputs["forward"].anatomy or Anatomy.from_template(self.inputs["data"].info)
        inside = [apply_trans(np.linalg.inv(head_to(p.frame, anatomy)), p.position) for p in points]
        return [str(point.name) for point in points], np.array(inside)

    def run(self) -> VirtualSensors:
        from ..analysis.virtual.analyse import virtual_sensors

        names, positions = self._places()
        sensors = virtual_sensors(
            **self.inputs, positions=positions, response=self.response, covariance=self.covariance
        )
        return replace(sensors, settings=sensors.settings | {"names": names})

    def write(self, result: Any, folder: Path) -> None:
        import numpy as np

        from ..analysis.virtual.spectrogram import overview_power
        from ..io.tables import write_table

        write_table(folder / "sensors.tsv", result._columns())
        names, suffix = result.settings["names"], self.unit.replace("-", "_")
        trials = result.trials * (1e9 if self.unit == "nAm" else 1 / result.noise[:, None])
        kinds = {"": trials.mean(axis=0)}
        if len(trials) > 1:
            kinds["_rms"] = np.sqrt(np.mean(trials**2, axis=0))
        columns = {
            f"{name}{kind}_{suffix}": row
            for kind, rows in kinds.items()
            for name, row in zip(names, rows, strict=True)
        }
        write_table(folder / "time_courses.tsv", {"time_s": result.times.round(7)} | columns)
        if (power := overview_power(result)) is not None:
            times, frequencies = np.meshgrid(power.times.round(7), power.frequencies.round(3))
            changes = zip(names, 100 * power.change, strict=True)
            columns = {f"{name}_percent": change.ravel() for name, change in changes}
            axes = {"time_s": times.ravel(), "frequency_Hz": frequencies.ravel()}
            write_table(folder / "time_frequency.tsv", axes | columns)

    def summary(self, result: VirtualSensors) -> str:
        return format_sources(result._columns())
