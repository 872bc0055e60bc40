"""Checks of numbers."""

import math
from numbers import Integral

import numpy as np

from .advice import argument
from .errors import InputError
from .types import Array


def check_count(name: str, value: object, most: int | None = None) -> None:
    """Refuse a count that is not a positive whole number within the data's rank."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{argument(name)} must be a whole number of at least 1, not {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(
            f"{argument(name, int(value))} is more than the data hold. Ask for {most} at most."
        )


def check_share(name: str, value: float | None, *, zero: bool = True) -> None:
    """Refuse a relative amount that is negative or not a number."""
    if value is not None and not (0 <= value < math.inf and (zero or value > 0)):
        least = "zero or more" if zero else "above zero"
        raise InputError(f"{argument(name)} must be {least}, such as 0.05, not {value!r}.")


def as_vectors(name: str, value: object) -> Array:
    """One or more positions or directions, as rows."""
    try:
        vectors = np.array(value, float, ndmin=2)
    except (TypeError, ValueError):
        vectors = np.empty(0)
    if vectors.shape[1:] != (3,) or not vectors.size or not np.isfinite(vectors).all():
        raise InputError(f"{name} must be finite numbers of shape (3,) or (n, 3), not {value!r}.")
    return vectors
