"""Which recordings a study has: those that it lists, or those of a BIDS data set."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..base.errors import InputError, check_choice, listing
from ..head.anatomy.fiducials import side_file_of
from .inputs import entities
from .study import Bids, Entry

PLACEHOLDERS = {"participant": "sub", "session": "ses", "task": "task", "run": "run"}
_EEG_SUFFIXES = (".vhdr", ".edf", ".bdf", ".set")
_RAW_SUFFIXES = ("", ".pdf", ".fif", ".ds", ".con", ".sqd", ".bin", ".cdt", *_EEG_SUFFIXES)


@dataclass(frozen=True)
class Source:
    """A recording, with its BIDS name without the suffix, and settings of its own."""

    path: Path
    stem: str
    datatype: str
    settings: dict[str, Any] = field(default_factory=dict)
    more_runs: tuple[Path, ...] = ()

    @property
    def participant(self) -> str:
        return entities(self.stem)["sub"]


def from_folder(path: Path, folder: Path) -> Path:
    """A path of the study file, which lies in a folder."""
    return folder / path.expanduser()


def listed(entry: Entry, folder: Path) -> Source:
    """The recording of an entry of ``[[recordings]]``."""
    labels = {key: getattr(entry, name) for name, key in PLACEHOLDERS.items()}
    stem = "_".join(f"{key}-{label}" for key, label in labels.items() if label)
    settings = entry.model_dump(exclude_unset=True, exclude={"path", *PLACEHOLDERS})
    is_eeg = entry.path.suffix.lower() in (*_EEG_SUFFIXES, ".mff", ".cnt", ".gdf", ".eeg", ".lay")
    return Source(from_folder(entry.path, folder), stem, "eeg" if is_eeg else "meg", settings)


def bare_labels(labels: tuple[str, ...]) -> set[str]:
    """Labels without their keys, such as ``sub-``."""
    return {re.sub(r"^(sub|ses|task|run)-", "", label) for label in labels}


def find(bids: Bids, root: Path) -> list[Source]:
    """Every file that fits, in the order of their names."""
    if not (root / "dataset_description.json").is_file():
        raise InputError(f"{root} has no dataset_description.json. Point root at a BIDS data set.")
    # `mne_bids.find_matching_paths` would pass over 4D folders and misnamed files without a word.
    # Here they become jobs, which name the cause if they fail.
    sources = [
        Source(path, re.sub(r"_split-\d+", "", path.stem.removesuffix(f"_{kind}")), kind)
        for kind in ([bids.datatype] if bids.datatype else ["meg", "eeg"])
        for level in ("sub-*", "sub-*/ses-*")
        for path in root.glob(f"{level}/{kind}/sub-*_{kind}*")
        if path.suffix.lower() in _RAW_SUFFIXES
        and path.stem.endswith(f"_{kind}")
        and _is_study_data(path)
    ]
    for name, key in PLACEHOLDERS.items():
        if wanted := bare_labels(getattr(bids, f"{name}s")):
            # Runs are numbers, which may be padded with zeros.
            labels = [entities(source.stem).get(key, "") for source in sources]
            if key == "run":
                wanted, labels = {w.lstrip("0") for w in wanted}, [x.lstrip("0") for x in labels]
            for label in wanted - set(labels):
                known = listing(sorted(set(labels) - {""})) or "none"
                raise InputError(f"{name}s names {label!r}, but the data set has: {known}.")
            sources = [s for s, label in zip(sources, labels, strict=True) if label in wanted]
    sources = [source for source in sources if source.participant not in bare_labels(bids.exclude)]
    if not sources:
        raise InputError(f"{root} holds no MEG or EEG recording that fits. Check root and exclude.")
    if bids.processing:
        held = {entities(source.stem).get("proc", "none") for source in sources}
        check_choice("processing", bids.processing, sorted(held))
    return sorted(sources, key=lambda source: source.stem)


def _is_study_data(path: Path) -> bool:
    """Neither an empty room, a calibration file, nor a later part of a split file."""
    found = entities(path.name)
    return (
        found["sub"] != "emptyroom"
        and found.get("task") != "noise"
        and found.get("acq") not in ("calibration", "crosstalk")
        and int(found.get("split", 1)) == 1
    )


def one_of_each_run(sources: list[Source], wants_eeg: bool, processing: str | None) -> list[Source]:
    """One file of each run, so that no run counts twice.

    It is MEG unless EEG is wanted. Then it has the ``proc`` label that was asked for, or else the
    last in alphabetical order, which puts tsss before sss and any before the raw file.
    """

    def rank(source: Source) -> tuple[bool, bool, str]:
        label = entities(source.stem).get("proc", "")
        return (
            (source.datatype == "eeg") == wants_eeg,
            (label or "none") == processing,
            label.lower(),
        )

    runs = defaultdict(list)
    for source in sources:
        runs[re.sub(r"_proc-[^_]+", "", source.stem)].append(source)
    return [max(versions, key=rank) for versions in runs.values()]


def combined(sources: list[Source]) -> list[Source]:
    """One source for the recordings whose names differ in their run alone."""
    alike = defaultdict(list)
    for source in sources:
        alike[re.sub(r"_run-[^_]+", "", source.stem), source.datatype].append(source)
    joined = []
    for (stem, _), (first, *others) in alike.items():
        settings = first.settings
        for other in others:
            keys = {*settings, *other.settings} - {"bads"}
            if differing := sorted(k for k in keys if settings.get(k) != other.settings.get(k)):
                raise InputError(
                    f"combine_runs: {first.stem} and {other.stem} differ in {listing(differing)}. "
                    "Give them the same settings, or analyse the runs one by one."
                )
            bads = (*settings.get("bads", ()), *other.settings.get("bads", ()))
            settings = settings | dict(bads=bads)
        more = tuple(other.path for other in others)
        joined.append(replace(first, stem=stem, settings=settings, more_runs=more))
    return joined


def t1_of(source: Source, root: Path) -> Path | None:
    """The participant's T1. One of the same session goes first, then one with a side file."""
    person, session = root / f"sub-{source.participant}", entities(source.stem).get("ses")
    scans = sorted(
        scan
        for level in ("anat", "ses-*/anat")
        for scan in person.glob(f"{level}/sub-*_T1w.nii*")
        if scan.name.endswith((".nii", ".nii.gz"))
        and entities(scan.name).get("part", "mag") == "mag"
    )

    def rank(scan: Path) -> tuple[bool, bool]:
        return entities(scan.name).get("ses") == session, side_file_of(scan).exists()

    return max(scans, key=rank, default=None)
