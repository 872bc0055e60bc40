"""Coherence with a reference (Gross et al., 2001), as a response that the shared search can fit.

The sensors' Fourier terms x have the shape (segments, sensors, frequencies), and the reference's r
the shape (segments, frequencies). The coherence of a filter w in the band is classically

    |Σ wᵀx r*|² / (Σ |wᵀx|² Σ |r|²).

A delay turns the phase across the band, and makes the first sum cancel. So r is replaced by a few
orthonormal copies of itself that span its delays, and the squares are added. That is the share of
the filter's power in the band which the reference explains. With one copy it is the formula above.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.threads import slices
from ..base.types import Array
from .cancellation import Strong, strong_patterns
from .common_filter import z_score_design
from .covariance import CovariancePair, CrossValidatedCovariance
from .design import BeamformerTerms
from .evoked import EvokedResponse
from .permutation import bootstrap_deviations
from .power import real_columns
from .scan import QuadraticForm, safe_reciprocal
from .temporal import effective_count

DELAY_SHARE = 0.95  # of the delays' power that the kept patterns over frequency hold
DELAY_FREQUENCIES = 3.0  # independent ones, which the slope of the phase needs
CAPON_BOUND = 0.03  # share of a lead field's power by which the true one may differ
_SEGMENTS_AT_A_TIME = 32
DELAY_STEPS = 801  # delays that are tried, far finer than their error


def delayed_copies(reference: Array, frequencies: Array, most_delay: float) -> Array:
    """Orthonormal copies of the reference that span its delays, as (segments, frequencies, copies).

    Each is the reference times a real function of frequency. For a flat spectrum those are Slepian
    sequences, and a sinusoid has a single one.
    """
    sizes = np.linalg.norm(reference, axis=0)
    # The mean of exp(2πi (f − f′) τ) over the delays τ.
    alike = np.sinc(2 * most_delay * (frequencies[:, None] - frequencies))
    values, vectors = np.linalg.eigh(sizes[:, None] * alike * sizes)
    values, vectors = values[::-1], vectors[:, ::-1]
    count = np.searchsorted(np.cumsum(values), DELAY_SHARE * values.sum()) + 1
    return reference[..., None] * (vectors[:, :count] * safe_reciprocal(sizes)[:, None])


def regress_out(signals: list[Array], design: Array) -> Array:
    """Take from each signal, in place, what some regressors explain of it at each frequency.

    All have the shape (segments, rows, frequencies). Plain residuals would depend on each other,
    and make a test by flips too bold. A Householder reflection instead gathers all of a regressor
    in one segment, which is given up, and leaves the others independent. Returns which segments
    remain.
    """
    design, kept = design.astype(complex), np.ones(len(design), bool)
    for k in range(design.shape[1]):
        mirror = design[:, k] * kept[:, None]  # (segments, frequencies)
        mirror *= safe_reciprocal(np.linalg.norm(mirror, axis=0))
        pivot = np.abs(mirror).sum(axis=1).argmax()
        mirror[pivot] += np.exp(1j * np.angle(mirror[pivot]))
        mirror *= np.sqrt(2) / np.linalg.norm(mirror, axis=0)
        touched = np.flatnonzero(mirror.any(axis=1))
        for terms in (*signals, design[:, k + 1 :]):
            along = np.zeros(terms.shape[1:], complex)
            for segment in touched:
                along += mirror[segment].conj() * terms[segment]
            for segment in touched:
                terms[segment] -= mirror[segment] * along
        kept[pivot] = False
    return kept


def band_covariance_of(terms: Array) -> CrossValidatedCovariance:
    """The real part of the cross-spectrum, summed over the band and averaged over the segments."""
    parts = slices(len(terms), _SEGMENTS_AT_A_TIME)
    batches = (real_columns(terms[part]).astype(float) for part in parts)
    return CrossValidatedCovariance.of_batches(batches, terms.shape[1])


@dataclass(frozen=True)
class Coupling:
    """The sensors' cross-spectrum with the copies of a reference, in independent blocks.

    Attributes
    ----------
    blocks
        (blocks, sensors, columns), with real and imaginary parts in columns of their own. With S
        their mean, a filter's coherence is ‖wᵀS‖² / wᵀCw. Without coupling, each block is as
        likely as its negative, which is what turning the reference's sign in that block gives.
    covariance
        C, in the band. No such turn changes it.
    """

    blocks: Array
    covariance: Array

    @classmethod
    def of(cls, terms: Array, copies: Array, bounds: Array, covariance: Array) -> "Coupling":
        """Cross-spectra in blocks, each of which sums the segments between two ``bounds``."""
        products = terms @ copies.conj().astype(terms.dtype)
        sums = np.add.reduceat(products.astype(complex), bounds[:-1])
        return cls(real_columns(sums) * len(sums) / np.sqrt(len(terms)), covariance)

    @property
    def imaginary(self) -> "Coupling":
        """The part that no instantaneous mixing of signals can make (Nolte et al., 2004)."""
        return replace(self, blocks=np.split(self.blocks, 2, axis=-1)[1])

    def within(self, rows: Array) -> "Coupling":
        """These cross-spectra in the subspace of some orthonormal rows."""
        return Coupling(rows @ self.blocks, rows @ self.covariance @ rows.T)

    @cached_property
    def mean(self) -> Array:
        """S."""
        return self.blocks.mean(axis=0)

    def response(self, whitener: Array) -> EvokedResponse:
        """S is a mean of blocks that is linear in the sources' fields, as an evoked response is."""
        count, _, columns = self.blocks.shape
        deviations = whitener.T @ (self.blocks - self.mean) * np.sqrt(count / (count - 1))
        pair = CovariancePair(self.covariance, self.covariance)
        noise = np.hstack(list(deviations)) / count
        return EvokedResponse(pair, self.blocks, whitener, noise, columns)

    def design(self, whitener: Array) -> BeamformerTerms:
        """The terms of a scan whose image is the coherence of the filters w = WWᵀl."""
        powers, turn = np.linalg.eigh(whitener.T @ self.covariance @ whitener)
        basis = whitener @ turn
        return replace(
            z_score_design(basis),
            numerator=QuadraticForm(np.ones(self.mean.shape[1]), basis.T @ self.mean),
            denominator=QuadraticForm(np.maximum(powers, 0)),
        )

    def excess(self, rows: Array | None = None) -> float:
        """‖S‖² along some orthonormal rows, or in all, free of noise: no block meets itself."""
        blocks, count = self.blocks if rows is None else rows @ self.blocks, len(self.blocks)
        return float(np.sum(blocks.sum(axis=0) ** 2) - np.sum(blocks**2)) / count / (count - 1)

    @property
    def noise(self) -> float:
        """What noise adds to ‖S‖²."""
        return float(np.sum(self.mean**2)) - self.excess()

    def strong(self, flips: int) -> Strong:
        """Coherent activity that shows without a lead field, however slight its coherence is."""
        return strong_patterns(
            self.covariance, lambda basis: basis.T @ self.blocks, np.inf, flips=flips, least=0
        )


