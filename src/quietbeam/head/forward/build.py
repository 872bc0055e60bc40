"""From a user's choice of head model and source space to locations and their fields."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from ...base.advice import advice
from ...base.errors import InputError
from ...base.notes import record_choice, warn
from ...base.treatment import BEST_MODEL
from ...base.types import Array
from ..anatomy.anatomy import Anatomy
from ..anatomy.check import check_without_mri, checked, in_scanner
from ..anatomy.surfaces import skin_of
from ..anatomy.transforms import inner_skull, subject_folder
from ..geometry.digitisation import Geometry, read_geometry
from ..geometry.frames import is_rigid, read_head_to_mri
from ..geometry.mesh import Mesh
from ..mri.layers import make_layers
from ..source_space.grid import Grid, check_size, check_spacing
from .bem import solve_bem
from .head_model import BemModel, Conductor, HeadModel, make_head_model

BEM_VERTICES = 640  # of each surface made from an MRI; twice as many locate no better
_DEFAULT_SPACING = 0.005
_MOST_HELD = 1e9  # bytes


@dataclass(frozen=True)
class Model:
    """Locations, as a grid or as source spaces in the head frame, and fields (n, 3, channels)."""

    info: mne.Info
    ch_names: list[str]
    positions: Array
    gain: Array | Callable[[Array], Array]
    grid: Grid | None
    src: Any
    head_to_mri: Array
    anatomy: Anatomy | None
    is_bem: bool


def build_model(
    info: mne.Info,
    spacing: float,
    head_model: Conductor | None,
    src: Any,
    trans: Any,
    anatomy: Anatomy | None,
    *,
    copies: int,
    lazy: bool,
) -> Model:
    """Do the work of `make_forward`. If ``lazy``, fields stay a function where they can."""
    check_spacing(spacing)
    if src is not None and spacing != _DEFAULT_SPACING:
        raise InputError("spacing would be ignored, because src fixes the locations. Give one.")
    geometry = read_geometry(info)
    known, anatomy = _coregistration(trans, anatomy, geometry)
    geometry = in_scanner(geometry, anatomy)
    is_sound, why, sources = True, "", None
    if anatomy is not None:
        anatomy, is_sound = checked(anatomy, geometry)
    if src is not None:
        src = _in_head_frame(src, known)
        sources = np.concatenate([space["rr"][space["vertno"]] for space in src])
    if head_model is None:
        head_model, why = best_model(geometry, anatomy, is_sound, sources)
    head = make_head_model(geometry, head_model, known, anatomy if is_sound else None)
    record_choice("head_model", head.name, why)
    if why and anatomy is not None and not anatomy.approximate:
        record_choice(BEST_MODEL, head.name, f"The head model is a {head.name}. {why}")
    if anatomy is None and known is not None:
        check_without_mri(
            geometry, known, head.conductor if isinstance(head, BemModel) else None, src
        )
    if (is_bem := isinstance(head, BemModel)) and lazy:
        # An analysis scans several times, and a BEM's fields cost more than a sphere's.
        lazy = src is None and 24 * len(head.ch_names) * head.volume() > _MOST_HELD * spacing**3
    gain_bytes = 0 if lazy and head.on_demand else copies * 24 * len(head.ch_names)
    grid = None
    if sources is None:
        check_size(head.volume() / spacing / spacing / spacing, gain_bytes)
        subject = anatomy.subject if anatomy and known is not None else None
        grid = replace(head.grid(float(spacing)), subject=subject)
        positions = grid.positions
    else:
        positions = sources
        check_size(len(positions), gain_bytes)
    gain: Array | Callable[[Array], Array]
    if lazy and head.on_demand:
        index, gain = np.flatnonzero(head.contains(positions)), head.on_demand
    else:
        index, gain = head.fields(positions)
    _check_kept(len(index), len(positions), is_grid=grid is not None)
    if len(index) < len(positions):
        positions = positions[index]
        if grid is None:
            _restrict(src, index)
        else:
            grid = grid.take(index)
    return Model(
        geometry.info, head.ch_names, positions, gain, grid, src, head.head_to_mri, anatomy, is_bem
    )


def head_model_of(info: mne.Info, head_model: Conductor | None, trans: Any) -> HeadModel:
    """The head model alone, for fields at single points."""
    geometry = read_geometry(info)
    return make_head_model(geometry, head_model, *_coregistration(trans, None, geometry))


def _coregistration(
    trans: Any, anatomy: Any, geometry: Geometry
) -> tuple[Array | None, Anatomy | None]:
    """The rigid head-to-MRI affine, if one is known, and the anatomy."""
    if anatomy is not None and not isinstance(anatomy, Anatomy):
        raise InputError("anatomy must be an Anatomy: see Anatomy.from_mri and from_subject.")
    own = anatomy.head_to_mri if anatomy and is_rigid(anatomy.head_to_mri) else None
    if trans is None:
        return own, anatomy
    given, is_template = read_head_to_mri(trans), isinstance(trans, str) and trans == "fsaverage"
    given = given @ geometry.upright if is_template and own is None else given
    if own is not None and not np.allclose(own, given, atol=1e-4):
        raise InputError("trans differs from the coregistration of anatomy. Give only one.")
    if anatomy is None and is_template:
        anatomy = Anatomy(given, np.eye(4), np.eye(4), approximate=True)
    return given, anatomy


def _in_head_frame(src: Any, head_to_mri: Array | None) -> Any:
    """A copy of the source spaces, moved to the head frame."""
    if isinstance(src, str | os.PathLike):
        try:
            src = mne.read_source_spaces(src, verbose="error")
        except Exception as error:  # MNE's reader fails in many ways on a damaged file
            raise InputError(f"Cannot read the source space {src}: {error}.") from error
    elif isinstance(src, mne.SourceSpaces):
        src = src.copy()
    else:
        raise InputError("src must be an mne.SourceSpaces or the path of a -src.fif file.")
    for space in src:
        if space["coord_frame"] == FIFF.FIFFV_COORD_HEAD:
            continue
        if head_to_mri is None and (space["type"] != "discrete" or space.get("subject_his_id")):
            raise InputError(
                "The source space is in an MRI's frame, so it needs the coregistration. "
                + advice(
                    'Give trans (a -trans.fif file, or "fsaverage") or anatomy.',
                    "Give --trans, a -trans.fif file or fsaverage.",
                )
            )
        to_head = np.eye(4) if head_to_mri is None else np.linalg.inv(head_to_mri)
        space["rr"] = apply_trans(to_head, space["rr"])
        space["nn"] = space["nn"] @ to_head[:3, :3].T
        space["coord_frame"] = FIFF.FIFFV_COORD_HEAD
    return src


def _check_kept(kept: int, total: int, *, is_grid: bool) -> None:
    if not kept:
        raise InputError(
            "No source location lies inside the head model. "
            + advice(
                "Check that positions are in metres, and the coregistration.",
                "Check --src and --trans.",
            )
        )
    if kept < total and not is_grid:
        warn(f"{total - kept} of {total} source locations lie outside the head model: left out.")


def _restrict(src: Any, index: Array) -> None:
    first = 0
    for space in src:
        keep = np.isin(first + np.arange(len(space["vertno"])), index)
        first += len(keep)
        space["inuse"][space["vertno"][~keep]] = 0
        space["vertno"], space["nuse"] = space["vertno"][keep], int(keep.sum())
        if space.get("patch_inds") is not None:
            space["patch_inds"] = space["patch_inds"][keep]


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
