"""Time courses of sources."""

from collections.abc import Callable, Mapping, Sequence
from textwrap import fill
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from .canvas import ACTIVE, COLOURS, CONTROL, legend_above, plain

MOST_PANELS = 8
_MOST_SHADED = 20_000  # samples


def time_courses(
    trials: Array,
    times: Array,
    names: Sequence[str],
    settings: Mapping[str, Any],
    new_figure: Callable[..., Any],
) -> Any:
    """Draw (trials, sources, times) in A·m: a panel for each source, or for many a row of colours.

    The ``settings`` give the windows, and the kind of response. One that is not evoked
    averages away, so its amplitude is drawn instead.
    """
    if not names:
        raise InputError("There is no time course to draw, as there is no source.")
    shown, courses, errors, what = summarised(trials, times, settings)
    if len(names) > MOST_PANELS:
        figure = new_figure(float(np.clip(1.2 + 0.15 * len(names), 3, 14)), "constrained")
        axes = [_rows(figure, courses, shown, names)]
    else:
        figure = new_figure(0.9 + 1.3 * len(names), "constrained")
        axes = list(figure.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0])
        for k, ax in enumerate(axes):
            draw_course(ax, shown, courses[k], None if errors is None else errors[k], k, names[k])
    mark_windows(axes, times, settings.get("active"), settings.get("control"))
    figure.supxlabel(what, size=8, x=0.01, ha="left", color="#4a545e")
    return figure


def mark_windows(axes: list[Any], times: Array, active: Any, control: Any) -> None:
    """Shade the windows, and label the time axis of panels that are stacked and in seconds."""
    for name, window, colour in (("control", control, CONTROL), ("active", active, ACTIVE)):
        if isinstance(window, tuple | list):  # A control may be another recording.
            pairs = zip(window, times[[0, -1]], strict=True)
            ends = np.clip([limit if at is None else at for at, limit in pairs], *times[[0, -1]])
            for ax in axes:
                style = dict(ymin=0.97) if ax.images else dict(alpha=0.45, zorder=0)
                ax.axvspan(*ends, color=colour, lw=0, label=name, **style)
            legend_above(axes[0])
    axes[-1].set(xlim=times[[0, -1]], xlabel="Time (s)")
    if np.ptp(times) < 5:
        axes[-1].set_xlabel("Time (ms)")
        axes[-1].xaxis.set_major_formatter(lambda at, _: f"{round(1e3 * at, 3) + 0:g}")


def summarised(
    trials: Array, times: Array, settings: Mapping[str, Any]
) -> tuple[Array, Array, Array | None, str]:
    """The times to draw, each source's course in nAm, its error band, and a caption."""
    count, sources, _ = trials.shape
    if count == 1:
        return times, 1e9 * trials[0], None, ""
    if settings.get("response", "evoked") != "evoked":
        edges = np.unique(np.linspace(0, len(times), 61).astype(int))
        middles, power = (
            np.add.reduceat(values, edges[:-1], axis=-1) / np.diff(edges)
            for values in (times, (trials**2).mean(axis=0))
        )
        return middles, 1e9 * np.sqrt(power), None, f"The root mean square of {count} trials."
    average, what = 1e9 * trials.mean(axis=0), f"The average of {count} trials"
    if sources > MOST_PANELS or len(times) > _MOST_SHADED:
        return times, average, None, f"{what}."
    errors = 2e9 * trials.std(axis=0, ddof=1) / np.sqrt(count)
    return times, average, errors, f"{what}, with two standard errors."


def draw_course(
    ax: Any, times: Array, course: Array, error: Array | None, index: int, name: str
) -> None:
    """Draw one source's course, in the colour of its number."""
    ax.set_title(plain(fill(name, 110)), loc="left", size=9)
    colour = COLOURS[index % len(COLOURS)]
    ax.plot(times, course, color=colour, linewidth=1.2 if len(times) < 2000 else 0.6)
    if error is not None:
        ax.fill_between(times, course - error, course + error, color=colour, alpha=0.25, lw=0)
    ax.axhline(0, color="#999999", linewidth=0.6)
    ax.set(ylabel="nAm", xmargin=0)
    ax.spines[["top", "right"]].set_visible(False)


def _rows(figure: Any, courses: Array, times: Array, names: Sequence[str]) -> Any:
    ax, top = figure.subplots(), np.abs(courses).max() or 1.0
    # Each pixel has the largest of its samples, so that a spike in an hour of data still shows.
    starts = np.arange(0, len(times), -(-len(times) // 800))
    high, low = (f.reduceat(courses, starts, axis=1) for f in (np.maximum, np.minimum))
    colours = dict(cmap="RdBu_r", vmin=-top) if low.min() < 0 else dict(cmap="viridis", vmin=0)
    box = (times[0], times[-1], len(names) - 0.5, -0.5)
    picture = np.where(high > -low, high, low)
    shown = ax.imshow(picture, extent=box, aspect="auto", interpolation="none", vmax=top, **colours)
    ax.set_yticks(range(len(names)), map(plain, names), size=min(8, 800 / len(names)))
    figure.colorbar(shown, label="nAm", aspect=40)
    return ax
