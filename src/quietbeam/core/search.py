"""The greedy search for several sources, each refitted given the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..base.types import Array
from .design import Design
from .grid import Grid
from .scan import Best, Kernel, Visible, normalise, times, top
from .small import eigh

# A field that keeps less of its whitened energy once the other sources are removed is not new.
# Without this limit, pairs of huge, nearly cancelling dipoles would fit the noise.
NOVELTY = 0.15
SETTLED = 3e-4


class Source(NamedTuple):
    """A source and its image value. ``field`` is its topography in the grid's basis."""

    position: Array
    orientation: Array
    field: Array
    value: float


def separation(first: Source, second: Source) -> float:
    """The distance between two sources."""
    return float(np.linalg.norm(first.position - second.position))


class Model(NamedTuple):
    """The sources found so far.

    A satellite takes up what one dipole leaves of a source that turns or is extended. It keeps
    that from being found as a new source, but does not pull on the source that it belongs to.
    """

    sources: tuple[Source, ...] = ()
    satellites: tuple[Source, ...] = ()

    def besides(self, index: int) -> list[Source]:
        """All but one source and its own satellites."""
        foreign = [
            satellite
            for satellite in self.satellites
            if np.argmin([separation(satellite, source) for source in self.sources]) != index
        ]
        return [*self.sources[:index], *self.sources[index + 1 :], *foreign]

    def closest(self) -> float:
        """The least distance between two sources."""
        return min((separation(*pair) for pair in combinations(self.sources, 2)), default=np.inf)


@dataclass(frozen=True)
class Gain:
    """What a source adds to tr(HᵀBH (HᵀAH)⁻¹) at each of some locations, given other sources."""

    design: Design
    fields: Array
    visible: Visible

    @property
    def _signal(self) -> Kernel:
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
        axes, a, b = self._alone
        if not len(others):
            return top(axes, b)
        metric = self.design.denominator
        h = _orthonormal(others, metric)
        products = times(self.fields, np.vstack([metric.dot(h), self._signal.dot(h)]).T)
        c, d = products[..., : len(h)], products[..., len(h) :]
        mixed = c @ (d - times(c, self._signal.dot(h) @ h.T) / 2).swapaxes(1, 2)
        # In the metric R⁻¹, correlated sources are nearly collinear, and that is the signal.
        floor = NOVELTY if np.ptp(metric.weights) == 0 else 1e-9
        axes = normalise(axes, a - c @ c.swapaxes(1, 2), floor)
        return top(axes, b - mixed - mixed.swapaxes(1, 2))


def _orthonormal(fields: Array, metric: Kernel) -> Array:
    values, vectors = np.linalg.eigh(metric.dot(fields) @ fields.T)
    seen = values > 1e-13 * values[-1]
    return (vectors[:, seen] / np.sqrt(values[seen])).T @ fields


def orthonormal(fields: Array, visible: Visible) -> Array:
    """Each location's visible fields, recombined to be orthonormal."""
    return visible.unit_axes(fields) @ fields


def remainder(fields: Array, others: Array) -> Array:
    """Orthonormal whitened fields, less what the topographies in ``others`` explain."""
    if not len(others):
        return fields
    basis = np.linalg.qr(others.T)[0]
    fields = fields - times(times(fields, basis), basis.T)
    values, vectors = eigh(fields @ fields.swapaxes(1, 2))
    return (
        vectors * ((values > NOVELTY) / np.sqrt(np.maximum(values, NOVELTY)))[..., None]
    ) @ fields


class Search:
    """Adds and refits sources on a grid whose fields are in the design's basis.

    Only ``positions`` with their ``fields`` are scanned. Climbing from the best reaches the rest.
    """

    def __init__(self, design: Design, grid: Grid, positions: Array, fields: Array) -> None:
        self.design, self.grid, self.positions = design, grid, positions
        self.gain = Gain(design, fields, grid.visible)

    def propose(self, others: Sequence[Source], start: Array | None = None) -> Source:
        """The best further source: anywhere, or uphill from a starting point."""
        if start is None:
            start = self.positions[self.gain.given(others).values.argmax()]

        def scan(fields: Array) -> Best:
            return Gain(self.design, fields, self.grid.visible).given(others)

        position, fields = self.grid.climb(lambda fields: scan(fields).values, start)
        (value,), (orientation,) = scan(fields)
        return Source(position, orientation, orientation @ fields[0], float(value))

    def refit(self, model: Model, apart: float = 0.0) -> Model:
        """Move each source given the others until nothing moves, and sort them by their gain.

        It is given up once two sources come closer than ``apart``.
        """
        sources = list(model.sources)
        for sweep in range(10 if len(sources) > 1 else 0):
            moved = 0.0
            for index, old in enumerate(sources):
                others = Model(tuple(sources), model.satellites).besides(index)
                new = self.propose(others, old.position)
                if sweep < 3:  # a source may have been a compromise between two far apart
                    values = self.gain.given(others).values
                    if values.max() > new.value:
                        new = self.propose(others, self.positions[values.argmax()])
                sources[index] = new
                moved = max(moved, separation(new, old))
            if moved < SETTLED or Model(tuple(sources)).closest() < apart:
                break
        return Model(tuple(sorted(sources, key=lambda source: -source.value)), model.satellites)
