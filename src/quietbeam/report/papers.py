"""The figures and the page of the reproduced experiments."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..papers.findings import Curves, Finding, Picture
from .page import Page
from .style import new_figure

HEIGHTS = {Curves: 2.7, Picture: 2.25}
FEW_POINTS = 20
WORKS = (
    "sekihara2006",
    "moiseev2015",
    "Sekihara K, Attias H, Hild KE, Zumer JM, Dalal SS, Nagarajan SS (2006). Talk on prewhitening "
    "and partitioned factor analysis. Biomag 2006, Vancouver.",
    "Rana KD, Vaina LM, Hämäläinen M. A method for reducing cross-talk in MEG data with subspace "
    "suppression and the nulling beamformer. Poster.",
    "Cheyne D. Use of adaptive beamformers in MEG source modeling. Lecture.",
)


def draw(finding: Finding) -> Any:
    """The figure of an experiment. Each row of panels fills the width."""
    rows, columns = len(finding.panels), np.lcm.reduce([len(row) for row in finding.panels])
    heights = [HEIGHTS[type(row[0])] for row in finding.panels]
    figure, axes = new_figure(rows, columns, sum(heights), height_ratios=heights)
    for row, cells in zip(finding.panels, axes, strict=True):
        named: set[str] = set()
        for panel, (ax, *spare) in zip(row, np.split(cells, len(row)), strict=True):
            cell = ax.get_subplotspec()
            ax.set_subplotspec(cell.get_gridspec()[cell.num1 : cell.num1 + len(spare) + 1])
            for other in spare:
                other.remove()
            if isinstance(panel, Curves):
                _curves(ax, panel, legend=not named >= set(panel.lines))
                named |= set(panel.lines)
            else:
                _picture(ax, panel)
            ax.set_title(panel.title, fontsize=9.5)
    return figure


def _curves(ax: Any, panel: Curves, legend: bool) -> None:
    few = len(panel.x) < FEW_POINTS
    for name, values in panel.lines.items():
        ax.plot(panel.x, values, "o-" if few else "-", markersize=3.5, label=name)
    ax.set(xlabel=panel.x_label, ylabel=panel.y_label)
    ax.set(**{f"{axis}scale": "log" for axis in panel.log})
    if "x" in panel.log and len(panel.x) < 8:
        ax.set_xticks(panel.x, [f"{x:.3g}" if x < 1000 else f"{x:.0f}" for x in panel.x])
        ax.set_xticks([], minor=True)
    if "y" in panel.log:
        ax.yaxis.set_major_formatter("{x:g}")
    else:
        ax.set_ylim(bottom=0 if ax.dataLim.y0 >= 0 else None)
    if legend and len(panel.lines) > 1:
        ax.legend(fontsize=7.5, edgecolor="none", handlelength=1.2)


def _picture(ax: Any, panel: Picture) -> None:
    image, axes = panel.image, list(panel.axes)
    ticks, cells = zip(
        *(np.unique(np.round(1000 * x, 3), return_inverse=True) for x in image.positions.T[axes]),
        strict=True,
    )
    picture = np.full([len(x) for x in ticks], np.nan)
    np.fmax.at(picture, cells, image.values)
    ax.pcolormesh(*ticks, picture.T, cmap="magma", vmin=0)
    ax.set_aspect("equal")
    ax.plot(*1000 * panel.truth[:, axes].T, "o", color="#19d3e0", fillstyle="none", markersize=9)
    ax.set(xlabel=f"{'xyz'[axes[0]]} (mm)", ylabel=f"{'xyz'[axes[1]]} (mm)")


def page_of_findings(findings: Sequence[Finding], figures: Mapping[str, Path], basis: str) -> Page:
    """The page, given each experiment's figure by its name, and a sentence on the geometry."""
    claims = [claim for finding in findings for claim in finding.claims]
    page = Page("The papers, reproduced")
    page.summary(
        f"{sum(bool(claim.holds) for claim in claims)} of {len(claims)} claims hold.",
        "All data are simulated. Where a source gives no number, the threshold in the claim is "
        "ours. A claim that fails here may hold under settings that the source leaves open. Only "
        "the sources' text was at hand, not their figures, so 'Published' paraphrases it.",
        basis,
    )
    for finding in findings:
        _add(page, finding, figures[finding.name])
    page.methods(
        "The experiments were rerun with quietbeam on spherical head models, with the same model "
        "to simulate and to analyse. Images are maximum projections in the head frame, each "
        "scaled from zero (black) to its own maximum.",
        WORKS,
    )
    return page


def _add(page: Page, finding: Finding, figure: Path) -> None:
    page.section(f"{finding.source}: {finding.title}", finding.setting)
    page.table(
        ["Claim", "Published", "Measured", "Holds"],
        [[one.claim, one.published, one.measured, one.holds] for one in finding.claims],
    )
    reasons = [one.why_not for one in finding.claims if not one.holds and one.why_not]
    page.text(*(f"Why not: {reason}" for reason in dict.fromkeys(reasons)))
    page.figure(figure, finding.caption)
    if finding.table:
        page.table(list(finding.table), zip(*finding.table.values(), strict=True))
