"""``quietbeam batch``."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..base.errors import InputError


def command(
    study: Annotated[Path, typer.Argument(help="The study file.")] = Path("study.toml"),
    init: Annotated[bool, typer.Option("--init", help="Write a commented study file.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list the work.")] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local processes. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
    serial: Annotated[bool, typer.Option("--serial", help="Run here, without Dask.")] = False,
) -> None:
    """Analyse a whole study, on this computer or a cluster, with group statistics."""
    from ..batch.plan import make_plan
    from ..batch.run import run_study, write_template

    flags = {"--init": init, "--workers": workers, "--scheduler": scheduler, "--serial": serial}
    chosen = [name for name, value in flags.items() if value] + ["--dry-run"] * (init and dry_run)
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} exclude each other. Give one of them.")
    if init:
        write_template(study)
        print(f"Wrote {study}. Edit it, then list the work with --dry-run.")
        return
    plan = make_plan(study)
    if dry_run:
        _list_work(plan)
        return
    summary = run_study(plan, study.stem, 0 if serial else workers, scheduler)
    failures = [outcome for outcome in summary.recordings + summary.groups if outcome.error]
    for outcome in failures:
        name = getattr(outcome.job, "stem", "group")
        print(f"Failed: {name}, {outcome.job.name}: {outcome.error}", file=sys.stderr)
    print(f"Recordings: {_counts(summary.recordings)}. Outliers: {summary.n_outliers}.")
    print(f"Group level: {_counts(summary.groups)}.")
    print(f"Open {plan.out / 'index.html'}")
    if failures:
        raise typer.Exit(3)


def _counts(outcomes: list[Any]) -> str:
    failed, reused = sum(bool(o.error) for o in outcomes), sum(o.reused for o in outcomes)
    return f"{len(outcomes) - failed - reused} done, {reused} up to date, {failed} failed"


def _list_work(plan: Any) -> None:
    from ..batch.job import finished

    left = 0
    for job in plan.jobs:
        state = "up to date" if finished(job) else "to do" if job.recording.exists() else "missing"
        left += state != "up to date"
        print(f"{state:10}  {job.stem}  {job.name}  {job.recording}")
    tests = ", ".join(plan.study.tests) or "none"
    print(f"{left} of {len(plan.jobs)} jobs are left. Group tests: {tests}. Output: {plan.out}")
