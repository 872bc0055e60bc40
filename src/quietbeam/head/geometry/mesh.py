"""Closed surfaces of triangles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from mne.transforms import apply_trans

from ...base.types import Array


@dataclass(frozen=True, eq=False)
class Mesh:
    """Vertices in metres, and triangles whose corners run anticlockwise as seen from outside."""

    vertices: Array
    triangles: Array

    @classmethod
    def of(cls, surface: dict[str, Any]) -> "Mesh":
        """The mesh of one of MNE's surfaces."""
        return cls(np.asarray(surface["rr"], float), np.asarray(surface["tris"], int))

    @classmethod
    def around(cls, vertices: Array, directions: Array | None = None) -> "Mesh":
        """Join vertices that all can be seen from a centre, by their directions from it."""
        from scipy.spatial import ConvexHull

        rays = vertices - vertices.mean(axis=0) if directions is None else directions
        rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        triangles = ConvexHull(rays).simplices
        is_clockwise = np.linalg.det(rays[triangles]) < 0
        return cls(vertices, np.where(is_clockwise[:, None], triangles[:, ::-1], triangles))

    def moved(self, affine: Array) -> "Mesh":
        """This mesh in another frame."""
        return Mesh(apply_trans(affine, self.vertices), self.triangles)

    @cached_property
    def areas(self) -> Array:
        """Each vertex's share of the surface, as an outward vector: a third of its triangles."""
        a, b, c = self.vertices[self.triangles.T]
        total = np.zeros_like(self.vertices)
        np.add.at(total, self.triangles, np.cross(b - a, c - a)[:, None] / 6)
        return total

    @property
    def normals(self) -> Array:
        """Outward unit vectors at the vertices."""
        return self.areas / np.linalg.norm(self.areas, axis=1, keepdims=True).clip(1e-30)

    def contains(self, points: Array, margin: float = 0.0) -> Array:
        """Which points are inside, and at least ``margin`` from every vertex, as MNE has it."""
        from scipy.spatial import KDTree

        from ..kernels.bem_loops import crosses_oddly  # Numba is slow to import

        order, corners = np.argsort(points[:, 0]), self.vertices[self.triangles]
        ends = np.sort(corners[..., 0], axis=1)[:, [0, 2]] + [-1e-9, 1e-9]
        inside = np.empty(len(points), bool)
        inside[order] = crosses_oddly(
            points[order], corners, np.searchsorted(points[order, 0], ends)
        )
        if margin:
            nearest = KDTree(self.vertices).query(points[inside], distance_upper_bound=margin)[0]
            inside[inside] = nearest >= margin
        return inside

    def interpolation(self, points: Array) -> Array:
        """Weights (points, vertices) that interpolate in the plane of the nearest triangle."""
        from scipy.spatial.distance import cdist

        corners = self.vertices[self.triangles]
        sides = corners[:, 1:] - corners[:, :1]  # (triangles, 2, 3)
        metric = sides @ sides.swapaxes(1, 2)
        dual = np.linalg.solve(metric, sides)
        # MNE halves the cross term in the distance to an edge. Doing so too picks its triangle.
        metric *= [[1, 0.5], [0.5, 1]]
        reach = 1.5 * np.linalg.norm(sides, axis=2).max(axis=1)
        distances = cdist(points, corners[:, 0])
        # Each point is paired with every triangle that could be its nearest.
        rows, near = np.nonzero(distances < distances.min(axis=1, keepdims=True) + reach)
        offsets = points[rows] - corners[near, 0]
        flat = np.einsum("tki,ti->tk", dual[near], offsets)
        above = offsets - np.einsum("tk,tki->ti", flat, sides[near])
        order = np.lexsort([np.sum(above**2, axis=1) + _beside(flat, metric[near]), rows])
        best = order[np.searchsorted(rows, np.arange(len(points)))]
        weights = np.zeros((len(points), len(self.vertices)))
        shares = np.column_stack([1 - flat[best].sum(axis=1), flat[best]])
        np.put_along_axis(weights, self.triangles[near[best]], shares, axis=1)
        return weights


def even_directions(count: int) -> Array:
    """Unit vectors spread evenly over the sphere, along the golden spiral."""
    steps = np.arange(count) + 0.5
    heights, turns = 1 - 2 * steps / count, np.pi * (1 + 5**0.5) * steps
    widths = np.sqrt(1 - heights**2)
    return np.column_stack([widths * np.cos(turns), widths * np.sin(turns), heights])


def _beside(flat: Array, metric: Array) -> Array:
    """The squared distance to each triangle of a point in its plane, in its own coordinates."""
    starts, steps = np.array([[0, 0], [0, 0], [1, 0]]), np.array([[1, 0], [0, 1], [-1, 1]])
    gaps, pulls = flat[:, None] - starts, steps @ metric  # (triangles, edges, 2)
    along = np.sum(gaps * pulls, axis=2) / np.sum(steps * pulls, axis=2)
    gaps = gaps - along.clip(0, 1)[..., None] * steps
    is_over = (flat >= 0).all(axis=1) & (flat.sum(axis=1) < 1)
    return np.where(is_over, 0, np.sum(gaps @ metric * gaps, axis=2).min(axis=1))
