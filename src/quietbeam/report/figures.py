"""The figures of the localize report."""

from typing import Any

import numpy as np

from ..analysis.localize.overview import Overview
from ..base.types import Array
from ..plotting.courses import amplitude
from .style import ACTIVE, COLOURS, CONTROL, UNITS, legend_above, quick_figure

_MOST_POINTS = 2000


def courses(sensors: Any, overview: Overview, is_evoked: bool, most: int) -> Any:
    """A panel for each virtual sensor: its average or, for a change of power, its amplitude."""
    trials = sensors.trials[:, :most]
    count = trials.shape[1]
    columns = 1 + (count > 3)
    rows = -(-count // columns)
    figure, axes = quick_figure(rows, columns, 0.8 + 1.3 * rows, sharex=True)
    scale = _mark_windows(axes, overview, sensors.times)
    for k, ax in enumerate(axes.flat[:count]):
        own, colour = 1e9 * trials[:, k], COLOURS[k % len(COLOURS)]
        times, course = (sensors.times, own.mean(0)) if is_evoked else amplitude(sensors.times, own)
        if is_evoked and len(own) > 1 and len(times) <= 10 * _MOST_POINTS:
            error = 2 * own.std(axis=0, ddof=1) / np.sqrt(len(own))
            ax.fill_between(
                scale * times, course - error, course + error, color=colour, alpha=0.25, lw=0
            )
        times, (course,) = _thinned(times, course[None])
        ax.plot(scale * times, course, color=colour, linewidth=1.3)
        ax.axhline(0, color="#999999", linewidth=0.6)
        ax.set_ylabel(f"Source {k + 1}\n(nAm)")
    for ax in axes.flat[count:]:
        ax.set_visible(False)
    return figure


def sensor_data(overview: Overview) -> Any:
    """A panel for each sensor type, with the windows marked."""
    from matplotlib.collections import LineCollection

    figure, axes = quick_figure(
        len(overview.traces), 1, 0.8 + 1.5 * len(overview.traces), sharex=True
    )
    scale = _mark_windows(axes, overview, overview.times)
    for ax, (kind, traces) in zip(axes.flat, overview.traces.items(), strict=True):
        name, unit, size = UNITS.get(kind, (kind, "SI", 1.0))
        times, traces = _thinned(overview.times, traces)
        lines = np.stack(np.broadcast_arrays(scale * times, size * traces), axis=-1)
        width = 0.3 if len(lines) > 1 else 1.3
        ax.add_collection(LineCollection(list(lines), colors="#1d2329", linewidths=width))
        ax.autoscale_view()
        ax.set_ylabel(f"{name}\n({unit})")
    return figure


def spectrum(values: Array) -> Any:
    """Eigenvalues on a logarithmic scale, with the first few spread out."""
    from matplotlib.ticker import StrMethodFormatter

    figure, ((ax,),) = quick_figure(height=2.3)
    ax.loglog(np.arange(1, len(values) + 1), values.clip(1e-3), "o", markersize=3)
    ax.axhline(1, color="#999999", linewidth=0.8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.minorticks_off()
    if values.max() < 10 * values.min():
        ax.set_yscale("linear")
    ax.set(xlabel="Spatial pattern", ylabel="Power ratio")
    return figure


def _mark_windows(axes: Any, overview: Overview, times: Array) -> float:
    """Shade the windows and label the time axis. Return the factor from seconds to its unit."""
    span = np.ptp([*times[[0, -1]], *overview.active, *(overview.control or ())])
    scale, unit = (1e3, "ms") if span < 5 else (1.0, "s")
    windows = [("control", overview.control, CONTROL), ("active", overview.active, ACTIVE)]
    for ax in axes.flat:
        ax.margins(x=0)
        for name, window, colour in windows:
            if window is not None:
                ax.axvspan(*scale * np.array(window), color=colour, alpha=0.45, lw=0, label=name)
    legend_above(axes[0, -1])
    for ax in axes[-1]:
        ax.set_xlabel(f"Time ({unit})")
    return scale


def _thinned(times: Array, rows: Array) -> tuple[Array, Array]:
    """Fewer points that draw the same: the extremes of each short piece."""
    if len(times) <= _MOST_POINTS:
        return times, rows
    starts = np.linspace(0, len(times), _MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = [pick.reduceat(rows, starts, axis=1) for pick in (np.minimum, np.maximum)]
    return np.repeat(times[starts], 2), np.stack(extremes, axis=-1).reshape(len(rows), -1)
