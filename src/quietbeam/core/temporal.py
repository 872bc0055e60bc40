"""Weighting an evoked response in time, so that slow background does not drown it."""

import numpy as np
from scipy.fft import dct

from ..base.types import Array

# Flattening a spectrum stops at this share of its top, so that a filter's stop band stays out.
FLOOR = 0.05
# Evoked responses are taken to lose half their power by this frequency, in Hz.
CORNER = 50.0
MOST_TERMS = 256


def cosines(data: Array) -> Array:
    """Cosine coefficients along the last axis, scaled so that their squares sum to the power.

    Those of background activity are nearly independent of one another, as samples are not.
    """
    return dct(data, norm="ortho") / np.sqrt(data.shape[-1])


def spectrum(terms: Array, whitener: Array) -> Array:
    """The mean power of each coefficient, over a few trials and all whitened sensors."""
    return np.mean((whitener.T @ terms[:64]) ** 2, axis=(0, 1))


def flatten(power: Array, prior: Array | float = 1.0) -> tuple[Array, Array]:
    """The coefficients worth keeping, in order, and the factors that even out their power."""
    weights = prior / (power + FLOOR * power.max())
    left = weights * power
    best = np.argsort(-left, kind="stable")[:MOST_TERMS]
    keep = np.sort(best[left[best] > 0.03 * left.max()])
    return keep, np.sqrt(weights[keep] / left[keep].sum())


def smoothness(n_samples: int, sfreq: float) -> Array:
    """The prior power of an evoked response in each cosine coefficient."""
    return 1 / (1 + (np.arange(n_samples) * sfreq / (2 * n_samples) / CORNER) ** 2)


def unpredicted(active: Array, control: Array, whitener: Array) -> Array:
    """The active coefficients, less what each trial's control window predicts of them.

    This is baseline correction by regression: a drift is removed in full, and an unrelated
    baseline adds no noise.
    """
    slow = control[..., :24]
    x, y = ((whitener.T @ part[:64]).reshape(-1, part.shape[-1]) for part in (slow, active))
    moment = x.T @ x
    ridge = FLOOR * np.diag(moment).max() * np.eye(len(moment))
    return active - slow @ np.linalg.solve(moment + ridge, x.T @ y)


def effective_count(power: Array) -> float:
    """How many equal, independent terms a spectrum is worth."""
    return float(power.sum() ** 2 / np.sum(power**2))
