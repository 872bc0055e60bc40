"""Maximum projections of an image."""

from typing import Any

import numpy as np

from ..base.types import Array
from .markers import as_markers, draw_numbers

View = tuple[int, int, str, str, str]
VIEWS: tuple[View, ...] = (
    (0, 1, "from above", "left – right", "back – front"),
    (0, 2, "from behind", "left – right", "down – up"),
    (1, 2, "from the right", "back – front", "down – up"),
)


def draw_projections(image: Any, marks: Any = (), axes: Any = None) -> Any:
    """Draw all three views with a colour bar, and return the figure."""
    try:
        marks, numbers = np.asarray(marks, float), []
    except TypeError:  # peaks, which are numbered
        markers = as_markers(marks)
        marks, numbers = [m.position for m in markers], [m.number for m in markers]
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")[1]
    for ax, view in zip(axes, VIEWS, strict=True):
        shown = draw_view(ax, image, view, () if numbers else marks)
        if numbers:
            draw_numbers(ax, 1000 * np.array(marks)[:, view[:2]], numbers)
    axes[0].figure.colorbar(shown, ax=list(axes), shrink=0.8, label=image.quantity)
    return axes[0].figure


def draw_view(ax: Any, image: Any, view: View, marks: Any = ()) -> Any:
    """Draw the largest magnitude along one axis of the head frame."""
    u, v, title, across, up = view
    points, marks = image.positions[:, [u, v]] * 1000, np.reshape(marks, (-1, 3)) * 1000
    values, affine = image.values, image.layout.affine
    step = 1000 * (image.layout.spacing or 0.005)
    if affine is not None and np.count_nonzero(affine[:3, :3].round(6)) > 3:
        step *= 1.4  # a lattice at an angle would leave holes between pixels of its own size
    top = np.abs(values).max() or 1.0
    signed = values.min() < -0.5 * top
    colours = {"cmap": "RdBu_r" if signed else "magma", "vmin": -top if signed else values.min()}
    picture, extent = _flatten(points, values, step)
    shown = ax.imshow(picture.T, origin="lower", extent=extent, vmax=top, **colours)
    ax.plot(marks[:, u], marks[:, v], "+", color="#00b7c7", markersize=11, markeredgewidth=1.6)
    ax.set(title=title, xlabel=f"{across} (mm)", ylabel=f"{up} (mm)")
    return shown


def _flatten(points: Array, values: Array, step: float) -> tuple[Array, list[float]]:
    low = points.min(axis=0)
    cells = np.rint((points - low) / step).astype(int)
    shape = cells.max(axis=0) + 1
    picture = np.full(shape, np.nan)
    order = np.argsort(np.abs(values))
    picture[tuple(cells[order].T)] = values[order]
    start, stop = low - step / 2, low + (shape - 0.5) * step
    return picture, [start[0], stop[0], start[1], stop[1]]