def robust_filter(patterns: Array, whitener: Array) -> tuple[Array, Array]:
    """The field and the filter of the strongest activity near the span of orthonormal columns.

    This is the robust Capon beamformer (Li, Stoica and Wang, 2003). The true field may differ from
    the modelled l by the share `CAPON_BOUND`. The one with most power is a = l − d (C + d)⁻¹l, with
    the loading d that uses up that share, and its filter is (C + d)⁻¹l. So a strong source gets a
    large loading, and does not cancel itself.
    """
    from scipy.optimize import brentq

    precisions, vectors = np.linalg.eigh(whitener @ whitener.T)
    variances, turned = 1 / np.maximum(precisions, 1e-14 * precisions[-1]), vectors.T @ patterns

    def modelled(loading: float) -> Array:  # the unit l with the most power, 1 / lᵀ(C + d)⁻¹l
        return (
            turned @ np.linalg.eigh(turned.T @ (turned / (variances + loading)[:, None]))[1][:, 0]
        )

    def surplus(exponent: float) -> float:
        loading = np.exp(exponent)
        return np.sum((modelled(loading) * loading / (variances + loading)) ** 2) - CAPON_BOUND

    loading = np.exp(brentq(surplus, np.log(variances.min()) - 5, np.log(variances.max()) + 5))
    field = modelled(loading)
    return vectors @ field, vectors @ (field / (variances + loading))


class Timing(NamedTuple):
    """By how much a signal leads the reference: in radians at a frequency, and in seconds."""

    frequency: float
    phase: float
    delay: float | None
    delay_error: float | None


def timing(cross: Array, frequencies: Array, reach: float, counts: Array) -> Timing:
    """Fit a line to the phase of a cross-spectrum of the shape (blocks, frequencies).

    The delay is the τ within ``reach`` that makes |Σ S(f) exp(−2πifτ)| largest, which needs no
    unwrapping. Its error holds 95 % of the resamples that ``counts`` describe.
    """
    total = cross.sum(axis=0)
    centre = float(np.average(frequencies, weights=np.abs(total) ** 2))
    if effective_count(np.abs(total)) < DELAY_FREQUENCIES:
        return Timing(centre, float(np.angle(total.sum())), None, None)
    delays = np.linspace(-reach, reach, DELAY_STEPS)
    aligned = cross @ np.exp(-2j * np.pi * np.outer(frequencies - centre, delays))
    best = np.abs(aligned.sum(axis=0)).argmax()
    refits = delays[np.abs((1 + bootstrap_deviations(counts)) @ aligned).argmax(axis=1)]
    error = max(np.quantile(np.abs(refits - delays[best]), 0.95), delays[1] - delays[0])
    phase = float(np.angle(aligned[:, best].sum()))
    if best in (0, DELAY_STEPS - 1):  # The true one lies beyond.
        return Timing(centre, phase, None, None)
    return Timing(centre, phase, float(delays[best]), float(error))
