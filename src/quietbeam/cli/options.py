"""Options that commands share.

Annotate a parameter with one of the aliases below. Under `command_options`, a parameter whose
type is a settings class (`Reading`, `Head`, `Output`) stands for all of that class's options::

    @command_options
    def command(recording: Recording, active: Active, output: Output, reading: Reading) -> None:

Another window is ``Annotated[Span, typer.Option(metavar="FROM TO"), "window"]``.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import MISSING, fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from ..workflow.settings import Analysis, Head, Output, Reading, Span

_METAVARS: dict[Any, str] = {
    str: "NAME",
    list[str]: "NAMES",
    Path: "PATH",
    list[Path]: "PATH",
    int: "N",
    float: "NUMBER",
}
_OPEN_ENDS = {"band": ("none", "none"), "window": ("start", "end")}


def _span(words: tuple[str, str] | None, kind: str) -> Span | None:
    if not words:
        return None
    ends: list[float | None] = []
    for word, open_end in zip(words, _OPEN_ENDS[kind], strict=True):
        try:
            ends.append(None if word.lower() == open_end else float(word.replace(",", ".")))
        except ValueError:
            ends.append(math.nan)
        if not math.isfinite(ends[-1] or 0):
            unit = "Hz" if kind == "band" else "seconds"
            raise typer.BadParameter(f"{word!r} is not a number of {unit}, or {open_end!r}.")
    return ends[0], ends[1]


def _option(text: str, *names: str, panel: str | None = None, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **more)


_WINDOW = "in seconds; start and end stand for the ends of the data."
Recording = Annotated[
    Path, typer.Argument(help="Continuous data, epochs or an average.", show_default=False)
]
Active = Annotated[Span, _option(f"The window of interest, {_WINDOW}", metavar="FROM TO"), "window"]
Control = Annotated[
    Span | None, _option(f"The window with background only, {_WINDOW}", metavar="FROM TO"), "window"
]
Band = Annotated[
    Span | None, _option("The pass band in Hz; none for an open end.", metavar="LOW HIGH"), "band"
]
ControlFile = Annotated[
    Path | None, _option("A recording or a covariance, as the control.", metavar="PATH")
]
Events = Annotated[
    list[str] | None,
    _option(
        "Codes or names, such as 1,2; or an average's name.",
        "--events",
        "--condition",
        metavar="NAMES",
    ),
]
Versus = Annotated[
    list[str] | None, _option("A second condition, to contrast with --events.", metavar="NAMES")
]
Permutations = Annotated[
    int | None, _option("For p-values. Default: 499.", panel="Method", metavar="N")
]
Seed = Annotated[
    int | None, _option("Of the random numbers. Default: 0.", panel="Method", metavar="N")
]
Out = Annotated[Path, _option("The folder for the results.", metavar="DIR")]
Overwrite = Annotated[bool, _option("Replace the results of an earlier run.", "--overwrite")]
Report = Annotated[bool, _option("Write report.html. Default: yes.", "--report/--no-report")]
Dicom = Annotated[
    Path | None,
    _option("Also write a DICOM series, against the MRI series in this folder.", metavar="SERIES"),
]


def _panel(panel: str, **options: tuple[Any, str]) -> dict[str, Any]:
    return {
        name: Annotated[kind | None, _option(text, panel=panel, metavar=_METAVARS[kind])]
        for name, (kind, text) in options.items()
    }


_GROUPS: dict[Any, dict[str, Any]] = {
    Output: dict(out=Out, overwrite=Overwrite, report=Report),
    Reading: _panel(
        "Recording",
        channels=(str, "meg, mag, grad, eeg, or several, as meg,eeg. Default: meg, else eeg."),
        bads=(list[str], "More bad channels, separated by commas."),
        event_table=(Path, "Take the events from this table."),
        trigger=(str, "Take the events from this channel."),
        montage=(str, "Electrode positions: a file, or a name such as standard_1020."),
        markers=(list[Path], "KIT: the marker coils' positions (.mrk). Give it twice to average."),
        head_points=(Path, "KIT: the digitised fiducials and coils (.elp)."),
        head_shape=(Path, "KIT and 4D: the digitised head shape."),
        sensors=(Path, "FieldTrip: the recording that it read."),
        variable=(str, "FieldTrip: the variable in the .mat file."),
    ),
    Head: _panel(
        "Head model",
        spacing=(float, "The grid's step in mm. Default: 5."),
        head_model=(str, "sphere or local-spheres. Default: sphere."),
        bem=(Path, "A BEM solution, in place of spheres."),
        trans=(str, "The coregistration: a -trans.fif file, or fsaverage."),
        subject=(str, "The FreeSurfer subject, for the MRI and MNI coordinates."),
        subjects_dir=(Path, "The folder of FreeSurfer subjects."),
        src=(Path, "A source space, in place of the grid."),
        forward=(Path, "A forward solution, in place of head model and grid."),
    ),
    Analysis: dict(
        active=Active,
        control=Control,
        control_file=ControlFile,
        events=Events,
        versus=Versus,
        band=Band,
        response=Annotated[
            str,
            _option("evoked, or increase or decrease of power. Default: evoked.", metavar="NAME"),
        ],
        permutations=Permutations,
        seed=Seed,
        **_panel(
            "Method",
            method=(str, "auto, lcmv, sam, eigenspace, prewhitening, whitened, pfa or mcmv."),
            n_sources=(int, "How many peaks to report. Default: those that stand out."),
            components=(int, "The size of the signal subspace."),
            loading=(float, "Diagonal loading, as a fraction."),
            normalization=(str, "Of lcmv, sam and eigenspace weights."),
            localizer=(str, "What mcmv maximises."),
            null=(
                list[str],
                "What no filter may pass: a region, as in quietbeam regions (X,Y,Z:RADIUS in mm, "
                "aparc:NAME, a label or an atlas), or an artefact (-proj.fif, -ave.fif).",
            ),
        ),
    ),
}


def command_options(function: Callable[..., None]) -> Callable[..., None]:
    """Expand settings classes into options, and hand windows and bands over as numbers."""
    declared = inspect.signature(function).parameters
    groups = {name: p.annotation for name, p in declared.items() if p.annotation in list(_GROUPS)}
    flat = [
        option
        for name, parameter in declared.items()
        for option in (_expanded(groups[name]) if name in groups else [parameter])
    ]
    spans = {p.name: kind for p in flat if (kind := _span_kind(p.annotation))}

    @wraps(function)
    def command(**values: Any) -> None:
        for name, kind in spans.items():
            try:
                values[name] = _span(values[name] and tuple(map(str, values[name])), kind)
            except typer.BadParameter as error:
                raise typer.BadParameter(error.message, param_hint=f"--{name}") from None
        for name, group in groups.items():
            own = {field.name: values.pop(field.name) for field in fields(group)}
            own = {
                k: tuple(v) if isinstance(v, list) else v for k, v in own.items() if v is not None
            }
            values[name] = group(**own)
        function(**values)

    flat = [p.replace(annotation=_as_words(p.annotation)) if p.name in spans else p for p in flat]
    command.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in flat}
    return command


def _expanded(group: Any) -> list[inspect.Parameter]:
    return [
        inspect.Parameter(
            field.name,
            inspect.Parameter.KEYWORD_ONLY,
            annotation=_GROUPS[group][field.name],
            default={MISSING: inspect.Parameter.empty, (): None}.get(field.default, field.default),
        )
        for field in fields(group)
    ]


def _span_kind(annotation: Any) -> str | None:
    last = getattr(annotation, "__metadata__", [None])[-1]
    return last if isinstance(last, str) else None


def _as_words(annotation: Any) -> Any:
    return Annotated[tuple[str, str] | None, annotation.__metadata__[0]]
