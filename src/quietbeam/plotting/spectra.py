"""Coherence and phase over frequency."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.errors import InputError
from .canvas import COLOURS, plain
from .courses import MOST_PANELS


def coherence_spectra(result: Any, new_figure: Callable[..., Any]) -> Any:
    """A row for each peak of a `Coherence`: its spectrum, and its phase where that means much."""
    if not (peaks := result.peaks[:MOST_PANELS]):
        raise InputError("There is no spectrum to draw, as there is no source.")
    figure, hz = new_figure(0.9 + 1.5 * len(peaks), "constrained"), result.frequencies
    axes = figure.subplots(len(peaks), 2, sharex=True, sharey="col", squeeze=False)
    for k, (peak, own, (left, right)) in enumerate(
        zip(peaks, result.coherency, axes, strict=False)
    ):
        colour, sizes = COLOURS[k % len(COLOURS)], np.abs(own) ** 2
        left.plot(hz, sizes, color=colour, linewidth=1.2)
        left.axhline(result.chance, color="#555555", linestyle="--", linewidth=0.8)
        left.set_title(plain(f"Source {k + 1} with {result.reference}"), loc="left", size=9)
        left.set_ylabel("Coherence")
        clear = sizes > result.chance
        right.plot(hz[clear], np.angle(own[clear]), "o", color=colour, markersize=3)
        right.set(ylabel="Phase", ylim=(-3.4, 3.4))
        right.set_yticks([-np.pi, 0, np.pi], ["−π", "0", "π"])
        if peak.delay is not None:
            band = np.linspace(result.band[0], result.band[1], 200)
            line = np.angle(
                np.exp(1j * (peak.phase + 2 * np.pi * peak.delay * (band - peak.frequency)))
            )
            line[1:][np.abs(np.diff(line)) > np.pi] = np.nan  # no stroke where it wraps
            right.plot(band, line, color="#555555", linewidth=0.8)
            right.set_title(lead_of(peak).capitalize(), loc="left", size=9)
    for ax in axes.flat:
        ax.axvspan(*result.band, color="#000000", alpha=0.06, linewidth=0)
        ax.set_xlim(hz[0], hz[-1])
        ax.spines[["top", "right"]].set_visible(False)
    axes[0, 0].set_ylim(bottom=0)
    for ax in axes[-1]:
        ax.set_xlabel("Frequency (Hz)")
    text = "The band is shaded. Phases show where the coherence is above chance, which is dashed."
    figure.supxlabel(text, size=8, x=0.01, ha="left", color="#4a545e")
    return figure


def lead_of(peak: Any) -> str:
    """A peak's delay in words. It has a direction only if its interval leaves out zero."""
    delay, error = 1e3 * peak.delay, 1e3 * peak.delay_error
    if abs(delay) <= error:
        return f"no clear lead or lag ({delay:.1f} ± {error:.1f} ms)"
    return f"{'leads' if delay > 0 else 'lags'} by {abs(delay):.1f} ± {error:.1f} ms"
