"""The report of a laterality index."""

from typing import Any

import numpy as np

from ..analysis.clinical.laterality import LEVELS, SUMMARISED, Laterality
from ..base.heuristics import DOMINANT
from .heading import start_page
from .page import Page
from .parts import FILTERS, NOT_A_DEVICE, against, interval
from .style import ACTIVE, COLOURS, quick_figure
from .where import add_where
from .write import page_of


@page_of.register
def _laterality_page(result: Laterality) -> Page:
    settings, (low, high) = result.settings, result.interval
    windows = f"{interval(settings['active'], 's')} against {against(settings)}"
    page = start_page(result, "Laterality", f"the verdict is “{result.verdict}”", windows)
    is_noise = min(result.p_values) > settings["statistics"]["alpha"]
    index = f"The index is {result.index:.2f} (95 % interval {low:.2f} to {high:.2f})"
    page.summary(
        result.reason,
        index + (", but it describes noise." if is_noise else "; 1 is left and −1 is right."),
        f"It describes this change of power, and is no substitute for a Wada test. {NOT_A_DEVICE}",
    )
    page.section("Index")
    page.figure(
        _curve(result),
        "The index at each threshold, with its 95 % bootstrap interval. The reported index is the "
        "mean over the shaded thresholds.",
    )
    rows = [
        [
            name,
            int(np.sum(result.sides == side)),
            result.image.values[result.sides == side].max(),
            p,
        ]
        for name, side, p in zip(("Left", "Right"), (-1, 1), result.p_values, strict=True)
    ]
    caption = "p is family-wise over both regions."
    page.table(["Region", "Locations", "Largest pseudo-F", "p"], rows, caption)
    caption = (
        f"Colour shows the {settings['response']} within the regions, where it is significant."
    )
    add_where(page, result.image, () if is_noise else None, caption, result.threshold)
    page.methods(
        f"The {settings['response']} of power was imaged as pseudo-F, through one filter made from "
        f"both conditions. {FILTERS} Each region counted with how far its peaks rose above a "
        "threshold, and the index was (left − right) / (left + right). Its interval came from "
        "resampling groups of trials, and significance from swapping the conditions within them.",
        ["robinson1999", "nichols2002"],
    )
    return page


def _curve(result: Laterality) -> Any:
    figure, ((ax,),) = quick_figure(height=3.0)
    ax.axvspan(*100 * LEVELS[SUMMARISED][[0, -1]], color=ACTIVE, alpha=0.35, lw=0)
    ax.fill_between(100 * result.levels, *result.curve_interval, color=COLOURS[0], alpha=0.25, lw=0)
    ax.plot(100 * result.levels, result.curve, "o-", color=COLOURS[0])
    for limit in (-DOMINANT, DOMINANT):
        ax.axhline(limit, color="#777777", linestyle="--", linewidth=0.8)
    ticks = [-1, -DOMINANT, 0, DOMINANT, 1]
    ax.set_yticks(ticks, ["right −1", f"−{DOMINANT:g}", "0", f"{DOMINANT:g}", "left 1"])
    ax.set(
        xlabel="Threshold (% of the highest peak)", ylabel="Laterality index", ylim=(-1.08, 1.08)
    )
    return figure
