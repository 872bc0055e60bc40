"""The best head model at hand, for a caller who names none."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ..base.heuristics import BEM_VERTICES
from ..base.notes import warn
from ..base.types import Array
from .anatomy import Anatomy, inner_skull, subject_folder
from .bem import solve_bem
from .geometry import Geometry
from .mesh import Mesh
from .mri.layers import make_layers
from .surfaces import skin_of


def best_model(
    geometry: Geometry, anatomy: Anatomy | None, is_sound: bool, sources: Array | None
) -> tuple[Any, str]:
    """A BEM or "sphere", and why. ``is_sound`` is the verdict on the coregistration."""
    if anatomy is None or anatomy.approximate:
        return "sphere", "The subject's own MRI was not given."
    if not is_sound:
        return "sphere", "A BEM would move with the coregistration, which is in doubt."
    if not geometry.is_placed:
        return "sphere", "A BEM needs the head's position in the helmet."
    why = "The subject has no BEM for these channels, and none can be made from its MRI."
    for bem, origin in _bems(anatomy, 3 if geometry.eeg else 1):
        skull = Mesh.of(bem["surfs"][-1])
        # For EEG a sphere would leave out more of them still.
        if sources is None or geometry.eeg or skull.contains(anatomy.to_mri(sources)).all():
            return bem, origin
        why = "Some locations of the source space lie outside the BEM's inner skull."
    return "sphere", why


def _bems(anatomy: Anatomy, layers: int) -> Iterator[tuple[Any, str]]:
    """Models of at least so many layers, the best first."""
    if folder := subject_folder(anatomy):
        for path in _solutions(folder / "bem", layers):
            try:
                bem = mne.read_bem_solution(path, verbose="error")
            except Exception as error:  # MNE's reader fails in many ways on a damaged file
                warn(f"The BEM {path} cannot be read, and was not used: {error}.")
                continue
            yield bem, f"{path.name} is the subject's finest BEM for these channels."
    if anatomy.mri_to_mni is not None and (skin := skin_of(anatomy)) is not None:
        skull = apply_trans(anatomy.head_to_mri, inner_skull(anatomy))
        meshes = make_layers(skin.points, skull, np.linalg.inv(anatomy.mri_to_mni), BEM_VERTICES)
        yield solve_bem(meshes[:layers]), "It was made from the subject's MRI."


def _solutions(folder: Path, layers: int) -> list[Path]:
    """Solved models, by the fineness of the inner skull and then the fewest layers."""
    ranks = {}
    for path in sorted(folder.glob("*bem-sol.fif")):
        ranks[path] = (-np.inf, 0)  # if it cannot be read, that is said
        with suppress(Exception):
            surfaces = mne.read_bem_surfaces(path, verbose="error")
            ranks[path] = (-min(surfaces, key=lambda s: s["id"])["np"], len(surfaces))
            if len(surfaces) < layers:
                del ranks[path]
    return sorted(ranks, key=ranks.__getitem__)
