"""Finding the sources: how many, where, and how sure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.notes import choose, warn
from ..base.progress import step, track
from ..base.types import Array
from ..core.design import Design
from ..core.grid import Grid
from ..core.maxima import local_maxima
from ..core.mcmv import residual_design
from ..core.search import Model, Search, Source, separation
from .fields import Fields
from .statistics import Judge

MOST_SOURCES = 8
SCANNED = 5000  # locations of a lattice, from the best of which a search climbs
MOST_SATELLITES = 5
SAME_SOURCE = 0.010
# Unless the user gave the count, a dipole that explains less than this share of what its neighbour
# does is part of that neighbour, if it lies within the first distance. The second distance holds if
# it is not far above the noise, or if the refit multiplied its gain by dragging the neighbour away.
NEIGHBOUR_SHARE, NEIGHBOURS, DOUBTFUL_NEIGHBOURS, DRAG = 0.5, 0.025, 0.045, 1.5
# A source must explain this share of what the stronger ones do. Less is what an imperfect head
# model leaves of them, which is phase-locked too and would pass any test.
MODEL_ERROR = 0.03


class Found(NamedTuple):
    """A source, with its topography in the reduced sensor space."""

    source: Source
    field: Array
    p_value: float | None
    radius: float | None


@dataclass(frozen=True)
class Finder:
    """Searches a grid, and asks a judge. ``whitener`` is that of the best-fitting dipoles."""

    fields: Fields
    judge: Judge
    whitener: Array
    n_sources: int | None

    @cached_property
    def fit(self) -> Search:
        """The search for the best-fitting dipoles."""
        design = residual_design(self.whitener, self.judge.evidence.signal(self.whitener))
        return self.search_for(design)

    def search_for(self, design: Design) -> Search:
        """A search with a design's kernels."""
        fields = self.fields.then(design.basis)
        grid = fields.grid()
        index = fields.subset(SCANNED if grid.spacing else len(fields))
        return Search(design, grid, grid.positions[index], fields.at(index))

    def jointly(self, search: Search) -> tuple[list[Found], Model]:
        """Add sources while they stand out, then drop any that no longer does after refitting."""
        basis, model = search.design.basis, Model()
        most = min(self.n_sources or MOST_SOURCES, len(basis) - 1)
        while len(model.sources) < most and len(model.satellites) < MOST_SATELLITES:
            with step(f"Source {len(model.sources) + 1}"):
                known = [*model.sources, *model.satellites]
                new = search.propose(known)
                if not new.orientation.any():
                    break
                if self.n_sources is None and not self._assess([*known, new], basis)[1]:
                    break
                grown = search.refit(model._replace(sources=(*model.sources, new)), SAME_SOURCE)
                if self._is_split(model, new, grown, basis):
                    grown = model._replace(satellites=(*model.satellites, new))
                model = grown
        if model.satellites:  # each source has yet to be fitted given the others' satellites
            model = search.refit(model)
        while True:
            sources = model.sources
            verdicts = [self._assess(sources[: k + 1], basis) for k in range(len(sources))]
            failed = [k for k, (_, stands) in enumerate(verdicts) if not stands]
            if self.n_sources is not None or not failed:
                break
            kept = sources[: failed[-1]] + sources[failed[-1] + 1 :]
            model = search.refit(model._replace(sources=kept))
        fields = _reduced(sources, basis)
        return self._report(list(sources), fields, fields, [p for p, _ in verdicts]), model

    def _is_split(self, model: Model, new: Source, grown: Model, basis: Array) -> bool:
        """Whether a further dipole has only split a source that was already there."""
        if grown.closest() < SAME_SOURCE:
            return True
        if self.n_sources is not None or not model.sources:
            return False
        before = min(model.sources, key=lambda source: separation(source, new))
        if new.value >= NEIGHBOUR_SHARE * before.value:
            return False
        second = min(grown.sources, key=lambda source: separation(source, new))
        others = [source for source in grown.sources if source is not second]
        after = min(others, key=lambda source: separation(source, before))
        fields = _reduced([*model.sources, new], basis)
        clear = second.value < DRAG * new.value and self.judge.overwhelms(fields[-1], fields[:-1])
        return separation(after, second) < (NEIGHBOURS if clear else DOUBTFUL_NEIGHBOURS)

    def among_maxima(self, design: Design, values: Array) -> list[Found]:
        """Take an image's local maxima, from the top, if they stand out."""
        grid = self.fields.then(design.basis).grid()
        peaks: list[Source] = []
        fits: list[Source] = []
        p_values = []
        for index in local_maxima(grid.positions, values)[: MOST_SOURCES + (self.n_sources or 0)]:
            peak = _summit(design, grid, grid.positions[index])
            if not peak.orientation.any() or any(separation(peak, p) < SAME_SOURCE for p in peaks):
                continue
            # What a peak stands for is removed as well as a dipole can, so it is not found twice.
            fit = self.fit.propose(fits, peak.position)
            asked = fit._replace(position=peak.position)
            p_value, stands = self._assess([*fits, asked], self.whitener)
            if stands or self.n_sources is not None:
                peaks.append(peak)
                fits.append(fit)
                p_values.append(p_value)
            if len(peaks) == (self.n_sources or MOST_SOURCES):
                break
        order = np.argsort([-peak.value for peak in peaks], kind="stable")
        peaks, fits, p_values = ([items[k] for k in order] for items in (peaks, fits, p_values))
        fields = _reduced(peaks, design.basis)
        return self._report(peaks, fields, _reduced(fits, self.whitener), p_values)

    def _assess(self, sources: Sequence[Source], basis: Array) -> tuple[float | None, bool]:
        """The p-value of the last source given those before it, and whether it stands out."""
        fields = _reduced(sources, basis)
        gains = [self.judge.gain(field, fields[:k]) for k, field in enumerate(fields)]
        is_leftover = gains[-1] < MODEL_ERROR * sum(gains[:-1]) or not fields[-1].any()
        if is_leftover and self.n_sources is None:
            return None, False
        p_value = self.judge.p_value(np.array([source.position for source in sources]), fields)
        return p_value, self.judge.accepts(p_value, gains[-1])

    def _report(
        self, sources: list[Source], fields: Array, fitted: Array, p_values: list[float | None]
    ) -> list[Found]:
        if self.n_sources is None:
            choose("number of sources", len(sources), "those that stand out from the background")
            if len(sources) == MOST_SOURCES:
                warn(f"The search stopped at {MOST_SOURCES} sources. Set n_sources to go on.")
        elif len(sources) < self.n_sources:
            warn(f"Only {len(sources)} separate peaks exist, of the {self.n_sources} asked for.")
        found, floor = [], 0.0
        for k in track(range(len(sources)), "Confidence radii"):
            if (p_value := p_values[k]) is not None:  # in a step-down test, p never falls
                p_value = floor = max(floor, p_value)
            if self.fit.grid.is_at_edge(sources[k].position):
                warn(
                    f"Peak {k + 1} is pressed against the edge of the grid. Its source may lie "
                    "outside, as the eyes, the heart and muscles do, or the head model may not fit."
                )
            others = np.delete(fitted, k, axis=0)
            radius = self.judge.radius(self.fit, sources[k].position, others)
            found.append(Found(sources[k], fields[k], p_value, radius))
        return found


def _summit(design: Design, grid: Grid, start: Array) -> Source:
    position, fields = grid.climb(lambda fields: design.scan(fields, grid.visible).values, start)
    (value,), (orientation,) = design.scan(fields, grid.visible)
    return Source(position, orientation, orientation @ fields[0], float(value))


def _reduced(sources: Sequence[Source], basis: Array) -> Array:
    """The sources' topographies, back from a basis in the reduced sensor space."""
    fields = np.array([source.field for source in sources]).reshape(-1, len(basis))
    return np.linalg.solve(basis.T, fields.T).T
