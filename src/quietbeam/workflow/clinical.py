"""What the clinical commands share."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..analysis.statistics import Statistics
from ..base.errors import InputError
from ..base.notes import collect
from ..base.progress import step
from ..io.folder import output_folder
from .head import check_head, lead_field
from .load import check_reading, load, load_control
from .settings import Head, Output, Reading, Span
from .write import with_record, write_page


@dataclass(frozen=True)
class Job:
    """A command's recording, and the settings that every command has."""

    recording: Path
    reading: Reading
    head: Head
    output: Output

    def run(
        self, command: str, options: Any, analyse: Callable[[], Any], write: Callable[..., None]
    ) -> Any:
        """Analyse, then write the result's own files, its archive and its report; or nothing."""
        check_reading(self.reading)
        check_head(self.head)
        with output_folder(self.output.out, overwrite=self.output.overwrite) as folder:
            with collect() as notes:
                result = analyse()
            groups = (options, self.reading, self.head)
            result = with_record(result, notes, command, self.recording, *groups)
            with step("Writing"):
                write(result, folder)
                result.save(folder)
            if self.output.report:
                write_page(result, folder, self.recording.name)
        return result

    def closing(self) -> str:
        """The last line that a command prints."""
        return f"Results are in {self.output.out}" + (
            ": open report.html." if self.output.report else "."
        )


@dataclass(frozen=True, kw_only=True)
class PowerOptions:
    """The options of the commands that compare power."""

    active: Span
    control: Span | None = None
    control_file: Path | None = None
    events: tuple[str, ...] = ()
    versus: tuple[str, ...] = ()
    band: Span | None = None
    permutations: int | None = None
    seed: int | None = None

    def arguments(self, job: Job, band: Span | None) -> dict[str, Any]:
        """Read the data, filtered to a band, and build what the analyses take beside their own."""
        if sum(map(bool, (self.control, self.control_file, self.versus))) != 1:
            raise InputError(
                "Give one control: a window as --control, a recording as --control-file, or a "
                "second condition as --versus."
            )
        asked: dict[str, Any] = {"permutations": self.permutations, "seed": self.seed}
        statistics = Statistics(**{name: n for name, n in asked.items() if n is not None})
        loaded = load(
            job.recording,
            job.reading,
            events=self.events,
            versus=self.versus,
            windows=[self.active, self.control],
            band=band,
            response="increase",
        )
        file = self.control_file
        return {
            "data": loaded.data,
            "active": self.active,
            "control": load_control(file, job.reading) if file else self.control,
            "versus": loaded.versus,
            "statistics": statistics,
            "forward": lead_field(loaded.data.info, job.head),
        }


def without_anatomy(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """A table's columns that fit a terminal."""
    return {name: cells for name, cells in columns.items() if not name.startswith(("mri", "mni"))}
