"""Samples that are no part of the background."""

from dataclasses import dataclass

import numpy as np

from ..base.types import Array
from .covariance import loaded_whitener

OUTLIER_DIMENSIONS = (4, 12, 40)  # also tested alone, as a frequent transient hides among hundreds
OUTLIER_TRIM = 0.3  # share of the samples that each sweep sets aside
OUTLIER_SWEEPS = 8  # of trimming, after which little changes


def ordinary_bound(whitened: Array) -> float:
    """The squared length that a background's samples, in columns, stay below."""
    lengths = np.sum(whitened**2, axis=0)
    return float(np.quantile(lengths, 0.4) * (1 + 6 * np.sqrt(2 / len(whitened))))


@dataclass(frozen=True)
class Outliers:
    """Whiteners of a background in some subspaces, and the bound in each."""

    tests: list[tuple[Array, float]]

    @classmethod
    def of(cls, pilot: Array) -> "Outliers":
        """Learn from samples in columns.

        Transients hide in a covariance that holds them. So it is taken again and again from the
        samples that fit it best, and the ordinary ones among the rest are then let back in.
        """
        components = np.linalg.eigh(pilot @ pilot.T)[1][:, ::-1]
        tests, kept = [], np.ones(pilot.shape[1], bool)
        for size in [*(size for size in OUTLIER_DIMENSIONS if size < len(pilot)), len(pilot)]:
            data = components[:, :size].T @ pilot
            sweeps = OUTLIER_SWEEPS if size in OUTLIER_DIMENSIONS else 0
            for sweep in range(sweeps + 2):
                whitener = loaded_whitener(data[:, kept] @ data[:, kept].T / kept.sum(), 1e-6)
                whitened = whitener.T @ data
                lengths, bound = np.sum(whitened**2, axis=0), ordinary_bound(whitened)
                kept = lengths <= (
                    np.quantile(lengths, 1 - OUTLIER_TRIM) if sweep < sweeps else bound
                )
            tests.append((components[:, :size] @ whitener, bound))
        return cls(tests)

    def among(self, data: Array) -> Array:
        """Which columns fail any test."""
        fails = [np.sum((test.T @ data) ** 2, axis=0) > bound for test, bound in self.tests]
        return np.any(fails, axis=0)
