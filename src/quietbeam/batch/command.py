"""``quietbeam batch``."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.advice import flag
from ..base.errors import InputError
from ..commands.command import Command, option
from ..commands.spellings import COUNT, SWITCH, Spelling

if TYPE_CHECKING:
    from .outcome import Outcome
    from .plan import Plan


@dataclass(frozen=True, kw_only=True)
class BatchOptions(Command):
    """Analyse a whole study, on this computer or a cluster, with group statistics."""

    name = "batch"

    study: Path = option(
        Spelling(Path, "STUDY"), "The study file.", Path("study.toml"), positional=True
    )
    init: bool = option(SWITCH, "Write a commented study file.", False)
    dry_run: bool = option(SWITCH, "Only list the work.", False)
    workers: int | None = option(COUNT, "Local processes. Default: one a core.", least=1)
    scheduler: str | None = option(Spelling(str, "ADDRESS"), "Use this Dask scheduler's workers.")
    serial: bool = option(SWITCH, "Run here, without Dask.", False)

    def check(self) -> None:
        names = ["init", "workers", "scheduler", "serial", *["dry_run"] * self.init]
        if len(chosen := [flag(name) for name in names if getattr(self, name)]) > 1:
            raise InputError(f"{' and '.join(chosen)} exclude each other. Give one of them.")

    def execute(self) -> None:
        from .plan import make_plan
        from .run import run_study, write_template

        if self.init:
            write_template(self.study)
            print(f"Wrote {self.study}. Edit it, then list the work with --dry-run.")
            return
        plan = make_plan(self.study)
        if self.dry_run:
            _list_work(plan)
            return
        summary = run_study(
            plan, self.study.stem, 0 if self.serial else self.workers, self.scheduler
        )
        failures = [outcome for outcome in summary.recordings + summary.groups if outcome.error]
        for outcome in failures:
            name = getattr(outcome.job, "stem", "group")
            print(f"Failed: {name}, {outcome.job.name}: {outcome.error}", file=sys.stderr)
        print(f"Recordings: {_counts(summary.recordings)}. Outliers: {summary.n_outliers}.")
        print(f"Group level: {_counts(summary.groups)}.")
        print(f"Open {plan.out / 'index.html'}")
        if failures:
            raise SystemExit(3)


def _counts(outcomes: list[Outcome]) -> str:
    failed, reused = sum(bool(o.error) for o in outcomes), sum(o.reused for o in outcomes)
    return f"{len(outcomes) - failed - reused} done, {reused} up to date, {failed} failed"


def _list_work(plan: Plan) -> None:
    from .job import finished

    left = 0
    for job in plan.jobs:
        state = "up to date" if finished(job) else "to do" if job.recording.exists() else "missing"
        left += state != "up to date"
        print(f"{state:10}  {job.stem}  {job.name}  {job.recording}")
    tests = ", ".join(plan.study.tests) or "none"
    print(f"{left} of {len(plan.jobs)} jobs are left. Group tests: {tests}. Output: {plan.out}")
