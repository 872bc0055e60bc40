"""Time windows and frequency bands, checked against a recording."""

from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.types import Band


def as_pair(name: str, value: Any, unit: str) -> tuple[float | None, float | None]:
    """Two increasing numbers, either of which may be None for an open end."""
    try:
        low, high = (None if end is None else float(end) for end in value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two numbers in {unit}, not {value!r}.") from None
    if not all(end is None or np.isfinite(end) for end in (low, high)):
        raise InputError(f"{name} must be two finite numbers in {unit}, not {value!r}.")
    if low is not None and high is not None and low >= high:
        raise InputError(f"{name} runs from {low:g} to {high:g} {unit}. Put the smaller first.")
    return low, high


def window_samples(name: str, window: Any, tmin: float, n_times: int, sfreq: float) -> slice:
    """The samples of a window in seconds, both ends included."""
    tmax = tmin + (n_times - 1) / sfreq
    low, high = as_pair(f"The {name} window", window, "s")
    low, high = tmin if low is None else low, tmax if high is None else high
    slack = 1.6 / sfreq
    if low < tmin - slack or high > tmax + slack or low >= high:
        in_ms = low / 1000 >= tmin - 0.5 and high / 1000 <= tmax + 0.5 and max(-low, high) > 5
        hint = " Times are in seconds: were these milliseconds?" if in_ms else ""
        raise InputError(
            f"The {name} window, {low:g} to {high:g} s, is not within the data, which run from "
            f"{tmin:.4g} to {tmax:.4g} s.{hint}"
        )
    start, stop = (
        max(round((low - tmin) * sfreq), 0),
        min(round((high - tmin) * sfreq) + 1, n_times),
    )
    if stop - start < 2:
        raise InputError(
            f"The {name} window, {low:g} to {high:g} s, holds fewer than two samples at "
            f"{sfreq:g} Hz. Lengthen it."
        )
    return slice(start, stop)


def apart(active: slice, control: slice) -> slice:
    """The control without an end sample that it shares with the active window."""
    shared = min(active.stop, control.stop) - max(active.start, control.start)
    if shared > 1:
        raise InputError(
            "The active and control windows overlap, so the control would hold the response. "
            "End one before the other starts."
        )
    if shared == 1:
        before = control.start < active.start
        control = slice(control.start + (not before), control.stop - before)
    if control.stop - control.start < 4:
        raise InputError("The control window holds fewer than four samples. Lengthen it.")
    return control


def check_band(band: Any, info: mne.Info) -> Band | None:
    """The band as a pair in Hz, if the recording holds any of it."""
    if band is None:
        return None
    low, high = as_pair("The band", band, "Hz")
    nyquist = info["sfreq"] / 2
    if (low or 0) < 0 or max(low or 0, high or 0) >= nyquist or high == 0:
        raise InputError(
            f"The band {low} to {high} Hz must lie between 0 and the Nyquist frequency, "
            f"{nyquist:g} Hz, which is half the sampling rate."
        )
    if (low or 0) >= info["lowpass"] or (high or nyquist) <= info["highpass"]:
        raise InputError(
            f"The data were filtered to {info['highpass']:g} to {info['lowpass']:g} Hz, and hold "
            f"nothing from {low} to {high} Hz. Choose a band within that, or use unfiltered data."
        )
    return low or None, high
