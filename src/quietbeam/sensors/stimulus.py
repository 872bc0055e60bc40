"""The brief artefact of an electrical stimulator, which a filter would smear into the response."""

from dataclasses import dataclass

import mne
import numpy as np

from ..base.types import Array
from ..core.lines import mains_harmonics, sinusoids
from ..core.scan import safe_reciprocal
from .channels import channel_types
from .continuous import ContinuousReader
from .epoching import EventTrials
from .filtering import straighten
from .reader import DataReader
from .recording import Recording
from .segments import Segment

STIMULUS_DELAY = 0.012  # s from the event, within which an artefact has its steepest step
STIMULUS_SHARPNESS = 5.0  # times the usual step of the average, which that step reaches
STIMULUS_TRIALS = 60  # in that average, for speed
STIMULUS_CORE = 0.2  # share of the steepest step, above which steps are the pulse itself
STIMULUS_CORE_SECONDS = 0.008  # that the pulse lasts at most; an N20 takes longer
STIMULUS_EDGE = 2.0  # times the usual step; larger steps are bridged
STIMULUS_EDGE_SHARE = 0.003  # of the steepest step, which they must exceed as well
STIMULUS_LONGEST = 0.016  # s that are bridged at most
STIMULUS_TAIL = 2.0  # times the usual change, for what is left after it to be projected out
STIMULUS_TAIL_SHARE = 0.5  # of the pulse; more is a source that sets in
STIMULUS_TAIL_SECONDS = 0.002  # over which that is measured
STIMULUS_MAINS = 0.7  # share of the steps' variance; mains that leave less are taken out
STIMULUS_NOTCH = 0.1  # share of the largest field that a bridge cuts into them, to be projected out
STIMULUS_SURROUNDINGS = 0.06  # s to each side of the event, which show what is usual
_FEWEST_SAMPLES = 12


