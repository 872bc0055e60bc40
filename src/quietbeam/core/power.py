"""Evidence for a change of power that need not be phase-locked."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import rfft, rfftfreq

from ..base.errors import InputError
from ..base.types import Array, Band
from .design import Moments
from .evidence import UNEXPLAINED, Imager
from .scan import Kernel, times
from .shrinkage import Folds, loaded_whitener, scatter
from .small import gram, largest
from .temporal import cosines

MOST_UNITS = 32
TAPERED = 0.125  # of a piece, at each end


def band_terms(pieces: Array, sfreq: float, band: Band | None) -> Array:
    """Real columns whose summed outer products are a piece's covariance in a band.

    The real and imaginary parts of the Fourier coefficients g give the real part of Σ ggᴴ, which
    is equation (35). Each piece loses its own mean, so baseline correction changes nothing.
    """
    if band is None:
        return cosines(pieces)[..., 1:]
    length = pieces.shape[-1]
    edge = np.minimum(np.arange(length) + 0.5, length - 0.5 - np.arange(length)) / length
    taper = np.sin(np.pi / 2 * np.minimum(edge / TAPERED, 1)) ** 2
    frequencies = rfftfreq(length, 1 / sfreq)
    slack = frequencies[1] / 4
    inside = (frequencies >= (band[0] or 0) - slack) & (frequencies <= (band[1] or sfreq) + slack)
    inside[0] = False
    if not inside.any():
        raise InputError(
            f"A window of {length / sfreq:.3g} s resolves steps of {frequencies[1]:.3g} Hz, and "
            f"none falls in {band[0]} to {band[1]} Hz. Widen the band or lengthen the windows."
        )
    terms = rfft((pieces - pieces.mean(axis=-1, keepdims=True)) * taper)[..., inside]
    return np.concatenate([terms.real, terms.imag], -1) * np.sqrt(2 / length / np.sum(taper**2))


def mean_root(pieces: Iterable[Array]) -> Array:
    """F with FFᵀ the mean covariance of the pieces, never wider than it is tall."""
    held: list[Array] = []
    count = 0
    for piece in pieces:
        held.append(piece)
        count += 1
        if sum(part.shape[1] for part in held) > 8 * len(piece):
            held = [_narrow(np.hstack(held))]
    return _narrow(np.hstack(held)) / np.sqrt(count)


def _narrow(columns: Array) -> Array:
    return (
        columns
        if columns.shape[1] <= len(columns)
        else np.transpose(np.linalg.qr(columns.T, mode="r"))
    )


def stack_roots(roots: list[Array], shares: Array) -> Array:
    """Roots as one array, weighted so that the mean over units is the overall covariance."""
    units = np.zeros((len(roots), len(roots[0]), max(root.shape[1] for root in roots)))
    for unit, root, share in zip(units, roots, shares, strict=True):
        unit[:, : root.shape[1]] = root * np.sqrt(share * len(roots))
    return units


@dataclass(frozen=True)
class PowerEvidence:
    """Paired units of the condition that should be louder and of the one that should be softer.

    Each has the shape (units, sensors, columns) and holds roots of covariances. A softer side
    that cannot be cross-validated comes with its ``loading``.
    """

    loud: Array
    soft: Array
    samples: tuple[float, float]
    loading: float | None = None

    @property
    def n_units(self) -> int:
        """How many pairs can be resampled."""
        return len(self.loud)

    @cached_property
    def _soft(self) -> Folds:
        return Folds.of(self.soft)

    @cached_property
    def moments(self) -> Moments:
        """The two covariances."""
        loading = self._soft.loading() if self.loading is None else self.loading
        loud, soft = (scatter(side) / self.n_units for side in (self.loud, self.soft))
        return Moments(loud, soft, loading=loading, samples=self.samples)

    @cached_property
    def quiet(self) -> Array:
        """A whitener of the softer condition."""
        if self.loading is None:
            return self._soft.whitener
        return loaded_whitener(self.moments.control, max(self.loading, 0.01))

    @cached_property
    def common(self) -> Array:
        """A whitener of both conditions, each weighted by its samples."""
        share = self.samples[0] / sum(self.samples)
        if self.n_units > 1:
            both = [self.loud * np.sqrt(share), self.soft * np.sqrt(1 - share)]
            return Folds.of(np.concatenate(both, axis=-1)).whitener
        pooled = share * self.moments.active + (1 - share) * self.moments.control
        return loaded_whitener(pooled, max(self.moments.loading, 0.01))

    def signal(self, whitener: Array) -> Kernel:
        """The whitened difference of the covariances."""
        change = self.moments.active - self.moments.control
        return Kernel(*np.linalg.eigh(whitener.T @ change @ whitener))

    def ceiling(self, fields: Array) -> float:
        """The power that new samples of the softer condition could have, over that of its own."""
        own = np.median(largest(self._forms_of(fields, self.quiet.T @ self.soft)))
        deviation = np.sqrt(2 / self.samples[0] + 2 / self.samples[1])
        if self.loading is not None:
            return float(np.exp(6 * deviation) / min(own, 1) - own)
        new = largest(self._forms_of(fields, self._soft.as_if_new(self.soft))).max()
        return float(max(new, own) * np.exp(2.5 * deviation) - own)

    def _forms_of(self, fields: Array, units: Array) -> Array:
        return _forms(fields, _narrow(np.hstack(list(units)))) / self.n_units

    def flipped(self, whitener: Array, signs: Array) -> Imager:
        """Images with the two conditions swapped in some units."""
        mixed = self._mixer(whitener, signs)
        return lambda fields: largest(mixed(fields))

    def bootstrapped(self, whitener: Array, counts: Array, source: Array) -> Imager:
        """Images of resampled pairs."""
        inflation = np.sqrt(self.n_units / (self.n_units - 1))
        mixed = self._mixer(whitener, UNEXPLAINED + (counts - 1) * inflation)
        weights = whitener @ source
        change = weights @ (self.moments.active - self.moments.control) @ weights
        fitted = Kernel(np.array([(1 - UNEXPLAINED) * change]), source[:, None])
        return lambda fields: largest(mixed(fields) + fitted.forms(fields))

    def _mixer(self, whitener: Array, weights: Array) -> Callable[[Array], Array]:
        """A function from fields to the forms of each weighted mean of the units."""
        both = np.concatenate([self.loud, self.soft], axis=2)
        columns = whitener.T @ np.hstack(list(both))
        side = np.repeat([1.0, -1.0], [self.loud.shape[2], self.soft.shape[2]])

        def mixed(fields: Array) -> Array:
            n, axes = fields.shape[:2]
            projected = times(fields, columns).reshape(n, axes, self.n_units, -1).swapaxes(1, 2)
            forms = gram(projected.reshape(-1, axes, len(side)), side)
            forms = forms.reshape(n, self.n_units, axes, axes)
            return np.tensordot(weights / self.n_units, forms, (1, 1))

        return mixed


def _forms(filters: Array, root: Array) -> Array:
    return gram(times(filters, root), np.ones(root.shape[1]))
