"""A phase-locked response: its average, and the noise that is left in that."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.fft import dct, idct
from scipy.special import chdtri

from ..base.heuristics import COARSE_LOADING, FOLDS, LEAST_LOADING, SPECTRUM_TRIALS
from ..base.notes import record_choice
from ..base.types import Array
from .cancellation import Strong, strong_patterns
from .covariance import (
    CovariancePair,
    CrossValidatedCovariance,
    FoldSums,
    NoiseCovariance,
    loaded_whitener,
    scatter,
    toward_model,
    with_white_noise,
)
from .linalg3 import largest, top_value
from .overlap import in_blocks
from .permutation import MaxStatTest
from .response import Fold, Imager, of_trials
from .roughness import artefact_power
from .scan import QuadraticForm, batch_matmul
from .temporal import (
    dct_coefs,
    effective_count,
    independent_terms,
    regress_baseline,
    response_prior,
    spectral_weights,
    spectrum,
    window_coefs,
)
from .trials import TimeMap, Trials

EDGE_FLIPS = 19  # sign flips whose largest eigenvalue bounds the signal subspace
WHITENER_TRIALS = 16  # for the coarse whitener, for speed
NOISE_COLUMNS = 400  # that stand for the average's noise, for speed
EVOKED_BLOCKS = 64  # that are resampled, which allow far more flips than are used
NOISE_TAIL = 1e-4  # χ² probability that sets the noise threshold at a typical location; tuned
NOISIEST_MARGIN = 2.0  # times the noisiest location, if that is higher; tuned
AVERAGE_MARGIN = 2.0  # times that for an average, whose control shows only part of the noise; tuned
SHORT_CONTROL = 0.12  # s; a shorter control shows too little noise, in proportion; tuned
ARTEFACT_FIT = 0.4  # share of an artefact in an average that a dipole can explain; tuned


@dataclass(frozen=True)
class EvokedResponse:
    """An average in temporally weighted cosine coefficients, with the blocks that it is made of.

    Attributes
    ----------
    blocks
        (blocks, sensors, terms). Their mean is the average, scaled so that its noise is about one.
    noise
        Whitened columns whose summed square is that of the average's noise.
    terms
        The number of independent coefficients in the average.
    total
        The covariance of the trials with their average left in.
    control
        The control window of an average without trials.
    artefact
        The power in each direction of what an average without trials holds that is not the brain's.
    term_powers
        The noise's power in each coefficient, in any unit, unless it is even.
    """

    covariances: CovariancePair
    blocks: Array
    noise_whitener: Array
    noise: Array
    terms: float
    total: CrossValidatedCovariance | None = None
    control_folds: CrossValidatedCovariance | None = None
    control: slice | None = None
    artefact: float = 0.0
    spared: None = None
    term_powers: Array | None = None
    strong: Strong | None = None

    @property
    def n_blocks(self) -> int:
        """How many blocks can be resampled."""
        return len(self.blocks)

    @property
    def pooled_whitener(self) -> Array:
        """A whitener of the trials with their average left in."""
        return self.noise_whitener if self.total is None else self.total.whitener

    @cached_property
    def _average(self) -> Array:
        return self.blocks.mean(axis=0)

    def subspace_covariances(self) -> CovariancePair:
        """R = C + nE of the average as weighted in time, with the noise edge of sign flips.

        In the plain average, one slow term of the noise can outdo a source in every dimension.
        """
        pair = self.covariances
        if self.n_blocks == 1:
            return pair
        record_choice(
            "weighted in time", True, "so that slow noise does not enter the signal subspace"
        )
        scale = np.trace(pair.control) / np.sum(np.linalg.inv(self.noise_whitener) ** 2)
        whitener = loaded_whitener(pair.control, max(pair.loading, 1e-6))
        flips = MaxStatTest.sign_flips(self.n_blocks, EDGE_FLIPS, np.random.default_rng(0), True)
        noise = np.tensordot(flips.relabellings[1:], self.blocks - self._average, 1) / self.n_blocks
        edge = 1 + scale * np.linalg.norm(whitener.T @ noise, 2, axis=(1, 2)).max() ** 2
        return replace(pair, active=pair.control + scale * scatter(self._average), noise_edge=edge)

    def signal(self, whitener: Array) -> QuadraticForm:
        """The whitened average's second moment."""
        return QuadraticForm(np.ones(self.blocks.shape[-1]), whitener.T @ self._average)

    def excess(self, whitener: Array, units: Array) -> float:
        """The power beyond the noise's in some orthonormal, noise-whitened directions."""
        return float(
            np.sum((units @ whitener.T @ self._average) ** 2) - np.sum((units @ self.noise) ** 2)
        )

    def folds(self) -> list[Fold]:
        """The covariances without each fold's control windows or, in an average, cosine terms."""
        if self.control_folds is None:
            return []
        evoked = self.covariances.active - self.covariances.control
        part = of_trials if self.control is None else partial(_of_terms, control=self.control)
        return [
            Fold(
                replace(self.covariances, active=control + evoked, control=control),
                partial(part, index=slice(k, None, FOLDS)),
                is_of_terms=self.control is not None,
            )
            for k, control in enumerate(self.control_folds.without_each)
        ]

    def sparing(self, fields: Array, flips: int = 0) -> "EvokedResponse":
        """A copy that knows whether it is strong. The whitener of its noise spares it already."""
        if self.n_blocks == 1:
            return self
        pooled, samples = scatter(self.blocks) / self.n_blocks, self.n_blocks * self.terms
        strong = strong_patterns(pooled, lambda basis: basis.T @ self.blocks, samples, flips=flips)
        return replace(self, strong=strong)

    def noise_threshold(self, fields: Array) -> float:
        """A high quantile at a typical location, or a margin above the noisiest location."""
        # The expected power of noise at each location's noisiest orientation.
        noise = largest(QuadraticForm(np.ones(self.noise.shape[1]), self.noise).forms(fields))
        # One draw of it is χ² over the terms, with two more for the choice of orientation.
        quantile = chdtri(self.terms + 2, NOISE_TAIL) / self.terms
        margin = AVERAGE_MARGIN if self.n_blocks == 1 else 1.0
        threshold = margin * float(max(np.median(noise) * quantile, NOISIEST_MARGIN * noise.max()))
        return threshold + ARTEFACT_FIT * self.artefact * float(np.sum(self.noise_whitener**2))

    def flipped(self, whitener: Array) -> Imager:
        """Images of the average of sign-flipped blocks."""
        return _imager(whitener.T @ self.blocks)

    def precision(self, whitener: Array, own: Array, typical: Array) -> float:
        """That of the noise in the source's time course. The whitener is that of the noise."""
        course, share = (own @ whitener.T @ self._average) ** 2, 1 / self.terms
        if self.term_powers is not None and course.any():
            share = max(share, course @ self.term_powers / course.sum() / self.term_powers.sum())
        return float(len(typical) / share / np.sum((typical @ self.noise) ** 2))


