"""How probable each place is for one source."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.types import Array
from .interpolation import LeadFieldInterpolator

CONFIDENCE = 0.95  # the probability that a region and a radius hold
LOCAL_POINTS = 600  # at which the likelihood is taken between the grid's points, for speed
CLOUD_CELL = 1 / 3  # of the radius; the width of the cells that a peak's cloud sums up
_MOST_VOXELS = 48  # along each axis
_NEGLIGIBLE = 1e-3  # of the probability, which may lie beyond the volume


@dataclass(frozen=True)
class Posterior:
    """Probabilities on a cubic lattice, whose first voxel is centred on ``origin``."""

    origin: Array
    step: float
    probabilities: Array

    @classmethod
    def of(cls, points: Array, weights: Array, blurs: Array) -> "Posterior":
        """From weighted points, each spread by a standard deviation, of which few differ."""
        from scipy.ndimage import gaussian_filter

        order = np.argsort(weights)
        kept = order[np.cumsum(weights[order]) > _NEGLIGIBLE * weights.sum()]
        points, weights, blurs = points[kept], weights[kept], blurs[kept]
        origin = (points - 3 * blurs[:, None]).min(axis=0)
        extent = (points + 3 * blurs[:, None]).max(axis=0) - origin
        step = float(max(extent.max() / _MOST_VOXELS, blurs.min() / 2))
        voxels, shape = np.rint((points - origin) / step).astype(int), np.ceil(extent / step) + 1
        total = np.zeros(shape.astype(int))
        for blur in np.unique(blurs):
            own, volume = blurs == blur, np.zeros_like(total)
            np.add.at(volume, tuple(voxels[own].T), weights[own])
            total += gaussian_filter(volume, blur / step, mode="constant", truncate=3)
        return cls(origin, step, total / total.sum())

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        """The centres of the voxels that matter, and their probabilities."""
        voxels = np.argwhere(self.probabilities > 1e-4 * self.probabilities.max())
        return self.origin + self.step * voxels, self.probabilities[*voxels.T]

    def radius(self, centre: Array) -> float:
        """That of the ball around a point which holds the source with the `CONFIDENCE`."""
        points, weights = self.samples
        return holding_radius(np.linalg.norm(points - centre, axis=1), weights)

    @property
    def volume(self) -> float:
        """The volume of the smallest region that holds the source with the `CONFIDENCE`."""
        values = self.probabilities
        return float(np.sum(values >= region_level(values)) * self.step**3)

    def cloud(self, centre: Array, radius: float) -> Array:
        """A few hundred rows of an offset from a point and a probability, which sum it up."""
        points, weights = self.samples
        cells = np.rint((points - centre) / (CLOUD_CELL * radius)).astype(int)
        cells -= cells.min(axis=0)
        index = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
        totals = np.bincount(index, weights)
        kept = totals > _NEGLIGIBLE / 10 * totals.sum()
        sums = [np.bincount(index, weights * axis)[kept] for axis in (points - centre).T]
        return np.column_stack([*(sums / totals[kept]), totals[kept] / totals[kept].sum()])

    def on(self, positions: Array) -> Array:
        """The probability that each of some locations is the nearest one to the source."""
        from scipy.spatial import KDTree

        points, weights = self.samples
        gaps = np.abs(positions - points[weights.argmax()]).max(axis=1)
        near = np.flatnonzero(gaps <= gaps.min() + 2 * self.step * max(self.probabilities.shape))
        nearest = near[KDTree(positions[near]).query(points)[1]]
        return np.bincount(nearest, weights / weights.sum(), len(positions))


def holding_radius(distances: Array, weights: Array) -> float:
    """The distance within which the `CONFIDENCE` of some weights lies."""
    order = np.argsort(distances)
    return float(np.interp(CONFIDENCE, np.cumsum(weights[order]) / weights.sum(), distances[order]))


def region_level(probabilities: Array) -> float:
    """The least probability among the most probable places, which together have the confidence."""
    falling = np.sort(probabilities, axis=None)[::-1]
    return float(falling[np.searchsorted(np.cumsum(falling), CONFIDENCE * falling.sum())])


def points_around(
    grid: LeadFieldInterpolator, centre: Array
) -> tuple[Array, Array, Array, float] | None:
    """Points around a centre with their fields and volumes, and how far they reach.

    They are about evenly spread in direction and in the logarithm of distance, so that they resolve
    a posterior of any width. There are none off a lattice.
    """
    if (local_fit := grid.local_fit(centre)) is None:
        return None
    index, reach = np.arange(LOCAL_POINTS), 2 * local_fit.spacing
    # The two multipliers are those of the R₂ low-discrepancy sequence.
    height, angle = 2 * (index * 0.7548776662 % 1) - 1, 2 * np.pi * index * 0.5698402910
    ring, radii = np.sqrt(1 - height**2), reach * np.geomspace(1 / 30, 1, LOCAL_POINTS)
    points = centre + (radii * [ring * np.cos(angle), ring * np.sin(angle), height]).T
    volumes = 4 / 3 * np.pi * np.diff(radii**3, prepend=(radii[0] ** 2 / radii[1]) ** 3)
    inside = local_fit.holds(points)
    inside[0] = True
    return points[inside], local_fit.at(points[inside]), volumes[inside], reach
