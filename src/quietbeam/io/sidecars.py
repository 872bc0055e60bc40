"""What the side files of a BIDS data set add to a recording of any format."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError, listing
from ..base.notes import warn
from ..sensors.annotations import Marks
from ..sensors.names import locate
from .bids import json_number, labels_of, read_json, side_file, side_files
from .event_table import table_marks
from .landmarks import add_digitisation
from .montage import place_electrodes, read_position_table
from .tables import decode, read_table

_WITHOUT_EPOCHS = (".edf", ".bdf", ".vhdr", ".vmrk", ".eeg")
_TYPES = {
    **{name: name for name in ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "resp")},
    **dict(veog="eog", heog="eog", ekg="ecg", trig="stim", stim="stim"),
    **dict.fromkeys(("misc", "other", "ref", "audio", "pd", "gsr", "ppg", "temp"), "misc"),
    **dict.fromkeys(("eyegaze", "pupil", "sysclock", "adc", "dac", "fiterr"), "misc"),
}


def apply_sidecars(
    path: Path, parts: list[Any], vendor_names: Mapping[str, str], has_montage: bool
) -> tuple[list[Any], Path | None]:
    """The parts with their channels, positions and marks, and the table of their events.

    ``vendor_names`` gives the channel for each name that MNE's reader replaced.
    """
    fields = read_json(*side_files(path, "[me]eg.json"))
    for part in parts:
        if (mains := json_number(fields.get("PowerLineFrequency"))) > 0:
            part.info["line_freq"] = mains
        if channels := side_file(path, "channels.tsv"):
            _describe_channels(part, channels, vendor_names)
        if "eeg" in part and not has_montage:
            _place(part, path)
        if "meg" in part and not path.name.endswith("_meg.bin"):  # whose reader has done it
            add_digitisation(part.info, path)
    table = side_file(path, "events.tsv")
    if table and len(decode(table).strip().splitlines()) < 2:
        table = None
    if isinstance(raw := parts[0], mne.io.BaseRaw):
        if table and not _add_marks(raw, table):
            table = None
        if fields.get("RecordingType") == "epoched" and path.suffix.lower() in _WITHOUT_EPOCHS:
            parts = [_cut(raw, json_number(fields.get("EpochLength")), path)]
    return parts, table


def _describe_channels(data: Any, path: Path, vendor_names: Mapping[str, str]) -> None:
    table = read_table(path, [["name"]])
    names = table.text("name")
    kinds, states = (
        [cell.lower() for cell in table.text(column)] if table.find(column) else [""] * len(names)
        for column in ("type", "status")
    )
    found = locate([vendor_names.get(name, name) for name in names], data.ch_names)
    # Reading an EDF file takes the type off a name such as "EEG Fp1".
    bare = locate([re.sub(r"^\w+ ", "", name) for name in names], data.ch_names)
    is_cut = (found < 0) & (bare >= 0) & ~np.isin(bare, found)
    data.rename_channels({data.ch_names[bare[row]]: names[row] for row in np.flatnonzero(is_cut)})
    found = np.where(is_cut, bare, found)
    before, types, bads, absent, unknown = data.get_channel_types(), {}, [], [], []
    for name, at, kind, state in zip(names, found, kinds, states, strict=True):
        if at < 0:
            absent.append(name + (" (bad)" if state == "bad" else ""))
            continue
        bads += [data.ch_names[at]] * (state == "bad")
        # BIDS says less about an MEG coil than the recording does.
        is_coil = kind.startswith(("meg", "hlu")) or before[at] in ("mag", "grad", "ref_meg")
        if kind and not is_coil and _TYPES.get(kind, "misc") != before[at]:
            types[data.ch_names[at]] = _TYPES.get(kind, "misc")
            unknown += [f"{name} ({kind})"] * (kind not in _TYPES and before[at] == "eeg")
    if unknown:
        warn(
            f"{path.name} gives types that BIDS does not have, so these channels were left out: "
            f"{listing(unknown)}. If they are electrodes on the scalp, give them the type EEG."
        )
    if absent:
        warn(
            f"{path.name} lists channels that the recording lacks, so their type and status were "
            f"not used: {listing(sorted(absent, key=lambda name: '(bad)' not in name))}."
        )
    data.set_channel_types(types, on_unit_change="ignore")
    data.info["bads"] = list(dict.fromkeys([*data.info["bads"], *bads]))


def _place(data: Any, path: Path) -> None:
    """Set the electrodes' positions. Those that cannot be used leave the recording's own."""
    tables = side_files(path, "electrodes.tsv", free="space")
    has_own = "meg" in data and any(
        np.nan_to_num(data.info["chs"][at]["loc"][:3]).any()
        for at in mne.pick_types(data.info, eeg=True, exclude=[])
    )
    if not tables or has_own:  # Positions in an MEG file are in the frame of its coils.
        return
    table = min(tables, key=lambda file: labels_of(file).get("space", "CapTrak") != "CapTrak")
    frames = side_files(path, "coordsystem.json", free="space")
    frames = [f for f in frames if labels_of(f).get("space") == labels_of(table).get("space")]
    try:
        if montage := read_position_table(table, read_json(*frames[:1])):
            place_electrodes(data, montage)
    except InputError as error:
        warn(f"{table.name} was not used. {error}")


def _add_marks(raw: mne.io.BaseRaw, table: Path) -> bool:
    """Add the table's rows to the annotations, and say whether any is an event."""
    onsets, durations, names = table_marks(table)
    own, sfreq = raw.annotations, raw.info["sfreq"]
    onsets = onsets + raw.first_time
    known = set(
        zip(np.rint(own.onset * sfreq), np.rint(own.duration * sfreq), own.description, strict=True)
    )
    rows = zip(np.rint(onsets * sfreq), np.rint(durations * sfreq), names, strict=True)
    new = [at for at, row in enumerate(rows) if row not in known]
    own.append(onsets[new], durations[new], [names[at] for at in new])
    return bool(set(names) & {name for name, _ in Marks.of(raw).events})


