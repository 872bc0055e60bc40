"""The greedy search for several sources, each refitted given the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..base.types import Array
from .design import BeamformerTerms
from .interpolation import LeadFieldInterpolator
from .linalg3 import combine, eigh
from .scan import Best, OrientationRank, QuadraticForm, batch_matmul, max_eigenpair, normalise

REFIT_SWEEPS = 10  # at most, for speed
GLOBAL_SWEEPS = 3  # that search everywhere, as a source may be a compromise between two
SETTLED = 3e-4  # m; refitting ends once nothing moves this far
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
        floor = NOVELTY if np.ptp(metric.weights) == 0 else 1e-9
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

    def propose(self, others: Sequence[Source], start: Array | None = None) -> Source:
        """The best further source: anywhere, or uphill from a starting point."""
        if start is None:
            start = self.positions[self.localizer.given(others).values.argmax()]

        def scan(fields: Array) -> Best:
            return ConditionalLocalizer(self.design, fields, self.grid.visible).given(others)

        position, fields = self.grid.refine_peak(lambda fields: scan(fields).values, start)
        (value,), (orientation,) = scan(fields)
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
