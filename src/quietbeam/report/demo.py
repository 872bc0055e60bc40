"""The demo's images, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..analysis.localize.result import Result
from ..base.types import Array
from ..plotting.projections import VIEWS, draw_view
from .page import Page
from .style import new_figure

TITLES = {
    "conventional": "LCMV, with a noise covariance",
    "prewhitened": "The prewhitening beamformer",
    "default": "quietbeam's default",
    "dipole_fit": "MNE-Python's dipole fit",
}
_PEERS = ("conventional", "dipole_fit")


def comparison_page(
    results: Mapping[str, Result], errors: Mapping[str, float], truth: Array, ratio: float
) -> tuple[Page, Any]:
    """The page, and its figure."""
    figure, axes = new_figure(2, len(results), 6.0, sharex=True, sharey="row")
    for column, (name, result) in zip(axes.T, results.items(), strict=True):
        for ax, view in zip(column, VIEWS, strict=False):
            draw_view(ax, result.image, view, result.peaks[0].position)
            ring = {"mfc": "none", "mec": "#19d07a", "ms": 13, "mew": 1.8}
            ax.plot(*np.take(truth, view[:2]) * 1000, "o", **ring)
            ax.set_title("")
            ax.label_outer()
        column[0].set_title(f"{TITLES[name]}\nerror {errors[name]:.1f} mm")
    figure.supxlabel("Ring: the true source. Cross: the peak found. Brighter is stronger.", size=10)
    page = Page("quietbeam demo", "Simulated on the CTF 275 helmet")
    best = min(_PEERS, key=errors.__getitem__)
    page.summary(
        f"One source is hidden in 120 trials whose background is {ratio:.0f} times as large as it. "
        f"quietbeam's default is {errors['default']:.1f} mm from it, and the better of two usual "
        f"methods is {errors[best]:.1f} mm from it ({TITLES[best]}).",
        "One draw with an exact head model ranks nothing, and --seed gives others. "
        "docs/accuracy.md compares seven of MNE-Python's methods over 160 harder draws.",
    )
    page.table(
        ["Method", "Error (mm)"],
        [(TITLES[name], round(error, 1)) for name, error in errors.items()],
        "LCMV is the scalar beamformer that MNE-Python makes, with its peak refined between grid "
        "points. The dipole is fitted at the peak of the whitened field, and has no image.",
    )
    page.figure(figure, "Maximum projections from above and from behind, each on its own scale.")
    page.text("report.html, beside this page, is what quietbeam localize writes for the default.")
    return page, figure
