"""The likelihood of a set of dipoles, with the error of the head model in it.

Everything is whitened against the background. A source's topography is known from the data with
some precision p: the background leaves the variance 1 / p in each direction. Model error adds the
source's power times its covariance Σ. So the noise is C / p, with C = I + p Σₖ powerₖ Σₖ, and
the log-likelihood of a dipole is p / 2 times what it explains in the metric C⁻¹.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from ..base.heuristics import OFF_SURFACE
from ..base.types import Array
from ..core.model_error import ErrorShares, ModelError
from ..core.posterior import Posterior, holding_radius, points_around
from ..core.response import ResponseData
from ..core.scan import QuadraticForm, safe_reciprocal
from ..core.search import ConditionalLocalizer, Search, Source
from ..prepare.lead_field import ProjectedLeadField

MEG_ERROR = (0.2, 0.002, 0.0002)  # nearby, anywhere and sensors; tuned
EEG_BEM_ERROR = (0.2, 0.006, 0.004)  # with EEG and a BEM; tuned
EEG_SPHERE_ERROR = (0.35, 0.03, 0.006)  # with EEG and spheres, or an unknown model; tuned
ERROR_FREEDOM = 6.0  # degrees of freedom with which the error's size varies among sources; tuned
LEAST_ERROR = (0.1, 0.5)  # times the usual size, in the count and in a posterior; tuned
ERROR_EVIDENCE = 80.0  # χ² that a further source needs against the model's error alone; tuned
CHANCE_TAIL = 1e-3  # χ² probability at one location, which chance seldom reaches at any
UNCERTAIN_OTHERS = 1.0  # share of nearby current that stands for another source's uncertainty
USUAL_COREGISTRATION = 0.005  # m of 95 % error, which the shares above include
UNSEEN_SHIFT = 0.002  # m of standard deviation of a shift that leaves no trace; tuned
POSTERIOR_LOCATIONS = 1000  # of the search's, where the likelihood is highest, for speed
UNEXPLAINED_DIRECTIONS = 24  # in which the brain's fields are strongest, and noise is bearable
UNEXPLAINED_MARGIN = 3.0  # times the noise threshold, which those directions hold by chance; tuned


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


class _Terms(NamedTuple):
    """What one source adds to C: for its error, and for the uncertainty of its position."""

    precision: float
    error: Array
    around: Array


@dataclass(frozen=True)
class Likelihood:
    """Sources' fields are whitened here, as those of ``search`` are."""

    response: ResponseData
    fields: ProjectedLeadField
    search: Search
    has_eeg: bool
    _around: dict[int, Array] = field(default_factory=dict)

    @cached_property
    def _error(self) -> ModelError:
        eeg = EEG_BEM_ERROR if self.fields.lead.is_bem else EEG_SPHERE_ERROR
        shares = ErrorShares(*(eeg if self.has_eeg else MEG_ERROR))
        return ModelError(self.fields.grid(), shares)

    @property
    def _signal(self) -> QuadraticForm:
        assert self.search.design.numerator is not None
        return self.search.design.numerator

    @cached_property
    def _unwhitener(self) -> Array:
        return np.linalg.inv(self.search.design.basis)

    @cached_property
    def _typical(self) -> Array:
        """The whitened directions in which the brain's fields are strongest, in rows."""
        whitener = self.search.design.basis
        vectors = np.linalg.eigh(whitener.T @ self._error.everywhere @ whitener)[1]
        return vectors[:, -UNEXPLAINED_DIRECTIONS:].T

    def precision(self, field: Array) -> float:
        """One over the variance that the background leaves in a source's topography."""
        unit = field * safe_reciprocal(np.linalg.norm(field, axis=0, keepdims=True))
        return self.response.precision(self.search.design.basis, unit, self._typical)

    def _terms(self, sources: Sequence[Source]) -> list[_Terms]:
        whitener, found = self.search.design.basis, []
        topographies = np.array([source.field for source in sources])
        filters = np.linalg.pinv(topographies, rcond=1e-6).T
        moments = np.sum(self._signal.dot(filters) * filters, axis=1).clip(0)  # squared
        for source, moment in zip(sources, moments, strict=True):
            index = int(self.search.grid.distances(source.position).argmin())
            if index not in self._around:
                around = self._error.around(source.position)
                parts = np.array([self._error.covariance(around), around])
                self._around[index] = whitener.T @ parts @ whitener
            # An error along the topography itself is only another amplitude, so it is taken out.
            seen = source.field @ self._unwhitener  # at the sensors
            power, precision = seen @ seen, self.precision(source.field)
            dual, parts = self._unwhitener @ seen / max(power, 1e-300), self._around[index]
            parts = parts - source.field[:, None] * (dual @ parts)[:, None]
            parts -= (parts @ dual)[..., None] * source.field
            found.append(_Terms(precision, *(precision * moment * power * parts)))
        return found

    # How many sources

    @property
    def _chance(self) -> float:
        """The χ² that noise gives the best of many dipoles."""
        return float(chdtri(self.response.terms + 2, CHANCE_TAIL))

    def metric(self, sources: Sequence[Source], rivals: Sequence[Source] = ()) -> QuadraticForm:
        """C⁻¹ for some sources, with as large an error as they may well have.

        Where ``rivals`` are on trial, what is left beside them too shows how large that is.
        """
        terms, scale = self._terms(sources), 1.0
        values, vectors = np.linalg.eigh(np.asarray(sum(own.error for own in terms)))
        if rivals:
            others = [*sources[1:], *rivals]
            scale = self._error_scale(sources[0], others, terms[0].precision, values, vectors)
        return _diagonal(
            ERROR_EVIDENCE / self._chance * max(scale, LEAST_ERROR[0]) * values, vectors
        )

    def evidence(self, source: Source, others: Sequence[Source]) -> float:
        """What a source explains beyond some others, over what noise and their error could."""
        search = self.search.in_metric(self.metric(others, [source]))
        gain = search.gain(source.field, others)
        return self.precision(source.field) * gain / self._chance

    def course_of(self, source: Source, others: Sequence[Source]) -> QuadraticForm:
        """The part of the signal that follows one source's time course."""
        filters = np.linalg.pinv([*(other.field for other in others), source.field], rcond=1e-6)
        along = self._signal.dot(filters[:, -1])
        return QuadraticForm(safe_reciprocal(along @ filters[:, -1:]), along[:, None])

    def unexplained(self, sources: Sequence[Source]) -> float:
        """The share of the response that some sources leave, and that is surely no noise."""
        whitener = self.search.design.basis
        own = np.linalg.qr(np.transpose([source.field for source in sources]))[0].T
        both = np.linalg.qr(np.vstack([own, self._typical]).T)[0].T
        explained, left = (self.response.excess(whitener, rows) for rows in (own, both[len(own) :]))
        left -= UNEXPLAINED_MARGIN * self.response.noise_threshold(self._typical[:, None])
        return max(left, 0) / (max(left, 0) + max(explained, 1e-12))

    # Where each one is

    def regions(self, sources: Sequence[Source], peaks: Sequence[Array]) -> list[Region]:
        """The posterior of each source given the others, with its radii around a listed peak."""
        if not sources:
            return []
        terms = self._terms(sources)
        error, found = np.asarray(sum(own.error for own in terms)), []
        values, vectors = np.linalg.eigh(error)
        for k, (source, peak) in enumerate(zip(sources, peaks, strict=True)):
            others = [*sources[:k], *sources[k + 1 :]]
            scale = self._error_scale(source, others, terms[k].precision, values, vectors)
            scale = max(scale, LEAST_ERROR[1])
            loose = UNCERTAIN_OTHERS * sum(own.around for own in (*terms[:k], *terms[k + 1 :]))
            metric = (
                _inverse(scale * error + loose) if others else _diagonal(scale * values, vectors)
            )
            found.append(self._region(source.position, others, metric, terms[k].precision, peak))
        return found

    def _region(
        self,
        centre: Array,
        others: Sequence[Source],
        metric: QuadraticForm,
        precision: float,
        peak: Array,
    ) -> Region:
        points, fields, volumes, cells = self._candidates(centre, others)

        def weights(search: Search) -> Array:
            localizer = ConditionalLocalizer(search.design, fields, search.grid.visible)
            logs = precision / 2 * localizer.given(others).values
            return volumes * np.exp(logs - logs.max())

        anatomy = self.fields.lead.anatomy
        stated = (anatomy and anatomy.coregistration_error) or 0.0
        # 95 % of a Gaussian lie within 2.8 deviations, and a cell's deviation is 0.4 of its width.
        shift = np.sqrt(max(stated**2 - USUAL_COREGISTRATION**2, 0)) / 2.8
        blurs = np.hypot(np.hypot(shift, UNSEEN_SHIFT), 0.4 * cells)
        # The peak was placed without its own error. That is as good a guess as the mean is.
        odds = weights(self.search.in_metric(metric))
        both = np.vstack([points, points + peak - odds @ points / odds.sum()])
        posterior = Posterior.of(both, np.tile(odds, 2), np.tile(blurs, 2))
        radius = posterior.radius(peak)
        noise = holding_radius(np.linalg.norm(points - peak, axis=1), weights(self.search))
        noise = float(np.clip(noise, cells.min() / 2 + 1e-4, radius))
        return Region(posterior, radius, noise, posterior.cloud(peak, radius))

    def _error_scale(
        self,
        source: Source,
        others: Sequence[Source],
        precision: float,
        values: Array,
        vectors: Array,
    ) -> float:
        """How much larger than usual the error is, to judge by what the fit leaves.

        A whitened residual has the mean square 1 − φ + scale · φ, where the share φ of the variance
        is the error's. The usual scale of one counts as `ERROR_FREEDOM` further observations.
        """
        course, values = self.course_of(source, others), values.clip(0)
        assert course.factors is not None
        rows = np.array([course.factors[:, 0], source.field, *(other.field for other in others)])
        measured, *fitted = rows @ vectors / np.sqrt(1 + values)
        basis = np.linalg.qr(np.transpose(fitted))[0]
        squares = precision * course.weights[0] * (measured - basis @ (measured @ basis)) ** 2
        shares = values / (1 + values)
        seen = max(np.sum(shares**2) - 5 * len(fitted), 0)  # Position and orientation take five.
        return float(ERROR_FREEDOM + shares @ (squares - 1 + shares)) / (ERROR_FREEDOM + seen)

    def _candidates(self, centre: Array, others: Sequence[Source]) -> list[Array]:
        """The places that a source may have, with their fields, volumes and widths."""
        search, grid, near = self.search, self.search.grid, points_around(self.search.grid, centre)
        gaps = np.linalg.norm(search.positions - centre, axis=1)
        index = np.argsort(-search.localizer.given(others).values)
        index = index[gaps[index] > (near[3] if near else -1)][:POSTERIOR_LOCATIONS]
        if grid.spacing:
            width = grid.spacing * np.cbrt(len(grid.positions) / len(search.positions))
        else:
            width = min(np.sort(gaps)[:4][-1], OFF_SURFACE)
        widths = np.full(len(index), width)
        far = [search.positions[index], search.localizer.fields[index], widths**3, widths]
        if near is None:
            return far
        step = near[3] / 5  # Widths are rounded, since each one costs a pass of smoothing.
        own = *near[:3], step * np.floor(np.cbrt(near[2]) / step + 0.25)
        return [np.concatenate(pair) for pair in zip(far, own, strict=True)]


def _diagonal(values: Array, vectors: Array) -> QuadraticForm:
    return QuadraticForm(1 / (1 + values.clip(0)), vectors)


def _inverse(error: Array) -> QuadraticForm:
    """(I + error)⁻¹."""
    return _diagonal(*np.linalg.eigh(error))
