"""What `quietbeam virtual` does."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.spectrogram import overview_power
from ..analysis.virtual import VirtualSensors, virtual_sensors
from ..base.errors import InputError, check_choice
from ..io.tables import read_positions, write_table
from .clinical import Job
from .head import lead_field
from .load import load, load_control
from .settings import Span
from .write import position_columns

MARGIN = 0.2  # seconds cut beyond the windows, for the wavelets


@dataclass(frozen=True, kw_only=True)
class VirtualOptions:
    """The options of `quietbeam virtual`."""

    active: Span
    at: tuple[float, float, float] | None = None
    positions: Path | None = None
    control: Span | None = None
    control_file: Path | None = None
    events: tuple[str, ...] = ()
    band: Span | None = None
    response: str = "evoked"
    covariance: str = "noise"
    unit: str = "nAm"


def virtual_to_folder(job: Job, options: VirtualOptions) -> VirtualSensors:
    """Take virtual sensors, and write every output or none."""
    check_choice("unit", options.unit, ("nAm", "pseudo-z"))
    if bool(options.at) == bool(options.positions):
        raise InputError("Give either one position as --at X Y Z in mm, or a table as --positions.")
    if bool(options.control) == bool(options.control_file):
        raise InputError("Give one control: a window as --control, or a file as --control-file.")
    if options.positions:
        names, points = read_positions(options.positions)
    else:
        names, points = ["position 1"], np.array([options.at]) / 1e3
        if 0 < np.abs(points).max() < 3e-4:
            raise InputError("--at looks like metres. Give the position in mm.")

    def analyse() -> VirtualSensors:
        loaded = load(
            job.recording,
            job.reading,
            events=options.events,
            windows=[options.active, options.control],
            band=options.band,
            response=options.response,
            margin=MARGIN,
        )
        file = options.control_file
        sensors = virtual_sensors(
            loaded.data,
            lead_field(loaded.data.info, job.head),
            points,
            active=options.active,
            control=load_control(file, job.reading) if file else options.control,
            band=loaded.band,
            response=options.response,
            covariance=options.covariance,
        )
        return replace(sensors, settings=sensors.settings | {"names": names})

    return job.run("virtual", options, analyse, partial(_write, unit=options.unit))


def sensor_columns(sensors: Any) -> dict[str, list[Any]]:
    """The columns of ``sensors.tsv``."""
    return {
        **position_columns(sensors.positions),
        "name": sensors.settings["names"],
        **{
            f"orientation_{a}": list(v)
            for a, v in zip("xyz", sensors.orientations.T.round(3), strict=True)
        },
        "snr": list(sensors.snr),
        "noise_nAm": list(1e9 * sensors.noise),
    }


def _write(sensors: Any, folder: Path, unit: str) -> None:
    write_table(folder / "sensors.tsv", sensor_columns(sensors))
    names, suffix = sensors.settings["names"], unit.replace("-", "_")
    trials = sensors.trials * (1e9 if unit == "nAm" else 1 / sensors.noise[:, None])
    kinds = {"": trials.mean(axis=0)}
    if len(trials) > 1:
        kinds["_rms"] = np.sqrt(np.mean(trials**2, axis=0))
    columns = {
        f"{name}{kind}_{suffix}": row
        for kind, rows in kinds.items()
        for name, row in zip(names, rows, strict=True)
    }
    write_table(folder / "time_courses.tsv", {"time_s": sensors.times.round(7)} | columns)
    if (power := overview_power(sensors)) is not None:
        times, frequencies = np.meshgrid(power.times.round(7), power.frequencies.round(3))
        changes = zip(names, 100 * power.change, strict=True)
        columns = {f"{name}_percent": change.ravel() for name, change in changes}
        axes = {"time_s": times.ravel(), "frequency_Hz": frequencies.ravel()}
        write_table(folder / "time_frequency.tsv", axes | columns)
