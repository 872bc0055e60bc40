"""The affines that link the head frame to an MRI and to MNI space, and what follows from them."""

from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import TypeVar

import mne
import numpy as np
from mne.transforms import apply_trans

from ...base.advice import advice
from ...base.errors import InputError
from ...base.types import Array
from ..geometry.frames import MNI305_TO_152, is_rigid
from ..geometry.template import template_points

BEYOND_SKULL = (0.01, 0.02)  # m that an anatomy may be wrong by: the subject's own, and a template


@dataclass(frozen=True, eq=False)
class Transforms:
    """The fields of an `Anatomy`, which documents them, and its conversions of coordinates."""

    head_to_mri: Array
    mri_to_scanner: Array
    mri_to_mni: Array | None
    mri_path: str | None = None
    approximate: bool = False
    subject: str | None = None
    _: KW_ONLY
    coregistration_error: float | None = None
    alignment: dict[str, Array] | None = field(default=None, repr=False)

    @property
    def trans(self) -> mne.transforms.Transform:
        """The coregistration as MNE takes it, and as ``mne.write_trans`` saves it."""
        if not is_rigid(self.head_to_mri):
            raise InputError(
                "A fitted template is stretched, and MNE takes only a rigid transform."
            )
        return mne.transforms.Transform("head", "mri", self.head_to_mri.copy())

    def to_mri(self, points: Array) -> Array:
        """Move points to MNE's MRI frame, which is FreeSurfer's surface RAS.

        Parameters
        ----------
        points : ndarray, shape (n, 3)
            In metres, in the head frame.

        Returns
        -------
        ndarray, shape (n, 3)
            In metres.
        """
        return apply_trans(self.head_to_mri, points)

    def to_scanner(self, points: Array) -> Array:
        """Move points to scanner RAS, as an MRI viewer shows them.

        Parameters
        ----------
        points : ndarray, shape (n, 3)
            In metres, in the head frame.

        Returns
        -------
        ndarray, shape (n, 3)
            In metres.
        """
        return apply_trans(self.mri_to_scanner, self.to_mri(points))

    def to_mni(self, points: Array) -> Array:
        """Move points to MNI space (MNI305).

        Parameters
        ----------
        points : ndarray, shape (n, 3)
            In metres, in the head frame.

        Returns
        -------
        ndarray, shape (n, 3)
            In metres. NaN if the subject's map to MNI space is unknown.
        """
        if self.mri_to_mni is None:
            return np.full(np.shape(points), np.nan)
        return apply_trans(self.mri_to_mni, self.to_mri(points))


AnyTransforms = TypeVar("AnyTransforms", bound=Transforms)


def subject_folder(anatomy: Transforms) -> Path | None:
    """The FreeSurfer folder that the subject's own MRI came from, if it came from one."""
    if anatomy.mri_path is None or anatomy.subject is None:
        return None
    return Path(anatomy.mri_path).parents[1]


def head_to(frame: str, anatomy: Transforms | None) -> Array:
    """The affine from the head frame to "head", "mri" (scanner RAS), "mni" or "mni152"."""
    if frame == "head":
        return np.eye(4)
    if anatomy is None or (frame == "mri" and anatomy.approximate):
        needs = "the subject's MRI" if frame == "mri" else "an MRI, a head shape or fiducials"
        raise InputError(
            f"The frame {frame!r} needs {needs}. "
            + advice(
                "Give anatomy=Anatomy.from_mri(...) or from_subject(...), or choose another frame.",
                "Give --mri or --subject, or choose another frame.",
            )
        )
    if frame == "mri":
        return anatomy.mri_to_scanner @ anatomy.head_to_mri
    if anatomy.mri_to_mni is None:
        raise InputError("MNI space needs the subject's mri/transforms/talairach.xfm.")
    to_mni = anatomy.mri_to_mni @ anatomy.head_to_mri
    return MNI305_TO_152 @ to_mni if frame == "mni152" else to_mni


def inner_skull(anatomy: Transforms) -> Array:
    """Points of the inner skull in the head frame: the subject's own, or else the template's."""
    if folder := subject_folder(anatomy):
        path = folder / "bem" / "inner_skull.surf"
        if path.is_file():
            points = mne.read_surface(path, verbose="error")[0] / 1e3
            return apply_trans(np.linalg.inv(anatomy.head_to_mri), points)
    return apply_trans(
        np.linalg.inv(head_to("mni", anatomy)), template_points("inner_skull-bem")[:2562]
    )


def is_outside_brain(position: Array, anatomy: Transforms | None) -> bool:
    """Whether a position is beyond the inner skull by more than the anatomy can be wrong."""
    if anatomy is None or anatomy.mri_to_mni is None:
        return False
    skull = inner_skull(anatomy)
    offset, skull = position - skull.mean(axis=0), skull - skull.mean(axis=0)
    radii = np.linalg.norm(skull, axis=1)
    wall = radii[(skull @ offset / radii).argmax()]
    return bool(np.linalg.norm(offset) > wall + BEYOND_SKULL[anatomy.approximate])


def scalp(anatomy: Transforms | None) -> Array | None:
    """Points of the template's upper scalp, moved onto a subject's own MRI, in the head frame."""
    if anatomy is None or anatomy.approximate or anatomy.mri_to_mni is None:
        return None
    points = apply_trans(np.linalg.inv(head_to("mni", anatomy)), template_points("head"))
    return points[points[:, 2] > 0]
