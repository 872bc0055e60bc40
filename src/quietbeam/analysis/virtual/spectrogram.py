"""Time-frequency power of virtual sensors."""

from typing import Any, NamedTuple

import mne
import numpy as np

from ...base.errors import InputError
from ...base.types import Array
from ...core.scan import safe_reciprocal
from ...sensors.windows import window_samples

CYCLES = 4.0  # in a wavelet, which trade time for frequency as is usual
MOST_TIMES = 300  # columns of a spectrogram, which a figure can show


def lowest_frequency(times: Array, cycles: float) -> float:
    """The frequency below which a wavelet, of ten standard deviations, is longer than the data."""
    return float(10 * cycles / (2 * np.pi * np.ptp(times) * (1 - 2 / (len(times) + 1))))


def default_frequencies(times: Array, cycles: float, band: Any) -> Array:
    """Frequencies evenly spread over as much of a band as the data allow."""
    low, high = band or (None, None)
    low = max(low or 4, lowest_frequency(times, cycles))
    high = min(high or max(40, 2 * low), 0.45 / (times[1] - times[0]))
    return np.linspace(low, high, 25) if low < high else np.zeros(0)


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


class PowerOverview(NamedTuple):
    """The change of power, as (sources, frequencies, times) shares of a reference's."""

    times: Array
    frequencies: Array
    change: Array
    reference: str


def overview_power(sensors: Any) -> PowerOverview | None:
    """Virtual sensors' power against their control window, or else their mean, for display.

    Times at which a wavelet reaches past the data, to two standard deviations, are NaN.
    """
    times, control = sensors.times, sensors.settings.get("control")
    frequencies = default_frequencies(times, CYCLES, sensors.settings.get("band"))
    if not len(frequencies):
        return None
    is_window = isinstance(control, tuple)
    window = slice(None)
    if is_window:
        window = window_samples("control", control, times[0], len(times), 1 / (times[1] - times[0]))
    margin = np.minimum(times - times[0], times[-1] - times)
    whole = margin >= 2 * CYCLES / (2 * np.pi * frequencies[:, None])
    starts = np.unique(np.linspace(0, len(times), MOST_TIMES, endpoint=False).astype(int))
    sizes, changes = np.diff([*starts, len(times)]), []
    for trials in sensors.trials.swapaxes(0, 1):
        power = wavelet_power(trials[:, None], times, frequencies, CYCLES, None).data[0]
        total, count = (np.sum((part * whole)[:, window], axis=1) for part in (power, 1))
        change = power * (count * safe_reciprocal(total))[:, None] - 1
        changes.append(np.where(whole & (count > 0)[:, None], change, np.nan))
        changes[-1] = np.add.reduceat(changes[-1], starts, axis=1) / sizes
    reference = "the control window" if is_window else "its mean over time"
    times = np.add.reduceat(times, starts) / sizes
    overview = PowerOverview(times, frequencies, np.array(changes), reference)
    return overview if np.isfinite(overview.change).any() else None
