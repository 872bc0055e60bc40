"""Local maxima of an image on any set of points."""

import numpy as np

from ..base.types import Array

LEAST_NEIGHBOURHOOD = 0.010  # m within which a local maximum is the largest


def local_maxima(positions: Array, values: Array, radius: float = LEAST_NEIGHBOURHOOD) -> Array:
    """The indices of the points that none of their neighbours exceeds, largest first.

    Neighbours are those within the radius, which grows to span a grid cell's diagonal.
    """
    from scipy.spatial import KDTree

    if len(positions) < 2:
        return np.arange(len(positions))
    tree = KDTree(positions)
    step = np.median(tree.query(positions[:: len(positions) // 200 + 1], 2)[0][:, 1])
    # A handful of points far apart is a list of candidates, not a grid.
    radius = max(radius, 1.8 * step) if step < 0.02 else radius
    first, second = tree.query_pairs(radius * 1.001, output_type="ndarray").T
    is_top = np.ones(len(values), bool)
    is_top[np.where(values[first] < values[second], first, second)] = False
    index = np.flatnonzero(is_top)
    return index[np.argsort(-values[index], kind="stable")]
