"""The one covariance estimator.

Every covariance is a `scatter` of columns: samples, cosine or Fourier coefficients, or the samples
that are no outliers. It is summed fold by fold, and regularised by cross-validation, which needs no
count of independent samples.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.heuristics import FOLDS, LEAST_LOADING
from ..base.notes import record_choice
from ..base.threads import parallel_map
from ..base.types import Array
from .scan import mix_sensors, safe_reciprocal

LOADING_EXPONENTS = (-5, 1)  # powers of ten between which cross-validation seeks the loading
LOADING_PER_DIMENSION = 0.05  # times rank over samples, for a covariance without its data; tuned
MOST_LOADING = 0.3  # share of the mean variance that such a covariance may get; tuned
MODEL_EXPONENT = 0.25  # in place of 0.5; the full step to the model harms real data; tuned
LOADINGS = np.logspace(*LOADING_EXPONENTS, 49)


def scatter(columns: Array) -> Array:
    """The sum of xxᴴ over the samples of an array of shape (..., sensors, samples).

    Of Fourier coefficients it is the cross-spectrum. The angle of its entry (i, j) is the phase by
    which sensor i leads sensor j.
    """
    flat = np.moveaxis(columns, -2, 0).reshape(columns.shape[-2], -1)
    return flat @ flat.conj().T


def coherency(cross: Array) -> Array:
    """Cross-spectra in the last two axes, over the roots of their powers. Silence gives zero."""
    scale = safe_reciprocal(np.sqrt(np.einsum("...ii->...i", cross).real))
    return cross * scale[..., :, None] * scale[..., None, :]


class FoldSums:
    """The scatter of each fold, gathered as the data stream by."""

    def __init__(self, size: int) -> None:
        self._sums = np.zeros((FOLDS, size, size))
        self.counts = np.zeros(FOLDS, int)

    def add(self, fold: int, columns: Array, count: int) -> None:
        """Add (..., sensors, samples) to one fold, as so many of the things that are averaged."""
        self._sums[fold] += scatter(columns)
        self.counts[fold] += count

    def deal(self, trials: Array) -> None:
        """Deal (trials, sensors, samples) to the folds in turn, going on from the last call."""
        first = int(self.counts.sum())
        hands = [((first + k) % FOLDS, trials[k::FOLDS]) for k in range(min(FOLDS, len(trials)))]
        list(parallel_map(lambda hand: self.add(*hand, len(hand[1])), hands))

    def estimate(self) -> "CrossValidatedCovariance":
        """The mean over all that was counted."""
        filled = self.counts > 0
        counts = self.counts[filled]
        return CrossValidatedCovariance(
            self._sums[filled] / counts[:, None, None], counts / counts.sum()
        )


@dataclass(frozen=True)
class CrossValidatedCovariance:
    """The covariances of independent parts of the data, with the share of the data in each."""

    parts: Array  # (folds, sensors, sensors)
    shares: Array  # (folds,)

    @classmethod
    def of(cls, trials: Array) -> "CrossValidatedCovariance":
        """Split (trials, sensors, samples) by trial, or by sample if there is only one trial.

        The covariance is the sum over samples and the mean over trials. Samples have to be
        independent to be split, as spectral coefficients are.
        """
        if len(trials) == 1:
            trials = trials.T * np.sqrt(trials.shape[-1])  # each sample stands as a trial
        return cls.of_batches([trials], trials.shape[1])

    @classmethod
    def of_batches(cls, batches: Iterable[Array], size: int) -> "CrossValidatedCovariance":
        """Split two or more trials of ``size`` sensors, which arrive a few at a time."""
        sums = FoldSums(size)
        for batch in batches:
            sums.deal(batch)
        return sums.estimate()

    @cached_property
    def covariance(self) -> Array:
        """The sample covariance of all the data."""
        return np.tensordot(self.shares, self.parts, 1)

    @property
    def without_each(self) -> Array:
        """The covariance of the other folds, for each fold."""
        shares = self.shares[:, None, None]
        return (self.covariance - shares * self.parts) / (1 - shares)

    @cached_property
    def _held_out(self) -> tuple[Array, Array, Array]:
        """Eigenvalues and vectors without each fold, and that fold's variance along them."""
        values, vectors = map(
            np.array, zip(*parallel_map(np.linalg.eigh, list(self.without_each)), strict=True)
        )
        held = np.sum(vectors * (self.parts @ vectors), axis=1)
        for fold, empty in enumerate(values < 1e-11 * values[:, -1:]):
            if empty.any():  # these directions are arbitrary, so they share one variance
                held[fold, empty] = held[fold, empty].mean()
        return np.maximum(values, 0), vectors, np.maximum(held, 0)

    @cached_property
    def variances(self) -> Array:
        """What new data's variance would be along each eigenvector, smallest first."""
        from scipy.optimize import isotonic_regression

        # Small eigenvalues are underestimated and large ones overestimated. Held-out variances are
        # neither, but noisy, so they are made to rise with the eigenvalue.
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
        # (loadings, folds, sensors)
        loaded = values + LOADINGS[:, None, None] * np.diag(self.covariance).mean()
        # Twice the negative Gaussian log-likelihood of each fold: Σ log λ + s / λ.
        return float(LOADINGS[(np.sum(np.log(loaded) + held / loaded, 2) @ self.shares).argmin()])

    @cached_property
    def _held_out_whiteners(self) -> Array:
        """For each fold, the other folds' inverse covariance, read out in the whitened space."""
        unwhiten = self.whitener.T / np.sum(self.whitener**2, axis=0)[:, None]  # W⁻¹
        vectors = self._held_out[1]
        return unwhiten @ (vectors / self.variances) @ vectors.swapaxes(1, 2)

    def whiten_held_out(self, trials: Array, first: int = 0) -> Array:
        """Whiten data that were split as these folds were, each part by the other parts.

        Filters are tuned against the very noise that they were made from, so whitening that
        noise directly makes it look smaller than new noise would. ``first`` is the number of the
        first of these trials.
        """
        whitened = np.empty_like(trials)
        for fold, whitener in enumerate(self._held_out_whiteners):
            own = slice((fold - first) % FOLDS, None, FOLDS)
            whitened[own] = mix_sensors(whitener, trials[own])
        return whitened


