"""Formats that need little beyond MNE's reader: finding their parts, and checking their length."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.notes import record_choice
from .guard import need_parts, truncated


def read_4d(path: Path, head_shape: Path | None = None) -> Any:
    """A 4D run: its data file, or the folder that holds one."""
    if path.is_dir():
        runs = sorted(p for p in path.iterdir() if is_4d_run(p))
        if len(runs) != 1:
            names = "; ".join(run.name for run in runs) or "none"
            raise InputError(f"Name one 4D data file, such as c,rfDC. {path} holds: {names}.")
        path = runs[0]
    need_parts(path.parent, path.with_name("config"))
    if head_shape is None and path.with_name("hs_file").exists():
        head_shape = path.with_name("hs_file")
    return mne.io.read_raw_bti(path, path.with_name("config"), head_shape)


def is_4d_run(path: Path) -> bool:
    """Whether a file is named as 4D names its data: ``c,rfDC``, ``e,rfhp1.0Hz`` and so on."""
    return bool(re.match(r"[ces],rf", path.name)) and path.suffix not in (".m4d", ".xyz")


def read_kit(
    path: Path,
    markers: Sequence[Path] = (),
    head_points: Path | None = None,
    head_shape: Path | None = None,
) -> Any:
    """A KIT, Yokogawa or Ricoh recording, coregistered if its three side files are given."""
    given = {"--markers": markers, "--head-points": head_points, "--head-shape": head_shape}
    if any(given.values()) and not all(given.values()):
        missing = " and ".join(flag for flag, value in given.items() if not value)
        raise InputError(f"Coregistering a KIT recording also needs {missing}.")
    read = partial(mne.io.read_raw_kit, path, list(markers) or None, head_points, head_shape)
    raw = read(slope="-")
    if np.median(raw.get_data("stim", stop=min(raw.n_times, 10_000))) == 0:
        return raw
    # With the wrong slope, every line is on at rest, and events fall at the ends of pulses.
    record_choice("trigger slope", "rising", "The KIT trigger lines are low at rest.")
    return read(slope="+")


def read_fil(path: Path) -> Any:
    """An OPM recording in the format of the FIL at University College London."""
    stem = path.name.removesuffix("_meg.bin")
    parts = ("meg.json", "channels.tsv", "positions.tsv")
    need_parts(path, *(path.with_name(f"{stem}_{part}") for part in parts))
    raw = mne.io.read_raw_fil(path)
    if path.stat().st_size % (4 * len(raw.ch_names)):
        raise truncated(path)
    for point in raw.info["dig"] or []:  # MNE moves these to the head frame, but labels them MEG.
        point["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_HEAD
    return raw


def read_eeglab(path: Path) -> Any:
    """An EEGLAB set, continuous or epoched."""
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "trials" not in str(error):
            raise
    return mne.read_epochs_eeglab(path)


def read_brainvision(path: Path) -> Any:
    """A BrainVision recording, named by any of its three files."""
    header = path if path.suffix.lower() == ".vhdr" else path.with_suffix(".vhdr")
    need_parts(path, header)
    text = header.read_bytes().decode("utf-8", errors="replace")
    fields = dict(re.findall(r"^(\w+)=(.*?)\s*$", text, re.MULTILINE))
    raw = mne.io.read_raw_brainvision(header)
    if fields.get("DataFormat", "").upper() == "BINARY":
        data = Path(raw.filenames[0])
        frame = int(fields["NumberOfChannels"]) * (2 if "16" in fields["BinaryFormat"] else 4)
        n_times, rest = divmod(data.stat().st_size, frame)
        if rest or n_times < int(fields.get("DataPoints", 0)):
            raise truncated(data)
    return raw


def read_edf(path: Path) -> Any:
    """An EDF or BDF recording, with channel types taken from prefixes such as ``EOG``."""
    is_bdf = path.suffix.lower() == ".bdf"
    with path.open("rb") as file:
        header = file.read(256)
        n_records, n_signals = int(header[236:244]), int(header[252:256])
        file.seek(256 + 216 * n_signals)
        per_record = sum(int(file.read(8)) for _ in range(n_signals)) * (3 if is_bdf else 2)
    if path.stat().st_size < 256 * (n_signals + 1) + n_records * per_record:
        raise truncated(path)
    if header[192:197] in (b"EDF+D", b"BDF+D"):
        raise InputError(
            f"{path} is discontinuous (EDF+D), so its events would be placed at wrong times. "
            "Export it as continuous EDF+."
        )
    read = mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf
    try:
        return read(path, infer_types=True)
    except Exception as error:
        if "encoding" not in str(error):
            raise
    record_choice("annotation encoding", "latin1", "The EDF file's annotations are not UTF-8.")
    return read(path, infer_types=True, encoding="latin1")
