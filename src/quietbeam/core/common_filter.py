"""Minimum-variance filters scaled by the sensor noise that they pass (Robinson and Vrba, 1999).

A location has one filter for each direction that the sensors see, so filters have the shape
(locations, directions, dimensions). An orientation is a unit combination of those directions.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..base.types import Array
from .design import BeamformerTerms
from .linalg3 import eigh, gram
from .scan import QuadraticForm, batch_matmul

QUIETEST = 0.1  # share of the dimensions that sensor noise is taken to fill alone


@dataclass(frozen=True)
class NoiseBasis:
    """Columns B with BᵀRB = I and BᵀΣB = diag(noise). In it, R⁻¹l is l itself."""

    columns: Array
    noise: Array

    @classmethod
    def of(cls, whitener: Array, reducer: Array, types: Array) -> "NoiseBasis":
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
        precision = np.sum(seen**2, axis=0)  # the diagonal of R⁻¹, for each channel
        for kind in np.unique(types):
            seen[:, types == kind] /= np.sqrt(np.median(precision[types == kind]))
        noise, turn = np.linalg.eigh(seen @ seen.T)
        return cls(whitener @ turn, np.maximum(noise, 0) / np.quantile(noise, 1 - QUIETEST))

    def design(self) -> BeamformerTerms:
        """The beamformer whose filters pass unit sensor noise, so that its image is pseudo-Z."""
        return replace(z_score_design(self.columns), denominator=QuadraticForm(self.noise))

    def passed(self, weights: Array) -> Array:
        """The root mean square of the sensor noise that each row of weights passes."""
        return np.sqrt(self.noise @ (np.linalg.pinv(self.columns) @ weights.T) ** 2)


def z_score_design(whitener: Array) -> BeamformerTerms:
    """The beamformer that takes all of a covariance for noise, so that its outputs are z-scores."""
    identity = QuadraticForm(np.ones(whitener.shape[1]))
    return BeamformerTerms(whitener, identity, identity, identity, whitener.T, unit_gain=False)


def strongest(filters: Array, data: Array, window: slice = slice(None)) -> tuple[Array, Array]:
    """Each location's output at the orientation with most power in a window, and that one."""
    outputs = batch_matmul(filters, data)
    inside = outputs[..., window]
    orientation = eigh(gram(inside, np.ones(inside.shape[-1])))[1][:, 0]
    return np.einsum("nk,nkt->nt", orientation.astype(outputs.dtype), outputs), orientation
