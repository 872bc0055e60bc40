"""Running a study: what is left to do, then the group level, then the index."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from .. import __version__
from ..base.errors import InputError, listing
from ..base.files import atomic_file
from ..base.progress import track
from .cluster import Runner, open_runner
from .group import group_finished, group_jobs, run_group_job
from .index import write_index
from .job import finished, read_record, run_job, write_record
from .outcome import Outcome
from .plan import Plan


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


def run_study(plan: Plan, title: str, workers: int | None, scheduler: str | None) -> Summary:
    """Do the jobs that are not up to date. ``workers`` of 0 runs them in this process."""
    _claim(plan.out, title)
    with open_runner(workers, scheduler, len(plan.jobs)) as runner:
        outcomes = _complete(plan.jobs, finished, run_job, runner, "Recordings")
        done = [(outcome.job, outcome.summary) for outcome in outcomes if not outcome.error]
        jobs = list(group_jobs(plan, done))
        groups = _complete(jobs, group_finished, run_group_job, runner, "Group level")
    return Summary(outcomes, groups, write_index(plan, outcomes, groups, title))


def _complete(
    jobs: list[Any], earlier: Callable[[Any], Any], run: Any, runner: Runner[Any], description: str
) -> list[Outcome]:
    outcomes = {
        id(job): Outcome(job, found, reused=True) for job in jobs if (found := earlier(job))
    }
    if left := [job for job in jobs if id(job) not in outcomes]:
        for _, (job, result) in zip(track(left, description), runner(run, left), strict=True):
            outcomes[id(job)] = Outcome.of(job, result)
    return [outcomes[id(job)] for job in jobs]


def _claim(out: Path, title: str) -> None:
    """Mark the folder as a BIDS derivative of ours. One that holds anything else is refused."""
    description = out / "dataset_description.json"
    makers = read_record(description).get("GeneratedBy", [])
    if out.is_dir() and not any(maker.get("Name") == "quietbeam" for maker in makers):
        held = sorted(path.name for path in out.iterdir() if not path.name.startswith("."))
        if held:
            raise InputError(f"out: {out} already holds {listing(held, 3)}. Choose another folder.")
    maker = dict(Name="quietbeam", Version=__version__, Description="quietbeam batch")
    kind = dict(BIDSVersion="1.9.0", DatasetType="derivative")
    write_record(description, dict(Name=f"quietbeam: {title}", **kind, GeneratedBy=[maker]))