def loaded_whitener(covariance: Array, loading: float) -> Array:
    """W with WWᵀ the inverse of the loaded covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors / np.sqrt(np.maximum(values, 0) + loading * values.mean())


def with_white_noise(whitener: Array, power: float) -> Array:
    """The whitener of the same covariance, with this much added to its diagonal."""
    values, vectors = np.linalg.eigh(whitener.T @ whitener)
    return whitener @ (vectors / np.sqrt(1 + power * values)) @ vectors.T


def toward_model(columns: Array, model: Array) -> Array:
    """A first whitening step for a short control, from a model of background sources everywhere.

    The model is mixed with white noise as the columns make most likely. The step goes half the
    way, in the logarithm: on real background the full step does harm, and half of it does not.
    """
    values, vectors = np.linalg.eigh(model)
    observed = np.sum((vectors.T @ columns) ** 2, axis=1)
    mixes = 1 + np.logspace(-2, 3, 31)[:, None] * np.maximum(values / values.mean(), 0)
    # The Gaussian misfit of each mix of model and white noise, at its best scale.
    misfit = np.log(mixes).mean(axis=1) + np.log(np.mean(observed / mixes, axis=1))
    return vectors / mixes[misfit.argmin()] ** MODEL_EXPONENT


def loading_for(covariance: Array, samples: float) -> float:
    """The loading for a covariance that comes without its data: none, if it is well filled."""
    rank = len(covariance)
    if samples >= 2 * rank and is_above(covariance, 1e-9):
        return 0.0
    return float(np.clip(LOADING_PER_DIMENSION * rank / samples, LEAST_LOADING, MOST_LOADING))


def is_above(covariance: Array, share: float) -> bool:
    """Whether every eigenvalue exceeds a share of their mean. Far cheaper than finding them."""
    try:
        np.linalg.cholesky(
            covariance - share * np.diag(covariance).mean() * np.eye(len(covariance))
        )
    except np.linalg.LinAlgError:
        return False
    return True


@dataclass(frozen=True)
class NoiseCovariance:
    """A control covariance with the loading that it needs and its number of samples."""

    covariance: Array
    loading: float
    samples: float


@dataclass(frozen=True)
class CovariancePair:
    """Second moments in the reduced sensor space.

    Attributes
    ----------
    active, control
        R and C. Without a control, C is white and ``has_control`` is false.
    loading
        The diagonal loading that C needs, as a share of its mean variance.
    averaged
        For phase-locked data, the n of R = C + nE, where E is the average's second moment.
    noise_edge
        The largest eigenvalue of C⁻¹R that noise would give, if the data can tell.
    samples
        Roughly how many independent samples stand behind R and C.
    channels
        The number of channels before reduction, over which MNE-Python averages its loading.
    searching
        Whether the image is made to find sources that may lie between its locations.
    fewest_components
        The least size of a signal subspace that is chosen from the data.
    """

    active: Array
    control: Array
    has_control: bool = True
    loading: float = 0.0
    averaged: float | None = None
    noise_edge: float | None = None
    samples: tuple[float, float] = (1e4, 1e4)
    channels: int | None = None
    searching: bool = False
    fewest_components: int = 1

    def ridge(self, share: float) -> Array:
        """A share of the control's mean variance, on the diagonal."""
        return share * np.diag(self.control).mean() * np.eye(len(self.control))

    def loaded(self, loading: float | None = None) -> "CovariancePair":
        """Load R and C alike, so that directions that neither fills keep a ratio of one."""
        share = self.loading if loading is None else loading
        record_choice(
            "loading", share, "added to both covariances, as a share of the control's variance"
        )
        ridge = self.ridge(share)
        return replace(self, active=self.active + ridge, control=self.control + ridge, loading=0.0)


def covariance_root(covariance: Array) -> Array:
    """F with FFᵀ the covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))
