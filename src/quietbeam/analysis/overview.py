"""A small summary of the sensor data, kept with a result for its report."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..base.types import Array
from ..core.power import band_terms
from ..sensors.channels import channel_types
from ..sensors.recording import Span
from .archive import Record
from .contrast import Contrast
from .power import Side


@dataclass(frozen=True, eq=False)
class Overview(Record):
    """The sensor data at a glance.

    Attributes
    ----------
    times, traces
        For each sensor type, rows over time in SI units: the average of every channel or, for a
        change of power, one row with the root mean square in the band.
    active, control
        The windows in seconds. A control that is not a window is None.
    spectrum
        The eigenvalues of the louder covariance against the softer, largest first.
    n_trials
        The number of single trials, or 1.
    """

    times: Array
    traces: dict[str, Array]
    active: tuple[float, float]
    control: tuple[float, float] | None
    spectrum: Array
    n_trials: int


def summarise(contrast: Contrast) -> Overview:
    """Summarise a contrast's data."""
    recording, space = contrast.recording, contrast.space
    active, control = contrast.question.windows(recording)
    types = np.array(channel_types(recording.info, space.ch_names))
    if contrast.trials is None:
        samples, power = _band_power(contrast, active)
        traces = {
            str(t): np.sqrt(power[types == t].mean(0, keepdims=True)) for t in np.unique(types)
        }
    else:
        samples = np.arange(recording.n_times)
        average = space.expand(contrast.trials.mean(axis=0))
        traces = {str(kind): average[types == kind] for kind in np.unique(types)}

    moments = contrast.evidence.moments
    ridge = moments.ridge(max(moments.loading, 1e-6))
    spectrum = linalg.eigvalsh(moments.active + ridge, moments.control + ridge)[::-1]

    def seconds(window: slice) -> tuple[float, float]:
        first, last = recording.tmin + np.array([window.start, window.stop - 1]) / recording.sfreq
        return float(first), float(last)

    return Overview(
        recording.tmin + samples / recording.sfreq,
        traces,
        seconds(active),
        None if control is None else seconds(control),
        spectrum,
        recording.n_trials,
    )


def _band_power(contrast: Contrast, active: slice) -> tuple[Array, Array]:
    """Each channel's power in sliding pieces, over a few trials."""
    recording, band = contrast.recording, contrast.question.band
    length = round(Side(recording, active).piece_seconds(band) * recording.sfreq)
    count = 200 if recording.n_trials == 1 else 20
    starts = np.unique(np.linspace(0, recording.n_times - length, count).astype(int))
    trials = range(0, recording.n_trials, recording.n_trials // 10 + 1)
    power = []
    for start in starts:
        pieces = np.array([recording.read(Span(trial, start, start + length)) for trial in trials])
        power.append(np.sum(band_terms(pieces, recording.sfreq, band) ** 2, axis=2).mean(axis=0))
    return starts + (length - 1) / 2, np.array(power).T
