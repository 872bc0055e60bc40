"""A self-contained HTML page, built from the top down.

Every string is escaped, so file, event and channel names stay text. A typical use::

    page = Page("Spikes", "run-1.fif")
    page.summary("Two clusters were found.")
    page.section("Where")
    page.table(["Cluster", "x (mm)"], [[1, -42.5], [2, 38.0]])
    page.slices(image, marks=[Mark("Cluster 1", position)])
    page.figure(figure, "What the figure shows.")
    page.methods("Kurtosis was imaged ...", cite=["robinson1999"])
    page.record(result.notes, result.settings)
    page.write(path)
"""

import base64
import io
import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from importlib import metadata, resources
from numbers import Integral, Real
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np

from ..base.files import PathLike, atomic_file
from ..base.notes import Notes
from ..base.source import code_version
from ..base.treatment import treatment
from .references import REFERENCES
from .sketch import Picture
from .slices import Mark, Volumes, browser_data
from .style import pixels

__all__ = ["Card", "Link", "Mark", "Page"]

_PACKAGES = ("mne", "numpy", "scipy", "numba", "nibabel", "nilearn", "matplotlib")


@dataclass(frozen=True)
class Link:
    """A table cell that links to a file, by its path relative to the page."""

    text: str
    path: str


@dataclass(frozen=True)
class Card:
    """Small pictures under a title and a sentence. A narrow page breaks only between groups."""

    title: str
    text: str
    groups: Sequence[Sequence[Picture]]
    link: Link | None = None


class Page:
    """A report. Warnings are shown at the top, and the methods and the record at the end.

    ``origin`` stands above the title, and ``places`` is the heading's second line.
    """

    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title, self.subtitle = title, subtitle
        self.origin = self.places = ""
        self._methods: list[dict[str, Any]] = []
        self._summary: list[str] = []
        self._warnings: list[str] = []
        self._blocks: list[dict[str, Any]] = []
        self._record: dict[str, list[list[str]]] = {}
        self._volumes = Volumes()

    def summary(self, *paragraphs: str) -> None:
        """Say at the top, in plain words, what was found. The first paragraph is the headline."""
        self._summary += [paragraph for paragraph in paragraphs if paragraph]

    def section(self, heading: str, *paragraphs: str) -> None:
        """Start a section, which the page's contents list."""
        self._blocks.append(dict(kind="section", text=heading))
        self.text(*paragraphs)

    def text(self, *paragraphs: str) -> None:
        """Add paragraphs."""
        self._blocks += [dict(kind="text", text=paragraph) for paragraph in paragraphs if paragraph]

    def table(
        self, columns: Sequence[str], rows: Iterable[Iterable[Any]], caption: str = ""
    ) -> None:
        """Add a table. Floats get three significant digits, and None or NaN a dash."""
        cells = [[_cell(value) for value in row] for row in rows]
        self._blocks.append(dict(kind="table", columns=columns, rows=cells, caption=caption))

    def figure(self, figure: Any, caption: str, *, folded: str = "") -> None:
        """Embed a Matplotlib figure, or the bytes or path of a PNG or GIF file.

        With ``folded``, those words stand in its place until the reader opens it.
        """
        if hasattr(figure, "savefig"):
            buffer = io.BytesIO()
            pixels(figure, 110).save(buffer, "PNG", compress_level=3)
            figure = buffer.getvalue()
        content = figure if isinstance(figure, bytes) else Path(figure).read_bytes()
        kind = "gif" if content.startswith(b"GIF") else "png"
        source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
        self._blocks.append(dict(kind="figure", source=source, caption=caption, folded=folded))

    def cards(self, cards: Sequence[Card], caption: str = "") -> None:
        """Add cards, one below the other."""
        shown = [vars(card) | _cell(card.link) | dict(text=card.text) for card in cards]
        self._blocks.append(dict(kind="cards", cards=shown, caption=caption))

    def slices(
        self,
        images: Any,
        marks: Sequence[Mark] = (),
        caption: str = "",
        threshold: float | None = None,
    ) -> None:
        """Add slices to browse, of an Image or of a mapping from names to Images.

        Each mark becomes a button. Values smaller in size than ``threshold`` start hidden; by
        default that is halfway from the image's median to its largest value, or lower if a mark
        would be hidden.
        """
        named = images if isinstance(images, Mapping) else {"": images}
        data = browser_data(named, marks, threshold, self._volumes)
        self._blocks.append(dict(kind="slices", data=data, caption=caption))

    def methods(self, text: str, cite: Iterable[str] = ()) -> None:
        """Add a methods section. ``cite`` holds keys of `REFERENCES`, or whole references."""
        works = sorted({REFERENCES.get(key, key) for key in (*cite, "gramfort2013")})
        self._methods = [dict(kind="section", text="Methods"), dict(kind="text", text=text)]
        self._methods.append(dict(kind="references", works=works))

    def record(self, notes: Notes, settings: Any = None) -> None:
        """Show the warnings, automatic choices and settings (a mapping or a dataclass)."""
        self._warnings += [warning for warning in notes.warnings if warning not in self._warnings]
        self.summary(" ".join(treatment(notes)))
        self._record["choices"] = [
            [name.replace("_", " "), _text(value), notes.reasons.get(name, "")]
            for name, value in notes.choices.items()
        ]
        given = dict(_members(settings)) if settings is not None else {}
        constants = given.pop("heuristics", {})
        self._record["heuristics"] = [[name, _text(value, 8)] for name, value in constants.items()]
        self._record["settings"] = [[name, _text(value, 8)] for name, value in given.items()]

    def render(self) -> str:
        """The page as HTML."""
        assets = resources.files(__package__) / "assets"
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        return environment.from_string((assets / "page.html").read_text("utf-8")).render(
            title=self.title,
            subtitle=self.subtitle,
            origin=self.origin,
            places=self.places,
            summary=self._summary,
            warnings=self._warnings,
            blocks=self._blocks + self._methods,
            record=self._record,
            versions=[("quietbeam", code_version()), ("Python", platform.python_version())]
            + [(name, metadata.version(name)) for name in _PACKAGES],
            volumes=self._volumes.encoded,
            style=(assets / "page.css").read_text("utf-8"),
            script=(assets / "slices.js").read_text("utf-8"),
        )

    def write(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the page, all or nothing."""
        with atomic_file(path, overwrite=overwrite) as scratch:
            scratch.write_text(self.render(), encoding="utf-8", errors="replace")
        return Path(path)


def _cell(value: Any) -> dict[str, str]:
    if isinstance(value, Link):
        return dict(text=value.text, href=quote(value.path.lstrip("/"), errors="replace"))
    return dict(text=_text(value), href="")


def _members(value: Any) -> Mapping[str, Any]:
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return value


def _text(value: Any, digits: int = 3) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or (isinstance(value, Real) and np.isnan(float(value))):
        return "–"
    if isinstance(value, Real) and not isinstance(value, Integral):
        is_whole = 10**digits - 0.5 <= abs(float(value)) < 1e9
        return f"{value:.0f}" if is_whole else f"{value:.{digits}g}"
    if isinstance(value, Mapping) or is_dataclass(value):
        return "; ".join(f"{key}: {_text(item, digits)}" for key, item in _members(value).items())
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(_text(item, digits) for item in value) or "none"
    return str(value)
