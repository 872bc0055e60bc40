"""One way in for every format."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from ..base.errors import InputError
from ..base.files import PathLike
from . import magnes, vendors
from .bids import bids_root
from .ctf import read_ctf
from .damage import check_end, mark_blank_end
from .edf import read_edf
from .fieldtrip import read_fieldtrip
from .fif import is_fif, read_fif
from .guard import reading
from .kit import read_kit
from .montage import place_electrodes, read_montage
from .sidecars import apply_sidecars

_SUFFIXES = {
    **dict.fromkeys((".con", ".sqd"), "KIT"),
    **dict.fromkeys((".vhdr", ".vmrk"), "BrainVision"),
    **dict.fromkeys((".edf", ".bdf"), "EDF"),
    ".set": "EEGLAB",
    ".mat": "FieldTrip",
}
_READERS: dict[str, Any] = {
    "FIF": read_fif,
    "CTF": read_ctf,
    "4D": magnes.read_4d,
    "KIT": read_kit,
    "FIL OPM": vendors.read_fil,
    "FieldTrip": read_fieldtrip,
    "EEGLAB": vendors.read_eeglab,
    "BrainVision": vendors.read_brainvision,
    "EDF": read_edf,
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
    """Read a recording of any format that MNE reads, unless it is cut short or lacks a part.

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
    _check_side_files(side, format_)
    if format_ == "FieldTrip":
        original = read_recording(sensors) if sensors else None
        side = dict(original=original and original.parts[0], variable=variable)
        side |= dict(vendor_names=_vendor_names(original), has_montage=bool(montage))
    positions = read_montage(montage) if montage else None
    with reading(path, f"a recording in {format_} format"):
        data = _READERS.get(format_, vendors.read_other)(path, **side)
        if isinstance(data, mne.io.BaseRaw):
            check_end(data, path)
        found = RecordingFile(path, format_, data if isinstance(data, list) else [data])
        if not found.parts:
            raise InputError(f"{path} holds standard errors but no average.")
        if bids_root(path):
            parts, table = apply_sidecars(path, found.parts, _vendor_names(found), bool(montage))
            found = RecordingFile(path, format_, parts, table)
        if found.kind == "continuous":
            mark_blank_end(found.parts[0], path)
        for part in found.parts if positions else []:
            place_electrodes(part, positions)
    return found


def _vendor_names(recording: RecordingFile | None) -> dict[str, str]:
    if recording is None or recording.format != "4D":
        return {}
    return magnes.vendor_names(recording.path, recording.parts[0])


def _identify(path: Path) -> tuple[Path, str]:
    if path.is_symlink() and not path.exists():
        raise InputError(f"{path} links to a file that is not here. Fetch it, as by datalad get.")
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    suffix, start = path.suffix.lower(), b""
    try:
        if suffix in (".meg4", ".res4") and path.absolute().parent.suffix == ".ds":
            return path.absolute().parent, "CTF"
        if path.is_dir() and suffix == ".ds":
            return path, "CTF"
        if any(map(vendors.is_4d_run, path.iterdir() if path.is_dir() else [path])):
            return path, "4D"
        if path.is_file():
            with path.open("rb") as file:
                if not (start := file.read(64)):
                    raise InputError(f"{path} is empty. Copy it again.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if start.startswith((b"version https://git-lfs", b"/annex/objects/")):
        raise InputError(
            f"{path} only stands in for the data. Fetch them, by git lfs pull or datalad get."
        )
    if is_fif(path):
        return path, "FIF"
    if path.name.lower().endswith((".fif", ".fif.gz")):
        raise InputError(f"{path} does not start as a FIF file does. Copy it again.")
    if path.is_dir() and suffix not in (".mff", ".mefd"):
        raise InputError(
            f"{path} is a folder, and not a recording such as a CTF .ds folder. Give a file in it."
        )
    if path.name.endswith("_meg.bin"):
        return path, "FIL OPM"
    is_nihon_kohden = re.match(rb"(EEG|QI|DAE)-\d{3}", start)
    if suffix in (".eeg", ".dat", ".seg") and path.with_suffix(".vhdr").exists():
        return path, "BrainVision"
    if suffix == ".eeg" and not is_nihon_kohden:  # That reader says which part is missing.
        return path, "BrainVision"
    return path, _SUFFIXES.get(suffix) or vendors.OTHER_FORMATS.get(suffix) or suffix or "no known"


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
