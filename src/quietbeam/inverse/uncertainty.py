"""The likelihood of a set of dipoles, with the error of the head model in it.

Everything is whitened against the background. Each source is judged on the topography that the data
have along its own time course, where the background leaves the variance 1 / p in each direction.
To that come the error of every source that shares in that time course, and the other sources
themselves, whose sizes and places are uncertain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..base.heuristics import OFF_SURFACE
from ..base.types import Array
from ..core.evidence import Topography
from ..core.model_error import ErrorShares, ModelError
from ..core.posterior import Posterior, holding_radius, points_around
from ..core.scan import QuadraticForm, safe_reciprocal
from ..core.search import Search, Source, separation
from ..prepare.lead_field import ProjectedLeadField
from ..results.image import Image

MEG_ERROR = (0.015, 0.001, 6e-5, 0.003)  # shares nearby, anywhere, of sensors; shift in m; tuned
OPM_ERROR = (0.015, 0.001, 0.002, 0.003)  # with gains that are 3 % off, and axes 2 degrees
EEG_BEM_ERROR = (0.015, 0.005, 0.0015, 0.004)  # with EEG and a BEM; tuned
EEG_SPHERE_ERROR = (0.015, 0.012, 0.004, 0.006)  # with EEG and spheres, or an unknown model; tuned
CHANGING_ERROR = 0.1  # share of a source's error that does not follow its time course; tuned
EVIDENCE = 3.0  # log odds that a further source needs; within ± this, a pair is offered; tuned
# An error that looks like a dipole: its share of a source's power, within so many m; and farther
# off, times the share anywhere; tuned
STRAY_ERROR = (0.02, 0.04, 0.5)
TEMPER = 1.5  # times the variances, in a posterior; real noise is only roughly known; tuned
USUAL_COREGISTRATION = 0.005  # m of 95 % error, which the shifts above include
POSTERIOR_LOCATIONS = 600  # of the search's, and as many mirrored pairs; the likeliest, for speed
TYPICAL_DIRECTIONS = 24  # in which the brain's fields are strongest, and noise is bearable
LIKELIHOOD_DIRECTIONS = 100  # of those at most, which hold nearly all of any source, for speed


class Region(NamedTuple):
    """Where a source may be. ``noise_radius`` would be its radius if the head model were exact."""

    posterior: Posterior
    radius: float
    noise_radius: float
    cloud: Array

    def for_peak(self) -> dict[str, Any]:
        """The fields of a `Peak` that say how sure its place is."""
        own = dict(radius=self.radius, noise_radius=self.noise_radius, cloud=self.cloud)
        return own | dict(volume=self.posterior.volume)

    def image(self, fields: ProjectedLeadField) -> Image:
        """The probability of every location."""
        return fields.image(self.posterior.on(fields.positions), "probability")


class _Candidates(NamedTuple):
    """The places that a source may have, their share of the search's volume, and their widths."""

    points: Array
    fields: Array
    log_shares: Array
    widths: Array


class _Parts(NamedTuple):
    """Covariances for a unit moment of a source."""

    error: Array
    around: Array  # of the sources near it, which stands for the uncertainty of its place


class _Amplitudes(NamedTuple):
    """The topography along a time course; and each source's squared moment, along it and in all."""

    measured: Array
    squares: Array
    totals: Array

    @property
    def erring(self) -> Array:
        """The squared moments whose errors show along the time course."""
        return self.squares + CHANGING_ERROR * (self.totals - self.squares).clip(0)


