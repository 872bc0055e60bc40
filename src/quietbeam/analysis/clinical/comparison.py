"""Two windows or two conditions, ready to be compared in any band."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ...base.errors import InputError
from ...base.notes import choose
from ...base.types import Array, Band
from ...core.differential import Change
from ...core.power import PowerEvidence
from ...core.resampling import sign_flips
from ...core.small import eigh, largest
from ...sensors.channels import at_grade
from ...sensors.recording import Recording
from ..contrast import Contrast, prepare_contrast
from ..fields import Fields
from ..power import Side, power_evidence
from ..question import Question
from ..statistics import Statistics
from .scanner import Scanner, noise_basis, placed_lead_field


def checked_statistics(statistics: Statistics | None) -> Statistics:
    """The given options of resampling, or the defaults."""
    if statistics is not None and not isinstance(statistics, Statistics):
        raise InputError("statistics must be a quietbeam.Statistics.")
    return statistics or Statistics()


def power_question(data: Any, active: Any, control: Any, band: Any, versus: Any) -> Question:
    """The arguments of a change of power that can be tested by swapping, checked."""
    question = Question.of(data, active, control, band, "increase", versus)
    if question.covariance is not None or any(
        isinstance(side, mne.Evoked) for side in (data, question.other)
    ):
        raise InputError(
            "A permutation test needs trials or continuous data of both conditions, and an "
            "average or a covariance has none. Give those, or use localize."
        )
    return question


def swaps(change: Change, statistics: Statistics, two_sided: bool) -> Array:
    """Rows of signs that swap the conditions within units. The first swaps none."""
    rng = np.random.default_rng(statistics.seed)
    signs = sign_flips(change.n_units, statistics.permutations, rng, two_sided)
    if len(signs) * statistics.alpha < 1:
        raise InputError(
            f"{change.n_units} trials or pieces of data are too few for a p-value of "
            f"{statistics.alpha:g}. Give {int(np.ceil(-np.log2(statistics.alpha))) + 1} or more."
        )
    choose("permutations", len(signs), f"of {change.n_units} trials or groups of trials")
    return signs


@dataclass(frozen=True)
class Comparison:
    """A question with its channels reconciled. ``control`` is None for a second condition."""

    contrast: Contrast
    fields: Fields
    second: Recording
    active: slice
    control: slice | None

    @classmethod
    def of(cls, question: Question, forward: Any) -> "Comparison":
        """Open the recordings."""
        data, other = question.data, question.other
        lead = placed_lead_field(data.info, forward)
        contrast = prepare_contrast(question, lead)
        space, second = contrast.space, contrast.recording
        if other is not None:
            second = Recording(at_grade(other, space.grade, "the forward"), space.ch_names)
        active, control = question.windows(contrast.recording)
        if control is None and question.versus is None:
            control = slice(None)
        return cls(contrast, Fields.of(lead, space, data.info), second, active, control)

    def cell(self, window: slice, band: Band | None) -> tuple[Scanner, Change]:
        """The common filters, and both conditions in their basis, for one window and band."""
        contrast, evidence = self.contrast, self.contrast.evidence
        sides = Side(contrast.recording, window), Side(self.second, self.control or window)
        if (window, band) != (self.active, contrast.question.band):
            evidence = power_evidence(*sides, contrast.space, band, False)
        assert isinstance(evidence, PowerEvidence)
        # Filters pass less of the samples that weigh more in their covariance. Unless all weigh
        # the same, the condition with fewer of them would seem to have lost power.
        first, second = (
            sum(span.stop - span.start for span in side.spans) / side.recording.sfreq
            for side in sides
        )
        whitener = replace(evidence, samples=(first, second)).common
        basis = noise_basis(whitener, contrast.space, contrast.recording.info)
        change = Change.of(evidence.loud, evidence.soft, basis.columns)
        return Scanner.of(self.fields, basis), change


def place(scanner: Scanner, change: Change, index: int, sign: float) -> tuple[Array, Array, float]:
    """The position, orientation and root of the change in A·m, of a rise or a fall of power."""
    flat = scanner.flat

    def forms(filters: Array) -> Array:
        return sign * change.halves(filters)[1].sum(axis=-1, dtype=float)

    spot = flat.climb(index, lambda filters: largest(forms(filters)))
    halves, mixes = eigh(forms(flat.filters(spot.fields)))
    orientation, topography = flat.source(spot, mixes[0, 0])
    moment = np.sqrt(2 * max(halves[0, 0], 0)) / np.linalg.norm(topography)
    return spot.position, orientation, float(moment)
