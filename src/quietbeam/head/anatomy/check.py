"""The check that every coregistration gets, whether it was given or found."""

from dataclasses import replace
from typing import Any

import numpy as np
from mne.transforms import apply_trans

from ...base.advice import advice, argument
from ...base.notes import record_choice, warn
from ...base.types import Array
from ..geometry.coils import device_to_head
from ..geometry.digitisation import Geometry
from ..geometry.frames import is_rigid
from ..geometry.mesh import Mesh
from ..geometry.skin import Skin
from .coregistration import (
    coregister,
    digitised,
    displacement,
    fiducials_or_typical,
    from_fiducials,
    has_shape,
)
from .surfaces import estimated_marks, skin_of
from .transforms import AnyTransforms, Transforms, inner_skull

OFF_SKIN = 0.006  # m; a coregistration is wrong if half of the points are farther from the skin
OFF_ROUGH_SKIN = 0.015  # m, for a fifth of the points and a skin that is a template's or guessed
EAR_IN_SKIN = 0.018  # m; an ear's fiducial cannot lie deeper than the ear canal
SENSOR_GAP = 0.065  # m of median distance, which a small child has in an adult's helmet
SKULL_DEPTH = 0.012  # m from the skin to the inner skull, as is usual
CORTEX_DEPTH = 0.018  # m from the skin to the cortex, as is usual
SENSOR_IN_SKIN = 0.003  # m; no sensor lies deeper in the head
BETTER_FIT = 0.008  # m that the best fit may move the cortex; careful people differ by 6 mm
DOUBTFUL_COREGISTRATION = 0.012  # m of error, which earn a warning and no BEM by default
_WHOLE_HELMET = 60  # fewer sensors may all be on one side


def in_scanner(geometry: Geometry, anatomy: Transforms | None) -> Geometry:
    """The geometry, marked as placed if the anatomy takes its sensors' frame for scanner RAS."""
    if anatomy is None or anatomy.approximate or not geometry.meg:
        return geometry
    whole = anatomy.mri_to_scanner @ anatomy.head_to_mri @ device_to_head(geometry.info)
    return replace(geometry, is_in_scanner=np.allclose(whole, np.eye(4), atol=1e-6))


def checked(anatomy: AnyTransforms, geometry: Geometry) -> tuple[AnyTransforms, bool]:
    """The anatomy with what was measured, and whether its coregistration can be relied on."""
    head_to_mri, error = anatomy.head_to_mri, anatomy.coregistration_error
    if not is_rigid(head_to_mri):  # a template that was stretched to fit
        return anatomy, True
    skin, geometry = skin_of(anatomy), in_scanner(geometry, anatomy)
    is_rough = skin is None or anatomy.approximate
    is_given = anatomy.approximate or geometry.is_in_scanner
    apart = None if is_given else _from_best_fit(anatomy, geometry, skin)
    if skin is None and anatomy.mri_to_mni is not None:
        skin = _around(apply_trans(head_to_mri, inner_skull(anatomy)), SKULL_DEPTH)
    faults = [] if skin is None else _faults(skin, head_to_mri, geometry, is_rough)
    if apart is not None:
        faults.append(f"the head fits the MRI better {1e3 * apart:.0f} mm away")
    _tell(faults, anatomy.approximate)
    is_vague = error is not None and error > DOUBTFUL_COREGISTRATION
    if error is not None and not faults:
        how = "head shape and fiducials" if has_shape(geometry) else "fiducials alone"
        why = f"95 % of the cortex is within this of its place, by a fit of the {how}"
        record_choice("coregistration error (mm)", round(1e3 * error, 1), why)
        if is_vague:
            warn(
                f"The coregistration, from the {how}, may be {1e3 * error:.0f} mm off, and so may "
                f"MRI and MNI coordinates. Mark the MRI and give {argument('fiducials')}, or "
                f"give {argument('trans')}."
            )
    if faults and not anatomy.approximate:
        error = max(error or 0, apart or 0, DOUBTFUL_COREGISTRATION)
    drawn = None if skin is None else _alignment(skin.moved(np.linalg.inv(head_to_mri)), geometry)
    found = replace(anatomy, coregistration_error=error, alignment=drawn)
    return found, not faults and not is_vague


def check_without_mri(geometry: Geometry, head_to_mri: Array, bem: Any, src: Any) -> None:
    """Check against a BEM in the MRI frame or else a cortex in the head frame, if there is one."""
    if bem is not None:
        has_scalp = len(bem["surfs"]) == 3
        skin = Skin.of(Mesh.of(bem["surfs"][0]), 0.0 if has_scalp else SKULL_DEPTH)
    elif src is not None and src.kind == "surface":
        cortex = np.vstack([space["rr"] for space in src])
        skin = _around(apply_trans(head_to_mri, cortex), CORTEX_DEPTH)
    else:
        return
    _tell(_faults(skin, head_to_mri, geometry, is_rough=True), is_template=False)


