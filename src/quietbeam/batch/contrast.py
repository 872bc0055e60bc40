"""An image that is as likely negative as positive when there is no response.

Power images are positive everywhere, and higher in some places than in others, so a one-sample
test would find an effect in noise. Here the same analysis is run on data that are exchangeable
with the real ones if there is no response, and that image is subtracted.
"""

from typing import Any

import mne
import numpy as np

from ..analysis.localize import localize
from ..analysis.result import Result
from ..analysis.spec import ContrastSpec
from ..base.errors import InputError
from ..base.types import Array, Band
from ..sensors.epoching import EventTrials
from ..sensors.recording import open_reader


def amplitude(power: Array) -> Array:
    """The signed root of an image. In power, the strongest participants would swamp a t-test."""
    return np.sign(power) * np.sqrt(np.abs(power))


def contrast_values(arguments: dict[str, Any], result: Result, seed: int) -> Array:
    """The result's amplitudes less those of its data with the response cancelled or reversed.

    ``arguments`` are those of `localize` that gave the result.
    """
    band, rng = result.settings["band"], np.random.default_rng(seed)
    data, versus = (_held(arguments[name], band) for name in ("data", "versus"))
    arguments = arguments | dict(data=data, versus=versus, band=band)
    if isinstance(data, mne.BaseEpochs) and versus is not None:
        trials = rng.permutation(np.concatenate([data.get_data(), versus.get_data()]))
        first, second = (_like(data, part) for part in np.split(trials, [len(data)]))
        return amplitude(result.image.values) - _image(arguments, data=first, versus=second)
    if isinstance(data, mne.BaseEpochs) and result.response == "evoked":
        signs = rng.permutation(np.resize([1, -1], len(data)))[:, None, None]
        flipped = _like(data, data.get_data() * signs)
        return amplitude(result.image.values) - _image(arguments, data=flipped)
    active, control = _equal_windows(arguments)
    real = _image(arguments, active=active, control=control)
    return real - _image(arguments, active=control, control=active)


def _held(data: Any, band: Band | None) -> Any:
    return data.to_epochs(band) if isinstance(data, EventTrials) else data


def _like(epochs: Any, trials: Array) -> Any:
    return mne.EpochsArray(trials, epochs.info, tmin=epochs.tmin, proj=False, verbose="error")


def _image(arguments: dict[str, Any], **changes: Any) -> Array:
    return amplitude(localize(**arguments | changes).image.values)


def _equal_windows(arguments: dict[str, Any]) -> list[tuple[float, float]]:
    """The active and control windows, the longer one cut to its middle."""
    names = ("data", "active", "control", "band", "response", "versus")
    spec = ContrastSpec.of(*(arguments[name] for name in names))
    active, control = spec.windows(open_reader(arguments["data"]))
    if control is None:
        raise InputError(
            "A one-sample test of a change of power, or of averages, needs a control window. "
            "Give --control, or use a paired test."
        )
    length = min(window.stop - window.start for window in (active, control))
    starts = [(window.start + window.stop - length) // 2 for window in (active, control)]
    times = arguments["data"].times
    return [(float(times[start]), float(times[start + length - 1])) for start in starts]
