"""What a recording says about the head and the sensors, checked and in metres."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, get_ras_to_neuromag_trans

from ...base.advice import advice
from ...base.errors import InputError, listing
from ...base.notes import record_choice, warn
from ...base.types import Array
from ...sensors.bipolar import electrode_pairs, electrodes_of
from .coils import device_to_head
from .electrodes import FRONT_LEFT_UP, CapFit, fit_names, metres_per_unit, to_head_frame
from .pairs import with_second_electrodes

UNDER_EARS = 0.02  # m; the middle of a cap lies well above the fiducials, never this far below
_AXES = np.array([[-1, 0, 0], [0, 1, 0], [1, 0, 0]])
_CARDINAL = (FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_RPA)


@dataclass(frozen=True)
class Geometry:
    """Channels that have positions, and the digitised points. All points are in the head frame."""

    info: mne.Info
    meg: list[Any]
    eeg: list[Any]
    helmet: Array
    electrodes: Array
    shape: Array
    fiducials: Array | None  # left, nasion, right
    is_in_scanner: bool = False  # whether the sensors' positions are those in the person's MRI

    @property
    def is_placed(self) -> bool:
        """Whether the head's position among the MEG sensors was measured (or does not matter)."""
        is_moved = not np.allclose(device_to_head(self.info), np.eye(4), atol=1e-6)
        return not self.meg or self.is_in_scanner or is_moved

    @property
    def upright(self) -> Array:
        """The affine to the frame that the fiducials define, which is usually the head frame."""
        if self.fiducials is None:
            return np.eye(4)
        affine = get_ras_to_neuromag_trans(*self.fiducials[[1, 0, 2]])
        return np.eye(4) if np.allclose(affine, np.eye(4), atol=1e-4) else affine


def read_geometry(info: mne.Info) -> Geometry:
    """Gather the geometry. Channels without a position are left out, with a warning."""
    if not isinstance(info, mne.Info):
        raise InputError(f"info must be an mne.Info, such as raw.info, not {type(info).__name__}.")
    if not np.isfinite(device_to_head(info)).all():
        raise InputError(
            "The device-to-head transform holds NaN: the head was not localised. "
            + advice(
                'Set info["dev_head_t"] from another run of the same session.',
                "Use another run, or a --forward made from one.",
            )
        )
    meg, eeg = _located(info)
    electrodes = _positions(eeg)
    cap_frames = {p["coord_frame"] for p in info["dig"] or [] if p["kind"] == FIFF.FIFFV_POINT_EEG}
    if eeg and cap_frames and FIFF.FIFFV_COORD_HEAD not in cap_frames:
        return read_geometry(_in_head_frame(info, eeg, cap_frames.pop()))
    scale = 1.0 if meg else _scale_to_metres(electrodes)
    if scale != 1.0:
        return read_geometry(_rescaled(info, scale))
    if len(electrodes) and np.abs(electrodes).max() > 0.4:
        raise InputError(
            "The EEG positions are not in metres. "
            + advice(
                "Set a montage in metres, or use MEG alone.", "Give --montage, or --channels meg."
            )
        )
    pairs, names = electrode_pairs(info), electrodes_of(info)
    named = {names[c["ch_name"]][0]: c["loc"][:3] for c in eeg}
    if (fit := fit_names(named) if eeg else None) and fit.fault:
        warn(
            f"The electrodes are {fit.fault}, judged by their names, and the sources will be too. "
            "In the head frame, x is to the right and y to the front. "
            + advice("Set a montage that has fiducials.", "Give --montage.")
        )
    points = [
        point
        for point in info.get("dig") or []
        if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD and np.isfinite(point["r"]).all()
    ]
    shape = np.array([p["r"] for p in points if p["kind"] == FIFF.FIFFV_POINT_EXTRA], float)
    digitised = [p["r"] for p in points if p["kind"] == FIFF.FIFFV_POINT_EEG and p["r"].any()]
    cap = np.array(digitised, float).reshape(-1, 3)
    if not len(electrodes):  # a cap digitised in a MEG-only selection still outlines the head
        electrodes = cap
    elif pairs:
        info, eeg = with_second_electrodes(info, eeg, named, fit, cap)
        seconds = [c["loc"][3:6] for c in eeg if c["ch_name"] in pairs]
        electrodes = np.unique([*electrodes, *seconds], axis=0)
    helmet = apply_trans(device_to_head(info), _positions(meg))
    fiducials = _trusted(_fiducials(points), points, fit)
    if fit is None and fiducials is not None and eeg and np.median(electrodes[:, 2]) < -UNDER_EARS:
        raise InputError(
            "The cap is upside down: most electrodes lie below the fiducials. Either LPA and RPA "
            "were swapped, or the positions are mirrored. Check that left is left in the montage."
        )
    return Geometry(info, meg, eeg, helmet, electrodes, shape.reshape(-1, 3), fiducials)


def _trusted(fiducials: Array | None, points: list[Any], fit: CapFit | None) -> Array | None:
    """The digitised fiducials or, if there are none, where the electrodes' names put them.

    Where a file has none, MNE puts three on the axes, at the other points' mean distance.
    """
    radii = [np.linalg.norm(p["r"]) for p in points if p["kind"] != FIFF.FIFFV_POINT_CARDINAL]
    if fiducials is not None:
        size = fiducials[1, 1]
        is_on_axes = np.allclose(fiducials, size * _AXES, atol=1e-6)
        if not (is_on_axes and radii and abs(np.mean(radii) / size - 1) < 0.03):
            return fiducials
    if fit is None or fit.is_mirrored:
        return None
    why = "None were digitised, so they were placed by the electrodes' names."
    record_choice("fiducials", "a template's", why)
    return apply_trans(np.linalg.inv(fit.affine), fit.fiducials)


