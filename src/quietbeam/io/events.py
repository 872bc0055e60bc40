"""Events from trigger channels, annotations or a table, and choosing among them."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError, listing
from ..base.notes import warn
from ..base.types import Array
from ..sensors.annotations import Marks
from .guard import reading
from .tables import read_table

Events = dict[str, Array]
"""For each code or name, its samples, counted from the first sample of the recording."""

_COMBINED_TRIGGERS = ("STI101", "STI 014", "STI014", "UPPT001", "STIM", "Status", "TRIGGER")
_SECONDS = {
    **dict.fromkeys(("onset", "onset_s", "onset_sec", "time", "time_s", "time_sec"), 1.0),
    **dict.fromkeys(("onset_ms", "time_ms"), 1e-3),
}
_NAMES = ("trial_type", "name", "event", "condition", "description", "label", "type")
_CODES = ("value", "code", "trigger", "event_id")


def read_events(
    raw: mne.io.BaseRaw, table: Path | None = None, trigger: str | None = None
) -> Events:
    """The events of a table or a trigger channel if one is named, else all in the recording."""
    if table and trigger:
        raise InputError("Events come from --event-table or from --trigger. Give one of them.")
    if table:
        return _grouped(_from_file(raw, table))
    if trigger:
        return _grouped(_from_triggers(raw, [trigger]))
    marked = _grouped(Marks.of(raw).events)
    # A code that was also annotated counts once, at the annotation's time.
    return _grouped(_from_triggers(raw, _trigger_channels(raw))) | marked


def trials_by_event(epochs: Any) -> Events:
    """For each name of an epochs object, the indices of its trials."""
    found = {name: np.flatnonzero(epochs.events[:, 2] == c) for name, c in epochs.event_id.items()}
    return {name: trials for name, trials in found.items() if len(trials)}


def choose_events(
    events: Events, wanted: Sequence[str], codes: dict[str, int] | None = None
) -> Array:
    """The sorted union of the wanted events.

    Each is a name or a code, or several joined by commas. A name matches whatever its letter
    case, as one of the tags of ``auditory/left``, or as the number of BrainVision's ``S  1``.
    ``codes`` gives the code of each name, where events have both.
    """
    chosen = []
    for text in wanted:
        for word in [text] if _matches(text, events, codes) else filter(None, text.split(",")):
            if not (names := _matches(word, events, codes)):
                raise _unknown(word.strip(), events)
            chosen += [events[name] for name in names]
    if not chosen:
        raise _unknown("", events)
    return np.unique(np.concatenate(chosen))


def describe(events: Events) -> str:
    """Names with their counts, for a message."""
    return listing([f"{name} ({len(at)}×)" for name, at in events.items()], 20) or "none"


def _matches(word: str, names: Collection[str], codes: dict[str, int] | None) -> list[str]:
    if word in names:
        return [word]
    key = _plain(word)
    tags = set(key.split("/"))
    return (
        [name for name in names if _plain(name) == key]
        or [name for name in names if tags <= set(_plain(name).split("/"))]
        or [
            name
            for name in names
            if re.fullmatch(rf"(stimulus/)?s0*{re.escape(key)}", _plain(name))
        ]
        or [name for name in names if codes and str(codes[name]) == key]
    )


def _plain(name: str) -> str:
    return "".join(name.casefold().split())


def _unknown(word: str, events: Events) -> InputError:
    if not events:
        return InputError(
            f"There is no event {word!r}: the recording has no triggers or annotations. "
            "Name a channel with --trigger, or give a table with --event-table."
        )
    close = [] if word.isdigit() else get_close_matches(word, list(events), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"There is no event {word!r}.{hint} Choose from: {describe(events)}.")


def _grouped(pairs: Iterable[tuple[str, int]]) -> Events:
    samples = defaultdict(list)
    for name, sample in pairs:
        samples[name].append(sample)
    order = sorted(samples, key=lambda name: (not name.isdigit(), name.isdigit() * len(name), name))
    return {name: np.unique(samples[name]) for name in order}


def _trigger_channels(raw: mne.io.BaseRaw) -> list[str]:
    names = [raw.ch_names[at] for at in mne.pick_types(raw.info, stim=True, exclude=[])]
    combined = [name for name in _COMBINED_TRIGGERS if name in names]
    return combined[:1] or [name for name in names if not name.startswith("SCLK")]


def _from_triggers(raw: mne.io.BaseRaw, channels: list[str]) -> Iterable[tuple[str, int]]:
    """Codes of digital channels, and the rising edges of analogue ones under the channel's name."""
    for channel in channels:
        if channel not in raw.ch_names:
            known = listing(_trigger_channels(raw)) or "none"
            raise InputError(f"There is no channel {channel!r}. Trigger channels: {known}.")
        values = np.nan_to_num(raw.get_data([raw.ch_names.index(channel)])[0])
        if np.ptp(values) >= 1 and np.allclose(values, np.rint(values), rtol=0, atol=1e-3):
            codes = np.rint(values).astype(np.int64)
            if channel == "Status" or codes.min() < 0:  # Status bits, or a sign bit, lie above.
                codes &= 0xFFFF
            prefix = f"{channel}:" if len(channels) > 1 else ""
            yield from ((f"{prefix}{codes[at]}", at) for at in _onsets(codes))
        else:
            yield from ((channel, at) for at in _onsets(_pulses(values)))


