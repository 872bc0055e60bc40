"""Finding the sources: how many, where, and how sure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..base.advice import argument
from ..base.heuristics import MOST_SOURCES, SAME_SOURCE
from ..base.notes import record_choice, warn
from ..base.progress import step
from ..base.types import Array
from ..core.design import BeamformerTerms
from ..core.maxima import local_maxima
from ..core.multi_source import residual_design
from ..core.search import DipoleSet, Search, Source
from ..prepare.lead_field import ProjectedLeadField
from ..results.image import Image
from .beamformer import Beamformer
from .peaks import distinct, is_near
from .significance import SourceTest
from .uncertainty import EVIDENCE, Likelihood, Region

MOST_NUISANCE_DIPOLES = 5  # in a model, for speed
START_LOCATIONS = 5000  # that a search starts from; peaks are refined between them
UNEXPLAINED_MARGIN = 3.0  # times the noise threshold, which chance leaves over; tuned


class FittedSource(NamedTuple):
    """A source, with its topography in the reduced sensor space."""

    source: Source
    field: Array
    p_value: float | None
    region: Region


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
    has_eeg: bool
    least_stray: float = 0.0
    _pairs: dict[bytes, tuple[float, tuple[Source, ...]]] = field(default_factory=dict)

    @cached_property
    def fit(self) -> Search:
        """The search for the best-fitting dipoles."""
        design = residual_design(self.whitener, self.test.response.signal(self.whitener))
        return search_for(self.fields, design)

    @cached_property
    def likelihood(self) -> Likelihood:
        """That of dipoles which `fit` has found."""
        precision = partial(self.test.response.precision, self.whitener)
        return Likelihood(self.fields, self.fit, self.has_eeg, precision, self.least_stray)

    def jointly(self, search: Search) -> tuple[list[FittedSource], DipoleSet]:
        """Add sources while they stand out, then drop any that no longer does after refitting."""
        basis, model = search.design.basis, DipoleSet()
        most = min(self.n_sources or MOST_SOURCES, len(basis) - 1)
        # 1. Forward: propose, test, refit.
        while len(model.sources) < most:
            known = [*model.sources, *model.nuisance_dipoles]
            if len(model.nuisance_dipoles) == MOST_NUISANCE_DIPOLES:
                break
            with step(f"Source {len(model.sources) + 1}"):
                given = self._with_error(search, model.sources)
                new = given.propose(known)
                if not new.orientation.any():
                    break
                stands = self._assess([*known, new], basis)[1]
                grown, split = model._replace(sources=(*model.sources, new)), None
                if not stands:
                    if search.design.is_least_squares and (split := self._split(model)):
                        grown = split
                    elif self.n_sources is None:
                        break
                grown = self._refit(search, grown, SAME_SOURCE)
                if split and grown.closest() < SAME_SOURCE and self.n_sources is None:
                    break
                if grown.closest() < SAME_SOURCE:  # one source that turns
                    grown = model._replace(nuisance_dipoles=(*model.nuisance_dipoles, new))
                model = grown
        if model.sources and model.nuisance_dipoles:
            model = self._refit(search, model)  # Each has yet to be fitted given the others' ones.
        # 2. Backward: the weakest source that fails, given the stronger ones, goes first.
        while True:
            sources = self._valued(search, model)
            is_placed = search.design.is_least_squares
            verdicts = [
                self._assess(sources[: k + 1], basis, is_placed) for k in range(len(sources))
            ]
            if (failed := self._last_to_fail(verdicts)) is None:
                break
            kept = sources[:failed] + sources[failed + 1 :]
            model = self._refit(search, model._replace(sources=kept))
        fits = self._fitted(sources, basis)
        found = self._report(
            list(sources), _reduced(sources, basis), fits, [p for p, _ in verdicts]
        )
        return found, model._replace(sources=sources)

    def _last_to_fail(self, verdicts: Sequence[tuple[float | None, bool]]) -> int | None:
        failed = [k for k, (_, stands) in enumerate(verdicts) if not stands]
        return failed[-1] if failed and self.n_sources is None else None

    def _with_error(self, search: Search, sources: Sequence[Source]) -> Search:
        """A search that allows for the error of some sources, if it is one of least squares.

        A number that the user gives may count what would else pass for error, such as a neighbour.
        """
        if not sources or not search.design.is_least_squares or self.n_sources is not None:
            return search
        return search.in_metric(self.likelihood.metric(sources))

    def _refit(self, search: Search, model: DipoleSet, apart: float = 0.0) -> DipoleSet:
        """Fit the sources together, then move each to the top of its own likelihood."""
        if len(model.sources) > 1:  # Their errors are allowed for, lest one chase another's.
            model = self._with_error(search, model.sources).refit(model, apart)
        elif not apart or model.besides(0):  # Else it has just been sought everywhere.
            model = search.refit(model)
        if not search.design.is_least_squares or model.closest() < SAME_SOURCE:
            return model
        placed = model
        for k, source in enumerate(model.sources):
            new = self.likelihood.placed(source, placed.besides(k))
            placed = placed._replace(sources=(*placed.sources[:k], new, *placed.sources[k + 1 :]))
        return placed if placed.closest() > SAME_SOURCE else model

    def _valued(self, search: Search, model: DipoleSet) -> tuple[Source, ...]:
        """The sources with what each adds to the others in the search's own image, most first."""
        valued = (
            source._replace(value=search.gain(source.field, model.besides(k)))
            for k, source in enumerate(model.sources)
        )

        def strength(source: Source) -> float:
            """Dipoles that partly cancel add much to each other, but explain little alone."""
            alone = search.gain(source.field, []) if search.design.is_least_squares else np.inf
            return min(source.value, alone)

        return tuple(sorted(valued, key=strength, reverse=True))

    def _as_pair(self, model: DipoleSet, index: int) -> tuple[float, tuple[Source, ...]]:
        source, others = model.sources[index], model.besides(index)
        key = b"".join(own.field.tobytes() for own in (source, *others))
        if key not in self._pairs:
            self._pairs[key] = self.likelihood.as_pair(source, others)
        return self._pairs[key]

    def _split(self, model: DipoleSet) -> DipoleSet | None:
        """The model with a mirrored pair in place of one source, if that is clearly better.

        Two synchronous sources can look like a deep one.
        """
        for k in range(min(len(model.sources), 2)):
            odds, pair = self._as_pair(model, k)
            if odds > (EVIDENCE if self.n_sources is None else -EVIDENCE):
                return model._replace(sources=(*model.sources[:k], *model.sources[k + 1 :], *pair))
        return None

    def offer_pair(self, model: DipoleSet) -> None:
        """Name a mirrored pair that fits about as well as one of the sources that `fit` found."""
        for k in range(min(len(model.sources), 2) if self.n_sources is None else 0):
            odds, pair = self._as_pair(model, k)
            if odds > -EVIDENCE:
                places = [[round(1e3 * x) for x in own.position] for own in pair]
                why = f"in place of peak {k + 1}"
                record_choice("alternative pair (mm)", [*places[0], *places[1]], why)
                record_choice("log odds of the pair", round(odds, 1), why)
                warn(
                    f"Two sources fit about as well as peak {k + 1}, or better: a bilateral pair "
                    f"at {tuple(places[0])} and {tuple(places[1])} mm in the head frame. Do not "
                    f"report its place or side alone. Set {argument('n_sources')} to fit both."
                )
                return

    def _fitted(self, sources: Sequence[Source], basis: Array) -> list[Source]:
        """Sources whose fields are in some basis, with those fields whitened as `fit` has them."""
        fields = _reduced(sources, basis) @ self.whitener
        return [source._replace(field=own) for source, own in zip(sources, fields, strict=True)]

    def rough_count(self) -> int:
        """The number of sources asked for, or of dipoles that stand out without refits."""
        found: list[Source] = []
        while self.n_sources is None and len(found) < min(MOST_SOURCES, len(self.whitener) - 1):
            new = self.fit.propose(found)
            if not new.orientation.any() or not self._assess([*found, new], self.whitener)[1]:
                break
            found.append(new)
        return self.n_sources or len(found)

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
            if not is_needed and not stands:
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
        listed, fitted = [peaks[k] for k in order], [fits[k] for k in order]
        return self._report(listed, _reduced(listed, basis), fitted, [p_values[k] for k in order])

    def _assess(
        self, sources: Sequence[Source], basis: Array, is_placed: bool = False
    ) -> tuple[float | None, bool]:
        """The p-value of the last source given those before it, and whether it stands out."""
        fields = _reduced(sources, basis)
        if not fields[-1].any():
            return None, False
        *others, last = self._fitted(sources, basis)
        terms = self.test.response.terms
        is_leftover = bool(others) and self.likelihood.evidence(last, others, terms) < EVIDENCE
        if is_leftover and self.n_sources is None:
            return None, False
        if is_placed:  # The test knows no error of the model, so its peak may lie a little aside.
            top = self.fit.propose(others, last.position)
            sources, fields[-1] = [*sources[:-1], top], _reduced([top], self.whitener)[0]
        p_value = self.test.p_value(np.array([source.position for source in sources]), fields)
        explained = self.test.explained(fields[-1], fields[:-1])
        return p_value, self.test.accepts(p_value, explained) and not is_leftover

    def unexplained(self, found: Sequence[FittedSource]) -> float:
        """The share of the response that the sources leave, as far as that is surely no noise."""
        response, typical = self.test.response, self.likelihood.typical
        # Each is first moved to where it explains most, since the model's error is no activity.
        fits = [item.source._replace(field=item.field @ self.whitener) for item in found]
        for k, old in enumerate(fits):
            fits[k] = self.fit.propose(fits[:k] + fits[k + 1 :], old.position)
        own = np.linalg.qr(np.transpose([source.field for source in fits]))[0].T
        rest = np.linalg.qr(np.vstack([own, typical]).T)[0].T[len(own) :]
        explained, left = (response.excess(self.whitener, rows) for rows in (own, rest))
        left -= UNEXPLAINED_MARGIN * response.noise_threshold(typical[:, None])
        return max(left, 0) / (max(left, 0) + max(explained, 1e-12))

    def _report(
        self, sources: list[Source], fields: Array, fits: list[Source], p_values: list[float | None]
    ) -> list[FittedSource]:
        if self.n_sources is None:
            record_choice(
                "number of sources", len(sources), "those that stand out from the background"
            )
        elif len(sources) < self.n_sources:
            warn(f"Only {len(sources)} separate peaks exist, of the {self.n_sources} asked for.")
        found, floor = [], 0.0
        for k in range(len(sources)):
            if (p_value := p_values[k]) is not None:  # in a step-down test, p never falls
                p_value = floor = max(floor, p_value)
            region = self.likelihood.region(fits[k], fits[:k] + fits[k + 1 :], sources[k].position)
            found.append(FittedSource(sources[k], fields[k], p_value, region))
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
