"""The head's outline in an MRI: which voxels it fills, and where its skin is."""

import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import voxel_sizes
from scipy import ndimage

from ...base.errors import InputError
from ...base.heuristics import SKIN_LEVEL, WIDEST_GAP
from ...base.types import Array
from .scan import Scan

FINE_VOXEL = 0.0013  # m; the scalp is then several voxels thick, and smoother than noise
BRIGHT_AIR = 0.25  # share of a scan's range; air is near zero in any other than an MP2RAGE


def without_bright_air(scan: Scan) -> Scan:
    """The scan, with zeros for air that is noise as bright as tissue, as in an MP2RAGE."""
    low, high = np.percentile(scan.data[::3, ::3, ::3], [1, 99])
    ends = np.ix_(*(np.r_[: n // 10, n - n // 10 : n] for n in scan.data.shape))
    if not (air := np.median(scan.data[ends])) - low > BRIGHT_AIR * (high - low):
        return scan
    if voxel_sizes(scan.affine).max() > FINE_VOXEL:
        raise InputError(
            "The MRI's background is as bright as the head, as in an MP2RAGE, and its voxels are "
            "too coarse to tell the scalp from that. Give the scan at its full resolution, or the "
            "denoised one (UNI-DEN)."
        )
    data = scan.data.astype(np.float32)
    # Noise is rough, and it averages to the air's level. Tissue lacks one or the other.
    rough = np.abs(
        data - ndimage.median_filter(data, footprint=ndimage.generate_binary_structure(3, 1))
    )
    rough, level = ndimage.gaussian_filter(rough, 1.0), ndimage.gaussian_filter(data, 1.0)
    is_air = (rough > 0.5 * np.median(rough[ends])) & (np.abs(level - air) < 3 * level[ends].std())
    labels = ndimage.label(ndimage.binary_opening(is_air, border_value=1))[0]
    outside = np.isin(labels, np.setdiff1d(labels[ends], 0))
    outside = ~ndimage.binary_opening(~outside, iterations=2)
    return Scan(np.where(outside, 0, data - low), scan.affine)


def head_mask(scan: Scan) -> Array:
    """The voxels of the head, with bone and sinuses filled in. The scan's voxels are cubes."""
    step, seen = scan.affine[0, 0], np.isfinite(scan.data)
    data = np.nan_to_num(scan.smoothed(0.001).data)
    level = _otsu(data[seen])
    rough = _solid(data > level, WIDEST_GAP / step)
    if not rough.any():
        return rough
    # Skin is dim in places, so lower the threshold as far as the noise beside the head allows.
    away = step * ndimage.distance_transform_edt(~rough)
    air = data[seen & (away > 0.008) & (away < 0.02)]
    if not len(air):
        return rough
    noise, tissue = np.percentile(air, 75), np.median(data[data > level])
    return _solid(data > noise + SKIN_LEVEL * (tissue - noise), WIDEST_GAP / step)


def _otsu(values: Array) -> float:
    """The threshold that parts dark from bright with the least variance within each."""
    counts, edges = np.histogram(values.clip(*np.percentile(values, [0.5, 98])), 128)
    shares = np.cumsum(counts) / len(values)
    sums = np.cumsum(counts * edges[1:]) / len(values)
    between = (sums[-1] * shares - sums) ** 2 / (shares * (1 - shares)).clip(1e-9)
    return float(edges[1 + between[:-1].argmax()])


def _solid(mask: Array, radius: float) -> Array:
    """The largest body in a mask, closed by a ball of a radius in voxels, and filled."""
    labels, count = ndimage.label(mask)
    if not count:
        return mask
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    mask = (sizes > 0.01 * sizes.max())[labels]  # dark bone can part the scalp from the brain
    margin = int(radius) + 2
    grown = ndimage.distance_transform_edt(~np.pad(mask, margin)) <= radius
    for axis in range(3):  # slice by slice, since the field of view may cut the skull open
        in_plane = ndimage.generate_binary_structure(3, 1)
        np.moveaxis(in_plane, axis, 0)[[0, 2]] = False
        labels = ndimage.label(~grown, in_plane)[0]
        grown = ~np.isin(labels, np.moveaxis(labels, axis, 0)[:, 0, 0])
    closed = (ndimage.distance_transform_edt(grown) > radius)[(slice(margin, -margin),) * 3]
    labels = ndimage.label(closed)[0]
    return labels == 1 + np.bincount(labels.ravel(), minlength=2)[1:].argmax()


def skin(scan: Scan, mask: Array) -> tuple[Array, Array]:
    """Points of the skin and their outward normals, but none where the field of view ends."""
    step = scan.affine[0, 0]
    voxels = np.argwhere(mask & ~ndimage.binary_erosion(mask, border_value=1))
    soft = mask.astype(np.float32)
    slopes = [
        ndimage.gaussian_filter(soft, 0.003 / step, order=k)[*voxels.T]
        for k in np.eye(3, dtype=int)
    ]
    normals = -np.column_stack(slopes).astype(float)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-12)
    points = apply_trans(scan.affine, voxels)
    # The mask's edge moves with shading and blur. The skin is where the brightness, coming from
    # outside, is halfway from the air's to that of the tissue just below.
    heights = np.linspace(0.005, -0.005, 21)
    profiles = scan.at(points[:, None] + heights[:, None] * normals[:, None])
    whole = np.isfinite(profiles[:, 4:]).all(axis=1)
    points, normals, profiles = points[whole], normals[whole], profiles[whole]
    air = np.nanmin(profiles[:, :8], axis=1)
    half = air + 0.5 * (profiles[:, 8:].max(axis=1) - air)
    first = (profiles > half[:, None]).argmax(axis=1)
    rows = np.arange(len(first))
    before, after = profiles[rows, first - 1], profiles[rows, first]
    found = (first > 0) & (before < after)
    share = (after - half)[found] / (after - before)[found]
    offsets = heights[first[found]] + share * (heights[0] - heights[1])
    return points[found] + offsets[:, None] * normals[found], normals[found]
