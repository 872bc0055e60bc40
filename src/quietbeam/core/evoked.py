"""Evidence for a phase-locked response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from ..base.types import Array
from .design import Moments
from .evidence import UNEXPLAINED, Control, Imager, group_bounds
from .scan import Kernel, times
from .shrinkage import Folds, loaded_whitener, scatter, toward_model
from .small import eigh, gram, top_value
from .temporal import cosines, effective_count, flatten, smoothness, spectrum, unpredicted

MOST_UNITS = 64
# The control of an average shows only part of the background, which is not stationary either.
AVERAGE_MARGIN = 2.0
# Sources are seen through the strong directions of sensor space, so spectra are measured there.
COARSE_LOADING = 0.5


@dataclass(frozen=True)
class EvokedEvidence:
    """An average in temporally weighted cosine coefficients, with the units that it is made of.

    ``noise`` holds whitened columns whose summed square is that of the average's noise, and
    ``terms`` is the number of independent coefficients in the average.
    """

    moments: Moments
    units: Array
    quiet: Array
    noise: Array
    terms: float
    deviations: Array | None = None
    total: Folds | None = None

    @property
    def n_units(self) -> int:
        """How many units can be resampled."""
        return len(self.units)

    @property
    def common(self) -> Array:
        """A whitener of the trials with their average left in."""
        return self.quiet if self.total is None else self.total.whitener

    @cached_property
    def _average(self) -> Array:
        return self.units.mean(axis=0)

    def signal(self, whitener: Array) -> Kernel:
        """The whitened average's second moment."""
        return Kernel(np.ones(self.units.shape[-1]), whitener.T @ self._average)

    def ceiling(self, fields: Array) -> float:
        """A high quantile at a typical location, or a margin above the noisiest location."""
        forms = gram(times(fields, self.noise), np.ones(self.noise.shape[1]))
        noise = eigh(forms)[0][:, 0]
        quantile = chdtri(self.terms + 2, 1e-4) / self.terms
        margin = AVERAGE_MARGIN if self.n_units == 1 else 1.0
        return margin * float(max(np.median(noise) * quantile, 2 * noise.max()))

    def flipped(self, whitener: Array, signs: Array) -> Imager:
        """Images of the average of sign-flipped units."""
        return _imager(whitener.T @ self.units, signs / self.n_units)

    def bootstrapped(self, whitener: Array, counts: Array, source: Array) -> Imager:
        """Images of the average of resampled units. The whitener is always the quiet one."""
        assert self.deviations is not None
        average = whitener.T @ self._average
        fitted = np.outer(source, source @ average)
        units = fitted + UNEXPLAINED * (average - fitted) + self.deviations
        return _imager(units, counts / self.n_units)


def _imager(units: Array, weights: Array) -> Imager:
    """Project the units once, and then mix them. Single precision is ample for ranking."""
    size, count = np.abs(units).max(), len(units)
    columns = (np.moveaxis(units, 0, -1) / size).reshape(units.shape[1], -1).astype(np.float32)
    mixing = np.ascontiguousarray(weights.T, np.float32)

    def image(fields: Array) -> Array:
        mixed = times(fields.astype(np.float32), columns).reshape(-1, count) @ mixing
        return top_value(mixed.reshape(*fields.shape[:2], -1, len(weights))).T * size**2

    return image


