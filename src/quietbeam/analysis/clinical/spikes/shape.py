"""What tells a spike from muscle, an electrode's pop, the heart and a burst of a rhythm."""

import numpy as np
from scipy.fft import rfft, rfftfreq

from ....base.heuristics import SPIKE_GAP
from ....base.types import Array
from ....core.heartbeat import heartbeats
from ....core.kurtosis import deviations
from ....core.roughness import best_sensor
from ....core.scan import QuadraticForm
from .context import Fitted, SpikeContext

ONE_SENSOR = 0.7  # share of a dipole's fit; a field that one sensor fits as well is its own; tuned
NEAR_SENSOR = 0.4  # share of the fit that one sensor gives a source just under it; tuned
MUSCLE_FREQUENCY = 32.0  # Hz; motor units last about 10 ms, and spikes 20 to 70; tuned
SURROUNDINGS = 0.3  # s to each side, against which a spike is measured too; tuned
BUSY = 1.25  # how much louder those must be to count, as they often are by chance; tuned
BEAT_JITTER = 0.2  # share of the median interval, within which a heartbeat is on time
REGULAR_BEATS = 0.6  # share of the beats that a heart has on time


def prominence(scores: Array, samples: Array, sfreq: float) -> Array:
    """The size of each event in a course of z-scores, against what goes on around it.

    A spike is out of keeping with its surroundings. The highest wave of a burst is not.
    """
    offsets = np.arange(round(SPIKE_GAP / 2 * sfreq), round(SURROUNDINGS * sfreq))
    sizes = []
    for sample in samples:
        around = np.r_[sample - offsets, sample + offsets]
        around = around[(around >= 0) & (around < len(scores))]
        sizes.append(deviations(scores[sample], scores[around]))
    return np.minimum(np.abs(scores[samples]), BUSY * np.abs(sizes))


def is_on_scalp(fitted: Fitted, course: Array, samples: Array, context: SpikeContext) -> bool:
    """Whether a source's events are one sensor's, or both outermost and as brief as muscle."""
    signal = QuadraticForm(np.ones(1), fitted.pattern[:, None] / (fitted.pattern @ fitted.unit))
    alone = best_sensor(signal, context.matrix.T, np.empty(0))[1]
    if alone > ONE_SENSOR:
        return True
    is_outermost = alone > NEAR_SENSOR or context.beamformer.grid.is_at_edge(fitted.position)
    return is_outermost and (not len(samples) or is_brief(course, samples, context))


def is_brief(course: Array, samples: Array, context: SpikeContext) -> bool:
    """Whether some events are as brief as muscle, if there are any and the band can tell."""
    low, high = context.stream.band
    if not len(samples) or not 1.3 * low < MUSCLE_FREQUENCY < high / 1.3:
        return False
    return _mean_frequency(course, samples, context.stream.reader.sfreq) > MUSCLE_FREQUENCY


def _mean_frequency(course: Array, samples: Array, sfreq: float) -> float:
    """The mean frequency of the power in the events' average."""
    half = round(SPIKE_GAP / 2 * sfreq)
    waves = course.take(samples[:, None] + np.arange(-half, half + 1), mode="clip")
    average = np.sign(course[samples]) @ waves * np.hanning(2 * half + 1)
    power = np.abs(rfft(average, 8 * half)) ** 2
    return float(power @ rfftfreq(8 * half, 1 / sfreq) / power.sum())


def keeps_a_beat(scores: Array, sfreq: float) -> bool:
    """Whether a course holds heartbeats. Frequent discharges can look alike, but are irregular."""
    if (beats := heartbeats(scores[None], sfreq)) is None:
        return False
    intervals = np.diff(beats[:, 1])
    return bool(np.mean(np.abs(intervals / np.median(intervals) - 1) < BEAT_JITTER) > REGULAR_BEATS)
