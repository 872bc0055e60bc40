"""A change of power that need not be phase-locked."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq

from ..base.errors import InputError
from ..base.heuristics import LEAST_LOADING, TAPER
from ..base.types import Array, Band
from .cancellation import Strong, sparing, strong_patterns
from .covariance import CovariancePair, CrossValidatedCovariance, loaded_whitener, scatter
from .differential import PowerContrast, weighted
from .linalg3 import largest
from .response import Fold, Imager
from .scan import QuadraticForm, batch_matmul
from .temporal import MOST_TERMS, dct_coefs

GUARD = 5.0  # Hz outside a band, from which a rhythm is kept out of it
LEAK_PENALTY = (30, 2e3, 3e4)  # on the energy farther out: least, without data to go by, and most
LEAK_COMPONENTS = 24  # principal ones in which rhythms outside the band are measured, for speed
LONG_SEGMENT = 4.0  # s from which a taper keeps it out as well, and is quicker
HELD_OUT_ERRORS = 2.5  # standard errors of log power in the threshold, with held-out data; tuned
IN_SAMPLE_ERRORS = 6.0  # standard errors of log power in the threshold, without them; tuned


def band_bins(length: int, sfreq: float, band: Band) -> tuple[Array, Array]:
    """Which Fourier coefficients of a segment lie in a band, and their frequencies."""
    frequencies = rfftfreq(length, 1 / sfreq)
    slack = frequencies[1] / 4
    inside = (frequencies >= (band[0] or 0) - slack) & (frequencies <= (band[1] or sfreq) + slack)
    inside[0] = False
    if not inside.any():
        raise InputError(
            f"A window of {length / sfreq:.3g} s resolves steps of {frequencies[1]:.3g} Hz, and "
            f"none falls in {band[0]} to {band[1]} Hz. Widen the band or lengthen the windows."
        )
    return inside, frequencies[inside]


def fourier_terms(segments: Array, sfreq: float, band: Band, tapered: float = TAPER) -> Array:
    """Each segment's complex Fourier coefficients g at the frequencies of `band_bins`.

    Their `scatter`, Σ ggᴴ, is the cross-spectrum summed over the band. Each segment loses its own
    mean, so baseline correction changes nothing. ``tapered`` is the share of the segment that fades
    at each end, and 0.5 gives a Hann window.
    """
    length = segments.shape[-1]
    # A Tukey taper. `edge` is each sample's distance from the nearer end, as a share of the
    # segment.
    edge = np.minimum(np.arange(length) + 0.5, length - 0.5 - np.arange(length)) / length
    taper = np.sin(np.pi / 2 * np.minimum(edge / tapered, 1)) ** 2
    inside, _ = band_bins(length, sfreq, band)
    terms = rfft((segments - segments.mean(axis=-1, keepdims=True)) * taper)[..., inside]
    # By Parseval's theorem, this scale makes the squares sum to the mean square in the band.
    return terms * np.sqrt(2 / length / np.sum(taper**2))


def real_columns(terms: Array) -> Array:
    """Real columns whose `scatter` is the real part of the complex columns' `scatter`."""
    return np.concatenate([terms.real, terms.imag], -1)


def band_terms(
    segments: Array, sfreq: float, band: Band | None, penalty: float = LEAK_PENALTY[1]
) -> Array:
    """Real columns whose summed outer products are a segment's covariance in a band.

    That is the real part of the cross-spectrum, which is equation (35).
    """
    if band is None:
        return dct_coefs(segments)[..., 1:]
    basis = band_basis(segments.shape[-1], sfreq, *band, penalty).columns
    if basis is None:
        return real_columns(fourier_terms(segments, sfreq, band))
    return batch_matmul(segments, basis)


