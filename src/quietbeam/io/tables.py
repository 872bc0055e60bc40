"""Tables: read as spreadsheets save them, and written so that spreadsheets keep names as text."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, listing
from ..base.files import PathLike
from ..base.notes import warn
from ..base.types import Array

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_MISSING = ("", "n/a", "na", "nan")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,]\d{3})+")
_METRES = {"_mm": 1e-3, "_cm": 1e-2, "_m": 1.0, "": 1e-3}
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s*[=+\-@'].*|[\d\s.,:/%e+-]*\d[\d\s.,:/%e+-]*|true|false"
    r"|(\d+[\s/-]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s/-]?\d+",
    re.IGNORECASE | re.DOTALL,
)


@dataclass(frozen=True)
class Table:
    """Cells as text, by column. Column names are lower case, with ``X (mm)`` spelled ``x_mm``."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]

    def find(self, *names: str) -> str | None:
        """The first of these columns that the table has."""
        return next((name for name in names if name in self.columns), None)

    def text(self, column: str) -> list[str]:
        """A column of names. A missing value is the empty string."""
        cells = self.columns[column]
        return ["" if cell.lower() in ("", "n/a") else cell.removeprefix("'") for cell in cells]

    def numbers(self, column: str, *, whole: bool = False, missing: float | None = None) -> Array:
        """A column of numbers, with a decimal point or a decimal comma."""
        cells = [re.sub(r"[\s'’]", "", cell).replace("−", "-") for cell in self.columns[column]]
        cells = _ungrouped(cells) if whole else self._with_points(cells, column)
        values = []
        for line, cell, typed in zip(self.lines, cells, self.columns[column], strict=True):
            value = missing if cell.lower() in _MISSING else _number(cell)
            if value is None or (whole and value % 1):
                raise InputError(
                    f"{self.path}, line {line}: {typed!r} in the column {column} is not a "
                    f"{'whole ' * whole}number. Correct it, or delete the row."
                )
            values.append(value)
        return np.array(values)

    def is_grouped(self, column: str) -> bool:
        """Whether every mark in a column could be a thousands separator."""
        cells = [cell for cell in self.columns[column] if cell.lower() not in _MISSING]
        return all(_GROUPED.fullmatch(cell) or re.fullmatch(r"-?\d{1,3}", cell) for cell in cells)

    def _with_points(self, cells: list[str], column: str) -> list[str]:
        """Respell decimal commas. The last mark in a cell is the one taken for the decimal."""
        last = [re.sub(r"[^.,]", "", cell)[-1:] for cell in cells]
        if "," in last and "." in last:
            comma, point = last.index(","), last.index(".")
            raise InputError(
                f"{self.path}: the column {column} has {cells[comma]!r} on line "
                f"{self.lines[comma]} and {cells[point]!r} on line {self.lines[point]}. "
                "Use one decimal mark, and no thousands separator."
            )
        decimal, group = (",", ".") if "," in last else (".", ",")
        grouping = rf"{re.escape(group)}(?=\d{{3}}[.,])"
        return [re.sub(grouping, "", cell).replace(decimal, ".") for cell in cells]


def read_table(path: PathLike, needs: Sequence[Sequence[str]]) -> Table:
    """Read a table in any common encoding and separator, skipping titles and empty rows.

    Parameters
    ----------
    path : path-like
        A text file with a header row.
    needs : sequence of sequence of str
        For each column that must be present, the names that it may have.
    """
    path = Path(path)
    text = decode(path)
    for separator in "\t;,| ":
        rows = _rows(text, separator)
        for at, (_, cells) in enumerate(rows):
            header = [column_name(cell) for cell in cells]
            if all(set(names) & set(header) for names in needs):
                return _table(path, header, rows[at + 1 :])
    wanted = "; ".join(" or ".join(names[:3]) for names in needs)
    first = text.strip().partition("\n")[0].strip()[:80]
    raise InputError(
        f"{path} has no header row that names the columns {wanted}. "
        + (f"It starts with {first!r}." if first else "It is empty.")
    )


def read_bare_numbers(path: Path) -> Array | None:
    """The rows of a file that holds numbers and no header, or None for any other file."""
    lines = [line for line in decode(path).splitlines() if not line.lstrip().startswith("#")]
    rows = [cells for line in lines if (cells := re.findall(r"[^\s,;\"]+", line))]
    numbers = [[_number(cell) for cell in cells] for cells in rows]
    if len(set(map(len, rows))) != 1 or any(None in row for row in numbers):
        return None
    return np.array(numbers)


