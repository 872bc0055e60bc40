"""Channels that would spoil an analysis."""

from collections.abc import Sequence

import mne
import numpy as np

from ..base.types import Array
from ..core.scan import safe_reciprocal
from .channels import channel_types, positions_of

FLAT_MEG = 0.02  # share of the median amplitude, below which a sensor is flat
FLAT_EEG = 1e-6  # share for an electrode, which is small but alive beside the reference
NOISY = 8.0  # times the median amplitude, at which a channel that no other follows is broken
FOLLOWER_CORRELATION = 0.8  # of a channel that follows another, as in a real field
FOLLOWER_SIZE = 0.2  # share of the other's amplitude that it has at least
# shares of the median: a loose electrode's at most, its neighbours' at least
DEAD_SIZES = (0.55, 0.75)
DEAD_CORRELATIONS = (0.35, 0.8)  # with any other channel: a loose electrode's, and the usual one
NOT_FINITE = "holds NaN or infinite values"


def suspect_channels(covariance: Array, names: Sequence[str], info: mne.Info) -> dict[str, str]:
    """Map each channel that is not finite, is flat, dead or wildly noisy to the reason."""
    types, variance = np.array(channel_types(info, names)), np.diag(covariance)
    finite = np.isfinite(variance)
    found = dict.fromkeys(np.flatnonzero(~finite), NOT_FINITE)
    for kind in sorted(set(types[finite])):
        index = np.flatnonzero(finite & (types == kind))
        least = FLAT_EEG if kind == "eeg" else FLAT_MEG
        flat = variance[index] <= least**2 * np.median(variance[index])
        if kind == "eeg" and flat.sum() == 1 and info["custom_ref_applied"]:
            flat[:] = False  # the reference electrode, which the average reference restores
        found.update(dict.fromkeys(index[flat], "is flat"))
        index = index[~flat]
        if len(index) > 4:
            block = covariance[np.ix_(index, index)]
            if kind == "eeg":
                dead = _dead(block, positions_of(info, [names[i] for i in index]))
                found.update(dict.fromkeys(index[dead], "is small, and follows no other electrode"))
                # To the average reference.
                block = block - block.mean(axis=0) - block.mean(axis=1)[:, None] + block.mean()
            found.update({index[i]: why for i, why in _noisy(block).items()})
    return {names[int(i)]: found[i] for i in sorted(found)}


def _dead(covariance: Array, positions: Array) -> Array:
    """Which electrodes record next to nothing of what the others share, among ordinary ones."""
    size = np.sqrt(np.abs(np.diag(covariance)))
    inverse, size = safe_reciprocal(size), size / np.median(size)
    partner = np.abs(covariance * np.outer(inverse, inverse) - np.eye(len(size))).max(axis=1)
    dead = (size > FLAT_EEG) & (size < DEAD_SIZES[0]) & (partner < DEAD_CORRELATIONS[0])
    dead &= np.median(partner) > DEAD_CORRELATIONS[1]
    for i in np.flatnonzero(dead):
        nearest = np.argsort(np.linalg.norm(positions - positions[i], axis=1))[1:4]
        dead[i] = np.median(size[nearest]) > DEAD_SIZES[1]
    return dead


def _noisy(covariance: Array) -> dict[int, str]:
    """Large channels that no comparable channel follows, as one would follow a real field."""
    size = np.sqrt(np.abs(np.diag(covariance)))
    typical, noisy = np.median(size), {}
    for i in np.flatnonzero(size > NOISY * typical):
        follows = np.abs(covariance[i]) > FOLLOWER_CORRELATION * size[i] * size
        follows &= size > FOLLOWER_SIZE * size[i]
        if follows.sum() < 2:  # it follows itself
            noisy[int(i)] = f"is {size[i] / typical:.0f} times as large as its type's median"
    return noisy
