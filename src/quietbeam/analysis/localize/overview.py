"""A small summary of the sensor data, kept with a result for its report."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...base.types import Array
from ...core.power import band_terms
from ...prepare.conditions import Condition
from ...prepare.prepared import PreparedData
from ...results.archive import Record
from ...sensors.segments import Segment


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
        The eigenvalues of the covariance with more power against the other, largest first.
    n_trials
        The number of single trials, or 1.
    noise
        In A·m, what the best filter of a typical source passes of the control.
    """

    times: Array
    traces: dict[str, Array]
    active: tuple[float, float]
    control: tuple[float, float] | None
    spectrum: Array
    n_trials: int
    noise: float | None = None


def summarise(prepared: PreparedData, fields: Array) -> Overview:
    """Summarise an analysis's data. ``fields`` are typical lead fields, in rows."""
    reader, space, types = prepared.reader, prepared.space, prepared.types
    active, control = prepared.active, prepared.control
    if prepared.spec.response != "evoked":
        samples, power = _band_power(prepared, active)
        traces = {
            str(t): np.sqrt(power[types == t].mean(0, keepdims=True)) for t in np.unique(types)
        }
    else:
        samples = np.arange(reader.n_times)
        average = space.expand(prepared.trials.mean())
        traces = {str(kind): average[types == kind] for kind in np.unique(types)}

    covariances = prepared.covariances
    ridge = covariances.ridge(max(covariances.loading, 1e-6))
    spectrum = linalg.eigvalsh(covariances.active + ridge, covariances.control + ridge)[::-1]
    gains = np.sum(fields.T * np.linalg.solve(covariances.control + ridge, fields.T), axis=0)

    def seconds(window: slice) -> tuple[float, float]:
        first, last = reader.tmin + np.array([window.start, window.stop - 1]) / reader.sfreq
        return float(first), float(last)

    return Overview(
        reader.tmin + samples / reader.sfreq,
        traces,
        seconds(active),
        None if control is None else seconds(control),
        spectrum,
        reader.n_trials,
        float(np.mean(gains) ** -0.5),
    )


def _band_power(prepared: PreparedData, active: slice) -> tuple[Array, Array]:
    """Each channel's power in sliding segments, over a few trials."""
    reader, band = prepared.reader, prepared.spec.band
    length = round(Condition(reader, active).segment_seconds(band) * reader.sfreq)
    count = 200 if reader.n_trials == 1 else 20
    starts = np.unique(np.linspace(0, reader.n_times - length, count).astype(int))
    trials = range(0, reader.n_trials, reader.n_trials // 10 + 1)
    power = []
    for start in starts:
        segments = np.array(
            [reader.read(Segment(trial, start, start + length)) for trial in trials]
        )
        power.append(np.sum(band_terms(segments, reader.sfreq, band) ** 2, axis=2).mean(axis=0))
    return starts + (length - 1) / 2, np.array(power).T
