"""Channels that would spoil an analysis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.types import Array
from .channels import channel_types

# Amplitudes relative to the median of the sensor type.
FLAT = {"mag": 0.02, "grad": 0.02, "eeg": 1e-6}
NOISY = 8.0
NOT_FINITE = "holds NaN or infinite values"


def suspect_channels(covariance: Array, names: Sequence[str], info: Any) -> dict[str, str]:
    """Map each channel that is not finite, is flat or is wildly noisy to the reason."""
    types, variance = np.array(channel_types(info, names)), np.diag(covariance)
    finite = np.isfinite(variance)
    found = dict.fromkeys(np.flatnonzero(~finite), NOT_FINITE)
    for kind in sorted(set(types[finite])):
        index = np.flatnonzero(finite & (types == kind))
        flat = variance[index] <= FLAT.get(kind, 0.0) ** 2 * np.median(variance[index])
        if kind == "eeg" and flat.sum() == 1 and info["custom_ref_applied"]:
            flat[:] = False  # the reference electrode, which the average reference restores
        found.update(dict.fromkeys(index[flat], "is flat"))
        index = index[~flat]
        if len(index) > 4:
            block = covariance[np.ix_(index, index)]
            if kind == "eeg":
                block = block - block.mean(axis=0) - block.mean(axis=1)[:, None] + block.mean()
            found.update({index[i]: why for i, why in _noisy(block).items()})
    return {names[int(i)]: found[i] for i in sorted(found)}


def _noisy(covariance: Array) -> dict[int, str]:
    """Large channels that no comparable channel follows, as one would follow a real field."""
    size = np.sqrt(np.abs(np.diag(covariance)))
    typical, noisy = np.median(size), {}
    for i in np.flatnonzero(size > NOISY * typical):
        follows = (np.abs(covariance[i]) > 0.8 * size[i] * size) & (size > size[i] / 5)
        if follows.sum() < 2:
            noisy[int(i)] = f"is {size[i] / typical:.0f} times as large as its type's median"
    return noisy
