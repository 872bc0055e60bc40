"""Progress and the time left: as bars on a terminal, and as occasional lines in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event, Lock, Thread
from time import monotonic

from ..base import progress

LOG_INTERVAL = 30.0  # seconds between a log's lines
_SETTLING = 2.0  # seconds before a step's pace is trusted


@dataclass
class _Step:
    started: float
    total: int
    done: int = 0
    advanced: float = 0.0

    def left(self) -> str:
        """The time left at the pace so far, or nothing if that is unknown."""
        now = monotonic()
        if not self.done or now - self.started < _SETTLING:
            return ""
        each = (self.advanced - self.started) / self.done
        # The part in hand may overrun, but those after it are still to do.
        seconds = each * (self.total - self.done) - min(now - self.advanced, each)
        return f"about {duration(seconds)} left" if seconds >= 1 else ""


class _Steps(dict[str, _Step]):
    """The steps that are under way, the outermost first."""

    def advance(self, description: str, done: int, total: int) -> None:
        if not done or description not in self:
            self[description] = _Step(monotonic(), total)
        self[description].done, self[description].advanced = done, monotonic()
        if done >= total:
            del self[description]


def duration(seconds: float) -> str:
    """A time in round words."""
    if round(seconds) < 90:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


@contextmanager
def progress_lines() -> Iterator[None]:
    """Now and then, write what is under way to standard error. Short work writes nothing."""
    steps, started = _Steps(), monotonic()
    written, lock, ended = started, Lock(), Event()

    def write_if_due() -> None:
        nonlocal written
        if not steps or monotonic() - written < LOG_INTERVAL:
            return
        written, parts = monotonic(), []
        for name, step in steps.items():
            count = f"{step.done} of {step.total} done" if step.total > 1 else ""
            parts.append(", ".join(filter(None, [name, count, step.left()])))
        line = f"Progress after {duration(written - started)}: {'; '.join(parts)}."
        print(line, file=sys.stderr, flush=True)

    def show(description: str, done: int, total: int) -> None:
        with lock:
            steps.advance(description, done, total)
            write_if_due()

    def watch() -> None:
        """A step with no parts, such as solving a BEM, says nothing until it is over."""
        while not ended.wait(LOG_INTERVAL / 10):
            with lock:
                write_if_due()

    watcher = Thread(target=watch, daemon=True)
    watcher.start()
    try:
        with progress.listen(show):
            yield
    finally:
        ended.set()
        watcher.join()


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show a bar for each step that is under way, on standard error."""
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        ProgressColumn,
        SpinnerColumn,
        Task,
        TextColumn,
        TimeElapsedColumn,
    )

    steps, tasks = _Steps(), {}

    class TimeLeft(ProgressColumn):  # Rich's own forgets the pace of parts that take minutes
        def render(self, task: Task) -> str:
            return step.left() if (step := steps.get(task.description)) else ""

    text = TextColumn("{task.description}", markup=False)
    columns = (SpinnerColumn(), text, BarColumn(), TimeElapsedColumn(), TimeLeft())
    console = Console(stderr=True, soft_wrap=True)
    redirect = sys.stdout.isatty()  # Results that are piped stay on standard output.
    with Progress(*columns, console=console, transient=True, redirect_stdout=redirect) as bars:

        def show(description: str, done: int, total: int) -> None:
            steps.advance(description, done, total)
            if description not in tasks:
                tasks[description] = bars.add_task(description, total=total if total > 1 else None)
            bars.update(tasks[description], completed=done)
            if done >= total:
                bars.remove_task(tasks.pop(description))

        with progress.listen(show):
            yield
