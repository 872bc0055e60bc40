"""Measured against modelled fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .field_maps import sensor_maps
from .page import Card, Page
from .style import ACTIVE, COLOURS, DASHES, MOST_DRAWN, legend_above, quick_figure

MAPS = (
    "Seen from above, with the nose at the top. Red is a field out of the head or a positive "
    "potential, and blue the opposite. Maps of one sensor type share a scale."
)
_SIGNLESS = (
    "A change of power has no one field. Each measured map is the mixture of the change's "
    "strongest spatial patterns that is most like the source's, and its sign means nothing."
)


def fit_sentence(result: Any, measured: str = "the change's strongest patterns") -> str:
    """How much the dipoles explain of an average or of ``measured``, if the result says."""
    if (fit := getattr(result, "field_fit", None)) is None or not result.peaks:
        return ""
    who = "The dipole explains" if len(fit.maps) == 1 else "The dipoles explain"
    text = f"{who} {percent(fit.explained)} of the whitened variance"
    if fit.times is None:
        return f"{text} of {measured}."
    at = percent(fit.maps[0].explained)
    return f"{text} in the active window, and {at} when source 1 is largest."


def fit_column(result: Any) -> dict[str, list[int | None]]:
    """A table's column with what each source's dipole explains alone, if the result says."""
    if (fit := getattr(result, "field_fit", None)) is None:
        return {}
    shares: list[int | None] = [round(100 * own.alone) for own in fit.maps]
    return {"Explains alone (%)": (shares + [None] * len(result.peaks))[: len(result.peaks)]}


def percent(share: float) -> str:
    """A share in whole per cent."""
    return f"{100 * share:.0f} %"


def add_fit(
    page: Page, result: Any, measured: str = _SIGNLESS, sources: Mapping[str, Any] | None = None
) -> None:
    """Add each source's field maps and, for an evoked response, the explained variance over time.

    ``measured`` says what the measured maps are, unless they are an average's. ``sources`` are
    those of the maps by name, and by default the peaks. Without them or a ``field_fit``, there is
    no section.
    """
    sources = sources or {f"Source {k}": peak for k, peak in enumerate(result.peaks, 1)}
    if (fit := getattr(result, "field_fit", None)) is None or not sources:
        return
    page.section(
        "Fit",
        "Explained variance is taken after whitening, which plays down the background's patterns. "
        "The maps are not whitened, so their residual holds that background. A residual with two "
        "clear poles may be a source that is missing or misplaced.",
    )
    layouts, cards = sensor_maps(result.quality)[:2], []
    for (name, peak), field in zip(sources.items(), fit.maps[:MOST_DRAWN], strict=False):
        when = "" if fit.times is None else f", at {1e3 * peak.latency:.0f} ms"
        text = f"It explains {percent(field.alone)}"
        is_shared = percent(field.alone) != percent(field.explained)
        text += f" alone, and all sources {percent(field.explained)}." if is_shared else "."
        cards.append(Card(name + when, text, [own.compared(field) for own in layouts]))
    planar = " Planar gradiometers show the size of each pair." * any(
        own.kind == "grad" for own in layouts
    )
    whose = "The model is that of all sources together." if len(sources) > 1 else ""
    whose = measured if fit.times is None else whose
    page.cards(cards, f"{whose} {MAPS}{planar}".strip() if layouts else "")
    if fit.times is not None and len(fit.times) > 1:
        page.figure(
            _over_time(fit, result.settings.get("active")),
            "Above, the whitened average and what the model leaves of it. With a good fit, that "
            "is no larger in the shaded active window than outside it. Below, what it explains.",
        )


def _over_time(fit: Any, active: Any) -> Any:
    figure, ((size,), (share,)) = quick_figure(2, 1, 3.5, sharex=True)
    times, scale = 1e3 * fit.times, np.sqrt(fit.power.max()) or 1.0
    size.plot(times, np.sqrt(fit.power) / scale, color="black", lw=1.3, label="measured")
    size.fill_between(times, np.sqrt(fit.residual) / scale, color="#aab2ba", lw=0, label="residual")
    size.set(ylabel="Relative size", ylim=(0, 1.05), xlim=times[[0, -1]])
    explained = 100 - 100 * fit.residual / np.maximum(fit.power, 1e-30 * scale**2)
    share.plot(times, explained * (fit.power > 0), color="black", lw=1.3, label="all sources")
    for k, alone in enumerate(fit.alone[:MOST_DRAWN] if len(fit.alone) > 1 else ()):
        share.plot(
            times, 100 * alone, color=COLOURS[k], ls=DASHES[k], lw=1.1, label=f"{k + 1} alone"
        )
    share.set(xlabel="Time (ms)", ylabel="Explained (%)", ylim=(0, 100))
    start, stop = active or (None, None)
    ends = times[0] if start is None else 1e3 * start, times[-1] if stop is None else 1e3 * stop
    for ax in (size, share):
        ax.axvspan(*ends, color=ACTIVE, alpha=0.35, lw=0, zorder=0)
        legend_above(ax)
    return figure
