"""The greedy search for several sources, each refitted given the others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..base.types import Array
from .design import BeamformerTerms
from .interpolation import LeadFieldInterpolator
from .linalg3 import combine, eigh
from .multi_source import residual_design
from .scan import Best, OrientationRank, QuadraticForm, batch_matmul, max_eigenpair, normalise
from .subset import even_subset

REFIT_SWEEPS = 10  # at most, for speed
GLOBAL_SWEEPS = 3  # that search everywhere, as a source may be a compromise between two
SETTLED = 3e-4  # m; refitting ends once nothing moves this far
PAIR_APART = 0.04  # m between two mirrored sources, which are else hardly told from one
WEAK_DIRECTION = 0.02  # share of the strongest direction's power, as a radial source has in MEG
WEAKEST_PLACES = 0.25  # share of the locations that a search for any brain source can do without
NOVELTY = 0.15  # share of a field that others must leave, lest cancelling pairs fit noise; tuned


class Source(NamedTuple):
    """A source and its image value. ``field`` is its topography in the grid's basis."""

    position: Array
    orientation: Array
    field: Array
    value: float


def separation(first: Source, second: Source) -> float:
    """The distance between two sources."""
    return float(np.linalg.norm(first.position - second.position))


class DipoleSet(NamedTuple):
    """The sources found so far.

    A nuisance dipole takes up what one dipole leaves of a source that turns or is extended. It
    keeps that from being found as a new source, but does not pull on the source that it belongs to.
    """

    sources: tuple[Source, ...] = ()
    nuisance_dipoles: tuple[Source, ...] = ()

    def besides(self, index: int) -> list[Source]:
        """All but one source and its own nuisance dipoles."""
        foreign = [
            dipole
            for dipole in self.nuisance_dipoles
            if np.argmin([separation(dipole, source) for source in self.sources]) != index
        ]
        return [*self.sources[:index], *self.sources[index + 1 :], *foreign]

    def closest(self) -> float:
        """The least distance between two sources."""
        return min((separation(*pair) for pair in combinations(self.sources, 2)), default=np.inf)


@dataclass(frozen=True)
class ConditionalLocalizer:
    """What a source adds to tr(HᵀBH (HᵀAH)⁻¹) at each of some locations, given other sources."""

    design: BeamformerTerms
    fields: Array
    visible: OrientationRank

    @property
    def _signal(self) -> QuadraticForm:
        assert self.design.numerator is not None
        return self.design.numerator

    @cached_property
    def _alone(self) -> tuple[Array, Array, Array]:
        a = self.design.denominator.forms(self.fields)
        return normalise(self.visible.unit_axes(self.fields), a), a, self._signal.forms(self.fields)

    def given(self, others: Sequence[Source]) -> Best:
        """The gain given other sources."""
        return self.beyond(np.array([source.field for source in others]))

    def beyond(self, others: Array) -> Best:
        """Scan Z, the part of each field that some topographies leave, without forming it."""
        # With the localizer's matrices A and B: a = LALᵀ and b = LBLᵀ, each (locations, k, k).
        axes, a, b = self._alone
        if not len(others):
            return max_eigenpair(axes, b)
        metric = self.design.denominator
        h = _orthonormal(others, metric)  # (others, dimensions), with HAHᵀ = I
        bh = self._signal.dot(h)
        products = batch_matmul(self.fields, np.vstack([metric.dot(h), bh]).T)
        c, d = products[..., : len(h)], products[..., len(h) :]  # LAHᵀ and LBHᵀ
        # Z = L − cH. So ZAZᵀ = a − ccᵀ, and ZBZᵀ = b − m − mᵀ with m = c (d − c HBHᵀ / 2)ᵀ.
        m = c @ (d - batch_matmul(c, bh @ h.T) / 2).swapaxes(1, 2)
        # In the metric R⁻¹, correlated sources are nearly collinear, and that is the signal.
        floor = NOVELTY if self.design.is_least_squares or not np.ptp(metric.weights) else 1e-9
        axes = normalise(axes, a - c @ c.swapaxes(1, 2), floor)
        # The gain is the largest λ of (ZBZᵀ)η = λ(ZAZᵀ)η.
        return max_eigenpair(axes, b - m - m.swapaxes(1, 2))


def _orthonormal(fields: Array, metric: QuadraticForm) -> Array:
    values, vectors = np.linalg.eigh(metric.dot(fields) @ fields.T)
    seen = values > 1e-13 * values[-1]
    return (vectors[:, seen] / np.sqrt(values[seen])).T @ fields


def orthonormal(fields: Array, visible: OrientationRank) -> Array:
    """Each location's visible fields, recombined to be orthonormal."""
    return combine(visible.unit_axes(fields), fields)


def remainder(fields: Array, others: Array) -> Array:
    """Orthonormal whitened fields, less what the topographies in ``others`` explain."""
    if not len(others):
        return fields
    basis = np.linalg.qr(others.T)[0]
    fields = fields - batch_matmul(batch_matmul(fields, basis), basis.T)
    values, vectors = eigh(fields @ fields.swapaxes(1, 2))
    return (
        vectors * ((values > NOVELTY) / np.sqrt(np.maximum(values, NOVELTY)))[..., None]
    ) @ fields


