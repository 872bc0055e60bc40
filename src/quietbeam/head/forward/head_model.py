"""Head models: which channels they serve, where sources can be, and what fields those make."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from ...base.advice import advice
from ...base.errors import InputError, check_choice
from ...base.files import PathLike
from ...base.heuristics import ADULT_RADIUS
from ...base.notes import record_choice, warn
from ...base.progress import step
from ...base.types import Array
from ..anatomy.anatomy import Anatomy
from ..anatomy.transforms import inner_skull, scalp
from ..geometry.coils import SphereCoils, has_known_coils, sphere_coils
from ..geometry.digitisation import Geometry
from ..geometry.mesh import Mesh
from ..geometry.sphere_fit import (
    FittedSphere,
    find_sphere,
    head_sphere,
    local_centres,
    warn_if_unplaced,
)
from ..geometry.template import template_for_head
from ..source_space.brain_mask import may_be_brain
from ..source_space.grid import Grid, box_grid, brain_grid, clear_of_sensors
from .bem import BemFields
from .mne_solver import solve

SKULL_MARGIN = 0.005  # m, as in MNE; a BEM is inaccurate near its surface
Conductor: TypeAlias = mne.bem.ConductorModel | PathLike
"""The words "sphere" or "local-spheres", MNE's sphere or BEM, or a BEM's file."""


@dataclass(frozen=True)
class Spheres:
    """MEG from our own kernel (``coils``), and whatever is left from MNE's layered sphere."""

    geometry: Geometry
    head_to_mri: Array
    sphere: FittedSphere
    limit: float  # how far from the centre a source may be
    coils: SphereCoils | None
    conductor: Any
    name: str = "sphere"

    @property
    def ch_names(self) -> list[str]:
        return [channel["ch_name"] for channel in self.geometry.meg + self.geometry.eeg]

    @property
    def on_demand(self) -> SphereCoils | None:
        return None if self.geometry.eeg else self.coils

    def volume(self) -> float:
        return min(4.19 * self.limit**3, 3.6 * self.sphere.radius**3)

    def grid(self, spacing: float) -> Grid:
        limit = min(self.limit, self.sphere.radius)
        grid = brain_grid(self.sphere, limit, spacing, self.head_to_mri)
        keep = clear_of_sensors(grid.positions, self.sphere.centre, self.geometry.helmet)
        # Fiducials alone place the template so roughly that a safe margin would hold the sphere.
        if self.sphere.basis in ("head shape", "EEG electrodes"):
            to_mni = template_for_head(self.geometry, self.sphere)
            if to_mni is not None:
                keep &= may_be_brain(grid.positions, to_mni)
        return grid if keep.all() else grid.take(keep)

    def contains(self, positions: Array) -> Array:
        offsets = positions - self.sphere.centre
        inside = np.einsum("ij,ij->i", offsets, offsets) <= self.limit**2
        return inside & clear_of_sensors(positions, self.sphere.centre, self.geometry.helmet, 0.001)

    def fields(self, positions: Array) -> tuple[Array, Array]:
        """Indices of the positions inside the model, and their fields (n, 3, channels)."""
        index = np.flatnonzero(self.contains(positions))
        if not len(index):
            return index, np.zeros((0, 3, len(self.ch_names)))
        if self.on_demand:
            return index, self.on_demand(positions[index])
        rest = self.geometry.eeg if self.coils else self.geometry.meg + self.geometry.eeg
        kept, gain = solve(self.geometry.info, rest, positions[index], self.conductor, np.eye(4))
        if self.coils:
            gain = np.concatenate([self.coils(positions[index[kept]]), gain], axis=2)
        return index[kept], gain


@dataclass(frozen=True)
class BemModel:
    """A boundary-element model."""

    geometry: Geometry
    head_to_mri: Array
    conductor: Any

    @property
    def ch_names(self) -> list[str]:
        return [channel["ch_name"] for channel in self.geometry.meg + self.geometry.eeg]

    @property
    def name(self) -> str:
        return f"{len(self.conductor['surfs'])}-layer BEM"

    @cached_property
    def on_demand(self) -> BemFields | None:
        """Our own kernel, unless only MNE knows the coils or OpenMEEG solved the model."""
        if self.conductor.get("solver", "mne") != "mne" or not has_known_coils(self.geometry.meg):
            return None
        return BemFields.of(self.geometry, self.conductor, self.head_to_mri)

    @cached_property
    def _skull(self) -> Mesh:
        surfaces = self.conductor["surfs"]
        return Mesh.of(next(s for s in surfaces if s["id"] == FIFF.FIFFV_BEM_SURF_ID_BRAIN))

    def volume(self) -> float:
        return 0.52 * float(np.prod(np.ptp(self._skull.vertices, axis=0)))

    def grid(self, spacing: float) -> Grid:
        grid = box_grid(self._skull.vertices, spacing, self.head_to_mri)
        inside = self._skull.contains(apply_trans(self.head_to_mri, grid.positions), SKULL_MARGIN)
        return grid.take(inside)

    def contains(self, positions: Array) -> Array:
        return self._skull.contains(apply_trans(self.head_to_mri, positions))

    def fields(self, positions: Array) -> tuple[Array, Array]:
        """Indices of the positions inside the inner skull, and their fields."""
        if (compute := self.on_demand) is None:
            info, channels = self.geometry.info, self.geometry.meg + self.geometry.eeg
            return solve(info, channels, positions, self.conductor, self.head_to_mri)
        index = np.flatnonzero(self.contains(positions))
        with step("Computing the lead field"):
            return index, compute(positions[index])


