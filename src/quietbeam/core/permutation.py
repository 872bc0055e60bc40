"""The one maximum-statistic permutation test (Nichols and Holmes, 2002), and bootstrap weights.

The data are relabelled many times, and the largest value anywhere in each image is kept. A value's
family-wise p is the share of those maxima that reach it.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..base.threads import slices
from ..base.types import Array

ROWS_AT_A_TIME = 1024  # so that memory does not grow with the number of permutations
CACHED_VALUES = 32_000  # that fit the processor's cache


class PermutedImage(NamedTuple):
    """The observed image, and the largest value in it under each relabelling."""

    observed: Array  # (locations,)
    maxima: Array  # (relabellings,)

    @classmethod
    def join(cls, parts: Iterable["PermutedImage"]) -> "PermutedImage":
        """One image from consecutive blocks of its locations."""
        observed, maxima = [], np.array(-np.inf)
        for part in parts:
            observed.append(part.observed)
            maxima = np.maximum(maxima, part.maxima)
        return cls(np.concatenate(observed), maxima)

    def p_values(self, values: Array) -> Array:
        """The family-wise p of each value. Equal values that rounding has parted count as equal."""
        values = np.asarray(values, float)
        below = np.searchsorted(np.sort(self.maxima), values - 1e-9 * np.abs(values))
        return (len(self.maxima) - below) / len(self.maxima)

    def p_value(self, value: float) -> float:
        """The family-wise p of one value."""
        return float(self.p_values(np.array(value)))

    def threshold(self, alpha: float) -> float:
        """The value beyond which p is at most alpha."""
        return float(np.sort(self.maxima)[::-1][int(alpha * len(self.maxima) + 1e-9)])


@dataclass(frozen=True)
class MaxStatTest:
    """Rows that say how each trial, block or person counts. The first gives the observed image."""

    relabellings: Array

    @classmethod
    def sign_flips(
        cls, count: int, most: int, rng: np.random.Generator, mirrored: bool
    ) -> "MaxStatTest":
        """Rows of signs: all of them if they are few, else ``most`` drawn at random.

        If the statistic is ``mirrored``, unchanged when every sign flips, one item keeps its sign.
        """
        free = int(count) - mirrored  # NumPy's integers would overflow in the power
        if 2**free <= most + 1:  # the bits of each number are one row
            return cls(1.0 - 2 * (np.arange(2**free)[:, None] >> np.arange(count) & 1))
        return cls(np.vstack([np.ones(count), rng.choice([-1.0, 1.0], (most, count))]))

    @classmethod
    def regroupings(
        cls, first: int, second: int, most: int, rng: np.random.Generator
    ) -> "MaxStatTest":
        """Rows with 1 for the members of the first group: all of them if they are few."""
        people = np.arange(first + second)
        if math.comb(len(people), first) <= most + 1:
            return cls(
                np.array([np.isin(people, own) for own in combinations(people, first)], float)
            )
        labels = (people < first) * 1.0
        return cls(np.array([labels, *(rng.permutation(labels) for _ in range(most))]))

    @classmethod
    def plus_minus(cls, n_trials: int, most: int, rng: np.random.Generator) -> "MaxStatTest":
        """The average, then weights that cancel a response and keep the average's noise.

        The first of those alternates, and the others are shuffles of it. Shuffles beyond the number
        that exist would only repeat, and make p look smaller than the trials allow.
        """
        signs = (-1.0) ** np.arange(n_trials)
        signs -= signs.mean()
        signs /= np.linalg.norm(signs) * np.sqrt(n_trials)
        count = min(most, math.comb(n_trials, n_trials // 2))
        shuffles = (rng.permutation(signs) for _ in range(count - 1))
        return cls(np.array([np.full(n_trials, 1 / n_trials), signs, *shuffles]))

    def __len__(self) -> int:
        return len(self.relabellings)

    def can_reach(self, alpha: float) -> bool:
        """Whether there are enough relabellings for a p-value of alpha."""
        return len(self) * alpha >= 1

    def run(
        self,
        images: Callable[[slice], Array],
        *,
        two_sided: bool = False,
        within: Array | slice = slice(None),
        at_a_time: int = ROWS_AT_A_TIME,
    ) -> PermutedImage:
        """Test a block of locations, of which those ``within`` count towards the maxima.

        ``images(rows)`` gives the statistic for some of the relabellings, as (locations, rows).
        """
        maxima = np.empty(len(self))
        for rows in slices(len(self), at_a_time):
            values = images(rows)
            if rows.start == 0:
                observed = values[:, 0].copy()
            sizes = np.abs(values[within]) if two_sided else values[within]
            maxima[rows] = sizes.max(axis=0, initial=-np.inf)
        return PermutedImage(observed, maxima)


def cache_blocks(n_locations: int, n_rows: int) -> list[slice]:
    """Blocks of locations whose images for so many resamples stay in the processor's cache."""
    return slices(n_locations, max(4, CACHED_VALUES // min(n_rows, ROWS_AT_A_TIME)))


def bootstrap_counts(n_blocks: int, draws: int, rng: np.random.Generator) -> Array:
    """How often each block is drawn, in each of some resamples with replacement."""
    return rng.multinomial(n_blocks, np.full(n_blocks, 1 / n_blocks), draws)


def bootstrap_deviations(counts: Array) -> Array:
    """Each count less one, inflated by √(n / (n − 1)) so that a mean's variance is unbiased."""
    n_blocks = counts.shape[1]
    return (counts - 1) * np.sqrt(n_blocks / (n_blocks - 1))
