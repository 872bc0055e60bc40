"""An image on the inflated cortex, whether its locations lie on a surface or fill a volume."""

from functools import lru_cache
from typing import Any

import numpy as np
from mne.transforms import apply_trans

from ..base.errors import InputError, listing
from ..base.heuristics import FAR_FROM_GREY
from ..base.types import Array
from ..head.anatomy.anatomy import Anatomy
from ..head.mri.scan import Scan
from ..head.source_space.volume import rasterise
from .canvas import ABOVE, BELOW, INK, LEFT, RIGHT, Scale, View, blank, footnote, panel, show
from .hemispheres import Hemispheres, cortex_of
from .markers import as_markers, draw_numbers
from .projections import spacing_of
from .raster import Raster, box_around

CORTEX_HEIGHT = 5.0
NO_CORTEX = (
    "Nothing places the cortex in this head. That needs an MRI, a head shape or fiducials. "
    "Draw the glass brain instead."
)
# Each panel's title, view, hemisphere, and place in the figure.
_PANELS = (
    ("Left, from the side", LEFT, 0, (0.005, 0.53, 0.33, 0.41)),
    ("Right, from the side", RIGHT, 1, (0.345, 0.53, 0.33, 0.41)),
    ("From above", ABOVE, None, (0.685, 0.53, 0.21, 0.41)),
    ("Left, from the middle", RIGHT, 0, (0.005, 0.06, 0.33, 0.41)),
    ("Right, from the middle", LEFT, 1, (0.345, 0.06, 0.33, 0.41)),
    ("From below", BELOW, None, (0.685, 0.06, 0.21, 0.41)),
)
_PIXEL = 2 / 3  # mm
_ON_SURFACE = 2.0  # mm. Locations on a surface are typically this near to one of its kept vertices.


def has_cortex(anatomy: Anatomy | None) -> bool:
    """Whether `inflated_cortex` can draw an image with this anatomy."""
    return cortex_of(anatomy) is not None


def inflated_cortex(
    image: Any,
    marks: Any = (),
    *,
    anatomy: Anatomy | None = None,
    threshold: float | None = None,
    figure: Any = None,
) -> Any:
    """Draw an image and numbered marks on six views of the cortex, and return the figure.

    The arguments are those of `glass_brain`. A mark goes to the nearest point of the cortex, and
    one that is far from it is named in the footnote instead.
    """
    anatomy = anatomy if image is None else anatomy or image.anatomy
    if anatomy is None or (found := cortex_of(anatomy)) is None:
        raise InputError(NO_CORTEX)
    cortex, to_frame = found
    figure = blank(CORTEX_HEIGHT) if figure is None else figure
    markers = as_markers(marks)
    scale = None if image is None else Scale.of(image, [m.position for m in markers], threshold)
    values = on_cortex(image, cortex, to_frame) if scale is not None and scale.signs else None
    vertices, far = {}, []
    for marker in markers:
        gaps = np.linalg.norm(cortex.white - apply_trans(to_frame, marker.position), axis=1)
        if gaps.min() < 1e3 * FAR_FROM_GREY:
            vertices[marker.number] = int(gaps.argmin())
        else:
            far.append(str(marker.number))

    for title, view, side, place in _PANELS:
        box, raster, ground, light = _rendered(cortex, view, side)
        ax = panel(figure, place, box, view)
        ax.set_label(title)
        figure.text(place[0] + place[2] / 2, place[1] + 0.42, title, ha="center", size=9, color=INK)
        if scale is not None and values is not None:
            ground = scale.paint(ground, raster.picture(values), 0.9)
        show(ax, ground * light, box, interpolation="bilinear")
        seen = {n: v for n, v in vertices.items() if (raster.corners == v).any()}
        draw_numbers(ax, cortex.inflated[list(seen.values())] @ view.axes[:2].T, list(seen))
    if scale is not None:
        scale.draw_bar(figure, (0.905, 0.3, 0.012, 0.4))
    about = "The subject's own cortex." if cortex.is_own else "A template's cortex (fsaverage)."
    about += " Sulci are darker. What lies below the cortex does not show."
    about += scale.remark if scale else ""
    footnote(figure, about + bool(far) * f" Too far from it to mark: {listing(far)}.")
    return figure


def on_cortex(image: Any, cortex: Hemispheres, to_frame: Array) -> Array:
    """The image at the cortex's vertices, and NaN where it has no location near."""
    from scipy.spatial import KDTree

    layout = image.layout
    if layout.affine is not None:  # a lattice: the larger of the ribbon's two faces
        data, mask, affine = rasterise(layout, image.values, to_frame)
        padded = affine @ np.block([[np.eye(3), -np.ones((3, 1))], [np.zeros(3), 1]])
        faces = np.array([cortex.white, cortex.pial])
        sums, shares = (Scan(np.pad(v, 1), padded).at(faces) for v in (data, mask * np.float32(1)))
        inner, outer = sums / np.where(shares > 0.1, shares, np.nan)
        return np.where(np.isnan(outer) | (np.abs(inner) > np.abs(outer)), inner, outer)

    points, result = apply_trans(to_frame, layout.positions), np.full(len(cortex.white), np.nan)
    reach = max(1.5e3 * spacing_of(layout), 5)
    is_split = layout.kind == "surface" and len(layout.vertices) == 2
    sides = np.repeat([0, 1], [len(part) for part in layout.vertices]) if is_split else None
    for side in (0, 1):
        own = np.isfinite(image.values) & (True if sides is None else sides == side)
        if not own.any():
            continue
        known, here, limit = points[own], cortex.sides == side, reach
        wanted = cortex.white[here]
        gaps, nearest = KDTree(wanted).query(known)
        if is_split and np.median(gaps) < (_ON_SURFACE if cortex.is_own else 0.1):
            # On this very surface, distances are taken along it, and values do not cross a sulcus.
            wanted = cortex.inflated[here]
            known, limit = wanted[nearest], 2 * reach
        gaps, index = KDTree(known).query(wanted, k=np.arange(min(4, len(known))) + 1)
        weights = (gaps + 1e-3) ** -2.0  # Shepard's, which keep each location's own value
        mean = (weights * image.values[own][index]).sum(axis=1) / weights.sum(axis=1)
        result[here] = np.where(gaps[:, 0] < limit, mean, np.nan)
    return result


@lru_cache(maxsize=2 * len(_PANELS))
def _rendered(cortex: Hemispheres, view: View, side: int | None) -> tuple[Array, Raster, Any, Any]:
    """A panel's box and raster, the cortex's greys as RGB, and the light that falls on it."""
    points, faces = cortex.inflated, cortex.faces(side)
    box = box_around(points, view, 6)
    raster = Raster.of(points, faces, view, box, _PIXEL)
    a, b, c = points[faces.T]
    areas = np.repeat(np.cross(b - a, c - a), 3, axis=0)
    normals = np.array([np.bincount(faces.ravel(), part, len(points)) for part in areas.T])
    facing = view.axes[2] @ normals / np.linalg.norm(normals, axis=0).clip(1e-12)
    sulci = np.tanh(6 * raster.picture(cortex.depth / cortex.depth.std()))
    greys = np.nan_to_num(0.78 - 0.09 * sulci, nan=1)
    light = np.nan_to_num(0.6 + 0.4 * raster.picture(facing).clip(0, 1), nan=1)
    return box, raster, np.repeat(greys[..., None], 3, axis=2), light[..., None]