def _of_terms(data: Array, index: slice, control: slice) -> Array:
    """The data with only some cosine terms kept, in the control and on each side of it."""
    segments = []
    for segment in np.split(data, [control.start, control.stop], axis=-1):
        if segment.shape[-1]:
            terms = np.zeros_like(segment)
            terms[..., index] = dct(segment)[..., index]
            segments.append(idct(terms))
    return np.concatenate(segments, axis=-1)


def _imager(blocks: Array) -> Imager:
    """The power of weighted means of whitened blocks, at each location's best orientation.

    Blocks are projected on the fields first and mixed second, since a location has two or three
    directions and the sensors hundreds. Single precision is ample for ranking.
    """
    n_blocks, n_sensors, n_terms = blocks.shape
    scale = np.abs(blocks).max()  # keeps squares within the range of single precision
    columns = np.divide(np.moveaxis(blocks, 0, -1), scale, dtype=np.float32, order="C")
    columns = columns.reshape(n_sensors, n_terms * n_blocks)

    def image(fields: Array, weights: Array) -> Array:
        projected = batch_matmul(fields.astype(np.float32), columns).reshape(-1, n_blocks)
        mixed = projected @ (weights.T / n_blocks).astype(np.float32)
        return top_value(mixed.reshape(*fields.shape[:2], n_terms, len(weights))) * scale**2

    return image


