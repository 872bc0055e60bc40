"""From an image to its list of peaks: local maxima, refined by `Beamformer.refine`, then merged."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from ..base.heuristics import SAME_SOURCE
from ..base.notes import warn
from ..base.types import Array
from ..core.interpolation import LeadFieldInterpolator
from ..core.maxima import local_maxima


class Placed(Protocol):
    """Anything with a position."""

    @property
    def position(self) -> Array: ...


T = TypeVar("T")


def maxima_above(positions: Array, values: Array, threshold: float) -> list[int]:
    """The local maxima that exceed a threshold, largest first."""
    if values.max() <= threshold:
        return []
    tops = local_maxima(positions, values)
    return tops[values[tops] > threshold].tolist()


def is_near(first: Placed, second: Placed) -> bool:
    """Whether two peaks are at one place, as far as the sensors can tell."""
    return bool(np.linalg.norm(first.position - second.position) < SAME_SOURCE)


def distinct(peaks: Iterable[T], is_same: Callable[[T, T], bool]) -> Iterator[T]:
    """The peaks, less each for which ``is_same(peak, earlier)`` with an earlier one that stays."""
    kept: list[T] = []
    for peak in peaks:
        if not any(is_same(peak, earlier) for earlier in kept):
            kept.append(peak)
            yield peak


def warn_at_edge(grid: LeadFieldInterpolator, peaks: Iterable[Placed]) -> None:
    """Warn of peaks whose refinement was stopped by the end of the grid."""
    for number, peak in enumerate(peaks, 1):
        if grid.is_at_edge(peak.position):
            warn(
                f"Peak {number} is pressed against the edge of the grid. Its source may lie "
                "outside, as the eyes, the heart and muscles do, or the head model may not fit."
            )
