"""EDF and BDF recordings: their length, and the pauses of a discontinuous one."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.notes import record_choice, warn
from ..base.types import Array
from .guard import truncated

_SAMPLED = 2**23  # bytes that are searched for converted line ends


@dataclass(frozen=True)
class _Layout:
    """Where the records lie. ``notes`` has the bytes of each annotation signal within one.

    ``is_mostly_slower`` says that most signals have a lower rate than the fastest.
    """

    start: int
    n_records: int
    record_bytes: int
    record_seconds: float
    notes: list[slice]
    is_discontinuous: bool
    is_mostly_slower: bool


def read_edf(path: Path) -> Any:
    """An EDF or BDF recording, with channel types taken from prefixes such as ``EOG``."""
    is_bdf = path.suffix.lower() == ".bdf"
    layout = _layout(path, 3 if is_bdf else 2)
    _check_length(path, layout)
    read, encoding = mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf, "utf8"
    starts = _record_starts(path, layout) if layout.is_discontinuous and layout.notes else None
    # MNE would warn of the annotations that a pause moves past the end. They are placed below.
    has_pauses = starts is not None and np.ptp(_delays(starts, layout)) > 1e-3
    options = dict(infer_types=True, verbose="error" if has_pauses else None)
    # MNE resamples slower signals as it reads them, which would distort the ends of every segment.
    options["preload"] = layout.is_mostly_slower
    try:
        raw = read(path, **options)
    except Exception as error:
        if "encoding" not in str(error):
            raise
        encoding = "latin1"
        record_choice("annotation encoding", encoding, "The EDF file's annotations are not UTF-8.")
        raw = read(path, encoding=encoding, **options)
    if has_pauses and starts is not None:
        _close_pauses(raw, path, layout, starts, encoding)
    return raw


def _layout(path: Path, sample_bytes: int) -> _Layout:
    def number(field: bytes) -> float:
        return float(field.partition(b"\0")[0].replace(b",", b"."))

    with path.open("rb") as file:
        header = file.read(256)
        n_signals = int(number(header[252:256]))
        labels = [file.read(16) for _ in range(n_signals)]
        file.seek(256 + 216 * n_signals)
        sizes = [int(number(file.read(8))) * sample_bytes for _ in range(n_signals)]
    edges = np.cumsum([0, *sizes]).tolist()
    notes = [slice(*edges[at : at + 2]) for at, name in enumerate(labels) if b"DF Annot" in name]
    n_records, seconds = int(number(header[236:244])), number(header[244:252])
    is_discontinuous = header[193:197] == b"DF+D"
    rates = [size for size, name in zip(sizes, labels, strict=True) if b"DF Annot" not in name]
    is_slower = 2 * sum(rate < max(rates) for rate in rates) > len(rates)
    start = 256 * (n_signals + 1)
    return _Layout(start, n_records, edges[-1], seconds, notes, is_discontinuous, is_slower)


def _check_length(path: Path, layout: _Layout) -> None:
    held = path.stat().st_size - layout.start
    is_counted = layout.n_records > 0  # A recorder writes the count when it stops.
    surplus = (
        held - layout.n_records * layout.record_bytes if is_counted else held % layout.record_bytes
    )
    if surplus < 0:
        raise truncated(path)
    if not surplus:
        return
    with path.open("rb") as file:
        content = file.read(_SAMPLED)
    # In real samples, one line feed in 256 follows a carriage return.
    if content.count(b"\n") == content.count(b"\r\n") > 2:
        raise InputError(
            f"{path} is longer than its header says, because its line ends were converted as if "
            "it were text. That shifts the samples among the channels. Copy it again in binary "
            "mode; in Git, mark it as binary."
        )
    if is_counted and surplus % layout.record_bytes:
        warn(
            f"{path.name} is {surplus} bytes longer than its header says. Unless they were added "
            "at its end, the samples are shifted among the channels. Compare it with the original."
        )


def _annotation_lists(path: Path, layout: _Layout) -> list[bytes]:
    """The annotation signals of each record."""
    n_records = (path.stat().st_size - layout.start) // layout.record_bytes
    records = np.memmap(path, np.uint8, "r", layout.start, (n_records, layout.record_bytes))
    return [row.tobytes() for row in np.hstack([records[:, part] for part in layout.notes])]


def _record_starts(path: Path, layout: _Layout) -> Array:
    """Seconds on the recorder's clock. Each record's annotations open with them."""
    return np.array([float(text.partition(b"\x14")[0]) for text in _annotation_lists(path, layout)])


def _delays(starts: Array, layout: _Layout) -> Array:
    """How far each record's time on the clock is ahead of its time in the samples."""
    return starts - np.arange(len(starts)) * layout.record_seconds


def _close_pauses(raw: Any, path: Path, layout: _Layout, starts: Array, encoding: str) -> None:
    """Mark the joins, and move the annotations from the clock's time to that of the samples."""
    delays = _delays(starts, layout)

    def in_samples(time: float) -> tuple[float, bool]:
        record = max(int(np.searchsorted(starts, time + 1e-6)) - 1, 0)
        within = min(time - starts[record], layout.record_seconds)
        return record * layout.record_seconds + within, within < layout.record_seconds

    resumed = np.flatnonzero(np.abs(np.diff(delays)) > 0.5 / raw.info["sfreq"]) + 1
    rows = [(record * layout.record_seconds, 0.0, "EDGE pause") for record in resumed.tolist()]
    text = b"\0".join(_annotation_lists(path, layout)).decode(encoding, errors="replace")
    for onset, duration, names in re.findall(r"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)", text):
        first, was_recorded = in_samples(float(onset))
        last = in_samples(float(onset) + float(duration or 0))[0]
        if was_recorded or last > first:
            rows += [(first, last - first, name) for name in names.split("\x14") if name]
    raw.set_annotations(mne.Annotations(*zip(*rows, strict=True)) if rows else None)
    record_choice("pauses", len(resumed), "The file is discontinuous. No trial crosses a pause.")
