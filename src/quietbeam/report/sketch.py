"""Small drawings as SVG, for what a page holds by the hundred and so cannot leave to Matplotlib."""

from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from urllib.parse import quote

import numpy as np

from ..base.types import Array
from ..plotting.canvas import INK

# ColorBrewer's red and blue, which every reader can tell apart, from negative to positive.
DIVERGING = (
    *("#2166ac", "#4393c3", "#92c5de", "#d1e5f0"),
    *("#f7f7f7", "#fddbc7", "#f4a582", "#d6604d", "#b2182b"),
)
STEPS = np.linspace(-1, 1, len(DIVERGING) + 1)[1:-1]
"""Where one of those colours gives way to the next, on a scale from −1 to 1."""


@dataclass(frozen=True)
class Picture:
    """A drawing with the words that go under it. ``width`` is its usual one, in CSS pixels."""

    label: str
    svg: str
    width: int

    @property
    def source(self) -> str:
        """The address that holds it."""
        return "data:image/svg+xml," + quote(self.svg, safe=" /=:,")


class Sketch:
    """A drawing in pixels, with y upwards. Points are rows of (x, y), kept to half a pixel."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self._parts: list[str] = []

    def lines(self, lines: Iterable[Array], colour: str = INK, width: float = 1.0) -> None:
        """Draw open lines."""
        self._stroke("".join(map(self._path, lines)), colour, width)

    def fill(self, rings: Iterable[Array], colour: str) -> None:
        """Fill closed lines. One inside another is a hole."""
        if path := "".join(map(self._path, rings)):
            self._parts.append(f'<path d="{path}" fill="{colour}" fill-rule="evenodd"/>')

    def dots(self, points: Array, colour: str, size: float) -> None:
        """Draw discs of a diameter."""
        self._stroke("".join(f"M{x} {y}h0" for x, y in self._units(points)), colour, size)

    def crosses(self, points: Array, colour: str, size: float) -> None:
        """Draw a × at each point."""
        arms = size / 2 * np.array([[[-1, -1], [1, 1]], [[-1, 1], [1, -1]]])
        self.lines((point + arm for point in points for arm in arms), colour, size / 4)

    def text(self, x: float, y: float, text: str, anchor: str = "start", size: int = 10) -> None:
        """Write on a baseline. ``anchor`` is "start", "middle" or "end"."""
        words = escape("".join(filter(str.isprintable, text)))
        self._parts.append(
            f'<text x="{2 * x:.0f}" y="{2 * (self.height - y):.0f}" text-anchor="{anchor}" '
            f'font-size="{2 * size}" fill="{INK}">{words}</text>'
        )

    def picture(self, label: str) -> Picture:
        """The finished drawing."""
        svg = (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{self.width}" height="{self.height}" '
            f'viewBox="0 0 {2 * self.width} {2 * self.height}" font-family="sans-serif" '
            f'stroke-linecap="round" stroke-linejoin="round">{"".join(self._parts)}</svg>'
        )
        return Picture(label, svg, self.width)

    def _units(self, points: Array) -> Array:
        points = points[np.isfinite(points).all(axis=1)]
        return np.rint(2 * (points * (1, -1) + (0, self.height))).astype(int)

    def _path(self, points: Array) -> str:
        if len(units := self._units(points)) < 2:
            return ""
        steps = np.diff(units, axis=0)
        steps = steps[steps.any(axis=1)] if steps.any() else steps[:1]
        numbers = " ".join(map(str, steps.ravel().tolist())).replace(" -", "-")
        return f"M{units[0, 0]} {units[0, 1]}l{numbers}"

    def _stroke(self, path: str, colour: str, width: float) -> None:
        if path:
            style = f'fill="none" stroke="{colour}" stroke-width="{2 * width:g}"'
            self._parts.append(f'<path d="{path}" {style}/>')


def circle(centre: Array, radius: float, count: int = 40) -> Array:
    """A closed line."""
    angles = np.linspace(0, 2 * np.pi, count + 1)
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
