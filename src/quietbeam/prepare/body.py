"""Blinks and heartbeats that are part of a response, and would pass for the brain's.

The eyes and the heart have fields of their own in the model: those of dipoles where they lie, and
those that an EOG or ECG channel shows. A topography that these explain better than two dipoles in
the brain do is named as theirs, and taken out of the sensor space.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ..base.advice import advice
from ..base.errors import InputError
from ..base.heuristics import FEWEST_TRIALS
from ..base.notes import quietly, record_choice, warn
from ..base.types import Array
from ..core.scan import safe_reciprocal
from ..core.search import Search
from ..head.forward.body import body_fields, eye_positions
from ..head.geometry.digitisation import read_geometry
from ..sensors.channels import channel_types
from ..sensors.runs import runs_of
from .prepared import PreparedData
from .screening import BRAIN_LOCATIONS
from .unfiltered import unfiltered

BODY_FIT = 0.9  # share of a topography that the eyes or the heart must explain at least; tuned
BODY_MARGIN = 2.0  # times the noise threshold, since a chance blink is far from Gaussian; tuned
BODY_PATTERNS = 3  # of each that are taken out at most: up, sideways and the lids; or the QRS loop
BODY_SPAN = 0.02  # share of the strongest of their fields, below which a direction is rounding
NEAR_EYE = 0.03  # m within which a location of the grid stands for the orbit, and not the brain
EVENT_ERRORS = 4.0  # standard deviations of an EOG or ECG channel, from which a deflection counts
LEAST_BLINK = 75e-6  # V that one must reach in the EOG as well, which the brain's seldom do there
EVENT_SEGMENTS = 60  # in which they are sought, for speed
COMPANION_STEPS = 2  # lags to each side of a field, from which its other shapes are predicted
BLINK_LAG = 0.04  # s in which the field of a blink changes its shape
QRS_LAG = 0.02  # s in which that of a heartbeat does
HEART_LEAD = 5.0  # times as much as the heart, which dipoles must leave; it is far from them; tuned
LOCKED_EVENTS = 10.0  # times what chance leaves of them in the average, for events that are locked


class _Organ(NamedTuple):
    events: str
    channel: str
    least: float
    lag: float
    lead: float


_ORGANS = {
    "eyes": _Organ("Blinks or movements of the eyes", "eog", LEAST_BLINK, BLINK_LAG, 1.0),
    "heart": _Organ("Heartbeats", "ecg", 0.0, QRS_LAG, HEART_LEAD),
}


def without_body(prepared: PreparedData, two_sided: bool = False) -> PreparedData:
    """The data without those fields of the eyes and the heart that the response holds.

    If ``two_sided``, a change of power may have either sign.
    """
    spec, space, lead = prepared.spec, prepared.space, prepared.lead
    if spec.reject is None or len(lead.layout) < BRAIN_LOCATIONS[0]:
        return prepared
    try:
        geometry = quietly(read_geometry, spec.info)
        eyes = eye_positions(geometry, lead.anatomy)
        modelled = body_fields(geometry, space.ch_names, eyes)
    except InputError:  # A forward of the user's may come with no positions of the sensors.
        return prepared

    @cache
    def brain() -> Search:
        fields = quietly(prepared.fields)
        index = fields.subset(BRAIN_LOCATIONS[1])
        gaps = np.linalg.norm(fields.positions[index, None] - eyes, axis=2).min(axis=1)
        return Search.among(fields.at(index[gaps > NEAR_EYE]))

    change = prepared.covariances.active - prepared.covariances.control
    nulled = np.zeros((0, space.rank))
    for name, organ in _ORGANS.items():
        recorded, is_locked = _recorded(prepared, organ)
        span = _span(modelled[name] @ space.matrix.T, recorded)
        own = _span(recorded)[:BODY_PATTERNS] if is_locked else nulled[:0]
        while len(own) < min(BODY_PATTERNS, len(span)):
            known = _span(nulled, own)
            if (pattern := _theirs(prepared, span, known, brain, organ, two_sided)) is None:
                break
            own = np.vstack([own, pattern])
        if not len(own):
            continue
        sizes = np.linalg.eigvalsh(change)
        total = np.sum(np.abs(sizes) if two_sided else sizes.clip(0))
        share = min(float(np.abs(np.sum(own @ change * own, axis=1)).sum() / total), 1.0)
        record_choice(f"share of the {name}", round(share, 2), "of the response, at the sensors")
        warn(
            f"{organ.events} make {share:.0%} of the response at the sensors, and their field was "
            "taken out. A peak at the edge of the grid may still be what is left of it, so look at "
            f"its time course. To keep that field, give {advice('reject=None', '--reject none')}."
        )
        if spec.response == "evoked" and len(prepared.trials) >= FEWEST_TRIALS:
            own = _span(own, _companions(prepared, own[0], organ.lag))
        nulled = _span(nulled, own)
    return _without(prepared, nulled) if 0 < len(nulled) < space.rank / 2 else prepared


def _theirs(
    prepared: PreparedData,
    span: Array,
    known: Array,
    brain: Callable[[], Search],
    organ: _Organ,
    two_sided: bool,
) -> Array | None:
    """The strongest topography of the response beyond some known ones, if it is an organ's."""
    response, pair = prepared.response, prepared.covariances
    rest = np.eye(span.shape[1]) - known.T @ known
    change, left = rest @ (pair.active - pair.control) @ rest, _span(span @ rest)

    def is_theirs(pattern: Array) -> bool:
        misfit = 1 - np.sum((left @ pattern) ** 2)
        rivals = (1 - fit for fit, _ in islice(brain().fits(pattern), 2))
        return misfit < 1 - BODY_FIT and all(rival > organ.lead * misfit for rival in rivals)

    # 1. The part of the response that the organ could make, if that is no noise.
    values, vectors = np.linalg.eigh(left @ change @ left.T)
    top = (np.abs(values) if two_sided else values).argmax()
    weights, whitener = vectors[:, top] @ left, response.noise_whitener
    background = pair.control if values[top] > 0 else pair.active
    pattern, usual = (
        own / max(np.linalg.norm(own), 1e-300)
        for own in (change @ weights, rest @ background @ weights)
    )
    if np.sum((left @ pattern) ** 2) < BODY_FIT:
        return None
    if values[top] > 0:
        unit = np.linalg.solve(whitener, weights)
        unit /= np.linalg.norm(unit)
        limit = BODY_MARGIN * response.noise_threshold(unit[None, None])
        is_real = response.signal(whitener).dot(unit) @ unit > limit
    else:
        is_real = -BODY_MARGIN * values[top] > weights @ pair.control @ weights
    if not is_real or not is_theirs(pattern):
        return None
    # 2. The background may show that field without the brain's response mixed into it.
    return usual if (pattern @ usual) ** 2 > BODY_FIT and is_theirs(usual) else pattern


