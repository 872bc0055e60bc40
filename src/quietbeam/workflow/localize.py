"""What `quietbeam localize` does, for the command line, the demo and studies alike."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from ..analysis.localize import localize
from ..analysis.methods import METHODS
from ..analysis.question import RESPONSES, Question
from ..analysis.result import Result
from ..analysis.statistics import Statistics
from ..base.errors import InputError, check_choice
from ..base.notes import collect
from ..core.design import check_count
from ..head.leadfield import LeadField
from ..io.folder import output_folder
from ..sensors.windows import as_pair
from .head import check_head, lead_field
from .load import check_reading, load, load_control
from .places import read_nulls
from .settings import Analysis, Head, Output, Reading, flag
from .write import check_dicom, with_record, write_result

_METHOD_OPTIONS = ("components", "loading", "normalization", "localizer")


@dataclass(frozen=True)
class Prepared:
    """The arguments of `quietbeam.localize`, read from their files."""

    data: Any
    lead: LeadField
    arguments: dict[str, Any]

    def run(self) -> Result:
        return localize(self.data, self.lead, **self.arguments)


def localize_to_folder(
    recording: Path,
    reading: Reading,
    head: Head,
    analysis: Analysis,
    output: Output,
    dicom: Path | None = None,
) -> Result:
    """Localise, and write every output or none."""
    check_settings(reading, head, analysis)
    with output_folder(output.out, overwrite=output.overwrite) as folder:
        if dicom:
            check_dicom(dicom, head)
        result, _ = localize_file(recording, reading, head, analysis)
        write_result(result, folder, report=output.report, title=recording.name, dicom=dicom)
    return result


def localize_file(
    recording: Path, reading: Reading, head: Head, analysis: Analysis
) -> tuple[Result, Prepared]:
    """The result, with every note and the settings to rerun it, and what it was computed from."""
    with collect() as notes:
        prepared = _prepare(recording, reading, head, analysis)
        result = prepared.run()
    return with_record(result, notes, "localize", recording, analysis, reading, head), prepared


def check_settings(reading: Reading, head: Head, analysis: Analysis) -> None:
    """Refuse all that can be refused without opening a file."""
    check_reading(reading)
    check_head(head)
    check_choice("response", analysis.response, RESPONSES)
    check_count("--n-sources", analysis.n_sources)
    _method(analysis)
    _statistics(analysis)
    for name, unit in (("active", "s"), ("control", "s"), ("band", "Hz")):
        if span := getattr(analysis, name):
            as_pair(flag(name), span, unit)
    controls = ["--control"] * bool(analysis.control) + ["--control-file"] * bool(
        analysis.control_file
    )
    if analysis.versus and analysis.response != "evoked":
        controls.append("--versus")
    if len(controls) > 1:
        raise InputError(f"{' and '.join(controls)} each give the control. Keep one of them.")
    if not controls:
        raise InputError(
            "There is no control. Give a window with background only as --control (such as -0.2 "
            "to 0 s), or a recording or covariance as --control-file."
        )


def _prepare(recording: Path, reading: Reading, head: Head, analysis: Analysis) -> Prepared:
    loaded = load(
        recording,
        reading,
        events=analysis.events,
        versus=analysis.versus,
        windows=[analysis.active, analysis.control],
        band=analysis.band,
        response=analysis.response,
    )
    file = analysis.control_file
    question: dict[str, Any] = dict(
        active=analysis.active,
        control=load_control(file, reading) if file else analysis.control,
        band=loaded.band,
        response=analysis.response,
        versus=loaded.versus,
    )
    Question.of(loaded.data, **question)  # A mistake in it shows before a slow head model is built.
    how = dict(method=_method(analysis), n_sources=analysis.n_sources)
    arguments = (
        question
        | how
        | dict(statistics=_statistics(analysis), null=read_nulls(analysis.null, head))
    )
    return Prepared(loaded.data, lead_field(loaded.data.info, head), arguments)


def _method(analysis: Analysis) -> Any:
    check_choice("method", analysis.method, ["auto", *METHODS])
    options = {n: value for n in _METHOD_OPTIONS if (value := getattr(analysis, n)) is not None}
    for name in options:
        users = [key for key, kind in METHODS.items() if name in (f.name for f in fields(kind))]
        if analysis.method not in users:
            raise InputError(
                f"{flag(name)} would be ignored by the method {analysis.method}. Leave it out, or "
                f"set --method to one of: {', '.join(users)}."
            )
    return METHODS[analysis.method](**options) if options else analysis.method


def _statistics(analysis: Analysis) -> Statistics:
    asked: dict[str, Any] = dict(permutations=analysis.permutations, seed=analysis.seed)
    return replace(Statistics(), **{name: n for name, n in asked.items() if n is not None})
