"""MEG coils as integration points in the head frame, and their fields in sphere models."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from ...base.advice import advice
from ...base.errors import InputError, listing
from ...base.types import Array
from .frames import mne_data


@dataclass(frozen=True)
class Coils:
    """Integration points and weighted normals. Coil i owns those from ``edges[i]`` to the next.

    Reference coils come last, and ``compensation`` (references, channels) subtracts them.
    """

    points: Array
    normals: Array
    edges: Array
    compensation: Array

    def in_free_space(self, positions: Array) -> Array:
        """Fields (n, 3, channels) of unit dipoles with no conductor around them, as float32."""
        from ..kernels.bem_loops import free_fields  # Numba is slow to import

        arrays = [
            np.array(a, np.float32, order="C") for a in (positions, self.points, self.normals)
        ]
        sources, points, normals = arrays
        return self.compensated(lambda edges, _: free_fields(sources, points, normals, edges))

    def compensated(self, fields_of: Callable[[Array, slice], Array]) -> Array:
        """The channels' fields, from a function of some coils' edges and their numbers."""
        n_references, n = self.compensation.shape
        fields = fields_of(self.edges[: n + 1], slice(n))
        if n_references:
            references = fields_of(self.edges[n:], slice(n, None))
            flat, references = fields.reshape(-1, n), references.reshape(-1, n_references)
            for first in range(0, len(flat), 512):
                flat[first : first + 512] -= references[first : first + 512] @ self.compensation
        return fields


@dataclass(frozen=True)
class SphereCoils:
    """Coils with a sphere centre each. Call it on positions for fields (n, 3, channels)."""

    coils: Coils
    centres: Array

    def __call__(self, positions: Array) -> Array:
        from ..kernels.sarvas import sphere_fields  # Numba is slow to import

        common = (positions, self.coils.points, self.coils.normals)
        return self.coils.compensated(
            lambda edges, which: sphere_fields(*common, edges, self.centres[which])
        )


def sphere_coils(info: mne.Info, channels: list[Any], centres: Array, centre: Array) -> SphereCoils:
    """Coils of the channels, with ``centres``; their references use the common ``centre``."""
    coils = coils_of(info, channels)
    own = np.broadcast_to(centres, (len(channels), 3))
    every = np.vstack([own, *[centre] * len(coils.compensation)])
    return SphereCoils(coils, np.ascontiguousarray(every, float))


def coils_of(info: mne.Info, channels: list[Any]) -> Coils:
    """The coils of some MEG channels and of their references, in the head frame."""
    references, compensation = compensation_of(info, channels)
    every = [*channels, *references]
    shapes = list(map(cache(_shape), (int(channel["coil_type"]) & 0xFFFF for channel in every)))
    sizes = [len(shape) for shape in shapes]
    local = np.concatenate(shapes)
    frames = np.repeat([channel["loc"].reshape(4, 3) for channel in every], sizes, axis=0)
    points = frames[:, 0] + np.einsum("pi,pij->pj", local[:, :3], frames[:, 1:])
    normals = np.einsum("pi,pij->pj", local[:, 3:], frames[:, 1:])
    to_head = device_to_head(info)
    edges = np.cumsum([0, *sizes])
    return Coils(apply_trans(to_head, points), normals @ to_head[:3, :3].T, edges, compensation)


def device_to_head(info: mne.Info) -> Array:
    """The device-to-head affine; the identity if the recording has none."""
    transform = info.get("dev_head_t")
    return np.eye(4) if transform is None else np.asarray(transform["trans"], float)


def has_known_coils(channels: list[Any]) -> bool:
    """Whether MNE's table of coils describes all these channels."""
    return {int(channel["coil_type"]) & 0xFFFF for channel in channels} <= set(_table())


def compensation_of(info: mne.Info, channels: list[Any]) -> tuple[list[Any], Array]:
    """The reference channels that the data's grade subtracts, and weights (references, data)."""
    grades = {int(channel["coil_type"]) >> 16 for channel in channels}
    if grades <= {0}:
        return [], np.zeros((0, len(channels)))
    if len(grades) > 1:
        raise InputError("The MEG channels differ in compensation grade. Read the file again.")
    (grade,) = grades
    known = {c["ch_name"]: c for c in info["chs"] if c["kind"] == FIFF.FIFFV_REF_MEG_CH}
    table = next((comp["data"] for comp in info["comps"] if comp["kind"] == grade), None)
    absent = [name for name in table["col_names"] if name not in known] if table else []
    if table is None or absent:
        raise InputError(
            f"The data are at compensation grade {grade}, but their reference channels "
            f"{listing(absent) + ' ' if absent else ''}were dropped, and the lead field needs "
            "them. "
            + advice(
                'Keep them when picking channels, as in pick(["meg", "ref_meg"]).',
                "Give the file that still has them.",
            )
        )
    rows = dict(zip(table["row_names"], table["data"], strict=True))
    nothing = np.zeros(len(table["col_names"]))
    weights = np.array([rows.get(channel["ch_name"], nothing) for channel in channels], float)
    return [known[name] for name in table["col_names"]], weights.T


def _table() -> dict[int, list[str]]:
    """The lines of the most accurate definition of each coil type: the user's, or else MNE's."""
    # MNE has no public way to ask for the file of `use_coil_def`.
    own = getattr(sys.modules.get(mne.use_coil_def.__module__), "_extra_coil_def_fname", None)
    return _builtin() | _parsed(own) if own else _builtin()


@cache
def _builtin() -> dict[int, list[str]]:
    return _parsed(mne_data("coil_def.dat"))


def _parsed(path: str) -> dict[int, list[str]]:
    lines = Path(path).read_text().splitlines()
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    table: dict[int, list[str]] = {}
    for number, line in enumerate(lines):
        if line.rstrip().endswith('"'):
            _, coil_type, accuracy, size = map(int, line.split()[:4])
            if accuracy == 2:
                table.setdefault(coil_type, lines[number + 1 : number + 1 + size])
    return table


def _shape(coil_type: int) -> Array:
    """Rows of a position and a weighted normal, in the coil's own frame."""
    if coil_type not in _table():
        raise InputError(
            f"MNE-Python does not describe coil type {coil_type}. "
            + advice(
                "Work inside `with mne.use_coil_def(file):`.",
                "Give a --forward that was made with its definition.",
            )
        )
    rows = np.array([line.split() for line in _table()[coil_type]], float)
    normals = rows[:, 4:] / np.linalg.norm(rows[:, 4:], axis=1, keepdims=True)
    return np.hstack([rows[:, 1:4], rows[:, :1] * normals])