def _span(*sets: Array) -> Array:
    """Orthonormal rows that span some sets of rows, each on a scale of its own."""
    rows = np.vstack([own * safe_reciprocal(np.linalg.norm(own, axis=1))[:, None] for own in sets])
    if not len(rows):
        return rows
    _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
    return axes[sizes > BODY_SPAN * sizes[0]]


def _companions(prepared: PreparedData, pattern: Array, lag: float) -> Array:
    """The other fields that come a little before and after one, as the lids do with a blink.

    They are learnt from how trials differ, in which no response of the brain has a part.
    """
    trials, step = prepared.trials, max(round(lag * prepared.reader.sfreq), 1)
    mean, shifts = trials.mean(), step * np.arange(-COMPANION_STEPS, COMPANION_STEPS + 1)
    at = (np.arange(mean.shape[1]) + shifts[:, None]).clip(0, mean.shape[1] - 1)
    own, cross = np.zeros((len(at),) * 2), np.zeros((len(at), len(mean)))
    for trial in chain.from_iterable(trials.batches(most=EVENT_SEGMENTS)):
        courses = (pattern @ (trial - mean))[at]
        own, cross = own + courses @ courses.T, cross + courses @ (trial - mean).T
    predicted = (pattern @ mean)[at][:, prepared.active].T @ np.linalg.lstsq(own, cross, 1e-4)[0]
    _, sizes, fields = np.linalg.svd(predicted, full_matrices=False)
    return fields[sizes > BODY_SPAN / 2 * sizes[0]][:BODY_PATTERNS]


def _recorded(prepared: PreparedData, organ: _Organ) -> tuple[Array, bool]:
    """The fields at large deflections of an organ's channels, and whether those are locked."""
    from scipy.signal import detrend

    run, space = runs_of(prepared.spec.data)[0], prepared.space
    kinds = zip(run.ch_names, channel_types(run.info, run.ch_names), strict=True)
    own = [name for name, kind in kinds if kind == organ.channel and name not in run.info["bads"]]
    read = unfiltered(run, own, EVENT_SEGMENTS) if own else ()
    courses = [detrend(np.nan_to_num(segment, posinf=0, neginf=0)) for segment in read]
    if not courses:
        return np.zeros((0, space.rank)), False
    courses = [course - np.median(course, axis=1, keepdims=True) for course in courses]
    limit = EVENT_ERRORS * np.median(np.abs(np.hstack(courses)), axis=1, keepdims=True) / 0.6745
    events = [course * (np.abs(course) > np.maximum(limit, organ.least)) for course in courses]
    lags = np.rint(np.r_[-1:2] * organ.lag * run.info["sfreq"]).astype(int)
    lags = lags[1:2] if organ.least else lags  # The heart's field turns within one beat.
    total = np.zeros((len(lags) * len(own), len(space.ch_names)))
    for course, data in zip(events, unfiltered(run, space.ch_names, EVENT_SEGMENTS), strict=True):
        if course.any() and np.isfinite(data).all():
            total += detrend(np.vstack([np.roll(course, lag, axis=1) for lag in lags])) @ data.T
    is_locked = False
    if prepared.spec.response == "evoked" and not prepared.spec.is_versus and len(events) > 1:
        inside = np.array(events)[..., prepared.active]
        is_locked = np.sum(inside.sum(axis=0) ** 2) > LOCKED_EVENTS * np.sum(inside**2)
    return total @ space.matrix.T, bool(is_locked)


def _without(prepared: PreparedData, patterns: Array) -> PreparedData:
    kept = np.linalg.svd(patterns)[2][len(patterns) :]
    space = replace(prepared.space, matrix=kept @ prepared.space.matrix)
    estimates = [replace(own, matrix=kept @ own.matrix @ kept.T) for own in prepared.estimates]
    return replace(prepared, space=space, estimates=estimates)