def _around(points: Array, depth: float) -> Skin:
    """Roughly the skin over some part of the head."""
    from scipy.spatial import ConvexHull

    points = points[:: 1 + len(points) // 5000]
    return Skin.of(Mesh.around(points[ConvexHull(points).vertices]), depth)


def _faults(skin: Skin, head_to_mri: Array, geometry: Geometry, is_rough: bool) -> list[str]:
    """What is wrong. A rough skin is right only to a centimetre, and only over the cranium."""
    faults, points = [], digitised(geometry)[0]
    points = points[points[:, 2] > 0.03] if is_rough else points
    heights = skin.heights(apply_trans(head_to_mri, points))[0]
    heights = heights[np.isfinite(heights)]
    if has_shape(geometry) and len(heights) >= 8:
        usual, far = np.percentile(np.abs(heights), [50, 80])
        if not is_rough:
            why = f"the median over {len(heights)} digitised points"
            record_choice("distance to the scalp (mm)", round(1e3 * float(usual), 1), why)
        if far > OFF_ROUGH_SKIN if is_rough else usual > OFF_SKIN:
            share, distance = ("a fifth", far) if is_rough else ("half", usual)
            faults.append(
                f"{share} of the digitised points are over {1e3 * distance:.0f} mm from the scalp"
            )
    if geometry.fiducials is not None and not is_rough:  # outside, the skin may be cut away
        ears = -skin.heights(apply_trans(head_to_mri, geometry.fiducials[::2]))[0]
        if np.any(ears > EAR_IN_SKIN):
            faults.append(f"a digitised ear is {1e3 * np.nanmax(ears):.0f} mm inside the head")
    if geometry.meg and geometry.is_placed:
        heights = skin.heights(apply_trans(head_to_mri, geometry.helmet))[0]
        heights = heights[np.isfinite(heights)]
        if inside := np.sum(heights < -(OFF_ROUGH_SKIN if is_rough else SENSOR_IN_SKIN)):
            faults.append(f"{inside} of the MEG sensors lie inside the head")
        elif len(heights) >= _WHOLE_HELMET and np.median(heights) > SENSOR_GAP:
            faults.append(
                f"half of the MEG sensors are over {1e3 * np.median(heights):.0f} mm from the head"
            )
    return faults


def _from_best_fit(anatomy: Transforms, geometry: Geometry, skin: Skin | None) -> float | None:
    """How far the best fit is, if that is more than it can itself be wrong.

    A head can be turned a long way before its points leave the scalp.
    """
    marks, start = estimated_marks(anatomy, skin), anatomy.head_to_mri
    if geometry.is_placed and not has_shape(geometry):
        geometry = replace(geometry, fiducials=fiducials_or_typical(geometry))
    if marks is not None and geometry.fiducials is not None:
        start = from_fiducials(geometry.fiducials, marks.points)
    elif skin is None or not has_shape(geometry):
        return None
    fit = coregister(geometry, skin, marks, start)
    apart = displacement(anatomy.head_to_mri, fit.head_to_mri)
    return apart if apart > np.hypot(BETTER_FIT, fit.error) else None


def _tell(faults: list[str], is_template: bool) -> None:
    if not faults:
        return
    remedy = advice(
        "Check that trans and the MRI are this person's, or let Anatomy find it from info.",
        "Check that --trans and the MRI are this person's. With --mri or --subject, leave out "
        "--trans to have it found.",
    )
    if is_template:
        remedy = "The template may not fit this head. Give the person's own MRI, or none."
    warn(
        f"The coregistration looks wrong: {'; '.join(faults)}. MRI and MNI coordinates, and "
        f"anything computed with a BEM or a cortex, may be far off. {remedy}"
    )


def _alignment(skin: Skin, geometry: Geometry) -> dict[str, Array]:
    """What a report draws, in the head frame. Outlines stand in for the skin, and show no face."""
    points = digitised(geometry)[0]
    marks = np.zeros((0, 3)) if geometry.fiducials is None else geometry.fiducials
    sensors = geometry.helmet if geometry.is_placed else np.zeros((0, 3))
    outlines = np.array([_outline(np.delete(skin.points, axis, 1)) for axis in range(3)])
    heights = skin.heights(points)[0]
    return dict(points=points, heights=heights, fiducials=marks, sensors=sensors, outlines=outlines)


def _outline(flat: Array) -> Array:
    """The farthest of some points in a plane, in each of 120 directions from their middle."""
    middle = flat.mean(axis=0)
    offsets = (flat - middle) @ [1, 1j]
    sectors, radii = np.rint(np.angle(offsets, deg=True) / 3).astype(int) % 120, np.zeros(120)
    np.maximum.at(radii, sectors, np.abs(offsets))
    ring = radii * np.exp(2j * np.pi * np.arange(120) / 120)
    return middle + np.column_stack([ring.real, ring.imag])
