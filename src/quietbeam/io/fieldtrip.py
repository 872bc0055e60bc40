"""FieldTrip's raw and timelock structures, saved from MATLAB."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError, check_choice, listing
from ..base.notes import record_choice, warn
from ..base.types import Array
from ..head.geometry.electrodes import metres_per_unit
from .fieldtrip_original import info_of_original
from .grad import HEAD_FRAMES, UNITS, meg_info, read_grad
from .montage import montage_in_head, place_electrodes


def read_fieldtrip(
    path: Path,
    original: Any,
    vendor_names: Mapping[str, str],
    variable: str | None,
    has_montage: bool,
) -> Any:
    """Continuous data, epochs or a list with one average.

    ``original`` is the recording that FieldTrip read, if it is at hand, and ``vendor_names`` gives
    its channel for each name that MNE's reader replaced.
    """
    variable, fields = _structure(path, variable)
    labels = [str(label) for label in np.atleast_1d(fields["label"])]
    values, times = _trials(fields, len(labels), path)
    sfreq = float(fields.get("fsample") or (len(times) - 1) / np.ptp(times))
    if abs(sfreq / round(sfreq) - 1) < 1e-6:  # Times may be saved in single precision.
        sfreq = float(round(sfreq))
    signs: dict[str, float] = {}
    if original is not None:
        info = info_of_original(original, vendor_names, labels, fields.get("grad"), sfreq)
    else:
        info, signs = _own_info(path, fields, labels, sfreq, has_montage)
    # References that only the lead field needs have no samples.
    data = np.full((len(values), info["nchan"], len(times)), np.nan)
    for row, name in enumerate(info["ch_names"]):
        if name in labels:
            data[:, row] = values[:, labels.index(name)] * signs.get(name, 1.0)
    eeg = mne.pick_types(info, eeg=True, exclude=[])
    if len(eeg) and np.nanmedian(np.abs(data[:, eeg])) > 0.1:
        record_choice(
            "EEG unit", "µV", "FieldTrip stores no unit, and the values are too large for volts."
        )
        data[:, eeg] *= 1e-6
    if "avg" in fields:
        nave = int(np.max(fields.get("dof", 1)))
        found = mne.EvokedArray(data[0], info, times[0], variable, nave)
    elif len(data) == 1:
        found = mne.io.RawArray(data[0], info)
    else:
        found = mne.EpochsArray(data, info, _events(fields, data.shape), times[0], proj=False)
    if original is None and len(eeg) and not has_montage:
        _place(found, fields["elec"], path)
    return [found] if "avg" in fields else found


def _structure(path: Path, variable: str | None) -> tuple[str, dict[str, Any]]:
    from pymatreader import read_mat

    found = {
        name: value
        for name, value in read_mat(path, ignore_fields=["cfg"]).items()
        if isinstance(value, dict) and "label" in value and {"trial", "avg"} & set(value)
    }
    if not found:
        raise InputError(f"{path} holds no FieldTrip structure with label, and trial or avg.")
    if variable is None and len(found) > 1:
        raise InputError(f"{path} holds {listing(found)}. Choose one with --variable.")
    variable = variable or next(iter(found))
    check_choice("variable", variable, found)
    return variable, found[variable]


def _trials(fields: dict[str, Any], n_channels: int, path: Path) -> tuple[Array, Array]:
    """Values (trials, channels, times), over the times that all trials have."""
    trials, axes = fields["avg" if "avg" in fields else "trial"], fields["time"]
    if not isinstance(axes, list):
        times = np.asarray(axes, float)
        return np.reshape(trials, (-1, n_channels, len(times))), times
    step = np.median(np.diff(axes[0]))
    first, last = max(axis[0] for axis in axes), min(axis[-1] for axis in axes)
    starts = [round((first - axis[0]) / step) for axis in axes]
    length = min(len(axis) - start for axis, start in zip(axes, starts, strict=True))
    if length < 2:
        raise InputError(
            f"The trials of {path} have no times in common. Give them one time axis in FieldTrip, "
            "with ft_redefinetrial."
        )
    if any(len(axis) > length for axis in axes):
        warn(f"The trials differ in their times. All were cut to {first:.4g} to {last:.4g} s.")
    segments = zip(trials, starts, strict=True)
    values = [np.reshape(trial, (n_channels, -1))[:, at : at + length] for trial, at in segments]
    return np.array(values), np.asarray(axes[0][starts[0] :][:length], float)


def _events(fields: dict[str, Any], shape: tuple[int, ...]) -> Array:
    """The trials' codes, and samples that show which of them overlap in the recording."""
    n_trials, samples = shape[0], np.arange(shape[0]) * shape[2]
    if np.shape(spans := fields.get("sampleinfo", [])) == (n_trials, 2):
        starts, stops = np.asarray(spans, np.int64).T
        # They are stale after resampling, and start again where runs were appended.
        if (np.diff(starts) > 0).all() and (stops - starts + 1 == shape[2]).all():
            samples = starts
    codes = np.ones(n_trials)
    given = fields.get("trialinfo")
    if isinstance(given, np.ndarray) and given.dtype.kind in "fiu" and len(given) == n_trials:
        codes = np.nan_to_num(given.reshape(n_trials, -1)[:, 0])
    return np.column_stack([samples, 0 * samples, codes]).astype(int)


def _own_info(
    path: Path, fields: dict[str, Any], labels: list[str], sfreq: float, has_montage: bool
) -> tuple[mne.Info, dict[str, float]]:
    """The info that ``grad`` and ``elec`` give, and the sign that each MEG channel needs."""
    grad, elec = (dict(fields[k]) if len(fields.get(k, ())) else {} for k in ("grad", "elec"))
    placed = set(np.atleast_1d(elec.get("label", [])))
    types = ["eeg" if name in placed or (has_montage and not grad) else "misc" for name in labels]
    if grad and (placed.isdisjoint(labels) or set(labels) & set(grad.get("label", labels))):
        helmet = read_grad(grad)
        if not set(labels) & set(helmet.sensors):
            raise InputError(
                f"The grad structure of {path} has none of its channels, {listing(labels)}. Save "
                "the data in terms of the original channels, not as components or planar gradients."
            )
        signs = {name: sensor.sign for name, sensor in helmet.sensors.items()}
        return meg_info(helmet, labels, types, sfreq), signs
    if "eeg" not in types:
        raise InputError(
            f"{path} has no grad or elec with the positions of its channels. Give them with "
            "--montage, or name the recording that FieldTrip read with --sensors."
        )
    return mne.create_info(labels, sfreq, types), {}


def _place(data: Any, elec: dict[str, Any], path: Path) -> None:
    points: Any = next((elec[key] for key in ("chanpos", "elecpos", "pnt") if key in elec), [])
    if np.shape(points) != (len(elec["label"]), 3):
        return
    points = np.asarray(points, float)
    unit = metres_per_unit(points[np.isfinite(points[:, 0])], UNITS.get(str(elec.get("unit")), 1))
    positions = dict(zip(elec["label"], points * unit, strict=True))
    stated = HEAD_FRAMES.get(str(elec.get("coordsys")).lower())
    try:
        place_electrodes(data, montage_in_head(positions, stated, f"The electrodes of {path.name}"))
    except InputError as error:
        if "meg" not in data:
            raise
        warn(str(error))