def _positions(channels: list[Any]) -> Array:
    return np.array([channel["loc"][:3] for channel in channels], float).reshape(-1, 3)


def _located(info: mne.Info) -> tuple[list[Any], list[Any]]:
    meg = [c for c in info["chs"] if c["kind"] == FIFF.FIFFV_MEG_CH]
    eeg = [c for c in info["chs"] if c["kind"] == FIFF.FIFFV_EEG_CH]
    if not meg and not eeg:
        raise InputError("The recording has no MEG or EEG channels. Check the channel types.")
    if any(c["coil_type"] == FIFF.FIFFV_COIL_EEG_CSD for c in eeg):
        raise InputError("Current source density has no lead field. Use the EEG potentials.")
    locs = np.array([c["loc"] for c in meg + eeg])
    good = np.isfinite(locs[:, :3]).all(axis=1) & locs[:, :3].any(axis=1)
    good[: len(meg)] &= np.isfinite(locs[: len(meg)]).all(axis=1) & locs[: len(meg), 9:].any(axis=1)
    lost = [c["ch_name"] for c, ok in zip(meg + eeg, good, strict=True) if not ok]
    remedy = (
        'Give EEG positions with set_montage, as in raw.set_montage("colin27_1020").'
        if not good[len(meg) :].all()
        else "Read the recording together with its sensor positions."
    )
    if not good.any():
        raise InputError(f"No {'MEG' if meg else 'EEG'} channel has a position. {remedy}")
    if unexpected := [name for name in lost if name not in info["bads"]]:
        warn(f"Channels without a position are left out: {listing(unexpected)}. {remedy}")
    gone = set(lost)
    return [c for c in meg if c["ch_name"] not in gone], [
        c for c in eeg if c["ch_name"] not in gone
    ]


def _scale_to_metres(electrodes: Array) -> float:
    size = float(np.median(np.linalg.norm(electrodes, axis=1)))
    if 0.03 < size < 0.25:
        return 1.0
    for scale, unit in ((1e-3, "millimetres"), (1e-2, "centimetres"), (0.095, "a unit sphere")):
        if 0.06 < size * scale < 0.14:
            warn(
                f"The EEG positions lie {size:.3g} m from the head's origin. They were taken to "
                f"be in {unit} and multiplied by {scale:g}. "
                + advice("Set a montage in metres to be sure.", "Give --montage to be sure.")
            )
            return scale
    raise InputError(
        f"The EEG positions lie {size:.3g} m from the head's origin, which fits no head. "
        + advice(
            "Set a montage in metres with set_montage.", "Give their positions with --montage."
        )
    )


def _rescaled(info: mne.Info, scale: float) -> Any:
    info = info.copy()
    for channel in info["chs"]:
        if channel["kind"] == FIFF.FIFFV_EEG_CH:
            channel["loc"][:6] *= scale
    points = info["dig"] or []
    if points and np.nanmax([np.abs(point["r"]) for point in points]) * scale > 0.03:
        for point in points:
            point["r"] = point["r"] * scale
    return info


def _in_head_frame(info: mne.Info, eeg: list[Any], frame: int) -> Any:
    """A copy whose electrodes, and the points that were digitised with them, are moved there."""
    unit = metres_per_unit(_positions(eeg), 1.0)
    positions = {channel["ch_name"]: channel["loc"][:3] * unit for channel in eeg}
    info = info.copy()
    points = [point for point in info["dig"] if point["coord_frame"] == frame]
    fiducials = _fiducials([{**point, "r": point["r"] * unit} for point in points])
    stated = FRONT_LEFT_UP if frame == FIFF.FIFFV_MNE_COORD_CTF_HEAD else None
    affine, fiducials = to_head_frame(positions, fiducials, stated, "The electrodes")
    for channel in info["chs"]:
        if channel["ch_name"] in positions:
            channel["loc"][:3] = apply_trans(affine, positions[channel["ch_name"]])
            channel["coord_frame"] = FIFF.FIFFV_COORD_HEAD
    for point in points:
        point.update(r=apply_trans(affine, point["r"] * unit), coord_frame=FIFF.FIFFV_COORD_HEAD)
        if point["kind"] == FIFF.FIFFV_POINT_CARDINAL and point["ident"] in _CARDINAL:
            point["r"] = (
                np.full(3, np.nan)
                if fiducials is None
                else fiducials[_CARDINAL.index(point["ident"])]
            )
    return info


def _fiducials(points: list[Any]) -> Array | None:
    found = {p["ident"]: p["r"] for p in points if p["kind"] == FIFF.FIFFV_POINT_CARDINAL}
    if not all(ident in found for ident in _CARDINAL):
        return None
    fiducials = np.array([found[ident] for ident in _CARDINAL], float)
    return fiducials if are_fiducials(fiducials) else None


def are_fiducials(points: Array) -> bool:
    """Whether three points, in metres, make a triangle that fits a head."""
    sides = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1)
    return bool(sides.max() < 0.45 * sides.sum() and sides.min() > 0.05 and sides.max() < 0.22)


def fiducial_frame(fiducials: Array) -> tuple[Array, Array, Array]:
    """The point between the ears, axes (rows: right, front, up), and half-width and length."""
    left, nasion, right = fiducials
    origin = (left + right) / 2
    x = (right - left) / np.linalg.norm(right - left)
    front = nasion - origin - x * ((nasion - origin) @ x)
    y = front / np.linalg.norm(front)
    size = np.array([np.linalg.norm(right - origin), np.linalg.norm(front)])
    return origin, np.array([x, y, np.cross(x, y)]), size
