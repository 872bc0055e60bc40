"""The study file: its schema, and messages that name the key at fault."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model

from ..base.errors import InputError, check_choice
from ..commands import ANALYSIS_COMMANDS, command_class
from ..commands.command import Option, options_of
from ..commands.options import ImageOutputOptions
from ..commands.spellings import NAMES


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


_Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
_Label = Annotated[str, Field(pattern=r"^[A-Za-z0-9]+$")]


class _Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False
    )


@cache
def keys_of(command: str) -> dict[str, Option]:
    """The options of a command that a study may set: all but the recording and the outputs."""
    ours = {"recording", "more_runs", *options_of(ImageOutputOptions)}
    return {name: o for name, o in options_of(command_class(command)).items() if name not in ours}


def _key_type(described: Option) -> Any:
    spelling = described.spelling
    single: Any = Annotated[spelling.study_kind, BeforeValidator(spelling.from_study)]

    def listed(value: Any) -> Any:
        """One position or band is a list of numbers itself."""
        is_numbers = isinstance(value, list) and value and isinstance(value[0], int | float)
        return [value] if is_numbers and spelling is not NAMES else _listed(value)

    return Annotated[tuple[single, ...], BeforeValidator(listed)] if described.repeats else single


_SETTINGS: dict[str, Any] = {"command": (str, None)} | {
    name: (_key_type(described), None)
    for command in ANALYSIS_COMMANDS
    for name, described in keys_of(command).items()
}
Settings: Any = create_model("Settings", __base__=_Table, **_SETTINGS)
"""The command, and any option of a command."""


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
    processing: str | None = None
    anatomy: bool = True


class GroupTest(_Table):
    """A permutation test across participants."""

    kind: Literal["one-sample", "paired", "two-group", "regression"]
    analyses: _Names
    groups: _Names = ()
    column: str = "group"
    predictor: str | None = None
    covariates: _Names = ()
    inference: Literal["voxel", "cluster"] = "voxel"
    permutations: int = Field(5000, ge=100, le=1_000_000)
    alpha: float = Field(0.05, gt=0, lt=1)
    smoothing: float = Field(10.0, ge=0, le=50)
    seed: int = Field(0, ge=0)

    @property
    def is_two_sided(self) -> bool:
        """Whether an effect of either sign counts."""
        return self.kind != "one-sample"


class Study(_Table):
    """A study file. Its paths are relative to the folder that it is in."""

    out: Path
    report: bool = True
    archive: bool = False
    mni_spacing: float = Field(4.0, ge=1, le=20)
    combine_runs: bool = False
    participants_table: Path | None = None
    bids: Bids | None = None
    recordings: list[Entry] = Field(default_factory=list)
    defaults: Settings = Settings()
    participants: dict[_Label, Participant] = Field(default_factory=dict)
    analyses: dict[_Label, Settings] = Field(min_length=1)
    tests: dict[_Label, GroupTest] = Field(default_factory=dict)

    def command_of(self, analysis: str) -> str:
        """The name of the command that an analysis runs."""
        return self.analyses[analysis].command or self.defaults.command or "localize"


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
    _check_keys(study)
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


def _check_keys(study: Study) -> None:
    """Refuse a key that nothing would use. One that is shared goes to the commands that have it."""
    used = set()
    for name, table in study.analyses.items():
        with blaming(f"analyses.{name}"):
            check_choice("command", command := study.command_of(name), ANALYSIS_COMMANDS)
            if foreign := table.model_fields_set - {"command", *keys_of(command)}:
                raise InputError(
                    f"{min(foreign)} is no option of {command}. Drop it, or set command."
                )
        used |= set(keys_of(command))
    shared = {f"participants.{label}": table for label, table in study.participants.items()}
    shared |= {f"recordings[{k}]": table for k, table in enumerate(study.recordings, 1)}
    for where, table in {"defaults": study.defaults, **shared}.items():
        unused = table.model_fields_set & set(_SETTINGS) - used
        if unused := unused - ({"command"} if where == "defaults" else set()):
            raise InputError(f"{where}.{min(unused)} would be ignored by every analysis. Drop it.")


def _check_test(test: GroupTest, study: Study) -> None:
    for name in test.analyses:
        check_choice("analysis", name, study.analyses)
        if study.command_of(name) != "localize":
            raise InputError(f"Group tests take analyses of localize, and {name} is none.")
    counts, wanted = {
        "one-sample": ([1], "one analysis"),
        "paired": ([2], "two different analyses"),
    }.get(test.kind, ([1, 2], "one analysis, or the difference of two"))
    if len(set(test.analyses)) not in counts:
        raise InputError(f"A {test.kind} test compares {wanted}. Correct analyses.")
    if len(set(test.analyses)) < len(test.analyses):
        raise InputError("analyses names one analysis twice. Name each once.")
    if (test.kind == "regression") != bool(test.predictor):
        raise InputError(
            'kind = "regression" and a predictor go together, as in predictor = "age". Columns '
            "to adjust for are covariates."
        )
    if test.kind == "two-group" and not len(set(test.groups)) == len(test.groups) == 2:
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
