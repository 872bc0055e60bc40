"""KIT, Yokogawa and Ricoh recordings, whose coregistration lies in three more files."""

import re
import shutil
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.notes import record_choice, warn
from .bids import bids_root, labels_of, side_files


def read_kit(
    path: Path,
    markers: Sequence[Path] = (),
    head_points: Path | None = None,
    head_shape: Path | None = None,
) -> Any:
    """The recording, coregistered if its three side files are given or lie in its BIDS folder."""
    is_asked = markers or head_points or head_shape
    if bids_root(path):
        markers = markers or _markers(path)
        head_points = head_points or _digitised(path, "elp")
        head_shape = head_shape or _digitised(path, "hsp")
    given = {"--markers": markers, "--head-points": head_points, "--head-shape": head_shape}
    if any(given.values()) and not all(given.values()):
        missing = " and ".join(flag for flag, value in given.items() if not value)
        cause = f"Coregistering a KIT recording also needs {missing}."
        if is_asked:
            raise InputError(cause)
        warn(f"The BIDS side files of {path.name} are not complete. {cause}")
        markers, head_points, head_shape = (), None, None
    with tempfile.TemporaryDirectory() as folder:
        points = _named_for_mne(head_points, Path(folder, "points.elp"))
        shape = _named_for_mne(head_shape, Path(folder, "shape.hsp"))
        read = partial(mne.io.read_raw_kit, path, list(markers) or None, points, shape)
        raw = read(slope="-")
        if np.median(raw.get_data("stim", stop=min(raw.n_times, 10_000))) == 0:
            return raw
        # With the wrong slope, every line is on at rest, and events fall at the ends of pulses.
        record_choice("trigger slope", "rising", "The KIT trigger lines are low at rest.")
        return read(slope="+")


def _markers(path: Path) -> list[Path]:
    """The measurements before and after this run. MNE-BIDS writes the run into their acq label."""
    own, found = labels_of(path), []
    for file in side_files(path, "markers.*", free="acq"):
        run = re.match(r"run0*(\d*)", labels_of(file).get("acq", ""))
        if not run or run[1] == own.get("run"):
            found.append((bool(run), len(labels_of(file).items() & own.items()), file))
    return [file for *fit, file in found if tuple(fit) == max(found)[:2]]


def _digitised(path: Path, kind: str) -> Path | None:
    files = side_files(path, "headshape.*", free="acq")
    kinds = [(labels_of(file).get("acq", "").lower(), file.suffix[1:].lower()) for file in files]
    return next((file for file, words in zip(files, kinds, strict=True) if kind in words), None)


def _named_for_mne(path: Path | None, copy: Path) -> Path | None:
    """BIDS renames a digitiser's files to .pos, but MNE tells their format by the suffix."""
    if path is None or path.suffix in (".elp", ".hsp", ".txt", ".mat"):
        return path
    is_isotrak = re.search(rb"^(//|%F)", path.read_bytes(), re.MULTILINE)
    return Path(shutil.copyfile(path, copy if is_isotrak else copy.with_suffix(".txt")))
