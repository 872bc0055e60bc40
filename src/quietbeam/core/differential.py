"""Power in two conditions through one filter, with the conditions swapped or resampled."""

from dataclasses import dataclass

import numpy as np

from ..base.types import Array
from .linalg3 import largest
from .scan import batch_matmul, normalise, safe_reciprocal


@dataclass(frozen=True)
class PowerContrast:
    """Roots of both conditions' covariances, as (dimensions, blocks, columns).

    A condition's covariance is the sum over its blocks and columns.
    """

    roots: tuple[Array, Array]

    @classmethod
    def of(cls, active: Array, control: Array, basis: Array) -> "PowerContrast":
        """From (blocks, sensors, columns) roots whose mean over blocks is the covariance."""
        first, second = (
            np.tensordot(basis.T, side, (1, 1)).astype(np.float32) / len(side) ** 0.5
            for side in (active, control)
        )
        return cls((first, second))

    @property
    def n_blocks(self) -> int:
        """How many pairs can be swapped."""
        return self.roots[0].shape[1]

    def halves(self, filters: Array, relative: bool = False) -> tuple[Array, Array]:
        """The mean of both powers, as (n, k, k), and half their difference in each block.

        If ``relative``, the filters are first recombined to make the mean the identity.
        """
        active, control = (_forms(filters.astype(np.float32), root) for root in self.roots)
        # Each is (locations, k, k, blocks), for k filters at a location.
        mean, half = (active + control).sum(axis=-1, dtype=float) / 2, (active - control) / 2
        if not relative:
            return mean, half
        axes = normalise(np.broadcast_to(np.eye(mean.shape[1]), mean.shape), mean)
        half = np.einsum("nak,nklu,nbl->nabu", axes, half, axes, optimize=True)
        return axes @ mean @ axes.swapaxes(1, 2), half.astype(np.float32)

    def images(self, filters: Array, statistic: str, signs: Array) -> Array:
        """The statistic at its best orientation, as (locations, rows of signs)."""
        mean, half = self.halves(filters, statistic == "pseudo-f")
        forms = weighted(half, signs)
        if statistic == "pseudo-z":
            return largest(forms + mean[:, None])
        high = largest(forms)  # the largest rise; the other eigenvalue is the largest fall
        low = (
            forms[..., 0, 0] + forms[..., 1, 1] - high if forms.shape[-1] == 2 else -largest(-forms)
        )
        values = np.where(high >= -low, high, low)
        if statistic == "pseudo-t":
            return values
        return pseudo_f(values)


def pseudo_f(changes: Array) -> Array:
    """Of d = (Pa − Pc) / (Pa + Pc), both branches of pseudo-F are 2d / (1 − |d|)."""
    return 2 * changes / np.maximum(1 - np.abs(changes), 1e-6)


def _forms(filters: Array, root: Array) -> Array:
    outputs = batch_matmul(filters, root.reshape(len(root), -1)).reshape(
        *filters.shape[:2], *root.shape[1:]
    )
    return np.vecdot(outputs[:, :, None], outputs[:, None])


def weighted(half: Array, weights: Array) -> Array:
    """Forms summed over blocks with each row of weights, as (locations, rows, k, k)."""
    return np.moveaxis(batch_matmul(half, weights.T.astype(half.dtype)), -1, 1)


def laterality_curves(left: Array, right: Array, levels: Array) -> Array:
    """(left − right) / (left + right) of (peaks, draws) heights, as (levels, draws).

    A side counts with how far its peaks rise above a share of the highest on either side. The
    volume above the threshold would not do: a beamformer's spot shrinks as its source grows.
    """
    cuts = levels[:, None, None] * np.maximum(left.max(axis=0), right.max(axis=0)).clip(0)
    a, b = ((side - cuts).clip(0).sum(axis=1) for side in (left, right))
    return (a - b) * safe_reciprocal(a + b)
