"""What a command is: a frozen dataclass, each of whose fields is a flag and a study key.

A field is an `option`, or a `group` of options that commands share.
"""

import shlex
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from ..base.advice import flag
from ..base.errors import InputError, check_choice
from .spellings import SWITCH, Spelling

Choices = Collection[str] | Callable[[], Collection[str]]
Kind = TypeVar("Kind")


@dataclass(frozen=True)
class Option:
    """One flag. With a default of ``()`` it may be repeated, and without any it must be given.

    ``choices`` may be a function, if listing them needs a slow import.
    """

    spelling: Spelling
    text: str
    default: Any = None
    choices: Choices = ()
    panel: str | None = None
    aliases: tuple[str, ...] = ()
    positional: bool = False
    needed: bool = False
    least: int | None = None

    @property
    def repeats(self) -> bool:
        """Whether the value is a tuple, with one item for each time that the flag is given."""
        return self.default == ()

    @property
    def allowed(self) -> Collection[str]:
        """The values that it takes, if they can be listed."""
        return self.choices() if callable(self.choices) else self.choices

    def each(self, value: Any) -> tuple[Any, ...]:
        """The single values in a value."""
        return value if self.repeats else () if value is None else (value,)

    def mapped(self, function: Callable[[Any], Any], value: Any) -> Any:
        """A value with a function applied to each single one."""
        values = tuple(map(function, self.each(value)))
        return values if self.repeats else values[0] if values else None


def option(spelling: Spelling, text: str, default: Any = None, **more: Any) -> Any:
    """A field that is an `Option`."""
    described = Option(spelling, text, default, **more)
    return field(default=MISSING if described.needed else default, metadata={"option": described})


def group(kind: type) -> Any:
    """A field that stands for all the options of another dataclass."""
    return field(metadata={"group": kind})


def found_later(find: Callable[[], dict[str, Option]]) -> Any:
    """A field that is a dict of those that were given, among options that a slow import lists."""
    return field(default_factory=dict, metadata={"find": find})


class Command(ABC):
    """A command. Its docstring is its help."""

    name: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def check(self) -> None:
        """Refuse all that can be refused without opening a file."""
        values = values_of(self)
        for name, described in options_of(type(self)).items():
            for value in described.each(values.get(name)) if described.choices else ():
                check_choice(name.replace("_", " "), value, described.allowed)

    @abstractmethod
    def execute(self) -> None:
        """Do it, and print the outcome."""


def options_of(kind: type) -> dict[str, Option]:
    """Every option of a command or a group: its own, then those of its groups."""
    options: dict[str, Option] = {}
    for item in sorted(fields(kind), key=lambda item: "group" in item.metadata):
        match dict(item.metadata):
            case {"option": described}:
                options[item.name] = described
            case {"group": inner}:
                options |= options_of(inner)
            case {"find": find}:
                options |= find()
    return options


def build(kind: type[Kind], values: Mapping[str, Any]) -> Kind:
    """A command or a group, from the values of those of its options that were given."""
    arguments = {}
    for item in fields(kind):  # type: ignore[arg-type]
        match dict(item.metadata):
            case {"group": inner}:
                arguments[item.name] = build(inner, values)
            case {"find": find}:
                arguments[item.name] = {name: values[name] for name in find() if name in values}
            case _ if item.name in values:
                arguments[item.name] = values[item.name]
            case _ if item.default is MISSING:
                raise InputError(f"{flag(item.name)} is missing. {item.metadata['option'].text}")
    return kind(**arguments)


def values_of(options: Any) -> dict[str, Any]:
    """The values of a command's or a group's options, by name."""
    values: dict[str, Any] = {}
    for item in fields(options):
        value = getattr(options, item.name)
        if "group" in item.metadata:
            value = values_of(value)
        values |= {item.name: value} if "option" in item.metadata else value
    return values


def command_line(kind: type[Command], values: Mapping[str, Any]) -> str:
    """The line that gives a command these values."""
    words = ["quietbeam", kind.name]
    for name, described in options_of(kind).items():
        value = values.get(name, described.default)
        if value == described.default:
            continue
        if described.spelling is SWITCH:
            words.append(flag(name if value else f"no_{name}"))
            continue
        for item in described.each(value):
            words += [flag(name)] * (not described.positional) + described.spelling.words(item)
    return shlex.join(words)


def anchored(kind: type, values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The values with every path in them taken from a folder."""
    options = options_of(kind)
    return {
        name: options[name].mapped(partial(options[name].spelling.anchored, folder=folder), value)
        for name, value in values.items()
    }
