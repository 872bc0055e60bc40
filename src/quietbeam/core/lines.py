"""Sinusoids that keep their phase from trial to trial, as the mains can.

They survive averaging and pass a test of sign flips, but are as large before the event as after.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq

from ..base.types import Array
from .scan import safe_reciprocal

LINE_COSINE = 0.7  # between a sinusoid's topographies before and after the event, if it is locked
MAINS_ERRORS = 3.5  # standard errors of that cosine, which suffice at a harmonic of the mains
MOST_LINES = 6  # sinusoids that are removed, so that little of the signal is lost
FREE_CYCLES = 3.0  # in a window, for a sinusoid to be sought; the mains need half as many
STOP_BAND = 1e-2  # share of the strongest frequency's power, below which lies only leakage
RINGING_RESPONSE = 2.0  # times its size in the baseline; a sinusoid that grows more is a response
LOUD_SAMPLE = 2.0  # times the median power of an average, above which a sample counts ever less
MAINS = (50.0, 60.0)  # Hz; either may hum in a recording that does not say which


def mains_harmonics(line_freq: float | None, highest: float) -> list[Array]:
    """The harmonics below some frequency: of a recording's mains, or of each that it may have."""
    return [np.arange(base, highest, base) for base in ([line_freq] if line_freq else MAINS)]


def sinusoids(lines: Sequence[float] | Array, n_times: int, sfreq: float) -> Array:
    """A row of cosines for each frequency, and then a row of sines for each."""
    phases = 2 * np.pi * np.outer(lines, np.arange(n_times) / sfreq)
    return np.vstack([np.cos(phases), np.sin(phases)])


def locked_lines(
    average: Array, baseline: slice, sfreq: float, highest: float, line_freq: float | None = None
) -> list[float]:
    """The frequencies at which a whitened (sensors, times) average only carries its baseline on."""
    n_sensors, n_times = average.shape
    rest = max(
        slice(0, baseline.start), slice(baseline.stop, n_times), key=lambda s: s.stop - s.start
    )
    shorter = min(window.stop - window.start for window in (baseline, rest))
    # Steps of frequency over which the phase hardly turns within a trial.
    size = next_fast_len(8 * n_times)
    frequencies = rfftfreq(size, 1 / sfreq)
    hums = np.concatenate(mains_harmonics(line_freq, sfreq / 2))
    is_mains = np.isin(np.arange(len(frequencies)), np.rint(hums / frequencies[1]))
    inside = frequencies * shorter >= np.where(is_mains, 0.5, 1) * FREE_CYCLES * sfreq
    inside &= frequencies <= min(highest, 0.47 * sfreq)
    if not inside.any():
        return []
    frequencies, is_mains = frequencies[inside], is_mains[inside]
    # The cosine of two independent patterns, of 2M real numbers each, has the variance 1 / 2M.
    least = np.where(is_mains, min(MAINS_ERRORS / np.sqrt(2 * n_sensors), LINE_COSINE), LINE_COSINE)

    lines: list[float] = []
    while len(lines) < MOST_LINES:
        left = without_lines(average, line_basis(lines, n_times, sfreq))
        before, after = (_spectrum(left, window, size)[:, inside] for window in (baseline, rest))
        powers = [np.sum(np.abs(part) ** 2, axis=0) for part in (before, after)]
        shared = np.sum(before.conj() * after, axis=0).real
        cosines = shared * safe_reciprocal(np.sqrt(powers[0] * powers[1]))
        is_line = (cosines > least) & (powers[0] > STOP_BAND * powers[0].max())
        is_line &= shared < RINGING_RESPONSE * powers[0]
        if not is_line.any():
            break
        lines.append(float(frequencies[np.where(is_line, shared, 0).argmax()]))
    return lines


def _spectrum(data: Array, window: slice, size: int) -> Array:
    """A window's amplitudes, with their phases at the first sample of the data."""
    taper = np.hanning(window.stop - window.start + 2)[1:-1]
    tapered = np.zeros_like(data)
    tapered[:, window] = data[:, window] - data[:, window] @ taper[:, None] / taper.sum()
    tapered[:, window] *= taper / taper.sum()
    return rfft(tapered, size)


def line_basis(lines: list[float], n_times: int, sfreq: float) -> Array:
    """Orthonormal columns for sinusoids, and for small errors of their frequencies."""
    waves, ramp = sinusoids(lines, n_times, sfreq), np.linspace(-1, 1, n_times)
    return np.linalg.qr(np.vstack([waves, waves * ramp]).T)[0]


def without_lines(data: Array, basis: Array, fit: Array | None = None) -> Array:
    """Take the sinusoids out of every row alike, which leaves each source's topography as it is.

    ``fit`` gives their amplitudes, by default from all samples alike.
    """
    return data - data @ (basis if fit is None else fit) @ basis.T


def quiet_fit(average: Array, basis: Array) -> Array:
    """A ``fit`` that passes over the samples at which a whitened average has a response.

    Else the sinusoids would take up part of a sharp wave, and spread it over the whole trial.
    """
    fit = basis
    for _ in range(3):
        powers = np.sum(without_lines(average, basis, fit) ** 2, axis=0)
        weighted = (
            basis / np.maximum(powers / max(np.median(powers), 1e-300), LOUD_SAMPLE)[:, None] ** 2
        )
        fit = weighted @ np.linalg.pinv(basis.T @ weighted)
    return fit
