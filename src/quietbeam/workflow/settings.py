"""Settings as the command line and study files spell them: mm, seconds and Hz.

A field's name is its flag and its key in a study file. This module imports nothing heavy.
"""

import shlex
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

Span = tuple[float | None, float | None]
"""A time window or a band. None is an open end."""


@dataclass(frozen=True)
class Reading:
    """How to read a recording."""

    channels: str | None = None
    bads: tuple[str, ...] = ()
    event_table: Path | None = None
    trigger: str | None = None
    montage: str | None = None
    markers: tuple[Path, ...] = ()
    head_points: Path | None = None
    head_shape: Path | None = None
    sensors: Path | None = None
    variable: str | None = None


@dataclass(frozen=True)
class Head:
    """The head model, the source space and the anatomy."""

    spacing: float | None = None
    head_model: str | None = None
    bem: Path | None = None
    trans: str | None = None
    subject: str | None = None
    subjects_dir: Path | None = None
    src: Path | None = None
    forward: Path | None = None


@dataclass(frozen=True)
class Analysis:
    """What `quietbeam localize` looks for, and how."""

    active: Span
    control: Span | None = None
    control_file: Path | None = None
    events: tuple[str, ...] = ()
    versus: tuple[str, ...] = ()
    band: Span | None = None
    response: str = "evoked"
    method: str = "auto"
    n_sources: int | None = None
    components: int | None = None
    loading: float | None = None
    normalization: str | None = None
    localizer: str | None = None
    null: tuple[str, ...] = ()
    permutations: int | None = None
    seed: int | None = None


@dataclass(frozen=True)
class Output:
    """Where results go."""

    out: Path
    overwrite: bool = False
    report: bool = True


def flag(name: str) -> str:
    """The command-line flag of a setting."""
    return "--" + name.replace("_", "-")


def given(*groups: Any) -> dict[str, Any]:
    """As plain values, the settings that differ from their defaults. A group may be a dict."""
    settings: dict[str, Any] = {}
    for group in groups:
        if isinstance(group, dict):
            settings |= {name: value for name, value in group.items() if value is not None}
        else:
            values = ((field, getattr(group, field.name)) for field in fields(group))
            settings |= {field.name: value for field, value in values if value != field.default}
    return {name: _plain(value) for name, value in settings.items()}


def command_line(command: str, recording: Path, settings: dict[str, Any]) -> str:
    """The command that has these settings, as `given` returns them."""
    words = ["quietbeam", command, str(recording)]
    for name, value in settings.items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        elif not isinstance(value, list):
            words += [flag(name), str(value)]
        elif all(isinstance(item, str) for item in value):
            words += [word for item in value for word in (flag(name), item)]
        else:
            ends = ("none", "none") if name == "band" else ("start", "end")
            words += [
                flag(name),
                *(ends[at] if x is None else str(x) for at, x in enumerate(value)),
            ]
    return shlex.join(words)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
