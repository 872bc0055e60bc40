"""Coupling of amplitude and of phase between all pairs of some analytic signals, as they stream by.

Leakage is instantaneous, so it adds real multiples of one signal to another. Both measures rest on
Im(z_p z̄_q), to which a signal's own leak adds nothing.
"""

import numpy as np

from ..base.threads import slices
from ..base.types import Array
from .scan import safe_reciprocal

_VALUES = 500_000  # products of pairs that are held at a time
_ROUNDING = 1e-5  # A smaller share of a product is what single precision leaves of zero.


class Coupling:
    """Running sums over signals of the shape (signals, samples)."""

    def __init__(self, size: int) -> None:
        self._count, self._scale = 0, np.ones((size, 1))
        self._amplitudes, self._products = np.zeros(size), np.zeros((size, size))
        # [p, q] sums Im(z_p z̄_q), its size, and the part of p that is orthogonal to q, and
        # squared.
        self._lagged, self._sizes, self._apart, self._squares = np.zeros((4, size, size))

    def add(self, signals: Array) -> None:
        """Take in more samples."""
        if not self._count:  # Single precision could not hold the fourth power of a moment.
            self._scale = safe_reciprocal(np.abs(signals).mean(axis=1, keepdims=True))
        self._count += signals.shape[1]
        for block in slices(signals.shape[1], max(_VALUES // len(signals) ** 2, 16)):
            z = signals[:, block] * self._scale
            amplitude = np.abs(z)
            self._amplitudes += amplitude.sum(axis=1)
            self._products += amplitude @ amplitude.T
            self._lagged += (z @ z.conj().T).imag
            z = z.astype(np.complex64)
            real, imag = z.real.copy(), z.imag.copy()
            lagged = imag[:, None] * real  # (p, q, samples)
            lagged -= real[:, None] * imag
            np.abs(lagged, out=lagged)
            self._sizes += np.einsum("pqt->pq", lagged)
            lagged *= safe_reciprocal(amplitude).astype(np.float32)  # Hipp's |Y⊥X|
            self._apart += np.einsum("pqt->pq", lagged)
            self._squares += np.einsum("pqt,pqt->pq", lagged, lagged)

    @property
    def _is_apart(self) -> Array:
        """Which pairs are more than multiples of one signal."""
        return self._sizes > _ROUNDING * self._products

    def envelope_correlation(self, orthogonalised: bool = True) -> Array:
        """Pearson's r of the amplitudes, with zeros on the diagonal.

        Orthogonalised, it is that of |z_q| with the part of z_p at a right angle to z_q, averaged
        over both orders of each pair (Hipp et al., 2012).
        """
        means = self._amplitudes / self._count
        covariance = self._products / self._count - np.outer(means, means)
        variances = covariance.diagonal()
        own = variances[:, None]
        if orthogonalised:  # That part times |z_q| is |Im(z_p z̄_q)| again.
            apart = self._apart / self._count
            covariance = (self._sizes / self._count - apart * means) * self._is_apart
            own = self._squares / self._count - apart**2
        r = covariance * safe_reciprocal(np.sqrt((own * variances).clip(0)))
        return (r + r.T) / 2 * (1 - np.eye(len(r)))

    def phase_lag_index(self) -> Array:
        """The weighted phase lag index, |Σ Im| / Σ |Im| (Vinck et al., 2011)."""
        index = np.abs(self._lagged) * safe_reciprocal(self._sizes) * self._is_apart
        return np.minimum((index + index.T) / 2, 1)
