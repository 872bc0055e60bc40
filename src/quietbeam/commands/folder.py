"""The one way from a command to its files, for the command line, the demo and studies alike."""

from pathlib import Path
from typing import Any, Protocol, cast

from ..analysis.run import with_record
from ..base.errors import InputError
from ..base.notes import collect
from ..base.progress import step
from ..io.folder import output_folder
from .command import Command, anchored, command_line, values_of
from .options import HeadOptions, ImageOutputOptions, OutputOptions


class Runnable(Protocol):
    """What this module needs of an `AnalysisCommand`."""

    @property
    def recording(self) -> Path: ...
    @property
    def head(self) -> HeadOptions: ...
    @property
    def output(self) -> OutputOptions: ...
    def run(self) -> Any: ...
    def write(self, result: Any, folder: Path) -> None: ...


def run_to_folder(command: Runnable) -> Any:
    """Analyse, and write every output or none."""
    with output_folder(command.output.out, overwrite=command.output.overwrite) as folder:
        if series := _dicom_series(command):
            _check_dicom(series, command.head)
        result = run_recorded(command)
        write_outputs(command, result, folder, command.recording.name)
    return result


def run_recorded(command: Runnable, stand_in: Runnable | None = None) -> Any:
    """The result, with every note of its run and the command line that repeats it.

    A ``stand_in`` is run in the command's place, if its files are not in their place yet.
    """
    with collect() as notes:
        result = (stand_in or command).run()
    record = {"command": repeating_line(command), "recording": str(command.recording)}
    return with_record(result, notes, record)


def repeating_line(command: Runnable) -> str:
    """The line that, pasted in any folder, does the same again and replaces the results."""
    kind = cast(type[Command], type(command))
    values = anchored(kind, values_of(command), Path.cwd())
    return command_line(kind, values | {"overwrite": True})


def write_outputs(command: Runnable, result: Any, folder: Path, title: str) -> None:
    """Write the result's own files, and its archive, DICOM series and report as asked."""
    with step("Writing"):
        command.write(result, folder)
        if command.output.archive:
            result.save(folder)
    if series := _dicom_series(command):
        from ..io.dicom import write_dicom

        with step("Writing DICOM"):
            write_dicom(result.image, series, folder / "dicom")
    if command.output.report:
        from ..report.write import report_of

        with step("Drawing the report"):
            page = report_of(result)
            page.origin = title
            page.write(folder / "report.html")


def _dicom_series(command: Runnable) -> Path | None:
    return command.output.dicom if isinstance(command.output, ImageOutputOptions) else None


def _check_dicom(series: Path, head: HeadOptions) -> None:
    """Refuse, before computing, a DICOM export that cannot succeed."""
    from ..head.mri.dicom_series import read_series

    if not (head.subject or head.mri):
        raise InputError("--dicom needs the subject's own MRI. Give --mri or --subject.")
    read_series(series)
