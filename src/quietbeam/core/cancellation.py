"""Keeping a strong rhythm from cancelling itself.

A source that is in a whitener's covariance at S times the background is whitened down to one. A
lead field that is slightly wrong, or a millimetre off, then sees none of it: the stronger the
source, the harder it is to find. So changes of power are first sought with no lead field, and the
whitener is told to leave those patterns alone.
"""

import numpy as np

from ..base.heuristics import FEW_COMPONENTS, STRONG_COMPONENTS, STRONG_SWAPS
from ..base.types import Array
from .covariance import scatter, with_white_noise
from .permutation import MaxStatTest

SAMPLES_PER_COMPONENT = 12  # independent ones, for each component that is searched
STRONG_MARGIN = 3.0  # times the swaps' spread, which noise exceeds about once in a thousand
STRONG_CHANGE = 0.4  # share of its power by which a topography must change to be spared
HUGE_CHANGE = 1.0  # share of its power; few blocks allow no margin, so this need only beat swaps
HUGE_LEVEL = 0.975  # share of the swaps that it must beat, which noise does once in a hundred
HARMLESS_SUPPRESSION = 4.0  # in power; a source suppressed by less does not cancel itself; tuned
SPARED_ERROR = 0.03  # share of a spared topography's power that is taken for model error
RIVAL_LEVEL = 0.95  # share of the swaps that a change beats to be spared beside a strong one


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

    # 1. Each swap's largest change, among all combinations of the components.
    test = MaxStatTest.sign_flips(n_blocks, STRONG_SWAPS, np.random.default_rng(0), two_sided)
    signs = test.relabellings
    is_swap = np.abs(signs.sum(axis=1)) < n_blocks
    changes, filters = np.linalg.eigh(np.tensordot(signs, differences, 1))
    sizes = np.abs(changes) if two_sided else changes
    largest = sizes[is_swap].max(axis=1)
    strong = sizes[0] > max(HUGE_CHANGE, np.quantile(largest, HUGE_LEVEL) if len(largest) else 0)

    # 2. A heartbeat or a burst in a few blocks can outdo any change. But a change is shared evenly
    # by the blocks. That shows in a few leading components, where chance has little to choose from.
    if len(largest) > STRONG_SWAPS / 2:
        strong |= sizes[0] > far_beyond(largest)
        for few in FEW_COMPONENTS:
            evenness, direction = _evenness(differences[:, -few:, -few:], signs, two_sided)
            if evenness[0] > far_beyond(evenness[is_swap]):
                strong[np.argmax(np.abs(direction @ filters[0][-few:]) * sizes[0])] = True
    if strong.any() and len(largest):
        strong |= sizes[0] > np.quantile(largest, RIVAL_LEVEL)
    strong &= sizes[0] > STRONG_CHANGE
    return (pooled @ basis @ filters[0][:, strong]).T


def far_beyond(maxima: Array) -> float:
    """A value that chance, which gave these maxima, hardly ever reaches."""
    median, high_end = np.quantile(maxima, [0.5, 0.9])
    return float(median + STRONG_MARGIN * (high_end - median))


def sparing(whitener: Array, patterns: Array, fields: Array, fully: bool = False) -> Array:
    """A whitener that lets some patterns, in rows, stand out wherever a lead field is near them.

    1. What a head model gets wrong of a pattern counts as noise: the covariance is loaded by a
       share of its power. Otherwise a huge source would be fitted in the quietest directions.
    2. The whitener passes S times less of a pattern than of typical ``fields`` of the same size.
       Beyond a harmless S, the suppression grows as √S only, since undoing all of it would flood
       the rest of an image. ``fully`` undoes all of it.

    The covariance is shrunk along the patterns as the sensors see them. An estimated pattern holds
    some of the background, which whitening magnifies, so the whitened pattern can point to a
    source of the background, centimetres away.
    """
    whitener = with_white_noise(whitener, SPARED_ERROR * np.sum(patterns**2) / len(whitener))
    fields = fields[fields.any(axis=1)]
    typical = np.median(np.sum((fields @ whitener) ** 2, axis=1) / np.sum(fields**2, axis=1))
    # Sources that change alike come mixed, so only the span of the patterns may matter.
    span = np.linalg.qr(patterns.T)[0]
    _, passed, turn = np.linalg.svd(whitener.T @ span, full_matrices=False)
    axes, suppression = span @ turn.T, typical / passed**2
    undone = suppression if fully else np.sqrt(suppression / HARMLESS_SUPPRESSION)
    return whitener + (axes * (np.sqrt(np.maximum(undone, 1)) - 1)) @ (axes.T @ whitener)


def _evenness(differences: Array, signs: Array, two_sided: bool) -> tuple[Array, Array]:
    """For each row of signs, the highest t of a change over the blocks; and the first's filter."""
    filters = np.linalg.eigh(np.tensordot(signs, differences, 1))[1]
    parts = np.sum(differences @ filters[:, None] * filters[:, None], axis=2) * signs[..., None]
    t = parts.mean(axis=1) / np.maximum(parts.std(axis=1), 1e-12) * np.sqrt(len(differences) - 1)
    t = np.abs(t) if two_sided else t
    return t.max(axis=1), filters[0][:, t[0].argmax()]