@dataclass(frozen=True)
class Likelihood:
    """Sources' fields are whitened here, as those of ``search`` are.

    ``precision`` gives p for a topography of unit length, given some `typical` ones.
    ``least_stray`` is a share of a source's power that may look like a dipole anywhere.
    """

    fields: ProjectedLeadField
    search: Search
    has_eeg: bool
    precision: Callable[[Array, Array], float]
    least_stray: float = 0.0
    _around: dict[int, Array] = field(default_factory=dict)

    @cached_property
    def _error(self) -> ModelError:
        eeg = EEG_BEM_ERROR if self.fields.lead.is_bem else EEG_SPHERE_ERROR
        meg = OPM_ERROR if self.fields.lead.has_opm else MEG_ERROR
        return ModelError(self.fields.grid(), ErrorShares(*(eeg if self.has_eeg else meg)))

    @property
    def _signal(self) -> QuadraticForm:
        assert self.search.design.numerator is not None
        return self.search.design.numerator

    @cached_property
    def _unwhitener(self) -> Array:
        basis = self.search.design.basis  # It lacks columns where artefacts were removed.
        return np.linalg.inv(basis) if len(basis) == basis.shape[1] else np.linalg.pinv(basis)

    @cached_property
    def _shared(self) -> Array:
        """The whitened covariances of sources everywhere, and of the sensors' own errors."""
        whitener = self.search.design.basis
        everywhere = whitener.T @ self._error.everywhere @ whitener
        return np.array([everywhere, whitener.T @ whitener / len(whitener)])

    @cached_property
    def _leading(self) -> Array:
        """The whitened directions in which the brain's fields are strongest, in columns."""
        return np.linalg.eigh(self._shared[0])[1][:, -LIKELIHOOD_DIRECTIONS:]

    @property
    def typical(self) -> Array:
        """The first few of those, in rows."""
        return self._leading[:, -TYPICAL_DIRECTIONS:].T

    @cached_property
    def _robust(self) -> Array:
        """A further whitener, against that error of the strongest source which has no place."""
        best = self.search.localizer.given([])
        top = best.values.argmax()
        own = best.orientations[top] @ self.search.localizer.fields[top]
        strongest = Source(self.search.positions[top], best.orientations[top], own, 0.0)
        size = max(best.values[top], 0) * self._power(strongest) / max(own @ own, 1e-300)
        error = np.tensordot(self._error.shares[1:3], self._shared, 1)
        error = size / self._variance(strongest) * self._leading.T @ error @ self._leading
        values, vectors = np.linalg.eigh(error)
        return self._leading @ vectors / np.sqrt(1 + values.clip(0))

    def _power(self, source: Source) -> float:
        """That of a unit moment, at the sensors."""
        return float(np.sum((source.field @ self._unwhitener) ** 2))

    def _parts(self, source: Source, is_extended: bool = True) -> _Parts:
        whitener, shares = self.search.design.basis, self._error.shares
        index = int(self.search.grid.distances(source.position).argmin())
        if index not in self._around:
            self._around[index] = whitener.T @ self._error.around(source.position) @ whitener
        seen = source.field @ self._unwhitener  # at the sensors
        power, around = seen @ seen, self._around[index]
        error = is_extended * shares.nearby * around + np.tensordot(shares[1:3], self._shared, 1)
        # An error along the topography itself is only another amplitude, so it is taken out.
        dual = self._unwhitener @ seen / max(power, 1e-300)
        error -= np.outer(source.field, dual @ error)
        error -= np.outer(error @ dual, source.field)
        return _Parts(power * error, power * around)

    def _amplitudes(self, sources: Sequence[Source], apart: bool = False) -> _Amplitudes:
        """Along the first source's time course or, if ``apart``, what no other has of that."""
        rows = np.array([source.field for source in sources]) @ self._robust
        filters = np.linalg.pinv(rows, rcond=1e-6).T @ self._robust.T
        along = self._signal.dot(filters)
        products, mix = along @ filters.T, np.eye(len(sources))[0]
        if apart:
            mix[1:] = -np.linalg.lstsq(products[1:, 1:], products[1:, 0])[0]
        measured = mix @ along * safe_reciprocal(np.sqrt(np.array([mix @ products @ mix]).clip(0)))
        return _Amplitudes(measured, (filters @ measured) ** 2, products.diagonal().clip(0))

    def _variance(self, source: Source) -> float:
        unit = source.field * safe_reciprocal(np.linalg.norm(source.field, axis=0, keepdims=True))
        return 1 / self.precision(unit, self.typical)

    def _topography(
        self,
        source: Source,
        others: Sequence[Source],
        *,
        are_loose: bool = True,
        is_extended: bool = False,
        doubted: _Amplitudes | None = None,
    ) -> Topography:
        """What the data say of a source. One that is ``doubted`` has no error of its own.

        Its own nearby current counts only if ``is_extended``, since that would hide its place.
        """
        amplitudes = doubted or self._amplitudes([source, *others])
        measured, squares, variance = amplitudes.measured, amplitudes.erring, self._variance(source)
        known, error = variance * np.eye(len(measured)), np.zeros((len(measured),) * 2)
        for k, own in list(enumerate([source, *others]))[bool(doubted) :]:
            parts = self._parts(own, is_extended or k > 0)
            error += squares[k] * parts.error
            if k:  # Another source may have any amplitude.
                size = 1e2 * measured @ measured / max(float(own.field @ own.field), 1e-300)
                known += size * np.outer(own.field, own.field)
                known += are_loose * squares[k] * parts.around
        known += 1e-12 * np.trace(known) * np.eye(len(known))  # against rounding
        least = variance / max(float(source.field @ source.field), 1e-300)
        return Topography.of(
            measured, known, error, self._leading, float(np.sqrt(max(amplitudes.squares[0], least)))
        )

    # How many sources

    def metric(self, sources: Sequence[Source]) -> QuadraticForm:
        """The inverse covariance of the background together with some sources' errors."""
        error = np.zeros_like(self._shared[0])
        for source, total in zip(sources, self._amplitudes(sources).totals, strict=True):
            error += total / self._variance(source) * self._parts(source).error
        values, vectors = np.linalg.eigh(self._leading.T @ error @ self._leading)
        return QuadraticForm(1 / (1 + values.clip(0)), self._leading @ vectors)

    def evidence(self, source: Source, others: Sequence[Source], terms: float) -> float:
        """The log odds that there is a further source, against the noise and the others' error."""
        places, best = self._candidates(source, others), -np.inf
        share, reach, far = STRAY_ERROR
        gaps = np.array([separation(source, own) for own in others]) / reach
        strays = share * np.exp(-(gaps**2) / 2) + far * self._error.shares.anywhere
        strays = strays.clip(self.least_stray) * [self._power(own) for own in others]
        for apart in (False, True):  # Beside a far stronger source, only the second may show it.
            amplitudes = self._amplitudes([source, *others], apart)
            measured = self._topography(source, others, doubted=amplitudes)
            # The error can also look just like a dipole, but only like a small one.
            small = float(amplitudes.erring[1:] @ strays)
            small /= max(self._power(source), 1e-300)
            real, stray = (
                logsumexp(own.log_likelihoods(places.fields) + places.log_shares)
                for own in (measured, replace(measured, moment=(small / 3) ** 0.5))
            )
            # A time course of its own, fitted to noise, gains half a unit for each of its terms.
            shared = np.max(amplitudes.squares[1:] * safe_reciprocal(amplitudes.totals[1:]))
            chance = (1 - min(shared, 1)) * (terms - 1) / 2
            best = max(best, real - np.logaddexp(chance, stray))
            if best > EVIDENCE or real < EVIDENCE:
                break
        return float(best)

    def as_pair(self, source: Source, others: Sequence[Source]) -> tuple[float, tuple[Source, ...]]:
        """The log odds that a source is two mirrored ones elsewhere, and where those would be."""
        search, measured = self.search, self._topography(source, others, is_extended=True)
        pairs = search.mirrored(POSTERIOR_LOCATIONS, source.position)
        if not len(pairs):
            return -np.inf, ()
        fields, places = search.localizer.fields[pairs], self._candidates(source, others)
        one = logsumexp(measured.log_likelihoods(places.fields) + places.log_shares)
        two = measured.log_likelihoods(fields.reshape(len(pairs), -1, fields.shape[-1]))
        mean = softmax(two) @ search.positions[pairs[:, 0]]
        best = int(np.linalg.norm(search.positions[pairs[:, 0]] - mean, axis=1).argmin())
        metric = measured.metric(1.0)
        rows = fields[best].reshape(-1, fields.shape[-1]) @ measured.basis * metric.weights**0.5
        moments = np.linalg.lstsq(rows.T, measured.values * metric.weights**0.5, rcond=1e-2)[0]
        moments = moments.reshape(2, -1)
        moments *= safe_reciprocal(np.linalg.norm(moments, axis=1, keepdims=True))
        pair = zip(search.positions[pairs[best]], moments, fields[best], strict=True)
        odds = logsumexp(two) - np.log(len(pairs)) - one
        return float(odds), tuple(Source(at, axis, axis @ own, 0.0) for at, axis, own in pair)

    # Where each one is

    def placed(self, source: Source, others: Sequence[Source]) -> Source:
        """The source at the top of its likelihood, with the others held still."""
        measured = self._topography(source, others, are_loose=False)
        places = self._candidates(source, others)
        best, metric = measured.best_fit(places.fields, places.log_shares)
        signal = QuadraticForm(np.ones(1), self._amplitudes([source, *others]).measured[:, None])
        return self.search.in_metric(metric, signal).propose([], places.points[best])

    def region(self, source: Source, others: Sequence[Source], peak: Array) -> Region:
        """The posterior of a source given the others, with its radii around a listed peak."""
        measured, places = (
            self._topography(source, others),
            self._candidates(source, others, POSTERIOR_LOCATIONS),
        )
        anatomy = self.fields.lead.anatomy
        stated = (anatomy and anatomy.coregistration_error) or 0.0
        # 95 % of a Gaussian lie within 2.8 deviations, and a cell's deviation is 0.4 of its width.
        shift = np.sqrt(max(stated**2 - USUAL_COREGISTRATION**2, 0)) / 2.8
        blurs = np.hypot(np.hypot(shift, self._error.shares.shift), 0.4 * places.widths)
        odds = softmax(measured.log_likelihoods(places.fields) / TEMPER + places.log_shares)
        posterior = Posterior.of(places.points, odds, blurs)
        radius = posterior.radius(peak)
        exact = self.search.at(places.fields, others).values / self._variance(source) / 2
        distances = np.linalg.norm(places.points - peak, axis=1)
        noise = holding_radius(distances, softmax(exact + places.log_shares))
        noise = float(np.clip(noise, places.widths.min() / 2 + 1e-4, radius))
        return Region(posterior, radius, noise, posterior.cloud(peak, radius))

    def _candidates(
        self, source: Source, others: Sequence[Source], most: int = POSTERIOR_LOCATIONS // 4
    ) -> _Candidates:
        search, grid = self.search, self.search.grid
        near = points_around(grid, source.position)
        gaps = np.linalg.norm(search.positions - source.position, axis=1)
        index = np.argsort(-search.localizer.given(others).values)
        index = index[gaps[index] > (near[3] if near else -1)][:most]
        if grid.spacing:
            width = grid.spacing * np.cbrt(len(grid.positions) / len(search.positions))
        else:
            width = min(np.sort(gaps)[:4][-1], OFF_SURFACE)
        shares, widths = np.full(len(index), -np.log(len(gaps))), np.full(len(index), width)
        far = _Candidates(search.positions[index], search.localizer.fields[index], shares, widths)
        if near is None:
            return far
        points, fields, volumes, reach = near
        step = reach / 5  # Widths are rounded, since each one costs a pass of smoothing.
        widths = step * np.floor(np.cbrt(volumes) / step + 0.25)
        own = points, fields, np.log(volumes / width**3 / len(gaps)), widths
        return _Candidates(*map(np.concatenate, zip(far, own, strict=True)))
