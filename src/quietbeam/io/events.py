"""Events from trigger channels, annotations or a table, and choosing among them."""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError, listing
from ..base.notes import warn
from ..base.types import Array
from ..sensors.annotations import Marks
from .event_table import read_event_table, read_trial_table
from .triggers import read_triggers

Events = dict[str, Array]
"""For each code or name, its samples, counted from the first sample of the recording."""


def read_events(
    raw: mne.io.BaseRaw,
    table: Path | None = None,
    trigger: str | None = None,
    *,
    mask: int | None = None,
    column: str | None = None,
    wanted: Sequence[str] = (),
) -> Events:
    """The events of a table or a trigger channel if one is named, else all in the recording.

    ``mask`` keeps some bits of a trigger's codes, and ``column`` names a table's events. The user
    is told where trials of the events that are ``wanted`` would be lost.
    """
    words = list(dict.fromkeys(word.strip() for text in wanted for word in text.split(",")))
    if table and (trigger or mask):
        other = "--trigger" if trigger else "a trigger channel with --trigger-mask"
        raise InputError(f"Events come from --event-table or from {other}. Give one of them.")
    if column and not table:
        raise InputError("--event-column names a column of a table. Give it with --event-table.")
    if table:
        named, others = read_event_table(table, raw, column, words)
        events = _grouped(named)
        _check_columns(events, others, wanted, table)
        return events
    if trigger or mask:
        return _ordered(read_triggers(raw, trigger, mask, words))
    marked = _grouped(Marks.of(raw).events)
    unmarked = [word for word in words if not matches(word, marked)]
    sent = _ordered(read_triggers(raw, None, None, unmarked))
    for word in words:
        if word in marked and len(sent.get(word, ())) > len(marked[word]):
            warn(
                f"The event {word} is annotated {len(marked[word])} times, and on the trigger "
                f"channel {len(sent[word])} times. The annotations were taken; --trigger with the "
                "channel's name takes the triggers."
            )
    # A code that was also annotated counts once, at the annotation's time.
    return sent | marked


def trials_by_event(
    epochs: Any, table: Path | None = None, column: str | None = None, wanted: Sequence[str] = ()
) -> Events:
    """For each name, the indices of its trials. A BIDS table of events adds its own names."""
    found = {name: np.flatnonzero(epochs.events[:, 2] == c) for name, c in epochs.event_id.items()}
    found = {name: trials for name, trials in found.items() if len(trials)}
    if not table:
        return found
    named, others = read_trial_table(table, epochs, column)
    found = _grouped(named) | ({} if column else found)
    _check_columns(found, others, wanted, table, epochs.event_id)
    return found


def choose_events(
    events: Events,
    wanted: Sequence[str],
    codes: dict[str, int] | None = None,
    beside: Sequence[str] = (),
) -> Array:
    """The sorted union of the wanted events.

    Each is a name or a code, or several joined by commas. A name matches whatever its letter
    case, as one of the tags of ``auditory/left``, or as the number of BrainVision's ``S  1``.
    ``codes`` gives the code of each name, where events have both, and ``beside`` the events of
    the other condition.
    """
    names = _names(events, wanted, codes)
    taken = {*names, *(_names(events, beside, codes) if beside else ())}
    chosen = np.unique(np.concatenate([events[name] for name in names]))
    for name in names:
        tags = _words(name)
        alike = [
            other
            for other in events
            if other not in taken
            and tags <= _words(other)
            and not name.isdigit()
            and not np.isin(events[other], chosen).all()
        ]
        if alike:
            warn(
                f"{name!r} was taken as it is spelled, without "
                f"{describe({other: events[other] for other in alike})}. If they are one "
                f"condition, give {shlex.quote(','.join([name, *alike]))}."
            )
    return chosen


def split_words(wanted: Sequence[str], is_known: Callable[[str], object]) -> list[str]:
    """The single names in what was asked for. A known name may hold commas itself."""
    parts = (part for text in wanted for part in ([text] if is_known(text) else text.split(",")))
    return [part if part in wanted else part.strip() for part in parts if part]


def describe(events: Events) -> str:
    """Names with their counts, for a message."""
    return listing([f"{name} ({len(at)}×)" for name, at in events.items()], 20) or "none"


def _names(events: Events, wanted: Sequence[str], codes: dict[str, int] | None) -> list[str]:
    names = []
    for word in split_words(wanted, lambda text: matches(text, events, codes)) or [""]:
        if not (found := matches(word, events, codes)):
            raise _unknown(word.strip(), events)
        names += found
    return names


def matches(word: str, names: Collection[str], codes: dict[str, int] | None = None) -> list[str]:
    """The names that a word stands for."""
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
        or [name for name in names if codes and name in codes and str(codes[name]) == key]
    )


def _plain(name: str) -> str:
    return "".join(name.casefold().split())


def _words(name: str) -> set[str]:
    """A name's tags, without the stray marks that typing leaves at their ends."""
    return {tag.strip(".,;:'\"`") for tag in _plain(name).split("/")}


def _unknown(word: str, events: Events) -> InputError:
    if not events:
        return InputError(
            f"There is no event {word!r}: the recording has no triggers or annotations. "
            "Name a channel with --trigger, or give a table with --event-table."
        )
    close = [] if word.isdigit() else get_close_matches(word, list(events), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"There is no event {word!r}.{hint} Choose from: {describe(events)}.")


def _check_columns(
    events: Events,
    others: dict[str, list[str]],
    wanted: Sequence[str],
    table: Path,
    codes: dict[str, int] | None = None,
) -> None:
    """Say which column of the table has an event that the chosen columns lack."""
    for word in split_words(wanted, lambda text: matches(text, events)):
        if matches(word, events, codes):
            continue
        if columns := [column for column, cells in others.items() if matches(word, set(cells))]:
            raise InputError(
                f"There is no event {word!r} among {describe(events)}, but {table.name} has it "
                f"in another column. Give --event-column {' or '.join(columns)}."
            )


def _grouped(pairs: Iterable[tuple[str, int]]) -> Events:
    samples = defaultdict(list)
    for name, sample in pairs:
        samples[name].append(sample)
    return _ordered({name: np.unique(at) for name, at in samples.items()})


def _ordered(events: Events) -> Events:
    order = sorted(events, key=lambda name: (not name.isdigit(), name.isdigit() * len(name), name))
    return {name: events[name] for name in order}
