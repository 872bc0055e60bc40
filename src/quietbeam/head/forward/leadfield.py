"""One view of every lead field, whether it is held in memory or computed on demand."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from nibabel.affines import from_matvec

from ...base.errors import InputError
from ...base.notes import Notes, collect
from ...base.types import Array
from ...sensors.channels import is_opm, positions_of
from ..anatomy.anatomy import Anatomy
from ..geometry.frames import Trans
from ..source_space.layout import Layout, layout_of
from .build import build_model
from .head_model import Conductor

__all__ = ["Layout", "LeadField", "as_lead_field", "make_lead_field"]

EXTRA = "quietbeam"  # the key under which a Forward carries its notes and anatomy
Index = slice | Array


@dataclass(frozen=True, eq=False)
class LeadField:
    """The fields of unit dipoles at a set of locations.

    Attributes
    ----------
    layout : Layout
    ch_names : list of str
    n_axes : int
        3 for dipoles along the head frame's x, y and z; 1 for dipoles along ``layout.normals``.
    grade : int or None
        The compensation grade, as ``info.compensation_grade`` has it: None without MEG.
    dev_head_t : ndarray, shape (4, 4), or None
    notes : Notes
        What was said while the lead field was built.
    anatomy : Anatomy or None
    sensor_positions : ndarray, shape (channels, 6), or None
        The positions that the fields were computed for, as `positions_of` gives them.
    is_bem : bool or None
        Whether the head model is a BEM. None for a forward that another program made.
    has_opm : bool
        Whether any sensor is an optically pumped magnetometer.
    """

    layout: Layout
    ch_names: list[str]
    n_axes: int
    grade: int | None
    dev_head_t: Array | None
    notes: Notes
    anatomy: Anatomy | None
    _fields: Callable[[Index], Array] = field(repr=False)
    sensor_positions: Array | None = field(default=None, repr=False)
    is_bem: bool | None = None
    has_opm: bool = False

    def probe(self, count: int) -> Array:
        """The indices of at most so many locations from all over."""
        return np.unique(np.linspace(0, len(self.layout) - 1, count).astype(int))

    def columns(self, index: Index) -> Array:
        """Fields of some locations, (locations * n_axes, channels). Often a view: do not write."""
        return self._fields(index).reshape(-1, len(self.ch_names))

    def take(self, index: Array) -> "LeadField":
        """Some locations, given in increasing order, held in memory."""
        return replace(self, layout=self.layout.take(index), _fields=_Held(self._fields(index)))

    def preload(self) -> "LeadField":
        """All locations, held in memory."""
        if isinstance(self._fields, _Held):
            return self
        return replace(self, _fields=_Held(self._fields(slice(None))))

    def coarse(self, max_locations: int) -> "LeadField":
        """The finest sub-lattice of at most so many locations; itself if small or irregular."""
        layout = self.layout
        if len(layout) <= max_locations or layout.affine is None or layout.spacing is None:
            return self
        voxels = layout.voxels()
        anchor = voxels[len(voxels) // 2].copy()
        voxels -= anchor
        for step in count(max(2, int((len(layout) / max(max_locations, 1)) ** (1 / 3)))):
            index = np.flatnonzero(~(voxels % step).any(axis=1))
            if len(index) <= max(max_locations, 1):
                break
        part = self.take(index)
        corner = apply_trans(layout.affine, voxels[index].min(axis=0) + anchor)
        affine = from_matvec(step * layout.affine[:3, :3], corner)
        spaced = replace(part.layout, spacing=step * layout.spacing, affine=affine)
        return replace(part, layout=spaced)


@dataclass(frozen=True)
class _Held:
    """Fields (locations, axes, channels), and each axis's direction if they are not x, y, z."""

    gain: Array
    axes: Array | None = None

    def __call__(self, index: Index) -> Array:
        block = np.asarray(self.gain[index], float)
        return block if self.axes is None else self.axes[index].swapaxes(-1, -2) @ block


@dataclass(frozen=True)
class _OnDemand:
    compute: Callable[[Array], Array]
    positions: Array

    def __call__(self, index: Index) -> Array:
        return self.compute(self.positions[index].reshape(-1, 3))


