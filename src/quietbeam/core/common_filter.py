"""Minimum-variance filters scaled by the sensor noise that they pass (Robinson and Vrba, 1999).

Filters have the shape (locations, directions, dimensions). A scalar beamformer's weights are a
unit combination, here called a mix, of a location's filters.
"""

from dataclasses import dataclass

import numpy as np

from ..base.types import Array
from .scan import times
from .small import eigh, gram

# Sensor noise is taken to fill this share of the dimensions alone.
QUIETEST = 0.1


@dataclass(frozen=True)
class Basis:
    """Columns B with BᵀRB = I and BᵀΣB = diag(noise). In it, R⁻¹l is l itself."""

    columns: Array
    noise: Array

    @classmethod
    def of(cls, whitener: Array, reducer: Array, types: Array) -> "Basis":
        """Estimate the sensor noise Σ, white within each sensor type, from a whitener of R.

        What no other channel predicts of a channel sets the types' levels against each other,
        and R's quietest directions set the scale. Neither grows with an artefact.

        Parameters
        ----------
        reducer
            The matrix from the channels to the space of the whitener.
        types
            Each channel's sensor type.
        """
        seen = whitener.T @ reducer
        precision = np.sum(seen**2, axis=0)
        for kind in np.unique(types):
            seen[:, types == kind] /= np.sqrt(np.median(precision[types == kind]))
        noise, turn = np.linalg.eigh(seen @ seen.T)
        return cls(whitener @ turn, np.maximum(noise, 0) / np.quantile(noise, 1 - QUIETEST))

    def passed(self, weights: Array) -> Array:
        """The root mean square of the sensor noise that each row of weights passes."""
        return np.sqrt(self.noise @ (np.linalg.pinv(self.columns) @ weights.T) ** 2)


def strongest(filters: Array, data: Array, window: slice = slice(None)) -> tuple[Array, Array]:
    """Each location's output for the mix that has the most power in a window, and that mix."""
    outputs = times(filters, data)
    inside = outputs[..., window]
    mix = eigh(gram(inside, np.ones(inside.shape[-1])))[1][:, 0]
    return np.einsum("nk,nkt->nt", mix.astype(outputs.dtype), outputs), mix


def plus_minus(n_trials: int, count: int, rng: np.random.Generator) -> Array:
    """Rows of trial weights that cancel a response and keep the average's noise.

    The first row alternates, and the others are shuffles of it.
    """
    signs = (-1.0) ** np.arange(n_trials)
    signs -= signs.mean()
    signs /= np.linalg.norm(signs) * np.sqrt(n_trials)
    return np.array([signs, *(rng.permutation(signs) for _ in range(count - 1))])
