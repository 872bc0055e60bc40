"""Events from a table, or from one of MNE's event files."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError, check_choice, listing
from ..base.notes import record_choice, warn
from ..base.types import Array
from .guard import reading
from .tables import Table, column_name, read_bare_numbers, read_table

Named = list[tuple[str, int]]
"""Each event's name and sample."""

_SECONDS = {
    **dict.fromkeys(("onset", "onset_s", "onset_sec", "time", "time_s", "time_sec"), 1.0),
    **dict.fromkeys(("onset_ms", "time_ms"), 1e-3),
}
_LATENCIES = {"latency_s": 1.0, "latency_sec": 1.0, "latency_ms": 1e-3}
_TIMES = (*_SECONDS, "sample", *_LATENCIES, "latency")
_NAMES = ("trial_type", "name", "event", "condition", "description", "label", "type")
_MORE_NAMES = ("stim_type", "event_type")
_CODES = ("value", "code", "trigger", "event_id")


def read_event_table(
    path: Path, raw: mne.io.BaseRaw, column: str | None, wanted: Collection[str]
) -> tuple[Named, dict[str, list[str]]]:
    """The events that lie in a recording, and the cells of the columns that did not name them."""
    others: dict[str, list[str]] = {}
    if (rows := _mne_events(path, raw)) is not None:
        if column:
            raise InputError(f"{path.name} has codes and no named columns. Drop --event-column.")
        named = [(str(code), at - raw.first_samp) for at, _, code in rows]
    else:
        table = read_table(path, [_TIMES])
        samples = _samples(table, raw.info["sfreq"], raw.n_times)
        if untimed := [str(line) for line in np.array(table.lines)[np.isnan(samples)]]:
            warn(
                f"{path.name} gives no time on line {listing(untimed)}. Those events were left out."
            )
        labels, others = _labels(table, column)
        if not labels or ("event" in wanted and not table.find(*_NAMES, *_CODES)):
            labels.append(["event"] * len(samples))
        named = _pairs(labels, samples)
    inside = [pair for pair in named if 0 <= pair[1] < raw.n_times]
    extent = f"the recording, which lasts {raw.n_times / raw.info['sfreq']:.4g} s"
    if 2 * len(inside) < len(named):
        raise InputError(
            f"Most events of {path} lie outside {extent}. "
            + (
                "Onsets are seconds from its first sample; if they are in ms, name the column "
                "onset_ms."
                if rows is None
                else f"MNE counts samples from the start of acquisition, here {raw.first_samp} "
                "before the first. Is the file from another run, or another sampling rate?"
            )
        )
    if len(inside) < len(named):
        warn(f"Some events of {path.name} lie outside {extent}, and were left out.")
    return inside, others


def read_trial_table(
    path: Path, epochs: Any, column: str | None
) -> tuple[Named, dict[str, list[str]]]:
    """The events of a table, each with the index of the trial at whose time zero it lies."""
    table = read_table(path, [["onset"]])
    sfreq, n_trials = epochs.info["sfreq"], len(epochs)
    samples = table.numbers("onset", missing=np.nan) * sfreq
    # Onsets count either in the trials put end to end, or in the recording they were cut from.
    end_to_end = np.arange(n_trials) * len(epochs.times) - epochs.times[0] * sfreq
    labels, others = _labels(table, column)
    for zeros in (end_to_end, epochs.events[:, 0]):
        rows, trials = np.nonzero(np.abs(samples[:, None] - zeros) <= 1.5)
        if len(set(trials)) == n_trials:
            return _pairs([[names[row] for row in rows] for names in labels], trials), others
    if len(samples) == n_trials:
        return _pairs(labels, np.arange(n_trials)), others
    if len(samples) == len(epochs.drop_log):  # It still lists the trials that were dropped.
        kept = [[names[row] for row in epochs.selection] for names in labels]
        return _pairs(kept, np.arange(n_trials)), others
    cause = f"The {len(samples)} events of {path.name} cannot be matched to the {n_trials} trials"
    if column:
        raise InputError(f"{cause}. Leave out --event-column, or give it one row for each trial.")
    warn(f"{cause}, so these keep the names that they have in the recording.")
    return [], {}


def table_marks(path: Path) -> tuple[Array, Array, list[str]]:
    """The onset, duration and name of each row of a BIDS table of events."""
    table = read_table(path, [["onset"]])
    onsets = table.numbers("onset", missing=np.nan)
    durations = table.numbers("duration", missing=0) if table.find("duration") else 0 * onsets
    labels = _labels(table, None)[0] or [["event"] * len(onsets)]
    names = [next(filter(None, row), "event") for row in zip(*labels, strict=True)]
    timed = np.flatnonzero(~np.isnan(onsets))
    return onsets[timed], durations[timed], [names[at] for at in timed]


