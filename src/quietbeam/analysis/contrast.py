"""From a recording, its windows and its control to evidence in a reduced sensor space."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.notes import choose, warn
from ..base.types import Array, Band
from ..core import evoked
from ..core.evidence import Control, Evidence
from ..core.shrinkage import loading_for, scatter
from ..head.leadfield import LeadField
from ..sensors.channels import at_grade, common_channels
from ..sensors.covariance import Sample, from_covariance
from ..sensors.recording import Recording
from ..sensors.space import SensorSpace, build_space
from ..sensors.windows import check_band, filtered
from .power import Side, band_covariance, power_evidence
from .question import Question

# Data that are high-passed at least this high, in Hz, have no offset to subtract.
NO_OFFSET = 0.5
FEWEST_TRIALS = 3
MODEL_SOURCES = 1500


@dataclass(frozen=True)
class Contrast:
    """The evidence, with what is needed to take time courses from the same data.

    ``trials`` holds an evoked response's trials as they were analysed, in the reduced space.
    """

    question: Question
    space: SensorSpace
    recording: Recording
    evidence: Evidence
    trials: Array | None = None

    def project(self, weights: Array) -> Array:
        """Filter outputs as (trials, filters, times), in the band."""
        if self.trials is not None:
            return weights @ self.trials
        outputs = self.recording.project(weights @ self.space.matrix)
        if self.recording.kind == "raw":
            outputs = np.nan_to_num(outputs)  # only segments annotated as bad can hold any
        return filtered(outputs, self.recording.info, self.question.band)


def prepare_contrast(
    question: Question,
    lead: LeadField | None = None,
    null: Callable[[list[str]], Array] | None = None,
    check_rank: Callable[[int], None] = lambda rank: None,
) -> Contrast:
    """Reconcile the inputs, and gather the evidence."""
    data = at_grade(question.data, None if lead is None else lead.grade, "the forward")
    other, covariance, info = question.other, question.covariance, data.info
    others, bads, projectors = {} if lead is None else {"the forward": lead.ch_names}, [], []
    if other is not None:
        other = at_grade(other, info.compensation_grade, "the active recording")
        others["the second recording"], bads = other.ch_names, other.info["bads"]
        projectors = other.info["projs"]
        _compare_filters(info, other.info, question.band)
    if covariance is not None:
        if data is not question.data:
            raise InputError(
                "The data and the forward are at different compensation grades, and the control "
                "covariance cannot be converted. Make the forward from this recording."
            )
        others["the control covariance"], bads = covariance.ch_names, [*bads, *covariance["bads"]]
        projectors = [*projectors, *covariance["projs"]]
    names = common_channels(info, others, bads)
    recording = Recording(data, names)
    second = None if other is None else Recording(other, names)
    active, control = question.windows(recording)

    spans = None
    if recording.kind == "raw":
        spans = recording.spans(active) + ([] if control is None else recording.spans(control))
    samples = [recording.sample(spans), *([] if second is None else [second.sample()])]
    if covariance is not None:
        samples.append(from_covariance(covariance, names, info))
    space, reduced = build_space(info, names, samples, projectors=projectors, null=null)
    check_rank(space.rank)
    for reader in filter(None, (recording, second)):
        reader.use(space.ch_names)
    known = None if covariance is None else _as_control(reduced[-1])

    if question.response == "evoked":
        evidence, trials = _evoked(question, space, recording, second, known, lead)
        return Contrast(question, space, recording, evidence, trials)
    against: Side | Control
    if known is not None:
        against = known
        if question.band is not None:
            warn(
                "The control covariance must come from the same band as the data, which cannot be "
                "checked. A control window or recording is filtered for you."
            )
    elif second is not None:
        against = Side(second, slice(None) if question.versus is None else active)
    else:
        against = Side(recording, control or slice(None))
    decrease = question.response == "decrease"
    power = power_evidence(Side(recording, active), against, space, question.band, decrease)
    return Contrast(question, space, recording, power)


def _compare_filters(info: Any, other: Any, band: Band | None) -> None:
    check_band(band, other)
    low, high = band or (None, None)
    passed = [
        (max(i["highpass"], low or 0), min(i["lowpass"], high or np.inf)) for i in (info, other)
    ]
    if not np.allclose(passed[0], passed[1], rtol=0.1, atol=0.2):
        warn(
            "The two recordings pass different frequencies ({:.3g} to {:.3g} Hz and {:.3g} to "
            "{:.3g} Hz). Give a band that both hold.".format(*passed[0], *passed[1])
        )


def _as_control(sample: Sample) -> Control:
    loading = loading_for(sample.matrix, sample.independent)
    return Control(sample.matrix, loading, sample.independent)


def _evoked(
    question: Question,
    space: SensorSpace,
    recording: Recording,
    second: Recording | None,
    known: Control | None,
    lead: LeadField | None,
) -> tuple[Evidence, Array]:
    active, window = question.windows(recording)
    trials = _reduced_trials(recording, space, question.band, window)
    n_averaged: float = recording.n_averaged * recording.n_trials
    if second is not None and question.versus is not None:
        trials = evoked.difference(trials, _reduced_trials(second, space, question.band, window))
        n_averaged = 1 / (1 / n_averaged + 1 / (second.n_averaged * second.n_trials))
    elif second is not None:
        known = band_covariance(Side(second, slice(None)), space, question.band)
        n_averaged /= second.n_averaged
    control = window or known
    assert control is not None
    if window is not None:
        noise = (
            np.diff(trials[..., window]) if len(trials) < FEWEST_TRIALS else np.diff(trials, axis=0)
        )
        if scatter(noise[:4]).trace() <= 1e-24 * np.sum(trials[:4] ** 2):
            raise InputError(
                "The control has no noise in it, so there is no background to learn. "
                "If the data are simulated, add noise."
            )
    if len(trials) >= FEWEST_TRIALS:
        return evoked.from_trials(trials, active, control, recording.sfreq), trials
    model = None
    if lead is not None and len(lead.layout) >= MODEL_SOURCES / 10:
        index = np.unique(np.linspace(0, len(lead.layout) - 1, MODEL_SOURCES).astype(int))
        model = scatter((lead.columns(index) @ space.reducer(lead.ch_names)).T)
    average = trials.mean(axis=0)
    return evoked.from_average(average, active, control, recording.sfreq, n_averaged, model), trials


def _reduced_trials(
    recording: Recording, space: SensorSpace, band: Band | None, baseline: slice | None
) -> Array:
    """Filtered trials without an offset, which would pass for a phase-locked response."""
    info = recording.info
    trials = filtered(recording.project(space.matrix), info, band, check=True)
    if info["highpass"] >= NO_OFFSET:
        return trials
    if baseline is None and recording.tmin * recording.sfreq < -2:
        baseline = slice(0, round(-recording.tmin * recording.sfreq))
    if baseline is None:
        warn("The data have no baseline and no high-pass, so offsets count as a response.")
        return trials
    choose("baseline", "subtracted", f"the data are not high-passed at {NO_OFFSET} Hz or above")
    return trials - trials[..., baseline].mean(axis=-1, keepdims=True)
