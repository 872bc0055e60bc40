"""The background of continuous data, estimated without the spikes in it."""

from dataclasses import dataclass

import numpy as np

from ....base.errors import InputError
from ....base.heuristics import FOLDS
from ....base.notes import record_choice
from ....base.threads import parallel_map
from ....base.types import Array
from ....core.cancellation import sparing
from ....core.covariance import FoldSums, scatter
from ....core.outliers import Outliers, ordinary_bound
from ....sensors.space import SensorSpace
from .stream import Stream

BURST_VARIANCE = 1.0  # what outlying samples may add to the background, which has bursts
PILOT_RUNS = 64  # stretches in the first look at the data, for speed
TRANSIENT_PATTERNS = 8  # topographies that stand for recurring transients, for speed
RUN = 128  # consecutive samples that go to one fold of the covariance
QUARTILE = 0.3186  # of the size of a standard normal value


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
        pilot = np.hstack([stream.read(space.matrix, *runs[k][1:], stream.step) for k in chosen])
        if not np.median(np.abs(pilot)) > 1e-7 * np.abs(pilot).max():
            raise InputError("There is no background in the band. If simulated, add noise.")
        outliers = Outliers.of(pilot)

        def sort(segment: tuple[Array, bool]) -> tuple[Array, Array]:
            return segment[0], outliers.among(segment[0])

        sums, outlying, done = FoldSums(space.rank), np.zeros((space.rank, space.rank)), 0
        for data, is_outlier in parallel_map(sort, stream.pieces(space.matrix, "Covariances")):
            folds = (done + np.arange(data.shape[1])) // RUN % FOLDS
            for fold in range(FOLDS):
                own = data[:, (folds == fold) & ~is_outlier]
                sums.add(fold, own, own.shape[1])
            outlying += scatter(data[:, is_outlier])
            done += data.shape[1]
        whitener, n_ordinary = sums.estimate().whitener, int(sums.counts.sum())
        why = "kept out of the background's covariance"
        record_choice("outlying samples (%)", round(100 - 100 * n_ordinary / done, 2), why)
        # A real background has bursts. What they add, up to its own variance, belongs to it.
        values, vectors = np.linalg.eigh(whitener.T @ outlying @ whitener / n_ordinary)
        ordinary = 1 + values.clip(0, BURST_VARIANCE)
        # The flanks of frequent spikes pass for ordinary samples, but leave the quietest alone.
        quietest = np.quantile(np.abs((whitener @ vectors).T @ pilot), 0.25, axis=1) / QUARTILE
        ordinary *= np.where(values > BURST_VARIANCE, quietest.clip(1e-3, 1) ** 2, 1)
        whitener = whitener @ vectors / np.sqrt(ordinary)
        excess = np.diag((1 + values.clip(0)) / ordinary - 1)
        transients = np.eye(space.rank)[:, -min(TRANSIENT_PATTERNS, space.rank // 4 + 1) :]
        return cls(whitener, excess, ordinary_bound(whitener.T @ pilot), transients)

    def without(self, patterns: Array) -> "Background":
        """The background in the directions that are orthogonal to some whitened rows."""
        rest = np.linalg.svd(patterns)[2][len(patterns) :].T
        excess, transients = rest.T @ self.excess @ rest, rest.T @ self.transients
        return Background(self.whitener @ rest, excess, self.bound, transients)

    def whole(self) -> Array:
        """What makes the whitener one of the whole covariance, which cancels what recurs."""
        values, vectors = np.linalg.eigh(self.excess)
        return vectors / np.sqrt(1 + values.clip(0)) @ vectors.T

    def spared(self, fields: Array) -> Array:
        """`whole`, with the transients spared, given some lead fields in rows.

        Filters from the whole covariance cancel a strong spike unless their field matches it
        exactly, and filters from the background pass it everywhere.
        """
        values, vectors = np.linalg.eigh(self.excess)
        patterns = (vectors * np.sqrt(values.clip(0))).T[values > BURST_VARIANCE]
        return (
            sparing(self.whole(), patterns, fields @ self.whitener)
            if len(patterns)
            else self.whole()
        )
