"""The look that all report figures share."""

from typing import Any

import numpy as np

from ..plotting.canvas import ACTIVE as ACTIVE
from ..plotting.canvas import COLOURS as COLOURS
from ..plotting.canvas import WIDTH, blank
from ..plotting.canvas import legend_above as legend_above
from ..plotting.canvas import plain as plain

# Curves in one panel differ in their dashes too, for readers and printers without colour.
DASHES = ("-", "--", "-.", ":", (0, (6, 1)), (0, (3, 1, 1, 1, 1, 1)))
MOST_DRAWN = len(COLOURS)
# For each sensor type: its name, its unit, and the factor from SI units to that.
UNITS = {
    "mag": ("Magnetometers", "fT", 1e15),
    "grad": ("Gradiometers", "fT/cm", 1e13),
    "eeg": ("EEG", "µV", 1e6),
}


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.0, **options: Any) -> Any:
    """A figure as wide as the page and its (rows, columns) axes. Pyplot's state is not touched."""
    figure = blank(height, "constrained")
    return figure, _styled(figure.subplots(rows, columns, squeeze=False, **options))


def quick_figure(rows: int = 1, columns: int = 1, height: float = 3.0, **options: Any) -> Any:
    """A `new_figure` with fixed margins, which suit short labels and draw in half the time."""
    figure = blank(height)
    left, right, bottom, top, across, down = 0.85, 0.15, 0.52, 0.28, 0.8, 0.3  # inches
    wide = (WIDTH - left - right - (columns - 1) * across) / columns
    high = (height - bottom - top - (rows - 1) * down) / rows
    figure.subplots_adjust(
        left / WIDTH,
        bottom / height,
        1 - right / WIDTH,
        1 - top / height,
        across / wide,
        down / high,
    )
    return figure, _styled(figure.subplots(rows, columns, squeeze=False, **options))


def _styled(axes: Any) -> Any:
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_prop_cycle(color=COLOURS)
        ax.tick_params(labelsize=9)
    return axes


def pixels(figure: Any, dpi: float) -> Any:
    """A figure as a Pillow image in RGB. ``savefig`` would draw it twice."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
