"""Spheres that stand in for the head."""

from dataclasses import dataclass

import mne
import numpy as np

from ...base.advice import advice
from ...base.errors import InputError
from ...base.heuristics import ADULT_FIDUCIALS, ADULT_RADIUS
from ...base.notes import record_choice, warn
from ...base.types import Array
from .digitisation import Geometry, fiducial_frame, read_geometry

ADULT_CENTRE = (0.0, 0.011, 0.047)  # m; the centre of a typical adult's scalp sphere
SCALP_RADII = (0.04, 0.125)  # m that a scalp can have, from infants to adults
HELMET_RADII = (0.05, 0.17)  # m that a helmet can have
STRAY_POINT = 0.03  # m from the sphere, beyond which a digitised point is a stray
OFF_CENTRE = 0.06  # m that a head's centre may lie from the helmet's
OFF_CENTRE_UNPLACED = 0.025  # m within which it is trusted without a measured position


@dataclass(frozen=True)
class FittedSphere:
    """The scalp's sphere, and what it was fitted to."""

    centre: Array
    radius: float
    basis: str


def fit_sphere(info: mne.Info) -> tuple[Array, float]:
    """The centre (head frame) and radius, in metres, of the scalp's sphere.

    It is fitted to the head shape or else, with a warning, to the EEG electrodes, the
    fiducials or the helmet.
    """
    sphere = head_sphere(read_geometry(info))
    return sphere.centre, sphere.radius


def head_sphere(geometry: Geometry, mri_scalp: Array | None = None) -> FittedSphere:
    """`find_sphere`, with its doubts told and its outcome recorded."""
    sphere = find_sphere(geometry, mri_scalp)
    warn_if_unplaced(geometry)
    if sphere.basis == "helmet":
        warn(
            "There is no usable head shape and there are no usable fiducials, so the head was "
            "taken to sit in the middle of the helmet. Locations may be wrong by centimetres."
        )
    elif sphere.basis == "fiducials":
        warn(
            "There is no usable head shape, so the sphere was placed from the fiducials of a "
            "typical head. Digitise the head shape, or give a head model, for better locations."
        )
    elif sphere.basis == "EEG electrodes" and geometry.meg:
        warn("There is no usable head shape, so the sphere was fitted to the EEG electrodes.")
    if sphere.basis != "helmet" and not _sits_in_helmet(sphere, geometry.helmet, OFF_CENTRE):
        warn(
            "The head does not sit inside the helmet as it should. Check the device-to-head "
            "transform and the digitised points, for example with mne.viz.plot_alignment."
        )
    centre = [round(1e3 * float(x), 1) for x in sphere.centre]
    record_choice("sphere_centre_mm", centre, f"From the {sphere.basis}.")
    record_choice("sphere_radius_mm", round(1e3 * sphere.radius, 1), f"From the {sphere.basis}.")
    return sphere


def warn_if_unplaced(geometry: Geometry) -> None:
    """Warn if the head's position in the helmet is unknown."""
    if not geometry.is_placed:
        state = "missing" if geometry.info.get("dev_head_t") is None else "the identity"
        warn(
            f"The device-to-head transform is {state}, so the head's position was probably not "
            "measured and locations are in the sensors' own frame. "
            + advice(
                'If it was, set info["dev_head_t"]. If that frame is the scanner\'s, give '
                'trans="scanner" to Anatomy.from_mri.',
                "If it was, give the file that holds it. If that frame is the scanner's, give "
                "--mri and --trans scanner.",
            )
        )


def find_sphere(geometry: Geometry, mri_scalp: Array | None = None) -> FittedSphere:
    """The sphere from the best evidence that the recording holds."""
    sphere = (
        _scalp_sphere(geometry.shape, "head shape")
        or _scalp_sphere(geometry.electrodes, "EEG electrodes")
        or (None if mri_scalp is None else _scalp_sphere(mri_scalp, "MRI"))
        or _fiducial_sphere(geometry.fiducials)
    )
    # Without a transform, digitised points count only if they already share the sensors' frame.
    if sphere and (
        geometry.is_placed or _sits_in_helmet(sphere, geometry.helmet, OFF_CENTRE_UNPLACED)
    ):
        return sphere
    if helmet := _helmet_sphere(geometry.helmet):
        return FittedSphere(helmet.centre, min(ADULT_RADIUS, helmet.radius - 0.005), "helmet")
    raise InputError(
        "The head cannot be placed: there is no usable head shape or set of fiducials, and the "
        "sensors do not outline a head. "
        + advice(
            "Give head_model=mne.make_sphere_model(centre, radius).",
            "Give --forward, or --bem and --trans.",
        )
    )