def _mne_events(path: Path, raw: mne.io.BaseRaw) -> Array | None:
    """Rows of sample, previous code and code, if this is one of MNE's event files."""
    if path.name.endswith((".fif", ".fif.gz", ".eve")):
        with reading(path, "an MNE event file"):
            return mne.read_events(path)
    rows = read_bare_numbers(path)
    if rows is None or rows.shape[1] not in (3, 4):
        return None
    rows = rows[:, [0, -2, -1]]  # The older form has seconds in its second column.
    is_early = len(rows) > 2 and rows[:, 0].max() < raw.times[-1]
    if (rows % 1).any() or is_early:
        raise InputError(
            f"{path} has no header row, and its numbers are not MNE's samples and codes. Name "
            "its columns in a first row, such as onset (in seconds), duration and value."
        )
    return rows[rows[:, 2] != 0].astype(int)


def _samples(table: Table, sfreq: float, n_times: int) -> Array:
    column = str(table.find(*_TIMES))
    if column == "sample":
        return table.numbers(column, whole=True, missing=np.nan)
    if column == "latency":
        return _latencies(table, sfreq, n_times)
    unit = (_SECONDS | _LATENCIES)[column]
    # As decimals, milliseconds such as 1,500 would put every event into the first second.
    return np.rint(_times(table, column, n_times / sfreq / unit, is_large=unit < 1) * unit * sfreq)


def _times(table: Table, column: str, end: float, is_large: bool) -> Array:
    """A mark as in 1,500 counts thousands in large numbers, or if that alone keeps their order.

    ``end`` is the recording's length in the column's unit.
    """
    if not table.is_grouped(column):
        return table.numbers(column, missing=np.nan)
    whole = table.numbers(column, whole=True, missing=np.nan)
    if is_large:
        return whole
    decimal = table.numbers(column, missing=np.nan)
    is_in_order = not (np.diff(np.r_[whole, end]) < 0).any()
    return whole if is_in_order and (np.diff(decimal) < 0).any() else decimal


def _latencies(table: Table, sfreq: float, n_times: int) -> Array:
    """EEGLAB's column, which holds samples counted from 1 unless it was saved in another unit."""
    values = _times(table, "latency", n_times, is_large=False)
    last, duration = np.nan_to_num(values).max(), n_times / sfreq
    if last <= duration:
        warn(
            f"The latencies of {table.path.name} end at {last:g}, so they were taken as seconds. "
            "Name the column latency_s, latency_ms or sample to be sure."
        )
        return np.rint(values * sfreq)
    values = _times(table, "latency", n_times, is_large=True)
    last = np.nan_to_num(values).max()
    record_choice("event latencies", "samples", "EEGLAB counts them from 1.")
    if (
        sfreq != 1000
        and last <= min(1000 * duration, n_times)
        and (sfreq > 1000 or last < n_times / 2)
    ):
        warn(
            f"The latencies of {table.path.name} were taken as samples, as EEGLAB saves them. If "
            "they are milliseconds, name the column latency_ms."
        )
    return np.rint(values - 1)


def _labels(table: Table, chosen: str | None) -> tuple[list[list[str]], dict[str, list[str]]]:
    """One or two names for each row, and the cells of the columns that gave none."""
    cells = {
        column: [re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in table.text(column)]
        for column in table.columns
        if column not in (*_TIMES, "duration")
    }
    if chosen:
        used = [column_name(word) for word in chosen.split(",")]
        for column in used:
            check_choice(f"column of {table.path.name}", column, cells)
        rows = zip(*(cells[column] for column in used), strict=True)
        labels = [["/".join(filter(None, row)) for row in rows]]
    else:
        filled = [
            [name for name in names if any(cells.get(name, ()))]
            for names in (_NAMES + _MORE_NAMES, _CODES)
        ]
        used = [names[0] for names in filled if names]
        labels = [cells[column] for column in used]
    return labels, {column: texts for column, texts in cells.items() if column not in used}


def _pairs(labels: Sequence[Sequence[str]], samples: Array) -> Named:
    return [
        (name, int(sample))
        for names in labels
        for name, sample in zip(names, samples, strict=True)
        if name and not np.isnan(sample)
    ]
