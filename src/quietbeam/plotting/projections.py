"""Maximum projections of an image."""

from typing import Any

import numpy as np

from ..base.types import Array
from .canvas import show, signs_of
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
    values, gap = np.nan_to_num(image.values), 1000 * spacing_of(image.layout)
    box = np.rint([points.min(axis=0) - gap, points.max(axis=0) + gap])
    top, signs = np.abs(values).max() or 1.0, signs_of(values)
    low = 0 if -1 in signs else values.min()  # so that the weakest location has a colour too
    picture = low + projected(points, values - low, box, gap, (-1, 1))
    picture[projected(points, np.ones(len(points)), box, gap, (1,)) < 0.9] = np.nan
    colours = dict(cmap="RdBu_r", vmin=-top) if -1 in signs else dict(cmap="magma", vmin=low)
    shown = show(ax, picture, box, vmax=top, **colours)
    ax.plot(marks[:, u], marks[:, v], "+", color="#00b7c7", markersize=11, markeredgewidth=1.6)
    ax.set(title=title, xlabel=f"{across} (mm)", ylabel=f"{up} (mm)")
    return shown


def projected(flat: Array, values: Array, box: Array, gap: float, signs: tuple[int, ...]) -> Array:
    """The value of largest size behind each pixel of 1 mm, for points on the page ``gap`` apart.

    Every location is spread over a disc that reaches its neighbours, so no peak is lost between
    pixels, however fine the grid. A little smoothing then rounds the discs' corners.
    """
    from scipy.ndimage import gaussian_filter, grey_dilation

    shape = np.ptp(box, axis=0).astype(int)[::-1]
    cells = np.floor(flat - box[0]).astype(int)[:, ::-1]
    inside = np.all((cells >= 0) & (cells < shape), axis=1)
    reach = max(0.72 * gap, 1.5)
    disc = np.hypot(*np.ogrid[(slice(-int(reach), int(reach) + 1),) * 2]) <= reach
    largest = np.zeros(shape)
    for sign in signs:
        sizes = np.zeros(shape)
        np.maximum.at(sizes, tuple(cells[inside].T), sign * values[inside])
        sizes = gaussian_filter(grey_dilation(sizes, footprint=disc), 0.3 * reach)
        largest = np.where(sizes > np.abs(largest), sign * sizes, largest)
    return largest


def spacing_of(layout: Any) -> float:
    """The usual distance between neighbouring locations, in metres."""
    from scipy.spatial import KDTree

    if layout.spacing or len(layout) < 2:
        return layout.spacing or 0.005
    some = layout.positions[:: 1 + len(layout) // 500]
    gaps = KDTree(layout.positions).query(some, k=2)[0][:, 1]
    return float(np.clip(1.3 * np.median(gaps), 0.003, 0.02))
