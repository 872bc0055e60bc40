"""Sensor noise that a linear map of the data has changed, and the noise that makes up for that.

Fields that are mapped to another head position take the sensors' noise with them, which is then
louder in some directions and quieter in others. Against another recording, that looks like a change
of power. So each of the two gets, in every direction, the noise that the other has gained.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import nnls

from ..base.types import Array

NOISE_DIRECTIONS = 0.15  # share of the directions, the weakest, in which sensor noise is measured


def noise_levels(covariance: Array, shapes: Array, independent: Array) -> Array:
    """The variance of each sensor type's noise, from the directions in which there is least else.

    ``shapes`` holds each type's covariance at unit variance. The directions are chosen in an
    ``independent`` covariance, since a sample's own weakest ones are weak by chance.
    """
    sizes = np.einsum("tii->t", shapes)
    levels = 1 / sizes
    for _ in range(2):  # the second time in the metric of the first time's answer
        metric = np.tensordot(np.maximum(levels * sizes, 1e-3 * levels @ sizes) / sizes, shapes, 1)
        weak = eigh(independent, _definite(metric))[1][:, : _count(len(covariance))]
        columns = (weak.T @ shapes @ weak).reshape(len(shapes), -1) / sizes[:, None]
        levels = nnls(columns.T, (weak.T @ covariance @ weak).ravel())[0] / sizes
        if not levels.any():
            break
    return levels


def shortfalls(excess: Array, metric: Array) -> tuple[Array, Array]:
    """Roots of the least covariances A and B with A − B = −excess, as a metric measures them."""
    values, filters = eigh(excess, metric := _definite(metric))
    roots = metric @ filters * np.sqrt(np.abs(values))
    return roots[:, values < 0], roots[:, values > 0]


def with_noise(blocks: Array, root: Array, rng: np.random.Generator) -> Array:
    """Roots of covariances (blocks, sensors, columns), whose mean has grown by ``root @ root.T``.

    Few columns are samples, and get noise as the other recording's have it: a filter adapts to the
    scatter of a small sample, and must be able to do so on both sides alike.
    """
    count, size, width = blocks.shape
    if width >= size:
        exact = np.broadcast_to(root, (count, *root.shape))
        return np.concatenate([blocks, exact], axis=-1)
    used = blocks.any(axis=1, keepdims=True)
    draws = rng.standard_normal((count, root.shape[1], width)) * used
    return blocks + root @ draws * np.sqrt(count / used.sum())


def _count(size: int) -> int:
    return max(round(NOISE_DIRECTIONS * size), 2)


def _definite(matrix: Array) -> Array:
    return matrix + 1e-9 * np.trace(matrix) / len(matrix) * np.eye(len(matrix))
