"""The channels of a FieldTrip structure, as the recording that it was read from describes them."""

import re
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ..base.errors import InputError, listing
from ..base.notes import warn
from ..head.geometry.coils import device_to_head
from ..head.geometry.digitisation import read_geometry
from ..sensors.names import locate
from .grad import read_grad, stated_grade

SAME_SENSORS = 0.005  # m by which two programs' head frames may differ


def info_of_original(
    original: Any, vendor_names: Mapping[str, str], labels: list[str], grad: Any, sfreq: float
) -> mne.Info:
    """The original's info, under FieldTrip's channel names and at its compensation grade.

    Reference channels that the compensation needs come last, if the structure lacks them.
    """
    grad = grad if isinstance(grad, dict) else {}
    info = original.info.copy()
    found = locate([vendor_names.get(n) or _mne_name(n, info) for n in labels], info["ch_names"])
    names = {
        info["ch_names"][at]: label for label, at in zip(labels, found, strict=True) if at >= 0
    }
    if not names:
        raise InputError(f"The --sensors recording has none of the channels {listing(labels)}.")
    if lost := [label for label, at in zip(labels, found, strict=True) if at < 0]:
        warn(f"The --sensors recording lacks {listing(lost)}, so they were left out.")
    if info["comps"] and (grade := stated_grade(grad)) is not None:
        for at in mne.pick_types(info, meg=True, ref_meg=False, exclude=[]):
            channel = info["chs"][at]  # FIF keeps the grade in the coil type's upper half.
            channel["coil_type"] = channel["coil_type"] & 0xFFFF | grade << 16
    picks = found[found >= 0].tolist()
    if info["comps"] and info.compensation_grade:
        references = mne.pick_types(info, ref_meg=True, exclude=[])
        picks += [at for at in references if at not in picks]
    info = mne.pick_info(info, picks, verbose="error")
    mne.rename_channels(info, names)
    for comp in info["comps"]:
        for side in ("row_names", "col_names"):
            comp["data"][side] = [names.get(name, name) for name in comp["data"][side]]
    for projector in info["projs"]:
        columns = projector["data"]["col_names"]
        projector["data"]["col_names"] = [names.get(name, name) for name in columns]
    _check_same_head(info, grad)
    if not np.isclose(info["sfreq"], sfreq, rtol=1e-5):
        info = mne.Info(info, sfreq=sfreq, lowpass=min(info["lowpass"], sfreq / 2))
    return info


def _mne_name(label: str, info: mne.Info) -> str:
    """The channel that FieldTrip names by KIT's or 4D's number."""
    found = re.fullmatch(r"(AG|RM|A)(\d+)", label)
    if not found or label in info["ch_names"]:
        return label
    if found[1] == "A":  # MNE counts 4D's channels, which gives their numbers if none is missing.
        n_meg = len(mne.pick_types(info, meg=True, ref_meg=False, exclude=[]))
        return f"MEG {int(found[2]):03}" if n_meg in (148, 248) else label
    coils = (info["chs"][at] for at in mne.pick_types(info, meg=True, exclude=[]))
    return next((coil["ch_name"] for coil in coils if coil["logno"] == int(found[2])), label)


def _check_same_head(info: mne.Info, grad: dict[str, Any]) -> None:
    """Compare where the two files have the sensors, relative to the head."""
    try:
        theirs, geometry = read_grad(grad).sensors, read_geometry(info)
    except InputError:  # Such a grad is the reason why the original was named.
        return
    shared = [channel for channel in geometry.meg if channel["ch_name"] in theirs]
    if not shared:
        return
    ours = apply_trans(device_to_head(info), np.array([channel["loc"][:3] for channel in shared]))
    saved = np.array([theirs[channel["ch_name"]].loc[:3] for channel in shared])
    frames = [ours]
    if geometry.fiducials is not None:
        # The frames of CTF, 4D and KIT start midway between the ears, and point at the nasion.
        left, nasion, right = geometry.fiducials
        origin = (left + right) / 2
        front = (nasion - origin) / np.linalg.norm(nasion - origin)
        frames.append((ours - origin) @ np.array([np.cross(front, (0, 0, 1)), front, (0, 0, 1)]).T)
    distance = min(np.median(np.linalg.norm(points - saved, axis=1)) for points in frames)
    if distance > SAME_SENSORS:
        warn(
            f"The --sensors recording has its sensors {distance * 1e3:.0f} mm from where grad has "
            "them, so it seems to be of another person or run, and locations may be wrong by as "
            "much. Name the recording that FieldTrip read, or leave --sensors out to use grad."
        )
