"""How probable a measured topography is, if some dipoles made it.

    y = Zᵀm + noise,    m ~ N(0, σ²I),    noise ~ N(0, C),    C = known + s · error

Z holds the dipoles' lead fields in rows. Their moments m are integrated out, and so is the scale s
of the model's error. So dipoles that are not needed lower the probability, and one source can be
compared with none or with two.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from ..base.types import Array
from .scan import QuadraticForm, batch_matmul

ERROR_SPREAD = 1.2  # standard deviation of the logarithm of s, which differs among sources; tuned
_SCALES = 2.0 ** np.arange(-5, 6)


@dataclass(frozen=True)
class Topography:
    """A measured topography, in the ``basis`` that makes ``known`` white and ``error`` diagonal.

    Attributes
    ----------
    values
        y, in that basis.
    errors
        The diagonal of ``error``.
    moment
        σ.
    """

    basis: Array
    values: Array
    errors: Array
    moment: float

    @classmethod
    def of(
        cls, measured: Array, known: Array, error: Array, within: Array, moment: float
    ) -> "Topography":
        """From y, the two parts of its covariance, the columns that it is seen through, and σ."""
        from scipy.linalg import eigh

        errors, basis = eigh(within.T @ error @ within, within.T @ known @ within)
        basis = within @ basis
        return cls(basis, measured @ basis, errors.clip(0), moment)

    def _weights(self, scales: Array) -> Array:
        """The diagonal of C⁻¹, as (dimensions, scales)."""
        return 1 / (1 + self.errors[:, None] * scales)

    def _alone(self) -> Array:
        """log p(y, s) without any dipole, for each scale, up to a constant."""
        weights = self._weights(_SCALES)
        misfits = self.values**2 @ weights - np.log(weights).sum(axis=0)
        return -(misfits + (np.log(_SCALES) / ERROR_SPREAD) ** 2) / 2

    def _gains(self, fields: Array) -> Array:
        """What dipoles add to log p(y | s), as (candidates, scales).

        With A = I + σ²ZC⁻¹Zᵀ and b = σZC⁻¹y, that is (bᵀA⁻¹b − log |A|) / 2.
        """
        z, weights = batch_matmul(fields, self.moment * self.basis), self._weights(_SCALES)
        count = z.shape[1]
        a = {
            (i, j): (z[:, i] * z[:, j]) @ weights + (i == j)
            for i in range(count)
            for j in range(i + 1)
        }
        b = [z[:, i] @ (self.values[:, None] * weights) for i in range(count)]
        # Gaussian elimination, for all candidates and scales at once.
        gains = np.zeros_like(b[0])
        for k in range(count):
            pivot = np.maximum(a[k, k], 1)
            gains += b[k] ** 2 / pivot - np.log(pivot)
            for i in range(k + 1, count):
                b[i] = b[i] - a[i, k] / pivot * b[k]
                for j in range(k + 1, i + 1):
                    a[i, j] = a[i, j] - a[i, k] / pivot * a[j, k]
        return gains / 2

    def log_likelihoods(self, fields: Array) -> Array:
        """For each of (candidates, dipoles' axes, dimensions), against no dipole at all."""
        alone = self._alone()
        return logsumexp(alone + self._gains(fields), axis=1) - logsumexp(alone)

    def best_fit(self, fields: Array, log_priors: Array) -> tuple[int, QuadraticForm]:
        """The likeliest of some candidates, and C⁻¹ at the scale that is typical of them all."""
        logs = self._alone() + self._gains(fields)
        odds = softmax(logsumexp(logs + log_priors[:, None], axis=0))
        scale = np.exp(odds @ np.log(_SCALES))
        return int(logsumexp(logs, axis=1).argmax()), self.metric(scale)

    def metric(self, scale: float) -> QuadraticForm:
        """C⁻¹."""
        return QuadraticForm(self._weights(np.array([scale]))[:, 0], self.basis)
