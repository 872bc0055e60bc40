"""Variational Bayes factor analysis from second moments (Sekihara et al., Biomag 2006).

The model is y = Ax + Bu + v. B is known, and absent in plain factor analysis.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.types import Array

FAINT_FACTOR = 0.05  # share of a channel's noise; a factor that explains less is tried for removal


@dataclass(frozen=True)
class Factors:
    """A fitted model.

    Attributes
    ----------
    mixing
        The posterior mean of A, channels by factors.
    spread
        Ψ: row m of A has the posterior covariance Ψ / λ_m.
    noise_precision
        The diagonal of Λ.
    known
        B.
    bounds, converged
        The lower bound on the log evidence at each iteration, and whether it settled.
    """

    mixing: Array
    spread: Array
    noise_precision: Array
    known: Array
    bounds: tuple[float, ...] = ()
    converged: bool = False

    @property
    def energy(self) -> Array:
        """The expectation of AᵀΛA."""
        return self.mixing.T * self.noise_precision @ self.mixing + len(self.mixing) * self.spread

    @property
    def relevance(self) -> Array:
        """The column precisions α that are best for this posterior."""
        return len(self.mixing) / np.diag(self.energy)


class Posterior(NamedTuple):
    """The E step for [x, u]: x̄ = estimator · y, with summed moments, and the bound."""

    estimator: Array
    cross: Array
    second: Array
    bound: float


def expect(model: Factors, scatter: Array, samples: float) -> Posterior:
    """The factors' posterior, given the sum of yyᵀ over the samples."""
    channels, size = model.mixing.shape
    joint = np.hstack([model.mixing, model.known])
    weighted = joint.T * model.noise_precision
    precision = weighted @ joint + np.eye(joint.shape[1])
    precision[:size, :size] += channels * model.spread  # Γ = A′ᵀΛA′ + I + blockdiag(MΨ, 0)
    covariance = np.linalg.inv(precision)
    estimator = covariance @ weighted  # x̄ = Γ⁻¹A′ᵀΛy
    cross = scatter @ estimator.T  # R_yx
    volume = np.log(model.noise_precision / (2 * np.pi)).sum() - np.linalg.slogdet(precision)[1]
    misfit = np.diag(scatter) @ model.noise_precision - np.sum(weighted.T * cross)
    prior = np.log(model.relevance).sum() + np.linalg.slogdet(model.spread)[1]
    bound = (samples * volume - misfit + channels * prior) / 2
    return Posterior(estimator, cross, estimator @ cross + samples * covariance, float(bound))


def _maximise(
    model: Factors, post: Posterior, scatter: Array, samples: float, fixed: bool
) -> Factors:
    size = model.mixing.shape[1]
    second = post.second[:size, :size]
    cross = post.cross[:, :size] - model.known @ post.second[size:, :size]  # R_yx − B R_ux
    spread = np.linalg.inv(second + np.diag(model.relevance))  # Ψ = (R_xx + α)⁻¹
    model = replace(model, mixing=cross @ spread, spread=spread)
    if not fixed:
        left = np.diag(scatter) - np.sum(model.mixing * cross, axis=1)
        model = replace(model, noise_precision=samples / np.maximum(left, 1e-12 * left.mean()))
    return _rotate(model, second / samples) if size else model


def _rotate(model: Factors, second: Array) -> Factors:
    """Turn the factors white and their loadings orthogonal.

    That leaves Ax unchanged and maximises the bound over all such turns, which plain EM would
    take thousands of iterations to do.
    """
    root = np.linalg.cholesky(second)
    turn = root @ np.linalg.eigh(root.T @ model.energy @ root)[1][:, ::-1]
    return replace(model, mixing=model.mixing @ turn, spread=turn.T @ model.spread @ turn)


def _prune(model: Factors, scatter: Array, samples: float) -> tuple[Factors, Posterior]:
    """Drop faint factors, provided that the bound does not fall."""
    post = expect(model, scatter, samples)
    keep = model.noise_precision @ model.mixing**2 > FAINT_FACTOR
    if keep.all():
        return model, post
    smaller = replace(model, mixing=model.mixing[:, keep], spread=model.spread[np.ix_(keep, keep)])
    tried = expect(smaller, scatter, samples)
    return (smaller, tried) if tried.bound >= post.bound else (model, post)


def _iterate(
    model: Factors, covariance: Array, samples: float, fixed: bool, max_iter: int, tol: float
) -> Factors:
    scatter = covariance * samples
    post = expect(model, scatter, samples)
    bounds = [post.bound]
    for _ in range(max_iter):
        model, post = _prune(_maximise(model, post, scatter, samples, fixed), scatter, samples)
        bounds.append(post.bound)
        if abs(bounds[-1] - bounds[-2]) < tol * samples * len(covariance):
            return replace(model, bounds=tuple(bounds), converged=True)
    return replace(model, bounds=tuple(bounds))


def fit_factors(
    covariance: Array, samples: float, size: int, max_iter: int = 1000, tol: float = 1e-7
) -> Factors:
    """Fit A and Λ, starting from ``size`` principal components."""
    values, vectors = np.linalg.eigh(covariance)
    noise = max(values[:-size].mean(), 1e-10 * values[-1])
    mixing = vectors[:, -size:] * np.sqrt(np.maximum(values[-size:] - noise, 0))
    empty = np.zeros((len(covariance), 0))
    start = Factors(mixing, np.eye(size) / samples, np.full(len(covariance), 1 / noise), empty)
    return _iterate(start, covariance, samples, False, max_iter, tol)


def fit_partitioned(
    covariance: Array,
    samples: float,
    control: Factors,
    start: Array,
    max_iter: int = 1000,
    tol: float = 1e-7,
) -> Factors:
    """Fit A to the task, with the control's factors and noise frozen."""
    spread = np.eye(start.shape[1]) / samples
    model = Factors(start, spread, control.noise_precision, control.mixing)
    return _iterate(model, covariance, samples, True, max_iter, tol)
