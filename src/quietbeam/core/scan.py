"""A scan's mathematics: two small quadratic forms a location, and their top generalised eigenpair.

Fields have the shape (locations, axes, sensors), with one or three axes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.types import Array
from .linalg3 import eigh, gram

# A direction whose squared singular value is below this share of the largest is rounding error.
SILENT = 1e-8
# Orientations point into the half space of this vector, which favours no anatomical axis.
POLARITY = np.array([1.0, 2.0, 4.0])


@dataclass(frozen=True)
class QuadraticForm:
    """The matrix ``diag(weights)`` or, given factors F, the low-rank ``F diag(weights) Fᵀ``."""

    weights: Array
    factors: Array | None = None

    @property
    def is_identity(self) -> bool:
        """Whether the matrix is the identity."""
        return self.factors is None and bool((self.weights == 1).all())

    def forms(self, fields: Array) -> Array:
        """L K Lᵀ at each location."""
        return gram(
            fields if self.factors is None else batch_matmul(fields, self.factors), self.weights
        )

    def dot(self, rows: Array) -> Array:
        """Multiply row vectors by the matrix."""
        if self.factors is None:
            return rows * self.weights
        return (rows @ self.factors * self.weights) @ self.factors.T


@dataclass(frozen=True)
class OrientationRank:
    """Which source directions the sensors are taken to see.

    ``directions`` is 2 where the weakest is dropped, and ``strength`` is a typical squared norm
    of a field, against which a whole location, such as a sphere's centre, counts as silent.
    """

    directions: int = 3
    strength: float = 0.0

    @classmethod
    def of(cls, fields: Array, directions: int = 3) -> "OrientationRank":
        """Take the typical strength from a sample of the fields."""
        sample = fields[:: len(fields) // 64 + 1]
        return cls(directions, float(np.median(np.sum(sample**2, axis=(1, 2)))))

    def axes(self, fields: Array) -> tuple[Array, Array]:
        """Orthonormal visible directions in rows, zero where silent, and their squared gains."""
        gains, axes = eigh(gram(fields, np.ones(fields.shape[-1])))
        gains, axes = gains[:, : self.directions], axes[:, : self.directions]
        seen = (gains > SILENT * gains[:, :1]) & (gains > 1e-14 * self.strength)
        return axes * seen[..., None], gains * seen

    def unit_axes(self, fields: Array) -> Array:
        """The visible directions, scaled so that their fields are orthonormal."""
        axes, gains = self.axes(fields)
        return axes * safe_reciprocal(np.sqrt(gains))[..., None]


class Best(NamedTuple):
    """A scan's value at each location, and the unit orientation that reaches it."""

    values: Array
    orientations: Array


def batch_matmul(fields: Array, matrix: Array) -> Array:
    """Multiply every field by a matrix, as a single product."""
    return (fields.reshape(-1, fields.shape[-1]) @ matrix).reshape(
        *fields.shape[:-1], matrix.shape[1]
    )


def mix_sensors(matrix: Array, trials: Array) -> Array:
    """A matrix times each of (trials, sensors, samples), as a single product."""
    return np.tensordot(matrix, trials, (1, 1)).swapaxes(0, 1)


def safe_reciprocal(values: Array, floor: Array | float = 0.0) -> Array:
    """1 / x above the floor, and zero elsewhere."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > floor)


def congruence(axes: Array, forms: Array) -> Array:
    """Forms expressed in other axes."""
    return axes @ forms @ axes.swapaxes(-1, -2)


def form_power(axes: Array, forms: Array, exponent: float) -> Array:
    """A power of each form within the visible directions."""
    values, vectors = eigh(congruence(axes, forms))
    scale = safe_reciprocal(values, 1e-14 * values[:, :1])
    scale = scale**-exponent if exponent < 0 else np.maximum(values, 0) ** exponent
    vectors = vectors @ axes
    return vectors.swapaxes(1, 2) @ (vectors * scale[..., None])


def normalise(axes: Array, forms: Array, floor: float = 0.0) -> Array:
    """Recombine axes so that the forms become the identity, dropping those below the floor."""
    values, vectors = eigh(congruence(axes, forms))
    scale = np.sqrt(safe_reciprocal(values, np.maximum(floor, 1e-14 * values[:, :1])))
    return (vectors * scale[..., None]) @ axes


def max_eigenpair(axes: Array, forms: Array) -> Best:
    """The largest value of the forms over unit combinations of the axes."""
    values, vectors = eigh(congruence(axes, forms))
    best = np.einsum("na,nak->nk", vectors[:, 0], axes)
    return Best(values[:, 0], best * safe_reciprocal(np.linalg.norm(best, axis=1, keepdims=True)))


def polarity(orientations: Array, normals: Array | None = None) -> Array:
    """The sign that turns each orientation outward from the cortex, or else along POLARITY."""
    if orientations.shape[1] == 1:
        return np.where(orientations[:, 0] < 0, -1.0, 1.0)
    along = orientations @ POLARITY if normals is None else np.sum(orientations * normals, axis=1)
    return np.where(along < 0, -1.0, 1.0)
