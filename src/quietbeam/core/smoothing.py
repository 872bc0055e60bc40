"""Smoothing a volume of which only some voxels count."""

import numpy as np

from ..base.types import Array


def local_mean(values: Array, mask: Array, sigma: float | Array, elsewhere: float = 0.0) -> Array:
    """The Gaussian mean of the masked voxels around each voxel, for ``sigma`` in voxels.

    Voxels outside the mask do not darken it. Far from all of the mask it tends to ``elsewhere``.
    """
    from scipy.ndimage import gaussian_filter

    sums = gaussian_filter(np.where(mask, values, 0), sigma, truncate=3)
    if mask.all():
        return sums
    shares = gaussian_filter(mask.astype(sums.dtype), sigma, truncate=3)
    return (sums + 1e-4 * elsewhere) / (shares + 1e-4)