def _onsets(codes: Array) -> Array:
    """Where the code rises. Of bits that rise one sample apart, only the final code counts."""
    rises = np.flatnonzero(np.diff(codes) > 0) + 1
    return rises[~np.isin(rises + 1, rises)]


def _pulses(values: Array) -> Array:
    """1 where an analogue line is high. A line that holds only noise has no pulses."""
    is_high = values > (values.min() + values.max()) / 2
    if not is_high.any() or np.ptp(values) < 15 * values[~is_high].std():
        return np.zeros(len(values), int)
    return is_high.astype(int)


def _from_file(raw: mne.io.BaseRaw, path: Path) -> list[tuple[str, int]]:
    if path.name.endswith((".fif", ".fif.gz", ".eve")):
        with reading(path, "an MNE event file"):
            pairs = [(str(code), at - raw.first_samp) for at, _, code in mne.read_events(path)]
    else:
        pairs = _from_table(path, raw.info["sfreq"])
    inside = [pair for pair in pairs if 0 <= pair[1] < raw.n_times]
    extent = f"the recording, which lasts {raw.n_times / raw.info['sfreq']:.4g} s"
    if 2 * len(inside) < len(pairs):
        raise InputError(
            f"Most events of {path} lie outside {extent}. Onsets are seconds from its first "
            "sample; if they are in ms, name the column onset_ms."
        )
    if len(inside) < len(pairs):
        warn(f"Some events of {path.name} lie outside {extent}, and were left out.")
    return inside


def _from_table(path: Path, sfreq: float) -> list[tuple[str, int]]:
    table = read_table(path, [[*_SECONDS, "sample"]])
    if column := table.find(*_SECONDS):
        samples = np.rint(table.numbers(column, missing=np.nan) * _SECONDS[column] * sfreq)
    else:
        samples = table.numbers("sample", whole=True)
    if untimed := [str(line) for line in np.array(table.lines)[np.isnan(samples)]]:
        warn(f"{path.name} gives no time on line {listing(untimed)}. Those events were left out.")
    columns = [column for column in (table.find(*_NAMES), table.find(*_CODES)) if column]
    labels = [table.text(column) for column in columns] or [["event"] * len(samples)]
    return [
        (re.sub(r"^(\d+)[.,]0+$", r"\1", name), int(sample))
        for names in labels
        for name, sample in zip(names, samples, strict=True)
        if name and not np.isnan(sample)
    ]
