"""Continuous data that end before their file says they do."""

from bisect import bisect_left
from functools import partial
from pathlib import Path

import mne
import numpy as np

from ..base.notes import warn
from ..sensors.annotations import Marks
from .guard import truncated

BLANK_SECONDS = 2.0  # of equal samples on all channels; padding a last record leaves less


def check_end(raw: mne.io.BaseRaw, path: Path) -> None:
    """Refuse a file that lacks its last sample."""
    try:
        raw.get_data(start=raw.n_times - 1)
    except Exception as error:  # Each reader fails in its own way past the end of a file.
        raise truncated(path) from error


def mark_blank_end(raw: mne.io.BaseRaw, path: Path) -> None:
    """Mark as bad the zeros that a broken download leaves in a file of the full length."""
    sfreq, picks = raw.info["sfreq"], mne.pick_types(raw.info, meg=True, eeg=True, exclude=[])
    length = max(round(BLANK_SECONDS * sfreq), 2)
    if not len(picks) or raw.n_times <= length:
        return
    read = partial(raw.get_data, picks, verbose="error")  # An analysis may not use them all.
    last = read(raw.n_times - 1)

    def is_blank(start: int) -> bool:
        return bool((read(start, start + length) == last).all())

    if not is_blank(raw.n_times - length) or is_blank(0):
        return
    start = bisect_left(range(raw.n_times - length), True, key=is_blank)
    if sum(stop - at for at, stop in Marks.of(raw).good_segments(start, raw.n_times)) < length:
        return
    seconds = np.array([start, raw.n_times]) / sfreq
    warn(
        f"{path.name} holds no signal from {seconds[0]:.1f} s to its end at {seconds[1]:.1f} s, so "
        "that part was left out. If the recording went on, the file is damaged: copy it again."
    )
    raw.annotations.append(raw.first_time + seconds[0], np.ptp(seconds), "BAD_blank")
