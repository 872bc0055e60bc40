"""The data's quality: its trials, its spectrum, and the channels that were left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.errors import listing
from ..base.notes import Notes
from ..prepare.quality import DataQuality
from ..prepare.screening import Screening
from .field_maps import channel_picture
from .page import Card, Page
from .parts import counted
from .sketch import Picture, Sketch
from .style import ACTIVE, COLOURS, UNITS, quick_figure

_LEFT_OUT = ("bad channels", "dropped channels", "channels not in", "channels without a position")


def add_quality(page: Page, quality: DataQuality | None, notes: Notes) -> None:
    """Add what is known of the data. Without ``quality`` there is no section."""
    if quality is None:
        return
    page.section("Data quality", _rejections(quality))
    screenings = [own for own in quality.screenings if len(own.sizes)]
    if panels := bool(screenings) + len(quality.spectra):
        widths = [1.6] * bool(screenings) + [1] * len(quality.spectra)
        figure, (axes,) = quick_figure(1, panels, 2.5, width_ratios=widths)
        caption = ""
        if screenings:
            _draw_screenings(axes[0], screenings)
            caption = (
                "Left: the loudest channel of each trial or segment, over its usual size or the "
                "limit that was given. Crosses were rejected, and lines separate the runs. "
            )
        for ax, kind in zip(axes[bool(screenings) :], quality.spectra, strict=True):
            _draw_spectrum(ax, quality, kind)
        caption += bool(quality.spectra) * (
            "The spectrum is that of up to eight segments of the data. Its line is the median "
            "channel's, grey spans all channels in use, and the band of the analysis is shaded."
        )
        page.figure(figure, caption)
    _add_channels(page, quality, notes)


def trials_picture(screenings: Sequence[Screening], width: int, height: int) -> Picture | None:
    """A bar for each trial or segment, as high as it is loud, with a cross on the rejected ones."""
    if not sum(len(own.sizes) for own in screenings):
        return None
    sizes, rejected = _joined(screenings)
    heights = 1 + (height - 6) * sizes / max(sizes.max(), 3 * np.median(sizes), 1e-9)
    # Where several share a pixel, the loudest stands for them.
    columns = np.rint(4 + (width - 8) * (np.arange(len(sizes)) + 0.5) / len(sizes))
    sketch, thickness = Sketch(width, height), float(np.clip(0.6 * width / len(sizes), 1, 3))
    for own, colour in ((~rejected, "#8a949e"), (rejected, COLOURS[1])):
        tops = np.array([[x, heights[own & (columns == x)].max()] for x in np.unique(columns[own])])
        sketch.lines((np.array([[x, 1], [x, top]]) for x, top in tops), colour, thickness)
    sketch.crosses(tops, "black", 6)
    noun = "trial" if screenings[0].seconds is None else "segment"
    return sketch.picture(f"{rejected.sum()} of {counted(len(sizes), noun)} rejected")


def _joined(screenings: Sequence[Screening]) -> tuple[Any, Any]:
    sizes = np.nan_to_num(np.concatenate([own.sizes for own in screenings]), posinf=0)
    return sizes, np.concatenate([own.rejected for own in screenings])


def _rejections(quality: DataQuality) -> str:
    parts = []
    for own in quality.screenings:
        noun = "trial" if own.seconds is None else "segment"
        whose = f" of {own.name}" if own.name else ""
        parts.append(f"{own.rejected.sum()} of {counted(len(own.sizes), noun)}{whose}")
    text = f"Rejected: {listing(parts)}."
    if not parts:
        is_average = quality.kind == "evoked"
        text = "An average has no trials to judge." if is_average else "Rejection was not applied."
    before = f" {counted(quality.dropped_before, 'more epoch')} had been dropped beforehand."
    return text + before * bool(quality.dropped_before)


def _draw_screenings(ax: Any, screenings: Sequence[Screening]) -> None:
    from matplotlib.ticker import MaxNLocator

    sizes, rejected = _joined(screenings)
    is_timed = all(own.seconds is not None for own in screenings)
    places: list[Any] = []
    end = 0.0
    for k, own in enumerate(screenings):
        if k:
            ax.axvline(end + 0.5 * (not is_timed), color="#aab2ba", linewidth=0.8)
        steps: Any = own.seconds if is_timed else 1 + np.arange(len(own.sizes))
        places.append(end + steps)
        end = places[-1][-1]
    at = np.concatenate(places)
    ax.plot(at[~rejected], sizes[~rejected], "o", color=COLOURS[0], markersize=2.5)
    ax.plot(at[rejected], sizes[rejected], "x", color=COLOURS[1], mew=1.8, clip_on=False)
    ax.set(xlabel="Time (s)" if is_timed else "Trial", ylabel="Loudest channel")
    ax.set_ylim(0, 1.08 * sizes.max() or 1)
    if sizes.max() > 20:  # or one artefact would flatten the rest
        ax.set_yscale("symlog", linthresh=1)
        ax.yaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _draw_spectrum(ax: Any, quality: DataQuality, kind: str) -> None:
    name, unit, scale = UNITS[kind]
    shown = quality.frequencies > 0
    hertz, (low, median, high) = quality.frequencies[shown], scale * quality.spectra[kind][:, shown]
    ax.set(xlabel="Frequency (Hz)", ylabel=f"{name} ({unit}/√Hz)")
    if len(hertz) < 2 or not median.max() > 0:
        return
    ax.axvspan(*quality.band, color=ACTIVE, alpha=0.35, lw=0)
    ax.fill_between(hertz, low, high, color="#aab2ba", alpha=0.6, lw=0)
    ax.semilogy(hertz, median, color="black", linewidth=1.1)
    floor = max(0.7 * min(low.min(), 0.1 * high.max()), 1e-3 * median.max())
    ax.set(xlim=(0, hertz[-1]), ylim=(floor, 1.3 * high.max()))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()


def _add_channels(page: Page, quality: DataQuality, notes: Notes) -> None:
    lost = {
        notes.reasons.get(key, key)
        if key in _LEFT_OUT[:2]
        else key.removeprefix("channels "): names
        for key, names in notes.choices.items()
        if key.startswith(_LEFT_OUT) and names
    }
    text = " ".join(
        f"{why[0].upper()}{why[1:]}: {listing(names, 40)}." for why, names in lost.items()
    )
    picture = channel_picture(quality, [name for names in lost.values() for name in names])
    card = Card("Channels left out", text or "None.", [[picture]] if picture else [])
    page.cards([card], "Crosses mark them, seen from above." if lost and picture else "")
