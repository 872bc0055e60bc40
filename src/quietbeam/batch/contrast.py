"""An image that is as likely negative as positive when there is no response.

Power images are positive everywhere, and higher in some places than in others, so a one-sample
test would find an effect in noise. Here the same analysis is run on data that are exchangeable
with the real ones if there is no response, and that image is subtracted.
"""

from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ..analysis.question import Question
from ..analysis.result import Result
from ..base.errors import InputError
from ..base.types import Array
from ..sensors.recording import Recording
from ..workflow.localize import Prepared


def amplitude(power: Array) -> Array:
    """The signed root of an image. In power, the strongest participants would swamp a t-test."""
    return np.sign(power) * np.sqrt(np.abs(power))


def contrast_values(prepared: Prepared, result: Result, seed: int) -> Array:
    """The result's amplitudes less those of its data with the response cancelled or reversed."""
    data, versus = prepared.data, prepared.arguments["versus"]
    rng = np.random.default_rng(seed)
    if isinstance(data, mne.BaseEpochs) and versus is not None:
        trials = rng.permutation(np.concatenate([data.get_data(), versus.get_data()]))
        first, second = (_like(data, part) for part in np.split(trials, [len(data)]))
        return amplitude(result.image.values) - _image(prepared, first, versus=second)
    if isinstance(data, mne.BaseEpochs) and result.response == "evoked":
        signs = rng.permutation(np.resize([1, -1], len(data)))[:, None, None]
        return amplitude(result.image.values) - _image(
            prepared, _like(data, data.get_data() * signs)
        )
    active, control = _equal_windows(prepared)
    real = _image(prepared, data, active=active, control=control)
    return real - _image(prepared, data, active=control, control=active)


def _like(epochs: Any, trials: Array) -> Any:
    return mne.EpochsArray(trials, epochs.info, tmin=epochs.tmin, proj=False, verbose="error")


def _image(prepared: Prepared, data: Any, **changes: Any) -> Array:
    changed = replace(prepared, data=data, arguments=prepared.arguments | changes)
    return amplitude(changed.run().image.values)


def _equal_windows(prepared: Prepared) -> list[tuple[float, float]]:
    """The active and control windows, the longer one cut to its middle."""
    names = ("active", "control", "band", "response", "versus")
    question = Question.of(prepared.data, *(prepared.arguments[name] for name in names))
    active, control = question.windows(Recording(prepared.data, []))
    if control is None:
        raise InputError(
            "A one-sample test of a change of power, or of averages, needs a control window. "
            "Give --control, or use a paired test."
        )
    length = min(window.stop - window.start for window in (active, control))
    starts = [(window.start + window.stop - length) // 2 for window in (active, control)]
    times = prepared.data.times
    return [(float(times[start]), float(times[start + length - 1])) for start in starts]
