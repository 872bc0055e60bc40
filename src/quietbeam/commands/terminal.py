"""What commands show while they run: progress, warnings and errors, all on standard error."""

import io
import math
import shutil
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ..base.advice import command_line_advice
from ..base.errors import InputError, QuietbeamWarning
from .waiting import progress_bars, progress_lines

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU", "SIGUSR1", "SIGUSR2", "SIGBREAK")


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings as plain lines, and end on bad input with one line and exit code 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Names may not fit the locale.
    with warnings.catch_warnings(), command_line_advice():
        warnings.simplefilter("always", QuietbeamWarning)
        warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
        try:
            with _stopping_cleanly(), progress_bars() if sys.stderr.isatty() else progress_lines():
                yield
        except _Stopped as stop:
            _say("Error", f"Stopped by {stop.args[0].name}. Unfinished files were removed.")
            raise SystemExit(128 + stop.args[0]) from None
        except InputError as error:
            _say("Error", error)
            raise SystemExit(1) from None
        except MemoryError as error:
            _say("Error", f"Out of memory. {error} Try a larger --spacing or shorter windows.")
            raise SystemExit(1) from None


class _Stopped(KeyboardInterrupt):
    """A signal, raised as an interrupt so that every block cleans up as it does for Ctrl-C."""


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Raise `_Stopped` for the signals of a terminal or a scheduler, unless they are ignored."""

    def stop(number: int, _: object) -> None:
        for own in before:  # A scheduler may send several, and none may break off the cleaning.
            signal.signal(own, signal.SIG_IGN)
        raise _Stopped(signal.Signals(number))

    known = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
    usual = signal.SIG_DFL, signal.default_int_handler
    is_main = threading.current_thread() is threading.main_thread()
    before = {own: signal.getsignal(own) for own in known if is_main}
    before = {own: handler for own, handler in before.items() if handler in usual}
    for own in before:
        signal.signal(own, stop)
    try:
        yield
    finally:
        for own, handler in before.items():
            signal.signal(own, handler)


def format_table(columns: Mapping[str, Sequence[Any]]) -> str:
    """Aligned columns, leaving out those that are empty."""
    from ..results.columns import cell, is_text

    aligned = []
    for name, values in columns.items():
        if set(cells := list(map(cell, values))) - {"-"}:
            pad, width = str.ljust if is_text(values) else str.rjust, max(map(len, [name, *cells]))
            aligned.append([pad(text, width) for text in (name, *cells)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*aligned, strict=True))


def format_sources(columns: dict[str, list[Any]], quantity: str = "") -> str:
    """A table of sources, and the frames that it is in.

    Where a terminal is too narrow for the names of the anatomy, they go under the table.
    """
    from ..results.columns import brief, legend

    short, names = brief(columns), []
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    if [*short][-1:] == ["region"] and max(map(len, format_table(short).splitlines())) > width:
        names = [f"{k}: {name}" for k, name in enumerate(short.pop("region"), 1) if name]
    return "\n".join([format_table(short), *names, *legend(columns, quantity)])


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)
