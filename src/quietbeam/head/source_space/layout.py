"""Where the source locations are, apart from any lead field."""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import from_matvec

from ...base.errors import InputError
from ...base.types import Array

if TYPE_CHECKING:  # naming them imports much of MNE
    SourceEstimate: TypeAlias = (
        mne.SourceEstimate
        | mne.VolSourceEstimate
        | mne.MixedSourceEstimate
        | mne.VectorSourceEstimate
        | mne.VolVectorSourceEstimate
        | mne.MixedVectorSourceEstimate
    )

_ESTIMATES = {
    "surface": ("SourceEstimate", "VectorSourceEstimate"),
    "mixed": ("MixedSourceEstimate", "MixedVectorSourceEstimate"),
    "volume": ("VolSourceEstimate", "VolVectorSourceEstimate"),
    "discrete": ("VolSourceEstimate", "VolVectorSourceEstimate"),
}


@dataclass(frozen=True, eq=False)
class Layout:
    """The locations of an image.

    Attributes
    ----------
    positions : ndarray, shape (n, 3)
        Metres, head frame.
    normals : ndarray, shape (n, 3), or None
        Surface normals or fixed orientations, head frame.
    kind : {"volume", "surface", "mixed", "discrete"}
    vertices : tuple of ndarray
        MNE's vertex numbers, one array for each part of the source space.
    subject : str or None
    spacing : float or None
        The step in metres, if the locations lie on a cubic lattice.
    affine : ndarray, shape (4, 4), or None
        From that lattice's voxel indices, which start at zero, to the head frame in metres.
    """

    positions: Array
    normals: Array | None
    kind: str
    vertices: tuple[Array, ...]
    subject: str | None = None
    spacing: float | None = None
    affine: Array | None = None

    def __len__(self) -> int:
        return len(self.positions)

    def voxels(self) -> Array:
        """Each location's indices in the lattice, shape (n, 3)."""
        if self.affine is None:
            raise InputError("These locations do not lie on a regular grid.")
        indices = apply_trans(np.linalg.inv(self.affine), self.positions)
        return np.rint(indices, out=indices).astype(np.int32)

    def take(self, index: Array) -> "Layout":
        """The layout of some locations, given in increasing order."""
        edges = np.cumsum([0, *map(len, self.vertices)])
        parts = np.split(index, np.searchsorted(index, edges[1:-1]))
        vertices = tuple(v[i - e] for v, i, e in zip(self.vertices, parts, edges, strict=False))
        normals = None if self.normals is None else self.normals[index]
        return replace(self, positions=self.positions[index], normals=normals, vertices=vertices)

    def to_stc(self, data: Array, tmin: float = 0.0, tstep: float = 1.0) -> "SourceEstimate":
        """An MNE source estimate of data shaped (n,), (n, times) or (n, 3, times)."""
        data = np.asarray(data)
        data = data[:, None] if data.ndim == 1 else data
        if data.shape[:-1] not in ((len(self),), (len(self), 3)):
            raise InputError(f"Data of shape {data.shape} do not fit {len(self)} locations.")
        estimate = getattr(mne, _ESTIMATES[self.kind][data.ndim - 2])
        vertices = [np.array(v) for v in self.vertices]
        return estimate(data, vertices, tmin, tstep, self.subject, verbose="error")


def layout_of(src: Any, positions: Array, normals: Array | None) -> Layout:
    """The layout of MNE source spaces whose locations in use are at ``positions``."""
    lattice = find_lattice(positions) if src.kind in ("volume", "discrete") else None
    spacing = None if lattice is None else round(float(np.linalg.norm(lattice[:3, 0])), 8)
    vertices = tuple(np.array(space["vertno"]) for space in src)
    subject = src[0].get("subject_his_id")
    return Layout(positions, normals, src.kind, vertices, subject, spacing, lattice)


def find_lattice(points: Array) -> Array | None:
    """The voxel-to-point affine of a cubic lattice that holds all points, if there is one."""
    for seed in np.linspace(0, len(points) - 1, 7).astype(int)[[3, 2, 4, 1, 5, 0]]:
        offsets = points - points[seed]
        axes = _nearest_axes(offsets)
        if axes is None:
            continue
        indices = offsets @ np.linalg.inv(axes).T
        whole = np.rint(indices)
        if np.abs(indices - whole).max() > 0.02:
            continue
        low = np.array([column.min() for column in whole.T])
        if np.prod([np.ptp(column) + 1 for column in whole.T]) > 1000 * len(points):
            return None
        return from_matvec(axes, points[seed] + axes @ low)
    return None


def _nearest_axes(offsets: Array) -> Array | None:
    """Lattice steps, as columns, from two perpendicular nearest neighbours of the origin."""
    squares = np.einsum("ij,ij->i", offsets, offsets)
    apart = squares > 1e-12
    if not apart.any():
        return None
    square = squares[apart].min()
    near = offsets[apart & (squares < 1.002 * square)]
    across = near[np.abs(near @ near[0]) < 1e-3 * square]
    if not len(across):
        return None
    axes = np.array([near[0], across[0], np.cross(near[0], across[0]) / np.sqrt(square)])
    order = max(permutations(range(3)), key=lambda p: np.abs(axes[list(p)]).trace())
    axes = axes[list(order)]
    return (axes * np.where(axes.diagonal() < 0, -1, 1)[:, None]).T
