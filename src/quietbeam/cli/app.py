"""The ``quietbeam`` command. Each subcommand is the function ``command`` of its own module."""

import atexit
import gc
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from typing import Annotated, Any

import typer

from .. import __version__
from .terminal import plain_messages

COMMANDS = (
    "localize",
    "inspect",
    "demo",
    "regions",
    "differential",
    "erb",
    "virtual",
    "laterality",
    "spikes",
    "reproduce",
    "batch",
)


def main(args: Sequence[str] | None = None) -> None:
    """Run the command line. Always ends by raising `SystemExit`."""
    if args is None:  # The process is ours. Collecting among the imports costs a tenth of a run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in COMMANDS:
        app.command(name)(_guarded(import_module(f"{__package__}.{name}").command))
    app(args=args, prog_name="quietbeam")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"quietbeam {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find where MEG and EEG activity comes from. Research software, not a medical device."""


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def guarded(**options: Any) -> None:
        import mne

        with plain_messages(), mne.use_log_level("WARNING"):
            command(**options)

    return guarded
