"""The left ear, the nasion and the right ear in an MRI."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from ...base.advice import advice
from ...base.errors import InputError
from ...base.files import PathLike
from ...base.types import Array
from ..geometry.digitisation import are_fiducials

# m from the template's; one farther off is another point or in another frame
STRAY_FIDUCIAL = 0.045
Fiducials: TypeAlias = Mapping[str, Sequence[float] | Array] | PathLike
"""Positions in scanner RAS named "lpa", "nasion" and "rpa", or MNE's ``-fiducials.fif`` file."""

_NAMES = (("lpa", "left"), ("nasion", "nas", "nz"), ("rpa", "right"))


def read_fiducials(given: Any, mri_to_scanner: Array) -> Array:
    """The three points in the MRI frame."""
    if isinstance(given, Mapping):
        return apply_trans(np.linalg.inv(mri_to_scanner), _named(given))
    if not isinstance(given, str | os.PathLike):
        raise InputError('fiducials must be a dict of "lpa", "nasion" and "rpa", or a file.')
    try:
        points, frame = mne.io.read_fiducials(given, verbose="error")
    except Exception as error:  # MNE's reader fails in many ways on a damaged file
        raise InputError(
            f"Cannot read fiducials from {given}: {error}. Give a -fiducials.fif file."
        ) from error
    if frame != FIFF.FIFFV_COORD_MRI:
        raise InputError(f"The fiducials in {given} are not in the MRI's frame. Mark them on it.")
    names = {
        FIFF.FIFFV_POINT_LPA: "lpa",
        FIFF.FIFFV_POINT_NASION: "nas",
        FIFF.FIFFV_POINT_RPA: "rpa",
    }
    return _named({names.get(point["ident"]): point["r"] for point in points})


def side_file_of(mri: Path) -> Path:
    """Where BIDS keeps an MRI's JSON file."""
    return mri.with_name(mri.name.removesuffix(".gz")).with_suffix(".json")


def bids_landmarks(mri: Path, voxel_to_mri: Array) -> Array | None:
    """The three points from the JSON file beside an MRI, which holds them as voxel indices."""
    side = side_file_of(mri)
    if not side.is_file():
        return None
    try:
        marks = dict(json.loads(side.read_bytes()).get("AnatomicalLandmarkCoordinates") or {})
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{side} is not valid JSON ({error}).") from error
    return apply_trans(voxel_to_mri, _named(marks)) if marks else None


def _named(points: Mapping[Any, Any]) -> Array:
    known = {str(name).strip().lower(): point for name, point in points.items()}
    try:
        found = np.array([next(known[n] for n in names if n in known) for names in _NAMES], float)
    except (StopIteration, TypeError, ValueError):
        found = np.zeros(0)
    if found.shape != (3, 3) or not np.isfinite(found).all():
        raise InputError("The MRI's fiducials must be LPA, nasion and RPA, of three numbers each.")
    return found


def check_fiducials(points: Array, expected: Array | None) -> None:
    """Refuse points that are far from where the template has them, as swapped ears are."""
    far = 0 if expected is None else np.linalg.norm(points - expected, axis=1).max()
    if far > STRAY_FIDUCIAL or not are_fiducials(points):
        raise InputError(
            "The MRI's fiducials are not at its ears and nose. Check that left is left, and that "
            f"they are in {advice('metres', 'mm')} in scanner RAS, with x to the right and y to "
            "the front."
        )
