"""Directions that processing has emptied, told from those that too few samples leave empty."""

import numpy as np

from ..base.types import Array
from ..core.covariance import is_above
from .covariance import CovarianceEstimate

RANK_CLIFF = 100.0  # ratio of successive eigenvalues, below which processing has emptied directions
EMPTY_EIGENVALUE = 1e-4  # share of the mean that an empty direction stays below, even at 16 bits
END_OF_DATA = (0.9, 1.2)  # times the independent samples; a cliff there is the end of the data
LEAST_RANK = 1 / 8  # share of the channels; a lower rank is that of a simulation without noise


def empty_directions(sample: CovarianceEstimate) -> Array:
    """Orthonormal columns that span what Maxwell filtering, ICA or a projector has removed.

    They show as a cliff in the spectrum. A cliff at about the number of samples is only the end
    of the data, and one after a handful of components is a simulation without noise. Both are
    left to regularisation.
    """
    size = len(sample.matrix)
    none = np.zeros((size, 0))
    if is_above(sample.matrix, EMPTY_EIGENVALUE):
        return none
    values, vectors = np.linalg.eigh(sample.matrix)
    values = np.maximum(values, 1e-11 * values[-1])
    cliffs = np.flatnonzero(
        (values[1:] > RANK_CLIFF * values[:-1]) & (values[:-1] < EMPTY_EIGENVALUE * values.mean())
    )
    if not len(cliffs):
        return none
    rank = size - cliffs[0] - 1
    least, most = END_OF_DATA
    is_end = least * sample.count - 2 <= rank <= sample.count + 1
    is_band_edge = least * sample.independent - 2 <= rank <= most * sample.independent + 2
    if is_end or is_band_edge or rank < max(4, LEAST_RANK * size):
        return none
    return vectors[:, : size - rank]
