"""Keeping a strong rhythm from cancelling itself.

A source that is in a whitener's covariance at S times the background is whitened down to one. A
lead field that is slightly wrong, or a millimetre off, then sees none of it: the stronger the
source, the harder it is to find. So changes of power are first sought with no lead field, and the
whitener is told to leave those patterns alone.
"""

import numpy as np

from ..base.heuristics import (
    HARMLESS_SUPPRESSION,
    HUGE_CHANGE,
    MODEL_ERROR,
    SAMPLES_PER_COMPONENT,
    STRONG_CHANGE,
    STRONG_COMPONENTS,
    STRONG_MARGIN,
    STRONG_SWAPS,
)
from ..base.types import Array
from .covariance import scatter
from .permutation import MaxStatTest


def strong_changes(high: Array, low: Array, share: float, samples: float, two_sided: bool) -> Array:
    """The patterns, in rows, of changes among the principal components that no swap comes near.

    ``high`` and ``low`` are roots as in `PowerResponse`, and ``share`` is the weight of the first.
    Unless the search is ``two_sided``, only an excess of the first counts.
    """
    n_blocks, n_sensors, _ = high.shape
    pooled = (share * scatter(high) + (1 - share) * scatter(low)) / n_blocks
    values, vectors = np.linalg.eigh(pooled)
    count = int(min(max(samples / SAMPLES_PER_COMPONENT, 2), STRONG_COMPONENTS, n_sensors))
    count = min(count, int(np.sum(values > 1e-12 * values[-1])))
    basis = vectors[:, -count:] / np.sqrt(values[-count:])  # no swap would change it
    first, second = basis.T @ high, basis.T @ low
    differences = (first @ first.swapaxes(1, 2) - second @ second.swapaxes(1, 2)) / n_blocks

    test = MaxStatTest.sign_flips(n_blocks, STRONG_SWAPS, np.random.default_rng(0), two_sided)
    swapped = np.linalg.eigvalsh(np.tensordot(test.relabellings, differences, 1)).T
    maxima = test.run(lambda rows: swapped[:, rows], two_sided=two_sided).maxima
    others = maxima[np.abs(test.relabellings.sum(axis=1)) < n_blocks]
    least = max(others.max(initial=0), HUGE_CHANGE)
    if len(others) > STRONG_SWAPS / 2:
        median, high_end = np.quantile(others, [0.5, 0.9])
        least = min(least, max(median + STRONG_MARGIN * (high_end - median), STRONG_CHANGE))

    changes, filters = np.linalg.eigh(differences.sum(axis=0))
    sizes = np.abs(changes) if two_sided else changes
    if sizes.max() > least and len(others):  # its rivals get the same treatment, if they are real
        least = min(least, max(np.quantile(others, 0.95), STRONG_CHANGE))
    chosen = np.argsort(-sizes)[: np.sum(sizes > least)]
    return (pooled @ basis @ filters[:, chosen]).T


def sparing(whitener: Array, patterns: Array, fields: Array) -> Array:
    """A whitener that lets some patterns, in rows, stand out wherever a lead field is near them.

    1. What a head model gets wrong of a pattern counts as noise: the covariance is loaded by a
       share of its power. Otherwise a huge source would be fitted in the quietest directions.
    2. The whitener passes S times less of a pattern than of typical ``fields`` of the same size.
       Beyond a harmless S, the suppression grows as √S only. Undoing all of it would flood the rest
       of the image.
    """
    loading = MODEL_ERROR * np.sum(patterns**2) / len(whitener)
    values, vectors = np.linalg.eigh(whitener.T @ whitener)
    whitener = whitener @ (vectors / np.sqrt(1 + loading * values)) @ vectors.T

    fields = fields[fields.any(axis=1)]
    typical = np.median(np.sum((fields @ whitener) ** 2, axis=1) / np.sum(fields**2, axis=1))
    # Sources that change alike come mixed, so only the span of the patterns may matter.
    units, passed, _ = np.linalg.svd(whitener.T @ np.linalg.qr(patterns.T)[0], full_matrices=False)
    gains = np.maximum(typical / passed**2 / HARMLESS_SUPPRESSION, 1) ** 0.25
    return whitener + (whitener @ units * (gains - 1)) @ units.T
