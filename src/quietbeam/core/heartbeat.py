"""Finding heartbeats in a signal that may or may not hold any."""

import numpy as np

from ..base.heuristics import HEART_RATES
from ..base.types import Array
from .scan import safe_reciprocal

BEAT_HEIGHT = 3.0  # standard deviations that a heartbeat reaches
BEAT_WIDTH = 0.08  # s that hold a QRS complex
BEAT_BRIEFNESS = 4.0  # times the power beside it, which a burst of a rhythm lacks; tuned
BEAT_LIKENESS = 0.7  # cosine with the mean beat, which peaks of noise lack; tuned


def heartbeats(course: Array, sfreq: float) -> Array | None:
    """Where a band-passed course of (trials, times) has a heartbeat, as rows of trial and sample.

    It is None unless the course is a train of brief pulses of one shape, at a rate of the heart.
    ``mne.preprocessing.find_ecg_events`` would find beats in anything.
    """
    from scipy.signal import find_peaks

    slowest, fastest = HEART_RATES
    half, size = max(round(BEAT_WIDTH * sfreq / 2), 1), np.median(np.abs(course)) / 0.6745
    course = course * np.sign(np.sum(np.clip(course, -20 * size, 20 * size) ** 3))
    beats = np.array(
        [
            (trial, sample)
            for trial, row in enumerate(course)
            for sample in find_peaks(row, BEAT_HEIGHT * size, distance=max(sfreq / fastest, 1))[0]
        ]
    )
    if len(beats) < max(slowest * course.size / sfreq, 2):
        return None
    lags = np.arange(-3 * half, 3 * half + 1)
    shapes = np.pad(course, [(0, 0), (3 * half,) * 2])[beats[:, :1], beats[:, 1:] + lags + 3 * half]
    shapes *= safe_reciprocal(np.linalg.norm(shapes, axis=1, keepdims=True))
    mean, is_core = shapes.mean(axis=0), np.abs(lags) <= half
    is_brief = np.mean(shapes[:, is_core] ** 2) > BEAT_BRIEFNESS * np.mean(shapes[:, ~is_core] ** 2)
    is_alike = np.median(shapes @ mean) > BEAT_LIKENESS * np.linalg.norm(mean)
    return beats if is_brief and is_alike else None
