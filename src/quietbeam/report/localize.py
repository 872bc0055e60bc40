"""The report of `localize`."""

from dataclasses import replace

from ..analysis.localize.result import Result
from ..head.anatomy.anatomy import Anatomy
from ..head.anatomy.transforms import is_outside_brain
from ..plotting.canvas import blank
from ..plotting.markers import place
from ..results.peak import Peak
from . import figures
from .fit import add_fit, fit_column, fit_sentence, percent
from .heading import start_page
from .localize_methods import describe_methods
from .page import Mark, Page
from .parts import NO_PROOF, add_peaks, counted, value_heading
from .where import add_where
from .write import page_of

_SOUGHT = {
    "evoked": "Evoked response",
    "increase": "Increase in power",
    "decrease": "Decrease in power",
}
_MIDLINE = 0.008  # nearer than this, in metres, the side is not named
_MOST_DRAWN = 12
_MOST_PARTS = 3
_ALL = "All sources"


@page_of.register
def _localize_page(result: Result) -> Page:
    start, stop = result.overview.active
    window = (
        f"{round(1e3 * start)} to {round(1e3 * stop)} ms"
        if stop < 5
        else f"{start:.1f} to {stop:.1f} s"
    )
    sought = _SOUGHT[result.response]
    subtitle = f"Sources of {'a' if sought[0] == 'D' else 'an'} {sought.lower()}, {window}"
    page = start_page(result, sought, _finding(result), subtitle)
    page.summary(*_details(result))
    if result.peaks:
        _add_peaks(page, result)
    _add_images(page, result)
    add_fit(page, result)
    if result.peaks:
        _add_courses(page, result)
    _add_sensors(page, result)
    page.methods(*describe_methods(result))
    return page


def _finding(result: Result) -> str:
    peaks = result.peaks
    if not peaks:
        return "no source stands out from the background"
    if result.notes.choices.get("distributed"):
        return "dipoles leave much of the response, and the peaks mark where it is strongest"
    count = counted(len(peaks), "source")
    if result.settings.get("n_sources") is None:
        return f"{count} {'stand' if peaks[1:] else 'stands'} out from the background"
    return f"{count} {'are' if peaks[1:] else 'is'} reported as asked, whatever the evidence"


def _details(result: Result) -> list[str]:
    peaks, anatomy = result.peaks, result.image.anatomy
    if not peaks:
        return [NO_PROOF]
    alpha = result.settings.get("statistics", {}).get("alpha", 0.05)
    lines = [_sentence(k, peak, anatomy, alpha) for k, peak in enumerate(peaks[:_MOST_DRAWN], 1)]
    if any(peak.noise_radius is not None for peak in peaks):
        caveat = (
            "The radius covers noise and the usual errors of the head model and of coregistration. "
            "It is about the centre of a source, and is not its size."
        )
    elif any(peak.radius is not None for peak in peaks):  # from a file that has no other
        caveat = "The radius covers noise only. Head-model and coregistration errors add to it."
    else:
        caveat = "The data do not allow an estimate of how precise the locations are."
    if anatomy is not None and anatomy.approximate:
        caveat += " Without the subject's MRI, anatomy is approximate, by a centimetre or more."
    fit = fit_sentence(result)
    if (left := result.notes.choices.get("unexplained share")) is not None:
        fit += f" What is left beyond the noise is {percent(left)} of the response."
    if peaks[0].cloud is not None and peaks[0].p_value is None:
        caveat += " It takes the control to show the noise of the response's window."
    return [*lines, fit, caveat]


