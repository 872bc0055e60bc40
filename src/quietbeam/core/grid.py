"""Lead fields on a grid and between its points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..base.types import Array
from .scan import Visible

POWERS = np.array([p for p in product(range(4), repeat=3) if sum(p) <= 3])
STENCIL = np.array(sorted(product((-1.0, 0.0, 1.0), repeat=3), key=np.linalg.norm))
QUADRATIC = np.array([[1, *offset, *np.outer(offset, offset).ravel()] for offset in STENCIL])
QUADRATIC_FIT = np.linalg.pinv(QUADRATIC)
NEIGHBOURHOOD = 3.1  # grid steps; wide enough to fix a cubic from one side at the grid's edge
FINEST = 1.2e-4  # metres
REACH = 0.87  # half a cell's diagonal: no point inside the grid is farther from a grid point


def _monomials(offsets: Array) -> Array:
    x, y, z = offsets.T[:, None] ** np.arange(4)[:, None]
    return (x[POWERS[:, 0]] * y[POWERS[:, 1]] * z[POWERS[:, 2]]).T


@dataclass(frozen=True)
class Patch:
    """A cubic in position, fitted to the fields around one grid point.

    Interpolating, where the head model could be asked again, makes refinement work with any
    forward that a user brings.
    """

    centre: Array
    spacing: float
    coefficients: Array
    neighbours: Array

    def at(self, points: Array) -> Array:
        """The fields at nearby points."""
        return np.tensordot(_monomials((points - self.centre) / self.spacing), self.coefficients, 1)

    def holds(self, points: Array) -> Array:
        """Which points lie within the grid."""
        points, others = points - self.centre, self.neighbours - self.centre
        squares = np.min(np.sum(others**2, axis=1) - 2 * points @ others.T, axis=1)
        return squares + np.sum(points**2, axis=1) <= (REACH * self.spacing) ** 2


def fit_patch(
    positions: Array, fields: Callable[[Array], Array], index: int, spacing: float | None
) -> Patch | None:
    """Fit around a grid point. There is no patch on a surface or a plane."""
    if spacing is None:
        return None
    offsets = (positions - positions[index]) / spacing
    distance = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    near = np.flatnonzero(distance < NEIGHBOURHOOD)
    weight = np.exp(-0.5 * distance[near] ** 2)
    terms = _monomials(offsets[near]) * weight[:, None]
    if np.linalg.matrix_rank(terms[:, POWERS.sum(axis=1) <= 2]) < 10:
        return None
    solver = np.linalg.pinv(terms, rcond=1e-6) * weight
    return Patch(positions[index], spacing, np.tensordot(solver, fields(near), 1), positions[near])


@dataclass(frozen=True)
class Grid:
    """Positions with their fields: an array, or anything that can be indexed like one.

    ``spacing`` is None unless the positions fill a lattice.
    """

    positions: Array
    fields: Any
    visible: Visible
    spacing: float | None = None

    @cached_property
    def _patches(self) -> dict[int, Patch | None]:
        return {}

    def distances(self, point: Array) -> Array:
        """How far each location is from a point."""
        offsets = self.positions - point
        return np.sqrt(np.einsum("ij,ij->i", offsets, offsets))

    def patch(self, point: Array) -> Patch | None:
        """The interpolant around the grid point nearest to a point."""
        index = int(self.distances(point).argmin())
        if index not in self._patches:
            fields = self.fields.__getitem__
            self._patches[index] = fit_patch(self.positions, fields, index, self.spacing)
        return self._patches[index]

    def is_at_edge(self, point: Array) -> bool:
        """Whether a climb to this point may have been stopped by the end of the lattice."""
        if self.spacing is None:
            return False
        steps = self.distances(point) / self.spacing
        return bool(steps.min() > 0.9 * REACH and np.sum(steps < 1.2) < 8)  # a cell has 8 corners

    def climb(self, score: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        """Walk uphill from a point, and return the summit with its field, as a stack of one."""
        patch = self.patch(start)
        if patch is None:
            index = self.distances(start).argmin()
            return self.positions[index], self.fields[np.array([index])]
        point, step = start, patch.spacing / 2
        for _ in range(60):
            points = point + step * STENCIL
            values = np.where(patch.holds(points), score(patch.at(points)), -np.inf)
            point, summit = points[values.argmax()], _summit(values)
            if summit is not None:
                point, step = points[0] + step * summit, step / 6
            elif values.argmax() == 0:
                step /= 3
            if step < FINEST:
                break
            if np.abs(point - patch.centre).max() > patch.spacing:
                patch = self.patch(point) or patch
        return point, patch.at(point[None])


def _summit(values: Array) -> Array | None:
    """The top of a quadratic through the stencil's values, if it fits them and lies among them."""
    if not np.isfinite(values).all():
        return None
    terms = QUADRATIC_FIT @ values
    if np.abs(QUADRATIC @ terms - values).max() > 0.1 * np.ptp(values):
        return None
    curvature = terms[4:].reshape(3, 3)
    if np.linalg.eigvalsh(curvature)[-1] >= 0:
        return None
    summit = np.linalg.solve(-2 * curvature, terms[1:4])
    return summit if np.abs(summit).max() < 1 else None
