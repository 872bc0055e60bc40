"""Segments that are far louder than the others, and whether a brain could have made them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.heuristics import MOST_MOMENT
from ..base.types import Array
from .scan import safe_reciprocal

OUTLYING = 8.0  # times the median score, where muscle begins to hide a weak source; tuned
OUTLYING_TAIL = 5.0  # times the ordinary scores' 95th percentile, as real data have long tails
OUTLYING_QUARTILE = 3.0  # times the upper quartile, since the whitener learns what is that common
FEWEST_TO_JUDGE = 5  # segments; fewer have no median to speak of
UNLIKE_GROUPS = 3.0  # ratio of median scores, beyond which conditions or runs are judged apart
BRAIN_DIPOLES = 3  # that are fitted to an outlier, to see whether it is the brain's
WEAK_DIRECTION = 0.05  # share of a location's strongest gain, as a radial source has in MEG
DIPOLE_RIDGE = 0.05  # keeps dipoles from cancelling each other into fields that no source has
DIPOLE_STARTS = 6  # places from which a fit that nearly succeeds is tried again
NEAR_MISS = 0.2  # share of the field by which such a fit may fall short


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


@dataclass(frozen=True)
class BrainFields:
    """The fields that dipoles all over the brain make.

    Attributes
    ----------
    bases
        Orthonormal rows for each location, as (locations, axes, channels).
    gains
        The length of the field of a unit moment along each, or zero if it is not seen.
    """

    bases: Array
    gains: Array

    @classmethod
    def of(cls, fields: Array) -> "BrainFields":
        """The dipoles of lead fields with the shape (locations, axes, channels)."""
        powers, axes = np.linalg.eigh(fields @ fields.swapaxes(1, 2))
        gains = np.sqrt(powers.clip(0))
        gains *= gains > WEAK_DIRECTION * gains[:, -1:]
        return cls(axes.swapaxes(1, 2) @ fields * safe_reciprocal(gains)[..., None], gains)

    def explain(self, pattern: Array, rival: Array, share: float) -> bool:
        """Whether a few dipoles explain a share of a field.

        They do not if the ``rival`` field, that of one faulty channel, fits better than the best
        dipole, or if that dipole would be stronger than any in a brain.
        """
        parts = self._parts(pattern[None])[..., 0]
        fits = np.sum(parts**2, axis=1)
        moment = np.linalg.norm(parts[fits.argmax()] * safe_reciprocal(self.gains[fits.argmax()]))
        if (pattern @ rival) ** 2 > (rival @ rival) * fits.max() or moment > MOST_MOMENT:
            return False
        # Two sources draw the first dipole between them, so a near miss starts again elsewhere.
        for _ in range(DIPOLE_STARTS):
            first = parts[fits.argmax()] @ self.bases[fits.argmax()]
            if not share - NEAR_MISS < (found := self._fit(pattern, first)) < share:
                break
            fits[np.sum(self._parts(first[None]) ** 2, axis=(1, 2)) > first @ first / 2] = 0
        return found >= share

    def _fit(self, pattern: Array, first: Array) -> float:
        """The share explained, when each dipole in turn is the one that adds most to the others."""
        fields = [first]
        for _ in range(2 * BRAIN_DIPOLES - 1):
            fields = fields[1 - BRAIN_DIPOLES :]
            others = np.linalg.qr(np.transpose(fields))[0].T
            parts = self._parts(np.vstack([pattern - others @ pattern @ others, others]))
            left, shared = parts[..., :1], parts[..., 1:]
            grams = (1 + DIPOLE_RIDGE) * np.eye(left.shape[1]) - shared @ shared.swapaxes(1, 2)
            moments = np.linalg.solve(grams, left)
            best = np.sum(moments * left, axis=(1, 2)).argmax()
            fields.append(moments[best, :, 0] @ self.bases[best])
        span = np.linalg.qr(np.transpose(fields))[0]
        return float(np.sum((pattern @ span) ** 2) / (pattern @ pattern))

    def _parts(self, rows: Array) -> Array:
        """Some topographies in every location's basis, as (locations, axes, rows)."""
        return (self.bases.reshape(-1, rows.shape[1]) @ rows.T).reshape(*self.gains.shape, -1)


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
