"""Choosing among the averages of a file, by name, tag or number."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.errors import InputError, listing
from ..base.notes import record_choice, warn
from ..base.types import Array
from .events import matches, split_words

# MNE names a sum of conditions "0.50 × a/x + 0.50 × a/y", and their difference "a - b".
_WEIGHT = r"[\d.]+ [×*] "
_TERM = rf"{_WEIGHT}[^+()]*[^+()\s]"
_SUM = re.compile(rf"{_TERM}(?: \+ {_TERM})+")
_DIFFERENCE = re.compile(rf"\) - | - \(|- ?{_WEIGHT}|/.* - .*/")
_CALLED_DIFFERENCE = re.compile(r"(?<![a-z])(minus|diff|difference)(?![a-z])", re.IGNORECASE)


def average_names(averages: Sequence[Any]) -> list[str]:
    """A name for each, with its number if several share one."""
    names = [average.comment or "average" for average in averages]
    return [name if names.count(name) == 1 else f"{name} {at}" for at, name in enumerate(names, 1)]


def average_numbers(averages: Sequence[Any]) -> list[str]:
    """What chooses each by its place: ``2``, or ``no.2`` where the names are numbers themselves."""
    names = average_names(averages)
    numbers = [str(at) for at in range(1, len(names) + 1)]
    if (names != numbers and any(name.isdigit() for name in names)) or any(
        matches(number, names) not in ([], [name])
        for number, name in zip(numbers, names, strict=True)
    ):
        return [f"no.{number}" for number in numbers]
    return numbers


def describe_averages(averages: Sequence[Any]) -> str:
    """The averages' numbers, names and counts of trials, for a message."""
    rows = zip(average_numbers(averages), average_names(averages), averages, strict=True)
    return listing([f"{at}: {_short(name)} ({part.nave}×)" for at, name, part in rows], 30)


def choose_averages(averages: Sequence[Any], wanted: Sequence[str]) -> Array:
    """The indices of the wanted averages. If none is named, the file must hold only one."""
    if not wanted and len(averages) == 1:
        return np.array([0])
    chosen: set[int] = set()
    for word in split_words(wanted, lambda text: _find(text, averages)) or [""]:
        if not (found := _find(word, averages) if word else []):
            cause = f"There is no average {word!r}" if word else "The file holds several averages"
            raise InputError(
                f"{cause}. It has {describe_averages(averages)}. Choose with --condition, by name "
                "or by number."
            )
        chosen.update(found)
    names = average_names(averages)
    doubtful = [names[at] for at in sorted(chosen) if _CALLED_DIFFERENCE.search(names[at])]
    if 0 < len(doubtful) < len(chosen):
        warn(
            f"{listing(doubtful)} was combined with other averages. If it is a difference wave, "
            f"choose by number among {describe_averages(averages)}."
        )
    if len(averages) > 1:
        record_choice(
            f"averages for {','.join(wanted)}", [_short(names[at]) for at in sorted(chosen)]
        )
    return np.array(sorted(chosen))


def _find(word: str, averages: Sequence[Any]) -> list[int]:
    names = average_names(averages)
    for at, number in enumerate(average_numbers(averages)):
        if word not in names and word in (number, f"no.{at + 1}"):
            return [at]
    if word in names:
        return [names.index(word)]
    short = [_short(name) for name in names]
    found = [at for at, name in enumerate(short) if name in matches(word, short)]
    found = found or [names.index(name) for name in matches(word, names)]
    # A tag also occurs in the names of what was made from its averages: differences, and sums
    # that would count the same trials twice.
    own = [at for at in found if not _DIFFERENCE.search(names[at])] or found
    parts = {names[at] for at in own}
    return [at for at in own if not (_SUM.fullmatch(names[at]) and _terms(names[at]) <= parts)]


def _terms(name: str) -> set[str]:
    return {re.sub(f"^{_WEIGHT}", "", term) for term in name.split(" + ")}


def _short(name: str) -> str:
    """The name with each sum of conditions replaced by the tags that they share."""

    def shared(found: re.Match[str]) -> str:
        terms = sorted(_terms(found[0]))
        tags = [tag for tag in terms[0].split("/") if all(tag in t.split("/") for t in terms)]
        return "/".join(tags) or " + ".join(terms)

    return _SUM.sub(shared, name)
