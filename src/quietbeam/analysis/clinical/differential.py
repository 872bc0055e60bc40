"""Differential SAM (Robinson and Vrba, 1999), in one window and band or in many."""

from dataclasses import asdict, replace
from typing import Any

import mne
import numpy as np

from ...base.errors import InputError, check_choice
from ...base.notes import collect, warn
from ...base.progress import step as announce
from ...base.progress import track
from ...base.types import Array, Band
from ...core.differential import STATISTICS, Change, batches, critical
from ...core.maxima import local_maxima
from ...sensors.windows import check_band
from ..filters import MOST_BYTES
from ..result import Peak
from ..statistics import Statistics
from .comparison import Comparison, checked_statistics, place, power_question, swaps
from .differential_result import BandPeak, Differential, TimeFrequencyImage
from .scanner import MERGED, MOST_PEAKS, Scanner, check_size


def differential(
    data: Any,
    forward: Any = None,
    *,
    active: Any,
    control: Any = None,
    band: Any,
    versus: Any = None,
    statistic: str = "pseudo-t",
    statistics: Statistics | None = None,
) -> Differential:
    """Image the change of power between two windows or conditions, through one common filter.

    Parameters
    ----------
    data : mne.Epochs or mne.io.Raw
    forward, active, band, statistics
        As in `localize`.
    control : (float, float), mne.Epochs or mne.io.Raw
        A window of the data, or all of a second recording.
    versus : mne.Epochs, optional
        In place of ``control``, a second condition whose active window is the control.
    statistic : str
        With the powers Pa and Pc and the passed sensor noise n: ``"pseudo-t"`` is (Pa − Pc) / 2n,
        ``"pseudo-f"`` is Pa / Pc − 1 for a rise and 1 − Pc / Pa for a fall, and ``"pseudo-z"``
        is Pa / n.
    """
    check_choice("statistic", statistic, STATISTICS)
    statistics = checked_statistics(statistics)
    with collect() as notes:
        question = power_question(data, active, control, band, versus)
        with announce("Covariances"):
            comparison = Comparison.of(question, forward)
            scanner, change = comparison.cell(comparison.active, question.band)
        values, null = _scan(scanner, change, statistic, statistics)
        threshold = critical(null, statistics.alpha)
        peaks: list[Peak] = []
        for index, _ in _extremes(scanner.fields.lead.layout.positions, values[:, None], threshold):
            peak = _peak(scanner, change, index, values[index], null)
            peaks += [peak] * _is_new(peak, peaks)
        if not peaks and statistic != "pseudo-f":
            _second_look(scanner, change, statistics)
    settings = _settings(question, statistic, statistics)
    image = scanner.image(values.astype(float), STATISTICS[statistic])
    return Differential(tuple(peaks), image, threshold, notes, settings)


def time_frequency_image(
    data: Any,
    forward: Any = None,
    *,
    active: Any,
    control: Any = None,
    bands: Any,
    length: float = 0.3,
    step: float = 0.1,
    versus: Any = None,
    statistic: str = "pseudo-t",
    statistics: Statistics | None = None,
) -> TimeFrequencyImage:
    """Run `differential` in windows that slide through ``active``, in each of several bands.

    Parameters
    ----------
    data : mne.Epochs
    bands : list of (float, float)
        In Hz.
    length, step : float
        Of the windows, in seconds.
    forward, active, control, versus, statistic, statistics
        As in `differential`. With ``versus``, each window is compared with the same one there.
    """
    check_choice("statistic", statistic, STATISTICS)
    statistics = checked_statistics(statistics)
    if not isinstance(data, mne.BaseEpochs):
        raise InputError("Sliding windows need trials, as mne.Epochs. Cut the data at its events.")
    if not np.iterable(bands) or not len(bands := list(bands)) or not all(map(np.iterable, bands)):
        raise InputError("bands must be a list of pairs in Hz, such as [(8, 13), (15, 30)].")
    bands = tuple(dict.fromkeys(check_band(band, data.info) for band in bands))
    with collect() as notes:
        question = power_question(data, active, control, bands[0], versus)
        comparison = Comparison.of(question, forward)
        windows = _windows(comparison.active, length, step, data.info["sfreq"])
        fields = comparison.fields
        check_size(len(fields), len(bands) * len(windows), "windows and bands")
        if 24 * len(fields) * len(fields.matrix) < MOST_BYTES / 4:
            comparison = replace(comparison, fields=fields.held())
        times = np.array([data.times[window].mean() for window in windows])
        result = _slide(comparison, windows, times, bands, statistic, statistics)
    settings = _settings(question, statistic, statistics)
    del settings["band"]
    settings |= {"bands": bands, "length": length, "step": step}
    return replace(result, notes=notes, settings=settings)


