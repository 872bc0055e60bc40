"""Affine maps between coordinate frames."""

from typing import TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF

from ...base.advice import advice
from ...base.errors import InputError
from ...base.files import PathLike
from ...base.types import Array

Trans: TypeAlias = mne.transforms.Transform | PathLike
"""A coregistration: a transform either way round, a file, or "fsaverage"."""


# FreeSurfer's published map from MNI305, which fsaverage and talairach.xfm use, to MNI152.
MNI305_TO_152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429e-3],
        [0.0146, 1.0009, -0.0024, 1.5496e-3],
        [-0.0130, -0.0093, 0.9971, 1.1840e-3],
        [0.0, 0.0, 0.0, 1.0],
    ]
)


def is_rigid(affine: Array) -> bool:
    """Whether the map is a rotation and a shift, with no scaling and no mirror."""
    linear = affine[:3, :3]
    return bool(np.allclose(linear @ linear.T, np.eye(3), atol=1e-3) and np.linalg.det(linear) > 0)


def read_head_to_mri(trans: Trans) -> Array:
    """The head-to-MRI affine of an ``mne.Transform`` (either way round), a file or "fsaverage"."""
    if isinstance(trans, str) and trans == "fsaverage":
        trans = mne_data("fsaverage/fsaverage-trans.fif")
    if isinstance(trans, str) and trans == "scanner":
        raise InputError(
            "The scanner's frame is that of an MRI. "
            + advice('Give trans="scanner" to Anatomy.from_mri.', "Give --mri or --subject too.")
        )
    if not isinstance(trans, mne.transforms.Transform):
        try:
            trans = mne.read_trans(trans, verbose="error")
        except Exception as error:  # MNE's reader fails in many ways on a damaged file
            raise InputError(
                f"Cannot read the coregistration: {error}. "
                + advice(
                    'Give a -trans.fif file, an mne.Transform or "fsaverage".',
                    "Give --trans a -trans.fif file, or fsaverage.",
                )
            ) from error
    frames = (trans["from"], trans["to"])
    if set(frames) != {FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI}:
        raise InputError(
            f"trans maps {trans.from_str} to {trans.to_str}. Give the coregistration "
            "between the head and the MRI, as `mne coreg` writes it."
        )
    affine = np.array(trans["trans"], float)
    if not is_rigid(affine) or not np.linalg.norm(affine[:3, 3]) < 1:
        raise InputError(
            "trans scales or mirrors the head, or its shift is not in metres. "
            "Give a rigid coregistration, as `mne coreg` writes it."
        )
    return affine if frames[0] == FIFF.FIFFV_COORD_HEAD else np.linalg.inv(affine)


def mne_data(name: str) -> str:
    """The path of a data file that MNE-Python ships."""
    return f"{mne.__path__[0]}/data/{name}"
