"""Warnings and automatic choices, collected so that they reach the result and its report."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import Context, ContextVar
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

from .errors import QuietbeamWarning


@dataclass
class Notes:
    """What was said while a `collect` block ran.

    ``choices`` maps a name to a plain value, and ``reasons`` maps the same name to a sentence.
    """

    warnings: list[str] = field(default_factory=list)
    choices: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)


_open: ContextVar[tuple[Notes, ...]] = ContextVar("notes", default=())


@contextmanager
def collect() -> Iterator[Notes]:
    """Collect notes. Blocks nest, and an outer block hears all that an inner one does."""
    notes = Notes()
    token = _open.set((*_open.get(), notes))
    try:
        yield notes
    finally:
        _open.reset(token)


def warn(message: str) -> None:
    """Record a warning, and issue it unless an open block has it already."""
    blocks = _open.get()
    is_new = all(message not in notes.warnings for notes in blocks)
    for notes in blocks:
        if message not in notes.warnings:
            notes.warnings.append(message)
    if is_new:
        warnings.warn(message, QuietbeamWarning, stacklevel=2)


def record_choice(name: str, value: Any, why: str = "") -> None:
    """Record an automatic choice. The value is a number, a string or a list of those."""
    for notes in _open.get():
        notes.choices[name] = value
        if why:
            notes.reasons[name] = why


def replay(earlier: Notes) -> None:
    """Record notes from an earlier step, without issuing its warnings again."""
    for notes in _open.get():
        notes.warnings.extend(w for w in earlier.warnings if w not in notes.warnings)
        notes.choices.update(earlier.choices)
        notes.reasons.update(earlier.reasons)


Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")


def quietly(
    function: Callable[Arguments, Outcome], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Outcome:
    """Call a function where no one collects its notes, as for a stand-in model of the head."""
    with warnings.catch_warnings(action="ignore"):
        return Context().run(function, *args, **kwargs)
