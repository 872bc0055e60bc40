"""Time-frequency power of virtual sensors."""

from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from ..sensors.windows import window_samples


def lowest_frequency(times: Array, cycles: float) -> float:
    """The frequency below which a wavelet, of ten standard deviations, is longer than the data."""
    return float(10 * cycles / (2 * np.pi * (times[-2] - times[1])))


def wavelet_power(
    trials: Array, times: Array, frequencies: Any, cycles: float, baseline: Any
) -> Any:
    """The mean power of (trials, sources, times), with a sinusoid's at its mean square."""
    sfreq = (len(times) - 1) / (times[-1] - times[0])
    frequencies = np.array(frequencies, float, ndmin=1)
    if not cycles >= 1 or not trials.shape[1]:
        raise InputError("Time-frequency power needs a source, and wavelets of a cycle or more.")
    lowest = lowest_frequency(times, cycles)
    if not frequencies.size or not np.all((frequencies >= lowest) & (frequencies < sfreq / 2)):
        raise InputError(
            f"With {cycles:g} cycles, these data allow frequencies from {lowest:.3g} Hz to below "
            f"{sfreq / 2:g} Hz. For lower ones, use fewer cycles or longer trials."
        )
    power = mne.time_frequency.tfr_array_morlet(
        trials, sfreq, frequencies, cycles, output="avg_power", verbose="error"
    )
    wavelets = mne.time_frequency.morlet(sfreq, frequencies, cycles, zero_mean=True)
    power *= np.array([2 / np.abs(wavelet).sum() ** 2 for wavelet in wavelets])[:, None]
    if baseline is not None:
        window = window_samples("baseline", baseline, times[0], len(times), sfreq)
        power = power / power[..., window].mean(axis=-1, keepdims=True) - 1
    names = [f"source {number}" for number in range(1, len(power) + 1)]
    info = mne.create_info(names, sfreq, "dipole")
    return mne.time_frequency.AverageTFRArray(
        info, power, times.copy(), frequencies, nave=len(trials), method="morlet"
    )
