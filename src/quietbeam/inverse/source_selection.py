"""Finding the sources: how many, where, and how sure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.advice import argument
from ..base.heuristics import LEFTOVER_SHARE, MOST_SOURCES, SAME_SOURCE
from ..base.notes import record_choice, warn
from ..base.progress import step
from ..base.types import Array
from ..core.bootstrap import Radii
from ..core.design import BeamformerTerms
from ..core.maxima import local_maxima
from ..core.multi_source import residual_design
from ..core.search import DipoleSet, Search, Source, separation
from ..prepare.lead_field import ProjectedLeadField
from ..results.image import Image
from .beamformer import Beamformer
from .peaks import distinct, is_near
from .significance import SourceTest

MOST_NUISANCE_DIPOLES = 5  # in a model, for speed
START_LOCATIONS = 5000  # that a search starts from; peaks are refined between them
NEIGHBOUR_SHARE = 0.5  # of its neighbour's gain; a near dipole with less is part of it; tuned
NEIGHBOURS = 0.025  # m that count as near; tuned
# m, if the dipole is near the noise or has dragged its neighbour; tuned
DOUBTFUL_NEIGHBOURS = 0.045
DRAG = 1.5  # times its gain before the refit, which shows that it has dragged the other; tuned


class FittedSource(NamedTuple):
    """A source, with its topography in the reduced sensor space."""

    source: Source
    field: Array
    p_value: float | None
    radii: Radii


def search_for(fields: ProjectedLeadField, design: BeamformerTerms) -> Search:
    """A search with a method's terms."""
    fields = fields.transform(design.basis)
    grid = fields.grid()
    index = fields.subset(START_LOCATIONS if grid.spacing else len(fields))
    return Search(design, grid, grid.positions[index], fields.at(index))


