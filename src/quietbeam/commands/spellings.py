"""How each kind of value is written, on the command line and in a study file: in mm, s and Hz."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..base.choices import FRAMES
from ..base.errors import InputError

Ends = tuple[float | None, float | None]

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_END = rf"{_NUMBER}|start|end|none"
_RANGE = re.compile(rf"\s*({_END})\s*[-–]\s*({_END})\s*", re.IGNORECASE)
PLACE_PARTS = re.compile(
    rf"(?:(?P<name>[^=/\\:]+)=)?(?:(?P<frame>{'|'.join(FRAMES)}):)?(?P<rest>.*)", re.DOTALL
)
PLACE_FILE = re.compile(
    r"(?P<path>.+?(?P<suffix>\.(?:label|nii|nii\.gz|mgz|tsv|csv|txt|fif|fif\.gz)))"
    r"(?::(?P<which>[^/\\]*))?",
    re.IGNORECASE,
)


class Spelling:
    """A value of one word. ``kind`` is its type, which the command line and studies check."""

    def __init__(self, kind: type, metavar: str = "") -> None:
        self.kind, self.metavar = kind, metavar

    def joined(self, words: Sequence[str]) -> tuple[str, int]:
        """The value that starts these words of a command line, as one, and how many it takes."""
        return words[0], 1

    def parse(self, word: Any) -> Any:
        """The value of that word. A `ValueError` says why there is none."""
        return word

    def from_study(self, value: Any) -> Any:
        """The value of a study's key, or what ``kind`` can be made from."""
        return value

    @property
    def study_kind(self) -> Any:
        """The type of what `from_study` returns."""
        return self.kind

    def words(self, value: Any) -> list[str]:
        """The value as a user would type it."""
        return [str(value)]

    def file(self, value: Any) -> str | None:
        """The path within the value, if it names a file."""
        return str(value) if self.kind is Path else None

    def anchored(self, value: Any, folder: Path) -> Any:
        """The value with its path, if it has one, taken from a folder."""
        if (file := self.file(value)) is None:
            return value
        path = folder / Path(file).expanduser()
        if isinstance(value, Path):
            return path
        before, _, after = value.rpartition(file)
        return f"{before}{path}{after}"


class _NameOrFile(Spelling):
    def file(self, value: str) -> str | None:
        return value if re.search(r"\.[a-z]+$", value) or Path(value).is_file() else None


class _Range(Spelling):
    """Two numbers, as ``8 13`` or ``8-13``. A word stands for an open end."""

    def __init__(self, metavar: str, unit: str, open_ends: tuple[str, str]) -> None:
        super().__init__(str, metavar)
        self.unit, self.open_ends = unit, open_ends

    def joined(self, words: Sequence[str]) -> tuple[str, int]:
        is_whole = _RANGE.fullmatch(words[0]) or len(words[0].split()) > 1
        count = 1 if is_whole or len(words) < 2 or words[1].startswith("--") else 2
        return " ".join(words[:count]), count

    def parse(self, word: str) -> Ends:
        parts = word.split()
        if len(parts) != 2 and (match := _RANGE.fullmatch(word)):
            parts = list(match.groups())
        if len(parts) != 2:
            raise ValueError(f"{word!r} is not two numbers of {self.unit}, as {self.metavar}.")
        return self._end(parts[0], 0), self._end(parts[1], 1)

    def _end(self, word: str, at: int) -> float | None:
        if word.lower() == self.open_ends[at]:
            return None
        if not re.fullmatch(_NUMBER, word, re.IGNORECASE):
            raise ValueError(f"{word!r} is not a number of {self.unit}, or {self.open_ends[at]!r}.")
        return float(word.replace(",", "."))

    def from_study(self, value: Any) -> Any:
        if isinstance(value, str):
            return self.parse(value)
        if not isinstance(value, list) or len(value) != 2:
            raise ValueError("give two numbers, such as [0.05, 0.15]")
        ends = zip(value, ("start", "end"), strict=True)
        return [None if end in (word, "none") else end for end, word in ends]

    @property
    def study_kind(self) -> Any:
        return Ends

    def words(self, value: Ends) -> list[str]:
        ends = zip(value, self.open_ends, strict=True)
        return [word if end is None else f"{end:.15g}" for end, word in ends]


