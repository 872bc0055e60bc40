"""The greedy search for several sources, each refitted given the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..base.types import Array
from .design import BeamformerTerms
from .interpolation import LeadFieldInterpolator
from .linalg3 import combine, eigh
from .scan import Best, OrientationRank, QuadraticForm, batch_matmul, max_eigenpair, normalise
from .subset import even_subset

REFIT_SWEEPS = 10  # at most, for speed
GLOBAL_SWEEPS = 3  # that search everywhere, as a source may be a compromise between two
SETTLED = 3e-4  # m; refitting ends once nothing moves this far
PAIR_APART = 0.04  # m between two mirrored sources, which are else hardly told from one
PAIR_LOCATIONS = 600  # in one hemisphere, at which pairs are tried, for speed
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
    The deflection of a faulty sensor belongs to no source, and all are fitted given it.
    """

    sources: tuple[Source, ...] = ()
    nuisance_dipoles: tuple[Source, ...] = ()
    faulty_sensors: tuple[Source, ...] = ()

    def besides(self, index: int) -> list[Source]:
        """All but one source and its own nuisance dipoles."""
        foreign = [
            dipole
            for dipole in self.nuisance_dipoles
            if np.argmin([separation(dipole, source) for source in self.sources]) != index
        ]
        return [*self.sources[:index], *self.sources[index + 1 :], *foreign, *self.faulty_sensors]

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

    def propose_pair(self, others: Sequence[Source], avoided: Array) -> tuple[Source, ...]:
        """The mirrored sources, away from a position, that best explain a signal of rank one."""
        from scipy.spatial import KDTree

        middle = self.positions[:, 0].mean()
        mirrored = (self.positions - [middle, 0, 0]) * [-1, 1, 1] + [middle, 0, 0]
        right = np.flatnonzero(self.positions[:, 0] > middle + PAIR_APART / 2)
        right = right[even_subset(len(right), PAIR_LOCATIONS)]
        pairs = np.column_stack([right, KDTree(self.positions).query(mirrored[right])[1]])
        gaps = np.linalg.norm(self.positions[pairs] - avoided, axis=2)
        if not len(pairs := pairs[gaps.min(axis=1, initial=np.inf) > PAIR_APART / 2]):
            return ()
        metric, signal = self.design.denominator, self.design.numerator
        assert signal is not None and signal.factors is not None
        fields = self.localizer.fields[pairs.ravel()]
        axes = self.grid.visible.unit_axes(fields)
        z: Array = combine(axes, fields).reshape(-1, fields.shape[-1])
        if others:
            basis = _orthonormal(np.array([other.field for other in others]), metric)
            z = z - z @ metric.dot(basis).T @ basis
        # Least squares in each pair's six directions: η = (ZAZᵀ)⁻¹ ZAy explains ηᵀZAy.
        z, weighted = (rows.reshape(len(pairs), -1, rows.shape[-1]) for rows in (z, metric.dot(z)))
        a, b = z @ weighted.swapaxes(1, 2), z @ signal.factors
        ridge = 1e-6 * np.einsum("nii->n", a).max() * np.eye(a.shape[1])
        moments = np.linalg.solve(a + ridge, b)
        best = int(np.sum(moments * b, axis=(1, 2)).argmax())
        found = []
        for side, moment in enumerate(moments[best].reshape(2, -1)):
            orientation = moment @ axes[2 * best + side]
            orientation /= max(np.linalg.norm(orientation), 1e-300)
            place, field = self.positions[pairs[best, side]], orientation @ fields[2 * best + side]
            found.append(Source(place, orientation, field, 0.0))
        return tuple(found)

    def propose(self, others: Sequence[Source], start: Array | None = None) -> Source:
        """The best further source: anywhere, or uphill from a starting point."""
        if start is None:
            start = self.positions[self.localizer.given(others).values.argmax()]

        def scan(fields: Array) -> Best:
            return ConditionalLocalizer(self.design, fields, self.grid.visible).given(others)

        position, fields = self.grid.refine_peak(lambda fields: scan(fields).values, start)
        (value,), (orientation,) = scan(fields)
        return Source(position, orientation, orientation @ fields[0], float(value))

    def settled(self, model: DipoleSet) -> DipoleSet:
        """Move each source uphill once. Further sweeps could slide into pairs that cancel."""
        for k, old in enumerate(model.sources):
            new = self.propose(model.besides(k), old.position)
            model = model._replace(sources=(*model.sources[:k], new, *model.sources[k + 1 :]))
        return model

    def refit(self, model: DipoleSet, apart: float = 0.0, is_local: bool = False) -> DipoleSet:
        """Move each source given the others until nothing moves, and sort them by their gain.

        It is given up once two sources come closer than ``apart``.
        """
        sources = list(model.sources)
        for sweep in range(REFIT_SWEEPS if len(sources) > 1 else 1):
            moved = 0.0
            for index, old in enumerate(sources):
                others = model._replace(sources=tuple(sources)).besides(index)
                new = self.propose(others, old.position)
                if sweep < GLOBAL_SWEEPS and not is_local:
                    values = self.localizer.given(others).values
                    if values.max() > new.value:
                        new = self.propose(others, self.positions[values.argmax()])
                sources[index] = new
                moved = max(moved, separation(new, old))
            if moved < SETTLED or DipoleSet(tuple(sources)).closest() < apart:
                break
        return model._replace(sources=tuple(sorted(sources, key=lambda source: -source.value)))