def as_lead_field(forward: Any) -> LeadField:
    """View an ``mne.Forward`` as a `LeadField`, without copying or changing it."""
    if isinstance(forward, LeadField):
        return forward
    if not isinstance(forward, mne.Forward):
        raise InputError(
            f"forward must be an mne.Forward, not {type(forward).__name__}. "
            "Use quietbeam.make_forward or mne.read_forward_solution."
        )
    to_head = np.eye(4)
    if forward["coord_frame"] == FIFF.FIFFV_COORD_MRI:
        to_head = forward["mri_head_t"]["trans"]
    positions = apply_trans(to_head, forward["source_rr"])
    axes = forward["source_nn"] @ to_head[:3, :3].T
    gain = forward["sol"]["data"].T
    gain = gain.reshape(len(positions), -1, gain.shape[1])
    if gain.shape[1] == 1:
        normals, held = axes, _Held(gain)
    else:
        axes = axes.reshape(-1, 3, 3)
        held = _Held(gain, None if (axes == np.eye(3)).all() else axes)
        normals = _normals(forward["src"], to_head)
    extra = forward.get(EXTRA, {})
    anatomy = extra.get("anatomy")
    return LeadField(
        layout_of(forward["src"], positions, normals),
        list(forward["sol"]["row_names"]),
        gain.shape[1],
        *_placement(forward["info"], forward["sol"]["row_names"]),
        Notes(**extra.get("notes", {})),
        Anatomy(**anatomy) if anatomy else None,
        held,
        positions_of(forward["info"], forward["sol"]["row_names"], 6),
        extra.get("is_bem"),
        any(map(is_opm, forward["info"]["chs"])),
    )


def make_lead_field(
    info: mne.Info,
    *,
    spacing: float = 0.005,
    head_model: Conductor | None = None,
    src: Any = None,
    trans: Trans | None = None,
    anatomy: Anatomy | None = None,
) -> LeadField:
    """Like `make_forward`, but MEG spheres and large BEM grids are computed on demand."""
    with collect() as notes:
        model = build_model(info, spacing, head_model, src, trans, anatomy, copies=1, lazy=True)
    if model.grid is not None:
        layout = model.grid.layout()
    else:
        layout = layout_of(model.src, model.positions, _normals(model.src, np.eye(4)))
    fields: Callable[[Index], Array]
    fields = _OnDemand(model.gain, layout.positions) if callable(model.gain) else _Held(model.gain)
    placement = _placement(model.info, model.ch_names)
    sensors = positions_of(model.info, model.ch_names, 6)
    kinds = model.is_bem, any(map(is_opm, model.info["chs"]))
    return LeadField(
        layout, model.ch_names, 3, *placement, notes, model.anatomy, fields, sensors, *kinds
    )


def _normals(src: Any, to_head: Array) -> Array | None:
    """Cortical normals, averaged over patches where MNE would; a discrete space's own, if set."""
    if src.kind == "volume":
        return None
    normals = np.concatenate([_space_normals(space) for space in src])
    if src.kind == "discrete" and "shape" in src[0]:
        return None  # MNE's grid without an MRI: its normals are placeholders
    return normals @ to_head[:3, :3].T


def _space_normals(space: dict[str, Any]) -> Array:
    if space.get("patch_inds") is None or len(space["patch_inds"]) != len(space["vertno"]):
        return space["nn"][space["vertno"]]
    sums = [np.bincount(space["nearest"], axis, space["np"]) for axis in space["nn"].T]
    normals = np.stack(sums, axis=1)[space["vertno"]]
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _placement(info: mne.Info, ch_names: list[str]) -> tuple[int | None, Array | None]:
    """The compensation grade and the device-to-head transform that MEG fields depend on."""
    used = set(ch_names)
    for channel in info["chs"]:
        if channel["kind"] == FIFF.FIFFV_MEG_CH and channel["ch_name"] in used:
            transform = info.get("dev_head_t")
            affine = None if transform is None else np.array(transform["trans"], float)
            return int(channel["coil_type"]) >> 16, affine
    return None, None