def _cut(raw: mne.io.BaseRaw, seconds: float, path: Path) -> Any:
    """Trials that a format without epochs holds end to end."""
    sfreq = raw.info["sfreq"]
    stated = round(seconds * sfreq) if seconds > 0 else 0
    # The length may or may not count the last sample.
    length = next((n for n in (stated, stated + 1) if n > 1 and raw.n_times % n == 0), raw.n_times)
    marks, starts = Marks.of(raw), np.arange(0, raw.n_times, length)
    zeros = [at for name, at in marks.events if name.startswith("Time 0")]
    samples = np.unique(np.array(zeros or [at for _, at in marks.events], int))
    is_in_all = np.bincount(samples % length, minlength=length) >= len(starts)
    if len(starts) == 1 or (len(samples) and not is_in_all.any()):
        warn(
            f"The side file of {path.name} calls it epoched, but gives no EpochLength that fits "
            "its length and its events. It was read as continuous, so keep the windows within one "
            "trial."
        )
        return raw
    # A mark at each trial's start may only delimit it.
    zero = int(np.argmax(is_in_all[1:])) + 1 if is_in_all[1:].any() else 0
    if not zero:
        warn(f"No event lies within the trials of {path.name}, so they start at 0 s.")
    is_good = marks.is_clean(starts, length)
    if not is_good.any():
        raise InputError(f"Every trial of {path.name} is marked bad. Clear some of the marks.")
    if not is_good.all():
        warn(f"{(~is_good).sum()} of {len(starts)} trials are marked bad, and were left out.")
    data = raw.get_data().reshape(len(raw.ch_names), -1, length).transpose(1, 0, 2)[is_good]
    events = np.column_stack([starts + zero, 0 * starts, 0 * starts + 1])[is_good]
    return mne.EpochsArray(data, raw.info, events, -zero / sfreq, {"trial": 1}, proj=False)
