"""Pieces of data that are far louder than the others, and whether a brain could have made them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.heuristics import (
    BRAIN_DIPOLES,
    FEWEST_TO_JUDGE,
    MOST_MOMENT,
    OUTLYING,
    OUTLYING_QUARTILE,
    OUTLYING_TAIL,
    UNLIKE_GROUPS,
)
from ..base.types import Array
from .scan import safe_reciprocal

WEAK_DIRECTION = 0.05  # of a location's strongest gain, as a radial source is in MEG


def limits(variances: Array, groups: Array) -> tuple[Array, Array]:
    """For each piece, the channels' usual variances, and the multiple that makes an outlier.

    ``variances`` has the shape (pieces, channels). One limit holds for all groups, such as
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
    """Each piece's loudest channel, against that channel's usual variance."""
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
        """From lead fields of the shape (locations, axes, channels)."""
        powers, axes = np.linalg.eigh(fields @ fields.swapaxes(1, 2))
        gains = np.sqrt(powers.clip(0))
        gains *= gains > WEAK_DIRECTION * gains[:, -1:]
        return cls(axes.swapaxes(1, 2) @ fields * safe_reciprocal(gains)[..., None], gains)

    def share(self, pattern: Array, rival: Array) -> float:
        """How much of a field a few dipoles explain.

        It is nothing if the ``rival`` field, that of one faulty channel, fits better than the best
        dipole, or if that dipole would be stronger than any in a brain.
        """
        best, parts = self._best(pattern)
        moment = np.linalg.norm(parts * safe_reciprocal(self.gains[best]))
        if (pattern @ rival) ** 2 > (rival @ rival) * (parts @ parts) or moment > MOST_MOMENT:
            return 0.0
        # Two sources draw the first dipole to the middle, so it also starts at the field's peak.
        at_peak = pattern * np.abs(pattern / pattern[np.abs(pattern).argmax()]) ** 3
        return max(self._fit(pattern, start) for start in (pattern, at_peak))

    def _fit(self, pattern: Array, start: Array) -> float:
        """Each dipole in turn is fitted to what the others leave, and then all again."""
        fields, rest = np.zeros((BRAIN_DIPOLES, len(pattern))), start
        for turn in range(3 * BRAIN_DIPOLES):
            best, parts = self._best(rest + fields[turn % BRAIN_DIPOLES])
            fields[turn % BRAIN_DIPOLES] = parts @ self.bases[best]
            fields *= np.linalg.lstsq(fields.T, pattern)[0][:, None]
            rest = pattern - fields.sum(axis=0)
        return float(1 - rest @ rest / (pattern @ pattern))

    def _best(self, pattern: Array) -> tuple[int, Array]:
        """The location that explains most of a field, and the field in its basis."""
        parts = (self.bases.reshape(-1, len(pattern)) @ pattern).reshape(self.gains.shape)
        best = int(np.sum(parts**2, axis=1).argmax())
        return best, parts[best]


def loud_patterns(piece: Array, bounds: Array) -> Iterator[tuple[int, Array]]:
    """The loudest channel of a piece with the field that goes with it, then those of the rest.

    ``piece`` has the shape (channels, terms), and ``bounds`` are the variances that are too loud.
    """
    for _ in range(BRAIN_DIPOLES):
        excess = np.sum(piece**2, axis=1) * safe_reciprocal(bounds)
        if excess[loudest := int(excess.argmax())] <= 1:
            return
        course = piece[loudest] / np.linalg.norm(piece[loudest])
        yield loudest, (pattern := piece @ course)
        piece = piece - np.outer(pattern, course)
