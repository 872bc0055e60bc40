"""Trials that are read a few at a time, through linear maps, and are never copied whole."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..base.threads import parallel_map, slices
from ..base.types import Array
from .scan import batch_matmul, mix_sensors

TimeMap = Callable[[Array], Array]
"""A linear function along the last axis, such as a filter, a window or a cosine transform."""

BATCH_VALUES = 1_000_000  # that are read at a time, for memory
# Up to this many samples, one matrix product is quicker than the FFTs that it stands for.
MATRIX_SAMPLES = 1024


def unchanged(data: Array) -> Array:
    """The `TimeMap` that does nothing."""
    return data


def as_product(along_time: TimeMap, n_times: int) -> TimeMap:
    """The same map as a matrix product, where that is quicker."""
    if along_time is unchanged or n_times > MATRIX_SAMPLES:
        return along_time
    return partial(batch_matmul, matrix=along_time(np.eye(n_times)))


class Trials(ABC):
    """Data of the shape (trials, sensors, times). They hold nothing above ``highest`` Hz."""

    shape: tuple[int, int, int]
    sfreq: float
    highest: float
    batch_size: int

    @abstractmethod
    def reader(self, along_time: TimeMap) -> Callable[[slice], Array]:
        """A function from some trials to their data, mapped along time."""

    @abstractmethod
    def mixed(self, matrix: Array) -> "Trials":
        """The matrix times every trial."""

    def __len__(self) -> int:
        return self.shape[0]

    def batches(self, along_time: TimeMap = unchanged, most: int | None = None) -> Iterator[Array]:
        """The first trials, by default all, in order."""
        count = min(len(self), most or len(self))
        return parallel_map(self.reader(along_time), slices(count, self.batch_size))

    def array(self, along_time: TimeMap = unchanged, most: int | None = None) -> Array:
        """The `batches` in one array, which is meant for a few sensors or a few trials."""
        return np.concatenate(list(self.batches(along_time, most)))

    def combined(self, weights: Array, along_time: TimeMap = unchanged) -> Array:
        """One weighted sum of the trials for each row of weights."""
        parts = zip(slices(len(self), self.batch_size), self.batches(along_time), strict=True)
        return np.asarray(sum(np.tensordot(weights[:, at], batch, 1) for at, batch in parts))

    @abstractmethod
    def mean(self) -> Array:
        """The average, as (sensors, times)."""


@dataclass(frozen=True)
class StoredTrials(Trials):
    """Each trial is ``matrix @ stored[trial, picks] @ basis``, cleaned and baseline-corrected.

    Without a basis the stored terms are the samples, and ``stored`` may be the user's own array.
    ``rows`` are the stored trials that count, by default all.
    """

    stored: Array  # (trials, channels, terms)
    picks: Array
    matrix: Array  # (sensors, picks)
    basis: Array | None  # (terms, times)
    sfreq: float
    highest: float
    baseline: slice | None = None
    cleaned: TimeMap = unchanged
    rows: Array | None = None

    def __post_init__(self) -> None:
        n_trials, _, n_terms = self.stored.shape
        n_trials = n_trials if self.rows is None else len(self.rows)
        n_times = n_terms if self.basis is None else self.basis.shape[1]
        object.__setattr__(self, "shape", (n_trials, len(self.matrix), n_times))
        object.__setattr__(self, "batch_size", max(1, BATCH_VALUES // (len(self.picks) * n_terms)))

    def reader(self, along_time: TimeMap) -> Callable[[slice], Array]:
        """A function from some trials to their data, mapped along time."""

        def corrected(data: Array) -> Array:
            data = self.cleaned(data)
            if self.baseline is not None:
                data = data - data[..., self.baseline].mean(axis=-1, keepdims=True)
            return along_time(data)

        # A linear map of the trials is the same map of the basis that they are stored in.
        from_terms: TimeMap = corrected
        if self.basis is not None:
            from_terms = partial(batch_matmul, matrix=corrected(self.basis))
        elif along_time is not unchanged and len(self) > 1:
            from_terms = as_product(corrected, self.shape[2])

        def read(index: slice) -> Array:
            terms = gathered(
                self.stored, index if self.rows is None else self.rows[index], self.picks
            )
            if 2 * len(self.matrix) < len(self.picks):  # first whichever product shrinks the data
                return from_terms(mix_sensors(self.matrix, terms))
            return mix_sensors(self.matrix, from_terms(terms))

        return read

    def mixed(self, matrix: Array) -> Trials:
        """The matrix times every trial."""
        return replace(self, matrix=matrix @ self.matrix)

    def mean(self) -> Array:
        """The average, as (sensors, times)."""
        with np.errstate(invalid="ignore"):  # channels that are not picked may hold anything
            if self.rows is None:
                average = self.stored.mean(axis=0, dtype=float)
            else:
                average = np.zeros(self.stored.shape[1:])
                for row in self.rows:
                    average += self.stored[row]
                average /= len(self)
        return replace(self, stored=average[None], rows=None).array()[0]


def gathered(stored: Array, rows: slice | Array, picks: Array) -> Array:
    """Some channels of some trials, in double precision."""
    if isinstance(rows, slice):
        return np.asarray(stored[rows].take(picks, axis=1), float)
    return np.asarray(stored[rows[:, None], picks], float)


class Difference(Trials):
    """Trials whose mean is the difference of two conditions' means.

    Each is a run of the first condition's trials less a run of the second's. Runs differ in length,
    so the mean of all trials is taken out first: what both conditions share must cancel.
    """

    def __init__(self, first: Trials, second: Trials) -> None:
        self._sides = first, second
        self.shape = (min(len(first), len(second)), *first.shape[1:])
        self.sfreq, self.highest = first.sfreq, max(first.highest, second.highest)
        self.batch_size = max(1, first.batch_size * len(self) // max(len(first), len(second)))

    @cached_property
    def _shared(self) -> Array:
        return np.average([side.mean() for side in self._sides], 0, list(map(len, self._sides)))

    def reader(self, along_time: TimeMap) -> Callable[[slice], Array]:
        """A function from some trials to their data, mapped along time."""
        shared = along_time(self._shared)
        readers = [(side.reader(along_time), len(side)) for side in self._sides]

        def runs(read: Callable[[slice], Array], count: int, index: slice) -> Array:
            bounds = block_bounds(count, len(self))[index.start : index.stop + 1]
            trials = read(slice(bounds[0], bounds[-1])) - shared
            return np.add.reduceat(trials, bounds[:-1] - bounds[0], axis=0) * len(self) / count

        return lambda index: runs(*readers[0], index) - runs(*readers[1], index)

    def mixed(self, matrix: Array) -> Trials:
        """The matrix times every trial."""
        return Difference(*(side.mixed(matrix) for side in self._sides))

    def mean(self) -> Array:
        """The average, as (sensors, times)."""
        return self._sides[0].mean() - self._sides[1].mean()


class Shifted(Trials):
    """Trials, each with the same (sensors, times) added."""

    def __init__(self, trials: Trials, shift: Array) -> None:
        self._trials, self._shift = trials, shift
        self.shape, self.batch_size = trials.shape, trials.batch_size
        self.sfreq, self.highest = trials.sfreq, trials.highest

    def reader(self, along_time: TimeMap) -> Callable[[slice], Array]:
        """A function from some trials to their data, mapped along time."""
        read, shift = self._trials.reader(along_time), along_time(self._shift)
        return lambda index: read(index) + shift

    def mixed(self, matrix: Array) -> Trials:
        """The matrix times every trial."""
        return Shifted(self._trials.mixed(matrix), matrix @ self._shift)

    def mean(self) -> Array:
        """The average, as (sensors, times)."""
        return self._trials.mean() + self._shift


def block_bounds(count: int, blocks: int) -> Array:
    """Where each of some nearly equal runs of consecutive items starts, and where the last ends."""
    return np.arange(blocks + 1) * count // blocks