def from_trials(
    trials: Trials, active: slice, control: slice | NoiseCovariance, groups: Array
) -> EvokedResponse:
    """The response in three or more independent groups of trials, given each trial's group.

    Every weight that is learnt here comes from squares of whole trials, which a flip of a trial's
    sign leaves unchanged. Only the noise whitener sees the average.
    """
    n_trials, n_sensors, _ = trials.shape

    # 1. A rough whitener from the first few trials, in which spectra are measured.
    whole = window_coefs(trials)
    rough = np.asarray(sum(map(scatter, trials.batches(whole, WHITENER_TRIALS))))
    whitened = trials.mixed(loaded_whitener(rough, COARSE_LOADING).T)

    # 2. The covariance of whole trials with a flattened spectrum: with and without their average.
    flattened = _weighted(whole, *spectral_weights(_spectrum(whitened, whole)))
    total_sums, noise_sums, helmert = FoldSums(n_sensors), FoldSums(n_sensors), _Helmert()
    for batch in trials.batches(flattened):
        total_sums.deal(batch)
        noise_sums.deal(helmert.contrasts(batch))
    background = noise_sums.estimate()

    # 3. The active window less what its baseline predicts, weighted by its signal-to-noise ratio.
    in_active, control_folds = window_coefs(trials, active), None
    if isinstance(control, slice):
        in_control = window_coefs(trials, control)
        in_active = regress_baseline(whitened, in_active, in_control)
        folds = trial_covariance(trials, in_control)
        samples = n_trials * effective_count(_spectrum(whitened, in_control))
        control = NoiseCovariance(folds.covariance, folds.loading(), samples)
        control_folds = folds
    power = _spectrum(whitened, in_active)
    prior = response_prior(active.stop - active.start, trials.sfreq)[: len(power)]
    keep, scale = spectral_weights(power, prior)

    # 4. Blocks of trials, and the noise in them. Times √n, the average's noise is about one.
    weighted = _weighted(in_active, keep, scale * np.sqrt(n_trials))
    blocks, noise = _blocks(trials, weighted, len(keep), background, groups)
    return EvokedResponse(
        _covariances(trials.mean()[:, active], n_trials, control, power),
        blocks,
        background.whitener,
        noise,
        effective_count(power[keep] * scale**2),
        total_sums.estimate(),
        control_folds,
        term_powers=power[keep] * scale**2,
    )


def _spectrum(whitened: Trials, coefs: TimeMap) -> Array:
    return spectrum(whitened.batches(coefs, SPECTRUM_TRIALS))


def _weighted(coefs: TimeMap, keep: Array, scale: Array) -> TimeMap:
    return lambda data: coefs(data)[..., keep] * scale


class _Helmert:
    """Helmert contrasts: n − 1 independent trials' worth of noise, free of the average.

    Contrast k is √(k / (k + 1)) times trial k less the mean of those before it. That takes one pass
    over streaming trials, where `scipy.linalg.helmert` would need an n × n matrix and all of them.
    """

    def __init__(self) -> None:
        self._total: Array | float = 0.0
        self._count = 0

    def contrasts(self, trials: Array) -> Array:
        """One contrast for each further trial. The very first has none."""
        rows = []
        for trial in trials:
            if k := self._count:
                rows.append((trial - self._total / k) * np.sqrt(k / (k + 1)))
            self._total, self._count = self._total + trial, k + 1
        return np.reshape(rows, (-1, *trials.shape[1:]))


