"""From a study file to its jobs: one for each recording and analysis."""

import os
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..base.errors import InputError, check_choice, listing
from ..base.source import code_version
from ..commands import command_class
from ..commands.analysis import AnalysisCommand
from ..commands.command import anchored, build
from ..commands.options import channel_words
from .finding import (
    PLACEHOLDERS,
    Source,
    bare_labels,
    combined,
    find,
    from_folder,
    listed,
    one_of_each_run,
    t1_of,
)
from .inputs import Inputs, digest, entities
from .people import Roster, roster_of
from .study import Study, blaming, keys_of, read_study

# With any of these, a study has said where its heads come from.
_OWN_ANATOMY = {"mri", "subject", "trans", "forward", "bem", "src"}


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
    sources: tuple[str, ...]
    has_found_mri: bool
    version: str = field(default_factory=code_version)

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
    """A study's jobs, who takes part in each test, and the other files of runs that were taken."""

    study: Study
    out: Path
    raw: Path
    jobs: list[Job]
    rosters: dict[str, Roster]
    passed_over: list[Path]


def make_plan(path: Path) -> Plan:
    """Read a study file, find its recordings, and check every job's settings."""
    study = read_study(path)
    folder = path.resolve().parent
    out = from_folder(study.out, folder)
    if study.bids:
        with blaming("bids"):
            sources = find(study.bids, from_folder(study.bids.root, folder))
    else:
        sources = [listed(entry, folder) for entry in study.recordings]
    counts = Counter((source.stem, source.datatype) for source in sources)
    if repeated := [stem for (stem, _), count in counts.items() if count > 1]:
        raise InputError(
            f"recordings: several are named {listing(repeated)}. Tell them apart by session, "
            "task or run."
        )
    participants = sorted({source.participant for source in sources})
    left_out = bare_labels(study.bids.exclude) if study.bids else set()
    for label in [] if study.bids and study.bids.participants else study.participants:
        with blaming(f"participants.{label}"):
            if label not in {*participants, *left_out}:
                raise InputError(
                    f"There is no such participant. There are {listing(participants)}."
                )
    inputs = Inputs()
    jobs = [
        _job(study, source, name, folder, inputs)
        for name in study.analyses
        for source in _taken(study, name, sources)
    ]
    order = {source.path: at for at, source in enumerate(sources)}
    jobs.sort(key=lambda job: order[job.recording])
    used = {path for job in jobs for path in job.command.runs}
    table = study.participants_table or (
        study.bids.root / "participants.tsv" if study.bids else None
    )
    rosters = {}
    for name, test in study.tests.items():
        with blaming(f"tests.{name}"):
            rosters[name] = roster_of(
                study, test, participants, table and from_folder(table, folder)
            )
    others = [source.path for source in sources if source.path not in used]
    return Plan(study, out, _raw_folder(study, folder), jobs, rosters, others)


def _taken(study: Study, name: str, sources: list[Source]) -> list[Source]:
    """The recordings that an analysis runs on."""
    if study.bids:
        channels = study.analyses[name].channels or study.defaults.channels or "meg"
        wants_eeg = channel_words(channels) == ["eeg"]
        sources = one_of_each_run(sources, wants_eeg, study.bids.processing)
    return combined(sources) if study.combine_runs else sources


def _job(study: Study, source: Source, name: str, folder: Path, inputs: Inputs) -> Job:
    tables = [study.defaults, study.analyses[name], study.participants.get(source.participant)]
    layers = [table.model_dump(exclude_unset=True, exclude={"group"}) for table in tables if table]
    layers.append(source.settings)
    settings = {key: value for layer in layers for key, value in layer.items()}
    settings["bads"] = tuple(bad for layer in layers for bad in layer.get("bads", ()))
    labels = entities(source.stem)
    contrast = any(t.kind == "one-sample" and name in t.analyses for t in study.tests.values())
    levels = [f"{key}-{labels[key]}" for key in ("sub", "ses") if key in labels]
    prefix = from_folder(study.out, folder).joinpath(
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
        t1 = None
        if study.bids and study.bids.anatomy and _OWN_ANATOMY.isdisjoint(settings):
            t1 = t1_of(source, _raw_folder(study, folder))
            settings |= dict(mri=t1) if t1 else {}
        # The job moves its files into place itself. `out` serves the command that it records.
        outputs = dict(out=prefix, report=study.report, archive=study.archive)
        command = build(kind, settings | outputs | dict(recording=source.path))
        assert isinstance(command, AnalysisCommand)
        # A run that is missing fails its own job, and not the study.
        replace(command, more_runs=tuple(filter(Path.exists, source.more_runs))).check()
    command = replace(command, more_runs=source.more_runs)
    stamps = [stamp for path in command.runs for stamp in inputs.stamps(path, settings, keys)]
    parts = kind.name, settings, study.report, study.archive, study.mni_spacing, contrast, stamps
    uris = tuple(_uri(path, study, folder) for path in filter(None, (*command.runs, t1)))
    return Job(
        command,
        source.stem,
        name,
        prefix,
        study.mni_spacing,
        contrast,
        digest(*parts),
        uris,
        bool(t1),
    )


def _raw_folder(study: Study, folder: Path) -> Path:
    """What the output calls the data set ``raw``: the BIDS root, or the study file's folder."""
    return from_folder(study.bids.root, folder) if study.bids else folder


def _uri(path: Path, study: Study, folder: Path) -> str:
    return f"bids:raw:{relative(path, _raw_folder(study, folder))}"


def relative(path: Path, start: Path) -> str:
    """A path from a folder, with forward slashes; or its URI if it is on another drive."""
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:
        return path.as_uri()


def _filled(key: str, value: Any, labels: dict[str, str]) -> Any:
    """A value with its placeholders filled in."""
    if not isinstance(value, str | Path):
        return value
    text = str(value)
    for name in re.findall(r"\{(\w*)\}", text):
        check_choice(f"placeholder in {key}", name, PLACEHOLDERS)
        if PLACEHOLDERS[name] not in labels:
            raise InputError(
                f"{key} uses {{{name}}}, but sub-{labels['sub']} has no {name}"
                + (", or its runs are combined." if name == "run" else ".")
            )
        text = text.replace(f"{{{name}}}", labels[PLACEHOLDERS[name]])
    return type(value)(text)
