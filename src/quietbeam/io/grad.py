"""MEG channels for MNE, from the coils and weights in FieldTrip's ``grad``.

``grad.tra`` (channels, coils) makes channels of coils. Compensation, projectors and the removal of
components mix its rows, so they no longer show which coils are a channel's own. Its columns do:
however the rows were mixed, those of one sensor's coils stay proportional.
"""

import re
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.linalg import null_space
from scipy.optimize import linear_sum_assignment
from scipy.sparse import issparse

from ..base.errors import InputError
from ..base.notes import warn
from ..base.types import Array
from ..head.geometry.electrodes import FRONT_LEFT_UP, metres_per_unit

UNITS = {"m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3}  # m in each of FieldTrip's units
HEAD_FRAMES = {
    **dict.fromkeys(("ctf", "4d", "bti", "yokogawa", "ricoh", "eeglab"), FRONT_LEFT_UP),
    **dict.fromkeys(("neuromag", "itab", "captrak"), np.eye(4)),
}
_REMEDY = "Name the recording that FieldTrip read with --sensors."
_REFERENCE = re.compile(r"[BGPQR][GPQR\d]\d(-\d+)?|(M[CLR]?[xyz]a?|G[xyz]{2})A|RM\d+")
_BASELINE = 0.05  # metres, of the axial gradiometers of CTF, 4D and KIT


@dataclass(frozen=True)
class _System:
    """A vendor's channel names, the frame in which FieldTrip leaves them, and their coils."""

    names: str
    frame: str
    magnetometer: int = FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    axial: int = FIFF.FIFFV_COIL_CTF_GRAD


_SYSTEMS = (
    _System(r"M[LRZ][CFOPT]\d\d(-\d+)?", "ctf"),
    _System(r"A\d+", "4d", FIFF.FIFFV_COIL_MAGNES_MAG, FIFF.FIFFV_COIL_MAGNES_GRAD),
    _System(r"AG\d+", "yokogawa", axial=FIFF.FIFFV_COIL_KIT_GRAD),
    _System(r"MEG ?\d{4}", "neuromag", FIFF.FIFFV_COIL_VV_MAG_T3),
)


@dataclass(frozen=True)
class Sensor:
    """A channel as MNE describes it. ``sign`` is -1 if its coil is wound the other way."""

    kind: str
    coil_type: int
    loc: Array
    sign: float = 1.0


@dataclass(frozen=True)
class Helmet:
    """Sensors and references in the head frame, and the weights that subtract the references."""

    sensors: dict[str, Sensor]
    references: dict[str, Sensor]
    weights: Array  # (sensors, references)
    grade: int


def read_grad(grad: dict[str, Any]) -> Helmet:
    """The helmet that a ``grad`` describes. Each coil of a reference is a point magnetometer."""
    points, normals = (
        grad.get(new, grad.get(old)) for new, old in (("coilpos", "pnt"), ("coilori", "ori"))
    )
    if points is None or normals is None or "label" not in grad:
        raise InputError(f"The grad structure does not describe its coils. {_REMEDY}")
    labels = list(np.atleast_1d(grad["label"]))
    kinds = np.atleast_1d(grad.get("chantype", [""] * len(labels)))
    tra = grad.get("tra", np.eye(len(points)))
    is_sensor = [
        not _REFERENCE.fullmatch(name) and "ref" not in str(kind)
        for name, kind in zip(labels, kinds, strict=True)
    ]
    names = [name for name, keep in zip(labels, is_sensor, strict=True) if keep]
    tra = np.asarray(tra.toarray() if issparse(tra) else tra, float)[is_sensor]
    system = _system(names)
    to_head = _frame(grad, system)
    unit = UNITS.get(str(grad.get("unit"))) or metres_per_unit(points / 2, 1.0)
    points = apply_trans(to_head, np.asarray(points, float) * unit)
    normals = apply_trans(to_head, np.asarray(normals, float), move=False)

    # 1. Group the coils, and give each channel the group that it weighs most.
    is_used = np.nan_to_num(tra).any(axis=0) & np.isfinite(points).all(axis=1)
    tra, points, normals = tra[:, is_used], points[is_used], normals[is_used]
    directions = tra / np.linalg.norm(tra, axis=0)
    is_near = np.linalg.norm(points[:, None] - points, axis=2) < 2 * _BASELINE
    group_of = np.argmax((np.abs(directions.T @ directions) > 1 - 1e-9) & is_near, axis=1)
    groups = np.unique(group_of)
    rows, own = linear_sum_assignment(np.abs(directions[:, groups]), maximize=True)
    if len(rows) < len(names) or np.median(np.abs(directions[rows, groups[own]])) < 0.5:
        raise InputError(
            "Each channel of this grad structure mixes several sensors, as synthetic planar "
            "gradients and components do. Save the data in terms of the original channels."
        )

    # 2. Describe each group as the nearest of MNE's coils.
    centre, sensors = points[np.isin(group_of, groups[own])].mean(axis=0), {}
    for name, weights, group in zip(names, tra, groups[own], strict=True):
        coils = group_of == group
        sensors[name] = _sensor(name, points[coils], normals[coils], weights[coils], centre, system)

    # 3. The coils that are left belong to references, which compensation subtracts.
    is_left = ~np.isin(group_of, groups[own]) & all(s.kind == "mag" for s in sensors.values())
    references = {
        f"REF {number}": Sensor("ref_meg", FIFF.FIFFV_COIL_POINT_MAGNETOMETER, _loc(point, normal))
        for number, (point, normal) in enumerate(
            zip(points[is_left], normals[is_left], strict=True), 1
        )
    }
    signs = np.array([sensor.sign for sensor in sensors.values()])
    grade = (stated_grade(grad) or 1) if references else 0
    return Helmet(sensors, references, -signs[:, None] * tra[:, is_left], grade)


def stated_grade(grad: dict[str, Any]) -> int | None:
    """CTF's grade of compensation, from the latest step of ``balance`` that set it."""
    balance = grad.get("balance", {})
    current, previous = (
        list(np.atleast_1d(balance.get(key, []))) for key in ("current", "previous")
    )
    for step in [*current[::-1], *previous]:  # Newer versions list all steps in `current`.
        if found := re.fullmatch(r"G(\d)BR|none", str(step)):
            return int(found[1] or 0)
    return None


def meg_info(helmet: Helmet, labels: list[str], types: list[str], sfreq: float) -> mne.Info:
    """The info of some channels, followed by the helmet's references."""
    every = helmet.sensors | helmet.references
    names = [*labels, *helmet.references]
    types = [
        every[name].kind if name in every else kind
        for name, kind in zip(names, [*types, *helmet.references], strict=True)
    ]
    info = mne.create_info(names, sfreq, types)
    # The helmet's own frame is not saved. One at its centre moves with it as that one would.
    centre = np.mean([sensor.loc[:3] for sensor in helmet.sensors.values()], axis=0)
    info["dev_head_t"] = mne.transforms.Transform(
        "meg", "head", mne.transforms.translation(*centre)
    )
    for channel in info["chs"]:
        if sensor := every.get(channel["ch_name"]):
            grade = 0 if sensor.kind == "ref_meg" else helmet.grade
            channel["coil_type"] = int(sensor.coil_type) | grade << 16
            channel["loc"] = np.r_[sensor.loc[:3] - centre, sensor.loc[3:]]
            channel["coord_frame"] = FIFF.FIFFV_COORD_DEVICE
    if helmet.references:
        is_held = np.isin(list(helmet.sensors), labels)
        rows, columns = np.array(list(helmet.sensors))[is_held].tolist(), list(helmet.references)
        table = dict(nrow=len(rows), ncol=len(columns), row_names=rows, col_names=columns)
        info["comps"].append(
            dict(
                kind=helmet.grade,
                ctfkind=int.from_bytes(f"G{helmet.grade}BR".encode()),
                save_calibrated=True,
                rowcals=np.ones(len(rows)),
                colcals=np.ones(len(columns)),
                data=table | dict(data=helmet.weights[is_held]),
            )
        )
    return info


def _system(names: list[str]) -> _System:
    for system in _SYSTEMS:
        if 2 * sum(bool(re.fullmatch(system.names, name)) for name in names) > len(names):
            return system
    return _System("", "")


def _frame(grad: dict[str, Any], system: _System) -> Array:
    stated = grad.get("coordsys")
    frame = stated.lower() if isinstance(stated, str) and stated != "unknown" else system.frame
    if frame not in HEAD_FRAMES:
        raise InputError(
            f"The coils of the grad structure are in the frame {frame or 'unknown'!r}, which the "
            f"fiducials do not define. Convert it to ctf or neuromag, and set "
            f"grad.coordsys. Or: {_REMEDY}"
        )
    if frame == "yokogawa" and frame != stated:
        warn(
            "The grad structure names no frame, and was taken to be coregistered to the head. "
            f"FieldTrip does not do that for KIT unless it is asked to. If it was not: {_REMEDY}"
        )
    return HEAD_FRAMES[frame]


def _sensor(
    name: str, points: Array, normals: Array, weights: Array, centre: Array, system: _System
) -> Sensor:
    middle = points.mean(axis=0)
    normal = normals[0] * (np.sign(normals[0] @ (middle - centre)) or 1)
    weights = weights * (normals @ normal)
    if abs(weights.sum()) > np.abs(weights).sum() / 2:
        return Sensor("mag", system.magnetometer, _loc(middle, normal * np.sign(weights.sum())))
    plus, minus = points[weights > 0].mean(axis=0), points[weights < 0].mean(axis=0)
    baseline = np.linalg.norm(plus - minus)
    along = (minus - plus) @ normal / baseline
    if abs(along) < 0.1 and system.frame == "neuromag":
        return Sensor("grad", FIFF.FIFFV_COIL_VV_PLANAR_T1, _loc(middle, normal, plus - minus))
    if abs(along) > 0.9 and abs(baseline / _BASELINE - 1) < 0.1:
        # MNE's coil has its pickup, which counts as positive, on the side of the head.
        return Sensor(
            "mag", system.axial, _loc(plus if along > 0 else minus, normal), np.sign(along)
        )
    raise InputError(
        f"{name} is a gradiometer with a baseline of {baseline * 1e3:.0f} mm, of no kind that is "
        f"known here. Check grad.unit. Or: {_REMEDY}"
    )


def _loc(position: Array, normal: Array, across: Array | None = None) -> Array:
    """MNE's twelve numbers: the position, and the coil's three axes."""
    z = normal / np.linalg.norm(normal)
    x = null_space([z])[:, 0] if across is None else across - z * (across @ z)
    x = x / np.linalg.norm(x)
    return np.r_[position, x, np.cross(z, x), z]