@dataclass(frozen=True)
class SourceSelector:
    """Searches a grid, and tests what it finds. Dipoles are fitted with ``whitener``."""

    fields: ProjectedLeadField
    test: SourceTest
    whitener: Array
    n_sources: int | None

    @cached_property
    def fit(self) -> Search:
        """The search for the best-fitting dipoles."""
        design = residual_design(self.whitener, self.test.response.signal(self.whitener))
        return search_for(self.fields, design)

    def jointly(self, search: Search) -> tuple[list[FittedSource], DipoleSet]:
        """Add sources while they stand out, then drop any that no longer does after refitting."""
        basis, model = search.design.basis, DipoleSet()
        most = min(self.n_sources or MOST_SOURCES, len(basis) - 1)
        # 1. Forward: propose, test, refit.
        while len(model.sources) < most:
            known = [*model.sources, *model.nuisance_dipoles, *model.faulty_sensors]
            if len(known) - len(model.sources) == MOST_NUISANCE_DIPOLES:
                break
            with step(f"Source {len(model.sources) + 1}"):
                new = search.propose(known)
                if not new.orientation.any():
                    break
                if (sensor := self._lone_sensor([*known, new], basis)) is not None:
                    new = new._replace(field=sensor @ basis)
                    model = model._replace(faulty_sensors=(*model.faulty_sensors, new))
                    continue
                if self.n_sources is None and not self._assess([*known, new], basis)[1]:
                    self._record_left_out([*known, new], basis)
                    break
                grown = search.refit(model._replace(sources=(*model.sources, new)), SAME_SOURCE)
                if self._is_split(model, new, grown, basis):
                    grown = model._replace(nuisance_dipoles=(*model.nuisance_dipoles, new))
                model = grown
        if (
            model.nuisance_dipoles or model.faulty_sensors
        ):  # each source has yet to be fitted given the others' ones
            model = search.refit(model)
        # 2. Backward: the weakest source that fails, given the stronger ones, goes first.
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

    def rough_count(self) -> int:
        """The number of sources asked for, or of dipoles that stand out without refits."""
        found: list[Source] = []
        while self.n_sources is None and len(found) < min(MOST_SOURCES, len(self.whitener) - 1):
            new = self.fit.propose(found)
            if not new.orientation.any() or not self._assess([*found, new], self.whitener)[1]:
                break
            found.append(new)
        return self.n_sources or len(found)

    def _lone_sensor(self, sources: Sequence[Source], basis: Array) -> Array | None:
        fields = _reduced(sources, basis)
        return None if self.n_sources else self.test.lone_sensor(fields[-1], fields[:-1])

    def _record_left_out(self, sources: Sequence[Source], basis: Array) -> None:
        """Name the last source, if it is far above the noise and yet was not accepted."""
        fields = _reduced(sources, basis)
        if len(sources) > 1 and self.test.has_high_snr(fields[-1], fields[:-1]):
            why = (
                "a further dipole here is far above the noise, but an imperfect head model could "
                f"leave as much of the stronger sources; {argument('n_sources')} fits it"
            )
            record_choice("left out (mm)", [round(1e3 * x) for x in sources[-1].position], why)

    def _is_split(self, model: DipoleSet, new: Source, grown: DipoleSet, basis: Array) -> bool:
        """Whether a further dipole has only split a source that was already there."""
        if grown.closest() < SAME_SOURCE:
            return True
        if self.n_sources is not None or not model.sources:
            return False
        before = min(model.sources, key=lambda source: separation(source, new))
        if new.value >= NEIGHBOUR_SHARE * before.value:
            return False
        second, *others = sorted(grown.sources, key=lambda source: separation(source, new))
        after = min(others, key=lambda source: separation(source, before))
        fields = _reduced([*model.sources, new], basis)
        clear = second.value < DRAG * new.value and self.test.has_high_snr(fields[-1], fields[:-1])
        return separation(after, second) < (NEIGHBOURS if clear else DOUBTFUL_NEIGHBOURS)

    def among_maxima(
        self, image: Image, source_at: Callable[[int], Source], basis: Array
    ) -> list[FittedSource]:
        """Take an image's local maxima, from the top, if they stand out.

        If more are asked for, the highest of the rest follow them. ``source_at`` refines a
        maximum, and gives its field in ``basis``.
        """
        tops = local_maxima(image.positions, image.values)[: MOST_SOURCES + (self.n_sources or 0)]
        refined = map(source_at, tops)
        peaks: list[Source] = []
        fits: list[Source] = []
        p_values: list[float | None] = []

        def take(peak: Source, is_needed: bool = False) -> bool:
            # What a peak stands for is removed as well as a dipole can, so it is not found twice.
            fit = self.fit.propose(fits, peak.position)
            asked = [*fits, fit._replace(position=peak.position)]
            p_value, stands = self._assess(asked, self.whitener)
            if not is_needed and not (stands and self._lone_sensor(asked, self.whitener) is None):
                return False
            peaks.append(peak)
            fits.append(fit)
            p_values.append(p_value)
            return True

        passed_over = []
        for peak in distinct((peak for peak in refined if peak.orientation.any()), is_near):
            if not take(peak):
                passed_over.append(peak)
            if len(peaks) == (self.n_sources or MOST_SOURCES):
                break
        standing = len(peaks)
        for peak in passed_over[: self.n_sources - standing if self.n_sources else 0]:
            take(peak, is_needed=True)
        order = sorted(range(len(peaks)), key=lambda k: (k >= standing, -peaks[k].value))
        listed, fitted = [peaks[k] for k in order], _reduced(fits, self.whitener)[order]
        return self._report(listed, _reduced(listed, basis), fitted, [p_values[k] for k in order])

    def _assess(self, sources: Sequence[Source], basis: Array) -> tuple[float | None, bool]:
        """The p-value of the last source given those before it, and whether it stands out."""
        fields = _reduced(sources, basis)
        gains = [self.test.explained(field, fields[:k]) for k, field in enumerate(fields)]
        is_leftover = gains[-1] < LEFTOVER_SHARE * sum(gains[:-1]) or not fields[-1].any()
        if is_leftover and self.n_sources is None:
            return None, False
        p_value = self.test.p_value(np.array([source.position for source in sources]), fields)
        return p_value, self.test.accepts(p_value, gains[-1]) and not is_leftover

    def _report(
        self, sources: list[Source], fields: Array, fitted: Array, p_values: list[float | None]
    ) -> list[FittedSource]:
        if self.n_sources is None:
            record_choice(
                "number of sources", len(sources), "those that stand out from the background"
            )
        elif len(sources) < self.n_sources:
            warn(f"Only {len(sources)} separate peaks exist, of the {self.n_sources} asked for.")
        found, floor = [], 0.0
        radii = self.test.radii(self.fit, np.array([s.position for s in sources]), fitted)
        for k in range(len(sources)):
            if (p_value := p_values[k]) is not None:  # in a step-down test, p never falls
                p_value = floor = max(floor, p_value)
            found.append(FittedSource(sources[k], fields[k], p_value, radii[k]))
        return found


def warn_if_stopped(found: Sequence[FittedSource]) -> None:
    """Say so if a search that was given no number ended at its limit."""
    if len(found) == MOST_SOURCES:
        warn(f"The search stopped at {MOST_SOURCES} sources. Set {argument('n_sources')} to go on.")


def refined_source(beamformer: Beamformer, index: int) -> Source:
    """The source at the top of a scan's image, near one of its locations."""
    position, _, fields = beamformer.refine(index)
    (value,), (orientation,) = beamformer.terms.scan(fields, beamformer.grid.visible)
    return Source(position, orientation, orientation @ fields[0], float(value))


def _reduced(sources: Sequence[Source], basis: Array) -> Array:
    """The sources' topographies, back from a basis in the reduced sensor space."""
    fields = np.array([source.field for source in sources]).reshape(-1, len(basis))
    return np.linalg.solve(basis.T, fields.T).T
