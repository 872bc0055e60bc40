"""Running a study: what is left to do, then the group level, then the index."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import quote

from .. import __version__
from ..base.errors import InputError, listing
from ..base.files import atomic_file
from ..base.progress import track
from .cluster import Runner, open_runner
from .group import group_finished, group_jobs, run_group_job
from .index import write_index
from .job import finished, leftovers, read_record, run_job, write_record
from .outcome import Outcome
from .plan import Plan, relative
from .tables import write_study_tables
from .workers import ClusterLostError

# BIDS has no suffixes for results in source space.
_BEYOND_BIDS = "/group\n/index.html\n/recordings.tsv\n*_desc-*\n"
_README = """Source images and group tests of MEG or EEG recordings, made by `quietbeam batch`.

Open index.html for an overview. Each analysis of a recording has a JSON file with its sources and
the command that repeats it. The folder group holds the results across participants.
"""


@dataclass(frozen=True)
class Summary:
    """The outcomes of a run, in the order of the plan."""

    recordings: list[Outcome]
    groups: list[Outcome]
    n_outliers: int


def write_template(path: Path) -> None:
    """Write a commented study file to start from."""
    if path.exists():
        raise InputError(f"{path} exists. Give --init the name of a new file.")
    with atomic_file(path) as scratch:
        scratch.write_bytes((resources.files(__package__) / "template.toml").read_bytes())


def run_study(
    plan: Plan, title: str, workers: int | None, scheduler: str | None, wait: float | None = None
) -> Summary:
    """Do the jobs that are not up to date. ``workers`` of 0 runs them in this process."""
    _claim(plan, title)
    with open_runner(workers, scheduler, len(plan.jobs), wait) as runner:
        try:
            outcomes = _complete(plan.jobs, finished, run_job, runner, "Recordings", leftovers)
            jobs = list(group_jobs(plan, outcomes))
            groups = _complete(jobs, group_finished, run_group_job, runner, "Group level")
        except ClusterLostError as error:
            raise InputError(f"{error} {_how_to_resume(plan)}") from error
    write_study_tables(plan, outcomes)
    return Summary(outcomes, groups, write_index(plan, outcomes, groups, title))


def _complete(
    jobs: list[Any],
    earlier: Callable[[Any], Any],
    run: Any,
    runner: Runner[Any],
    description: str,
    was_killed: Callable[[Any], Any] = lambda _: False,
) -> list[Outcome]:
    outcomes = {
        id(job): Outcome(job, found, reused=True) for job in jobs if (found := earlier(job))
    }
    # A job that may have killed its process goes last, so that it cannot hold up the rest again.
    left = sorted((j for j in jobs if id(j) not in outcomes), key=lambda j: bool(was_killed(j)))
    if left:
        for _, (job, result) in zip(track(left, description), runner(run, left), strict=True):
            outcomes[id(job)] = Outcome.of(job, result)
    return [outcomes[id(job)] for job in jobs]


def _how_to_resume(plan: Plan) -> str:
    left = [job for job in plan.jobs if not finished(job)]
    text = f"{len(plan.jobs) - len(left)} of {len(plan.jobs)} jobs are done. "
    text += "Run the command again to resume."
    if cut := [f"{job.stem} ({job.name})" for job in left if leftovers(job)]:
        text += f" Cut short: {listing(cut)}. If that recurs, give it more memory or exclude it."
    return text


def _claim(plan: Plan, title: str) -> None:
    """Mark the folder as a BIDS derivative of ours. One that holds anything else is refused."""
    out = plan.out
    description = out / "dataset_description.json"
    makers = read_record(description).get("GeneratedBy", [])
    if out.is_dir() and not any(maker.get("Name") == "quietbeam" for maker in makers):
        held = sorted(path.name for path in out.iterdir() if not path.name.startswith("."))
        if held:
            raise InputError(f"out: {out} already holds {listing(held, 3)}. Choose another folder.")
    maker = dict(Name="quietbeam", Version=__version__, Description="quietbeam batch")
    kind = dict(BIDSVersion="1.9.0", DatasetType="derivative")
    links = dict(GeneratedBy=[maker], DatasetLinks=dict(raw=quote(relative(plan.raw, out), "/:")))
    write_record(description, dict(Name=f"quietbeam: {title}", **kind, **links))
    for name, text in {".bidsignore": _BEYOND_BIDS, "README": _README}.items():
        if not (out / name).exists():
            (out / name).write_text(text, "utf-8")