def leak_penalty(segments: Array, sfreq: float, band: Band) -> float:
    """The penalty that keeps out what (segments, sensors, times) hold beyond a band's guard.

    That is the most times their power there exceeds that in the band, in any direction. A higher
    one would give up more of a short segment than it must.
    """
    least, usual, most = LEAK_PENALTY
    hertz = band_bins(segments.shape[-1], sfreq, (None, None))[1]
    is_far = np.maximum((band[0] or 0) - hertz, hertz - (band[1] or sfreq)) > GUARD / 2
    if not is_far.any():
        return usual
    far = scatter(real_columns(fourier_terms(segments, sfreq, (None, None), 0.5)[..., is_far]))
    leading = np.linalg.eigh(far)[1][:, -LEAK_COMPONENTS:]
    inside = scatter(band_terms(leading.T @ segments, sfreq, band, most))
    if not np.trace(inside) > 0:
        return usual
    whitener = leading @ loaded_whitener(inside, 1e-6)
    ratio = np.clip(np.linalg.eigvalsh(whitener.T @ far @ whitener)[-1], least, most)
    return float(f"{ratio:.2g}")


class BandBasis(NamedTuple):
    """Waveforms in a band, and the largest share of power that they pass from beyond the guard."""

    columns: Array | None
    leak: float


@lru_cache(maxsize=64)
def band_basis(
    length: int,
    sfreq: float,
    low: float | None,
    high: float | None,
    penalty: float = LEAK_PENALTY[1],
) -> BandBasis:
    """The waveforms for a segment. A long one needs none, as a taper then does as well.

    A taper that keeps a rhythm out of a short segment would waste half of it. So these are the v
    with the most energy in the band, when that beyond the guard counts ``penalty`` times:
    Q_band v = λ (I + penalty · Q_far) v. Each has the weight λ.
    """
    from scipy.linalg import eigh

    band_bins(length, sfreq, (low, high))  # which refuses a band that the segment cannot resolve
    seconds, low, high = length / sfreq, low or 0, min(high or sfreq, sfreq / 2)
    guard = min(GUARD, 4 / seconds)
    # Cosine term k lies at k / 2T Hz. A few more than those in reach shape the ends.
    terms = np.arange(1, length)
    terms = terms[np.abs(terms - (low + high) * seconds) < (high - low + 2 * guard) * seconds + 16]
    if seconds > LONG_SEGMENT or not 0 < len(terms) <= 2 * MOST_TERMS:
        return BandBasis(None, 0.0)
    cosines = np.cos(np.pi * np.outer(terms, np.arange(length) + 0.5) / length) * np.sqrt(
        2 / length
    )
    size = next_fast_len(8 * length, real=True)
    spectra, hertz = rfft(cosines, size) * np.sqrt(2 / size), rfftfreq(size, 1 / sfreq)
    spectra[:, 0] /= np.sqrt(2)

    def energy(is_kept: Array) -> Array:
        return scatter(real_columns(spectra[:, is_kept]))

    beyond = np.maximum(low - hertz, hertz - high)
    inside = energy(beyond <= hertz[1] / 2)
    shares, mixes = eigh(inside, np.eye(len(terms)) + penalty * energy(beyond > guard - hertz[1]))
    mixes = (mixes * np.sqrt(shares.clip(0)))[:, shares > shares[-1] / 20]
    # Turning them changes no covariance, and makes them independent in a spectrum that falls.
    mixes = mixes @ np.linalg.eigh(mixes.T / (terms + terms.mean()) @ mixes)[1]
    # The squares sum to the mean square in the band, if the spectrum is flat there.
    mixes *= np.sqrt(np.trace(inside) / np.trace(mixes.T @ inside @ mixes))
    gains = np.sum(np.abs(mixes.T @ spectra) ** 2, axis=0)
    leak = (
        gains[beyond > GUARD - hertz[1] / 2].max(initial=0) / gains[beyond <= hertz[1] / 2].mean()
    )
    return BandBasis(cosines.T @ mixes / np.sqrt(length), float(leak))


