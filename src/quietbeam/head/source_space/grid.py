"""Regular grids of source locations."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from nibabel.affines import from_matvec

from ...base.advice import argument
from ...base.errors import InputError
from ...base.types import Array
from ..anatomy.anatomy import Anatomy
from ..anatomy.transforms import subject_folder
from ..geometry.frames import is_rigid
from ..geometry.sphere_fit import FittedSphere
from .layout import Layout

BRAIN_HALF_AXES = (0.88, 1.08, 0.98)  # of the brain's ellipsoid, in radii of the scalp's sphere
BRAIN_DEPTH = 0.8  # radii that the brain reaches below the centre
SENSOR_CLEARANCE = 0.008  # m between a location and an MEG sensor, whose field diverges
MAX_LOCATIONS = 25_000_000  # in a grid; more are surely a mistake of units
MAX_BYTES = 8e9  # of a lead field that is held in memory
_BYTES_PER_LOCATION = 200  # positions, indices and images, when no lead field is held


@dataclass(frozen=True)
class Grid:
    """The voxels in use of a box, numbered as MNE does, with x running fastest."""

    affine: Array  # voxel indices to the head frame, in metres
    shape: tuple[int, ...]
    used: Array
    subject: str | None = None

    @classmethod
    def of(cls, layout: Layout) -> "Grid | None":
        """The grid whose voxel numbers are a layout's vertices, or None if there is none."""
        if layout.kind != "volume" or layout.affine is None or len(layout.vertices) != 1:
            return None
        used, voxels = layout.vertices[0], layout.voxels()
        steps = voxels - voxels[0]
        strides = np.linalg.lstsq(steps.T @ steps.astype(float), steps.T @ (used - float(used[0])))
        along, row, plane = strides = np.rint(strides[0]).astype(int)
        if along != 1 or row < 1 or plane < row or np.any(used[0] + steps @ strides != used):
            return None
        shape = (int(row), int(plane // row), int(used.max() // plane) + 2)
        corner = voxels[0] - np.unravel_index(used[0], shape, order="F")
        return cls(layout.affine @ from_matvec(np.eye(3), corner), shape, used, layout.subject)

    @cached_property
    def positions(self) -> Array:
        return self._place(self.used)

    def _place(self, numbers: Array) -> Array:
        return apply_trans(
            self.affine, np.stack(np.unravel_index(numbers, self.shape, order="F"), 1)
        )

    def take(self, index: Array) -> "Grid":
        return replace(self, used=self.used[index])

    def layout(self) -> Layout:
        low = [axis.min() for axis in np.unravel_index(self.used, self.shape, order="F")]
        affine = from_matvec(self.affine[:3, :3], apply_trans(self.affine, np.array(low)))
        spacing = round(float(np.linalg.norm(affine[:3, 0])), 8)
        return Layout(self.positions, None, "volume", (self.used,), self.subject, spacing, affine)

    def source_spaces(
        self, head_to_mri: Array, mri_to_scanner: Array, mri: "Grid | None" = None
    ) -> Any:
        """The grid as MNE's volume source spaces in the head frame, as a Forward holds them.

        MNE morphs and reads atlases through the voxels of an MRI, each of which takes the nearest
        location here. Without ``mri``, a cube of the grid's own voxels serves as that.
        """
        from scipy import sparse
        from scipy.ndimage import affine_transform

        size, mri = int(np.prod(self.shape)), mri or replace(self, shape=(max(self.shape),) * 3)
        numbers = np.zeros(size, np.int32)
        numbers[self.used] = self.used + 1
        to_own = np.linalg.inv(self.affine) @ mri.affine
        numbers = numbers.reshape(self.shape, order="F")
        nearest = affine_transform(numbers, to_own, 0, mri.shape, order=0, mode="grid-constant")
        rows = np.flatnonzero(nearest := nearest.ravel("F"))
        links = np.ones(len(rows)), (rows, nearest[rows] - 1)
        interpolator = sparse.csr_array(links, (len(nearest), size))
        inuse = np.zeros(size, int)
        inuse[self.used] = 1
        to_mri = mne.transforms.Transform("mri_voxel", "mri", head_to_mri @ self.affine)
        space: dict[str, Any] = dict.fromkeys(
            ("nearest", "nearest_dist", "dist", "dist_limit", "tris", "use_tris"),
        )
        space.update(patch_inds=None, pinfo=None, interpolator=interpolator, ntri=0, nuse_tri=0)
        space.update(zip(("mri_width", "mri_height", "mri_depth"), mri.shape, strict=True))
        space.update(
            type="vol",
            id=FIFF.FIFFV_MNE_SURF_UNKNOWN,
            coord_frame=FIFF.FIFFV_COORD_HEAD,
            subject_his_id=self.subject,
            np=size,
            rr=self._place(np.arange(size)),
            nn=np.tile(head_to_mri[2, :3], (size, 1)),
            inuse=inuse,
            nuse=len(self.used),
            vertno=self.used,
            shape=self.shape,
            src_mri_t=to_mri,
            vox_mri_t=mne.transforms.Transform("mri_voxel", "mri", head_to_mri @ mri.affine),
            mri_ras_t=mne.transforms.Transform("mri", "ras", mri_to_scanner),
        )
        return mne.SourceSpaces([space], {})


def source_spaces_of(layout: Layout, anatomy: Anatomy | None) -> Any:
    """A layout's grid as MNE source spaces, in the MRI frame if there is a coregistration."""
    grid = Grid.of(layout)
    if grid is None:
        raise InputError(
            "These locations are not a whole volume grid. Use the source space of the forward."
        )
    if anatomy is None or not is_rigid(anatomy.head_to_mri):
        return grid.source_spaces(np.eye(4), np.eye(4))
    in_mri = replace(grid, affine=anatomy.head_to_mri @ grid.affine)
    src = in_mri.source_spaces(np.eye(4), anatomy.mri_to_scanner, _subjects_voxels(anatomy))
    src[0]["coord_frame"] = FIFF.FIFFV_COORD_MRI
    return src


def _subjects_voxels(anatomy: Anatomy) -> Grid | None:
    """The voxels of a FreeSurfer subject's atlases, or else of its MRI, in the MRI frame."""
    import nibabel

    folder = subject_folder(anatomy)
    for path in [folder / "mri" / "aseg.mgz", str(anatomy.mri_path)] if folder else []:
        with suppress(Exception):  # absent, or damaged in one of many ways
            scan: Any = nibabel.load(path)
            affine = np.diag([1e-3, 1e-3, 1e-3, 1]) @ scan.header.get_vox2ras_tkr()
            return Grid(affine, tuple(map(int, scan.shape[:3])), np.zeros(0, int))
    return None


def check_spacing(spacing: Any) -> None:
    """Refuse a spacing that is no length in metres."""
    if (
        isinstance(spacing, bool)
        or not isinstance(spacing, Real)
        or not 0 < float(spacing) < np.inf
    ):
        raise InputError(f"spacing must be a positive number of metres, not {spacing!r}.")
    if float(spacing) > 0.05:
        meant = float(spacing) if 1 <= float(spacing) <= 50 else 5.0
        raise InputError(
            f"spacing is in metres, and {spacing:g} m is too coarse for a head. "
            f"For {meant:g} mm, give spacing={meant / 1e3:g}."
        )


def check_size(n_locations: float, gain_bytes: int) -> None:
    """Refuse a source space that is too large, given the lead field's bytes at one location."""
    size = n_locations * (gain_bytes + _BYTES_PER_LOCATION)
    if n_locations > MAX_LOCATIONS or size > MAX_BYTES:
        hint = " With a BEM, or MEG in a sphere, the command line holds no lead field."
        raise InputError(
            f"About {n_locations:,.0f} locations would take {size / 1e9:,.0f} GB of memory; the "
            f"limits are {MAX_LOCATIONS:,} locations and {MAX_BYTES / 1e9:.0f} GB. "
            f"Choose a larger {argument('spacing')}.{hint if gain_bytes else ''}"
        )


def box_grid(corners: Array, spacing: float, head_to_mri: Array) -> Grid:
    """All voxels of a box that holds some points of the MRI frame, along that frame's axes."""
    affine, shape = _box(corners, spacing, head_to_mri)
    return Grid(affine, shape, np.arange(np.prod(shape)))


def brain_grid(sphere: FittedSphere, limit: float, spacing: float, head_to_mri: Array) -> Grid:
    """The part of a sphere where the brain can be, no farther than ``limit`` from the centre."""
    middle = apply_trans(head_to_mri, sphere.centre)
    affine, shape = _box(middle + np.array([[-limit], [limit]]), spacing, head_to_mri)
    half_axes, depth = np.array(BRAIN_HALF_AXES) * sphere.radius, BRAIN_DEPTH * sphere.radius
    if sphere.basis == "helmet":  # which way the head faces is unknown
        half_axes, depth = np.full(3, 0.94 * sphere.radius), sphere.radius
    j, i = np.divmod(np.arange(shape[0] * shape[1]), shape[0])
    plane = apply_trans(affine, np.column_stack([i, j, 0 * i])) - sphere.centre
    used = []
    for k in range(shape[2]):
        offsets = plane + k * affine[:3, 2]
        squares = offsets**2
        inside = (squares @ half_axes**-2 <= 1) & (squares @ np.ones(3) <= limit**2)
        used.append(k * len(plane) + np.flatnonzero(inside & (offsets[:, 2] >= -depth)))
    return Grid(affine, shape, np.concatenate(used))


def clear_of_sensors(
    positions: Array, centre: Array, sensors: Array, clearance: float = SENSOR_CLEARANCE
) -> Array:
    """Which positions lie under the nearest MEG sensor, where a sphere's field is defined."""
    clear = np.ones(len(positions), bool)
    if not len(sensors):
        return clear
    heights = np.linalg.norm(sensors - centre, axis=1)
    for first in range(0, len(positions), 8192):
        offsets = positions[first : first + 8192] - centre
        radii = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        high = np.flatnonzero(radii > heights.min() - clearance)
        cosines = offsets[high] @ ((sensors - centre) / heights[:, None]).T / radii[high, None]
        nearest = cosines.argmax(axis=1)
        is_covered = cosines.max(axis=1, initial=-1) > 0.9
        clear[first + high] = ~is_covered | (radii[high] < heights[nearest] - clearance)
    return clear


def _box(corners: Array, spacing: float, head_to_mri: Array) -> tuple[Array, tuple[int, ...]]:
    low, high = np.floor(corners.min(axis=0) / spacing), np.ceil(corners.max(axis=0) / spacing)
    affine = np.linalg.inv(head_to_mri) @ from_matvec(spacing * np.eye(3), spacing * low)
    return affine, tuple(int(n) for n in high - low + 1)
