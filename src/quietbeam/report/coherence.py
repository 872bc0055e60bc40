"""The report of coherence with a reference."""

from ..analysis.coherence.result import Coherence
from ..plotting.canvas import blank
from ..plotting.markers import place
from ..plotting.spectra import coherence_spectra, lead_of
from .fit import add_fit, fit_sentence
from .heading import start_page
from .page import Page
from .parts import NO_PROOF, add_peaks, counted, interval, source_line, value_heading
from .where import add_where
from .write import page_of

_WHERE = "Coherence spreads further around a stronger source, so a spot's size is not its source's."
_SPECTRA = (
    "Each source's squared coherence, with the others nulled. A phase that rises with frequency "
    "means that the source leads. The line is the fitted delay, which is that of conduction only "
    "if the coupling runs one way."
)
_MAPS = (
    "Each measured map is the sensors' cross-spectrum with the reference, at that source's phase."
)


@page_of.register
def _coherence_page(result: Coherence) -> Page:
    count = len(result.peaks)
    finding = f"{counted(count, 'source') if count else 'no source'} {'are' if count > 1 else 'is'}"
    page = start_page(result, "Coherence", f"{finding} coherent with {result.reference}")
    if count:
        _add_sources(page, result)
    else:
        page.summary(NO_PROOF)
    if result.seed is not None:
        page.summary("Only coupling with a lag was tested, since leakage from a seed has none.")
    add_where(page, result.image, result, _WHERE)
    if count:
        page.section("Spectra")
        page.figure(coherence_spectra(result, blank), _SPECTRA)
    add_fit(page, result, _MAPS)
    is_lagged = result.settings["imaginary"] or result.seed is not None
    page.methods(_methods(result), ["gross2001", "nichols2002", *["nolte2004"] * is_lagged])
    return page


def _add_sources(page: Page, result: Coherence) -> None:
    own = result._columns()
    for k, peak in enumerate(result.peaks, 1):
        timing = "" if peak.delay is None else f"; {lead_of(peak)}"
        page.summary(source_line(k, peak, "", timing))
    page.summary(fit_sentence(result, "the coherent field"))
    columns = {
        value_heading(result.image): own["value"],
        "p": own["p_value"],
        "Radius (mm)": own["radius_mm"],
        "Moment (nAm)": own["moment_nAm"],
        "Frequency (Hz)": own["frequency_Hz"],
        "Phase (rad)": own["phase_rad"],
        "Lead (ms)": own["delay_ms"],
    }
    caption = (
        "p is family-wise over the brain, and the radius is that of 95 % confidence. The moment is "
        "that of the activity which the reference explains."
    )
    page.section("Sources")
    add_peaks(page, result, columns, caption)


def _methods(result: Coherence) -> str:
    settings, choices = result.settings, result.notes.choices
    sentences = [
        f"Coherence with {result.reference} from {interval(result.band, 'Hz')} was imaged with "
        "real minimum-variance filters made from the cross-spectrum (DICS), allowing for delays of "
        f"up to {1e3 * settings['max_delay']:.0f} ms."
    ]
    if settings["rectify"]:
        sentences.append("The reference was high-passed and rectified.")
    if confounds := ", ".join(settings["confounds"]):
        sentences.append(f"At each frequency, {confounds} was regressed out of all signals.")
    if "average" in choices:
        sentences.append("The average over trials was subtracted.")
    if result.seed is not None:
        sentences.append(
            f"The reference was the strongest activity there, near ({place(result.seed)}) mm. Its "
            "fields were nulled in all other filters."
        )
    if settings["imaginary"] or result.seed is not None:
        sentences.append("Only the imaginary part of the cross-spectrum was tested.")
    sentences.append(
        "Dipoles were fitted one by one to the sensors' cross-spectrum with the reference. Each "
        f"was tested against the maximum over the brain in {choices['surrogates']} surrogates, in "
        "which the reference's sign was turned at random in blocks of the data. That keeps the "
        "spectrum of every signal. The delays' intervals come from resampled blocks, and radii "
        "from a likelihood that allows for the error of the head model."
    )
    return " ".join(sentences)