def from_trials(
    trials: Array, active: slice, control: slice | Control, sfreq: float
) -> EvokedEvidence:
    """Evidence from three or more trials of shape (trials, sensors, samples).

    Every weight that is learnt here comes from squares of whole trials, which a flip of a trial's
    sign leaves unchanged. Only the quiet whitener sees the average.
    """
    n = len(trials)
    whole, response = cosines(trials), cosines(trials[..., active])
    coarse = loaded_whitener(scatter(whole[:16]), COARSE_LOADING)
    keep, scale = flatten(spectrum(whole, coarse))
    whole = whole[..., keep] * scale
    background = Folds.of(_contrasts(whole))
    if isinstance(control, slice):
        before = cosines(trials[..., control])
        response = unpredicted(response, before, coarse)
        control = _control(before, coarse)
    power = spectrum(response, coarse)
    keep, scale = flatten(power, smoothness(len(power), sfreq))
    response = response[..., keep] * (scale * np.sqrt(n))  # the average's noise is about one

    contrasts = background.as_if_new(_contrasts(response))
    units, deviations = _grouped(response), _grouped(_residuals(contrasts))
    sample = contrasts[: max(2, 400 // len(keep))]
    return EvokedEvidence(
        _moments(trials[..., active].mean(axis=0), n, control, power),
        units,
        background.whitener,
        np.hstack(list(sample)) / np.sqrt(n * len(sample)),
        effective_count(power[keep] * scale**2),
        deviations * np.sqrt(len(units) / (len(units) - 1)),
        Folds.of(whole),
    )


def from_average(
    average: Array,
    active: slice,
    control: slice | Control,
    sfreq: float,
    n_averaged: float = 1,
    model: Array | None = None,
) -> EvokedEvidence:
    """Evidence from an average.

    A separate control is ``n_averaged`` times as noisy as the average. A control window is
    helped by ``model``, the covariance of unit sources throughout the brain.
    """
    response = cosines(average[:, active])
    prior = smoothness(response.shape[1], sfreq)
    if isinstance(control, Control):
        quiet = loaded_whitener(control.covariance, max(control.loading, 0.01))
        # A covariance has no spectrum. Few whitened directions hold signal, so the median has.
        power = np.median((quiet.T @ response) ** 2, axis=0) / chdtri(1, 0.5)
        keep, scale = flatten(power, prior)
        noise = np.eye(len(quiet))
    else:
        before = cosines(average[None, :, control])
        coarse = loaded_whitener(scatter(before), COARSE_LOADING)
        known = spectrum(before, np.eye(len(coarse)))
        known[0] = known[:2].max()  # baseline correction hides the noise of the mean
        terms, weights = flatten(known)
        columns = before[..., terms] * weights
        first = np.eye(len(average)) if model is None else toward_model(columns[0], model)
        columns = first.T @ columns
        background = Folds.of(columns)
        quiet = first @ background.whitener
        noise = background.as_if_new(columns)[0]
        ratio = len(known) / len(prior)
        power = np.interp(np.arange(len(prior)) * ratio, np.arange(len(known)), known) * ratio
        keep, scale = flatten(power, prior)
        control, n_averaged = _control(before, coarse), 1
    return EvokedEvidence(
        _moments(average[:, active], n_averaged, control, power),
        (response[:, keep] * scale)[None],
        quiet,
        noise,
        effective_count(power[keep] * scale**2),
    )


def _control(terms: Array, coarse: Array) -> Control:
    folds = Folds.of(terms)
    samples = len(terms) * effective_count(spectrum(terms, coarse))
    return Control(folds.covariance, folds.loading(), samples)


def _moments(average: Array, n: float, control: Control, power: Array) -> Moments:
    """R = C + nE, which sets the average against the noise that is left in it."""
    evoked = n * scatter(average) / average.shape[1]
    edge = (
        1 + power.max() / power.sum() * (len(average) ** 0.5 + effective_count(power) ** 0.5) ** 2
    )
    return Moments(
        control.covariance + evoked,
        control.covariance,
        loading=control.loading,
        averaged=n,
        noise_edge=float(edge),
        samples=(control.samples, control.samples),
    )


def _contrasts(trials: Array) -> Array:
    """Helmert contrasts: n − 1 independent trials' worth of noise, free of the average."""
    count = np.arange(1, len(trials))[:, None, None]
    return (trials[1:] - np.cumsum(trials[:-1], axis=0) / count) * np.sqrt(count / (count + 1))


def _residuals(contrasts: Array) -> Array:
    """The trials less their average, back from the contrasts."""
    count = np.arange(1, len(contrasts) + 1)[:, None, None]
    scaled = contrasts / np.sqrt(count * (count + 1))
    residuals = np.zeros((len(contrasts) + 1, *contrasts.shape[1:]))
    residuals[1:] = scaled * count
    residuals[:-1] -= np.cumsum(scaled[::-1], axis=0)[::-1]
    return residuals


def _grouped(trials: Array, groups: int = MOST_UNITS) -> Array:
    """Runs of trials summed into units that have the same mean as the trials."""
    bounds = group_bounds(len(trials), min(groups, len(trials)))
    return np.add.reduceat(trials, bounds[:-1], axis=0) * (len(bounds) - 1) / len(trials)


def difference(first: Array, second: Array) -> Array:
    """Trials whose mean is the difference of two conditions' means."""
    shared = (first.sum(axis=0) + second.sum(axis=0)) / (len(first) + len(second))
    groups = min(len(first), len(second))
    return _grouped(first - shared, groups) - _grouped(second - shared, groups)
