"""Sources as a figure marks them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from ..head.labels.naming import radii_of

_DIRECTIONS = np.array([[np.cos(a), np.sin(a)] for a in np.radians(45 + 45 * np.arange(8))])
_LEADER = 19.0  # mm from a position to its number
MOST_NUMBERS = 20


@dataclass(frozen=True)
class Marker:
    """A numbered position in the head frame, in metres, with what else is known of its source.

    ``radius`` and ``cloud`` are as in `Peak`. A ``directed`` orientation is that of the current.
    Others are axes whose sign means nothing, as for a change of power. ``noun`` says what is
    marked, since a position that a user chose is not known to be a source.
    """

    number: int
    position: Array
    orientation: Array | None = None
    radius: float | None = None
    name: str | None = None
    directed: bool = False
    noun: str = "Source"
    cloud: Array | None = None


def as_markers(marks: Any) -> list[Marker]:
    """Markers for a result, a peak, a position, or a sequence of those two, numbered from one."""
    if hasattr(marks, "_markers"):
        return marks._markers()
    marks = getattr(marks, "peaks", () if marks is None else marks)
    if hasattr(marks, "position"):
        marks = [marks]
    try:
        marks = list(marks)
        if not any(hasattr(mark, "position") for mark in marks):
            marks = list(np.array(marks, float, ndmin=2)) if marks else []
        found = [_marker(number, mark) for number, mark in enumerate(marks, 1)]
    except (TypeError, ValueError):
        raise InputError(
            "marks must be peaks, such as result.peaks, or positions of the shape (n, 3)."
        ) from None
    if not all(np.all(np.abs(marker.position) < 1) for marker in found):
        raise InputError("The positions to mark must be finite and in metres, not in millimetres.")
    return found


def _marker(number: int, mark: Any) -> Marker:
    if isinstance(mark, Marker):
        return mark
    if not hasattr(mark, "position"):
        return Marker(number, np.array(mark, float).reshape(3))
    orientation, name = (getattr(mark, x, None) for x in ("orientation", "region"))
    return Marker(
        number,
        mark.position,
        orientation,
        radii_of(mark)[0],
        name,
        cloud=getattr(mark, "cloud", None),
    )


def draw_numbers(ax: Any, points: Array, numbers: Sequence[int]) -> None:
    """Ring points (n, 2) in mm, and put each number beside its own, clear of the others.

    They are black and white, and so stand out from every colour for every reader.
    """
    if not len(points):
        return
    ring = dict(marker="o", linestyle="", markersize=5, markerfacecolor="none", clip_on=False)
    ax.plot(*points.T, color="white", markeredgewidth=2.8, **ring)
    ax.plot(*points.T, color="black", markeredgewidth=1.2, gid="marks", **ring)
    low, high = np.sort([ax.get_xlim(), ax.get_ylim()]).T
    taken = list(points)
    badge = dict(boxstyle="circle,pad=0.22", facecolor="white", edgecolor="black", linewidth=0.8)
    for point, number in zip(points, numbers, strict=True):
        if number > MOST_NUMBERS:
            continue
        places = point + _LEADER * _DIRECTIONS
        room = np.linalg.norm(places[:, None] - np.array(taken), axis=2).min(axis=1)
        inside = np.all((places > low + 5) & (places < high - 5), axis=1)
        place = places[(room.round(3) + 100 * inside).argmax()]
        taken.append(place)
        ax.plot(*np.array([point + 0.16 * (place - point), place]).T, color="black", linewidth=0.8)
        ax.text(*place, str(number), ha="center", va="center", size=8, weight="bold", bbox=badge)


def place(position: Array) -> str:
    """A position in whole mm, rounded from the tenths that the written tables hold."""
    return ", ".join(str(round(round(1e3 * float(x), 1))) for x in position)
