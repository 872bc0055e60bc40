"""A glass brain: the largest value along each line of sight, inside the brain's outline.

Nilearn draws one too, but importing its plotting package alone takes longer than all the figures
of a report, and it needs MNI space.
"""

from functools import cache
from typing import Any

import numpy as np
from mne.transforms import apply_trans

from ..base.types import Array
from ..head.anatomy.anatomy import Anatomy
from ..head.anatomy.transforms import head_to
from ..head.geometry.frames import MNI305_TO_152
from ..head.mri.scan import mni152
from .canvas import ABOVE, BEHIND, INK, LEFT, RIGHT, Scale, View, blank, footnote, panel, show
from .hemispheres import TO_MM, template
from .markers import as_markers, draw_numbers
from .projections import projected, spacing_of
from .raster import Raster, box_around

GLASS_HEIGHT = 2.7
# Each view, its title, and the sign of x in the half that it shows.
PANELS = (
    (LEFT, "Left half", -1),
    (BEHIND, "From behind", 0),
    (RIGHT, "Right half", 1),
    (ABOVE, "From above", 0),
)
_MIDLINE = 2.0  # mm within which a point shows in both halves
_SQUARE = 20  # mm
_HEAD = np.array([[-75, -80, -10], [75, 100, 130]])  # mm, shown if there is nothing else to go by


def glass_brain(
    image: Any,
    marks: Any = (),
    *,
    anatomy: Anatomy | None = None,
    threshold: float | None = None,
    figure: Any = None,
) -> Any:
    """Draw an image and numbered marks from four sides, and return the figure.

    With ``image=None``, only the marks are drawn, placed by ``anatomy``. Values smaller in size
    than ``threshold`` are hidden. Without MNI space, the outline is that of the image's locations.
    """
    figure = blank(GLASS_HEIGHT) if figure is None else figure
    anatomy = anatomy if image is None else anatomy or image.anatomy
    in_mni = anatomy is not None and anatomy.mri_to_mni is not None
    to_frame = TO_MM @ head_to("mni" if in_mni else "head", anatomy)
    markers = as_markers(marks)
    positions = np.reshape([marker.position for marker in markers], (-1, 3))
    places, numbers = apply_trans(to_frame, positions), np.array([m.number for m in markers])
    scale, points, values, gap = None, np.zeros((0, 3)), np.zeros(0), 0.0
    if image is not None:
        scale = Scale.of(image, list(positions), threshold)
        points = apply_trans(to_frame, image.positions)
        values = np.nan_to_num(image.values, posinf=0, neginf=0)
        gap = spacing_of(image.layout) * np.cbrt(abs(np.linalg.det(to_frame)))
    body = _brain() if in_mni else points if len(points) > 3 else _HEAD
    shown = points[(np.abs(values) >= scale.low) & (values != 0)] if scale else points
    boxes = [box_around(np.vstack([body, shown, places]), view, 9) for view, _, _ in PANELS]
    edges = 0.005 + 0.89 * np.cumsum([0, *(w := [np.ptp(box[:, 0]) for box in boxes])]) / sum(w)

    for k, ((view, title, half), box) in enumerate(zip(PANELS, boxes, strict=True)):
        ax = panel(figure, (edges[k], 0.09, edges[k + 1] - edges[k], 0.81), box, view)
        centre = (edges[k] + edges[k + 1]) / 2
        figure.text(centre, 0.93, title, ha="center", size=9, color=INK)
        if in_mni:
            ground, lines = _ground(view, half, box)
        else:
            ground, lines = np.ones(np.ptp(box, axis=0).astype(int)[::-1]), _hull(points, view)
        picture = np.repeat(ground[..., None], 3, axis=2)
        if scale is not None and scale.signs:
            own = half * points[:, 0] >= -_MIDLINE
            largest = projected(points[own] @ view.axes[:2].T, values[own], box, gap, scale.signs)
            picture = scale.paint(picture, largest, 0.92)
        show(ax, picture, box, interpolation="bilinear")
        if not in_mni and not lines:
            _draw_ruler(ax, box)
        for line in lines:
            ax.plot(*line.T, color="#4a545e", linewidth=0.9)
        own = half * places[:, 0] >= -_MIDLINE
        draw_numbers(ax, places[own] @ view.axes[:2].T, numbers[own].tolist())
    if scale is not None:
        scale.draw_bar(figure, (0.905, 0.17, 0.012, 0.68))
    about = _about(anatomy if in_mni else None, image is not None)
    footnote(figure, about + (scale.remark if scale else ""))
    return figure


def _about(anatomy: Anatomy | None, has_image: bool) -> str:
    if anatomy is None:
        return "In the head frame, as nothing places the brain. " + (
            "The outline is that of the scanned locations."
            if has_image
            else f"The squares are {_SQUARE} mm wide, and the dark lines cross at the origin."
        )
    how = "approximately, without the subject's MRI" if anatomy.approximate else "through the MRI"
    return f"A template's outline in MNI space. The head is placed in it {how}."


def _draw_ruler(ax: Any, box: Array) -> None:
    """Squares to read a position from, where there is no outline."""
    for line, (low, high) in zip((ax.axvline, ax.axhline), box.T, strict=True):
        for at in _SQUARE * np.arange(np.ceil(low / _SQUARE), high / _SQUARE):
            line(at, color="#d5d9dd" if at else "#4a545e", linewidth=0.6, zorder=1)


def _hull(points: Array, view: View) -> list[Array]:
    from scipy.spatial import ConvexHull

    if len(points) < 4:
        return []
    flat = points @ view.axes[:2].T
    corners = ConvexHull(flat, qhull_options="QJ").vertices
    return [flat[[*corners, corners[0]]]]


@cache
def _brain() -> Array:
    """Points on the template's brain, with its cerebellum and stem, in MNI305 and in mm."""
    from scipy.ndimage import binary_erosion

    inside = mni152().data > 0.3 * mni152().data.max()
    to_mni = TO_MM @ np.linalg.inv(MNI305_TO_152) @ mni152().affine
    return apply_trans(to_mni, np.argwhere(inside & ~binary_erosion(inside)))


def _ground(view: View, half: int, box: Array) -> tuple[Array, list[Array]]:
    """The template's greys within a box that holds it, and its outline."""
    own, greys, lines = _template_view(view, half)
    (left, bottom), (right, top) = np.abs(own - box).astype(int)
    return np.pad(greys, ((bottom, top), (left, right)), constant_values=1), lines


@cache
def _template_view(view: View, half: int) -> tuple[Array, Array, list[Array]]:
    from contourpy import contour_generator
    from scipy.ndimage import binary_fill_holes, gaussian_filter

    box, cortex = box_around(_brain(), view, 9), template()
    faces = cortex.faces({-1: 0, 1: 1}.get(half))
    raster = Raster.of(cortex.pial, faces, view, box, 1.0)
    flat = _brain() @ view.axes[:2].T
    filled = binary_fill_holes(projected(flat, np.ones(len(flat)), box, 2, (1,)) > 0.5)
    silhouette = gaussian_filter((filled | raster.covered).astype(float), 1.5)
    sulci = np.nan_to_num(raster.picture(cortex.depth) + 0.45).clip(0, 0.9)
    greys = 1 - 0.035 * silhouette - 0.2 * gaussian_filter(sulci, 0.6)
    lines: Any = contour_generator(z=silhouette).lines(0.5)
    return box, greys, [line + box[0] + 0.5 for line in lines]
