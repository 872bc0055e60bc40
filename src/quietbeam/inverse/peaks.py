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


AnyPeak = TypeVar("AnyPeak", bound=Placed)


def maxima_above(positions: Array, values: Array, threshold: float) -> list[int]:
    """The local maxima that exceed a threshold, largest first."""
    if values.max() <= threshold:
        return []
    tops = local_maxima(positions, values)
    return tops[values[tops] > threshold].tolist()


def distinct(
    peaks: Iterable[AnyPeak], alike: Callable[[AnyPeak, AnyPeak], bool] = lambda *_: True
) -> Iterator[AnyPeak]:
    """Refined peaks, less those that have come to the place of an earlier one.

    Two at one place both stay unless ``alike(later, earlier)``, as a rise and a fall do.
    """
    kept: list[AnyPeak] = []
    for peak in peaks:
        near = (p for p in kept if np.linalg.norm(p.position - peak.position) < SAME_SOURCE)
        if not any(alike(peak, earlier) for earlier in near):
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
