"""What commands show while they run: progress, warnings and errors, all on standard error."""

import io
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from ..base import progress
from ..base.advice import command_line_advice
from ..base.errors import InputError, QuietbeamWarning


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings as plain lines, and end on bad input with one line and exit code 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Names may not fit the locale.
    with warnings.catch_warnings(), command_line_advice():
        warnings.simplefilter("always", QuietbeamWarning)
        warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
        try:
            with _progress_bars() if sys.stderr.isatty() else nullcontext():
                yield
        except InputError as error:
            _say("Error", error)
            raise SystemExit(1) from None
        except MemoryError as error:
            _say("Error", f"Out of memory. {error} Try a larger --spacing or shorter windows.")
            raise SystemExit(1) from None


def format_table(columns: Mapping[str, Sequence[Any]]) -> str:
    """Aligned columns, leaving out those that are empty."""
    cells = [
        [name, *map(_cell, values)]
        for name, values in columns.items()
        if any(_cell(value) != "-" for value in values)
    ]
    widths = [max(map(len, column)) for column in cells]
    rows = zip(*cells, strict=True)
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}".replace("nan", "-")
    return "-" if value is None else str(value)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


@contextmanager
def _progress_bars() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    text = TextColumn("{task.description}", markup=False)
    columns = (SpinnerColumn(), text, BarColumn(), TimeElapsedColumn())
    tasks = {}
    console = Console(stderr=True, soft_wrap=True)
    redirect = sys.stdout.isatty()  # Results that are piped stay on standard output.
    with Progress(*columns, console=console, transient=True, redirect_stdout=redirect) as bars:

        def show(description: str, done: int, total: int) -> None:
            if description not in tasks:
                tasks[description] = bars.add_task(description, total=total if total > 1 else None)
            bars.update(tasks[description], completed=done)
            if done >= total:
                bars.remove_task(tasks.pop(description))

        with progress.listen(show):
            yield