def mean_root(segments: Iterable[Array]) -> Array:
    """F with FFᵀ the mean covariance of the segments, never wider than it is tall."""
    held: list[Array] = []
    count = 0
    for segment in segments:
        held.append(segment)
        count += 1
        if sum(part.shape[1] for part in held) > 8 * len(segment):
            held = [narrow_root(np.hstack(held))]
    return narrow_root(np.hstack(held)) / np.sqrt(count)


def narrow_root(columns: Array) -> Array:
    """A root of the same covariance with no more columns than rows: Fᵀ = QR gives FFᵀ = RᵀR."""
    return (
        columns
        if columns.shape[1] <= len(columns)
        else np.transpose(np.linalg.qr(columns.T, mode="r"))
    )


def stack_roots(roots: list[Array], shares: Array) -> Array:
    """Roots as one array, weighted so that the mean over blocks is the overall covariance."""
    blocks = np.zeros((len(roots), len(roots[0]), max(root.shape[1] for root in roots)))
    for block, root, share in zip(blocks, roots, shares, strict=True):
        block[:, : root.shape[1]] = root * np.sqrt(share * len(roots))
    return blocks


@dataclass(frozen=True)
class PowerResponse:
    """Paired blocks of the condition that should have more power and of the one with less.

    Each has the shape (blocks, sensors, columns) and holds roots of covariances. A low-power side
    that cannot be cross-validated comes with its ``loading``.
    """

    high_power: Array
    low_power: Array
    samples: tuple[float, float]
    loading: float | None = None
    fold_shares: Array | None = None  # each fold's share of the recording's (trials, 1, times)
    spared: tuple[Array, Array] | None = None  # strong patterns, and typical lead fields
    strong: Strong | None = None

    @property
    def n_blocks(self) -> int:
        """How many pairs can be resampled."""
        return len(self.high_power)

    @cached_property
    def _low_power(self) -> CrossValidatedCovariance:
        return CrossValidatedCovariance.of(self.low_power)

    @cached_property
    def covariances(self) -> CovariancePair:
        """The two covariances."""
        loading = self._low_power.loading() if self.loading is None else self.loading
        high_power, low_power = (
            scatter(side) / self.n_blocks for side in (self.high_power, self.low_power)
        )
        return CovariancePair(high_power, low_power, loading=loading, samples=self.samples)

    def subspace_covariances(self) -> CovariancePair:
        """The two covariances, in which a signal subspace needs no further weighting."""
        return self.covariances

    @cached_property
    def _unspared(self) -> Array:
        if self.loading is None:
            return self._low_power.whitener
        return loaded_whitener(self.covariances.control, max(self.loading, LEAST_LOADING))

    @cached_property
    def noise_whitener(self) -> Array:
        """A whitener of the low-power condition, in which dipoles are fitted to a clear change."""
        return self._sparing(self._unspared)

    @cached_property
    def pooled_whitener(self) -> Array:
        """A whitener of both conditions, each weighted by its samples."""
        share = self.samples[0] / sum(self.samples)
        if self.n_blocks > 1:
            both = [self.high_power * np.sqrt(share), self.low_power * np.sqrt(1 - share)]
            return self._sparing(
                CrossValidatedCovariance.of(np.concatenate(both, axis=-1)).whitener
            )
        pooled = share * self.covariances.active + (1 - share) * self.covariances.control
        return self._sparing(loaded_whitener(pooled, max(self.covariances.loading, LEAST_LOADING)))

    def sparing(self, fields: Array, flips: int = 0, two_sided: bool = False) -> "PowerResponse":
        """A copy whose whiteners spare strong changes, given some lead fields in rows."""

        def differences(basis: Array) -> Array:
            high, low = basis.T @ self.high_power, basis.T @ self.low_power
            return high @ high.swapaxes(1, 2) - low @ low.swapaxes(1, 2)

        share, pair = self.samples[0] / sum(self.samples), self.covariances
        pooled = share * pair.active + (1 - share) * pair.control
        strong = strong_patterns(
            pooled, differences, min(self.samples), is_power=True, two_sided=two_sided, flips=flips
        )
        spared = (strong.filters @ pooled, fields) if len(strong.filters) else None
        return replace(self, spared=spared, strong=strong)

    def _sparing(self, whitener: Array) -> Array:
        return whitener if self.spared is None else sparing(whitener, *self.spared)

    def folds(self) -> list[Fold]:
        """The covariances without each fold of the blocks, and those of that fold."""
        if self.fold_shares is None:
            return []
        high, low = CrossValidatedCovariance.of(self.high_power), self._low_power
        return [
            Fold(
                replace(self.covariances, active=active, control=control),
                partial(np.multiply, self.fold_shares[k]),
                CovariancePair(high.parts[k], low.parts[k]),
            )
            for k, (active, control) in enumerate(
                zip(high.without_each, low.without_each, strict=True)
            )
        ]

    def signal(self, whitener: Array) -> QuadraticForm:
        """The whitened difference of the covariances."""
        change = self.covariances.active - self.covariances.control
        return QuadraticForm(*np.linalg.eigh(whitener.T @ change @ whitener))

    def excess(self, whitener: Array, units: Array) -> float:
        """The change in some orthonormal, whitened directions.

        A condition looks quieter than it is to its own whitener, so held-out data stand in for it.
        """
        filters, pair = units @ whitener.T, self.covariances
        high, low = (np.sum(filters @ side * filters) for side in (pair.active, pair.control))
        if np.array_equal(whitener, self.noise_whitener):
            units = np.linalg.solve(self._unspared, filters.T).T
            if self.loading is None:
                low = np.sum((units @ self._held_out) ** 2) / self.n_blocks
            else:
                low = np.sum(units**2)
        return float(high - low)

    @cached_property
    def _held_out(self) -> Array:
        """The blocks of the low-power condition, each whitened as new data would be."""
        if self.n_blocks > 1:
            return self._low_power.whiten_held_out(self.low_power)
        return self._low_power.whiten_held_out(self.low_power.T).T  # the folds are of columns

    def noise_threshold(self, fields: Array) -> float:
        """The power that new samples of the low-power condition could have, over its own."""
        own = np.median(largest(self._forms_of(fields, self.noise_whitener.T @ self.low_power)))
        # The standard error of the logarithm of a ratio of two variances.
        deviation = np.sqrt(2 / self.samples[0] + 2 / self.samples[1])
        if self.loading is not None:
            return float(np.exp(IN_SAMPLE_ERRORS * deviation) / min(own, 1) - own)
        new = largest(self._forms_of(fields, self._held_out)).max()
        return float(max(new, own) * np.exp(HELD_OUT_ERRORS * deviation) - own)

    def _forms_of(self, fields: Array, blocks: Array) -> Array:
        root = narrow_root(np.hstack(list(blocks)))
        return QuadraticForm(np.full(root.shape[1], 1 / self.n_blocks), root).forms(fields)

    def flipped(self, whitener: Array) -> Imager:
        """Images with the two conditions swapped in some blocks."""
        contrast = self.contrast(whitener)
        return lambda fields, signs: 2 * largest(weighted(contrast.halves(fields)[1], signs))

    @property
    def terms(self) -> float:
        """A change of power has one amplitude for each source."""
        return 1.0

    def precision(self, whitener: Array, own: Array, typical: Array) -> float:
        """The topography is the covariance of the sensors with the source, over its change."""
        weights, pair = whitener @ own, self.covariances
        high, low = (weights @ side @ weights for side in (pair.active, pair.control))
        return float(
            max(high - low, 1e-9 * high) / (high / self.samples[0] + low / self.samples[1])
        )

    def contrast(self, basis: Array) -> PowerContrast:
        """Both conditions in a basis, the one of high power first."""
        return PowerContrast.of(self.high_power, self.low_power, basis)
