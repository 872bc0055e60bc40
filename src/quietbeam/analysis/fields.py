"""A lead field as the analyses use it: checked against the data, and scanned block by block."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.notes import choose, replay, warn
from ..base.progress import track
from ..base.threads import slices, spread
from ..base.types import Array
from ..core.grid import Grid
from ..core.scan import SILENT, Visible, times
from ..core.small import eigh, gram
from ..head.leadfield import LeadField, as_lead_field, make_lead_field
from ..sensors.channels import channel_types
from ..sensors.names import locate
from ..sensors.space import SensorSpace

BLOCK = 1024
MOVED = 0.003
Work = Callable[[slice, Array, Array | None], None]


def lead_field_for(info: Any, forward: Any) -> LeadField:
    """The forward's lead field, or the default one, with its notes passed on."""
    lead = make_lead_field(info) if forward is None else as_lead_field(forward)
    replay(lead.notes)
    if lead.dev_head_t is not None and info["dev_head_t"] is not None:
        corners = np.array([[0.07, 0, 0, 1], [-0.07, 0, 0, 1], [0, 0.07, 0, 1], [0, 0, 0.07, 1]])
        shift = np.linalg.norm(corners @ (info["dev_head_t"]["trans"] - lead.dev_head_t).T, axis=1)
        if shift.max() > MOVED:
            warn(
                f"The forward was made for a head position {shift.max() * 1000:.0f} mm from this "
                "recording's, and locations may be off by as much. Make it from this recording."
            )
    return lead


