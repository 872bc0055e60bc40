"""The head in the helmet, and its coregistration."""

from functools import cache
from typing import Any

import numpy as np
from mne.transforms import apply_trans

from ..base.types import Array
from ..head.anatomy.anatomy import Anatomy
from ..head.geometry.skin import Skin
from ..head.geometry.template import template_mesh, template_points
from ..prepare.quality import DataQuality
from .page import Card, Page
from .sketch import DIVERGING, STEPS, Picture, Sketch

# For each axis looked along: the title, and the letters at the two ends of the horizontal axis.
_VIEWS = (("From the right", "P", "A"), ("From behind", "L", "R"), ("From above", "L", "R"))
_REACH = 0.010  # the ends of the colour scale
_TRIANGLE = np.array([[-1, -0.7], [1, -0.7], [0, 1.1], [-1, -0.7]])
KEY = (
    "Discs are digitised points, which should be pale: red is above the scalp and blue below it, "
    f"darkest at {1e3 * _REACH:g} mm. Black triangles are the digitised fiducials. MEG sensors, if "
    "there are any, are small dots, which should clear the head."
)


def alignment_of(anatomy: Anatomy | None, quality: DataQuality | None) -> dict[str, Any] | None:
    """What there is to draw: the coregistration's own check, or else the head that was assumed."""
    if anatomy is not None and anatomy.alignment is not None:
        return anatomy.alignment
    placement = None if quality is None else quality.placement
    if placement is None or not len(placement.points) + len(placement.helmet):
        return None
    outlines, heights = [], np.full(len(placement.points), np.nan)
    if anatomy is not None and anatomy.approximate:
        from scipy.spatial import ConvexHull

        head = apply_trans(np.linalg.inv(anatomy.head_to_mri), template_points("head"))
        flats = (np.delete(head, axis, 1) for axis in range(3))
        outlines = [flat[ConvexHull(flat).vertices] for flat in flats]
        if len(heights):
            heights = _template_skin().heights(anatomy.to_mri(placement.points))[0]
    marks = dict(points=placement.points, fiducials=placement.fiducials, sensors=placement.helmet)
    return marks | dict(heights=heights, outlines=outlines)


def add_alignment(page: Page, anatomy: Anatomy | None, quality: DataQuality | None) -> None:
    """Show the digitised points and the sensors against the head, as far as those are known."""
    if (alignment := alignment_of(anatomy, quality)) is None:
        return
    heights = np.abs(alignment["heights"])
    heights = 1e3 * heights[np.isfinite(heights)]
    whose = "the template's" if anatomy is None or anatomy.approximate else "the subject's"
    has_head = len(alignment["outlines"]) > 0
    text = "No head shape was digitised, so only fiducials and sensors can be compared."
    if not has_head:
        text = "There is no scalp to compare the sensors and the digitised points with."
    elif len(heights):
        text = (
            f"Half of the {len(heights)} digitised points are within {np.median(heights):.1f} mm "
            f"of {whose} scalp, and nine in ten within {np.percentile(heights, 90):.1f} mm."
        )
    if anatomy is not None and anatomy.alignment is None and has_head:
        text += " The template was stretched to fit this head, and says little about its brain."
    if anatomy is not None and anatomy.coregistration_error is not None:
        text += f" The coregistration may be off by {1e3 * anatomy.coregistration_error:.0f} mm."
    page.section("Coregistration", text)
    views = [[alignment_picture(alignment, axis, 280)] for axis in range(3)]
    page.cards([Card("", "", views)], (f"Grey is {whose} head. " if has_head else "") + KEY)


def alignment_picture(alignment: dict[str, Any], axis: int, size: int) -> Picture:
    """The view along one axis of the head frame, so many pixels wide. All three have one scale."""
    sets = [alignment[name] for name in ("points", "fiducials", "sensors")]
    outlines = list(alignment["outlines"])
    flats = [np.vstack([np.delete(np.vstack(sets), k, 1), *outlines[k : k + 1]]) for k in range(3)]
    scale = 0.92 * size / max(*(np.ptp(flat, axis=0).max() for flat in flats), 0.1)
    middle = (flats[axis].min(axis=0) + flats[axis].max(axis=0)) / 2

    def placed(points: Array) -> Array:
        flat = points if points.shape[1] == 2 else np.delete(points, axis, 1)
        return size / 2 + scale * (flat - middle)

    sketch, unit = Sketch(size, size), max(size / 280, 0.55)
    points, fiducials, sensors = map(placed, sets)
    sketch.fill(map(placed, outlines[axis : axis + 1]), "#d5dbe1")
    sketch.dots(np.unique(sensors.round(), axis=0), "#56616b", 2.6 * unit)
    step = 1 + len(points) // (2 * size)  # a laser scan has tens of thousands
    points, heights = points[::step], np.nan_to_num(alignment["heights"][::step])
    levels = np.digitize(heights / _REACH, STEPS)
    sketch.dots(points, "#56616b", 6.4 * unit)
    for level in sorted(set(levels), key=lambda level: abs(level - len(STEPS) / 2)):
        sketch.dots(points[levels == level], DIVERGING[level], 5.2 * unit)
    for point in fiducials:
        sketch.fill([point + 6 * unit * _TRIANGLE], "black")
    title, left, right = _VIEWS[axis]
    sketch.text(0.07 * size, size - 11, left)
    sketch.text(0.93 * size, size - 11, right, "end")
    return sketch.picture(title)


@cache
def _template_skin() -> Skin:
    return Skin.of(template_mesh("head"))
