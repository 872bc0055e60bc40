"""Fewer locations, spread as evenly as all of them."""

import numpy as np

from ..base.types import Array

_GOLDEN_RATIO = 0.6180339887


def even_subset(count: int, most: int) -> Array:
    """About ``most`` of ``count`` indices. No period of a lattice shows in them, as in a stride."""
    index = np.arange(count)
    return index[index * _GOLDEN_RATIO % 1 < most / count]
