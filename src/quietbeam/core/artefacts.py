"""Segments that are far louder than the others, and whether a brain could have made them."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..base.heuristics import MOST_MOMENT
from ..base.types import Array
from .scan import safe_reciprocal
from .search import Search

OUTLYING = 8.0  # times the median score, where muscle begins to hide a weak source; tuned
OUTLYING_TAIL = 5.0  # times the ordinary scores' 95th percentile, as real data have long tails
OUTLYING_QUARTILE = 3.0  # times the upper quartile, since the whitener learns what is that common
FEWEST_TO_JUDGE = 5  # segments; fewer have no median to speak of
UNLIKE_GROUPS = 3.0  # ratio of median scores, beyond which conditions or runs are judged apart
BRAIN_DIPOLES = 3  # that are fitted to an outlier, to see whether it is the brain's


def limits(variances: Array, groups: Array) -> tuple[Array, Array]:
    """For each segment, the channels' usual variances, and the multiple that makes an outlier.

    ``variances`` has the shape (segments, channels). One limit holds for all groups, such as
    conditions or runs, so that a test which swaps them stays fair. Only groups that differ as a
    whole, by far more than chance, are each judged on their own.
    """
    usual = np.median(variances, axis=0)
    members = [groups == group for group in np.unique(groups)]
    scores = _scores(variances, usual)
    levels = [np.median(scores[member]) for member in members]
    if max(levels) <= UNLIKE_GROUPS * min(levels):
        return np.broadcast_to(usual, variances.shape), np.full(len(scores), _limit(scores))
    own, multiples = np.empty_like(variances), np.empty(len(variances))
    for member in members:
        own[member], multiples[member] = limits(variances[member], groups[member])
    return own, multiples


def _scores(variances: Array, usual: Array) -> Array:
    """Each segment's loudest channel, against that channel's usual variance."""
    return np.max(variances * safe_reciprocal(usual), axis=1)


def _limit(scores: Array) -> float:
    typical = float(np.median(scores))
    if len(scores) < FEWEST_TO_JUDGE or not 0 < typical < np.inf:
        return np.inf
    tail = np.quantile(scores[scores <= OUTLYING * typical], 0.95)
    quartile = np.quantile(scores, 0.75, method="lower")
    return float(max(OUTLYING * typical, OUTLYING_TAIL * tail, OUTLYING_QUARTILE * quartile))


def is_from_brain(search: Search, pattern: Array, rival: Array, share: float) -> bool:
    """Whether a few dipoles explain a share of a topography.

    They do not if the ``rival`` field, that of one faulty channel, fits better than the best
    dipole, or if that dipole would be stronger than any in a brain.
    """
    for count, (explained, model) in enumerate(islice(search.fits(pattern), BRAIN_DIPOLES)):
        field = model.sources[0].field
        is_faulty = (pattern @ rival) ** 2 > explained * (rival @ rival) * (pattern @ pattern)
        if not count and (is_faulty or abs(field @ pattern) > MOST_MOMENT * field @ field):
            return False
        if explained >= share:
            return True
    return False


def loud_patterns(segment: Array, bounds: Array) -> Iterator[tuple[int, Array]]:
    """A segment's loudest topographies, each through the loudest channel that is left.

    ``segment`` has the shape (channels, terms), and ``bounds`` are the variances that are too loud.
    """
    for _ in range(BRAIN_DIPOLES):
        excess = np.sum(segment**2, axis=1) * safe_reciprocal(bounds)
        if excess[loudest := int(excess.argmax())] <= 1:
            return
        course = segment[loudest] / np.linalg.norm(segment[loudest])
        yield loudest, (pattern := segment @ course)
        segment = segment - np.outer(pattern, course)
