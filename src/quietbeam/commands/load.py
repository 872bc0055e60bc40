"""From a file and its settings to the data that an analysis takes."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.heuristics import TRIAL_MARGIN
from ..base.notes import quietly, record_choice
from ..base.progress import step
from ..base.types import Array, Window
from ..io.averages import average_names, choose_averages
from ..io.events import (
    Events,
    choose_events,
    describe,
    matches,
    read_events,
    split_words,
    trials_by_event,
)
from ..io.fif import read_covariance
from ..io.recording import RecordingFile, read_recording
from ..sensors.channels import SENSOR_TYPES, channel_types, named_channels
from ..sensors.epoching import EventTrials
from ..sensors.recording import Recording, as_recording, open_reader
from ..sensors.runs import runs_of
from ..sensors.windows import as_pair
from .options import SENSOR_WORDS, ReadOptions, channel_words

_LONG_TRIAL = 10.0  # seconds


def load(
    paths: Path | Sequence[Path],
    reading: ReadOptions,
    *,
    events: Sequence[str] | None = None,
    versus: Sequence[str] | None = None,
    windows: Sequence[Window | None] = (),
    response: str = "evoked",
    margin: float = TRIAL_MARGIN,
    carried: Sequence[str] = (),
) -> tuple[Recording, Recording | None]:
    """Read a recording's runs, and take the chosen channels of one condition, and of a second.

    Continuous data stay on disk. Their trials hold all ``windows`` and a margin, and without
    ``events`` they come whole. The channels that are ``carried`` come too, but not as sensors.
    """
    if versus and not events:
        raise InputError("--versus needs --events, the condition to compare it with.")
    runs = _open_runs([paths] if isinstance(paths, Path) else paths, reading)
    is_single = response == "evoked" and len(runs) == 1 and not versus
    if is_single and (average := _as_average(runs[0], reading, events, windows)) is not None:
        return as_recording("data", [_picked(average, reading, carried)]), None
    picked = partial(_picked, reading=reading, carried=carried)
    if runs[0].kind == "continuous" and not events:
        for run in runs:
            _check_uncut(run, reading, windows, response)
        return as_recording("data", [picked(run.parts[0]) for run in runs]), None
    sides: list[list[Any]] = [[], []]
    for run, chosen in zip(runs, _choose(runs, reading, events or (), versus or ()), strict=True):
        first = run.parts[0]
        if len(chosen) == 2 and np.intersect1d(chosen[0], chosen[1]).size:
            raise InputError("--events and --versus share trials. Give two separate conditions.")
        if run.kind == "continuous":
            span = _span(windows, next(iter(chosen.values())), first.info["sfreq"], margin)
            picked(first)
        for side, at in chosen.items():
            if run.kind == "continuous":
                sides[side].append(EventTrials.of(first, at, span))
            elif run.kind == "epochs":
                sides[side].append(picked(first[at] if events else first))
            else:
                sides[side].append(picked(_combined(run, at)))
    for name, chosen_events in (("condition", events), ("second condition", versus)):
        if chosen_events:
            record_choice(name, ", ".join(chosen_events), "as asked")
    for name, parts in zip(("trials", "trials of the second condition"), sides, strict=True):
        counts = [round(p.nave) if runs[0].kind == "averages" else len(p) for p in parts]
        if parts:
            by_run = " + ".join(map(str, counts)) + ", by run"
            record_choice(name, sum(counts), by_run * (len(parts) > 1))
    return as_recording("data", sides[0]), as_recording("versus", sides[1]) if versus else None


def load_continuous(
    paths: Sequence[Path], reading: ReadOptions, events: Sequence[str]
) -> tuple[Recording, Array | None]:
    """The chosen channels of continuous runs, and the seconds of some events if any are named.

    Those count through the runs.
    """
    runs, times = _open_runs(paths, reading), None
    if runs[0].kind != "continuous":
        raise InputError(
            f"{paths[0]} holds {runs[0].kind}, and this command needs continuous data. "
            "For trials, use quietbeam localize."
        )
    raws = [run.parts[0] for run in runs]
    if events:
        starts = np.cumsum([0, *(raw.n_times for raw in raws[:-1])])
        chosen = zip(starts, _choose(runs, reading, events, ()), strict=True)
        times = np.concatenate([at + own[0] for at, own in chosen]) / raws[0].info["sfreq"]
    else:
        for run in runs:
            _check_uncut(run, reading, (), "increase")
    return as_recording("data", [_picked(raw, reading) for raw in raws]), times


def load_ongoing(
    paths: Sequence[Path],
    reading: ReadOptions,
    events: Sequence[str],
    window: Window | None,
    carried: Sequence[str],
) -> Recording:
    """Continuous data or trials, within a window if there is one."""
    if events and not window and open_recording(paths[0], reading).kind == "continuous":
        raise InputError("--events needs --active, the seconds around each event, such as 0 4.")
    data, _ = load(
        paths,
        reading,
        events=events,
        windows=[window],
        response="ongoing",
        margin=0.0,
        carried=carried,
    )
    for run in runs_of(data):
        if window and not isinstance(run, EventTrials):
            _keep_window(run, open_reader(run).window("active", window))
    return data


def _keep_window(run: Any, kept: slice) -> None:
    """Crop trials. Of continuous data the rest is marked as bad, so that times stay the file's."""
    if not isinstance(run, mne.io.BaseRaw):
        run.load_data().crop(run.times[kept.start], run.times[kept.stop - 1])
        return
    for start, stop in ((0, kept.start - 1), (kept.stop, run.n_times)):
        if start < stop:
            onset, duration = np.array([start, stop - start]) / run.info["sfreq"]
            run.annotations.append(run.first_time + onset, duration, "BAD_outside the window")


