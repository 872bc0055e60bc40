"""A study's work, and what would fail, from the recordings' headers and events alone."""

import warnings
from pathlib import Path

import mne

from ..base.errors import InputError, QuietbeamWarning
from ..base.progress import track
from ..commands.analysis import ContrastCommand, OngoingCommand
from ..commands.command import options_of, values_of
from ..commands.load import load_continuous
from ..prepare.spec import ContrastSpec
from ..sensors.recording import kind_of
from .contrast import check_contrast
from .job import finished
from .outcome import Outcome
from .people import left_out_lines
from .plan import Job, Plan
from .workers import in_turn


def list_work(plan: Plan) -> None:
    """Print each job with its state, then each test with its participants."""
    left = [job for job in plan.jobs if not finished(job)]
    with warnings.catch_warnings(), mne.use_log_level("ERROR"):
        warnings.simplefilter("ignore", QuietbeamWarning)  # The run's reports will have them.
        checked = in_turn(_check, track(left, "Checking the recordings"))
        errors = {id(job): Outcome.of(job, result).error for job, result in checked}
    for job in plan.jobs:
        state = "to do" if id(job) in errors else "up to date"
        if error := errors.get(id(job)):
            state = "would fail" if all(map(Path.exists, job.command.runs)) else "missing"
        print(f"{state:10}  {job.stem}  {job.name}  {' '.join(map(str, job.command.runs))}")
        if error:
            print(f"{'':10}  {error}")
    for path in plan.passed_over:
        print(f"Passed over, for another file of the same run: {path}")
    sound = {(job.participant, job.name) for job in plan.jobs if not errors.get(id(job))}
    problems = sum(map(bool, errors.values()))
    problems += sum(not _list_test(plan, name, sound) for name in plan.study.tests)
    tests = ", ".join(plan.study.tests) or "none"
    print(
        f"{len(left)} of {len(plan.jobs)} jobs are left. Group tests: {tests}. Output: {plan.out}"
    )
    print(f"Problems found: {problems}.")


def _check(job: Job) -> None:
    """Refuse a missing file, an unreadable header, and events or windows that are not there."""
    command, values = job.command, values_of(job.command)
    for name, described in options_of(type(command)).items():
        for file in map(described.spelling.file, described.each(values.get(name))):
            if file and name != "out" and not Path(file).exists():
                raise InputError(f"{name}: there is no {file}. Correct the path.")
    subject, subjects = command.head.subject, command.head.subjects_dir
    if subject and subjects and not (subjects / subject).is_dir():
        raise InputError(f"subject: there is no {subjects / subject}. Correct the name.")
    if isinstance(command, OngoingCommand):
        command.data()
        return
    if not isinstance(command, ContrastCommand):
        load_continuous(command.runs, command.reading, values.get("events", ()))
        return
    data, versus = command.conditions()
    response, control = command.sought, command.control
    active = command.active or (None, None)
    ContrastSpec.of(data, active, control, command.band, response, versus, needs_control=False)
    if job.contrast:
        check_contrast(kind_of(data), response, control, versus)


def _list_test(plan: Plan, name: str, sound: set[tuple[str, str]]) -> bool:
    """Print who would take part. Returns whether the test can run."""
    test, roster = plan.study.tests[name], plan.rosters[name]
    for analysis in test.analyses:
        lacking = (label for label in roster.members if (label, analysis) not in sound)
        roster = roster.without(dict.fromkeys(lacking, f"{analysis} would fail"))
    for line in left_out_lines(roster.left_out):
        print(f"Left out of the test {name}: {line}.")
    try:
        roster.model(test)
    except InputError as error:
        print(f"The test {name} would fail: {error}")
        return False
    print(f"The test {name} has {' and '.join(map(str, roster.counts(test)))} participants.")
    return True
