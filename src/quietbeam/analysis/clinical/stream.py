"""Continuous data in a band, a few seconds at a time, and their background."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from scipy.signal import fftconvolve

from ...base.errors import InputError
from ...base.notes import choose
from ...base.progress import track
from ...base.types import Array
from ...core.outliers import Outliers, ordinary_bound
from ...core.shrinkage import FOLDS, Folds
from ...sensors.recording import Recording, Span
from ...sensors.space import SensorSpace
from ...sensors.windows import check_band

PIECE = 2048  # samples, after decimation, that are held at a time
RUN = 128  # consecutive samples that go to one fold of the covariance
PILOT_RUNS = 64
BURSTS = 1.0
QUARTILE = 0.3186  # of the size of a standard normal value
TRANSIENTS = 8
HIGHEST = 70.0
FEWEST_SECONDS = 5.0


def spike_band(band: Any, low: float, info: Any) -> tuple[float, float]:
    """The band as given, or from ``low`` to 70 Hz as far as the recording holds that."""
    if band is None:
        band = low, min(HIGHEST, info["lowpass"], 0.4 * info["sfreq"])
        if band[1] < low + 10:
            raise InputError(
                f"The data hold nothing above {band[1]:g} Hz, and spikes are sought above "
                f"{low:g} Hz. Use unfiltered data, or give a lower band."
            )
        choose("band (Hz)", list(band), "spikes stand out best above the slow rhythms")
    first, last = check_band(band, info) or (None, None)
    if first is None or last is None:
        raise InputError("Give both ends of the band, such as 20 to 70 Hz.")
    return first, last


@dataclass(frozen=True)
class Stream:
    """A filtered recording. ``spans`` are where the filter reaches neither an end nor bad data.

    So no padding is needed, and nothing depends on where the pieces are cut.
    """

    recording: Recording
    band: tuple[float, float]
    kernel: Array
    step: int
    spans: list[Span]

    @classmethod
    def of(cls, recording: Recording, band: tuple[float, float]) -> "Stream":
        """Design a short filter, since a long one rings around every spike."""
        sfreq = recording.sfreq
        kernel = mne.filter.create_filter(
            None, sfreq, *band, l_trans_bandwidth=band[0] / 2, verbose="error"
        )
        reach = len(kernel) // 2
        spans = [
            Span(0, a + reach, b - reach) for _, a, b in recording.spans() if b - a > 2 * reach
        ]
        stream = cls(recording, band, kernel, max(int(sfreq / (2.5 * band[1])), 1), spans)
        if stream.seconds < FEWEST_SECONDS:
            raise InputError(
                f"Only {stream.seconds:.2g} s of data are away from the ends and from segments "
                f"annotated as bad. Spikes need {FEWEST_SECONDS:g} s or more of background."
            )
        why = f"all but bad segments, and {reach / sfreq:.2g} s beside them and at the ends"
        choose("seconds analysed", round(stream.seconds, 2), why)
        return stream

    @property
    def seconds(self) -> float:
        """How much data there is."""
        return sum(span.stop - span.start for span in self.spans) / self.recording.sfreq

    @property
    def reach(self) -> int:
        """How many samples the filter looks to each side."""
        return len(self.kernel) // 2

    def holds(self, start: int, stop: int) -> bool:
        """Whether these samples can be read."""
        return any(span.start <= start and stop <= span.stop for span in self.spans)

    def read(self, matrix: Array, start: int, stop: int, step: int = 1) -> Array:
        """The matrix times some filtered samples."""
        data = self.recording.read(Span(0, start - self.reach, stop + self.reach))
        if stop - start == 1:
            return matrix @ (data @ self.kernel)[:, None]
        if is_narrow := 2 * len(matrix) < len(data):
            data = matrix @ data
        data = fftconvolve(data, self.kernel[None], "valid", axes=1)[:, ::step]
        return data if is_narrow else matrix @ np.ascontiguousarray(data)

    def cuts(self, size: int) -> list[tuple[int, int, bool]]:
        """Ends of pieces of so many decimated samples, and whether each follows the one before."""
        length = size * self.step
        return [
            (start, min(start + length, span.stop), start > span.start)
            for span in self.spans
            for start in range(span.start, span.stop, length)
        ]

    def pieces(
        self, matrix: Array, description: str, unit: int = 1
    ) -> Iterator[tuple[Array, bool]]:
        """All the data, decimated, in multiples of ``unit`` samples."""
        for start, stop, follows in track(self.cuts(max(PIECE // unit, 1) * unit), description):
            yield self.read(matrix, start, stop, self.step), follows

    def courses(self, matrix: Array, description: str) -> Array:
        """A few rows at every sample of the recording, and zero outside the spans."""
        courses = np.zeros((len(matrix), self.recording.n_times), np.float32)
        for start, stop, _ in track(self.cuts(PIECE) if len(matrix) else [], description):
            courses[:, start:stop] = self.read(matrix, start, stop)
        return courses


@dataclass(frozen=True)
class Background:
    """The covariance of the ordinary samples, and what the outlying ones add to it.

    Attributes
    ----------
    whitener
        Of the ordinary samples, in the reduced space.
    excess
        The rest of the covariance, whitened.
    bound
        Ordinary samples, whitened, stay below this squared length.
    transients
        Whitened columns that span the outlying samples' strongest patterns.
    """

    whitener: Array
    excess: Array
    bound: float
    transients: Array

    @classmethod
    def of(cls, stream: Stream, space: SensorSpace) -> "Background":
        """Take both in one pass, after a look at a few runs from all over."""
        runs = stream.cuts(RUN)
        chosen = np.unique(np.linspace(0, len(runs) - 1, PILOT_RUNS).astype(int))
        pilot = np.hstack([stream.read(space.matrix, *runs[k][:2], stream.step) for k in chosen])
        if not np.median(np.abs(pilot)) > 1e-7 * np.abs(pilot).max():
            raise InputError("There is no background in the band. If simulated, add noise.")
        outliers = Outliers.of(pilot)
        parts, counts, done = np.zeros((FOLDS + 1, space.rank, space.rank)), np.zeros(FOLDS + 1), 0
        for data, _ in stream.pieces(space.matrix, "Covariances"):
            groups = (done + np.arange(data.shape[1])) // RUN % FOLDS
            groups[outliers.among(data)] = FOLDS
            done += data.shape[1]
            for group in np.unique(groups):
                own = data[:, groups == group]
                parts[group] += own @ own.T
                counts[group] += own.shape[1]
        filled = np.flatnonzero(counts[:-1])
        shares = counts[filled] / counts[filled].sum()
        whitener = Folds(parts[filled] / counts[filled, None, None], shares).whitener
        why = "kept out of the background's covariance"
        choose("outlying samples (%)", round(100 * counts[-1] / done, 2), why)
        # A real background has bursts. What they add, up to its own variance, belongs to it.
        values, vectors = np.linalg.eigh(whitener.T @ parts[-1] @ whitener / counts[:-1].sum())
        ordinary = 1 + values.clip(0, BURSTS)
        # The flanks of frequent spikes pass for ordinary samples, but leave the quietest alone.
        quietest = np.quantile(np.abs((whitener @ vectors).T @ pilot), 0.25, axis=1) / QUARTILE
        ordinary *= np.where(values > BURSTS, quietest.clip(1e-3, 1) ** 2, 1)
        whitener = whitener @ vectors / np.sqrt(ordinary)
        excess = np.diag((1 + values.clip(0)) / ordinary - 1)
        transients = np.eye(space.rank)[:, -min(TRANSIENTS, space.rank // 4 + 1) :]
        return cls(whitener, excess, ordinary_bound(whitener.T @ pilot), transients)

    def without(self, patterns: Array) -> "Background":
        """The background in the directions that are orthogonal to some whitened rows."""
        rest = np.linalg.svd(patterns)[2][len(patterns) :].T
        excess, transients = rest.T @ self.excess @ rest, rest.T @ self.transients
        return Background(self.whitener @ rest, excess, self.bound, transients)

    def halfway(self) -> Array:
        """What makes the whitener one of the geometric mean of this and the whole covariance.

        Filters from the whole covariance cancel a strong spike unless their field matches it
        exactly, and filters from the background pass it everywhere. Halfway, a strong spike's
        share of the output is the share of its whitened field that the location explains.
        """
        values, vectors = np.linalg.eigh(self.excess)
        return vectors * (1 + values.clip(0)) ** -0.25 @ vectors.T
