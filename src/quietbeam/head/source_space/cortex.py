"""The cortex as a mesh, on which patches are grown."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ...base.advice import advice
from ...base.errors import InputError
from ...base.types import Array
from ..geometry.frames import Trans, read_head_to_mri


@dataclass(frozen=True)
class Cortex:
    """Every vertex of a surface source space, in use or not, in the head frame."""

    positions: Array
    normals: Array
    areas: Array
    edges: Any

    @classmethod
    def of(cls, src: Any, trans: Trans | None = None) -> "Cortex":
        """The cortex of surface source spaces. In the MRI frame they need the coregistration."""
        if not isinstance(src, mne.SourceSpaces) or src.kind != "surface":
            raise InputError(
                "A cortical patch needs a surface source space, such as forward['src']."
            )
        to_head = np.eye(4)
        if src[0]["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
            if trans is None:
                raise InputError(
                    "This source space is in the MRI frame. "
                    + advice("Pass trans as well.", "Give --trans as well.")
                )
            to_head = np.linalg.inv(read_head_to_mri(trans))
        positions = apply_trans(to_head, np.vstack([part["rr"] for part in src]))
        normals = np.vstack([part["nn"] for part in src]) @ to_head[:3, :3].T
        triangles = np.vstack([src[0]["tris"], src[1]["tris"] + len(src[0]["rr"])])
        a, b, c = positions[triangles.T]
        thirds = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6
        areas = np.bincount(triangles.ravel(), np.repeat(thirds, 3), len(positions))
        start, end = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
        lengths = np.linalg.norm(positions[start] - positions[end], axis=1)
        edges = sparse.csr_matrix((lengths, (start, end)), shape=(len(positions),) * 2)
        return cls(positions, normals, areas, edges)

    def patch(self, centre: Array, area: float) -> Array:
        """The vertices that cover an area in m², by distance along the cortex from a point."""
        if not 0 < area <= 0.05:
            raise InputError(f"A patch's area is in m², up to 0.05: 1 cm² is 1e-4, not {area!r}.")
        distances = np.linalg.norm(self.positions - centre, axis=1)
        if distances.min() > 0.02:
            raise InputError(
                f"The patch's centre is {distances.min() * 1000:.0f} mm from the cortex. "
                "Give it in metres, in the head frame."
            )
        along = dijkstra(self.edges, directed=False, indices=int(distances.argmin()))
        order = np.argsort(along)[: np.isfinite(along).sum()]
        return order[: np.abs(np.cumsum(self.areas[order]) - area).argmin() + 1]
