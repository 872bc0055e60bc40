"""What the search and the statistics need to know about a response."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..base.types import Array
from .design import Moments
from .scan import Kernel

# The observed response already holds one draw of noise, and a resample adds a second. With all
# of the first, radii are several times too large for weak sources; with none, rivals are ignored.
UNEXPLAINED = 0.5

Imager = Callable[[Array], Array]
"""From orthonormal whitened fields to resampled images of shape (resamples, locations)."""


class Evidence(Protocol):
    """An evoked response or a change of power, in the reduced sensor space.

    It is the mean of independent units, which are trials or groups of trials. Under the null
    hypothesis each unit is as likely as its negative.
    """

    @property
    def moments(self) -> Moments:
        """Plain covariances, for the methods that are defined on them."""

    @property
    def n_units(self) -> int:
        """How many units can be resampled. It is 1 for an average."""

    @property
    def quiet(self) -> Array:
        """A whitener of the background alone."""

    @property
    def common(self) -> Array:
        """A whitener that no flip of the units would change, as an exact test needs."""

    def signal(self, whitener: Array) -> Kernel:
        """The whitened response's second moment."""

    def ceiling(self, fields: Array) -> float:
        """Roughly the most that noise adds at any of these orthonormal, quiet-whitened fields."""

    def flipped(self, whitener: Array, signs: Array) -> Imager:
        """The images for rows of signs."""

    def bootstrapped(self, whitener: Array, counts: Array, source: Array) -> Imager:
        """The images for rows of counts, given the found source's whitened unit field."""


@dataclass(frozen=True)
class Control:
    """A control covariance with the loading that it needs and its number of samples."""

    covariance: Array
    loading: float
    samples: float


def group_bounds(count: int, groups: int) -> Array:
    """Where each of some nearly equal runs of consecutive items starts, and where the last ends."""
    return np.arange(groups + 1) * count // groups
