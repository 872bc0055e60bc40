"""Recordings inside a BIDS data set, and the side files that belong to each."""

import json
import math
import re
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from .tables import decode

_RECORDING = re.compile(r"sub-[A-Za-z0-9]+(_[a-z]+-[A-Za-z0-9+]+)*_(meg|eeg)(\.[A-Za-z0-9.]+)?")


def bids_root(path: Path) -> Path | None:
    """The data set of which this is a raw MEG or EEG recording, if it is one."""
    path = _named(path)
    if not _RECORDING.fullmatch(path.name) or path.parent.name not in ("meg", "eeg"):
        return None
    roots = (root for root in path.parents[2:4] if (root / "dataset_description.json").exists())
    return next(roots, None)


def labels_of(path: Path) -> dict[str, str]:
    """The ``key-value`` pairs in the name of a recording or a side file."""
    found = dict(re.findall(r"(?:^|_)([a-z]+)-([A-Za-z0-9+]+)", _named(path).name))
    return {key: label.lstrip("0") if key == "run" else label for key, label in found.items()}


def side_files(path: Path, ending: str, free: str = "") -> list[Path]:
    """The side files that a recording inherits, the most specific first.

    ``ending`` is a pattern such as ``events.tsv``. ``free`` is a key in which they may differ.
    """
    if (root := bids_root(path)) is None:
        return []
    own, folder, found = labels_of(path).items(), _named(path).parent, []
    for level in (folder, *folder.parents[: len(folder.relative_to(root).parts)]):
        files = sorted([*level.glob(ending), *level.glob(f"[!.]*_{ending}")])
        fitting = [f for f in files if {p for p in labels_of(f).items() if p[0] != free} <= own]
        found += sorted(fitting, key=lambda file: -len(labels_of(file).items() & own))
    return found


def side_file(path: Path, ending: str) -> Path | None:
    """The most specific side file of a recording."""
    return next(iter(side_files(path, ending)), None)


def read_json(*paths: Path) -> dict[str, Any]:
    """The fields of some side files. Those of the first overrule the others'."""
    fields: dict[str, Any] = {}
    for path in paths:
        try:
            fields = dict(json.loads(decode(path))) | fields
        except (json.JSONDecodeError, TypeError) as error:
            raise InputError(f"{path} is not valid JSON ({error}). Correct it.") from error
    return fields


def json_number(value: Any) -> float:
    """A field's number, even if it was written as text. Anything else, such as n/a, is NaN."""
    try:
        return float(value) if math.isfinite(float(value)) else math.nan
    except (TypeError, ValueError):
        return math.nan


def _named(path: Path) -> Path:
    """What bears the BIDS name: a 4D run keeps its own, inside a folder that has it."""
    path = path.absolute()
    return path.parent if _RECORDING.fullmatch(path.parent.name) else path