def _second_look(scanner: Scanner, change: Change, statistics: Statistics) -> None:
    """Warn if an empty result is only that of a statistic that grows with the background."""
    values, null = _scan(scanner, change, "pseudo-f", statistics)
    if np.abs(values).max() > critical(null, statistics.alpha / 10):
        warn(
            "This statistic finds nothing, but pseudo-F does. Loud background, or a strong source "
            "that cancels itself between the grid's points, can hide a change. Try pseudo-f."
        )


def _settings(question: Any, statistic: str, statistics: Statistics) -> dict[str, Any]:
    settings = question.settings() | {"statistic": statistic, "statistics": asdict(statistics)}
    return {name: value for name, value in settings.items() if name != "response"}


def _windows(active: slice, length: float, step: float, sfreq: float) -> list[slice]:
    span = (active.stop - active.start) / sfreq
    if not (4 / sfreq <= length <= span and 1 / sfreq <= step <= 10 * span):
        raise InputError(
            f"Windows of {length:g} s in steps of {step:g} s do not fit the active window of "
            f"{span:.3g} s at {sfreq:g} Hz. Both are in seconds."
        )
    size = round(length * sfreq)
    starts = range(active.start, active.stop - size + 1, round(step * sfreq))
    return [slice(start, start + size) for start in starts]


def _slide(
    comparison: Comparison,
    windows: list[slice],
    times: Array,
    bands: tuple[Band, ...],
    statistic: str,
    statistics: Statistics,
) -> TimeFrequencyImage:
    values = np.empty((len(comparison.fields), len(bands), len(windows)), np.float32)
    tops = []
    for b, w in track(list(np.ndindex(values.shape[1:])), "Windows and bands"):
        scanner, change = comparison.cell(windows[w], bands[b])
        values[:, b, w], top = _scan(scanner, change, statistic, statistics)
        tops.append(top)
    # Every cell has had the same swaps. Bands differ in scale, and would otherwise mask each other.
    nulls = np.reshape(tops, (len(bands), len(windows), -1)).max(axis=1).astype(float)
    scales = np.median(nulls, axis=1)
    null = (nulls / scales[:, None]).max(axis=0)
    level, scaled = critical(null, statistics.alpha), values / scales[:, None]
    positions = comparison.fields.lead.layout.positions
    found = [
        (index, b, w)
        for b in range(len(bands))
        for index, w in _extremes(positions, scaled[:, b], level)
    ]
    peaks: list[BandPeak] = []
    for index, b, w in sorted(found, key=lambda cell: -abs(scaled[cell]))[:MOST_PEAKS]:
        peak = _peak(*comparison.cell(windows[w], bands[b]), index, scaled[index, b, w], null)
        peak = replace(peak, value=float(values[index, b, w]), latency=float(times[w]))
        if _is_new(peak, [other for other in peaks if other.band == bands[b]]):
            peaks.append(BandPeak(**vars(peak), band=bands[b]))
    best = np.unravel_index(np.abs(scaled).max(axis=0).argmax(), values.shape[1:])
    image = scanner.image(values[:, *best].astype(float), STATISTICS[statistic])
    return TimeFrequencyImage(tuple(peaks), image, times, bands, values, level * scales)


def _scan(
    scanner: Scanner, change: Change, statistic: str, statistics: Statistics
) -> tuple[Array, Array]:
    """The image, and the largest size anywhere in it under each swap."""
    signs = swaps(change, statistics, statistic != "pseudo-z")
    values, null = np.empty(len(scanner.fields), np.float32), np.zeros(len(signs), np.float32)
    for block, filters in scanner.blocks("Scan"):
        for rows in batches(len(signs)):
            images = change.images(filters, statistic, signs[rows]).astype(np.float32)
            null[rows] = np.maximum(null[rows], np.abs(images).max(axis=0))
            if rows.start == 0:
                values[block] = images[:, 0]
    return values, null


def _extremes(positions: Array, values: Array, threshold: float) -> list[tuple[int, int]]:
    """Rows and columns of the rises and falls that peak in space, largest in size first."""
    found = []
    for signed in (values, -values):
        if (best := signed.max(axis=1)).max() > threshold:
            tops = local_maxima(positions, best)
            found += [(int(i), int(signed[i].argmax())) for i in tops[best[tops] > threshold]]
    return sorted(found, key=lambda cell: -abs(values[cell]))[:MOST_PEAKS]


def _peak(scanner: Scanner, change: Change, index: int, value: float, null: Array) -> Peak:
    position, orientation, moment = place(scanner, change, index, np.sign(value))
    p_value = float(np.mean(null >= abs(value)))
    return Peak(position, orientation, float(value), moment, None, p_value)


def _is_new(peak: Peak, others: list[Any]) -> bool:
    return not any(
        other.value * peak.value > 0 and np.linalg.norm(other.position - peak.position) < MERGED
        for other in others
    )
