"""The report of virtual sensors."""

from typing import Any

import numpy as np

from ..analysis.virtual.result import VirtualSensors
from ..analysis.virtual.spectrogram import overview_power
from ..head.labels.naming import region_of
from ..plotting.markers import Marker
from .heading import anatomy_of, start_page
from .page import Page
from .parts import add_places, counted
from .style import ACTIVE, COLOURS, new_figure, plain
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
    is_induced = sensors.settings.get("response", "evoked") != "evoked" and len(sensors.trials) > 1
    courses = np.sqrt(np.mean(sensors.trials**2, axis=0)) if is_induced else sensors.data
    figure, axes = new_figure(count, 1 if power is None else 2, 0.6 + 1.7 * count, sharex=True)
    for k, (ax, *beside) in enumerate(axes):
        ax.plot(sensors.times, 1e9 * courses[k], color=COLOURS[k % len(COLOURS)], linewidth=1)
        name = sensors.settings["names"][k] if "names" in sensors.settings else f"Position {k + 1}"
        ax.set_title(plain(name), loc="left", fontsize=10)
        ax.set(ylabel="nAm", xlim=sensors.times[[0, -1]])
        if active := sensors.settings.get("active"):
            ends = [sensors.times[-at] if end is None else end for at, end in enumerate(active)]
            ax.axvspan(*ends, color=ACTIVE, alpha=0.45, lw=0)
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
    for ax in axes[-1]:
        ax.set_xlabel("Time (s)")
    caption = "The root mean square over trials" if is_induced else "The average"
    caption += " at each position, with the active window shaded. "
    if power is None:
        caption += "The data are too short for wavelets in this band."
    else:
        caption += f"Beside it, the change of power from {power.reference}."
    page.section("Time courses")
    page.figure(figure, caption + f" The first {count} are drawn." * (len(courses) > count))