def _blocks(
    trials: Trials,
    weighted: TimeMap,
    n_terms: int,
    background: CrossValidatedCovariance,
    groups: Array,
) -> tuple[Array, Array]:
    """The ``blocks`` and ``noise`` of an `EvokedResponse`."""
    n_trials, n_blocks = len(trials), min(EVOKED_BLOCKS, groups.max() + 1)
    # G, (trials, blocks), sums groups of trials into blocks that have the same mean as the trials.
    grouping = np.eye(n_blocks)[in_blocks(groups, n_blocks)] * n_blocks / n_trials
    blocks, helmert, n_read = np.zeros((n_blocks, trials.shape[1], n_terms)), _Helmert(), 0
    sample: list[Array] = []
    for batch in trials.batches(weighted):
        blocks += np.tensordot(grouping[n_read:][: len(batch)].T, batch, 1)
        if (wanted := max(2, NOISE_COLUMNS // n_terms) - len(sample)) > 0:
            contrasts = helmert.contrasts(batch)[:wanted]
            sample += list(background.whiten_held_out(contrasts, len(sample)))
        n_read += len(batch)
    return blocks, np.hstack(sample) / np.sqrt(n_trials * len(sample))


def from_average(
    average: Array,
    active: slice,
    control: slice | NoiseCovariance,
    sfreq: float,
    n_averaged: float = 1,
    model: Array | None = None,
) -> EvokedResponse:
    """The response in an average of shape (sensors, times).

    A separate control is ``n_averaged`` times as noisy as the average. A control window is
    helped by ``model``, the covariance of unit sources throughout the brain.
    """
    response = dct_coefs(average[:, active])
    prior = response_prior(response.shape[1], sfreq)
    folds, window = None, control if isinstance(control, slice) else None
    if isinstance(control, NoiseCovariance):
        whitener = loaded_whitener(control.covariance, max(control.loading, LEAST_LOADING))
        # A covariance has no spectrum. Few whitened directions hold signal, so the median has.
        power = np.median((whitener.T @ response) ** 2, axis=0) / chdtri(1, 0.5)
        noise = np.eye(len(whitener))
    else:
        before = dct_coefs(average[None, :, control])
        known = spectrum([before])
        known[0] = known[:2].max()  # baseline correction hides the noise of the mean
        used, weights = spectral_weights(known)
        first = np.eye(len(average))
        if model is not None:
            first = toward_model(before[0][:, used] * weights, model)
        columns = first.T @ before[..., used] * weights
        background = CrossValidatedCovariance.of(columns)
        whitener = first @ background.whitener
        noise = background.whiten_held_out(columns.T)[..., 0].T  # its folds are of terms
        # The control's spectrum, at the frequencies of the active window's terms.
        ratio = len(known) / len(prior)
        power = np.interp(np.arange(len(prior)) * ratio, np.arange(len(known)), known) * ratio
        folds = CrossValidatedCovariance.of(before)
        control = NoiseCovariance(folds.covariance, folds.loading(), independent_terms(before))
        n_averaged = 1
        # So short a stretch cannot show slow noise, and baseline correction hides the rest of it.
        noise *= np.sqrt(max(SHORT_CONTROL * sfreq / len(known), 1))
    keep, scale = spectral_weights(power, prior)
    weighted, terms = response[:, keep] * scale, effective_count(power[keep] * scale**2)
    covariances = _covariances(average[:, active], n_averaged, control, power)
    result = EvokedResponse(
        covariances, weighted[None], whitener, noise, terms, control_folds=folds, control=window
    )
    result = replace(result, term_powers=power[keep] * scale**2)
    if model is None or not (artefact := artefact_power(weighted, whitener, noise, terms, model)):
        return result
    loaded = with_white_noise(whitener, artefact)
    noise = loaded.T @ np.linalg.solve(whitener.T, noise)
    return replace(result, noise_whitener=loaded, noise=noise, artefact=artefact)


def _covariances(
    average: Array, n: float, control: NoiseCovariance, power: Array
) -> CovariancePair:
    """R = C + nE, which sets the average against the noise that is left in it."""
    evoked = n * scatter(average) / average.shape[1]
    # Noise of M sensors and K equal terms has eigenvalues up to (√M + √K)² / K (Marchenko and
    # Pastur). Here the strongest term's share of the power stands for 1 / K.
    spread = (np.sqrt(len(average)) + np.sqrt(effective_count(power))) ** 2
    return CovariancePair(
        control.covariance + evoked,
        control.covariance,
        loading=control.loading,
        averaged=n,
        noise_edge=float(1 + spread * power.max() / power.sum()),
        samples=(control.samples, control.samples),
    )


def trial_covariance(trials: Trials, coefs: TimeMap) -> CrossValidatedCovariance:
    """The cross-validated second moment of some coefficients of single trials, or of an average."""
    if len(trials) == 1:
        return CrossValidatedCovariance.of(trials.array(coefs))
    return CrossValidatedCovariance.of_batches(trials.batches(coefs), trials.shape[1])
