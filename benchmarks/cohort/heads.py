"""From a person's label map to a T1, the boundaries between tissues, and patches of cortex."""

from dataclasses import dataclass

import nibabel
import numpy as np
from mne.transforms import apply_trans
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from quietbeam.head.geometry.mesh import Mesh, even_directions

from ..subject import DATA

WHITE, CORTEX, CSF, BONE = (2, 41), (3, 42), 24, (515, 516)
# Brightness in a T1. Other tissue in the skull is like the deep nuclei, and outside it like muscle.
BRIGHTNESS = {0: 0, 2: 110, 41: 110, 7: 108, 46: 108, 16: 100, 3: 70, 42: 70, 8: 72, 47: 72}
BRIGHTNESS |= dict.fromkeys((4, 5, 14, 15, 24, 43, 44), 22) | {515: 14, 516: 60, 511: 105}
VERTICES = 600  # of each boundary
CELL = 0.004  # m; a patch's current is summed within cells of this size, to one dipole each


def label_map(person):
    """Its labels, and the affine from voxels to the scanner's frame in metres."""
    image = nibabel.load(DATA / f"heads/training_seg_{person:02}.nii.gz")
    return np.asarray(image.dataobj).astype(np.int16), np.diag([1e-3] * 3 + [1]) @ image.affine


def t1_of(labels, affine, rng):
    """With partial volume, a smooth shading of about 20 %, and Rician noise of 3 %."""
    table = np.where(np.arange(labels.max() + 1) < 100, 85, 65).astype("f4")
    table[list(BRIGHTNESS)] = list(BRIGHTNESS.values())
    shading = ndimage.zoom(rng.normal(0, 0.2, (3, 3, 3)).astype("f4"), 32 / 3, order=2)
    shading = np.exp(shading).repeat(8, 0).repeat(8, 1).repeat(8, 2)
    clean = ndimage.gaussian_filter(table[labels], 0.6) * ndimage.uniform_filter(shading, 8)
    noise = 3.3 * rng.standard_normal((2, *labels.shape), "f4")
    scan = np.hypot(clean + noise[0], noise[1]).astype(np.int16)
    return nibabel.Nifti1Image(scan, np.diag([1e3] * 3 + [1]) @ affine)


def _at(labels, affine, points):
    voxels = apply_trans(np.linalg.inv(affine), points.reshape(-1, 3))
    return ndimage.map_coordinates(labels, voxels.T, order=0).reshape(points.shape[:-1])


def boundaries(labels, affine):
    """The surfaces of brain, CSF, skull and scalp; and the skin in finer detail."""
    is_brain = (labels > 0) & (labels < 100) & (labels != CSF)
    centre = apply_trans(affine, np.argwhere(is_brain[::2, ::2, ::2]).mean(axis=0) * 2)
    rays, depths = even_directions(6000), np.arange(0.02, 0.15, 5e-4)
    met = _at(labels, affine, centre + rays[:, None] * depths[:, None])

    def last(is_tissue):
        is_solid = is_tissue & np.roll(is_tissue, 3, axis=1)  # no stray voxel
        return np.where(is_solid, depths, depths[0]).max(axis=1)

    inside = last((met > 0) & (met < 100) & ~np.isin(met, (0, CSF)))
    inside = inside[KDTree(rays).query(rays, 7)[1]].max(axis=1)  # over the sulci
    fluid = last((met > 0) & (met < 100) & (depths < inside[:, None] + 0.015))
    bone = last(np.isin(met, BONE) & (depths < fluid[:, None] + 0.012))
    skin = last(met > 100)
    coarse = even_directions(VERTICES)
    weights = np.exp((coarse @ rays.T - 1) / 0.06**2)
    weights /= weights.sum(axis=1, keepdims=True)
    radii = [weights @ inside]
    for own, least, most in ((fluid, 0.002, 0.012), (bone, 0.003, 0.011), (skin, 0.003, 0.045)):
        radii.append(np.clip(weights @ own, radii[-1] + least, radii[-1] + most))
    layers = [Mesh.around(centre + coarse * radius[:, None], coarse) for radius in radii]
    return layers, (centre + rays * skin[:, None])[skin > inside + 0.004]


@dataclass(frozen=True)
class Patch:
    """Dipoles that stand for some cortex. Their moments are its area vectors, in m²."""

    points: np.ndarray
    moments: np.ndarray
    centre: np.ndarray
    area: float


class Sheet:
    """The white surface, where there is cortex above it."""

    def __init__(self, labels, affine):
        from skimage.measure import marching_cubes

        white = ndimage.gaussian_filter(np.isin(labels, WHITE).astype("f4"), 0.8)
        vertices, triangles = marching_cubes(white, 0.5)[:2]
        mesh = Mesh(apply_trans(affine, vertices), triangles)
        outward = np.sign(np.sum(mesh.areas * (mesh.vertices - mesh.vertices.mean(axis=0))))
        self.points, self.areas = mesh.vertices, outward * mesh.areas
        above = _at(labels, affine, self.points + 0.0015 * outward * mesh.normals)
        self.is_cortex = np.isin(above, CORTEX)
        edges = np.unique(np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
        edges = edges[self.is_cortex[edges].all(axis=1)]
        lengths = np.linalg.norm(np.subtract(*self.points[edges.T]), axis=1) + 1e-9
        self._graph = sparse.csr_array((lengths, tuple(edges.T)), (len(self.points),) * 2)

    def patch(self, seed, area):
        """The cortex nearest to a vertex along the surface, or None if there is too little."""
        reach = dijkstra(self._graph, False, seed, limit=1.2 * np.sqrt(area))
        near = np.flatnonzero(np.isfinite(reach))
        near = near[np.argsort(reach[near])]
        sizes = np.linalg.norm(self.areas[near], axis=1)
        if sizes.sum() < area:
            return None
        count = np.searchsorted(np.cumsum(sizes), area) + 1
        points, sizes = self.points[near[:count]], sizes[:count]
        cell = CELL * max(1, np.sqrt(area / 6e-4))
        cells = np.unique(np.floor(points / cell), axis=0, return_inverse=True)[1].ravel()
        members = np.eye(cells.max() + 1)[cells].T
        places = (members * sizes) @ points / (members @ sizes + 1e-30)[:, None]
        return Patch(places, members @ self.areas[near[:count]], sizes @ points / sizes.sum(), area)
