"""Epochs cut from continuous data that are filtered on the way, a stretch at a time."""

from collections.abc import Iterator
from typing import Any

import mne
import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ..base.errors import InputError
from ..base.notes import choose, warn
from ..base.progress import track
from ..base.types import Array, Band
from ..io.events import bad_spans

STRETCH = 16384  # samples read at a time, beside what the filter needs


def cut_epochs(
    raw: Any, picks: Array, events: Array, span: tuple[float, float], band: Band | None
) -> mne.BaseEpochs:
    """The epochs that filtering all of ``raw`` and then cutting would give, without holding it.

    ``events`` are samples from the start of ``raw``. Trials that reach past an end of the data or
    into a segment annotated as bad are left out.
    """
    sfreq = raw.info["sfreq"]
    first, last = int(np.floor(span[0] * sfreq)), int(np.ceil(span[1] * sfreq))
    length = last - first + 1
    starts = _usable(raw, events + first, length)
    info, kernel = _filtered_info(mne.pick_info(raw.info, picks), band)
    joins = bad_spans(raw, ("edge", "bad_acq_skip")).ravel()
    joins = np.unique([0, *joins.clip(0, raw.n_times), raw.n_times])
    data = np.empty((len(starts), len(picks), length))
    for trials in track(list(_stretches(starts, joins)), "Reading and filtering"):
        begin, end = starts[trials[0]], starts[trials[-1]] + length
        at = int(np.searchsorted(joins, begin, "right"))
        stretch = _read_filtered(raw, picks, begin, end, joins[at - 1 : at + 1], kernel)
        for trial in trials:
            data[trial] = stretch[:, starts[trial] - begin :][:, :length]
    marks = np.column_stack([starts - first + raw.first_samp, 0 * starts, 0 * starts + 1])
    return mne.EpochsArray(data, info, marks, first / sfreq, proj=False, verbose="error")


def _usable(raw: Any, starts: Array, length: int) -> Array:
    inside = (starts >= 0) & (starts + length <= raw.n_times)
    good = inside.copy()
    for begin, end in bad_spans(raw, ("bad", "edge", "boundary")):
        good &= (starts >= max(end, begin + 1)) | (starts + length <= begin)
    causes = f"{(~inside).sum()} reach past an end of the recording, and "
    causes += f"{(inside & ~good).sum()} into a segment annotated as bad"
    if not good.any():
        raise InputError(f"No trial is left: {causes}. Check the windows, which are in seconds.")
    if not good.all():
        warn(f"Of {len(starts)} trials, {causes}. They were left out.")
    return starts[good]


def _stretches(starts: Array, joins: Array) -> Iterator[Array]:
    """Indices of trials that are near enough to be read together, with no join between them."""
    parts = np.searchsorted(joins, starts, "right")
    first = 0
    while first < len(starts):
        near = (starts[first:] < starts[first] + STRETCH) & (parts[first:] == parts[first])
        yield first + np.flatnonzero(near)
        first += int(near.sum())


def _filtered_info(info: mne.Info, band: Band | None) -> tuple[mne.Info, Array]:
    """The info after filtering, and MNE's default FIR for the edges that it does not have yet."""
    low, high = band or (None, None)
    low = low if low and low > info["highpass"] else None
    high = high if high and high < info["lowpass"] else None
    if low is None and high is None:
        return info, np.ones(1)
    kernel = _kernel(info["sfreq"], low, high)
    choose("filter", f"zero-phase FIR of {len(kernel)} samples", "applied before trials were cut")
    edges = dict(highpass=low or info["highpass"], lowpass=high or info["lowpass"])
    return mne.Info({**info, **edges}), kernel


def _kernel(sfreq: float, low: float | None, high: float | None) -> Array:
    """The kernel of `mne.filter.create_filter`, whose import of scipy.signal takes 0.6 s."""

    def low_pass(edge: float, side: int, room: float) -> Array:
        width = min(max(edge / 4, 2.0), room)
        length = round(3.3 * sfreq / width) | 1
        taps = np.sinc((2 * edge + side * width) / sfreq * (np.arange(length) - length // 2))
        taps *= np.hamming(length)
        return taps / taps.sum()

    upper = low_pass(high, +1, sfreq / 2 - high) if high else np.ones(1)
    lower = low_pass(low, -1, low) if low else np.zeros(1)
    size = max(len(upper), len(lower))
    return np.pad(upper, (size - len(upper)) // 2) - np.pad(lower, (size - len(lower)) // 2)


def _read_filtered(
    raw: Any, picks: Array, begin: int, end: int, limits: Array, kernel: Array
) -> Array:
    """Samples from begin to end. At the limits of an unbroken part, the data are mirrored."""
    reach = len(kernel) // 2
    start, stop = max(begin - reach, limits[0]), min(end + reach, limits[1])
    data = raw.get_data(picks, start, stop)
    if not reach:
        return data
    gaps = ~np.isfinite(data)
    for row in np.flatnonzero(gaps.any(axis=1)):  # The filter would spread a gap everywhere.
        known = np.flatnonzero(~gaps[row])
        data[row] = np.interp(np.arange(stop - start), known, data[row, known]) if len(known) else 0
    padding = [(0, 0), (reach - (begin - start), reach - (stop - end))]
    size = next_fast_len(end - begin + 2 * reach, real=True)
    response = rfft(kernel, size)
    out = np.empty((len(data), end - begin))
    for top in range(0, len(data), 16):
        rows = np.pad(data[top : top + 16], padding, "reflect", reflect_type="odd")
        out[top : top + 16] = irfft(rfft(rows, size) * response, size)[:, 2 * reach :][
            :, : end - begin
        ]
    out[gaps[:, begin - start : end - start]] = np.nan
    return out
