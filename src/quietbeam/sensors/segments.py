"""The one way to cut data: into chunks for reading, and into segments of one length for spectra."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..base.types import Band

_CHUNK = 8192  # samples of continuous data that are read at a time


class Segment(NamedTuple):
    """Consecutive samples of one trial. Continuous data and averages have the single trial 0."""

    trial: int
    start: int
    stop: int


def chunks(stretches: Iterable[Segment], size: int = _CHUNK, unit: int = 1) -> Iterator[Segment]:
    """All samples, in nearly equal chunks of at most some size that start a whole unit apart."""
    for trial, start, stop in stretches:
        units = -((start - stop) // unit)
        count = -(-units // max(size // unit, 1))
        edges = (min(start + k * units // max(count, 1) * unit, stop) for k in range(count + 1))
        yield from (Segment(trial, *ends) for ends in pairwise(edges))


def tiles(
    stretches: Iterable[Segment], length: int, overlap: float = 0.0, spare: float = 1.0
) -> list[Segment]:
    """Segments of one length, spread evenly over each stretch: as many as fit with some overlap.

    One more is squeezed in if over ``spare`` of the step between them would be left over.
    """
    step, found = max(int(length * (1 - overlap)), 1), []
    for trial, start, stop in stretches:
        if stop - start >= length:
            steps, left = divmod(stop - start - length, step)
            starts = np.linspace(start, stop - length, 1 + steps + (left > spare * step))
            found += [Segment(trial, first, first + length) for first in map(round, starts)]
    return found


def resolving_seconds(band: Band | None, cycles: float) -> float:
    """The length that holds so many cycles of a band's lowest frequency, and of its width."""
    low, high = band or (None, None)
    return cycles / min(low or np.inf, (high or np.inf) - (low or 0))
