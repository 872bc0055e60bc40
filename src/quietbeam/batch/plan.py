"""From a study file to its jobs: one for each recording and analysis."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from .. import __version__
from ..base.errors import InputError, check_choice, listing
from ..commands import command_class
from ..commands.analysis import AnalysisCommand
from ..commands.command import anchored, build
from ..io.tables import read_table
from .inputs import Inputs, digest, entities
from .study import Bids, Entry, GroupTest, Study, blaming, keys_of, read_study

_PLACEHOLDERS = {"participant": "sub", "session": "ses", "task": "task", "run": "run"}
_EEG_SUFFIXES = (".vhdr", ".edf", ".bdf", ".set")
_RAW_SUFFIXES = ("", ".pdf", ".fif", ".ds", ".con", ".sqd", ".bin", ".cdt", *_EEG_SUFFIXES)


@dataclass(frozen=True)
class Source:
    """A recording, with its BIDS name without the suffix, and settings of its own."""

    path: Path
    stem: str
    datatype: str
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def participant(self) -> str:
        return entities(self.stem)["sub"]


@dataclass(frozen=True, slots=True)
class Job:
    """All that a worker needs: paths and settings. Its files' names start with ``prefix``."""

    command: AnalysisCommand
    stem: str
    name: str
    prefix: Path
    mni_spacing: float
    contrast: bool
    fingerprint: str
    version: str = __version__

    @property
    def participant(self) -> str:
        return entities(self.stem)["sub"]

    @property
    def recording(self) -> Path:
        return self.command.recording

    @property
    def record(self) -> Path:
        """The file that says what was done."""
        return self.file(f"{self.command.name}.json")

    def file(self, suffix: str) -> Path:
        """One of the job's output files."""
        return self.prefix.with_name(f"{self.prefix.name}_{suffix}")


@dataclass(frozen=True)
class Plan:
    """A study's jobs, and for each test with ``groups`` the group of each participant."""

    study: Study
    out: Path
    jobs: list[Job]
    groups: dict[str, dict[str, str]]


def make_plan(path: Path) -> Plan:
    """Read a study file, find its recordings, and check every job's settings."""
    study = read_study(path)
    folder = path.resolve().parent
    out = _anchored(study.out, folder)
    if study.bids:
        with blaming("bids"):
            sources = _find(study.bids, _anchored(study.bids.root, folder))
    else:
        sources = [_listed(entry, folder) for entry in study.recordings]
    counts = Counter((source.stem, source.datatype) for source in sources)
    if repeated := [stem for (stem, _), count in counts.items() if count > 1]:
        raise InputError(
            f"recordings: several are named {listing(repeated)}. Tell them apart by session, "
            "task or run."
        )
    participants = sorted({source.participant for source in sources})
    left_out = _labels(study.bids.exclude) if study.bids else set()
    for label in [] if study.bids and study.bids.participants else study.participants:
        with blaming(f"participants.{label}"):
            if label not in {*participants, *left_out}:
                raise InputError(
                    f"There is no such participant. There are {listing(participants)}."
                )
    inputs = Inputs()
    jobs = [_job(study, s, name, folder, inputs) for s in sources for name in study.analyses]
    groups = {}
    for name, test in study.tests.items():
        with blaming(f"tests.{name}"):
            groups[name] = _groups(study, test, participants, folder)
    return Plan(study, out, jobs, groups)


def _anchored(path: Path, folder: Path) -> Path:
    return folder / path.expanduser()


def _listed(entry: Entry, folder: Path) -> Source:
    labels = {key: getattr(entry, name) for name, key in _PLACEHOLDERS.items()}
    stem = "_".join(f"{key}-{label}" for key, label in labels.items() if label)
    settings = entry.model_dump(exclude_unset=True, exclude={"path", *_PLACEHOLDERS})
    is_eeg = entry.path.suffix.lower() in (*_EEG_SUFFIXES, ".mff", ".cnt", ".gdf", ".eeg", ".lay")
    return Source(_anchored(entry.path, folder), stem, "eeg" if is_eeg else "meg", settings)


def _labels(labels: tuple[str, ...]) -> set[str]:
    return {re.sub(r"^(sub|ses|task|run)-", "", label) for label in labels}


