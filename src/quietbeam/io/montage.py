"""Electrode positions for recordings that store none."""

import re
from pathlib import Path
from typing import Any

import mne

from ..base.errors import InputError, check_choice, listing
from ..base.notes import record_choice, warn
from .fif import is_fif
from .guard import reading
from .tables import read_positions

_FIDUCIALS = {"nasion": "nasion", "nas": "nasion", "nz": "nasion", "lpa": "lpa", "rpa": "rpa"}


def read_montage(name: str) -> Any:
    """One of MNE's built-in montages, a table of positions, or a digitiser's file."""
    path = Path(name)
    if not path.is_file():
        builtin = name.replace("standard_", "colin27_")  # Its name before MNE 1.13.
        if builtin not in mne.channels.get_builtin_montages() and re.search(r"\.[a-z]+$", name):
            raise InputError(f"The montage file {name} does not exist. Check the path.")
        check_choice("montage", builtin, mne.channels.get_builtin_montages())
        warn(f"Electrode positions are those of the template {name}, not the subject's own.")
        return mne.channels.make_standard_montage(builtin)
    with reading(path, "a montage"):
        if is_fif(path):
            return mne.channels.read_dig_fif(path)
        if path.suffix.lower() in (".tsv", ".csv"):
            return _from_table(path)
        return mne.channels.read_custom_montage(path, head_size=None)


def place_electrodes(data: Any, montage: Any) -> None:
    """Set positions, in place. ``EEG Fp1-REF`` and ``FP1.`` both find the montage's ``Fp1``."""
    known = {_electrode(name): name for name in montage.ch_names}
    channels = [data.ch_names[at] for at in mne.pick_types(data.info, eeg=True, exclude=[])]
    if not channels:
        raise InputError("--montage places EEG electrodes, but this recording has none.")
    placed = {known[key]: name for name in channels if (key := _electrode(name)) in known}
    missing = [name for name in channels if name not in placed.values()]
    if len(missing) > len(placed):
        raise InputError(
            f"The montage has no position for {listing(missing)}. It has "
            f"{listing(montage.ch_names)}. Choose one that fits the cap; bipolar channels cannot "
            "be placed."
        )
    if missing:
        warn(f"The montage has no position for {listing(missing)}, so they were left out.")
        record_choice("channels without a position", missing)
        data.set_channel_types(dict.fromkeys(missing, "misc"), on_unit_change="ignore")
    montage = montage.copy()
    montage.ch_names = [placed.get(name, f"unused {name}") for name in montage.ch_names]
    data.set_montage(montage)


def _electrode(name: str) -> str:
    return re.sub(r"^eeg|-(ref|le|avg)$", "", re.sub(r"[\s.]", "", name.lower()))


def _from_table(path: Path) -> Any:
    """Positions in the head frame, or in any frame if rows give the three fiducials."""
    positions = dict(zip(*read_positions(path), strict=True))
    marks = [name for name in positions if name.lower() in _FIDUCIALS]
    fiducials = {_FIDUCIALS[name.lower()]: positions.pop(name) for name in marks}
    if len(fiducials) == 3:
        return mne.channels.make_dig_montage(positions, **fiducials)
    warn(
        f"{path.name} does not give nasion, LPA and RPA, so its positions were taken to be in the "
        "head frame: x to the right, y to the front, z up."
    )
    return mne.channels.make_dig_montage(positions, coord_frame="head")