class _Bits(Spelling):
    """A whole number above zero, which may be written in hexadecimal or binary."""

    def parse(self, word: str) -> int:
        if not re.fullmatch(r"\d+|0x[\da-f]+|0b[01]+", word, re.IGNORECASE):
            raise ValueError(f"{word!r} is not a mask, such as 255, 0xFF or 0b11111111.")
        if not 0 < (bits := int(word, 10 if word.isdecimal() else 0)) < 2**32:
            raise ValueError("a mask holds the bits to keep, from 1 to 0xFFFFFFFF.")
        return bits

    def from_study(self, value: Any) -> Any:
        return self.parse(str(value))

    @property
    def study_kind(self) -> Any:
        return int


class _Bands(Spelling):
    """Bands separated by commas. They stay text until `read_bands`."""

    def joined(self, words: Sequence[str]) -> tuple[str, int]:
        if len(words) > 1 and all(re.fullmatch(_NUMBER, word) for word in words[:2]):
            return "-".join(words[:2]).replace(",", "."), 2
        return words[0], 1

    def from_study(self, value: Any) -> Any:
        return "-".join(map(str, value)) if isinstance(value, list) else value


class _Place(Spelling):
    """``[NAME=][FRAME:]WHAT[:WHICH]``, in which a position is ``X,Y,Z`` or ``X Y Z``."""

    def joined(self, words: Sequence[str]) -> tuple[str, int]:
        framed = int(words[0].rpartition("=")[2].removesuffix(":") in FRAMES)
        prefix = words[0].removesuffix(":") + ":" if framed else ""
        if framed and len(words) > 1 and re.match(_NUMBER, words[1]):
            text, count = self.joined(words[1:])
            return prefix + text, count + 1
        last = words[0].rpartition("=")[2].rpartition(":")[2]
        if re.fullmatch(rf"{_NUMBER} {_NUMBER} {_NUMBER}(:.*)?", " ".join([last, *words[1:3]])):
            count = 1 if " " in last else 3
            return " ".join(words[:count]), count
        return words[0], 1

    def from_study(self, value: Any) -> Any:
        return ",".join(map(str, value)) if isinstance(value, list) else value

    def file(self, value: str) -> str | None:
        parts = PLACE_PARTS.fullmatch(value.strip())
        file = parts and PLACE_FILE.fullmatch(parts["rest"])
        return file["path"] if file else None


def read_bands(texts: Sequence[str]) -> list[Ends]:
    """The bands of ``--bands``."""
    try:
        return [BAND.parse(word.strip()) for text in texts for word in text.split(",")]
    except ValueError:
        given = ",".join(texts)
        raise InputError(f"--bands takes pairs in Hz, such as 8-13,15-30, not {given!r}.") from None


NAME, NAMES = Spelling(str, "NAME"), Spelling(str, "NAMES")
COUNT, NUMBER, SECONDS = Spelling(int, "N"), Spelling(float, "NUMBER"), Spelling(float, "SECONDS")
FILE, FOLDER = Spelling(Path, "FILE"), Spelling(Path, "FOLDER")
SWITCH, BITS = Spelling(bool), _Bits(str, "BITS")
NAME_OR_FILE = _NameOrFile(str, "NAME|FILE")
WINDOW, BAND = (
    _Range("FROM TO", "seconds", ("start", "end")),
    _Range("LOW HIGH", "Hz", ("none", "none")),
)
BANDS = _Bands(str, "8-13,15-30")
REGION, POSITION = _Place(str, "REGION"), _Place(str, "X Y Z")
