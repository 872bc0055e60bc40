"""The report of virtual sensors."""

from typing import Any

import numpy as np

from ..analysis.virtual.result import VirtualSensors
from ..analysis.virtual.spectrogram import overview_power
from ..head.labels.naming import region_of
from ..plotting.courses import draw_course, mark_windows, summarised
from ..plotting.markers import Marker
from .heading import anatomy_of, start_page
from .page import Page
from .parts import add_places, counted
from .style import new_figure
from .where import add_positions
from .write import page_of

_MOST_DRAWN = 8


@page_of.register
def _virtual_page(sensors: VirtualSensors) -> Page:
    settings, count = sensors.settings, len(sensors.positions)
    names = settings.get("names") or [None] * count
    regions = [region_of(position, None, sensors.anatomy) for position in sensors.positions]
    finding = f"time courses were taken at {counted(count, 'position')}"
    told = [name or anatomy_of(region) for name, region in zip(names, regions, strict=True)]
    page = start_page(sensors, "Virtual sensors", finding, names=told)
    page.summary(
        "A virtual sensor also picks up sources that were not listed. Activity in it does not "
        "show that there is a source at its position.",
    )
    if not count:
        return page
    columns: dict[str, Any] = {"Name": settings["names"]} if "names" in settings else {}
    columns["Orientation"] = [tuple(vector.round(2) + 0.0) for vector in sensors.orientations]
    columns["SNR"] = sensors.snr
    if sensors.noise is not None:
        columns["Sensor noise (nAm)"] = 1e9 * sensors.noise
    page.section("Positions")
    caption = "SNR is a ratio of powers."
    add_places(page, sensors.positions, sensors.anatomy, columns, caption, regions)
    axes = zip(sensors.positions, sensors.orientations, names, strict=True)
    markers = [
        Marker(k, at, axis, name=name, noun="Position")
        for k, (at, axis, name) in enumerate(axes, 1)
    ]
    add_positions(page, sensors.anatomy, markers, "The positions, numbered as in the table.")
    _add_figure(page, sensors)
    page.methods(
        f"Unit-gain weights were made from the {settings.get('covariance', 'noise')} "
        "covariance. Pseudo-Z is the output over the root of the sensor noise that it passes in a "
        "single trial. Time-frequency power is the single trials' mean, in Morlet wavelets.",
        ["moiseev2015", "robinson1999"],
    )
    return page


def _add_figure(page: Page, sensors: VirtualSensors) -> None:
    count, power = min(len(sensors.positions), _MOST_DRAWN), overview_power(sensors)
    times, courses, errors, caption = summarised(sensors.trials, sensors.times, sensors.settings)
    names = sensors.settings.get("names") or [f"Position {k + 1}" for k in range(count)]
    figure, axes = new_figure(count, 1 if power is None else 2, 0.6 + 1.7 * count, sharex=True)
    for k, (ax, *beside) in enumerate(axes):
        draw_course(ax, times, courses[k], None if errors is None else errors[k], k, names[k])
        if sensors.noise is not None:
            unit = 1e9 * sensors.noise[k]
            scales = (lambda y, unit=unit: y / unit, lambda z, unit=unit: z * unit)
            ax.secondary_yaxis("right", functions=scales).set_ylabel("pseudo-Z")
        if power is not None:
            top = 100 * np.nanquantile(np.abs(power.change[k]), 0.99)
            colours = {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
            shown = beside[0].pcolormesh(
                power.times, power.frequencies, 100 * power.change[k], **colours
            )
            beside[0].set_ylabel("Frequency (Hz)")
            figure.colorbar(shown, ax=beside[0], label="Change (%)", aspect=10)
    windows = map(sensors.settings.get, ("active", "control"))
    mark_windows(list(axes[:, 0]), sensors.times, *windows)
    axes[-1, -1].set_xlabel(axes[-1, 0].get_xlabel())
    if power is None:
        caption += " The data are too short for wavelets in this band."
    else:
        caption += f" Beside it, the change of power from {power.reference}."
    page.section("Time courses")
    page.figure(
        figure, caption + (f" The first {count} are drawn." if len(courses) > count else "")
    )
