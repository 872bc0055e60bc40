"""The study file: its schema, and messages that name the key at fault."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model

from ..base.errors import InputError, check_choice
from ..workflow.settings import Analysis, Head, Reading, Span

_ENDS = ("start", "end")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _open_ends(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("give two numbers, such as [0.05, 0.15]")
    return [None if end in (word, "none") else end for end, word in zip(value, _ENDS, strict=True)]


_Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
_Label = Annotated[str, Field(pattern=r"^[A-Za-z0-9]+$")]
_Span = Annotated[Span, BeforeValidator(_open_ends)]
_SPELLINGS: dict[Any, Any] = {
    Span: _Span,
    Span | None: _Span,
    tuple[str, ...]: _Names,
    tuple[Path, ...]: Annotated[tuple[Path, ...], BeforeValidator(_listed)],
}


class _Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False
    )


_SETTINGS: dict[str, Any] = {
    field.name: (_SPELLINGS.get(field.type, field.type), None)
    for group in (Reading, Head, Analysis)
    for field in fields(group)
}
Settings: Any = create_model("Settings", __base__=_Table, **_SETTINGS)
"""Any of the settings of `quietbeam localize`."""


class Participant(Settings):
    """Settings of one participant, and their group."""

    group: str | None = None


class Entry(Settings):
    """One listed recording, with settings of its own."""

    path: Path
    participant: _Label
    session: _Label | None = None
    task: _Label | None = None
    run: _Label | None = None


class Bids(_Table):
    """A BIDS data set, and which of its recordings to take. An empty list takes all."""

    root: Path
    participants: _Names = ()
    exclude: _Names = ()
    sessions: _Names = ()
    tasks: _Names = ()
    runs: _Names = ()
    datatype: Literal["meg", "eeg"] | None = None


class GroupTest(_Table):
    """A permutation test across participants."""

    kind: Literal["one-sample", "paired", "two-group"]
    analyses: _Names
    groups: _Names = ()
    column: str = "group"
    permutations: int = Field(5000, ge=100, le=1_000_000)
    alpha: float = Field(0.05, gt=0, lt=1)
    smoothing: float = Field(10.0, ge=0, le=50)
    seed: int = Field(0, ge=0)


class Study(_Table):
    """A study file. Its paths are relative to the folder that it is in."""

    out: Path
    report: bool = True
    archive: bool = False
    mni_spacing: float = Field(4.0, ge=1, le=20)
    bids: Bids | None = None
    recordings: list[Entry] = Field(default_factory=list)
    defaults: Settings = Settings()
    participants: dict[_Label, Participant] = Field(default_factory=dict)
    analyses: dict[_Label, Settings] = Field(min_length=1)
    tests: dict[_Label, GroupTest] = Field(default_factory=dict)


_SECTIONS: dict[str, Any] = dict(
    bids=Bids,
    recordings=Entry,
    defaults=Settings,
    participants=Participant,
    analyses=Settings,
    tests=GroupTest,
)


def read_study(path: Path) -> Study:
    """Read and validate a study file."""
    try:
        study = Study.model_validate(tomllib.loads(path.read_text("utf-8-sig")))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. --init writes one.") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs quotes, decimals a point, and a "
            "Windows path single quotes."
        ) from error
    except ValidationError as error:
        mistakes = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(f"{path}: {' '.join(map(_explain, mistakes[:3]))}") from error
    if bool(study.bids) == bool(study.recordings):
        raise InputError(f"{path} needs either [bids] or [[recordings]], and not both.")
    for name, test in study.tests.items():
        with blaming(f"tests.{name}"):
            _check_test(test, study)
    return study


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Put a key in front of an error, and respell the error's flags as keys."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {as_keys(str(error))}") from error


def as_keys(message: str) -> str:
    """A message with ``--control-file`` spelled ``control_file``."""
    return re.sub(r"(?<!\S)--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), message)


def _check_test(test: GroupTest, study: Study) -> None:
    for name in test.analyses:
        check_choice("analysis", name, study.analyses)
    if len(set(test.analyses)) != (2 if test.kind == "paired" else 1):
        wanted = "two different analyses" if test.kind == "paired" else "one analysis"
        raise InputError(f"A {test.kind} test compares {wanted}. Correct analyses.")
    if test.kind == "two-group" and len(set(test.groups)) != 2:
        raise InputError('A two-group test needs two groups, as groups = ["patient", "control"].')
    if test.kind != "two-group" and len(test.groups) > 1:
        raise InputError(f"A {test.kind} test takes all participants, or those of one group.")
    if test.alpha * (test.permutations + 1) < 1:
        raise InputError(
            f"alpha = {test.alpha:g} needs more than {1 / test.alpha:.0f} permutations."
        )


def _explain(mistake: Any) -> str:
    parts = [part for part in mistake["loc"] if part != "[key]"]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
    if mistake["type"] == "missing":
        return f"{key} is missing. Add it."
    if mistake["type"] == "string_pattern_mismatch":
        return f"{key}: {mistake['input']!r} goes into file names, so use letters and digits only."
    if mistake["type"] != "extra_forbidden":
        problem = mistake["msg"].removeprefix("Value error, ")
        return f"{key} = {mistake['input']!r}: {problem[0].lower()}{problem[1:]}."
    known = list((_SECTIONS[parts[0]] if len(parts) > 1 else Study).model_fields)
    if len(parts) == 1 and key in _SETTINGS:
        return f"{key} belongs under [defaults] or [analyses.NAME]."
    if parts[-1] in Study.model_fields:
        return f"{key} is in the wrong place. Move {parts[-1]} above the first [section]."
    if close := get_close_matches(parts[-1].lower(), known, n=1):
        return f"{key} is not a known key. Did you mean {close[0]}?"
    return f"{key} is not a known key. Choose from: {', '.join(known)}."
