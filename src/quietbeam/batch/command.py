"""``quietbeam batch``."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.advice import flag
from ..base.errors import InputError, listing
from ..commands.command import Command, option
from ..commands.spellings import COUNT, SWITCH, Spelling

if TYPE_CHECKING:
    from .outcome import Outcome


@dataclass(frozen=True, kw_only=True)
class BatchOptions(Command):
    """Analyse a whole study, on this computer or a cluster, with group statistics."""

    name = "batch"

    study: Path = option(
        Spelling(Path, "STUDY"), "The study file.", Path("study.toml"), positional=True
    )
    init: bool = option(SWITCH, "Write a commented study file.", False)
    dry_run: bool = option(SWITCH, "Only list the work, and what would fail.", False)
    workers: int | None = option(COUNT, "Local processes. Default: one a core.", least=1)
    scheduler: str | None = option(Spelling(str, "ADDRESS"), "Use this Dask scheduler's workers.")
    wait: float | None = option(
        Spelling(float, "SECONDS"),
        "How long to wait while no worker works. Default: 120 once there has been one.",
    )
    serial: bool = option(SWITCH, "Run here, without Dask.", False)

    def check(self) -> None:
        names = ["init", "workers", "scheduler", "serial", *["dry_run"] * self.init]
        if len(chosen := [flag(name) for name in names if getattr(self, name)]) > 1:
            raise InputError(f"{' and '.join(chosen)} exclude each other. Give one of them.")
        if self.wait is not None and not self.wait > 0:
            raise InputError(f"--wait is in seconds, and must be above zero, not {self.wait:g}.")

    def execute(self) -> None:
        from .dry_run import list_work
        from .people import left_out_lines
        from .plan import make_plan
        from .run import run_study, write_template

        if self.init:
            write_template(self.study)
            print(f"Wrote {self.study}. Edit it, then list the work with --dry-run.")
            return
        plan = make_plan(self.study)
        if self.dry_run:
            list_work(plan)
            return
        summary = run_study(
            plan, self.study.stem, 0 if self.serial else self.workers, self.scheduler, self.wait
        )
        failures = [outcome for outcome in summary.recordings + summary.groups if outcome.error]
        for outcome in failures:
            name = getattr(outcome.job, "stem", "group")
            print(f"Failed: {name}, {outcome.job.name}: {outcome.error}", file=sys.stderr)
        for outcome in summary.groups:
            for warning in outcome.summary.get("warnings", ()):
                print(f"Warning: test {outcome.job.name}: {warning}", file=sys.stderr)
        print(f"Recordings: {_counts(summary.recordings)}. Outliers: {summary.n_outliers}.")
        print(f"Group level: {_counts(summary.groups)}.")
        if plan.passed_over:
            names = listing([path.name for path in plan.passed_over], 3)
            print(f"Passed over, for another file of the same run: {names}.")
        for job in (outcome.job for outcome in summary.groups if outcome.job.test):
            for line in left_out_lines(job.roster.left_out):
                print(f"Left out of the test {job.name}: {line}.")
        if warned := [o.job.stem for o in summary.recordings if o.summary.get("said")]:
            print(f"With warnings, which the index lists: {listing(dict.fromkeys(warned), 3)}.")
        print(f"Open {plan.out / 'index.html'}")
        if failures:
            raise SystemExit(3)


def _counts(outcomes: list[Outcome]) -> str:
    failed, reused = sum(bool(o.error) for o in outcomes), sum(o.reused for o in outcomes)
    return f"{len(outcomes) - failed - reused} done, {reused} up to date, {failed} failed"
