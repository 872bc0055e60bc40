"""The one reading of a continuous recording's annotations. Samples count from its first."""

from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np

from ..base.types import Array

# The names start so, in any letter case. A join is where two stretches were put end to end: by MNE,
# by EEGLAB, or by a pause of a BrainVision recorder.
_BAD = ("bad", "edge")
_JOINS = ("edge", "bad_acq_skip", "boundary", "new segment")


@dataclass(frozen=True)
class Marks:
    """What the annotations say.

    Attributes
    ----------
    bad
        Rows of start and stop, for segments that no analysis may use.
    joins
        The first sample of each unbroken part, then the recording's length.
    events
        The name and sample of every other annotation.
    """

    bad: Array
    joins: Array
    events: list[tuple[str, int]]

    @classmethod
    def of(cls, raw: mne.io.BaseRaw) -> "Marks":
        """Read them."""
        found, sfreq = raw.annotations, raw.info["sfreq"]
        bad, joins, events = [], [0, raw.n_times], []
        onsets, durations = found.onset - raw.first_time, np.nan_to_num(found.duration)
        for onset, duration, text in zip(onsets, durations, found.description, strict=True):
            start, stop = round(onset * sfreq), round((onset + duration) * sfreq)
            is_bad, is_join = (text.lower().startswith(names) for names in (_BAD, _JOINS))
            if is_bad:
                bad.append((start, stop))
            if is_join:  # The duration of EEGLAB's boundary is that of the data that were cut out.
                joins += [start, stop] if is_bad else [start]
            if not is_bad and not is_join:
                events.append((str(text), start))
        rows = np.array(sorted(bad), int).reshape(-1, 2)
        return cls(rows, np.unique(np.clip(joins, 0, raw.n_times)), events)

    def without(self, spans: Array) -> "Marks":
        """A copy with more bad segments, in rows of start and stop, whose ends are joins."""
        bad = np.array(sorted([*self.bad.tolist(), *spans.tolist()]), int)
        return replace(self, bad=bad, joins=np.union1d(self.joins, spans))

    def is_clean(self, starts: Array, length: int) -> Array:
        """Which trials neither overlap a bad segment nor cross a join."""
        ends = starts + length
        is_clean = np.searchsorted(self.joins, starts, "right") == np.searchsorted(self.joins, ends)
        for start, stop in self.bad:
            is_clean &= (starts >= stop) | (ends <= start)
        return is_clean

    @cached_property
    def skipped(self) -> Array:
        """The bad segments with the sample at each one's end, which users often mean as well."""
        starts, stops = self.bad.T
        return np.column_stack([starts, stops + (stops > starts)])

    def good_segments(self, start: int, stop: int) -> list[tuple[int, int]]:
        """The unbroken parts of some samples, without what is `skipped`."""
        segments, cursor = [], start
        for first, last in sorted(
            [*self.skipped.tolist(), *([at, at] for at in self.joins.tolist())]
        ):
            if first < stop and last > cursor:
                segments.append((cursor, first))
                cursor = last
        return [(first, last) for first, last in [*segments, (cursor, stop)] if last - first > 1]

    def part(self, sample: int) -> tuple[int, int]:
        """The start and stop of the unbroken part that holds a sample."""
        at = np.searchsorted(self.joins, sample, "right")
        return int(self.joins[at - 1]), int(self.joins[at])
