"""CTF data sets. MNE reads all as continuous; the header says which are epochs or averages."""

import re
import struct
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.notes import record_choice, warn
from ..sensors.annotations import Marks
from .events import read_events
from .guard import need_parts, truncated

# In the .res4 file: trials averaged, samples a trial, channels, trials, samples before the trigger.
_HEADER = struct.Struct(">776xh510xih18xh2xi")


def read_ctf(folder: Path) -> Any:
    """Continuous data, epochs or a list of averages, with reference channels kept."""
    res4, meg4, coils = (folder / f"{folder.stem}.{part}" for part in ("res4", "meg4", "hc"))
    if not res4.exists() and (others := sorted(folder.glob("*.res4"))):
        raise InputError(
            f"{folder} was renamed, but its files were not. Name it {others[0].stem}.ds."
        )
    need_parts(folder, res4, meg4, coils)
    n_averaged, n_times, n_channels, n_trials, n_before = _HEADER.unpack_from(res4.read_bytes())
    parts = [meg4, *folder.glob(f"{folder.stem}.*_meg4")]
    if sum(part.stat().st_size - 8 for part in parts) < 4 * n_times * n_channels * n_trials:
        raise truncated(meg4)
    classes = _trial_classes(folder / "ClassFile.cls")
    averages = classes.get("average") or ([0] if n_averaged > 1 else [])
    raw = mne.io.read_raw_ctf(folder, system_clock="ignore" if averages else "truncate")
    if averages:
        record_choice(
            "time zero", n_before, "The sample given by the data set's pre-trigger count."
        )
        return [
            mne.EvokedArray(
                raw.get_data(start=trial * n_times, stop=(trial + 1) * n_times),
                raw.info,
                tmin=-n_before / raw.info["sfreq"],
                comment=f"average {number}",
                nave=max(n_averaged, 1),
            )
            for number, trial in enumerate(averages, 1)
        ]
    _mark_bad_trials(raw, classes.get("bad", []), n_times)
    # Continuous recordings are stored as trials too, but with nothing before the trigger.
    return _epochs(raw, n_times, n_before) if n_trials > 1 and n_before > 0 else raw


def _trial_classes(path: Path) -> dict[str, list[int]]:
    """The trials, counted from 0, of each class. All classes named bad... count as "bad"."""
    classes: dict[str, list[int]] = {}
    for block in (path.read_text("latin-1") if path.exists() else "").split("CLASSGROUPID:")[1:]:
        name = block.partition("NAME:")[2].split()[0].lower()
        trials = re.findall(r"\d+", block.partition("TRIAL NUMBER")[2])
        classes.setdefault("bad" if name.startswith("bad") else name, []).extend(map(int, trials))
    return classes


def _mark_bad_trials(raw: mne.io.BaseRaw, trials: list[int], n_times: int) -> None:
    """Annotate bad trials, and move each bad segment to its trial: MNE puts all in the first."""
    duration = n_times / raw.info["sfreq"]
    found = raw.annotations
    numbers = [re.fullmatch(r"bad_(\d+)", text) for text in found.description]
    shifts = [max(int(number[1]) - 1, 0) * duration if number else 0.0 for number in numbers]
    raw.set_annotations(
        mne.Annotations(
            [*(found.onset + shifts), *(trial * duration for trial in trials)],
            [*found.duration, *[duration] * len(trials)],
            [*found.description, *["BAD_trial"] * len(trials)],
            found.orig_time,
        )
    )


def _epochs(raw: mne.io.BaseRaw, n_times: int, n_before: int) -> mne.BaseEpochs:
    """Trials, each named by the markers and trigger codes at its time zero."""
    starts = np.arange(raw.n_times // n_times) * n_times
    is_good = Marks.of(raw).is_clean(starts, n_times)
    if not is_good.any():
        raise InputError("Every trial of this CTF data set is marked bad. Clear some of the marks.")
    if not is_good.all():
        warn(f"{(~is_good).sum()} of {len(starts)} trials are marked bad, and were left out.")
    starts = starts[is_good]
    events = read_events(raw)
    names = [
        "/".join(name for name, at in events.items() if np.abs(at - zero).min() <= 2) or "trial"
        for zero in starts + n_before
    ]
    codes = {name: code for code, name in enumerate(sorted(set(names)), 1)}
    return mne.EpochsArray(
        np.stack([raw.get_data(start=start, stop=start + n_times) for start in starts]),
        raw.info,
        np.column_stack([starts + n_before, 0 * starts, [codes[name] for name in names]]),
        tmin=-n_before / raw.info["sfreq"],
        event_id=codes,
        proj=False,
    )