@dataclass(frozen=True)
class Surroundings:
    """The unfiltered samples around each event. ``first`` counts from the event."""

    reader: DataReader
    segments: list[Segment]
    first: int

    @classmethod
    def of(cls, data: Recording, reader: DataReader) -> "Surroundings | None":
        """The surroundings of the event in trials or an average, or None if they do not hold it."""
        zero, reach = (
            round(-reader.tmin * reader.sfreq),
            round(STIMULUS_SURROUNDINGS * reader.sfreq),
        )
        first, stop = max(-zero, -reach), min(reader.n_times - zero, reach + 1)
        if not first < 0 < stop - 1 or stop - first < _FEWEST_SAMPLES:
            return None
        if not isinstance(data, EventTrials):
            return cls(reader, reader.segments(slice(zero + first, zero + stop)), first)
        uncut = ContinuousReader(data.raw)
        uncut.picks = reader.picks
        return cls(uncut, [Segment(0, at + first, at + stop) for at in data.events], first)

    def gap(self) -> range | None:
        """The samples, counted from the event, that a brief artefact spoils in every trial."""
        sfreq, first = self.reader.sfreq, self.first
        # Step k leads from sample first + k to the next. Its size is in units of the usual step.
        steps = np.abs(np.diff(self._average(STIMULUS_TRIALS)[0]))
        steps *= safe_reciprocal(np.median(steps, axis=1, keepdims=True))
        sizes = np.sqrt(np.mean(steps**2, axis=0))
        sizes *= safe_reciprocal(np.median(sizes, keepdims=True))
        delays = np.abs(first + np.arange(len(sizes)) + 0.5)
        near = np.flatnonzero(delays <= STIMULUS_DELAY * sfreq + 1)
        top = int(near[sizes[near].argmax()])
        if sizes[top] < STIMULUS_SHARPNESS:
            return None
        core = _run(sizes, top, STIMULUS_CORE * sizes[top])
        if len(core) > max(STIMULUS_CORE_SECONDS * sfreq, 2) + 1:
            return None  # as slow as a brain's response
        run = _run(sizes, top, max(STIMULUS_EDGE, STIMULUS_EDGE_SHARE * sizes[top]))
        most = max(round(STIMULUS_LONGEST * sfreq), 2)
        start = max(run.start, top - most // 2) + 1
        stop = min(run.stop, start + most, len(sizes))
        return range(first + start, first + stop) or None  # a single step is no pulse

    def remains(self, gap: range) -> list[mne.Projection]:
        """For each sensor type, the fields that a bridge over the artefact would leave behind.

        Amplifiers and electrodes recover too slowly for it, and it cuts a notch into locked mains.
        """
        average, mains = self._average(len(self.segments))
        start, stop = gap.start - self.first, gap.stop - self.first
        straighten(bridged := mains.copy(), start, stop)
        names = np.array(self.reader.info["ch_names"])[self.reader.picks]
        types, found = np.array(channel_types(self.reader.info, names.tolist())), []
        for kind in sorted(set(types)):
            own = types == kind
            notch, sizes, _ = np.linalg.svd((mains - bridged)[own, start:stop], full_matrices=False)
            tail = _tail(average[own], start, stop, self.reader.sfreq)
            if rows := [*tail, *notch.T[sizes > STIMULUS_NOTCH * sizes[0]]]:
                data = dict(col_names=names[own].tolist(), row_names=None, data=np.array(rows))
                data |= dict(nrow=len(rows), ncol=int(own.sum()))
                found.append(mne.Projection(data=data, desc=f"stimulator ({kind})"))
        return found

    def _average(self, most: int) -> tuple[Array, Array]:
        """The average of at most ``most`` trials without the mains, and the mains by themselves.

        Mains that are locked to the trigger would hide an artefact among their own steps.
        """
        chosen = self.segments[:: -(-len(self.segments) // most)]
        with np.errstate(invalid="ignore"):
            total = sum(map(self.reader.read, chosen))
        average = np.nan_to_num(total / len(chosen), posinf=0, neginf=0)
        before = -self.first - round(STIMULUS_DELAY * self.reader.sfreq)
        mains = _mains(average, max(before, 0), self.reader.info)
        return average - mains, mains


def _tail(average: Array, start: int, stop: int, sfreq: float) -> list[Array]:
    """The field that is left just after a pulse, if it stands out and is far smaller than that."""
    width = max(round(STIMULUS_TAIL_SECONDS * sfreq), 1)
    lag = stop - start + width
    if start < 2 * lag + width or stop + width > average.shape[1]:
        return []
    # Column k is the change from the mean of some samples at k to that of those a lag later.
    means = np.lib.stride_tricks.sliding_window_view(average, width, axis=1).mean(axis=-1)
    changes = means[:, lag:] - means[:, :-lag]
    left, earlier = changes[:, start - width], changes[:, : start - width - lag + 1]
    weights = safe_reciprocal(np.mean(earlier**2, axis=1)) / len(average)
    pulse = average[:, start:stop] - means[:, [start - width]]
    most = STIMULUS_TAIL_SHARE * np.sqrt(np.max(weights @ pulse**2))
    return [left] if STIMULUS_TAIL < np.sqrt(weights @ left**2) < most else []


def _mains(average: Array, before: int, info: mne.Info) -> Array:
    """The mains of the first samples, carried on, if they make up much of the steps there."""
    steps, sfreq = np.diff(average[:, :before]), info["sfreq"]
    weights = safe_reciprocal(np.sum(steps**2, axis=1))
    best, least = np.zeros_like(average), STIMULUS_MAINS * np.count_nonzero(weights)
    for lines in mains_harmonics(info["line_freq"], 0.47 * sfreq):
        waves = sinusoids(lines[:5], average.shape[1], sfreq)
        if len(waves) and before > max(3 * len(waves), 1.5 * sfreq / lines[0]):
            design = np.diff(waves[:, :before])
            amplitudes = steps @ np.linalg.pinv(design)
            if (left := weights @ np.sum((steps - amplitudes @ design) ** 2, axis=1)) < least:
                best, least = amplitudes @ waves, left
    return best


def _run(sizes: Array, top: int, level: float) -> range:
    """The steps above a level around one of them. A pulse's flat top may part them by a few."""
    above = np.flatnonzero(sizes > level)
    runs = np.split(above, np.flatnonzero(np.diff(above) > 1 + max(len(sizes) // 40, 1)) + 1)
    own = next(run for run in runs if top in run)
    return range(own[0], own[-1] + 1)
