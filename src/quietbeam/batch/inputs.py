"""Which files a job reads, so that a change to any of them redoes it."""

import hashlib
import json
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from ..base.source import code_version
from ..commands.command import Option
from ..head.anatomy.fiducials import side_file_of
from ..io.bids import bids_root
from ..io.vendors import is_4d_run

_MRI = ("mri/T1.mgz", "mri/orig.mgz", "mri/brain.mgz", "mri/transforms", "bem", "label")


def entities(name: str) -> dict[str, str]:
    """The ``key-value`` pairs of a BIDS file name."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([A-Za-z0-9+]+)", name))


def digest(*parts: Any) -> str:
    """A short hash of plain values and of quietbeam's own code."""
    text = json.dumps([code_version(), *parts], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


class Inputs:
    """Sizes and modification times of input files. Each folder is listed once."""

    def __init__(self) -> None:
        self._names, self._side_files = cache(_names), cache(_side_files)

    def stamps(
        self, recording: Path, settings: dict[str, Any], options: dict[str, Option]
    ) -> list[tuple[str, int, int]]:
        """Name, size and time of the recording's files and of the files that settings name."""
        paths = {*self._parts(recording)}
        for name, value in settings.items():
            if name in ("control_file", "sensors"):
                paths.update(self._parts(value))
            elif name == "mri":  # its side file may hold the fiducials
                paths.update([value, side_file_of(Path(value))])
            elif name == "subjects_dir":
                paths.update(value / settings.get("subject", "") / part for part in _MRI)
            else:
                files = map(options[name].spelling.file, options[name].each(value))
                paths.update(Path(file) for file in files if file)
        return sorted((str(file), *_stamp(file)) for file in _files(paths))

    def _parts(self, recording: Path) -> Iterator[Path]:
        """The file, its namesakes (split parts, headers, data) and its BIDS side files."""
        yield recording
        folder = recording.parent
        if is_4d_run(recording) or folder.suffix == ".ds":
            yield folder
        stem = re.sub(r"(_split-\d+)?(_meg)?(\.[a-z]+)?(\.gz)?$", "", recording.name)
        names = self._names(folder)
        for name in names[bisect_left(names, stem) : bisect_left(names, stem + "\uffff")]:
            if re.match(
                r"\.|-\d+\.|_(split-|meg\.|channels\.|positions\.|coords)", name[len(stem) :]
            ):
                yield folder / name
        if root := bids_root(recording):
            own = entities(recording.name).items()
            for level in (folder, *folder.parents[: len(folder.relative_to(root).parts)]):
                for file in self._side_files(level):
                    if {pair for pair in entities(file.name).items() if pair[0] != "space"} <= own:
                        yield file


def _names(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.glob("*"))


def _side_files(folder: Path) -> list[Path]:
    """What BIDS lets a recording inherit. Lists of participants and scans grow with a study."""
    kinds = (
        r"(meg|eeg|coordsystem)\.json|(channels|events|electrodes)\.tsv|(markers|headshape)\.\w+"
    )
    return [folder / name for name in _names(folder) if re.search(rf"(^|_)({kinds})$", name)]


def _files(paths: Iterable[Path]) -> set[Path]:
    found = (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]))
    return {file for file in found if not file.is_dir()}


def _stamp(file: Path) -> tuple[int, int]:
    try:
        status = file.stat()
    except OSError:
        return -1, -1
    return status.st_size, status.st_mtime_ns
