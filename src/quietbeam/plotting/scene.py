"""An image and its sources in any of the views on the anatomy, with a key to the numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from textwrap import wrap
from typing import Any

from ..base.errors import InputError
from ..head.anatomy.anatomy import Anatomy
from .canvas import INK, Scale, plain
from .markers import MOST_NUMBERS, Marker

VIEWS = ("glass", "cortex", "slices")
_LINE = 0.19  # inches


@dataclass(frozen=True)
class Scene:
    """What is drawn on the anatomy. ``image`` may be None."""

    image: Any
    markers: list[Marker]
    anatomy: Anatomy | None
    threshold: float | None = None
    caption: str = ""

    def can_draw(self, view: str) -> bool:
        """Whether there is what one of the `VIEWS` needs."""
        from .inflated import has_cortex

        if view == "slices":
            return bool(self.markers) and (self.anatomy is not None or self.image is not None)
        return view == "glass" or has_cortex(self.anatomy)

    def draw(self, view: str, new_figure: Callable[..., Any]) -> Any:
        """One of the `VIEWS`, in a figure made from its height and layout engine."""
        from .glass import GLASS_HEIGHT, glass_brain
        from .inflated import CORTEX_HEIGHT, NO_CORTEX, inflated_cortex
        from .sections import sections_height, sources_on_anatomy

        # Refuse first, so that no empty window is left open.
        if view == "slices" and not self.markers:
            raise InputError("There is no source to draw slices through. Draw the glass brain.")
        if view == "slices" and not self.can_draw(view):
            raise InputError("There is no MRI or template to slice. Draw the glass brain instead.")
        if view == "cortex" and not self.can_draw(view):
            raise InputError(NO_CORTEX)
        if self.image is not None:
            Scale.of(self.image, [], self.threshold)
        if view == "slices":
            figure = new_figure(sections_height(len(self.markers)), "none")
            return sources_on_anatomy(self.image, self.markers, anatomy=self.anatomy, figure=figure)

        draw, height = (glass_brain, GLASS_HEIGHT)
        if view == "cortex":
            draw, height = inflated_cortex, CORTEX_HEIGHT
        names = [f"{m.number}: {m.name}" for m in self.markers[:MOST_NUMBERS] if m.name]
        caption, rows = wrap(self.caption, 135), -(-len(names) // 2)
        key = _LINE * (len(caption) + rows + 0.5)
        figure = new_figure(height + key, "none")
        top, bottom = figure.subfigures(2, 1, height_ratios=[height, key], hspace=0)
        draw(self.image, self.markers, anatomy=self.anatomy, threshold=self.threshold, figure=top)
        places = [(0.01, row) for row in range(len(caption))]
        places += [(0.01 + k // rows / 2, len(caption) + k % rows) for k in range(len(names))]
        for text, (x, row) in zip(caption + names, places, strict=True):
            bottom.text(x, 1 - (row + 0.25) * _LINE / key, plain(text), va="top", size=9, color=INK)
        return figure
