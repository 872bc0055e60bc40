"""The ``quietbeam`` command. Each subcommand's flags are made from its class."""

import atexit
import gc
import sys
from collections.abc import Callable, Sequence
from inspect import Parameter, Signature
from types import GenericAlias
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from .. import __version__
from ..base.advice import flag
from . import COMMANDS, command_class
from .command import Command, Option, build, options_of
from .help import command_help, flags_of, main_help
from .spellings import SWITCH
from .terminal import plain_messages

_SUMMARY = "Find where MEG and EEG activity comes from. Research software, not a medical device."


def main(args: Sequence[str] | None = None) -> None:
    """Run the command line. Always ends by raising `SystemExit`."""
    if args is None:  # The process is ours. Collecting among the imports costs a tenth of a run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    kinds = {name: command_class(name) for name in COMMANDS}
    page = main_help(_SUMMARY, {name: kind.__doc__ or "" for name, kind in kinds.items()})
    app = typer.Typer(
        cls=_with_help(TyperGroup, page),
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_root)
    words = list(sys.argv[1:] if args is None else args)
    asked = next((word for word in words if not word.startswith("-")), None)
    for name, kind in kinds.items():
        options = options_of(kind) if name == asked else {}  # listing them may import NumPy
        app.command(name, cls=_with_help(TyperCommand, command_help(kind, options)))(
            _function(kind, options)
        )
        words = _one_word_each(words, options)
    app(args=words, prog_name="quietbeam")


def _with_help(base: type, page: str) -> Any:
    """One of Typer's classes of command, with our own help page."""

    def format_help(self: object, context: object, formatter: Any) -> None:
        formatter.write(page)

    return type(base.__name__, (base,), {"format_help": format_help})


def _show_version(asked: bool) -> None:
    if asked:
        print(f"quietbeam {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """The options before a command."""


def _one_word_each(words: list[str], options: dict[str, Option]) -> list[str]:
    """Join the words of each value, since the parser needs to know their number beforehand."""
    spellings = {flag(name): o.spelling for name, o in options.items() if o.spelling is not SWITCH}
    joined, rest = [], words
    while rest and rest[0] != "--":
        word, *rest = rest
        name, equals, first = word.partition("=")
        if name not in spellings or not (equals or rest):
            joined.append(word)
            continue
        rest = [first, *rest] if equals else rest
        value, count = spellings[name].joined(rest)
        joined, rest = [*joined, name, value], rest[count:]
    return [*joined, *rest]


def _function(kind: type[Command], options: dict[str, Option]) -> Callable[..., None]:
    """A function with the options for parameters, as Typer takes it."""

    def function(**words: Any) -> None:
        values = {}
        for name, word in words.items():
            try:
                if word is not None and word != []:
                    values[name] = options[name].mapped(options[name].spelling.parse, word)
            except ValueError as error:
                raise typer.BadParameter(str(error), param_hint=flag(name)) from None
        import mne

        with plain_messages(), mne.use_log_level("WARNING"):
            command = build(kind, values)
            command.check()
            command.execute()

    parameters = [_parameter(name, described) for name, described in options.items()]
    function.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    function.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return function


def _parameter(name: str, described: Option) -> Parameter:
    spelling = described.spelling
    if described.positional:
        declared = typer.Argument(metavar=spelling.metavar)
    else:
        declared = typer.Option(*flags_of(name, described), min=described.least)
    kind: Any = GenericAlias(list, spelling.kind) if described.repeats else spelling.kind
    default = Parameter.empty if described.needed else None
    return Parameter(
        name, Parameter.KEYWORD_ONLY, annotation=Annotated[kind | None, declared], default=default
    )