def _sentence(number: int, peak: Peak, anatomy: Anatomy | None, alpha: float) -> str:
    text = (
        f"Source {number}: {_side(peak, anatomy)}at ({place(peak.position)}) mm in the head frame"
    )
    if peak.radius is not None:
        text += f", within {1e3 * peak.radius:.1f} mm (95 %)"
    if peak.latency is not None:
        text += f", largest at {1e3 * peak.latency:.0f} ms"
    if peak.p_value is None:
        text += ". Not tested statistically."
    else:
        text += f"; p = {peak.p_value:.2g}{', not significant' * (peak.p_value > alpha)}."
    if is_outside_brain(peak.position, anatomy):
        text += " It lies outside the brain, so it may be an artefact, such as of the eyes."
    elif peak.region:
        text += f" Region: {peak.region}."
        if likeliest := [*(peak.probabilities or {}).items()][:_MOST_PARTS]:
            parts = (f"{name} {percent(min(share, 0.99))}" for name, share in likeliest)
            text += f" The likeliest parts are: {', '.join(parts)}."
    return text


def _side(peak: Peak, anatomy: Anatomy | None) -> str:
    if anatomy is None or anatomy.mri_to_mni is None:
        return ""
    x = anatomy.to_mni(peak.position)[0]
    if abs(x) < max(_MIDLINE, peak.radius or 0):
        return "side uncertain, " if abs(x) >= _MIDLINE else "near the midline, "
    return "left hemisphere, " if x < 0 else "right hemisphere, "


def _add_peaks(page: Page, result: Result) -> None:
    peaks = result.peaks

    def scaled(name: str, scale: float) -> list[float | None]:
        return [None if (x := getattr(peak, name)) is None else scale * x for peak in peaks]

    columns = {
        "95 % radius (mm)": scaled("radius", 1e3),
        "From noise (mm)": scaled("noise_radius", 1e3),
        "95 % region (ml)": scaled("volume", 1e6),
        "p": scaled("p_value", 1),
        "Moment (nAm)": scaled("moment", 1e9),
        "Latency (ms)": scaled("latency", 1e3),
        value_heading(result.image): scaled("value", 1),
    } | fit_column(result)
    page.section("Sources")
    caption = "p is corrected for searching all locations. A dash marks what could not be assessed."
    add_peaks(page, result, columns, caption)


def _add_images(page: Page, result: Result) -> None:
    image, peaks = result.image, result.peaks
    layers, marks = {_ALL: image}, []
    for k, peak in enumerate(peaks, 1):
        name = _ALL
        if len(result.maps) > 1 and k <= min(len(result.maps), _MOST_DRAWN):
            name = f"Source {k}, given the others"
            layers[name] = result.maps[k - 1]
        marks.append(Mark(f"Source {k}", peak.position, name, {_ALL: peak.value, name: peak.value}))
    caption = f"Colour shows {image.quantity}. The size of a spot is not the size of its source."
    if result.distributed is not None:
        image = result.distributed
        layers = {"Distributed image": image} | layers
        marks = [replace(mark, image=None) for mark in marks]
        caption = (
            "This is Champagne's image (Wipf et al., 2010), which allows many and extended "
            f"sources. Colour shows {image.quantity}. It is not tested for significance."
        )
    add_where(page, image, result, caption, layers=layers, marks=marks)


def _add_courses(page: Page, result: Result) -> None:
    sign = " The sign is a convention." if result.response == "evoked" else ""
    page.section("When")
    page.figure(result._draw_courses(blank), f"Virtual sensors at the sources.{sign}")


def _add_sensors(page: Page, result: Result) -> None:
    overview, is_evoked = result.overview, result.response == "evoked"
    shown = "Each channel's average" if is_evoked else "The root mean square in the band"
    elsewhere = (
        " The control is another recording or a covariance." if overview.control is None else ""
    )
    page.section("Sensor data")
    page.figure(figures.sensor_data(overview), f"{shown}, as analysed.{elsewhere}")
    ratio = "control over active" if result.response == "decrease" else "active over control"
    page.figure(
        figures.spectrum(overview.spectrum),
        f"The eigenvalue spectrum: power in each spatial pattern, {ratio}. Some values exceed 1 "
        "by chance alone; a strong response lifts the first few well clear of the rest.",
    )
