"""One way in for every format."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from ..base.errors import InputError
from ..base.files import PathLike
from . import vendors
from .bids import bids_root, read_bids
from .ctf import read_ctf
from .fieldtrip import read_fieldtrip
from .fif import is_fif, read_fif
from .guard import reading, truncated
from .montage import place_electrodes, read_montage

_SUFFIXES = {
    **dict.fromkeys((".con", ".sqd"), "KIT"),
    **dict.fromkeys((".vhdr", ".vmrk", ".eeg"), "BrainVision"),
    **dict.fromkeys((".edf", ".bdf"), "EDF"),
    ".set": "EEGLAB",
    ".mat": "FieldTrip",
    ".bin": "FIL OPM",
}
_READERS: dict[str, Any] = {
    "FIF": read_fif,
    "CTF": read_ctf,
    "4D": vendors.read_4d,
    "KIT": vendors.read_kit,
    "FIL OPM": vendors.read_fil,
    "FieldTrip": read_fieldtrip,
    "EEGLAB": vendors.read_eeglab,
    "BrainVision": vendors.read_brainvision,
    "EDF": vendors.read_edf,
}
_SIDE_FILES = {
    "4D": ("head_shape",),
    "KIT": ("markers", "head_points", "head_shape"),
    "FieldTrip": ("sensors", "variable"),
}


@dataclass(frozen=True)
class RecordingFile:
    """What a file holds.

    ``parts`` is one `mne.io.Raw` (left on disk where the format allows), one `mne.Epochs`, or
    an `mne.Evoked` for each condition. ``event_table`` is a BIDS recording's own.
    """

    path: Path
    format: str
    parts: list[Any]
    event_table: Path | None = None

    @property
    def kind(self) -> str:
        """``"continuous"``, ``"epochs"`` or ``"averages"``."""
        if isinstance(self.parts[0], mne.io.BaseRaw):
            return "continuous"
        return "averages" if isinstance(self.parts[0], mne.Evoked) else "epochs"


def read_recording(
    path: PathLike,
    *,
    montage: str | None = None,
    markers: Sequence[Path] = (),
    head_points: Path | None = None,
    head_shape: Path | None = None,
    sensors: Path | None = None,
    variable: str | None = None,
) -> RecordingFile:
    """Read a recording of any supported format. One that is cut short or lacks a part is refused.

    Parameters
    ----------
    path : path-like
        A file, a CTF or 4D folder, or an ``mne_bids.BIDSPath``.
    montage : str, optional
        Electrode positions: the name of one of MNE's montages, or a file.
    markers, head_points, head_shape : path-like, optional
        For KIT, the marker coils in the helmet (.mrk), the digitised fiducials and coils (.elp)
        and the head shape (.hsp). 4D takes ``head_shape`` too.
    sensors, variable : optional
        For FieldTrip, the recording that it read, and the variable's name if there are several.
    """
    path, format_ = _identify(Path(path))
    side: dict[str, Any] = dict(
        markers=markers,
        head_points=head_points,
        head_shape=head_shape,
        sensors=sensors,
        variable=variable,
    )
    side = {name: value for name, value in side.items() if value}
    in_bids = bids_root(path) is not None
    _check_side_files(side, "BIDS" if in_bids else format_)
    if format_ == "FieldTrip":
        original = read_recording(sensors).parts[0] if sensors else None
        side = dict(original=original, variable=variable, has_montage=bool(montage))
    positions = read_montage(montage) if montage else None
    table = None
    with reading(path, f"a recording in {format_} format"):
        # In BIDS too, since this reader is the one that notices missing data.
        data = _READERS[format_](path, **side)
        if isinstance(data, mne.io.BaseRaw):
            _check_end(data, path)
            data, table = read_bids(path) if in_bids else (data, None)
        parts = data if isinstance(data, list) else [data]
        if not parts:
            raise InputError(f"{path} holds standard errors but no average.")
        for part in parts if positions else []:
            place_electrodes(part, positions)
    return RecordingFile(path, format_, parts, table)


def _identify(path: Path) -> tuple[Path, str]:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        if path.suffix in (".meg4", ".res4") and path.absolute().parent.suffix == ".ds":
            return path.absolute().parent, "CTF"
        if path.is_dir() and path.suffix == ".ds":
            return path, "CTF"
        if any(map(vendors.is_4d_run, path.iterdir() if path.is_dir() else [path])):
            return path, "4D"
        if path.is_file():
            with path.open("rb") as file:
                if not file.read(1):
                    raise InputError(f"{path} is empty. Copy it again.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if is_fif(path):
        return path, "FIF"
    if path.name.lower().endswith((".fif", ".fif.gz")):
        raise InputError(f"{path} does not start as a FIF file does. Copy it again.")
    if path.is_file() and path.suffix.lower() in _SUFFIXES:
        return path, _SUFFIXES[path.suffix.lower()]
    raise InputError(
        f"{path} is not a recording that quietbeam knows. Give a FIF file, a CTF .ds folder, a 4D "
        f"run such as c,rfDC, or a file that ends in {', '.join(_SUFFIXES)}."
    )


def _check_side_files(side: dict[str, Any], format_: str) -> None:
    for name, value in side.items():
        if name not in _SIDE_FILES.get(format_, ()):
            users = " and ".join(key for key, names in _SIDE_FILES.items() if name in names)
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} is for {users} files, and this is {format_}. Leave it out.")
        files = [] if name == "variable" else value if name == "markers" else [value]
        for file in files:
            if not Path(file).exists():
                raise InputError(f"{file} does not exist. Check the path.")


def _check_end(raw: mne.io.BaseRaw, path: Path) -> None:
    try:
        raw.get_data(start=raw.n_times - 1)
    except Exception as error:  # Each reader fails in its own way past the end of a file.
        raise truncated(path) from error
