"""The report of spikes."""

from typing import Any

import numpy as np

from ..analysis.clinical.spikes.result import TOGETHER, Spikes
from ..plotting.glass import glass_brain
from ..plotting.markers import Marker
from .extent import PATCHES, add_extents, area_of
from .fit import add_fit
from .heading import anatomy_of, start_page
from .page import Mark, Page
from .parts import (
    NO_PROOF,
    NOT_A_DEVICE,
    add_peaks,
    counted,
    interval,
    source_line,
    value_heading,
)
from .spike_review import add_review
from .style import COLOURS, MOST_DRAWN, new_figure
from .where import add_where
from .write import page_of

_MOST_TRACES, _BINS = 40, 1200
_AROUND = 0.15  # seconds drawn to each side of a spike
_NO_SPIKE = "high kurtosis without a spike, as bursts of a normal rhythm can give, "


@page_of.register
def _spikes_page(result: Spikes) -> Page:
    is_marked, peaks = "marks" in result.settings, result.peaks
    title = "Marked spikes" if is_marked else "Spikes"
    finding, *details = _findings(result, is_marked)
    named = [peak for peak in peaks if peak.count] or peaks
    page = start_page(result, title, finding, names=[anatomy_of(peak.region) for peak in named])
    page.summary(*details)
    if peaks:
        _add_sources(page, result)
    image, marks = result._image(), None
    caption = f"Colour shows {image.quantity}. A spot's size is not its source's."
    if result.positions is not None and result.peak_image is None:  # saved without it
        marks = [Mark(f"Source {k}", peak.position) for k, peak in enumerate(peaks, 1)]
    add_where(page, image, result, caption, marks=marks)
    if peaks and result.positions is not None:
        placed = np.flatnonzero(result.sources >= 0)
        single = [Marker(1 + int(k), result.positions[k]) for k in placed]
        page.figure(
            glass_brain(None, single, anatomy=result.image.anatomy),
            "Each spike's own position, numbered in the order of time.",
        )
    add_fit(page, result, "Each measured map is the mean field of a source's spikes.")
    if peaks:
        page.section("When")
        page.figure(
            _traces(result),
            "Left: each source's virtual sensor, with its spikes marked. Right: up to "
            f"{_MOST_TRACES} of them, and their mean. The filter adds the side lobes.",
        )
    add_review(page, result)
    if extents := {k: peak.extent for k, peak in enumerate(peaks, 1) if peak.extent}:
        add_extents(page, extents)
    page.methods(_methods(result.settings) + (f" {PATCHES}" if extents else ""), ["robinson1999"])
    return page


def _findings(result: Spikes, is_marked: bool) -> list[str]:
    if not result.peaks:
        what = "the marked spikes do not stand" if is_marked else "no spikes stand"
        return [f"{what} out from the background", NO_PROOF]
    noun = "marked spike" if is_marked else "candidate spike"
    lines = [
        source_line(
            k,
            peak,
            f"{counted(peak.count, 'spike')} " if peak.count else _NO_SPIKE,
            f", from a patch of {area_of(peak.extent)}" if peak.extent else "",
        )
        for k, peak in enumerate(result.peaks[:MOST_DRAWN], 1)
    ]
    caveat = "" if is_marked else "Sharp rhythms and artefacts can pass too, so review each one. "
    total = counted(int(np.sum(result.sources >= 0)), noun)
    verb = "is" if total.startswith("1 ") else "are"
    places = sum(peak.count > 0 for peak in result.peaks)
    finding = f"there {verb} {total}, at {counted(places, 'place')}"
    if not places:
        finding = f"there is no {noun}, but high kurtosis at {counted(len(result.peaks), 'place')}"
    return [finding, *lines, caveat + NOT_A_DEVICE]


def _add_sources(page: Page, result: Spikes) -> None:
    peaks, heading = result.peaks, value_heading(result.image)
    if result.positions is not None:
        heading = f"Value ({TOGETHER})"
    columns: dict[str, list[Any]] = {
        heading: [peak.value for peak in peaks],
        "Spikes": [peak.count for peak in peaks],
        "95 % radius (mm)": [peak.radius and 1e3 * peak.radius for peak in peaks],
        "Moment (nAm)": [1e9 * peak.moment for peak in peaks],
        "Dipole fit (%)": [round(100 * peak.fit) for peak in peaks],
    }
    if result.positions is not None:
        columns["Spread (mm)"] = [1e3 * (peak.spread or 0) for peak in peaks]
    caption = (
        "The moment is the spikes' median in the band, which holds only part of their size. The "
        "dipole fit discounts the noise that is expected, and so exceeds the shares under Fit."
    )
    page.section("Sources")
    add_peaks(page, result, columns, caption)


def _traces(result: Spikes) -> Any:
    count, times = min(len(result.peaks), MOST_DRAWN), result.sensors.times
    figure, axes = new_figure(
        count, 2, 0.6 + 1.5 * count, sharex="col", sharey="row", width_ratios=(3, 1)
    )
    starts = np.unique(np.linspace(0, len(times), _BINS, endpoint=False).astype(int))
    lags = np.arange(-(half := round(_AROUND / times[1])), half + 1)
    for k, (whole, close) in enumerate(axes):
        course, colour = 1e9 * result.sensors.trials[0, k], COLOURS[k % len(COLOURS)]
        ends = [pick.reduceat(course, starts) for pick in (np.minimum, np.maximum)]
        whole.fill_between(times[starts], *ends, color=colour, linewidth=0.4)
        whole.set(ylabel=f"Source {k + 1} (nAm)", xlim=times[[0, -1]])
        at = np.rint(result.times[result.sources == k] / times[1]).astype(int)
        whole.plot(times[at], course[at], "o", color="black", markersize=3)
        if len(at):
            segments = course.take(at[:, None] + lags, mode="clip")
            close.plot(1e3 * lags * times[1], segments[:_MOST_TRACES].T, color="#bbbbbb", lw=0.5)
            close.plot(1e3 * lags * times[1], segments.mean(axis=0), color=colour)
    axes[-1, 0].set_xlabel("Time (s)")
    axes[-1, 1].set_xlabel("From the spike (ms)")
    return figure


def _methods(settings: dict[str, Any]) -> str:
    text = (
        f"The data were filtered to {interval(settings['band'], 'Hz')}, and the background's "
        "covariance was taken without its outlying samples. "
    )
    if "marks" in settings:
        images = f"{text}Minimum-variance images were scaled to z-scores of that background. "
        if settings["average"]:
            return images + "The average at the marks was imaged at its peak."
        return images + (
            "Each spike was imaged at its peak, and the positions were clustered by average "
            "linkage at 20 mm."
        )
    window = settings["window"]
    over = f"averaged over windows of {window:g} s" if window else "over the whole record"
    return text + (
        "Minimum-variance weights came from the whole covariance, with its transients spared. "
        f"The image is each output's excess kurtosis at its best orientation, {over} (SAM(g2)). A "
        "dipole was fitted to the events at each peak, and candidate spikes are its virtual "
        f"sensor's maxima above {settings['threshold']:g} standard deviations."
    )
