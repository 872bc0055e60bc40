"""Recordings inside a BIDS data set, whose side files add bad channels, events and positions."""

import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..base.errors import InputError

_RECORDING = re.compile(r"sub-[A-Za-z0-9]+(_[a-z]+-[A-Za-z0-9+]+)*_(meg|eeg)(\.[a-z.]+)?")


def bids_root(path: Path) -> Path | None:
    """The data set of which this is a raw MEG or EEG recording, if it is one."""
    path = path.absolute()
    if not _RECORDING.fullmatch(path.name) or path.parent.name not in ("meg", "eeg"):
        return None
    roots = (root for root in path.parents[2:4] if (root / "dataset_description.json").exists())
    return next(roots, None)


def read_bids(path: Path) -> tuple[Any, Path | None]:
    """The continuous recording, and its table of events if it has one."""
    if find_spec("mne_bids") is None:
        raise InputError(
            f"{path.name} is in a BIDS data set, whose side files need MNE-BIDS: "
            "pip install 'quietbeam[bids]'."
        )
    import mne_bids

    bids_path = mne_bids.get_bids_path_from_fname(path.absolute(), check=False)
    table = bids_path.find_matching_sidecar("events", ".tsv", on_error="ignore")
    has_rows = table and b"\n" in Path(table).read_bytes().strip()
    return mne_bids.read_raw_bids(bids_path), Path(table) if table and has_rows else None
