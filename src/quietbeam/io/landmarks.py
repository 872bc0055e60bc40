"""The landmarks and the head shape that BIDS keeps beside an MEG recording."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from ..base.notes import record_choice, warn
from ..base.types import Array
from ..head.anatomy.coregistration import from_fiducials
from ..head.geometry.digitisation import are_fiducials
from .bids import json_number, read_json, side_file, side_files
from .digitisers import read_digitiser

SAME_TRIANGLE = 0.01  # m by which two measurements of the coils may differ
_LANDMARKS = ("lpa|left.*", "nas?|nasion|nz", "rpa|right.*")
_COILS = ("hpi-?l|coil_?l.*", "hpi-?n|coil_?n.*", "hpi-?r|coil_?r.*")


def named_fiducials(points: Any, patterns: tuple[str, ...] = _LANDMARKS) -> Array | None:
    """The left, front and right ones among some named points, if all three are there."""
    points = points if isinstance(points, Mapping) else {}
    found = [
        [at for name, at in points.items() if re.fullmatch(own, name, re.IGNORECASE)]
        for own in patterns
    ]
    if not all(own and np.shape(own[0]) == (3,) for own in found):
        return None
    marks = np.array([[json_number(x) for x in own[0]] for own in found])
    return marks if np.isfinite(marks).all() else None


def add_digitisation(info: mne.Info, path: Path) -> None:
    """Put the anatomical landmarks in the place of the coils, and add the head shape.

    CTF's files have the coils for fiducials. An MRI is marked at the landmarks, which can be 2 cm
    from those. The head frame stays as it is.
    """
    dig = info["dig"] or []
    cardinal = {p["ident"]: p for p in dig if p["kind"] == FIFF.FIFFV_POINT_CARDINAL}
    points = [cardinal[ident] for ident in (1, 2, 3) if ident in cardinal]
    if len(points) < 3 or not are_fiducials(own := np.array([p["r"] for p in points], float)):
        return
    fields, marks = read_json(*side_files(path, "coordsystem.json")), None
    coils = named_fiducials(fields.get("HeadCoilCoordinates"))
    stated = named_fiducials(fields.get("AnatomicalLandmarkCoordinates"))
    are_alike = all(
        fields.get(f"HeadCoilCoordinate{key}") == fields.get(f"AnatomicalLandmarkCoordinate{key}")
        for key in ("System", "Units")
    )
    are_given = coils is not None and stated is not None and are_alike
    if are_given and (affine := _onto(coils, own, "coordsystem.json")) is not None:
        marks = apply_trans(affine, stated)
    has_shape = any(point["kind"] == FIFF.FIFFV_POINT_EXTRA for point in dig)
    if not has_shape and (file := side_file(path, "headshape.pos")):
        named, shape, _ = read_digitiser(file)
        coils, stated = named_fiducials(named, _COILS), named_fiducials(named)
        pair = (coils, own) if coils is not None else (stated, own if marks is None else marks)
        if len(shape) and (affine := _onto(*pair, file.name)) is not None:
            more = mne.channels.make_dig_montage(hsp=apply_trans(affine, shape), coord_frame="head")
            dig += [point for point in more.dig if point["kind"] == FIFF.FIFFV_POINT_EXTRA]
            record_choice("head shape", file.name)
            if marks is None and coils is not None and stated is not None:
                marks = apply_trans(affine, stated)
    if marks is not None and are_fiducials(marks) and not np.allclose(marks, own, atol=1e-3):
        record_choice(
            "fiducials", "anatomical landmarks", "The side files tell them from the coils."
        )
        for point, at in zip(points, marks, strict=True):
            point["r"] = at


def _onto(theirs: Array | None, own: Array, name: str) -> Array | None:
    """The affine that lays a file's three points, in any metric unit, on the recording's."""
    if theirs is not None and (size := np.linalg.norm(theirs[2] - theirs[0])):
        unit = 10 ** np.rint(np.log10(np.linalg.norm(own[2] - own[0]) / size))
        if are_fiducials(unit * theirs):
            affine = from_fiducials(unit * theirs, own) @ np.diag([unit, unit, unit, 1])
            if np.linalg.norm(apply_trans(affine, theirs) - own, axis=1).max() < SAME_TRIANGLE:
                return affine
    warn(f"{name} was not used, since it has no three points that match the recording's coils.")
    return None
