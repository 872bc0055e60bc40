"""An image that is as likely negative as positive when there is no response.

Power images are positive everywhere, and higher in some places than in others, so a one-sample
test would find an effect in noise. Here the same analysis is run on data that are exchangeable
with the real ones if there is no response, and that image is subtracted.
"""

from typing import Any

import mne
import numpy as np

from ..analysis.localize.analyse import localize
from ..analysis.localize.result import Result
from ..base.errors import InputError
from ..base.treatment import BAND
from ..base.types import Array, Band
from ..prepare.spec import ContrastSpec, without_drift
from ..sensors.epoching import EventTrials
from ..sensors.filtering import BandPass
from ..sensors.recording import as_recording, kind_of, open_reader
from ..sensors.runs import runs_of


def amplitude(power: Array) -> Array:
    """The signed root of an image. In power, the strongest participants would swamp a t-test."""
    return np.sign(power) * np.sqrt(np.abs(power))


def check_contrast(kind: str | None, response: str, control: Any, versus: Any) -> None:
    """Refuse data that have no trials to shuffle or flip, and no windows to swap."""
    has_trials = kind == "epochs" and (versus is not None or response == "evoked")
    if not has_trials and not isinstance(control, tuple):
        raise InputError(
            "A one-sample test of a change of power, or of averages, needs a control window. "
            "Give --control, or use a paired test."
        )


def contrast_values(arguments: dict[str, Any], result: Result, seed: int) -> Array:
    """The result's amplitudes less those of its data with the response cancelled or reversed.

    ``arguments`` are those of `localize` that gave the result.
    """
    kind = kind_of(arguments["data"])
    check_contrast(kind, result.response, arguments["control"], arguments["versus"])
    band, rng = result.settings["band"], np.random.default_rng(seed)
    is_automatic = BAND in result.notes.choices
    data, versus = (_held(arguments[name], band, is_automatic) for name in ("data", "versus"))
    arguments = arguments | dict(data=data, versus=versus or None, band=band)
    if kind == "epochs" and versus:
        first, second = _shuffled(data, versus, rng)
        return amplitude(result.image.values) - _image(arguments, data=first, versus=second)
    if kind == "epochs" and result.response == "evoked":
        signs = (rng.permutation(np.resize([1, -1], len(run)))[:, None, None] for run in data)
        flipped = [_like(run, run.get_data() * own) for run, own in zip(data, signs, strict=True)]
        return amplitude(result.image.values) - _image(arguments, data=flipped)
    windows = _equal_windows(arguments)
    if kind == "evoked" and result.response == "evoked":
        for name, runs in dict(data=data, versus=versus).items():
            arguments[name] = [_alike(run, windows, band) for run in runs] or None
    times = max((run.times for run in data), key=len)
    active, control = ((float(times[w.start]), float(times[w.stop - 1])) for w in windows)
    real = _image(arguments, active=active, control=control)
    return real - _image(arguments, active=control, control=active)


def _alike(average: mne.Evoked, windows: list[slice], band: Band | None) -> mne.Evoked:
    """An average in a band, whose two windows have been treated alike.

    Baseline correction takes the noise out of the control's mean and adds it to the other's, so
    both lose their means. A filter distorts the ends of the data, so both get the same margin.
    """
    start, stop = min(w.start for w in windows), max(w.stop for w in windows)
    margin = min(start, len(average.times) - stop)
    span = slice(start - margin, stop + margin)
    band_pass = BandPass.of(average.info, band, np.ptp(average.times[span]))
    data = average.data.copy()
    data[:, span] = band_pass.of_trials(data[:, span])
    for window in windows:
        data[:, window] -= data[:, window].mean(axis=1, keepdims=True)
    info, tmin = band_pass.filtered_info(average.info), average.times[0]
    return mne.EvokedArray(data, info, tmin, nave=average.nave, verbose="error")


def _held(recording: Any, band: Band | None, is_detrended: bool) -> list[Any]:
    """Each run as an object of MNE's."""
    recording = without_drift(recording) if is_detrended else recording
    runs = () if recording is None else runs_of(recording)
    return [run.to_epochs(band) if isinstance(run, EventTrials) else run for run in runs]


def _shuffled(first: list[Any], second: list[Any], rng: np.random.Generator) -> list[list[Any]]:
    """Two conditions' trials dealt anew. Each stays with its own run's channels and position."""
    runs, count = [*first, *second], sum(map(len, first))
    if len(runs) == 2:
        trials = rng.permutation(np.concatenate([run.get_data() for run in runs]))
        return [[_like(runs[0], part)] for part in np.split(trials, [count])]
    ends = np.cumsum([len(run) for run in runs])
    sides = np.split(rng.permutation(ends[-1]) >= count, ends[:-1])
    return [
        [run[own == side] for run, own in zip(runs, sides, strict=True) if side in own]
        for side in (False, True)
    ]


def _like(epochs: Any, trials: Array) -> Any:
    return mne.EpochsArray(trials, epochs.info, tmin=epochs.tmin, proj=False, verbose="error")


def _image(arguments: dict[str, Any], **changes: Any) -> Array:
    return amplitude(localize(**arguments | changes).image.values)


def _equal_windows(arguments: dict[str, Any]) -> list[slice]:
    """The active and control windows, the longer one cut to its middle."""
    names = ("data", "active", "control", "band", "response", "versus")
    spec = ContrastSpec.of(*(arguments[name] for name in names))
    active, control = spec.windows(open_reader(as_recording("data", arguments["data"])))
    assert control is not None
    length = min(window.stop - window.start for window in (active, control))
    starts = [(window.start + window.stop - length) // 2 for window in (active, control)]
    return [slice(start, start + length) for start in starts]
