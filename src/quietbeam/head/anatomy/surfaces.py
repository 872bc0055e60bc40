"""The skin and the fiducials of an anatomy, from its FreeSurfer folder or from its MRI."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from ...base.errors import InputError
from ..geometry.mesh import Mesh
from ..geometry.skin import Skin
from ..geometry.template import template_mesh
from ..mri.survey import survey
from .coregistration import Marks
from .transforms import Transforms, subject_folder

# m; the left ear, nasion and right ear of Colin 27's 10-20 montage
MNI_FIDUCIALS = (-0.086, -0.02, -0.048, 0.0, 0.087, -0.04, 0.086, -0.02, -0.048)
ESTIMATED_FIDUCIAL_ERROR = 0.012  # m along each axis; labs mean different points of the ear
_HEADS = ("bem/*-head-dense.fif", "bem/*-head.fif", "surf/lh.seghead", "bem/outer_skin.surf")


def skin_of(anatomy: Transforms) -> Skin | None:
    """The skin in the MRI frame, or None if no file shows it."""
    if anatomy.approximate:
        return Skin.of(template_mesh("head"))
    folder = subject_folder(anatomy)
    files = [path for name in _HEADS for path in sorted(folder.glob(name))] if folder else []
    for path in files:
        with suppress(Exception):  # MNE's readers fail in many ways, and another file may serve
            return _of_surface(path, path.stat().st_mtime_ns)
    if anatomy.mri_path is not None:
        with suppress(InputError):
            found = survey(anatomy.mri_path)
            if found.has_scalp:
                return found.skin.moved(np.linalg.inv(anatomy.mri_to_scanner))
    return None


@lru_cache(maxsize=2)
def _of_surface(path: Path, _changed: int) -> Skin:
    if path.suffix == ".fif":
        head = mne.read_bem_surfaces(path, s_id=FIFF.FIFFV_BEM_SURF_ID_HEAD, verbose="error")
        return Skin.of(Mesh.of(head))
    vertices, triangles = mne.read_surface(path, verbose="error")
    return Skin.of(Mesh(vertices / 1e3, triangles))


def estimated_marks(anatomy: Transforms, skin: Skin | None) -> Marks | None:
    """Typical fiducials, moved onto the subject's skin where that is near."""
    if anatomy.mri_to_mni is None:
        return None
    points = apply_trans(np.linalg.inv(anatomy.mri_to_mni), np.reshape(MNI_FIDUCIALS, (3, 3)))
    if skin is not None and not anatomy.approximate:
        heights, normals = skin.heights(points)
        points = points - np.where(np.abs(heights) < 0.02, heights, 0)[:, None] * normals
    return Marks(points, ESTIMATED_FIDUCIAL_ERROR)