def _open_runs(paths: Sequence[Path], reading: ReadOptions) -> list[RecordingFile]:
    runs = [open_recording(path, reading) for path in paths]
    for run in runs[1:]:
        if run.kind != runs[0].kind:
            raise InputError(
                f"{paths[0]} and {run.path} are of different kinds, {runs[0].kind} and "
                f"{run.kind}. Give runs that were prepared alike."
            )
    return runs


def _as_average(
    run: RecordingFile,
    reading: ReadOptions,
    events: Sequence[str] | None,
    windows: Sequence[Window | None],
) -> Any:
    """A short recording with one event as the average that it is, as 4D stores them."""
    raw = run.parts[0]
    if run.kind != "continuous" or raw.times[-1] > _LONG_TRIAL or not any(windows):
        return None
    found = quietly(events_of, run, reading)
    if len(samples := np.unique([at for own in found.values() for at in own])) != 1:
        return None
    if events:
        choose_events(found, events)
    ends = [(start or 0, 1 if end is None else end) for start, end in filter(None, windows)]
    is_relative = events or any(start < 0 or end <= 0 for start, end in ends)
    zero = samples[0] if is_relative else 0
    origin = "that event" if is_relative else "its first sample"
    why = f"A short recording with one event is taken for an average. Times count from {origin}."
    record_choice("time zero", int(zero), why)
    return mne.EvokedArray(raw.get_data(), raw.info, tmin=-zero / raw.info["sfreq"])


def _picked(part: Any, reading: ReadOptions, carried: Sequence[str] = ()) -> Any:
    names = named_channels(carried, part.ch_names, "The reference")
    # Many files give every channel the type of the sensors.
    kinds = zip(names, channel_types(part.info, names), strict=True)
    if mistyped := {name: "misc" for name, kind in kinds if kind in SENSOR_TYPES}:
        part.set_channel_types(mistyped, on_unit_change="ignore")
    more = np.array([part.ch_names.index(name) for name in names], int)
    # The EOG and the ECG show which fields are those of the eyes and the heart.
    more = np.r_[more, mne.pick_types(part.info, eog=True, ecg=True)].astype(int)
    return part.pick(np.union1d(channel_picks(part.info, reading.channels), more))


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
    runs: Sequence[RecordingFile],
    reading: ReadOptions,
    events: Sequence[str],
    versus: Sequence[str],
) -> list[dict[int, Array]]:
    """For each run, the samples or indices of the first (0) and second (1) condition that it has.

    A run may lack an event that another one has, as when each condition has a run of its own.
    """
    found = [events_of(run, reading, [*events, *versus]) for run in runs]
    tests = [partial(_has, run, own) for run, own in zip(runs, found, strict=True)]

    def anywhere(word: str) -> bool:
        return any(has(word) for has in tests)

    chosen = []
    for run, own, has in zip(runs, found, tests, strict=True):
        sides = [events, versus]
        if len(runs) > 1:
            words = [split_words(names, anywhere) for names in sides]
            held = [[word for word in side if has(word) or not anywhere(word)] for side in words]
            sides = [*held] if any(held) else sides
        try:
            chosen.append(_conditions(run, own, *sides))
        except InputError as error:
            raise InputError((f"{run.path}: " if len(runs) > 1 else "") + str(error)) from None
    return chosen


def _has(run: RecordingFile, found: Events, word: str) -> bool:
    try:
        quietly(_conditions, run, found, [word], ())
    except InputError:
        return False
    return "," not in word or bool(matches(word, found))  # or else it is several words


def _conditions(
    run: RecordingFile, found: Events, events: Sequence[str], versus: Sequence[str]
) -> dict[int, Array]:
    named = {k: names for k, names in enumerate((events, versus)) if names}
    if run.kind == "averages":
        return {k: choose_averages(run.parts, names) for k, names in (named or {0: ()}).items()}
    if not named:
        return {0: np.arange(len(run.parts[0]))}
    codes = run.parts[0].event_id if run.kind == "epochs" else None
    return {k: choose_events(found, own, codes, named.get(1 - k, ())) for k, own in named.items()}


def _named_channels(texts: Sequence[str], among: list[str]) -> list[str]:
    names = list({name.strip(): 0 for text in texts for name in text.split(",") if name.strip()})
    try:
        return named_channels(names, among, "--bads")
    except InputError as error:
        raise InputError(f"{error} Separate by commas.") from None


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
