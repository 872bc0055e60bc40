"""A movie of an event-related image, as a GIF."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.clinical.event_related_result import EventRelated
from ..analysis.plotting import VIEWS
from ..base.errors import InputError
from ..base.files import PathLike, atomic_file
from ..base.types import Array
from .style import ACTIVE, COLOURS, new_figure

MOST_FRAMES = 80
_FRAME_MS, _DPI = 100, 80


def write_movie(result: EventRelated, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write three projections of an event-related image over time, as a ``.gif`` file.

    Up to 80 frames share one colour scale, and include the strongest peak's instant.
    """
    if not isinstance(result, EventRelated):
        raise InputError(f"A movie needs the result of event_related, not {type(result).__name__}.")
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"The movie is a GIF, so end its name with .gif, not as {path}.")
    with atomic_file(path, overwrite=overwrite) as scratch:
        scratch.write_bytes(movie(result))
    return Path(path)


def draw_largest(ax: Any, result: EventRelated) -> None:
    """Draw the image's largest value over time, against the noise."""
    times = 1e3 * result.times
    ax.axvspan(*1e3 * np.array(result.active), color=ACTIVE, alpha=0.45, lw=0, label="active")
    ax.plot(times, np.abs(result.values).max(axis=0), color=COLOURS[0], label="average")
    ax.plot(times, result.plus_minus, color=COLOURS[5], lw=0.9, label="plus-minus")
    ax.axhline(result.noise_floor, color=COLOURS[1], ls="--", lw=1, label="noise floor")
    ax.set(xlabel="Time (ms)", ylabel="Largest pseudo-Z", ylim=(0, None), xlim=times[[0, -1]])
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderpad=0)


def movie(result: EventRelated) -> bytes:
    """The GIF's content. All but the pictures and the cursor is drawn once."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    stride = -(-len(result.times) // MOST_FRAMES)
    anchor = np.abs(result.times - (result.peaks[0].latency if result.peaks else 0)).argmin()
    samples = np.arange(anchor % stride, len(result.times), stride)
    figure, (views, below) = new_figure(2, 3, 4.8, height_ratios=(5, 3))
    figure.set_dpi(_DPI)
    line = figure.add_subplot(below[0].get_gridspec()[1, :])
    for ax in below:
        ax.remove()
    result.image.plot(axes=views)
    draw_largest(line, result)
    pictures, cursor = [ax.images[0] for ax in views], line.axvline(0, color="black")
    clock = line.text(0, 1.06, "", transform=line.transAxes, weight="bold")
    moving = [*pictures, cursor, clock]
    sizes, points = np.abs(result.values[:, samples]), 1e3 * result.image.positions
    reels = [
        _projected(picture, points[:, view[:2]], sizes)
        for picture, view in zip(pictures, VIEWS, strict=True)
    ]
    for artist in moving:
        artist.set_visible(False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    still, frames = canvas.copy_from_bbox(figure.bbox), []
    for frame, time in enumerate(1e3 * result.times[samples]):
        canvas.restore_region(still)
        for picture, reel in zip(pictures, reels, strict=True):
            picture.set_data(reel[..., frame])
        cursor.set_xdata([time, time])
        clock.set_text(f"{round(time)} ms")
        for artist in moving:
            artist.set_visible(True)
            figure.draw_artist(artist)
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))
    palette = frames[anchor // stride].quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    content = io.BytesIO()
    options = {"duration": _FRAME_MS, "loop": 0, "optimize": False}
    first.save(content, "GIF", save_all=True, append_images=rest, **options)
    return content.getvalue()


def _projected(picture: Any, points: Array, sizes: Array) -> Array:
    """The largest sizes in each pixel of a drawn projection, as (rows, columns, frames)."""
    (rows, columns), (left, right, bottom, top) = picture.get_array().shape, picture.get_extent()
    shares = (points - (left, bottom)) / (right - left, top - bottom)
    across, up = (shares * (columns, rows)).astype(int).T
    reel = np.full((rows, columns, sizes.shape[1]), np.nan, sizes.dtype)
    np.fmax.at(reel, (up, across), sizes)
    return reel
