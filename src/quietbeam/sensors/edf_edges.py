"""The filter edges of the analysed channels, where an EDF or BDF file gives each its own.

MNE keeps the strictest edges of all signals, such as the 10 Hz high-pass of an EMG.
"""

import re
from copy import copy
from pathlib import Path

import mne
import numpy as np


def with_own_edges(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """The recording, or a view of it whose edges are the widest that any of its sensors has."""
    path = Path(raw.filenames[0] or "")
    if path.suffix.lower() not in (".edf", ".bdf") or not path.is_file():
        return raw
    labels, edges = _signals(path)
    nyquist = raw.info["sfreq"] / 2
    edges[:, 1] = np.where(edges[:, 1] > 0, edges[:, 1], nyquist)
    sensors = {_key(raw.ch_names[at]) for at in mne.pick_types(raw.info, meg=True, eeg=True)}
    own = edges[[_key(label) in sensors for label in labels]]
    own = own if len(own) else edges  # the channels were renamed
    # An edge that is not the header's was set by a later filter, which all channels have had.
    low, high = raw.info["highpass"], raw.info["lowpass"]
    low = own[:, 0].min() if np.isclose(edges[:, 0], low).any() else low
    high = min(own[:, 1].max(), nyquist) if np.isclose(edges[:, 1], high).any() else high
    if (low, high) == (raw.info["highpass"], raw.info["lowpass"]):
        return raw
    view = copy(raw)
    view.info = mne.Info({**raw.info, "highpass": float(low), "lowpass": float(high)})
    return view


def _key(label: str) -> str:
    return re.sub(r"^eeg|\W", "", label.lower())


def _signals(path: Path) -> tuple[list[str], np.ndarray]:
    """Each signal's label, and its high-pass and low-pass in Hz, which are 0 if it has none."""
    with path.open("rb") as file:
        count = int(file.read(256)[252:].strip(b" \0"))
        labels = [file.read(16).decode("latin1") for _ in range(count)]
        file.seek(256 + 136 * count)
        notes = [file.read(80).decode("latin1").replace(",", ".") for _ in range(count)]
    found = [[re.search(rf"{end}:\s*(\d*\.?\d+)", note) for end in ("HP", "LP")] for note in notes]
    return labels, np.array([[float(edge[1]) if edge else 0.0 for edge in row] for row in found])
