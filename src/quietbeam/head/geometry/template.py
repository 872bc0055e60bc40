"""Fitting the fsaverage head to a digitised one."""

from functools import cache, lru_cache
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import from_matvec

from ...base.errors import InputError
from ...base.types import Array
from .digitisation import Geometry, fiducial_frame, read_geometry
from .frames import mne_data
from .mesh import Mesh
from .sphere_fit import FittedSphere, find_sphere, without_face

FIDUCIAL_ERROR = 0.008  # m between a person's fiducials and the template's
SCALP_ERROR = 0.003  # m between a person's scalp and the fitted template's
SCALP_POINTS = 40  # independent ones that a head shape is worth
SHAPE_SPREAD = 0.05  # of one axis's scale about the mean of the three, among people


def fit_template(info: mne.Info) -> Array | None:
    """The affine from the head frame to fsaverage: a rotation, a shift and three scales.

    MNE's Coregistration does the same job, but needs a subjects directory and takes seconds.
    """
    try:
        geometry = read_geometry(info)
        sphere = find_sphere(geometry)
    except InputError:
        return None
    return template_for_head(geometry, sphere)


def template_for_head(geometry: Geometry, sphere: FittedSphere) -> Array | None:
    """`fit_template`, for a geometry whose sphere has been found."""
    if sphere.basis == "helmet" or geometry.fiducials is None:
        return None
    origin, axes, size = fiducial_frame(geometry.fiducials)
    target, target_axes, target_size = fiducial_frame(_fiducials())
    linear = np.mean(target_size / size) * target_axes.T @ axes
    affine = from_matvec(linear, target - linear @ origin)
    if sphere.basis == "fiducials":
        scalp = sphere.centre + sphere.radius * axes[2:]  # a typical head's vertex
    else:
        scalp = without_face(np.vstack([geometry.shape, geometry.electrodes]))
    points = np.vstack([geometry.fiducials, scalp[:: 1 + len(scalp) // 150]])
    affine = _refine(tuple(affine.ravel()), tuple(points.ravel())).copy()
    scales = np.linalg.svd(affine[:3, :3], compute_uv=False)
    return affine if scales[0] < 1.5 * scales[2] and 0.6 < scales[1] < 2.5 else None


@cache
def template_points(surface: str) -> Array:
    """Vertices of fsaverage's "head" or "inner_skull-bem", in MNI space, in metres."""
    return _surface(surface)["rr"]


def template_mesh(surface: str) -> Mesh:
    """A surface of the template, with its triangles."""
    return Mesh.of(_surface(surface))


@cache
def _surface(name: str) -> dict[str, Any]:
    return mne.read_bem_surfaces(mne_data(f"fsaverage/fsaverage-{name}.fif"), verbose="error")[0]


@cache
def _fiducials() -> Array:
    points = mne.io.read_fiducials(mne_data("fsaverage/fsaverage-fiducials.fif"), verbose="error")
    return np.array([point["r"] for point in sorted(points[0], key=lambda p: p["ident"])], float)


@lru_cache(maxsize=8)  # the grid and the analysis both ask
def _refine(start: tuple[float, ...], digitised: tuple[float, ...]) -> Array:
    """Iterate closest points: each step solves for a small turn, shift and stretch.

    The arguments are flat: an affine, and the three fiducials followed by points of the scalp.
    """
    affine = np.reshape(start, (4, 4))
    fiducials, scalp = np.split(np.reshape(digitised, (-1, 3)), [3])
    vertices, normals = _surface("head")["rr"], _surface("head")["nn"]
    half_squares = (vertices**2).sum(axis=1) / 2
    targets, unit = np.repeat(_fiducials(), 3, axis=0), np.tile(np.eye(3), (3, 1))
    prior = np.hstack([np.zeros((3, 6)), np.eye(3) - 1 / 3]) / SHAPE_SPREAD
    stretch = np.zeros(3)
    for _ in range(15):
        points = apply_trans(affine, scalp)
        nearest = (points @ vertices.T - half_squares).argmax(axis=1)
        design, gaps = gap_rows(points, vertices[nearest], normals[nearest])
        weights = np.sqrt(min(1, SCALP_POINTS / len(scalp)) / (1 + (gaps / 0.008) ** 2))
        weights /= SCALP_ERROR
        marks, mark_gaps = gap_rows(
            np.repeat(apply_trans(affine, fiducials), 3, axis=0), targets, unit
        )
        step = np.linalg.lstsq(
            np.vstack([design * weights[:, None], marks / FIDUCIAL_ERROR, prior]),
            np.hstack([gaps * weights, mark_gaps / FIDUCIAL_ERROR, -prior[:, 6:] @ stretch]),
        )[0]
        affine = from_matvec(np.exp(step[6:, None]) * small_turn(step[:3]), step[3:6]) @ affine
        stretch += step[6:]
    return affine


def small_turn(vector: Array) -> Array:
    """The rotation about a vector by nearly its length, by Cayley's formula."""
    half = np.cross(np.eye(3), vector / 2)
    return np.linalg.solve(np.eye(3) - half, np.eye(3) + half)


def gap_rows(points: Array, targets: Array, directions: Array) -> tuple[Array, Array]:
    """How each point's gap along its direction changes with the nine parameters, and that gap."""
    design = np.hstack([np.cross(points, directions), directions, points * directions])
    return design, ((targets - points) * directions).sum(axis=1)
