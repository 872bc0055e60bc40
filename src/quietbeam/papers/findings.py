"""What an experiment hands back: verdicts, and the numbers for its figure."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.types import Array


@dataclass(frozen=True)
class Claim:
    """A statement with its test, what was published and measured, and why it fails if it does."""

    claim: str
    published: str
    measured: str
    holds: bool | np.bool_
    why_not: str = ""


@dataclass(frozen=True)
class Curves:
    """A panel of named lines over one axis. ``log`` names the logarithmic axes, such as "xy"."""

    x_label: str
    y_label: str
    x: Any
    lines: Mapping[str, Any]
    title: str = ""
    log: str = ""


@dataclass(frozen=True)
class Picture:
    """A panel of an image's maximum projection onto two axes, with the true sources marked."""

    title: str
    image: Any
    truth: Array
    axes: tuple[int, int] = (1, 2)


@dataclass(frozen=True)
class Finding:
    """One experiment. ``setting`` says what is the source's and what is ours."""

    name: str
    source: str
    title: str
    setting: str
    claims: list[Claim]
    panels: list[list[Curves | Picture]]
    caption: str
    table: Mapping[str, list[Any]] = field(default_factory=dict)


def series(values: Iterable[Any], form: str = ".2f") -> str:
    """Numbers for a sentence."""
    return ", ".join(format(value, form) for value in values)
