"""A heartbeat in both the reference and the sensors, which is coherent and is not the brain's."""

import numpy as np

from ...base.heuristics import BEAT_BAND, HEART_RATES
from ...base.types import Array
from ...core.heartbeat import heartbeats
from ...prepare.prepared import PreparedData
from .search import CoherentSources

NO_DIPOLE = 0.2  # share of a field; a dipole that leaves more may be standing in for the heart
BEAT_LAG = 0.03  # s; a heartbeat reaches the reference and the sensors this close together


def shared_beats(prepared: PreparedData, sources: CoherentSources) -> Array | None:
    """The beats, as rows of trial and sample, if what was found may be the heart.

    Paced taps and clicks are trains of pulses too. But the brain answers them with a lag, and the
    heart's field never looks like one dipole high in the head.
    """
    reader, carried = prepared.reader, prepared.carried
    if carried is None or not sources.found or sources.seed is not None or _is_one_dipole(sources):
        return None
    band = BEAT_BAND[0], BEAT_BAND[1] if BEAT_BAND[1] < reader.sfreq / 3 else None
    filters = np.vstack([sources.strong.filters, sources.weights[:1]]) @ prepared.space.matrix
    own = reader.project(filters, band)  # (trials, filters, times)
    reference = carried.project(np.eye(1, len(prepared.spec.carried)), band)
    courses = np.nan_to_num(np.hstack([own, reference]).swapaxes(0, 1))
    reach = round(reader.sfreq / HEART_RATES[1] / 2)
    lags = np.arange(-reach, reach + 1)
    likeness = [abs(np.vdot(np.roll(courses[0], lag), courses[-1])) for lag in lags]
    if abs(lags[np.argmax(likeness)]) > BEAT_LAG * reader.sfreq:
        return None
    each = (heartbeats(course, reader.sfreq) for course in courses)
    return max((beats for beats in each if beats is not None), key=len, default=None)


def _is_one_dipole(sources: CoherentSources) -> bool:
    place = sources.found[0].source.position
    is_low = place[2] < sources.fields.positions[:, 2].mean()
    is_odd = sources.unexplained(NO_DIPOLE) or is_low or sources.searched.grid().is_at_edge(place)
    return len(sources.found) == 1 and not is_odd
