"""What a dipole in a head model gets wrong of a real source, as noise that grows with the source.

    data = (topography + model error) × time course + background

The error is taken to be Gaussian (the Bayesian approximation error of Kaipio and Somersalo), and
its covariance is made by perturbing the lead field itself.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.types import Array
from .covariance import scatter
from .interpolation import LeadFieldInterpolator
from .scan import safe_reciprocal
from .subset import even_subset

NEARBY = 0.012  # m; the standard deviation of the distance at which current counts as nearby
ERROR_LOCATIONS = 200  # whose lead fields make up each part of the covariance, for speed


class ErrorShares(NamedTuple):
    """The power of each part of the error, as a share of the power of the source's topography.

    Attributes
    ----------
    nearby
        Current near the source: its extent and its folds.
    anywhere
        Current all over the head: the volume currents that the model has wrong.
    sensors
        Each sensor by itself: its gain and its position.
    shift
        What leaves no trace in the fit, as a standard deviation in metres along each axis: the
        model's error is then just the field of the same source in another place.
    """

    nearby: float
    anywhere: float
    sensors: float
    shift: float


@dataclass(frozen=True)
class ModelError:
    """The error of the lead fields of a grid, in the reduced sensor space."""

    grid: LeadFieldInterpolator
    shares: ErrorShares

    def _mixture(self, index: Array, weights: Array) -> Array:
        """The covariance, with a trace of one, of sources with some power at the sensors."""
        fields = self.grid.fields[index]  # (locations, axes, dimensions)
        powers = np.sum(fields**2, axis=(1, 2))
        powers = weights / weights.sum() * safe_reciprocal(powers, 1e-12 * powers.max())
        return scatter((fields * np.sqrt(powers)[:, None, None]).swapaxes(1, 2))

    @cached_property
    def everywhere(self) -> Array:
        """The covariance of sources all over the brain."""
        index = even_subset(len(self.grid.positions), ERROR_LOCATIONS)
        return self._mixture(index, np.ones(len(index)))

    def around(self, position: Array) -> Array:
        """The covariance of sources near a position. A coarse grid is no surer than its step."""
        distances = self.grid.distances(position)
        width = max(NEARBY, 0.7 * (self.grid.spacing or 0))
        near = np.flatnonzero(distances <= distances.min() + 2 * width)
        near = near[even_subset(len(near), ERROR_LOCATIONS)]
        squares = distances[near] ** 2
        return self._mixture(near, np.exp((squares.min() - squares) / (2 * width**2)))
