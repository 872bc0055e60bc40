"""Values at source locations, as NIfTI volumes."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import from_matvec

from ...base.errors import InputError, check_choice
from ...base.types import Array
from ..anatomy.anatomy import Anatomy
from ..anatomy.transforms import head_to
from .layout import Layout

# NIfTI's code "mni" means MNI152, so MNI305 has that of any other template.
_CODES = {"head": "aligned", "mri": "scanner", "mni": "template", "mni152": "mni"}
_MNI_BOX = np.array([[-0.090, -0.126, -0.072], [0.090, 0.090, 0.108]])
_RASTER = 0.002  # voxel size for locations that lie on no lattice
_MAX_BYTES = 8e9


def to_nifti(
    layout: Layout,
    values: Array,
    anatomy: Anatomy | None = None,
    frame: str | None = None,
    tstep: float | None = None,
) -> Any:
    """A NIfTI image of values shaped (n,) or (n, times), zero where there is no location.

    ``frame`` is "head", "mri" (scanner RAS, the default with a subject's MRI), "mni" or "mni152".
    A lattice keeps its voxels and values, and only its affine changes. One that would be sheared,
    as in MNI space, is interpolated onto the nearest lattice with right angles: ITK reads no other.
    """
    if frame is None:
        frame = "mri" if anatomy is not None and not anatomy.approximate else "head"
    check_choice("frame", frame, _CODES)
    to_frame = head_to(frame, anatomy)
    data, _, affine = rasterise(layout, values, to_frame)
    steps = np.linalg.norm(affine[:3, :3], axis=0)
    cosines = affine[:3, :3] / steps
    if np.abs(cosines.T @ cosines - np.eye(3)).max() > 1e-5:
        left, _, right = np.linalg.svd(cosines)
        axes = left @ right * steps
        # The voxel of the largest value keeps its place, and with it that value.
        sizes = np.abs(data).reshape(*data.shape[:3], -1).max(axis=3)
        top = apply_trans(affine, np.array(np.unravel_index(sizes.argmax(), sizes.shape)))
        corners = apply_trans(affine, list(product(*((0, n - 1) for n in sizes.shape))))
        reach = (corners - top) @ np.linalg.inv(axes).T
        low, high = np.floor(reach.min(axis=0)), np.ceil(reach.max(axis=0))
        affine, shape = from_matvec(axes, top + axes @ low), tuple((high - low + 1).astype(int))
        data = resample(layout, values, to_frame, affine, shape)[0]
    is_approximate = frame.startswith("mni") and anatomy is not None and anatomy.approximate
    return _image(data, affine, frame, tstep, is_approximate)


def to_mni_grid(
    layout: Layout, values: Array, anatomy: Anatomy | None, spacing: float = 0.004
) -> tuple[Any, Any]:
    """NIfTI images of the values on the MNI grid that all subjects share, and of their coverage.

    The grid depends on ``spacing`` alone. Outside the coverage mask the values are zero.
    """
    if not 0.0005 <= spacing <= 0.05:
        raise InputError(f"spacing must be between 0.0005 and 0.05 m, not {spacing:g}.")
    shape = tuple(np.floor(np.ptp(_MNI_BOX, axis=0) / spacing + 1e-6).astype(int) + 1)
    affine = from_matvec(spacing * np.eye(3), _MNI_BOX[0])
    data, covered = resample(layout, values, head_to("mni", anatomy), affine, shape)
    is_approximate = anatomy is not None and anatomy.approximate
    return (
        _image(data, affine, "mni", None, is_approximate),
        _image(covered.astype(np.uint8), affine, "mni", None, is_approximate),
    )


def resample(
    layout: Layout, values: Array, to_frame: Array, affine: Array, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Values and coverage on the voxels ``affine`` places in a frame, by linear interpolation.

    Only covered voxels are averaged, so that values do not fade towards the edge of the grid.
    """
    from scipy.ndimage import affine_transform

    data, mask, own = rasterise(layout, values, to_frame)
    _check_size(shape, data.shape[3:])
    to_own = np.linalg.inv(own) @ affine

    def pull(volume: Array) -> Array:
        return affine_transform(volume, to_own, output_shape=shape, order=1, mode="grid-constant")

    share = pull(mask.astype(np.float32))
    covered = share >= 0.5
    result = np.zeros(shape + data.shape[3:], np.float32)
    for k in np.ndindex(data.shape[3:]):
        np.divide(pull(data[..., *k]), share, out=result[..., *k], where=covered)
    return result, covered


def rasterise(layout: Layout, values: Array, to_frame: Array) -> tuple[Array, Array, Array]:
    """A volume, its mask, and the affine from its voxels to the frame that ``to_frame`` gives.

    Off a lattice, each voxel takes the value of the nearest location, if that is within reach.
    Values that are not finite count as absent.
    """
    values = np.asarray(values)
    if values.ndim not in (1, 2) or len(values) != len(layout) or np.iscomplexobj(values):
        raise InputError(f"Give real values for {len(layout)} locations, not shape {values.shape}.")
    if layout.affine is None:
        voxels, nearest, affine = _nearest_voxels(apply_trans(to_frame, layout.positions))
    else:
        voxels, nearest, affine = layout.voxels(), None, to_frame @ layout.affine
    shape = tuple(int(axis.max()) + 1 for axis in voxels.T)
    _check_size(shape, values.shape[1:])
    values = values if nearest is None else values[nearest]
    finite = np.isfinite(values)
    data = np.zeros(shape + values.shape[1:], np.float32)
    mask = np.zeros(shape, bool)
    data[*voxels.T] = np.where(finite, values, 0)
    mask[*voxels.T] = finite.reshape(len(values), -1).all(axis=1)
    return data, mask, affine


def _nearest_voxels(points: Array) -> tuple[Array, Array, Array]:
    """Voxels near the points, the nearest point of each, and the voxels' affine."""
    from scipy.spatial import KDTree

    tree = KDTree(points)
    gap = np.median(tree.query(points, k=2)[0][:, 1])
    reach = float(np.clip(gap, 2 * _RASTER, 4 * _RASTER))
    low = np.floor((points.min(axis=0) - reach) / _RASTER)
    shape = (np.ceil((points.max(axis=0) + reach) / _RASTER) - low).astype(int) + 1
    _check_size(tuple(shape), (16,))
    near = np.zeros(shape, bool)
    own = np.rint(points / _RASTER - low).astype(int)
    for shift in _shifts(reach / _RASTER):
        near[*(own + shift).clip(0, shape - 1).T] = True
    voxels = np.argwhere(near)
    affine = from_matvec(_RASTER * np.eye(3), _RASTER * low)
    return voxels, tree.query(apply_trans(affine, voxels))[1], affine


def _shifts(radius: float) -> Iterator[tuple[int, ...]]:
    span = range(-int(radius), int(radius) + 1)
    return (shift for shift in product(span, repeat=3) if np.dot(shift, shift) <= radius**2)


def _check_size(shape: tuple[int, ...], times: tuple[int, ...]) -> None:
    size = 4 * np.prod([*shape, *times], dtype=float)
    if size > _MAX_BYTES:
        raise InputError(
            f"This volume would take {size / 1e9:,.0f} GB of memory, and the limit is "
            f"{_MAX_BYTES / 1e9:.0f} GB. Use a coarser grid or fewer times."
        )


def _image(
    data: Array, affine: Array, frame: str, tstep: float | None, is_approximate: bool
) -> Any:
    import nibabel

    millimetres = np.diag([1e3, 1e3, 1e3, 1]) @ affine
    image = nibabel.Nifti1Image(data, millimetres)
    image.set_sform(millimetres, _CODES[frame])
    image.set_qform(millimetres, _CODES[frame], update_affine=False)
    image.header.set_xyzt_units("mm", "sec")
    name = "mni305" if frame == "mni" else frame
    image.header["descrip"] = f"quietbeam, {name} frame{', approximate' * is_approximate}"
    if data.ndim == 4 and tstep is not None:
        image.header["pixdim"][4] = tstep
    return image