class Search:
    """Adds and refits sources on a grid whose fields are in the design's basis.

    Only ``positions`` with their ``fields`` are scanned. Refinement from the best reaches the rest.
    """

    def __init__(
        self, design: BeamformerTerms, grid: LeadFieldInterpolator, positions: Array, fields: Array
    ) -> None:
        self.design, self.grid, self.positions = design, grid, positions
        self.localizer = ConditionalLocalizer(design, fields, grid.visible)

    @classmethod
    def among(cls, fields: Array) -> "Search":
        """A plain least-squares search among some lead fields, whose places do not matter.

        The weakest are left out, since a huge dipole there is a trap between two real ones.
        """
        powers = np.sum(fields**2, axis=(1, 2))
        fields = fields[powers >= np.quantile(powers, WEAKEST_PLACES)]
        size, positions = fields.shape[-1], np.arange(len(fields))[:, None] * np.ones(3)
        gains = eigh(fields @ fields.swapaxes(1, 2))[0]
        is_weak = fields.shape[1] == 3 and np.median(gains[:, 2] - WEAK_DIRECTION * gains[:, 0]) < 0
        grid = LeadFieldInterpolator(
            positions, fields, OrientationRank.of(fields, 3 - int(is_weak))
        )
        design = residual_design(np.eye(size), QuadraticForm(np.ones(size)))
        return cls(design, grid, positions, fields)

    def of_signal(self, signal: QuadraticForm) -> "Search":
        """This search, in another signal."""
        design = replace(self.design, numerator=signal)
        return Search(design, self.grid, self.positions, self.localizer.fields)

    def fits(self, pattern: Array) -> Iterator[tuple[float, DipoleSet]]:
        """Ever more dipoles for one topography, each time with the share that they explain."""
        unit = pattern / np.linalg.norm(pattern)
        search, model = self.of_signal(QuadraticForm(np.ones(1), unit[:, None])), DipoleSet()
        while (new := search.propose(model.sources)).orientation.any():
            model = DipoleSet((*model.sources, new))
            model = search.refit(model) if model.besides(0) else model
            span = np.linalg.qr(np.transpose([source.field for source in model.sources]))[0]
            yield float(np.sum((unit @ span) ** 2)), model

    def in_metric(self, metric: QuadraticForm, signal: QuadraticForm | None = None) -> "Search":
        """This least-squares search, for noise whose inverse covariance is not the identity."""
        signal = signal or self.design.numerator
        assert signal is not None and signal.factors is not None
        weighted = QuadraticForm(signal.weights, metric.dot(signal.factors.T).T)
        design = replace(self.design, denominator=metric, numerator=weighted)
        return Search(design, self.grid, self.positions, self.localizer.fields)

    def gain(self, field: Array, others: Sequence[Source]) -> float:
        """What one topography explains beyond some sources."""
        metric, signal = self.design.denominator, self.design.numerator
        assert signal is not None
        if others:
            basis = _orthonormal(np.array([other.field for other in others]), metric)
            field = field - metric.dot(field) @ basis.T @ basis
        return float(signal.dot(field) @ field / max(metric.dot(field) @ field, 1e-300))

    def mirrored(self, most: int, avoided: Array) -> Array:
        """Rows of two indices of `positions` that mirror each other, away from one position."""
        from scipy.spatial import KDTree

        middle = self.positions[:, 0].mean()
        right = np.flatnonzero(self.positions[:, 0] > middle + PAIR_APART / 2)
        right = right[even_subset(len(right), most)]
        mirrored = (self.positions[right] - [middle, 0, 0]) * [-1, 1, 1] + [middle, 0, 0]
        pairs = np.column_stack([right, KDTree(self.positions).query(mirrored)[1]])
        gaps = np.linalg.norm(self.positions[pairs] - avoided, axis=2)
        return pairs[gaps.min(axis=1, initial=np.inf) > PAIR_APART / 2]

    def at(self, fields: Array, others: Sequence[Source]) -> Best:
        """What a source would add to some others, for any fields."""
        return ConditionalLocalizer(self.design, fields, self.grid.visible).given(others)

    def propose(self, others: Sequence[Source], start: Array | None = None) -> Source:
        """The best further source: anywhere, or uphill from a starting point."""
        if start is None:
            start = self.positions[self.localizer.given(others).values.argmax()]
        position, fields = self.grid.refine_peak(lambda own: self.at(own, others).values, start)
        (value,), (orientation,) = self.at(fields, others)
        return Source(position, orientation, orientation @ fields[0], float(value))

    def refit(self, model: DipoleSet, apart: float = 0.0) -> DipoleSet:
        """Move each source given the others until nothing moves, and sort them by their gain.

        It is given up once two sources come closer than ``apart``.
        """
        sources = list(model.sources)
        for sweep in range(REFIT_SWEEPS if len(sources) > 1 else 1):
            moved = 0.0
            for index, old in enumerate(sources):
                others = model._replace(sources=tuple(sources)).besides(index)
                new = self.propose(others, old.position)
                if sweep < GLOBAL_SWEEPS:
                    values = self.localizer.given(others).values
                    if values.max() > new.value:
                        new = self.propose(others, self.positions[values.argmax()])
                sources[index] = new
                moved = max(moved, separation(new, old))
            if moved < SETTLED or DipoleSet(tuple(sources)).closest() < apart:
                break
        return model._replace(sources=tuple(sorted(sources, key=lambda source: -source.value)))
