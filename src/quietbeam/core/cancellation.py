"""Keeping a strong rhythm from cancelling itself.

A source that is in a whitener's covariance at S times the background is whitened down to one. A
lead field that is slightly wrong, or a millimetre off, then sees none of it: the stronger the
source, the harder it is to find. So a response is first sought with no lead field, and the
whitener is told to leave those patterns alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.types import Array
from .covariance import with_white_noise
from .permutation import MaxStatTest

STRONG_COMPONENTS = (2, 6, 24)  # leading ones that are searched; among few, chance has less choice
STRONG_FLIPS = 199  # at least, against which a pattern is judged
SAMPLES_PER_COMPONENT = 12  # independent ones, for each component that is searched
STRONG_MARGIN = 3.0  # times the flips' spread, which noise exceeds about once in a thousand
STRONG_CHANGE = 0.4  # share of its power that a response must have in a topography to be strong
HUGE_CHANGE = (1.0, 0.975)  # a share that need only beat so many flips, as few blocks allow no more
RIVAL_LEVEL = 0.95  # share of the flips that a pattern beats to count beside a strong one
HARMLESS_SUPPRESSION = 4.0  # in power; a source suppressed by less does not cancel itself; tuned
SPARED_ERROR = 0.03  # share of a spared topography's power that is taken for model error


class Strong(NamedTuple):
    """The outcome of a permutation test that needs no lead field.

    Attributes
    ----------
    filters
        In rows, from the largest excess down. Each passes unit power of the pooled covariance.
    p_value
        The share of the relabellings that have as strong a pattern.
    level
        The share that have any, which is what this test spends of the error rate.
    """

    filters: Array
    p_value: float = 0.0
    level: float = 0.0


def strong_patterns(
    pooled: Array,
    blocks_in: Callable[[Array], Array],
    samples: float,
    *,
    is_power: bool = False,
    two_sided: bool = False,
    flips: int = 0,
    least: float = STRONG_CHANGE,
) -> Strong:
    """Seek a response among the principal components that no flip of its blocks comes near.

    No flip changes ``pooled``. Given columns of filters, ``blocks_in`` returns each block's outputs
    as (blocks, filters, terms) or, if ``is_power``, its difference of two covariances. Unless the
    search is ``two_sided``, only an excess of power counts.
    """
    values, vectors = np.linalg.eigh(pooled)
    *fewer, most = STRONG_COMPONENTS
    count = min(int(np.clip(samples / SAMPLES_PER_COMPONENT, 2, most)), len(pooled))
    count = min(count, int(np.sum(values > 1e-12 * values[-1])))
    basis = vectors[:, -count:] / np.sqrt(values[-count:])
    blocks, rng = blocks_in(basis), np.random.default_rng(0)
    flips, mirrored = max(flips, STRONG_FLIPS), two_sided or not is_power
    signs = MaxStatTest.sign_flips(len(blocks), flips, rng, mirrored).relabellings
    means = np.tensordot(signs, blocks, 1) / len(blocks)  # (flips, components, components or terms)
    moments = means if is_power else means @ means.swapaxes(1, 2)

    # 1. Each flip's largest response, among all combinations of the components.
    sizes, filters = np.linalg.eigh(moments[0])
    sizes, all_sizes = (np.abs(x) if two_sided else x for x in (sizes, np.linalg.eigvalsh(moments)))
    largest = all_sizes.max(axis=1)
    scores, chosen = [_beyond_chance(largest)], [int(sizes.argmax())]

    # 2. A heartbeat or a burst in a few blocks can outdo any response. But a response is shared
    # evenly by the blocks, which gives it a high t.
    for few in fewer:
        left = np.linalg.eigh(moments[:, -few:, -few:])[1]  # (flips, few, patterns)
        own = blocks[:, -few:, -few:] if is_power else blocks[:, -few:]
        right = left if is_power else means[:, -few:].swapaxes(1, 2) @ left
        parts = np.einsum("sip,sjp,bij->spb", left, right, own, optimize=True) * signs[:, None]
        t = parts.mean(axis=2) / np.maximum(parts.std(axis=2), 1e-12)
        t = np.abs(t) if two_sided else t
        scores.append(_beyond_chance(t.max(axis=1)))
        chosen.append(int(np.argmax(np.abs(left[0][:, t[0].argmax()] @ filters[-few:]) * sizes)))

    # 3. The same verdict for every flip, the true labels among them.
    is_far, score = np.greater(scores, STRONG_MARGIN), np.max(scores, axis=0)
    is_far[0] |= largest > max(HUGE_CHANGE[0], np.quantile(largest, HUGE_CHANGE[1]))
    is_far[0] |= (len(signs) == 1) & (largest > HUGE_CHANGE[0])
    has_any = is_far.any(axis=0) & (largest > least)
    kept = np.isin(np.arange(count), np.compress(is_far[:, 0], chosen))
    kept = has_any[0] & (kept | (sizes > np.quantile(largest, RIVAL_LEVEL))) & (sizes > least)
    p_value = np.mean(has_any & (score >= score[0]))
    return Strong((basis @ filters[:, kept]).T[::-1], float(p_value), float(has_any.mean()))


def _beyond_chance(values: Array) -> Array:
    """How far each value is above the median, in steps from there to the ninth decile."""
    median, high_end = np.quantile(values, [0.5, 0.9])
    return (values - median) / max(high_end - median, 1e-12)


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
