"""The options that commands share."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..base.advice import flag
from ..base.choices import RESPONSES
from ..base.errors import InputError, check_choice
from .command import option
from .spellings import BITS, COUNT, FILE, FOLDER, NAME, NAME_OR_FILE, NAMES, SWITCH, Spelling

SENSOR_WORDS = {"meg": ("mag", "grad"), "mag": ("mag",), "grad": ("grad",), "eeg": ("eeg",)}
_EVENT_SOURCES = ("event_table", "event_column", "trigger", "trigger_mask")
_REPLACES = {
    "forward": ("spacing", "head_model", "bem", "src", "fiducials"),
    "mri": ("subject",),
    "trans": ("fiducials",),
    "bem": ("head_model",),
    "src": ("spacing",),
}


_reading = partial(option, panel="Recording")
_head = partial(option, panel="Head model")
_output = partial(option, panel="Output")
method_option = partial(option, panel="Method")


def recording_argument() -> Any:
    """The recording that a command reads."""
    return option(
        Spelling(Path, "RECORDING"),
        "Continuous data, epochs or an average.",
        positional=True,
        needed=True,
    )


def seed_option() -> Any:
    """``--seed``."""
    return method_option(COUNT, "Of the random numbers.", 0)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a recording. All but the first six go to `read_recording`, by their names."""

    channels: str | None = _reading(
        NAMES, "meg, mag, grad, eeg, or several, as meg,eeg. Default: meg, else eeg."
    )
    bads: tuple[str, ...] = _reading(NAMES, "More bad channels, separated by commas.", ())
    event_table: Path | None = _reading(FILE, "Take the events from this table.")
    event_column: str | None = _reading(NAMES, "The table's column that names the events.")
    trigger: str | None = _reading(NAME, "Take the events from this channel.")
    trigger_mask: int | None = _reading(BITS, "The bits of its codes to keep, as 255 or 0xFF.")
    montage: str | None = _reading(
        NAME_OR_FILE, "Electrode positions: a file, or a name such as standard_1020."
    )
    markers: tuple[Path, ...] = _reading(
        FILE, "KIT: the marker coils' positions (.mrk). Two are averaged.", ()
    )
    head_points: Path | None = _reading(FILE, "KIT: the digitised fiducials and coils (.elp).")
    head_shape: Path | None = _reading(FILE, "KIT and 4D: the digitised head shape.")
    sensors: Path | None = _reading(FILE, "FieldTrip: the recording that it read.")
    variable: str | None = _reading(NAME, "FieldTrip: the variable in the .mat file.")

    def __post_init__(self) -> None:
        for word in channel_words(self.channels or "meg"):
            check_choice("channel type", word, SENSOR_WORDS)

    @property
    def event_flags(self) -> list[str]:
        """The flags that were given to say where the events are."""
        return [flag(name) for name in _EVENT_SOURCES if getattr(self, name)]

    def for_reader(self) -> dict[str, Any]:
        """The arguments of `read_recording`."""
        chosen_later = ("channels", "bads", *_EVENT_SOURCES)
        return {name: value for name, value in vars(self).items() if name not in chosen_later}


def channel_words(channels: str) -> list[str]:
    """The sensor types that ``--channels`` lists."""
    return channels.lower().replace("+", ",").replace(" ", "").split(",")


@dataclass(frozen=True, kw_only=True)
class HeadOptions:
    """The head model, the source space and the anatomy."""

    spacing: float | None = _head(Spelling(float, "MM"), "The grid's step. Default: 5.")
    head_model: str | None = _head(
        NAME,
        "The head model. Default: a BEM with --mri or --subject, else sphere.",
        choices=("sphere", "local-spheres"),
    )
    bem: Path | None = _head(FILE, "A BEM solution, in place of spheres.")
    mri: Path | None = _head(FILE, "The person's T1-weighted MRI: NIfTI, MGZ or a DICOM folder.")
    trans: str | None = _head(
        NAME_OR_FILE,
        "The coregistration: a -trans.fif file, fsaverage, or scanner for sensors that are given "
        "in the MRI's frame. Default: it is found.",
    )
    fiducials: Path | None = _head(
        FILE, "The MRI's LPA, nasion and RPA: a -fiducials.fif file, or a table in scanner mm."
    )
    subject: str | None = _head(NAME, "The FreeSurfer subject, for the MRI and MNI coordinates.")
    subjects_dir: Path | None = _head(FOLDER, "The folder of FreeSurfer subjects.")
    src: Path | None = _head(FILE, "A source space, in place of the grid.")
    forward: Path | None = _head(
        FILE,
        "A forward solution, in place of head model and grid: MNE's, FieldTrip's or Brainstorm's.",
    )

    def __post_init__(self) -> None:
        for name, others in _REPLACES.items():
            for other in others:
                if getattr(self, name) is not None and getattr(self, other) is not None:
                    raise InputError(
                        f"{flag(name)} takes the place of {flag(other)}. Give one of them."
                    )
        if self.spacing is not None and not 0.1 <= self.spacing <= 50:
            raise InputError(f"--spacing is in mm, from 0.1 to 50, not {self.spacing:g}.")
        if self.subjects_dir and not self.subject:
            raise InputError("--subjects-dir needs --subject, the name of a folder in it.")
        if self.fiducials and not (self.mri or self.subject):
            raise InputError("--fiducials needs the MRI that they are in. Give --mri or --subject.")
        if self.bem and not (self.trans or self.mri or self.subject):
            raise InputError(
                "--bem needs the coregistration. Give --trans, a -trans.fif file or fsaverage; or "
                "give --subject to have it found."
            )
        if self.forward and self.trans and self.forward.suffix.lower() != ".mat":
            raise InputError("--forward holds its own coregistration. Leave out --trans.")


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    """Where results go, and which."""

    out: Path = _output(FOLDER, "The folder for the results.", needed=True)
    overwrite: bool = _output(SWITCH, "Replace the results of an earlier run.", False)
    report: bool = _output(SWITCH, "Write report.html.", True)
    archive: bool = _output(SWITCH, "Write result.h5, for quietbeam.load.", True)


@dataclass(frozen=True, kw_only=True)
class ImageOutputOptions(OutputOptions):
    """The output options of a command that makes an image."""

    dicom: Path | None = _output(
        FOLDER, "Also write a DICOM series, against the MRI series in this folder."
    )


def response_option() -> Any:
    """``--response``."""
    return option(NAME, "Phase-locked, or a change of power.", "evoked", choices=RESPONSES)
