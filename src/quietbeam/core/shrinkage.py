"""Covariances regularised by cross-validation, which needs no count of independent samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from ..base.threads import spread
from ..base.types import Array

FOLDS = 4
LOADINGS = np.logspace(-5, 1, 49)


def scatter(columns: Array) -> Array:
    """The sum of xxᵀ over the samples of an array of shape (..., sensors, samples)."""
    flat = np.moveaxis(columns, -2, 0).reshape(columns.shape[-2], -1)
    return flat @ flat.T


@dataclass(frozen=True)
class Folds:
    """The covariances of independent parts of the data, with the share of the data in each."""

    parts: Array
    shares: Array

    @classmethod
    def of(cls, units: Array) -> "Folds":
        """Split (units, sensors, samples) by unit, or by sample if there is only one unit.

        The covariance is the sum over samples and the mean over units. Samples have to be
        independent to be split, as spectral coefficients are.
        """
        pieces = [units[index] for index in _split(units)]
        parts = np.array([scatter(piece) for piece in pieces]) / len(units)
        shares = np.array([piece.size for piece in pieces]) / units.size
        return cls(parts / shares[:, None, None], shares)

    @cached_property
    def covariance(self) -> Array:
        """The sample covariance of all the data."""
        return np.tensordot(self.shares, self.parts, 1)

    @cached_property
    def _held_out(self) -> tuple[Array, Array, Array]:
        """Eigenvalues and vectors without each fold, and that fold's variance along them."""
        shares = self.shares[:, None, None]
        rests = (self.covariance - shares * self.parts) / (1 - shares)
        values, vectors = map(np.array, zip(*spread(np.linalg.eigh, list(rests)), strict=True))
        held = np.sum(vectors * (self.parts @ vectors), axis=1)
        for fold, empty in enumerate(values < 1e-11 * values[:, -1:]):
            if empty.any():  # these directions are arbitrary, so they share one variance
                held[fold, empty] = held[fold, empty].mean()
        return np.maximum(values, 0), vectors, np.maximum(held, 0)

    @cached_property
    def variances(self) -> Array:
        """What new data's variance would be along each eigenvector, smallest first."""
        variances = isotonic_regression(self.shares @ self._held_out[2]).x
        unfilled = variances < 1e-10 * variances[-1]
        # Trusting a direction that no data ever enter would amplify every error of the lead field.
        return np.where(unfilled, variances[~unfilled].min(), variances)

    @cached_property
    def whitener(self) -> Array:
        """W with WWᵀ the inverse of the covariance whose eigenvalues are cross-validated."""
        values, vectors = np.linalg.eigh(self.covariance)
        variances, empty = self.variances.copy(), values < 1e-11 * values[-1]
        if empty.any():
            variances[empty] = variances[empty].mean()
        return vectors / np.sqrt(variances)

    def loading(self) -> float:
        """The diagonal loading, as a share of the mean variance, that predicts new data best."""
        values, _, held = self._held_out
        loaded = values + LOADINGS[:, None, None] * np.diag(self.covariance).mean()
        return float(LOADINGS[(np.sum(np.log(loaded) + held / loaded, 2) @ self.shares).argmin()])

    def as_if_new(self, units: Array) -> Array:
        """Whiten data that were split as these folds were, each part by the other parts.

        Filters are tuned against the very noise that they were made from, so whitening that
        noise directly makes it look smaller than new noise would.
        """
        unwhiten = self.whitener.T / np.sum(self.whitener**2, axis=0)[:, None]
        whitened = np.empty_like(units)
        for index, vectors in zip(_split(units), self._held_out[1], strict=True):
            whitened[index] = unwhiten @ (vectors / self.variances) @ vectors.T @ units[index]
        return whitened


def _split(units: Array) -> list[Any]:
    if len(units) > 1:
        count = min(FOLDS, len(units))
        return [np.s_[fold::count] for fold in range(count)]
    count = min(FOLDS, units.shape[-1])
    return [np.s_[..., fold::count] for fold in range(count)]


def loaded_whitener(covariance: Array, loading: float) -> Array:
    """W with WWᵀ the inverse of the loaded covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors / np.sqrt(np.maximum(values, 0) + loading * values.mean())


def toward_model(columns: Array, model: Array) -> Array:
    """A first whitening step for a short control, from a model of background sources everywhere.

    The model is mixed with white noise as the columns make most likely. The step goes half the
    way, in the logarithm: on real background the full step does harm, and half of it does not.
    """
    values, vectors = np.linalg.eigh(model)
    observed = np.sum((vectors.T @ columns) ** 2, axis=1)
    mixes = 1 + np.logspace(-2, 3, 31)[:, None] * np.maximum(values / values.mean(), 0)
    misfit = np.log(mixes).mean(axis=1) + np.log(np.mean(observed / mixes, axis=1))
    return vectors / mixes[misfit.argmin()] ** 0.25


def loading_for(covariance: Array, samples: float) -> float:
    """The loading for a covariance that comes without its data: none, if it is well filled."""
    rank = len(covariance)
    if samples >= 2 * rank and is_above(covariance, 1e-9):
        return 0.0
    return float(np.clip(0.05 * rank / samples, 0.01, 0.3))


def is_above(covariance: Array, share: float) -> bool:
    """Whether every eigenvalue exceeds a share of their mean. Far cheaper than finding them."""
    try:
        np.linalg.cholesky(
            covariance - share * np.diag(covariance).mean() * np.eye(len(covariance))
        )
    except np.linalg.LinAlgError:
        return False
    return True