def local_centres(surface: Array, sensors: Array) -> Array:
    """For each sensor, the centre of the sphere that fits the surface near it (Huang 1999)."""
    middle = surface.mean(axis=0)
    surface, sensors = surface - middle, sensors - middle
    design = np.column_stack([2 * surface, np.ones(len(surface))])
    squares = (surface**2).sum(axis=1)
    weights = 1 / (squares + (sensors**2).sum(axis=1)[:, None] - 2 * sensors @ surface.T)
    normal = weights @ (design[:, :, None] * design[:, None]).reshape(-1, 16)
    target = weights @ (design * squares[:, None])
    return middle + np.linalg.solve(normal.reshape(-1, 4, 4), target[..., None])[:, :3, 0]


def without_face(points: Array) -> Array:
    """Points of the scalp: not those of the nose and cheeks, nor strays far from the head."""
    points = points[(points[:, 2] >= 0) | (points[:, 1] <= 0)]
    if not len(points):
        return points
    return points[np.linalg.norm(points - np.median(points, axis=0), axis=1) < 0.2]


def _least_squares(points: Array) -> tuple[Array, float]:
    design = np.column_stack([2 * points, np.ones(len(points))])
    *centre, offset = np.linalg.lstsq(design, (points**2).sum(axis=1))[0]
    return np.array(centre), float(np.sqrt(max(offset + np.dot(centre, centre), 0)))


def _outlines(points: Array, radius: float) -> bool:
    """Whether points spread enough in all three directions to pin a sphere down."""
    return bool(np.linalg.eigvalsh(np.cov(points.T))[0] > (0.12 * radius) ** 2)


def _scalp_sphere(points: Array, basis: str) -> FittedSphere | None:
    points = kept = without_face(points)
    for _ in range(3):
        if len(kept) < 8:
            return None
        centre, radius = _least_squares(kept)
        kept = points[np.abs(np.linalg.norm(points - centre, axis=1) - radius) < STRAY_POINT]
    if not SCALP_RADII[0] < radius < SCALP_RADII[1] or len(kept) < 8:
        return None
    # A fit to half a head is centimetres off: points must reach both sides, front, back and top.
    reach = [*(kept - centre).max(axis=0), *(centre - kept).max(axis=0)[:2]]
    return FittedSphere(centre, radius, basis) if min(reach) > 0.5 * radius else None


def _fiducial_sphere(fiducials: Array | None) -> FittedSphere | None:
    if fiducials is None:
        return None
    origin, axes, size = fiducial_frame(fiducials)
    scale = float(np.mean(size / ADULT_FIDUCIALS))
    return FittedSphere(
        origin + scale * np.dot(ADULT_CENTRE, axes), scale * ADULT_RADIUS, "fiducials"
    )


def _helmet_sphere(sensors: Array) -> FittedSphere | None:
    if len(sensors) < 8:
        return None
    centre, radius = _least_squares(sensors)
    plausible = HELMET_RADII[0] < radius < HELMET_RADII[1] and _outlines(sensors, radius)
    return FittedSphere(centre, radius, "helmet") if plausible else None


def _sits_in_helmet(sphere: FittedSphere, sensors: Array, tolerance: float) -> bool:
    if not len(sensors):
        return True
    distances = np.linalg.norm(sensors - sphere.centre, axis=1)
    if not 0.7 * sphere.radius < distances.min() < sphere.radius + 0.08:
        return False
    helmet = _helmet_sphere(sensors)
    return helmet is None or bool(np.linalg.norm(helmet.centre - sphere.centre) < tolerance)
