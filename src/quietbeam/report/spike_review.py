"""Each spike's traces and field, for a person to accept or reject."""

import numpy as np

from ..analysis.clinical.spikes.result import Spikes, SpikeView
from ..base.types import Array
from ..prepare.quality import DataQuality
from .field_maps import sensor_maps
from .fit import MAPS, percent
from .page import Card, Page
from .parts import interval, rounded
from .sketch import Picture, Sketch
from .style import COLOURS, MOST_DRAWN, UNITS

_MOST_LISTED = 100
_WIDTH, _HEIGHT, _FOOT = 270, 150, 14  # pixels


def add_review(page: Page, result: Spikes) -> None:
    """Add a card for each spike that has a view, and a table of the others."""
    if not len(result.times):
        return
    page.section(
        "Each spike", "Times count from the first sample. Sizes are in standard deviations."
    )
    views = result.views if result.peaks else ()
    if views and (quality := result.quality) is not None:
        page.text(
            "The traces are the channels at the two poles of the field, at "
            f"{interval(views[0].band, 'Hz')}, beside the source's virtual sensor in that band. "
            f"The maps are of the spike's instant, in the band of the analysis. {MAPS}",
            (f"These are the largest {len(views)} of {len(result.times)}, from all sources.")
            if (np.sum(result.sources >= 0) > len(views))
            else "",
        )
        layouts, cards = sensor_maps(quality)[:1], []
        for view in views:
            k, source = view.index, result.sources[view.index]
            text = (
                f"Source {source + 1}, size {result.scores[k]:.1f}. Its dipole explains "
                f"{percent(view.field.alone)} of the whitened field."
            )
            groups = [[_traces(view, quality)], [_waveform(view, COLOURS[source % MOST_DRAWN])]]
            groups += [own.compared(view.field, brief=True) for own in layouts]
            cards.append(Card(f"Spike {k + 1}, at {result.times[k]:.3f} s", text, groups))
        page.cards(cards)
    rest = np.setdiff1d(np.arange(len(result.times)), [view.index for view in views]).astype(int)
    if len(rest):
        listed = np.sort(rest[np.argsort(-result.scores[rest])[:_MOST_LISTED]])
        rows = [
            [k + 1, f"{result.times[k]:.3f}", result.sources[k] + 1 or None, result.scores[k]]
            for k in listed
        ]
        caption = "The spikes that are not drawn." if views else ""
        caption += f" The {_MOST_LISTED} largest are listed." if len(rest) > _MOST_LISTED else ""
        page.table(["Spike", "Time (s)", "Source", "Size"], rows, caption)


def _traces(view: SpikeView, quality: DataQuality) -> Picture:
    _, unit, scale = UNITS[quality.types[view.channels[0]]]
    sketch, across = _timed(view.times, _WIDTH + 50, 58)
    top, gap = np.abs(view.traces).max() or 1.0, (_HEIGHT - _FOOT) / (len(view.traces) + 1)
    for row, (channel, trace) in enumerate(zip(view.channels, view.traces, strict=True), 1):
        level = _HEIGHT - row * gap
        sketch.text(54, level - 3, quality.ch_names[channel][:10], "end", 9)
        sketch.lines([np.column_stack([across, level + gap * trace / top])], width=0.7)
    return sketch.picture(f"Sensors, {rounded(scale * top)} {unit} from one to the next")


def _waveform(view: SpikeView, colour: str) -> Picture:
    sketch, across = _timed(view.times, _WIDTH, 4)
    top, half = np.abs(view.waveform).max() or 1.0, (_HEIGHT - _FOOT) / 2
    level = _FOOT + half
    sketch.lines([np.array([[across[0], level], [across[-1], level]])], "#d5dbe1")
    sketch.lines(
        [np.column_stack([across, level + 0.95 * half * view.waveform / top])], colour, 1.3
    )
    return sketch.picture(f"Source, up to {rounded(1e9 * top)} nAm")


def _timed(times: Array, width: int, left: int) -> tuple[Sketch, Array]:
    """A sketch with a time axis about the spike, and where each sample lies on it."""
    sketch, reach = Sketch(width, _HEIGHT), max(np.abs(times).max(), 0.35)

    def across(seconds: Array | float) -> Array:
        return np.asarray(left + (width - left - 4) * (seconds / reach + 1) / 2)

    for tick in (-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3):
        x = float(across(tick))
        sketch.lines([np.array([[x, _FOOT - 2], [x, _HEIGHT]])], "#e3e7eb" if tick else "#f6c177")
        sketch.text(
            x,
            2,
            f"{1e3 * tick:.0f}".replace("-", "−") + (" ms" if tick == 0.3 else ""),
            "middle",
            9,
        )
    return sketch, across(times)
