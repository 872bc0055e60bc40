"""Empirical Bayesian imaging (Wipf, Owen, Attias, Sekihara and Nagarajan, 2010).

Each source has its own covariance Γ, and the whitened data have Σ = I + Σᵢ LᵢΓᵢLᵢᵀ. The Γ that make
the data most likely are zero for all but the sources that are needed, whether or not those are
correlated.
"""

import numpy as np

from ..base.types import Array
from .covariance import scatter
from .linalg3 import combine
from .power import narrow_root
from .scan import batch_matmul, congruence, form_power

CHAMPAGNE_DIMENSIONS = 100  # in which locations differ most, for speed
CHAMPAGNE_STEPS = 40  # at most, for speed
CHAMPAGNE_TOLERANCE = 2e-3  # fall of the cost, below which it has converged
UNUSED_SOURCE = 1e-5  # degrees of freedom, below which a source is dropped


def posterior_moments(fields: Array, data: Array) -> tuple[Array, Array]:
    """The sources that are kept, and their moments as (sources, directions, columns).

    ``fields`` has the shape (sources, directions, dimensions), with orthonormal or zero rows.
    ``data`` is a root of the data's covariance, in which the noise is white and of size one.
    """
    # 1. Most dimensions hold next to nothing of any source.
    patterns = np.linalg.eigh(scatter(fields[:: len(fields) // 1000 + 1].swapaxes(1, 2)))[1]
    patterns = patterns[:, -CHAMPAGNE_DIMENSIONS:]
    fields, data = batch_matmul(fields, patterns), narrow_root(patterns.T @ data)
    n_sources, n_directions, size = fields.shape

    # 2. From sources everywhere that share the data's power, by the paper's convex bound.
    kept, axes = np.arange(n_sources), np.eye(n_directions)[None]
    gammas = np.repeat(axes, n_sources, 0) * max(np.sum(data**2), 1) / (n_sources * n_directions)
    cost = np.inf
    for _ in range(CHAMPAGNE_STEPS):
        model = np.eye(size) + fields.reshape(-1, size).T @ combine(gammas, fields).reshape(
            -1, size
        )
        root = np.linalg.cholesky(model)
        whitener = np.linalg.inv(root)
        seen, whitened = batch_matmul(fields, whitener.T), whitener @ data
        moments = gammas @ batch_matmul(seen, whitened)  # X = ΓLᵀΣ⁻¹Y
        before, cost = cost, np.sum(whitened**2) + 2 * np.log(np.diag(root)).sum()
        gains = seen @ seen.swapaxes(1, 2)  # Z = LᵀΣ⁻¹L
        is_used = np.sum(gammas * gains, axis=(1, 2)) > UNUSED_SOURCE
        kept, fields, moments, gains = (part[is_used] for part in (kept, fields, moments, gains))
        if before - cost < CHAMPAGNE_TOLERANCE or not len(kept):
            break
        # Γ ← Z^−½ (Z^½ XXᵀ Z^½)^½ Z^−½
        inner = congruence(form_power(axes, gains, 0.5), moments @ moments.swapaxes(1, 2))
        gammas = congruence(form_power(axes, gains, -0.5), form_power(axes, inner, 0.5))
    return kept, moments
