"""Weighting an evoked response in time, so that slow background does not drown it."""

from collections.abc import Iterable

import numpy as np
from scipy.fft import dct

from ..base.heuristics import COARSE_LOADING, SPECTRUM_TRIALS
from ..base.types import Array
from .covariance import loaded_whitener, scatter
from .trials import TimeMap, Trials

SPECTRAL_FLOOR = 0.05  # share of a spectrum's top; flattening less keeps a stop band out; tuned
RESPONSE_CORNER = 50.0  # Hz by which evoked responses have lost half their power; tuned
WEAKEST_TERM = 0.03  # share of the best cosine term's weighted power that a term needs; tuned
BASELINE_TERMS = 24  # slowest cosine terms of the baseline, which predict the window; tuned
BASELINE_RIDGE = 0.05  # of that regression; tuned
MOST_TERMS = 256  # cosine terms, for speed


def dct_coefs(data: Array) -> Array:
    """Cosine coefficients along the last axis, scaled so that their squares sum to the power.

    Those of background activity are nearly independent of one another, as samples are not.
    """
    return dct(data, norm="ortho") / np.sqrt(data.shape[-1])


def window_coefs(trials: Trials, window: slice = slice(None)) -> TimeMap:
    """The map to a window's cosine coefficients, without those that a low-pass has emptied."""
    # Term k of n samples is at k · sfreq / 2n Hz. A window's ends spread power over a few more.
    length = len(range(trials.shape[2])[window])
    count = max(BASELINE_TERMS, int(2 * length * trials.highest / trials.sfreq) + 4)
    return lambda data: dct_coefs(data[..., window])[..., :count]


def spectrum(batches: Iterable[Array]) -> Array:
    """The mean power of each coefficient, over batches of (trials, sensors, coefficients)."""
    parts = [(np.sum(batch**2, axis=(0, 1)), batch[..., 0].size) for batch in batches]
    return np.sum([total for total, _ in parts], axis=0) / sum(count for _, count in parts)


def spectral_weights(power: Array, prior: Array | float = 1.0) -> tuple[Array, Array]:
    """The coefficients worth keeping, in order, and the factors that even out their power."""
    weights = prior / (power + SPECTRAL_FLOOR * power.max())
    left = weights * power
    best = np.argsort(-left, kind="stable")[:MOST_TERMS]
    keep = np.sort(best[left[best] > WEAKEST_TERM * left.max()])
    return keep, np.sqrt(weights[keep] / left[keep].sum())  # the noise then has unit power


def response_prior(n_samples: int, sfreq: float) -> Array:
    """The prior power of an evoked response in each cosine coefficient of a window."""
    return 1 / (1 + (np.arange(n_samples) * sfreq / (2 * n_samples) / RESPONSE_CORNER) ** 2)


def regress_baseline(whitened: Trials, active: TimeMap, control: TimeMap) -> TimeMap:
    """The map to the active coefficients, less what the control's coefficients predict of them.

    This is baseline correction by regression: a drift is removed in full, and an unrelated
    baseline adds no noise. Every sensor of the first few trials is one observation.
    """

    def slow(data: Array) -> Array:
        return control(data)[..., :BASELINE_TERMS]

    count = slow(np.zeros(whitened.shape[2])).size
    batches = whitened.batches(lambda x: np.concatenate([slow(x), active(x)], -1), SPECTRUM_TRIALS)
    # Xᵀ[X Y], with the slow terms in X and the active ones in Y.
    moments = np.sum([np.tensordot(b[..., :count], b, ([0, 1], [0, 1])) for b in batches], axis=0)
    ridge = BASELINE_RIDGE * np.diag(moments).max() * np.eye(count)
    slopes = np.linalg.solve(moments[:, :count] + ridge, moments[:, count:])
    return lambda data: active(data) - slow(data) @ slopes


def effective_count(power: Array) -> float:
    """How many equal, independent terms a spectrum is worth."""
    return float(power.sum() ** 2 / np.sum(power**2))


def independent_terms(coefs: Array) -> float:
    """How many independent samples one segment is worth, from (segments, sensors, coefficients)."""
    whitener = loaded_whitener(scatter(coefs), COARSE_LOADING)
    return effective_count(spectrum([whitener.T @ coefs]))
