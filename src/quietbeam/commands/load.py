"""From a file and its settings to the data that an analysis takes."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError, listing
from ..base.heuristics import TRIAL_MARGIN
from ..base.notes import record_choice
from ..base.progress import step
from ..base.types import Array, Window
from ..io.averages import average_names, choose_averages
from ..io.events import Events, choose_events, describe, read_events, trials_by_event
from ..io.fif import read_covariance
from ..io.recording import RecordingFile, read_recording
from ..sensors.epoching import EventTrials
from ..sensors.names import locate
from ..sensors.recording import Recording
from ..sensors.windows import as_pair
from .options import SENSOR_WORDS, ReadOptions, channel_words

_LONG_TRIAL = 10.0  # seconds


def load(
    path: Path,
    reading: ReadOptions,
    *,
    events: Sequence[str] | None = None,
    versus: Sequence[str] | None = None,
    windows: Sequence[Window | None] = (),
    response: str = "evoked",
    margin: float = TRIAL_MARGIN,
) -> tuple[Recording, Recording | None]:
    """Read a recording, and take the chosen channels of one condition, and of a second if asked.

    Continuous data stay on disk. Their trials hold all ``windows`` and a margin, and without
    ``events`` they come whole.
    """
    if versus and not events:
        raise InputError("--versus needs --events, the condition to compare it with.")
    recording = open_recording(path, reading)
    first = recording.parts[0]
    picks = channel_picks(first.info, reading.channels)
    if recording.kind == "continuous" and not events:
        _check_uncut(recording, reading, windows, response)
        return first.pick(picks), None
    everything = [np.arange(len(first) if recording.kind == "epochs" else 1)]
    chosen = _choose(recording, reading, events or (), versus or ())
    if versus and np.intersect1d(chosen[0], chosen[1]).size:
        raise InputError("--events and --versus share trials. Give two separate conditions.")
    if recording.kind == "continuous":
        span = _span(windows, chosen[0], first.info["sfreq"], margin)
        first.pick(picks)
        sides: list[Recording] = [EventTrials.of(first, samples, span) for samples in chosen]
    elif recording.kind == "epochs":
        sides = [(first[at] if events else first).pick(picks) for at in chosen or everything]
    else:
        sides = [_combined(recording, at).pick(picks) for at in chosen or everything]
    for name, side in zip(("trials", "trials of the second condition"), sides, strict=False):
        record_choice(name, round(side.nave) if recording.kind == "averages" else len(side))
    return sides[0], sides[1] if versus else None


def load_continuous(
    path: Path, reading: ReadOptions, events: Sequence[str]
) -> tuple[mne.io.BaseRaw, Array | None]:
    """The chosen channels of continuous data, and the seconds of some events if any are named."""
    recording = open_recording(path, reading)
    if recording.kind != "continuous":
        raise InputError(
            f"{path} holds {recording.kind}, and this command needs continuous data. "
            "For trials, use quietbeam localize."
        )
    raw, times = recording.parts[0], None
    if events:
        times = _choose(recording, reading, events, ())[0] / raw.info["sfreq"]
    else:
        _check_uncut(recording, reading, (), "increase")
    return raw.pick(channel_picks(raw.info, reading.channels)), times


def open_recording(path: Path, reading: ReadOptions) -> RecordingFile:
    """The whole recording, with its bad channels marked."""
    with step("Opening the recording"):
        recording = read_recording(path, **reading.for_reader())
    for part in recording.parts:
        marked = [*part.info["bads"], *_named_channels(reading.bads, part.ch_names)]
        part.info["bads"] = list(dict.fromkeys(marked))
    return recording


def events_of(recording: RecordingFile, reading: ReadOptions, wanted: Sequence[str] = ()) -> Events:
    """By name: samples of continuous data, indices of epochs, or indices of averages.

    The user is told where trials of the ``wanted`` events would be lost.
    """
    first, column = recording.parts[0], reading.event_column
    if recording.kind == "continuous":
        own = None if reading.trigger or reading.trigger_mask else recording.event_table
        table, mask = reading.event_table or own, reading.trigger_mask
        return read_events(first, table, reading.trigger, mask=mask, column=column, wanted=wanted)
    has_table = recording.kind == "epochs" and recording.event_table
    if unused := [f for f in reading.event_flags if f != "--event-column" or not has_table]:
        raise InputError(
            f"{recording.path} is already cut into trials. Leave out {' and '.join(unused)}."
        )
    if recording.kind == "epochs":
        return trials_by_event(first, recording.event_table, column, wanted)
    return {name: np.array([at]) for at, name in enumerate(average_names(recording.parts))}


def channel_picks(info: mne.Info, channels: str | None) -> Array:
    """Indices of the channels of some types, and of the references that compensate them."""
    types = np.array(info.get_channel_types())
    if channels is None:
        channels = "meg" if np.isin(types, SENSOR_WORDS["meg"]).any() else "eeg"
        record_choice("sensor types", channels, "MEG if there is any, else EEG")
    wanted: set[str] = set()
    for word in channel_words(channels):
        if not np.isin(types, SENSOR_WORDS[word]).any():
            has = ", ".join(sorted(set(types)))
            raise InputError(f"The recording has no {word} channels, only {has}. Check --channels.")
        wanted.update(SENSOR_WORDS[word])
    if info["comps"] and wanted - {"eeg"}:
        wanted.add("ref_meg")
    return np.flatnonzero(np.isin(types, list(wanted)))


def load_control(path: Path, reading: ReadOptions) -> Any:
    """The covariance, or all of the recording, that ``--control-file`` names."""
    if (covariance := read_covariance(path)) is not None:
        return covariance
    is_fieldtrip = path.suffix.lower() == ".mat"  # Such a file may not say what its channels are.
    sensors, montage = (reading.sensors, reading.montage) if is_fieldtrip else (None, None)
    parts = read_recording(path, sensors=sensors, montage=montage).parts
    if len(parts) > 1:
        raise InputError(
            f"{path} holds {len(parts)} averages. Give a file with one as the control."
        )
    return parts[0]


def _choose(
    recording: RecordingFile, reading: ReadOptions, events: Sequence[str], versus: Sequence[str]
) -> list[Array]:
    """The samples or indices of each condition that was named."""
    found = events_of(recording, reading, [*events, *versus])
    if recording.kind == "averages":
        conditions = [events, versus] if versus else [events]
        return [choose_averages(recording.parts, names) for names in conditions]
    codes = recording.parts[0].event_id if recording.kind == "epochs" else None
    sides = (events, versus), (versus, events)
    return [choose_events(found, names, codes, beside) for names, beside in sides if names]


def _named_channels(texts: Sequence[str], among: list[str]) -> list[str]:
    names = list({name.strip(): 0 for text in texts for name in text.split(",") if name.strip()})
    found = locate(names, among)
    for name in (name for name, at in zip(names, found, strict=True) if at < 0):
        close = get_close_matches(name, among, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"There are {listing(among)}."
        raise InputError(f"--bads names {name!r}, which is no channel. {hint} Separate by commas.")
    return [among[at] for at in found]


def _check_uncut(
    recording: RecordingFile, reading: ReadOptions, windows: Sequence[Window | None], response: str
) -> None:
    """Refuse windows that were surely meant to be relative to events."""
    if reading.event_flags:
        raise InputError(f"Choose events with --events: {describe(events_of(recording, reading))}.")
    spans = [window for window in windows if window]
    is_negative = any((window[0] or 0) < 0 for window in spans)
    if spans and (is_negative or response == "evoked"):
        found = events_of(recording, reading)
        if found or is_negative:
            raise InputError(
                f"{recording.path.name} is continuous, so choose events with --events. It has: "
                f"{describe(found)}. Without events, windows are seconds from the start of the "
                "recording, and --response is increase or decrease."
            )


def _span(
    windows: Sequence[Window | None], events: Array, sfreq: float, margin: float
) -> tuple[float, float]:
    ends = [end for window in windows if window for end in as_pair("A window", window, "s")]
    times = [end for end in ends if end is not None]
    if len(times) < len(ends) or not ends:
        raise InputError(
            "Trials are cut from continuous data to fit the windows, so give their ends as "
            "numbers of seconds, not as start or end."
        )
    first, last = min(times), max(times)
    interval = np.median(np.diff(events)) / sfreq if len(events) > 1 else np.inf
    if last - first > max(_LONG_TRIAL, 3 * interval):
        raise InputError(
            f"The windows span {first:g} to {last:g} s, but the events are only {interval:.3g} s "
            "apart. Times are in seconds: were these milliseconds?"
        )
    return first - margin, last + margin


def _combined(recording: RecordingFile, index: Array) -> Any:
    parts = [recording.parts[at] for at in index]
    return parts[0] if len(parts) == 1 else mne.combine_evoked(parts, "nave")
