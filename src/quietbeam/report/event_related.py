"""The report of the event-related beamformer."""

from typing import Any

from ..analysis.clinical.event_related import PLUS_MINUS
from ..analysis.clinical.event_related_result import EventRelated
from .movie import draw_largest, movie
from .page import Mark, Page
from .parts import FILTERS, NO_PROOF, add_image, add_peaks, counted, interval, place
from .style import new_figure
from .write import page_of

_MOST_DRAWN = 6


@page_of.register
def _event_related_page(result: EventRelated) -> Page:
    page = Page("Event-related beamformer", interval(result.settings["active"], "s"))
    if result.peaks:
        _add_peaks(page, result)
    else:
        page.summary("No response exceeds the noise floor.", NO_PROOF)
        add_image(page, result.image, [], "")
    page.section("When")
    figure, ((ax,),) = new_figure(height=2.4)
    draw_largest(ax, result)
    page.figure(
        figure,
        "The largest value anywhere in the brain. The plus-minus average subtracts every other "
        "trial, which cancels the response and leaves the noise.",
    )
    if result.peaks:
        page.figure(_courses(result), "Virtual sensors at the peaks. The sign is a convention.")
    page.figure(movie(result), "The image over time, on one colour scale.")
    count = result.notes.choices.get("permutations", PLUS_MINUS)
    page.methods(
        "The event-related beamformer was applied to the average, with weights from the single "
        f"trials. {FILTERS} Each location's output, at the orientation with the most power in the "
        "active window, was divided by the root of its passed sensor noise (pseudo-Z). The noise "
        f"floor is the peak that one in twenty of {count} plus-minus averages reached.",
        ["cheyne2006", "robinson1999"],
    )
    return page


def _add_peaks(page: Page, result: EventRelated) -> None:
    peaks: Any = result.peaks
    shown = {f"Peak {k}": peak for k, peak in enumerate(peaks[:_MOST_DRAWN], 1)}
    lines = [
        f"{name}: at ({place(peak.position)}) mm in the head frame, at {1e3 * peak.latency:.0f} ms."
        for name, peak in shown.items()
    ]
    page.summary(f"The response exceeds the noise floor at {counted(len(peaks), 'peak')}.", *lines)
    columns = {
        "Latency (ms)": [1e3 * peak.latency for peak in peaks],
        "Pseudo-Z": [peak.value for peak in peaks],
        "Moment (nAm)": [1e9 * peak.moment for peak in peaks],
    }
    caption = f"The noise floor is {result.noise_floor:.3g}."
    page.section("Peaks")
    add_peaks(page, result, columns, caption)
    page.section("Where")
    page.slices(
        {name: result.at(peak.latency) for name, peak in shown.items()},
        [Mark(name, peak.position, name) for name, peak in shown.items()],
        "Pseudo-Z at each peak's instant, above half of the weakest peak. A spot's size is not "
        "its source's.",
        min(peak.value for peak in shown.values()) / 2,
    )


def _courses(result: EventRelated) -> Any:
    figure, ((ax,),) = new_figure(height=2.6)
    for k, course in enumerate(result.time_courses[:_MOST_DRAWN], 1):
        ax.plot(1e3 * result.times, 1e9 * course, label=f"Peak {k}")
    ax.axhline(0, color="#999999", linewidth=0.6)
    ax.set(xlabel="Time (ms)", ylabel="Moment (nAm)", xlim=1e3 * result.times[[0, -1]])
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, borderpad=0)
    return figure
