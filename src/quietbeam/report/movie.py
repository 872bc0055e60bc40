"""A movie of an event-related image, as a GIF."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from mne.transforms import apply_trans

from ..analysis.clinical.event_related_result import EventRelated
from ..base.errors import InputError
from ..base.files import PathLike, atomic_file
from ..head.anatomy.transforms import head_to
from ..plotting.canvas import Scale, blank
from ..plotting.glass import GLASS_HEIGHT, PANELS, glass_brain
from ..plotting.projections import projected, spacing_of
from .style import ACTIVE, COLOURS, legend_above, pixels

MOST_FRAMES = 80
_FRAME_MS, _DPI = 100, 90
_TRACE_HEIGHT = 1.9  # inches


def write_movie(result: EventRelated, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write a glass brain of an event-related image over time, as a ``.gif`` file.

    Up to 80 frames share one colour scale, and include the strongest peak's instant.

    Parameters
    ----------
    result : EventRelated
        From `event_related`.
    path : path
        The file to write, ending in ``.gif``.
    overwrite : bool, default=False
        Whether to replace a file that exists.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), amplitude=40e-9)
    >>> epochs = qb.simulate.epochs(info, [source])
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> result = qb.clinical.event_related(epochs, forward, active=(0, 0.15), control=(-0.1, 0))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = qb.clinical.write_movie(result, Path(folder, "response.gif"))
    ...     print(file.name, file.read_bytes()[:3])
    response.gif b'GIF'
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
    legend_above(ax)


def movie(result: EventRelated, most: int = MOST_FRAMES) -> bytes:
    """The GIF's content. Matplotlib draws one still, and each frame is painted over that."""
    from PIL import Image, ImageDraw

    stride = -(-len(result.times) // most)
    anchor = np.abs(result.times - (result.peaks[0].latency if result.peaks else 0)).argmin()
    samples = np.arange(anchor % stride, len(result.times), stride)
    sizes, anatomy = np.abs(result.values[:, samples]), result.image.anatomy
    top = max(float(sizes.max()), result.noise_floor)
    scale = Scale(top / 2 if result.peaks else result.noise_floor, top, (1,), "pseudo-Z")

    figure = blank(GLASS_HEIGHT + _TRACE_HEIGHT)
    above, below = figure.subfigures(2, 1, height_ratios=[GLASS_HEIGHT, _TRACE_HEIGHT], hspace=0)
    glass_brain(None, anatomy=anatomy, figure=above)
    panels = {ax.get_label(): ax for ax in above.axes}
    scale.draw_bar(above, (0.905, 0.17, 0.012, 0.68))
    line = below.add_axes((0.08, 0.27, 0.9, 0.56))
    line.spines[["top", "right"]].set_visible(False)
    draw_largest(line, result)
    still = np.array(pixels(figure, _DPI))

    in_mni = anatomy is not None and anatomy.mri_to_mni is not None
    points = 1e3 * apply_trans(
        head_to("mni" if in_mni else "head", anatomy), result.image.positions
    )
    gap, rows, frames = 1e3 * spacing_of(result.image.layout), _window(line, len(still))[0], []
    for k, time in enumerate(1e3 * result.times[samples]):
        picture = still.copy()
        for view, _, half in PANELS if sizes[:, k].max() >= scale.low else ():
            own, ax = half * points[:, 0] >= 0, panels[view.name]
            box, window = np.transpose([ax.get_xlim(), ax.get_ylim()]), _window(ax, len(still))
            largest = projected(points[own] @ view.axes[:2].T, sizes[own, k], box, gap, (1,))
            shown = Image.fromarray(largest[::-1].astype("f4")).resize(picture[window].shape[1::-1])
            picture[window] = 255 * scale.paint(picture[window] / 255, np.asarray(shown), 0.92)
        picture[rows, round(line.transData.transform((time, 0))[0])] = 0
        frames.append(Image.fromarray(picture))
        ImageDraw.Draw(frames[-1]).text(
            (60, rows.start - 20), f"{round(time)} ms", "black", font_size=15
        )
    palette = frames[anchor // stride].quantize(127, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    content = io.BytesIO()
    first.save(content, "GIF", save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)
    return content.getvalue()


def _window(ax: Any, height: int) -> tuple[slice, slice]:
    """The rows and columns that some axes cover, in a picture of a height."""
    left, bottom, right, top = np.rint(ax.bbox.extents).astype(int)
    return slice(height - top, height - bottom), slice(left, right)
