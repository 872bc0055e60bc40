"""The surface of a head, to which digitised points are compared."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from mne.transforms import apply_trans

from ...base.types import Array
from .mesh import Mesh

_STEP = 0.003  # a mesh is sampled this finely


@dataclass(frozen=True, eq=False)
class Skin:
    """Points a few millimetres apart, and their outward normals. Parts may be missing."""

    points: Array
    normals: Array

    @classmethod
    def of(cls, mesh: Mesh, offset: float = 0.0) -> "Skin":
        """Points all over a mesh's triangles, moved outwards by ``offset``."""
        corners, normals = mesh.vertices[mesh.triangles], mesh.normals[mesh.triangles]
        normals *= np.sign(np.sum(mesh.areas * mesh.vertices))  # some files turn the other way
        sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        counts, parts = np.ceil(sides / (2 * _STEP)).clip(1, 30).astype(int), []
        for n in np.unique(counts):
            i, j = np.nonzero(np.add.outer(range(n), range(n)) < n)
            weights = (np.column_stack([i, j, n - 1 - i - j]) + 1 / 3) / n
            both = np.concatenate([corners[counts == n], normals[counts == n]], axis=2)
            parts.append((weights @ both).reshape(-1, 6))
        points, normals = np.hsplit(np.vstack(parts), 2)
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-12)
        return cls(points + offset * normals, normals)

    def moved(self, rigid: Array) -> "Skin":
        """This skin in another frame."""
        return Skin(apply_trans(rigid, self.points), self.normals @ rigid[:3, :3].T)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    def heights(self, points: Array) -> tuple[Array, Array]:
        """How far outside each point is, and the normal below it. NaN where skin is missing."""
        distances, nearest = self._tree.query(points)
        normals = self.normals[nearest]
        heights = np.sum((points - self.points[nearest]) * normals, axis=1)
        is_beside = distances > 3 * _STEP + 1.5 * np.abs(heights)
        return np.where(is_beside, np.nan, heights), normals
