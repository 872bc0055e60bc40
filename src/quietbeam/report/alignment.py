"""The picture of a coregistration."""

from typing import Any

import numpy as np

from ..head.anatomy import Anatomy
from .page import Page
from .style import new_figure

# For each axis looked along: the title, and the names of the two ends of the horizontal axis.
_VIEWS = (("From the right", "back", "front"), ("From behind", "L", "R"), ("From above", "L", "R"))
_REACH = 10.0  # mm, the ends of the colour scale


def add_alignment(page: Page, anatomy: Anatomy | None) -> None:
    """Show the digitised points and the sensors against the MRI's head, if they were compared."""
    if anatomy is None or anatomy.alignment is None:
        return
    heights = np.abs(anatomy.alignment["heights"])
    heights = 1e3 * heights[np.isfinite(heights)]
    whose = "the template's" if anatomy.approximate else "the subject's"
    text = "No head shape was digitised, so only fiducials and sensors can be compared."
    if len(heights):
        text = (
            f"Half of the {len(heights)} digitised points are within {np.median(heights):.1f} mm "
            f"of {whose} scalp, and nine in ten within {np.percentile(heights, 90):.1f} mm."
        )
    if anatomy.coregistration_error is not None:
        text += f" The coregistration may be off by {1e3 * anatomy.coregistration_error:.0f} mm."
    page.section("Coregistration", text)
    page.figure(
        alignment_figure(anatomy.alignment),
        f"Grey is {whose} head. Dots are digitised points, which should be pale; triangles are "
        "the digitised fiducials; small squares are MEG sensors, which should clear the head.",
    )


def alignment_figure(alignment: dict[str, Any]) -> Any:
    """Three views in the head frame."""
    figure, axes = new_figure(1, 3, height=3.3)
    for axis, (ax, (title, low, high)) in enumerate(zip(axes[0], _VIEWS, strict=True)):
        points, marks, sensors = (
            1e3 * np.delete(alignment[name], axis, 1).T
            for name in ("points", "fiducials", "sensors")
        )
        ax.fill(*1e3 * alignment["outlines"][axis].T, color="0.8", linewidth=0)
        ax.plot(*sensors, "s", color="0.45", markersize=1.5)
        order = np.argsort(alignment["points"][:, axis] * (-1 if axis == 1 else 1))
        style = dict(cmap="RdBu_r", vmin=-_REACH, vmax=_REACH, edgecolors="0.3", linewidths=0.3)
        dots = ax.scatter(*points[:, order], 14, 1e3 * alignment["heights"][order], **style)
        ax.plot(*marks, "^", color="#19855a", markersize=7)
        ax.set(aspect="equal", title=title, xticks=[], yticks=[], xlabel=f"{low}   –   {high}")
        ax.spines[:].set_visible(False)
    if len(alignment["points"]):
        label = "Above the scalp (mm)"
        figure.colorbar(dots, ax=axes[0], shrink=0.7, extend="both", label=label)
    return figure
