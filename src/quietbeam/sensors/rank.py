"""Directions that processing has emptied, told from those that too few samples leave empty."""

import numpy as np

from ..base.types import Array
from ..core.shrinkage import is_above
from .covariance import Sample

EMPTY = 1e-4  # of the mean eigenvalue; rounding to 16 bits leaves less
CLIFF = 100.0


def empty_directions(sample: Sample) -> Array:
    """Orthonormal columns that span what Maxwell filtering, ICA or a projector has removed.

    They show as a cliff in the spectrum. A cliff at about the number of samples is only the end
    of the data, and one after a handful of components is a simulation without noise. Both are
    left to regularisation.
    """
    size = len(sample.matrix)
    none = np.zeros((size, 0))
    if is_above(sample.matrix, EMPTY):
        return none
    values, vectors = np.linalg.eigh(sample.matrix)
    values = np.maximum(values, 1e-11 * values[-1])
    cliffs = np.flatnonzero(
        (values[1:] > CLIFF * values[:-1]) & (values[:-1] < EMPTY * values.mean())
    )
    if not len(cliffs):
        return none
    rank = size - cliffs[0] - 1
    is_end = 0.9 * sample.count - 2 <= rank <= sample.count + 1
    is_band_edge = 0.9 * sample.independent - 2 <= rank <= 1.2 * sample.independent + 2
    if is_end or is_band_edge or rank < max(4, size / 8):
        return none
    return vectors[:, : size - rank]
