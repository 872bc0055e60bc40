"""The brief artefact of an electrical stimulator, which a filter would smear into the response."""

from dataclasses import dataclass

import mne
import numpy as np

from ..base.heuristics import (
    STIMULUS_CORE,
    STIMULUS_DELAY,
    STIMULUS_EDGE,
    STIMULUS_LONGEST,
    STIMULUS_SHARPNESS,
    STIMULUS_TAIL,
    STIMULUS_TRIALS,
)
from ..base.types import Array
from ..core.scan import safe_reciprocal
from .channels import channel_types
from .continuous import ContinuousReader
from .epoching import EventTrials
from .reader import DataReader, Segment
from .recording import Recording

_AROUND = 0.06  # seconds to each side of the event, which show what is usual
_FEWEST_SAMPLES = 12


@dataclass(frozen=True)
class Surroundings:
    """The unfiltered samples around each event. ``first`` counts from the event."""

    reader: DataReader
    segments: list[Segment]
    first: int

    @classmethod
    def of(cls, data: Recording, reader: DataReader) -> "Surroundings | None":
        """In trials or an average, on the channels of their reader, if they hold the event."""
        zero, reach = round(-reader.tmin * reader.sfreq), round(_AROUND * reader.sfreq)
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
        steps = np.abs(np.diff(self._average(STIMULUS_TRIALS)))
        steps *= safe_reciprocal(np.median(steps, axis=1, keepdims=True))
        sizes = np.sqrt(np.mean(steps**2, axis=0))
        sizes *= safe_reciprocal(np.median(sizes, keepdims=True))
        delays = np.abs(first + np.arange(len(sizes)) + 0.5)
        near = np.flatnonzero(delays <= STIMULUS_DELAY * sfreq + 1)
        top = int(near[sizes[near].argmax()])
        if sizes[top] < STIMULUS_SHARPNESS:
            return None
        share, seconds = STIMULUS_CORE
        if len(_run(sizes, top, share * sizes[top])) > max(seconds * sfreq, 2) + 1:
            return None  # as slow as a brain's response
        run = _run(sizes, top, max(STIMULUS_EDGE[0], STIMULUS_EDGE[1] * sizes[top]))
        most = max(round(STIMULUS_LONGEST * sfreq), 2)
        start = max(run.start, top - most // 2) + 1
        stop = min(run.stop, start + most, len(sizes))
        return range(first + start, first + stop) or None  # a single step is no pulse

    def tails(self, gap: range) -> list[mne.Projection]:
        """For each sensor type, the field that is left when the artefact's pulse is over.

        Amplifiers and electrodes recover slowly, and no bridge can span that.
        """
        least, most, seconds = STIMULUS_TAIL
        width = max(round(seconds * self.reader.sfreq), 1)
        start, stop = gap.start - self.first, gap.stop - self.first
        lag = len(gap) + width
        average = self._average(len(self.segments))
        if start < 2 * lag + width or stop + width > average.shape[1]:
            return []
        # Column k is the change from the mean of some samples at k to that of those a lag later.
        means = np.lib.stride_tricks.sliding_window_view(average, width, axis=1).mean(axis=-1)
        changes = means[:, lag:] - means[:, :-lag]
        left, earlier = changes[:, start - width], changes[:, : start - width - lag + 1]
        pulse = average[:, start:stop] - means[:, [start - width]]
        weights = safe_reciprocal(np.mean(earlier**2, axis=1))
        names = np.array(self.reader.info["ch_names"])[self.reader.picks]
        types, found = np.array(channel_types(self.reader.info, names.tolist())), []
        for kind in sorted(set(types)):
            own = types == kind
            size = np.sqrt(weights[own] @ left[own] ** 2)
            top = np.sqrt(np.max(weights[own] @ pulse[own] ** 2))
            if least * np.sqrt(own.sum()) < size < most * top:
                vector = dict(col_names=names[own].tolist(), row_names=None, data=left[None, own])
                vector |= dict(nrow=1, ncol=int(own.sum()))
                found.append(mne.Projection(data=vector, desc=f"stimulator ({kind})"))
        return found

    def _average(self, most: int) -> Array:
        """Of at most so many trials, from all over the recording."""
        chosen = self.segments[:: -(-len(self.segments) // most)]
        with np.errstate(invalid="ignore"):
            total = sum(map(self.reader.read, chosen))
        return np.nan_to_num(total / len(chosen), posinf=0, neginf=0)


def _run(sizes: Array, top: int, level: float) -> range:
    """The steps above a level around one of them. A pulse's flat top may part them by a few."""
    above = np.flatnonzero(sizes > level)
    runs = np.split(above, np.flatnonzero(np.diff(above) > 1 + max(len(sizes) // 40, 1)) + 1)
    own = next(run for run in runs if top in run)
    return range(own[0], own[-1] + 1)