def read_positions(path: PathLike) -> tuple[list[str], Array]:
    """Names and positions in metres, from the columns ``x_mm``, ``y_mm``, ``z_mm`` and ``name``.

    Columns may also end in ``_cm`` or ``_m``; plain ``x``, ``y``, ``z`` are mm. Rows without a
    name are numbered, so a ``peaks.tsv`` can be read as it is.
    """
    names, positions, is_plain = read_coordinates(path)
    if is_plain and 0 < np.abs(positions).max() < 3e-4:
        raise InputError(
            f"{path}: the positions look like metres, but plain x, y, z are read as mm. "
            "Name the columns x_m, y_m, z_m."
        )
    return names, positions


def read_coordinates(path: PathLike, missing: float | None = None) -> tuple[list[str], Array, bool]:
    """Names, positions, and whether the header lacks a unit. Empty cells may be ``missing``."""
    spellings = [[axis + unit for unit in _METRES] for axis in "xyz"]
    table = read_table(path, spellings)
    axes = [str(table.find(*names)) for names in spellings]
    values = [table.numbers(axis, missing=missing) * _METRES[axis[1:]] for axis in axes]
    column = table.find("name", "label", "labels", "region", "channel", "electrode")
    if column == "region" and table.find("mni_approximate"):  # several peaks may be in one region
        column = None
    given = table.text(column) if column else [""] * len(table.lines)
    names = [name or f"position {row}" for row, name in enumerate(given, 1)]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"{path} names {listing(repeated)} more than once. Keep one row of each.")
    if names[-1].lower() in ("total", "sum", "mean", "average"):
        raise InputError(f"{path}, line {table.lines[-1]}: {names[-1]} is no position. Delete it.")
    return names, np.column_stack(values), axes[0] == "x"


def write_table(path: PathLike, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write columns as tab-separated UTF-8.

    ``None`` and NaN become ``n/a``, and truth values ``yes`` and ``no``. Text that a spreadsheet
    would take for a formula, a number or a date gets a leading apostrophe, which `read_table`
    removes. So pass numbers as numbers.
    """
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return "n/a" if math.isnan(value) else f"{value + 0.0:.8g}"
    if value is None:
        return "n/a"
    if isinstance(value, int | np.integer):
        return str(value)
    text = re.sub(r"[\t\r\n]+", " ", str(value))
    return f"'{text}" if _NOT_TEXT.fullmatch(text) else text


def decode(path: Path) -> str:
    """The text of a file in any common encoding."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the table {path}: {error.strerror}.") from error
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook. Save the sheet as CSV or tab-separated text.")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content.count(0) > len(content) / 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or not content.decode("utf-8", errors="ignore").isascii():
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: the text is in an unknown or mixed encoding. "
                "Save the table as UTF-8."
            ) from error
        text = content.decode("cp1252", errors="replace")
        warn(
            f"{path.name} is not Unicode, and was read as Western European (Windows-1252). "
            "If its names look wrong, save it as UTF-8."
        )
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\x00\x1a]", "", text))


def _rows(text: str, separator: str) -> list[tuple[int, list[str]]]:
    """Rows that hold something, each with its line number."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [" ".join(cell.split()) for cell in row]) for row in reader]
    except csv.Error:
        return []
    return [(line, cells) for line, cells in rows if any(cells)]


def column_name(cell: str) -> str:
    """A header's cell as `Table` spells it."""
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def _table(path: Path, header: list[str], rows: list[tuple[int, list[str]]]) -> Table:
    if repeated := sorted({name for name in header if name and header.count(name) > 1}):
        raise InputError(f"{path} has more than one column named {listing(repeated)}. Keep one.")
    rows = [row for row in rows if not (row[1][0].startswith("#") and not any(row[1][1:]))]
    if not rows:
        raise InputError(f"{path} has a header but no rows.")
    width = max(at for at, name in enumerate(header, 1) if name)
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {line}: there are more cells than the {width} in the header. "
                "With decimal commas, separate the columns by semicolons or tabs."
            )
    columns = {
        name: [cells[at] if at < len(cells) else "" for _, cells in rows]
        for at, name in enumerate(header)
        if name
    }
    return Table(path, columns, [line for line, _ in rows])


def _ungrouped(cells: list[str]) -> list[str]:
    """Whole numbers without their thousands separators."""
    is_padded = all(re.fullmatch(r"-?\d+[.,]0+", cell) for cell in cells)
    if is_padded and not all(map(_GROUPED.fullmatch, cells)):
        return [cell.replace(",", ".") for cell in cells]
    return [re.sub("[.,]", "", c) if _GROUPED.fullmatch(c) else c.replace(",", ".") for c in cells]


def _number(cell: str) -> float | None:
    is_number = re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", cell, re.IGNORECASE)
    return float(cell) if is_number else None
