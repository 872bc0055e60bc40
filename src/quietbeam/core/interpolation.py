"""Lead fields on a grid and between its points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..base.types import Array
from .scan import OrientationRank

FIT_NEIGHBOURHOOD = 3.1  # grid steps, which fix a cubic even from one side
REFINE_STEPS = 60  # at most, for speed
FINEST_STEP = 1.2e-4  # m, far below any real error
QUADRATIC_MISFIT = 0.1  # share of the values, within which a quadratic is trusted to its top
# The exponents of x, y and z in the 20 terms of a cubic.
POWERS = np.array([p for p in product(range(4), repeat=3) if sum(p) <= 3])
# A point, then its 26 neighbours; and the least-squares fit of a quadratic to values on them.
STENCIL = np.array(sorted(product((-1.0, 0.0, 1.0), repeat=3), key=np.linalg.norm))
QUADRATIC = np.array([[1, *offset, *np.outer(offset, offset).ravel()] for offset in STENCIL])
QUADRATIC_FIT = np.linalg.pinv(QUADRATIC)
REACH = 0.87  # half a cell's diagonal: no point inside the grid is farther from a grid point


def _monomials(offsets: Array) -> Array:
    x, y, z = offsets.T[:, None] ** np.arange(4)[:, None]
    return (x[POWERS[:, 0]] * y[POWERS[:, 1]] * z[POWERS[:, 2]]).T


@dataclass(frozen=True)
class LocalFit:
    """A cubic in position, fitted to the fields around one grid point.

    Interpolating, where the head model could be asked again, makes refinement work with any
    forward that a user brings.
    """

    centre: Array
    spacing: float
    coefficients: Array  # (20, axes, dimensions)
    neighbours: Array

    def at(self, points: Array) -> Array:
        """The fields at nearby points."""
        return np.tensordot(_monomials((points - self.centre) / self.spacing), self.coefficients, 1)

    def holds(self, points: Array) -> Array:
        """Which points lie within the grid."""
        points, others = points - self.centre, self.neighbours - self.centre
        squares = np.min(np.sum(others**2, axis=1) - 2 * points @ others.T, axis=1)
        return squares + np.sum(points**2, axis=1) <= (REACH * self.spacing) ** 2


def fit_locally(
    positions: Array, fields: Callable[[Array], Array], index: int, spacing: float | None
) -> LocalFit | None:
    """Fit around a grid point. There is no fit on a surface or a plane."""
    if spacing is None:
        return None
    offsets = (positions - positions[index]) / spacing
    distance = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    near = np.flatnonzero(distance < FIT_NEIGHBOURHOOD)
    # Least squares, with the nearer points weighing more.
    weight = np.exp(-0.5 * distance[near] ** 2)
    terms = _monomials(offsets[near]) * weight[:, None]
    if np.linalg.matrix_rank(terms[:, POWERS.sum(axis=1) <= 2]) < 10:
        return None
    solver = np.linalg.pinv(terms, rcond=1e-6) * weight
    return LocalFit(
        positions[index], spacing, np.tensordot(solver, fields(near), 1), positions[near]
    )


@dataclass(frozen=True)
class LeadFieldInterpolator:
    """Positions with their fields: an array, or anything that can be indexed like one.

    ``spacing`` is None unless the positions fill a lattice.
    """

    positions: Array
    fields: Any
    visible: OrientationRank
    spacing: float | None = None

    @cached_property
    def _fits(self) -> dict[int, LocalFit | None]:
        return {}

    def distances(self, point: Array) -> Array:
        """How far each location is from a point."""
        offsets = self.positions - point
        return np.sqrt(np.einsum("ij,ij->i", offsets, offsets))

    def local_fit(self, point: Array) -> LocalFit | None:
        """The interpolant around the grid point nearest to a point."""
        index = int(self.distances(point).argmin())
        if index not in self._fits:
            fields = self.fields.__getitem__
            self._fits[index] = fit_locally(self.positions, fields, index, self.spacing)
        return self._fits[index]

    def at(self, point: Array) -> Array:
        """The fields at a point or, off a lattice, at the nearest location, as a stack of one."""
        if (local_fit := self.local_fit(point)) is None:
            return self.fields[np.array([self.distances(point).argmin()])]
        return local_fit.at(point[None])

    def is_at_edge(self, point: Array) -> bool:
        """Whether a refinement to this point may have been stopped by the end of the lattice."""
        if self.spacing is None:
            return False
        steps = self.distances(point) / self.spacing
        return bool(steps.min() > 0.9 * REACH and np.sum(steps < 1.2) < 8)  # a cell has 8 corners

    def refine_peak(
        self, score: Callable[[Array], Array], start: Array, reach: float = np.inf
    ) -> tuple[Array, Array]:
        """Walk uphill from a point, and return the summit with its field, as a stack of one.

        Each step scores a 3 × 3 × 3 stencil, and moves to its best point or to the top of a
        quadratic through it. The walk stays in the grid, and within ``reach`` of its start.
        """
        local_fit = self.local_fit(start)
        if local_fit is None:
            index = self.distances(start).argmin()
            return self.positions[index], self.fields[np.array([index])]
        point, step = start, local_fit.spacing / 2
        for _ in range(REFINE_STEPS):
            points = point + step * STENCIL
            allowed = local_fit.holds(points) & (np.linalg.norm(points - start, axis=1) <= reach)
            values = np.where(allowed, score(local_fit.at(points)), -np.inf)
            point, summit = points[values.argmax()], _summit(values)
            if summit is not None:
                point, step = points[0] + step * summit, step / 6
            elif values.argmax() == 0:
                step /= 3
            if step < FINEST_STEP:
                break
            if np.abs(point - local_fit.centre).max() > local_fit.spacing:
                local_fit = self.local_fit(point) or local_fit
        return point, local_fit.at(point[None])


def _summit(values: Array) -> Array | None:
    """The top of a quadratic through the stencil's values, if it fits them and lies among them."""
    if not np.isfinite(values).all():
        return None
    terms = QUADRATIC_FIT @ values
    if np.abs(QUADRATIC @ terms - values).max() > QUADRATIC_MISFIT * np.ptp(values):
        return None
    curvature = terms[4:].reshape(3, 3)
    if np.linalg.eigvalsh(curvature)[-1] >= 0:
        return None
    summit = np.linalg.solve(-2 * curvature, terms[1:4])
    return summit if np.abs(summit).max() < 1 else None
