"""The one band-pass filter: MNE's default zero-phase FIR, for trials and for streaming data."""

from dataclasses import dataclass

import mne
import numpy as np

from ..base.threads import slices
from ..base.types import Array, Band

_ROWS = 16  # filtered at a time, which keeps the transforms in the cache
_SAME_EDGE = 1e-3  # files keep their edges in single precision


@dataclass(frozen=True)
class BandPass:
    """A symmetric kernel, and the edges in Hz that it gives a recording."""

    kernel: Array
    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, info: mne.Info, band: Band | None, seconds: float | None = None) -> "BandPass":
        """The filter to a band, of continuous data or of trials that last so many ``seconds``.

        A header may be wrong, so continuous data are filtered whatever it says. Filtering distorts
        the ends of trials. They keep an edge that the header has exactly, and any higher high-pass
        if they are too short for the one that is asked for.
        """
        low, high = band or (None, None)
        if seconds and low:
            is_same = np.isclose(low, info["highpass"], _SAME_EDGE)
            low = None if is_same or low < min(info["highpass"], 1 / seconds) else low
        if seconds and high and np.isclose(high, info["lowpass"], _SAME_EDGE):
            high = None
        if not low and not high:
            return cls(np.ones(1))
        return cls._designed(info["sfreq"], low or None, high, "auto")

    @classmethod
    def short(cls, info: mne.Info, band: tuple[float, float]) -> "BandPass":
        """A filter with a wide lower transition, since a long one rings around every spike."""
        return cls._designed(info["sfreq"], *band, band[0] / 2)

    @classmethod
    def _designed(
        cls, sfreq: float, low: float | None, high: float | None, transition: float | str
    ) -> "BandPass":
        kernel = mne.filter.create_filter(
            None, sfreq, low, high, l_trans_bandwidth=transition, verbose="error"
        )
        return cls(kernel, low, high)

    @property
    def reach(self) -> int:
        """How many samples the filter looks to each side. It is 0 if the filter does nothing."""
        return len(self.kernel) // 2

    def filtered_info(self, info: mne.Info) -> mne.Info:
        """The description of a recording after this filter."""
        edges = dict(highpass=self.low or info["highpass"], lowpass=self.high or info["lowpass"])
        return mne.Info({**info, **edges}) if self.reach else info

    def valid(self, data: Array) -> Array:
        """Filter the last axis, and keep the samples at least `reach` from its ends."""
        if not self.reach:
            return data
        if data.shape[-1] == len(self.kernel):
            return (data @ self.kernel)[..., None]
        from scipy.signal import oaconvolve

        rows = data.reshape(-1, data.shape[-1])
        out = np.empty((len(rows), data.shape[-1] - 2 * self.reach))
        for block in slices(len(rows), _ROWS):
            out[block] = oaconvolve(rows[block], self.kernel[None], "valid", axes=1)
        return out.reshape(*data.shape[:-1], out.shape[-1])

    def of_trials(self, trials: Array) -> Array:
        """Filter the last axis, with its end values repeated, as MNE does for epochs."""
        padding = [(0, 0)] * (trials.ndim - 1) + [(self.reach, self.reach)]
        return self.valid(np.pad(trials, padding, "edge"))

    def onto(self, basis: Array) -> Array:
        """The matrix that takes a trial, with `reach` more samples at each end, to a basis.

        It filters and projects at once. The basis has the shape (terms, times).
        """
        return self.valid(np.pad(basis, [(0, 0), (2 * self.reach, 2 * self.reach)])).T


def mirrored(data: Array, before: int, after: int) -> Array:
    """(channels, samples) continued past their ends without a step, as MNE does for Raw."""
    if not before and not after:
        return data
    return np.pad(data, [(0, 0), (before, after)], "reflect", reflect_type="odd")


def bridge(data: Array, allowed: Array | bool = True) -> None:
    """Replace NaN and infinite values by straight lines, in place, at the allowed samples.

    A filter would spread them over all that it reaches.
    """
    samples = np.arange(data.shape[1])
    for row in broken_rows(data):
        known = np.isfinite(data[row])
        gaps = samples[~known & allowed]
        data[row, gaps] = np.interp(gaps, samples[known], data[row, known]) if known.any() else 0


def straighten(data: Array, start: int, stop: int) -> None:
    """Replace samples of the last axis by the line between those beside them, in place."""
    if start > 0 and stop < data.shape[-1]:
        ramp = np.arange(1, stop - start + 1) / (stop - start + 1)
        with np.errstate(invalid="ignore"):
            data[..., start:stop] = data[..., [start - 1]] * (1 - ramp) + data[..., [stop]] * ramp


def broken_rows(data: Array) -> Array:
    """The indices of the rows that hold NaN or infinite values."""
    with np.errstate(invalid="ignore"):  # a sum is finite only if all its terms are, and is quick
        return np.flatnonzero(~np.isfinite(data @ np.ones(data.shape[1])))
