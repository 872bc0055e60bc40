"""Weights for a few sources at once, and the terms of the residual scan."""

from dataclasses import replace

import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from .common_filter import z_score_design
from .design import BeamformerTerms
from .scan import QuadraticForm


def residual_design(whitener: Array, signal: QuadraticForm) -> BeamformerTerms:
    """A = N⁻¹ and B = N⁻¹EN⁻¹: how much of the whitened signal a set of sources explains."""
    return replace(
        z_score_design(whitener), numerator=signal, unit_gain=True, is_least_squares=True
    )


def joint_weights(fields: Array, covariance: Array) -> Array:
    """Rows of W = K⁻¹H (HᵀK⁻¹H)⁻¹ for the sources in the rows of ``fields``, so that WᵀH = I."""
    filtered = np.linalg.solve(covariance, fields.T).T
    overlap = filtered @ fields.T
    size = np.sqrt(np.diag(overlap))
    if not size.all() or np.linalg.eigvalsh(overlap / np.outer(size, size))[0] < 1e-10:
        raise InputError(
            "The sensors cannot see one of the sources, or cannot tell two of them apart. "
            "Remove positions that repeat or that lie at the centre of the head."
        )
    return np.linalg.solve(overlap, filtered)


def single_weights(fields: Array, covariance: Array) -> Array:
    """Unit-gain weights for each source on its own."""
    filtered = np.linalg.solve(covariance, fields.T).T
    return filtered / np.sum(filtered * fields, axis=1, keepdims=True)
