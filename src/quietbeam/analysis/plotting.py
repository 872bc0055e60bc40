"""Maximum projections of an image."""

from typing import Any

import numpy as np

from ..base.types import Array

VIEWS = (
    (0, 1, "from above", "left – right", "back – front"),
    (0, 2, "from behind", "left – right", "down – up"),
    (1, 2, "from the right", "back – front", "down – up"),
)


def draw_projections(image: Any, marks: Any = (), axes: Any = None) -> Any:
    """Draw the largest magnitude along each axis of the head frame."""
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")[1]
    points, marks = image.positions * 1000, np.reshape(marks, (-1, 3)) * 1000
    values, step = image.values, 1000 * (image.layout.spacing or 0.005)
    top = np.abs(values).max() or 1.0
    signed = values.min() < -0.2 * top
    colours = {"cmap": "RdBu_r" if signed else "magma", "vmin": -top if signed else 0, "vmax": top}
    for ax, (u, v, title, across, up) in zip(axes, VIEWS, strict=True):
        picture, extent = _flatten(points[:, [u, v]], values, step)
        shown = ax.imshow(picture.T, origin="lower", extent=extent, **colours)
        ax.plot(marks[:, u], marks[:, v], "+", color="#00b7c7", markersize=11, markeredgewidth=1.6)
        ax.set(title=title, xlabel=f"{across} (mm)", ylabel=f"{up} (mm)")
    axes[0].figure.colorbar(shown, ax=list(axes), shrink=0.8, label=image.quantity)
    return axes[0].figure


def _flatten(points: Array, values: Array, step: float) -> tuple[Array, list[float]]:
    low = points.min(axis=0)
    cells = np.rint((points - low) / step).astype(int)
    shape = cells.max(axis=0) + 1
    picture = np.full(shape, np.nan)
    order = np.argsort(np.abs(values))
    picture[tuple(cells[order].T)] = values[order]
    start, stop = low - step / 2, low + (shape - 0.5) * step
    return picture, [start[0], stop[0], start[1], stop[1]]
