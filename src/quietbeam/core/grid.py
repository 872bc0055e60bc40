"""Lead fields on a grid and between its points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..base.types import Array
from .scan import Visible, times

POWERS = np.array([p for p in product(range(4), repeat=3) if sum(p) <= 3])
STENCIL = np.array(sorted(product((-1.0, 0.0, 1.0), repeat=3), key=np.linalg.norm))
NEIGHBOURHOOD = 3.1  # grid steps; wide enough to fix a cubic from one side at the grid's edge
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
        distance = np.linalg.norm(points[:, None] - self.neighbours, axis=2).min(axis=1)
        return distance <= REACH * self.spacing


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
    """Positions with their fields in some basis. ``spacing`` is None unless they fill a lattice."""

    positions: Array
    fields: Array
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

    def climb(self, score: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        """Walk uphill from a point, and return the summit with its field, as a stack of one."""
        patch = self.patch(start)
        if patch is None:
            index = self.distances(start).argmin()
            return self.positions[index], self.fields[[index]]
        point, step = start, patch.spacing / 2
        for _ in range(60):
            points = point + step * STENCIL
            best = np.where(patch.holds(points), score(patch.at(points)), -np.inf).argmax()
            point = points[best]
            if np.abs(point - patch.centre).max() > patch.spacing:
                patch = self.patch(point) or patch
            if best == 0:
                step /= 3
                if step < 4e-5:
                    break
        return point, patch.at(point[None])

    def transformed(self, matrix: Array) -> "Grid":
        """The fields in another basis."""
        fields = times(self.fields, matrix)
        visible = Visible.of(fields, self.visible.directions)
        return Grid(self.positions, fields, visible, self.spacing)