def _find(bids: Bids, root: Path) -> list[Source]:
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
    for name, key in _PLACEHOLDERS.items():
        if wanted := _labels(getattr(bids, f"{name}s")):
            # Runs are numbers, which may be padded with zeros.
            labels = [entities(source.stem).get(key, "") for source in sources]
            if key == "run":
                wanted, labels = {w.lstrip("0") for w in wanted}, [x.lstrip("0") for x in labels]
            for label in wanted - set(labels):
                known = listing(sorted(set(labels) - {""})) or "none"
                raise InputError(f"{name}s names {label!r}, but the data set has: {known}.")
            sources = [s for s, label in zip(sources, labels, strict=True) if label in wanted]
    sources = [source for source in sources if source.participant not in _labels(bids.exclude)]
    if not sources:
        raise InputError(f"{root} holds no MEG or EEG recording that fits. Check root and exclude.")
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


def _job(study: Study, source: Source, name: str, folder: Path, inputs: Inputs) -> Job:
    tables = [study.defaults, study.analyses[name], study.participants.get(source.participant)]
    layers = [table.model_dump(exclude_unset=True, exclude={"group"}) for table in tables if table]
    layers.append(source.settings)
    settings = {key: value for layer in layers for key, value in layer.items()}
    settings["bads"] = tuple(bad for layer in layers for bad in layer.get("bads", ()))
    labels = entities(source.stem)
    contrast = any(t.kind == "one-sample" and name in t.analyses for t in study.tests.values())
    levels = [f"{key}-{labels[key]}" for key in ("sub", "ses") if key in labels]
    prefix = _anchored(study.out, folder).joinpath(
        *levels, source.datatype, f"{source.stem}_desc-{name}"
    )
    kind, keys = command_class(study.command_of(name)), keys_of(study.command_of(name))
    with blaming(f"analyses.{name}"):
        settings = {
            key: keys[key].mapped(partial(_filled, key, labels=labels), value)
            for key, value in settings.items()
            if key in keys
        }
        settings = anchored(kind, settings, folder)
        # The job moves its files into place itself. `out` serves the command that it records.
        outputs = dict(out=prefix, report=study.report, archive=study.archive)
        command = build(kind, settings | outputs | dict(recording=source.path))
        assert isinstance(command, AnalysisCommand)
        command.check()
    stamps = inputs.stamps(source.path, settings, keys)
    parts = kind.name, settings, study.report, study.archive, study.mni_spacing, contrast, stamps
    return Job(command, source.stem, name, prefix, study.mni_spacing, contrast, digest(*parts))


def _filled(key: str, value: Any, labels: dict[str, str]) -> Any:
    """A value with its placeholders filled in."""
    if not isinstance(value, str | Path):
        return value
    text = str(value)
    for name in re.findall(r"\{(\w*)\}", text):
        check_choice(f"placeholder in {key}", name, _PLACEHOLDERS)
        if _PLACEHOLDERS[name] not in labels:
            raise InputError(f"{key} uses {{{name}}}, but sub-{labels['sub']} has no {name}.")
        text = text.replace(f"{{{name}}}", labels[_PLACEHOLDERS[name]])
    return type(value)(text)


def _groups(study: Study, test: GroupTest, participants: list[str], folder: Path) -> dict[str, str]:
    if not test.groups:
        return {}
    groups = {}
    path = _anchored(study.bids.root, folder) / "participants.tsv" if study.bids else None
    if path and path.exists():
        table = read_table(path, [["participant_id"]])
        if column := table.find(test.column.lower()):
            labels = (label.removeprefix("sub-") for label in table.text("participant_id"))
            groups = dict(zip(labels, table.text(column), strict=True))
    groups |= {label: own.group for label, own in study.participants.items() if own.group}
    groups = {label: groups[label] for label in participants if groups.get(label)}
    if not groups:
        raise InputError(
            f"No participant has a group. Add the column {test.column} to participants.tsv, or "
            "set group under [participants.LABEL]."
        )
    for name in test.groups:
        check_choice("group", name, sorted(set(groups.values())))
    return groups
