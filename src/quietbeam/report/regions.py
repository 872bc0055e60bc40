"""The report of region filters and their time courses."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.rcsetup import cycler

from ..analysis.regions import plots
from ..analysis.regions.result import RegionFilters, RegionTimeCourses
from ..base.heuristics import ALIKE, LEAK_LIMITS, LEAKY
from ..core.nulling import off_diagonal
from ..head.labels.naming import region_of
from ..plotting.markers import Marker
from .heading import start_page
from .page import Page
from .parts import add_places, anatomy_and_quality, counted
from .style import COLOURS, new_figure, plain
from .where import add_positions
from .write import page_of

MOST_POINTS = 2000
ONE_SCALE = 12  # among more regions, the noisiest would flatten the rest
_HUI = (
    "Hui HB, Pantazis D, Bressler SL, Leahy RM (2010). Identifying true cortical interactions in "
    "MEG using the nulling beamformer. NeuroImage 49:3161-3174."
)
_RANA = (
    "Rana KD, Vaina LM, Hämäläinen M. A method for reducing cross-talk in MEG data with subspace "
    "suppression and the nulling beamformer. Poster."
)
_METHODS = {
    "suppression": (
        "a nulling beamformer with subspace suppression, which constrains at most k singular "
        "vectors of each region's lead field, ranked by their singular values less α times the "
        "norms of their projections on the other regions' lead fields",
        [_HUI, _RANA],
    ),
    "nulling": (
        "a nulling beamformer, which constrains the k leading singular vectors of each region's "
        "lead field",
        [_HUI],
    ),
    "soft": (
        "a minimum-variance beamformer with unit gain for even activity in the region, and a "
        "quadratic penalty on the lead fields of the other regions",
        ["vanveen1997"],
    ),
    "lcmv": (
        "a minimum-variance beamformer with unit gain for even activity in the region",
        ["vanveen1997"],
    ),
    "minimum-norm": ("the minimum-norm estimate (λ² = 1/9), summed over the region", []),
}


@page_of.register
def _(result: RegionFilters) -> Page:
    return _page(result, None)


@page_of.register
def _(result: RegionTimeCourses) -> Page:
    return _page(result.filters, result)


def _page(filters: RegionFilters, courses: RegionTimeCourses | None) -> Page:
    what = "filters were made for" if courses is None else "time courses were taken from"
    finding = f"{what} {counted(len(filters.names), 'region')}"
    subtitle = f"Method: {filters.method}"
    page = start_page(courses or filters, "Regions", finding, subtitle, filters.names)
    page.summary(*_summary(filters))
    _add_places(page, filters)
    if courses is not None:
        page.section("Time courses")
        page.figure(
            _courses(courses),
            "Each region's total moment times its gain"
            + (f", averaged over {len(courses.trials)} trials." if len(courses.trials) > 1 else ".")
            + (
                " The panels share one scale."
                if len(courses.names) <= ONE_SCALE
                else " Each panel has its own scale, given after the name."
            ),
        )
    _quality(page, filters)
    if filters.trade is not None and filters.trade.snr[..., 0].size > 1:
        page.section("Leak against SNR")
        which = (
            (f"the {plots.MOST_CURVES} leakiest regions")
            if (len(filters.names) > plots.MOST_CURVES)
            else ""
        )
        with rc_context({"axes.prop_cycle": cycler(color=COLOURS)}):
            trade = plots.draw_trade(filters, new_figure(height=plots.TRADE_HEIGHT)[0])
        page.figure(
            trade,
            f"Other settings for {which or 'each region'}. Dots mark those in use, and the dotted "
            "line the cross-talk that the automatic choice aims to stay under.",
        )
    how, works = _METHODS[filters.method]
    along = "the normals" if filters.orientations is None else "its most active direction"
    page.methods(f"Each region's moment along {along} was estimated with {how}.", works)
    return page


def _summary(filters: RegionFilters) -> list[str]:
    count, leaks = len(filters.names), off_diagonal(filters.crosstalk).max(axis=1)
    if count == 1:
        return [f"{filters.names[0]} is the only region, so nothing was nulled."]
    clean, leaky = np.sum(leaks <= LEAK_LIMITS[-1]), np.sum(leaks > LEAKY)
    pairs = np.sum(np.triu(filters.similarity, 1) > ALIKE)
    return [
        f"{clean} of {count} regions have under {LEAK_LIMITS[-1]:.0%} cross-talk from any other.",
        f"The largest is {leaks.max():.0%}, into {filters.names[leaks.argmax()]}. "
        + (f"Above {LEAKY:.0%}: {leaky} of {count}. " if leaky else "")
        + (f"Pairs that the sensors cannot tell apart: {pairs}. " if pairs else "")
        + "These figures trust the forward, and leave out all activity outside the regions.",
    ]


def _add_places(page: Page, filters: RegionFilters) -> None:
    image, anatomy = filters.region_map, anatomy_and_quality(filters)[0]
    regions = [region_of(position, None, anatomy) for position in filters.positions]
    page.section("Where")
    caption = "These are the regions' centres, and the anatomy is that of the centre."
    add_places(page, filters.positions, anatomy, {"Name": filters.names}, caption, regions)
    centres = enumerate(zip(filters.positions, filters.names, strict=True), 1)
    markers = [
        Marker(number, centre, name=name, noun="Region") for number, (centre, name) in centres
    ]
    caption = "The regions' centres, numbered as in the table."
    if image is not None:
        image = replace(image, values=(image.values > 0).astype(float))
        caption += " Their locations are coloured."
    add_positions(page, anatomy, markers, caption, image)


def _quality(page: Page, filters: RegionFilters) -> None:
    page.section("Cross-talk, gain and SNR")
    page.figure(
        plots.draw_quality(filters, new_figure(height=plots.quality_height(filters))[0]),
        "What even activity in a column's region gives in a row's filter, as a share of what the "
        "same moment gives in that filter's own region.",
    )
    table = filters.table()
    for name in ("leak", "focal_leak"):
        table[name] = [round(100 * share, 1) for share in table[name]]
    page.table(
        [
            "Region",
            "Locations",
            "k",
            "α",
            "Gain",
            "SNR",
            "Leak (%)",
            "From",
            "Focal leak (%)",
            "Noise r",
        ],
        zip(*table.values(), strict=True),
        "Gain is the output for a unit moment of the region's activity, or where none is clear, "
        "for one spread evenly. SNR is that of 10 nAm, spread evenly, in one sample "
        "of one trial. Leak is the largest cross-talk from another region; focal leak is the same "
        "for single dipoles anywhere in the regions. Noise r is the largest correlation that noise "
        "alone gives with another output: weak sources will seem to have it.",
    )


def _courses(courses: RegionTimeCourses) -> Any:
    count, data, times = len(courses.names), courses.data * 1e9, courses.times
    columns = 1 if count <= 3 else 2 if count <= 12 else 4
    rows = -(-count // columns)
    figure, axes = new_figure(rows, columns, 0.8 + rows * (1.4 if count <= 12 else 0.9))
    starts = np.arange(0, len(times), -(-len(times) // MOST_POINTS))
    is_shared = count <= ONE_SCALE
    for k, ax in enumerate(axes.flat):
        if k >= count:
            ax.remove()
            continue
        if len(starts) < len(times):  # an envelope, since thinning would alias
            ends = (extreme.reduceat(data[k], starts) for extreme in (np.minimum, np.maximum))
            ax.fill_between(times[starts], *ends, linewidth=0.3)
        else:
            ax.plot(times, data[k], linewidth=1)
        reach = np.abs(data if is_shared else data[k]).max() or 1.0
        ax.set_ylim(-1.05 * reach, 1.05 * reach)
        title = plain(courses.names[k]) + ("" if is_shared else f" ±{reach:.3g}")
        ax.set_title(title, loc="left", fontsize=9 if is_shared else 8, y=1, pad=2)
        if k < count - columns:
            ax.set_xticks([])
        if k % columns or not is_shared:
            ax.set_yticks([])
    figure.supxlabel("Time (s)", fontsize=10)
    figure.supylabel("nAm", fontsize=10)
    return figure