@dataclass(frozen=True)
class Fields:
    """A lead field times a matrix. The product is formed only for the locations asked for."""

    lead: LeadField
    matrix: Array
    directions: int
    along_normal: bool = False

    @classmethod
    def of(cls, lead: LeadField, space: SensorSpace, info: Any, options: Any = None) -> "Fields":
        """The lead field in a sensor space. ``options`` may set orientation and reduce_rank."""
        along_normal = getattr(options, "orientation", None) == "normal" and lead.n_axes == 3
        if along_normal and (lead.layout.normals is None or lead.layout.kind == "mixed"):
            raise InputError(
                "orientation='normal' needs a surface source space, which has normals."
            )
        reduce_rank = getattr(options, "reduce_rank", None)
        fields = cls(lead, space.reducer(lead.ch_names), 3, along_normal)
        if along_normal or lead.n_axes == 1:
            if reduce_rank:
                raise InputError("This forward has one direction per location. Drop reduce_rank.")
            return replace(fields, directions=1)
        if reduce_rank is None:
            reduce_rank = _radial_is_weak(fields, space, info)
        why = "MEG hardly sees a radial source" if reduce_rank else "all are kept"
        choose("source directions", 2 if reduce_rank else 3, why)
        return replace(fields, directions=2 if reduce_rank else 3)

    @property
    def n_axes(self) -> int:
        """Three for free orientations, or one."""
        return 1 if self.directions == 1 else 3

    def __len__(self) -> int:
        return len(self.lead.layout)

    def __getitem__(self, index: slice | Array) -> Array:
        """Fields of shape (locations, axes, dimensions)."""
        return self._product(self._raw(index), index)

    def _raw(self, index: slice | Array) -> Array:
        return self.lead.columns(index).reshape(-1, self.lead.n_axes, len(self.matrix))

    def _product(self, raw: Array, index: slice | Array) -> Array:
        fields = times(raw, self.matrix)
        if not np.isfinite(fields[..., 0]).all():
            raise InputError(
                "The forward holds NaN or infinite values. Check the sensor positions."
            )
        normals = self.lead.layout.normals
        return (
            normals[index, None] @ fields if self.along_normal and normals is not None else fields
        )

    def then(self, basis: Array) -> "Fields":
        """The same fields in another basis."""
        return replace(self, matrix=self.matrix @ basis)

    def coarse(self, most: int) -> "Fields":
        """At most so many locations, if they lie on a lattice."""
        return replace(self, lead=self.lead.coarse(most))

    def held(self) -> "Fields":
        """The same, with a lead field that is computed on demand computed once and kept."""
        return replace(self, lead=self.lead.held())

    def probe(self) -> Array:
        """The indices of a few locations from all over."""
        return np.unique(np.linspace(0, len(self) - 1, 48).astype(int))

    def visible(self) -> Visible:
        """The rule for which directions count."""
        return Visible.of(self[self.probe()], self.directions)

    def blocks(self, description: str) -> Iterator[tuple[slice, Array]]:
        """All the fields, a cache-sized block at a time."""
        for block in track(slices(len(self), BLOCK), description):
            yield block, self[block]

    def scan(self, work: Work, description: str, *, turn: bool = True) -> None:
        """Call ``work(block, fields, axes)`` for every block, on several threads.

        In a sphere one direction is exactly silent, and leaving it out before the product saves a
        third of the work. If ``turn`` allows that, ``axes`` holds the two directions that the
        fields are along. Otherwise it is None.
        """
        weights = np.sum(self.matrix**2, axis=1)
        if turn := turn and self.directions == 2:
            gains = eigh(gram(self._raw(self.probe()), weights))[0]
            turn = bool(np.all(gains[:, 2] <= 1e-12 * gains[:, 0]))

        def one(block: slice) -> None:
            raw = self._raw(block)
            axes = eigh(gram(raw, weights))[1][:, :2] if turn else None
            work(block, self._product(raw if axes is None else axes @ raw, block), axes)

        blocks = slices(len(self), BLOCK // 2)
        done = spread(one, blocks)
        for _ in zip(track(blocks, description), done, strict=True):
            pass

    def subset(self, most: int) -> Array:
        """The indices of at most about so many locations, spread evenly by the golden ratio."""
        index = np.arange(len(self))
        return index[index * 0.6180339887 % 1 < most / len(self)]

    def at(self, index: Array) -> Array:
        """The fields of many locations, computed on several threads."""
        return np.concatenate(
            list(spread(self.__getitem__, [index[b] for b in slices(len(index), BLOCK // 2)]))
        )

    def grid(self) -> Grid:
        """A view for searching, which can look between the points of a lattice."""
        layout = self.lead.layout
        spacing = layout.spacing if self.n_axes == 3 else None
        return Grid(layout.positions, self, self.visible(), spacing)

    def normals(self, index: slice | Array) -> Array | None:
        """The cortical normals of some locations, if the source space has them."""
        layout = self.lead.layout
        has = layout.normals is not None and (layout.kind == "surface" or self.directions == 1)
        return layout.normals[index] if has and layout.normals is not None else None

    def in_head_frame(self, orientations: Array, index: slice | Array) -> Array:
        """Orientations as vectors, also where each location has a single axis."""
        normals = self.normals(index)
        return orientations * normals if orientations.shape[1] == 1 else orientations


def _radial_is_weak(fields: Fields, space: SensorSpace, info: Any) -> bool:
    """Whether this is MEG alone, with the weakest direction silent or pointing out of the head."""
    if "eeg" in channel_types(info, space.ch_names):
        return False
    index = fields.probe()
    axes, gains = Visible().axes(fields[index])
    if np.median(gains[:, 2] - 10 * SILENT * gains[:, 0]) <= 0:
        return True
    if info["dev_head_t"] is None:
        return False
    sensors = np.array(
        [info["chs"][i]["loc"][:3] for i in locate(space.ch_names, info["ch_names"])]
    )
    sensors = sensors[np.isfinite(sensors).all(axis=1)]
    terms = np.column_stack([2 * sensors, np.ones(len(sensors))])
    centre = np.linalg.lstsq(terms, np.sum(sensors**2, axis=1))[0][:3]
    centre = (info["dev_head_t"]["trans"] @ [*centre, 1])[:3]
    outward = fields.lead.layout.positions[index] - centre
    cosines = np.abs(np.sum(axes[:, 2] * outward, axis=1)) / np.linalg.norm(outward, axis=1)
    return bool(np.median(cosines) > 0.8 and np.median(gains[:, 2] - 0.16 * gains[:, 0]) < 0)
