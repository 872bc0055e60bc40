"""What the figures share: views, panels at one scale, and the colours of values."""

from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.types import Array

WIDTH = 9.0  # inches
INK = "#1d2329"
# Okabe and Ito's palette, whose colours stay apart with every common colour deficiency.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#555555")
ACTIVE, CONTROL = "#f6c177", "#a9c9e8"  # of the windows
# Both ramps grow lighter with size, and differ on the blue-yellow axis, not the red-green one.
RISE = ("#a81c07", "#ee7402", "#ffe94a")
FALL = ("#1c3fa8", "#2f8fe6", "#a8f0ff")


@dataclass(frozen=True)
class View:
    """A direction to look from: the RAS axes that point right and up on the page, and the letters
    at its left and right edges."""

    name: str
    right: tuple[int, int, int]
    up: tuple[int, int, int]
    edges: str

    @property
    def axes(self) -> Array:
        """Rows that give a point's place on the page, and its height towards the viewer."""
        return np.array([self.right, self.up, np.cross(self.right, self.up)], float)


LEFT = View("from the left", (0, -1, 0), (0, 0, 1), "AP")
RIGHT = View("from the right", (0, 1, 0), (0, 0, 1), "PA")
BEHIND = View("from behind", (1, 0, 0), (0, 0, 1), "LR")
ABOVE = View("from above", (1, 0, 0), (0, 1, 0), "LR")
BELOW = View("from below", (-1, 0, 0), (0, 1, 0), "RL")


def blank(height: float, layout: Any = "none") -> Any:
    """An empty figure that Pyplot does not know of."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(WIDTH, height), facecolor="white")
    figure.set_layout_engine(layout)  # most panels place themselves, whatever the user's defaults
    return figure


def window(height: float, layout: str = "constrained") -> Any:
    """An empty Pyplot figure."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(WIDTH, height), facecolor="white", layout=layout)


def plain(name: object) -> str:
    """A name that Matplotlib will draw as it is, and not as mathematics."""
    return str(name).replace("$", r"\$")


def panel(figure: Any, place: Sequence[float], box: Array, view: View, ink: str = INK) -> Any:
    """Bare axes that show ``box``, the corners (2, 2) in mm, with the sides lettered."""
    ax = figure.add_axes(place, xlim=box[:, 0], ylim=box[:, 1], aspect="equal", label=view.name)
    ax.set_axis_off()
    for letter, x, side in zip(view.edges, (0.05, 0.95), ("left", "right"), strict=True):
        style = dict(ha=side, va="top", size=10, weight="bold", color=ink)
        ax.text(x, 0.98, letter, transform=ax.transAxes, **style)
    return ax


def show(ax: Any, picture: Array, box: Array, **style: Any) -> Any:
    """Fill a box with a picture whose first row is at the bottom."""
    return ax.imshow(picture, origin="lower", extent=box.T.ravel(), **style)


def legend_above(ax: Any) -> None:
    """Name a panel's curves in one line over its right end."""
    place = dict(loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, borderaxespad=0.2)
    ax.legend(ncols=8, frameon=False, fontsize=9, columnspacing=1.2, **place)


def footnote(figure: Any, text: str) -> None:
    """Say at the bottom what the figure is drawn on."""
    figure.text(0.01, 0.012, plain(fill(text, 150)), size=8, color="#4a545e", va="bottom")


def default_threshold(image: Any, positions: Sequence[Array]) -> float:
    """Halfway from the image's median size to its largest, or lower if a mark would be hidden.

    Without marks, it is never below the image's own threshold.
    """
    sizes, points = np.abs(np.nan_to_num(image.values, posinf=0, neginf=0)), image.positions
    top, floor = float(sizes.max()) or 1.0, float(np.median(sizes))
    squares = np.einsum("ij,ij->i", points, points)
    heights = [sizes[(squares - 2 * (points @ at)).argmin()] for at in positions]
    lowest = max(min(heights, default=top) - floor, 0.4 * (top - floor))
    noise = 0.0 if len(positions) else min(image.threshold or 0, 1.001 * top)
    return float(np.fmax(floor + min(0.5 * (top - floor), 0.75 * lowest), noise))


def signs_of(values: Array, low: float | None = None) -> tuple[int, ...]:
    """The signs that values of at least some size have. By default it is half of the largest."""
    low = np.abs(values).max() / 2 if low is None else low
    return tuple(sign for sign in (-1, 1) if 0 < (sign * values).max() >= low)


@dataclass(frozen=True)
class Scale:
    """Colours for the values of an image whose size is from ``low`` to ``top``."""

    low: float
    top: float
    signs: tuple[int, ...]
    quantity: str
    is_mask: bool = False

    @classmethod
    def of(cls, image: Any, positions: Sequence[Array], threshold: float | None) -> "Scale":
        """The scale from a threshold, or from the default one, to the largest size."""
        if np.shape(image.values) != (len(image.positions),):
            raise InputError("A figure shows one value at each location. Choose a time first.")
        if threshold is not None and not threshold >= 0:
            raise InputError(f"threshold is a size of zero or more, not {threshold!r}.")
        values = np.nan_to_num(image.values, posinf=0, neginf=0)
        low = default_threshold(image, positions) if threshold is None else threshold
        signs, is_mask = signs_of(values, low), bool(np.isin(values, (0, 1)).all())
        return cls(low, float(np.abs(values).max()), signs, image.quantity, is_mask)

    @property
    def remark(self) -> str:
        """What a footnote says of the values that have no colour."""
        if self.top < self.low < np.inf:
            return " No value reaches the threshold, so none is coloured."
        return (
            f" Values below {self.low:.3g} in size are hidden."
            if 0 < self.low < np.inf and not self.is_mask
            else ""
        )

    def paint(self, ground: Array, values: Array, cover: float = 1.0) -> Array:
        """An RGB picture with values laid over it. Small ones and NaN leave it as it is."""
        picture = ground.copy()
        for sign in self.signs:
            shown = (sign * values >= self.low) & (values != 0)
            share = (sign * values[shown] - self.low) / (self.top - self.low or np.inf)
            picture[shown] = cover * _ramp(sign, share) + (1 - cover) * ground[shown]
        return picture

    def draw_bar(self, figure: Any, place: Sequence[float]) -> None:
        """An upright colour bar, in which the hidden values are grey."""
        if not self.signs or self.is_mask:
            return
        from matplotlib.ticker import MaxNLocator

        ends = [sign * size for sign in self.signs for size in (self.low, self.top)]
        low, high = (min(ends), max(ends)) if self.low < self.top else sorted([0, ends[0]])
        colours = self.paint(np.full((256, 1, 3), 0.88), np.linspace(low, high, 256)[:, None])
        ax = figure.add_axes(place, xticks=[], label="colour bar")
        power = 0 if 0.01 <= self.top < 1e4 else int(np.floor(np.log10(self.top)))
        show(ax, colours, np.array([[0, low], [1, high]]) / [1, 10.0**power], aspect="auto")
        ax.yaxis.set(ticks_position="right", label_position="right", major_formatter="{x:.4g}")
        ax.yaxis.set_major_locator(MaxNLocator(5))
        ax.tick_params(labelsize=8, colors=INK)
        ax.set_ylabel(
            plain(fill(self.quantity + (f" (× 1e{power})" if power else ""), 34)), size=8, color=INK
        )


def _ramp(sign: int, shares: Array) -> Array:
    stops = np.array([list(bytes.fromhex(code[1:])) for code in (RISE if sign > 0 else FALL)]) / 255
    return np.stack([np.interp(shares, (0, 0.5, 1), channel) for channel in stops.T], axis=-1)
