"""The `localize` command that `quietbeam inspect` offers as a start."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.heuristics import FEWEST_TRIALS, TRIAL_MARGIN
from ..io.averages import average_names, average_numbers
from ..io.events import Events
from ..io.recording import RecordingFile
from ..io.triggers import floating_mask
from ..sensors.annotations import Marks
from .command import command_line, values_of
from .load import events_of
from .localize import LocalizeOptions
from .options import ReadOptions

_ACTIVE, _CONTROL = (0.05, 0.15), (-0.2, 0.0)
_FEWEST_SAMPLES = 4  # in a window


def suggest(recording: RecordingFile, reading: ReadOptions, events: Events) -> str:
    """A command whose events and windows fit the recording."""
    data = recording.parts[0]
    if len(data.times) < 2 * _FEWEST_SAMPLES:
        raise InputError(f"{len(data.times)} samples are too few for a window and a control.")
    if recording.kind == "continuous":
        is_from_line = not (reading.event_table or recording.event_table or reading.trigger_mask)
        if is_from_line and (mask := floating_mask(data, reading.trigger)):
            reading = replace(reading, trigger_mask=mask)
            events = events_of(recording, reading)
        settings = _for_continuous(data, events)
        if "events" not in settings:
            reading = replace(
                reading, event_table=None, event_column=None, trigger=None, trigger_mask=None
            )
    elif recording.kind == "epochs":
        settings = _windows(data.times)
        if len(events) > 1 and (name := _commonest(events)):
            settings["events"] = (name,)
        elif len(data) < FEWEST_TRIALS:
            raise InputError(f"It takes {FEWEST_TRIALS} trials, and the file holds {len(data)}.")
        if data.times[0] >= 0 and len(data.times) > data.info["sfreq"]:  # Segments, not responses.
            settings["response"] = "increase"
    else:
        settings = _windows(data.times)
        if len(recording.parts) > 1:
            name = average_names(recording.parts)[0]
            is_plain = re.fullmatch(r"\w[\w/ ]{,29}", name)
            settings["events"] = (name if is_plain else average_numbers(recording.parts)[0],)
    settings |= values_of(reading) | dict(recording=recording.path, out="results")
    return command_line(LocalizeOptions, settings)


def _for_continuous(raw: Any, events: Events) -> dict[str, Any]:
    """The event with most whole trials, or else a change of power between two halves."""
    marks, sfreq = Marks.of(raw), raw.info["sfreq"]
    before, after = (round((abs(t) + TRIAL_MARGIN) * sfreq) + 1 for t in (_CONTROL[0], _ACTIVE[1]))
    whole = {}
    for name, samples in events.items():
        inside = samples[(samples >= before) & (samples + after < raw.n_times)]
        clean = inside[marks.is_clean(inside - before, before + after)]
        whole[name] = clean[np.diff(clean, prepend=-before) > _ACTIVE[1] * sfreq]
    if commonest := _commonest(whole):
        return dict(events=(commonest,), active=_ACTIVE, control=_CONTROL)
    # Each half gets as many good samples as the other.
    starts, stops = np.transpose(marks.good_segments(0, raw.n_times))
    counts = np.cumsum(stops - starts)
    at = np.searchsorted(counts, counts[-1] / 2)
    middle = float(f"{(stops[at] - counts[at] + counts[-1] / 2) / sfreq:.4g}")
    return dict(active=(middle, None), control=(None, middle), response="increase")


def _commonest(events: Events) -> str | None:
    """The event with most trials, if any has enough. A name says more than its code does."""
    enough = [name for name in events if len(events[name]) >= FEWEST_TRIALS]
    return max(enough, key=lambda name: (len(events[name]), not name.isdigit()), default=None)


def _windows(times: Any) -> dict[str, Any]:
    """The baseline and what follows it, or the two halves of data that have no baseline."""
    if min(np.sum(times < 0), np.sum(times > 0)) <= _FEWEST_SAMPLES:
        middle = float(f"{np.mean(times[[0, -1]]):.4g}")
        return dict(active=(middle, None), control=(None, middle))
    start, stop = round(min(_ACTIVE[0], float(times[-1]) / 4), 3), _ACTIVE[1]
    has_room = times[-1] > stop and np.sum((times >= start) & (times <= stop)) >= _FEWEST_SAMPLES
    return dict(active=(start, stop if has_room else None), control=(None, 0))