HeadModel = Spheres | BemModel


def make_head_model(
    geometry: Geometry, choice: Any, head_to_mri: Array | None, anatomy: Anatomy | None
) -> HeadModel:
    """The head model that a ``head_model`` argument names."""
    choice = _resolve(choice)
    frame = np.eye(4) if head_to_mri is None else head_to_mri
    if isinstance(choice, str):
        return _fitted(geometry, frame, choice == "local-spheres", anatomy)
    warn_if_unplaced(geometry)
    if choice["is_sphere"]:
        return _given_sphere(geometry, frame, choice)
    if head_to_mri is None:
        raise InputError(
            "A BEM is in the MRI's frame, so it needs the coregistration. "
            + advice(
                'Give trans (a -trans.fif file, or "fsaverage") or anatomy.',
                "Give --trans, a -trans.fif file or fsaverage.",
            )
        )
    if geometry.meg and geometry.info.get("dev_head_t") is None:
        raise InputError(
            "A BEM needs the head's position in the helmet. "
            + advice('Set info["dev_head_t"].', "Leave out --bem, or use a run that has it.")
        )
    if len(choice["surfs"]) < 3:
        geometry = _without_eeg(geometry, "A one-layer BEM", "a three-layer BEM")
    return BemModel(geometry, frame, choice)


def _resolve(choice: Any) -> Any:
    """A checked name of a head model, or a conductor model, which may be read from a file."""
    if choice is None:
        return "sphere"
    if isinstance(choice, mne.bem.ConductorModel) or (
        isinstance(choice, str) and choice in ("sphere", "local-spheres")
    ):
        return choice
    if not isinstance(choice, str | os.PathLike):
        raise InputError(
            'head_model must be "sphere", "local-spheres", an MNE conductor model or a BEM file, '
            f"not {type(choice).__name__}. Solve BEM surfaces with mne.make_bem_solution."
        )
    if not Path(choice).suffix and not Path(choice).is_file():
        check_choice("head model", choice, ("sphere", "local-spheres", "a -bem-sol.fif file"))
    try:
        return mne.read_bem_solution(choice, verbose="error")
    except Exception as error:  # MNE's reader fails in many ways on a damaged file
        raise InputError(
            f"Cannot read a BEM solution from {choice}: {error}. Give a -bem-sol.fif file."
        ) from error


def _without_eeg(geometry: Geometry, model: str, remedy: str) -> Geometry:
    if geometry.eeg and not geometry.meg:
        raise InputError(f"{model} cannot model EEG. Give {remedy}.")
    if geometry.eeg:
        warn(
            f"{model} cannot model EEG, so the EEG channels are left out. For both, give {remedy}."
        )
    return replace(geometry, eeg=[])


def _fitted(geometry: Geometry, frame: Array, is_local: bool, anatomy: Anatomy | None) -> Spheres:
    if is_local and not geometry.meg:
        raise InputError('Local spheres are for MEG. For EEG, use "sphere" or a three-layer BEM.')
    sphere = head_sphere(geometry, scalp(anatomy))
    centres, coils = sphere.centre, None
    if is_local:
        anatomy = anatomy or Anatomy.from_template(geometry.info)
        if anatomy is None:
            raise InputError(
                "Local spheres need the head's shape: digitised points, fiducials or anatomy. "
                + advice('Use head_model="sphere".', "Use --head-model sphere.")
            )
        centres = local_centres(inner_skull(anatomy), geometry.helmet)
    if geometry.meg and (is_local or has_known_coils(geometry.meg)):
        coils = sphere_coils(geometry.info, geometry.meg, centres, sphere.centre)
    conductor, limit = None, 1.15 * sphere.radius  # a real cortex pokes out of the scalp's sphere
    if geometry.eeg:
        conductor = _layered(tuple(sphere.centre), sphere.radius)
        limit = conductor["layers"][0]["rad"]
    elif coils is None:
        conductor = mne.make_sphere_model(sphere.centre, None, verbose="error")
    name = "local spheres" if is_local else "sphere"
    return Spheres(geometry, frame, sphere, limit, coils, conductor, name)


@lru_cache(maxsize=8)
def _layered(centre: tuple[float, ...], radius: float) -> Any:
    return mne.make_sphere_model(centre, radius, verbose="error")


def _given_sphere(geometry: Geometry, frame: Array, conductor: Any) -> Spheres:
    centre = np.array(conductor["r0"], float)
    if not np.linalg.norm(centre) < 0.5 or (conductor.radius or 0) > 0.5:
        raise InputError("The sphere model is larger than any head. Give it in metres.")
    if conductor["layers"]:
        limit = conductor["layers"][0]["rad"]
        sphere = FittedSphere(centre, conductor.radius, "model")
    else:
        geometry = _without_eeg(geometry, "A sphere without layers", "the sphere a head_radius")
        sphere = FittedSphere(centre, ADULT_RADIUS, "model")
        with suppress(InputError):  # the radius only bounds the grid
            sphere = replace(find_sphere(geometry), centre=centre)
        limit = 1.15 * sphere.radius
    coils = None
    if geometry.meg and has_known_coils(geometry.meg):
        coils = sphere_coils(geometry.info, geometry.meg, centre, centre)
    record_choice("sphere_centre_mm", [round(1e3 * float(x), 1) for x in centre], "Given.")
    return Spheres(geometry, frame, sphere, limit, coils, conductor)
