"""Pieces of data that are far louder than the others, and whether a brain could have made them."""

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


def outlying(variances: Array, groups: Array) -> tuple[Array, Array]:
    """Which pieces are outliers, and for every piece the variance that each channel usually has.

    ``variances`` has the shape (pieces, channels). One limit holds for all groups, such as
    conditions or runs, so that a test which swaps them stays fair. Only groups that differ as a
    whole, by far more than chance, are each judged on their own.
    """
    usual = np.median(variances, axis=0)
    members = [groups == group for group in np.unique(groups)]
    scores = _scores(variances, usual)
    levels = [np.median(scores[member]) for member in members]
    if max(levels) <= UNLIKE_GROUPS * min(levels):
        return scores > _limit(scores), np.broadcast_to(usual, variances.shape)
    found, own = np.zeros(len(variances), bool), np.empty_like(variances)
    for member in members:
        found[member], own[member] = outlying(variances[member], groups[member])
    return found, own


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
        """How much of a field a few dipoles explain, each fitted to what the others have left.

        It is nothing if the ``rival`` field, that of one faulty channel, fits better than the best
        dipole, or if that dipole would be stronger than any in a brain.
        """
        rest, chosen = pattern, []
        for count in range(BRAIN_DIPOLES):
            parts = self.bases @ rest  # (locations, axes)
            best = np.sum(parts**2, axis=1).argmax()
            if not count:
                moment = np.linalg.norm(parts[best] * safe_reciprocal(self.gains[best]))
                is_one_channel = (pattern @ rival) ** 2 > (rival @ rival) * np.sum(parts[best] ** 2)
                if is_one_channel or moment > MOST_MOMENT:
                    return 0.0
            chosen.append(parts[best] @ self.bases[best])
            rest = pattern - np.linalg.lstsq(np.transpose(chosen), pattern)[0] @ chosen
        return float(1 - rest @ rest / (pattern @ pattern))
