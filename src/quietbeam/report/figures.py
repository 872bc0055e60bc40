"""The figures of the localize report."""

from typing import Any

import numpy as np

from ..analysis.localize.overview import Overview
from ..base.types import Array
from ..plotting.courses import mark_windows
from .style import UNITS, quick_figure

_MOST_POINTS = 2000


def sensor_data(overview: Overview) -> Any:
    """A panel for each sensor type, with the windows marked."""
    from matplotlib.collections import LineCollection

    figure, axes = quick_figure(
        len(overview.traces), 1, 0.8 + 1.5 * len(overview.traces), sharex=True
    )
    for ax, (kind, traces) in zip(axes.flat, overview.traces.items(), strict=True):
        name, unit, size = UNITS.get(kind, (kind, "SI", 1.0))
        times, traces = _thinned(overview.times, traces)
        lines = np.stack(np.broadcast_arrays(times, size * traces), axis=-1)
        width = 0.3 if len(lines) > 1 else 1.3
        ax.add_collection(LineCollection(list(lines), colors="#1d2329", linewidths=width))
        ax.autoscale_view()
        ax.set_ylabel(f"{name}\n({unit})")
    mark_windows(list(axes.flat), overview.times, overview.active, overview.control)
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


def _thinned(times: Array, rows: Array) -> tuple[Array, Array]:
    """Fewer points that draw the same: the extremes of each short segment."""
    if len(times) <= _MOST_POINTS:
        return times, rows
    starts = np.linspace(0, len(times), _MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = [pick.reduceat(rows, starts, axis=1) for pick in (np.minimum, np.maximum)]
    return np.repeat(times[starts], 2), np.stack(extremes, axis=-1).reshape(len(rows), -1)
