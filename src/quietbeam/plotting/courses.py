"""Time courses of sources."""

from collections.abc import Callable, Mapping, Sequence
from textwrap import fill
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from .canvas import COLOURS, plain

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

    The ``settings`` give the active window, and the kind of response. One that is not evoked
    averages away, so its amplitude is drawn instead.
    """
    if not names:
        raise InputError("There is no time course to draw, as there is no source.")
    count, error, ends = len(trials), None, times[[0, -1]]
    courses, what = 1e9 * trials.mean(axis=0), f"The average of {count} trials" * (count > 1)
    if count > 1 and settings.get("response", "evoked") != "evoked":
        times, courses = amplitude(times, 1e9 * trials)
        what = f"The root mean square of {count} trials, in short pieces of time"
    elif count > 1 and len(names) <= MOST_PANELS and len(times) <= _MOST_SHADED:
        error = 2e9 * trials.std(axis=0, ddof=1) / np.sqrt(count)
        what += ", with two standard errors"
    sentences = [f"{what}."] * bool(what)
    if len(names) > MOST_PANELS:
        figure = new_figure(float(np.clip(1.2 + 0.15 * len(names), 3, 14)), "constrained")
        axes = [_rows(figure, courses, times, names)]
    else:
        figure = new_figure(0.9 + 1.3 * len(names), "constrained")
        axes = list(figure.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0])
        for k, ax in enumerate(axes):
            _panel(ax, times, courses[k], None if error is None else error[k], k)
            ax.set_title(plain(fill(names[k], 110)), loc="left", size=9)
    if active := settings.get("active"):
        for ax in axes:
            for end, limit in zip(active, ends, strict=True):
                at = limit if end is None else np.clip(end, *ends)
                ax.axvline(at, color="#555555", ls="--", lw=0.8, clip_on=False)
        sentences.append("Dashed lines bound the active window.")
    axes[-1].set_xlabel("Time (s)")
    figure.supxlabel(" ".join(sentences), size=8, x=0.01, ha="left", color="#4a545e")
    return figure


def amplitude(times: Array, trials: Array) -> tuple[Array, Array]:
    """The root mean square over trials, the first axis, and over short pieces of time, the last."""
    edges = np.unique(np.linspace(0, len(times), 61 if len(trials) > 1 else 201).astype(int))
    sizes = np.diff(edges)
    power = np.add.reduceat((trials**2).mean(axis=0), edges[:-1], axis=-1) / sizes
    return np.add.reduceat(times, edges[:-1]) / sizes, np.sqrt(power)


def _panel(ax: Any, times: Array, course: Array, error: Array | None, index: int) -> None:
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
