"""FieldTrip's raw and timelock structures, saved from MATLAB."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError, check_choice, listing
from ..base.notes import record_choice
from ..sensors.names import name_key


def read_fieldtrip(path: Path, original: Any, variable: str | None, has_montage: bool) -> Any:
    """Continuous data, epochs or a list with one average.

    ``original`` is the recording that FieldTrip read. MEG needs it for the coils' geometry.
    """
    variable, fields = _structure(path, variable)
    labels = list(np.atleast_1d(fields["label"]))
    times = np.asarray(fields["time"][0] if isinstance(fields["time"], list) else fields["time"])
    sfreq = float(fields.get("fsample") or (len(times) - 1) / np.ptp(times))
    if original is not None:
        info = _info_of(original, labels, fields)
    elif "grad" in fields:
        raise InputError(
            f"{path} does not hold the geometry of its MEG coils in a form that MNE can use. "
            "Name the recording that FieldTrip read with --sensors."
        )
    else:
        info = _eeg_info(path, labels, sfreq, fields.get("elec", {}), has_montage)
    if "avg" in fields:
        data = mne.read_evoked_fieldtrip(path, info, variable, variable)
        data.shift_time(float(times[0]), relative=False)  # MNE starts every average at zero.
        data.nave = int(np.max(fields.get("dof", 1)))
    elif isinstance(fields["trial"], list):
        data = mne.read_epochs_fieldtrip(path, info, variable)
    else:
        data = mne.io.read_raw_fieldtrip(path, info, variable)
    if "eeg" in data and np.nanmedian(np.abs(data.get_data("eeg"))) > 0.1:
        record_choice(
            "EEG unit", "µV", "FieldTrip stores no unit, and the values are too large for volts."
        )
        data.apply_function(lambda values: values * 1e-6, "eeg", channel_wise=False)
    return [data] if isinstance(data, mne.Evoked) else data


def _structure(path: Path, variable: str | None) -> tuple[str, dict[str, Any]]:
    from pymatreader import read_mat

    found = {
        name: value
        for name, value in read_mat(path, ignore_fields=["previous"]).items()
        if isinstance(value, dict) and "label" in value and {"trial", "avg"} & set(value)
    }
    if not found:
        raise InputError(f"{path} holds no FieldTrip structure with label, and trial or avg.")
    if variable is None and len(found) > 1:
        raise InputError(f"{path} holds {listing(found)}. Choose one with --variable.")
    variable = variable or next(iter(found))
    check_choice("variable", variable, found)
    return variable, found[variable]


def _info_of(original: Any, labels: list[str], fields: dict[str, Any]) -> mne.Info:
    """The original's info, under FieldTrip's channel names and at its compensation grade."""
    info = original.info.copy()
    balance = str(fields.get("grad", {}).get("balance", {}).get("current", ""))
    if info["comps"] and (grade := re.search(r"G(\d)BR|none", balance)):
        for at in mne.pick_types(info, meg=True, ref_meg=False, exclude=[]):
            channel = info["chs"][at]  # FIF keeps the grade in the coil type's upper half.
            channel["coil_type"] = channel["coil_type"] & 0xFFFF | int(grade[1] or 0) << 16
    spelled = {name_key(label): label for label in labels}
    names = {
        name: spelled[name_key(name)] for name in original.ch_names if name_key(name) in spelled
    }
    if not names:
        raise InputError(f"The --sensors recording has none of the channels {listing(labels)}.")
    references = {name for comp in info["comps"] for name in comp["data"]["col_names"]}
    if info.compensation_grade and references - set(names):
        raise InputError(
            "These data are compensated, but their reference channels were left out. "
            "Read them in FieldTrip with cfg.channel = {'MEG', 'MEGREF'}."
        )
    mne.rename_channels(info, names)
    for comp in info["comps"]:
        for side in ("row_names", "col_names"):
            comp["data"][side] = [names.get(name, name) for name in comp["data"][side]]
    for projector in info["projs"]:
        columns = projector["data"]["col_names"]
        projector["data"]["col_names"] = [names.get(name, name) for name in columns]
    return info


def _eeg_info(
    path: Path, labels: list[str], sfreq: float, elec: dict[str, Any], has_montage: bool
) -> mne.Info:
    if has_montage:
        return mne.create_info(labels, sfreq, "eeg")
    frame = str(elec.get("coordsys", "")).lower()
    if frame not in ("neuromag", "ctf", "4d", "bti"):
        raise InputError(
            f"{path} has no electrode positions in a frame defined by the fiducials "
            "(elec.coordsys neuromag or ctf). Give them with --montage or --sensors."
        )
    positions = np.asarray(elec["chanpos"]) * {"m": 1, "cm": 1e-2, "mm": 1e-3}[elec["unit"]]
    if frame != "neuromag":  # x to the front and y to the left
        positions = positions[:, [1, 0, 2]] * [-1, 1, 1]
    placed = dict(zip(elec["label"], positions, strict=True))
    info = mne.create_info(labels, sfreq, ["eeg" if name in placed else "misc" for name in labels])
    return info.set_montage(mne.channels.make_dig_montage(placed, coord_frame="head"))
