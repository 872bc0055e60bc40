"""A methods paragraph that says what `localize` did."""

from ..analysis.localize.result import Result
from ..base.errors import listing
from ..core.methods import METHODS
from ..core.methods.champagne import Champagne
from ..head.anatomy.transforms import subject_folder


def describe_methods(result: Result) -> tuple[str, list[str]]:
    """The paragraph, and the keys of the works that it cites."""
    parts = [_data(result), _head(result), *_scan(result), *_statistics(result)]
    if result.peaks:
        text = "Time courses were taken with noise-covariance weights (Moiseev et al., 2015)."
        parts.append((text, "moiseev2015"))
    anatomy = result.image.anatomy
    if anatomy is not None and anatomy.approximate:
        parts.append(("MNI coordinates come from the fsaverage template and are approximate.", ""))
    elif anatomy is not None and anatomy.subject is None and anatomy.mri_to_mni is not None:
        parts.append(("MNI coordinates come from an affine registration of the subject's MRI.", ""))
    if any(peak.region for peak in result.peaks):
        own = (
            ("the subject's parcellation where it had one, and else ")
            if (anatomy and subject_folder(anatomy))
            else ""
        )
        text = f"Peaks were named after {own}the AAL atlas (Tzourio-Mazoyer et al., 2002)."
        parts.append((text, "tzourio2002"))
    if error := result.notes.choices.get("coregistration error (mm)"):
        text = f"The digitised head was fitted to the MRI automatically, to within {error:g} mm."
        parts.append((text, ""))
    parts.append(("The analysis used quietbeam and MNE-Python (Gramfort et al., 2013).", ""))
    return " ".join(text for text, _ in parts if text), [key for _, key in parts if key]


def _data(result: Result) -> tuple[str, str]:
    overview = result.overview
    trials = f"{overview.n_trials} trials" if overview.n_trials > 1 else "one average or recording"
    text = f"The data were {trials} of {len(result.sensors.ch_names)} channels"
    low, high = result.settings.get("band") or (None, None)
    if low and high:
        text += f", taken from {low:g} to {high:g} Hz"
    elif low or high:
        text += f", taken {'above' if low else 'below'} {low or high:g} Hz"
    if result.settings.get("versus") is not None:
        text += ", contrasted with a second condition"
    control = "a separate recording or covariance"
    if overview.control is not None:
        control = _seconds(overview.control)
    active = _seconds(overview.active)
    return f"{text}. The active window was {active}, and the control was {control}.", ""


def _seconds(window: tuple[float, float]) -> str:
    return "{:g} to {:g} s".format(*(round(time, 3) + 0.0 for time in window))


def _head(result: Result) -> tuple[str, str]:
    layout, name = result.image.layout, result.notes.choices.get("head_model")
    where = f"{len(layout):,} locations"
    if layout.spacing is not None:
        where += f", {1e3 * layout.spacing:.3g} mm apart,"
    if name is None:
        return f"Lead fields at {where} came from a forward solution that the user supplied.", ""
    has_meg = set(result.overview.traces) != {"eeg"}
    model, key = f"a {name}", ""
    if name == "local spheres":
        model, key = "local spheres (after Huang et al., 1999)", "huang1999"
    elif name == "sphere" and has_meg:
        model, key = "a sphere (Sarvas, 1987)", "sarvas1987"
    return f"Lead fields at {where} were computed with {model}.", key


def _scan(result: Result) -> list[tuple[str, str]]:
    method = METHODS.get(result.method)  # a program may have brought its own
    name = method.description if method else f"the method {result.method}"
    nulls = (
        " Nulls were placed as the settings list."
        if result.settings.get("null") is not None
        else ""
    )
    text = f"Sources were imaged with {name}, as {result.image.quantity}.{nulls}"
    choices = result.notes.choices
    if result.settings.get("options", {}).get("localizer") == "residual":
        text += (
            " This residual scan is quietbeam's own method, and has not been published: it fits "
            "dipoles to the response after whitening by a cross-validated covariance."
        )
    elif (share := choices.get("signal share", 1)) < 1:
        text += (
            f" So that sources do not cancel, the weights came from C + {share:.2g} (R − C) in "
            "place of the active covariance R, with C that of the control."
        )
    if "signal share" in choices and result.response != "evoked":
        text += " Directions with less power than in the control were raised to its level."
    if choices.get("weighted in time"):
        text += " The average was weighted in time, to flatten the background's spectrum."
    if choices.get("whitened"):
        text += " Unlike in the published method, the data were first whitened by the control."
    if lines := choices.get("sinusoids removed (Hz)"):
        hertz = listing(list(map(str, lines)))
        text += f" Sinusoids locked to the trigger, at {hertz} Hz, were removed."
    works = method.references if method else ()
    if result.distributed is not None:
        text += (
            f" As dipoles fitted poorly, the activity was also imaged with {Champagne.description}."
        )
        works += Champagne.references
    return [(text, ""), *(("", key) for key in works)]


def _statistics(result: Result) -> list[tuple[str, str]]:
    options, parts = result.settings.get("statistics", {}), []
    if count := result.notes.choices.get("permutations"):
        how = "sign flips" if result.response == "evoked" else "swaps of active and control"
        text = (
            f"Family-wise p-values came from {count} {how} in blocks of trials, by the maximum "
            "statistic "
            f"(Nichols and Holmes, 2002), and were judged at {options.get('alpha', 0.05):g}."
        )
        parts.append((text, "nichols2002"))
    if result.posteriors:
        text = (
            "Confidence regions came from each source's posterior given the others, with the error "
            "of the head model as Gaussian noise that grows with the source (Kaipio and Somersalo, "
            "2007)."
        )
        parts.append((text, "kaipio2007"))
    elif any(peak.radius is not None for peak in result.peaks):  # saved without a posterior
        text = f"Confidence radii came from {options.get('bootstraps')} bootstrap resamples"
        if model := result.notes.choices.get("model radius (mm)"):
            text += (
                f", to which {model:g} mm were added for head model, coregistration and extent, "
                "or more where a dipole misfitted its source"
            )
        parts.append((f"{text}.", ""))
    if parts and result.settings.get("options", {}).get("localizer") != "residual":
        text = (
            "These were computed at each peak with quietbeam's residual scan, not with this image."
        )
        parts.append((text, ""))
    return parts
