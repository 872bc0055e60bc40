"""A lead field as the analyses use it: checked against the data, and scanned block by block."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import mne
import numpy as np

from ..base.advice import advice, argument
from ..base.errors import InputError
from ..base.heuristics import OFF_SURFACE
from ..base.notes import record_choice
from ..base.progress import track
from ..base.threads import parallel_map, slices
from ..base.types import Array
from ..core.design import Method
from ..core.interpolation import REACH, LeadFieldInterpolator, fit_locally
from ..core.linalg3 import combine, eigh, gram
from ..core.scan import POLARITY, SILENT, OrientationRank, batch_matmul
from ..core.subset import even_subset
from ..head.forward.leadfield import LeadField
from ..results.image import Image
from ..sensors.channels import channel_types
from ..sensors.names import locate
from ..sensors.space import SensorSpace

RADIAL_COSINE = 0.8  # with the radius, above which MEG's weakest direction is radial
RADIAL_POWER = 0.16  # share of the strongest direction's power, below which that one is dropped
BLOCK = 512  # locations at a time, which fit the processor's cache

Outcome = TypeVar("Outcome")


class Block(NamedTuple):
    """The fields of consecutive locations, as (locations, axes, dimensions).

    In a sphere one direction is exactly silent, and leaving it out before the product saves a third
    of the work. The fields are then along ``axes``, of shape (locations, 2, 3).
    """

    locations: slice
    fields: Array
    axes: Array | None


@dataclass(frozen=True)
class ProjectedLeadField:
    """A lead field times a matrix. The product is formed only for the locations asked for."""

    lead: LeadField
    matrix: Array
    directions: int
    along_normal: bool = False

    @classmethod
    def of(
        cls, lead: LeadField, space: SensorSpace, info: mne.Info, options: Method | None = None
    ) -> "ProjectedLeadField":
        """The lead field in a sensor space. ``options`` may set orientation and reduce_rank."""
        along_normal = getattr(options, "orientation", None) == "normal" and lead.n_axes == 3
        if along_normal and (lead.layout.normals is None or lead.layout.kind == "mixed"):
            raise InputError(
                f"{argument('orientation', 'normal')} needs a surface source space, which has "
                "normals."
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
        record_choice("source directions", 2 if reduce_rank else 3, why)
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
        fields = batch_matmul(raw, self.matrix)
        if not np.isfinite(fields[..., 0]).all():
            raise InputError(
                "The forward holds NaN or infinite values. Check the sensor positions."
            )
        normals = self.lead.layout.normals
        return (
            normals[index, None] @ fields if self.along_normal and normals is not None else fields
        )

    def transform(self, basis: Array) -> "ProjectedLeadField":
        """The same fields in another basis."""
        return replace(self, matrix=self.matrix @ basis)

    def coarse(self, most: int) -> "ProjectedLeadField":
        """A sub-lattice of at most ``most`` locations, if they lie on a lattice."""
        return replace(self, lead=self.lead.coarse(most))

    def preload(self) -> "ProjectedLeadField":
        """A copy that holds its lead field in memory, if that was computed on demand."""
        return replace(self, lead=self.lead.preload())

    def probe(self) -> Array:
        """The indices of a few locations from all over."""
        return self.lead.probe(48)

    def sample(self) -> Array:
        """The strongest topography of each of a spread of locations, in rows."""
        fields = self[self.probe()]
        return (OrientationRank().axes(fields)[0][:, :1] @ fields)[:, 0]

    def visible(self) -> OrientationRank:
        """The rule for which directions count."""
        return OrientationRank.of(self[self.probe()], self.directions)

    def scan(
        self, work: Callable[[Block], Outcome], description: str, *, turn: bool = True
    ) -> Iterator[Outcome]:
        """The one scan: work on every block, on several threads, and yield the outcomes in order.

        Without ``turn``, the fields stay along the head frame's axes.
        """
        weights = np.sum(self.matrix**2, axis=1)
        if turn := turn and self.directions == 2:
            gains = eigh(gram(self._raw(self.probe()), weights))[0]
            turn = bool(np.all(gains[:, 2] <= 1e-12 * gains[:, 0]))
        # A direction that no channel sees is told by a few of them. 7 shares no factor with the
        # size of a vendor's groups of sensors.
        few = np.flatnonzero(weights)[:: 7 if np.count_nonzero(weights) > 100 else 1]

        def one(locations: slice) -> Outcome:
            raw = self._raw(locations)
            axes = eigh(gram(raw[..., few], weights[few]))[1][:, :2] if turn else None
            fields = self._product(raw if axes is None else combine(axes, raw), locations)
            return work(Block(locations, fields, axes))

        return parallel_map(one, track(slices(len(self), BLOCK), description))

    def subset(self, most: int) -> Array:
        """The indices of at most about so many locations, spread evenly."""
        return even_subset(len(self), most)

    def at(self, index: Array) -> Array:
        """The fields of many locations, computed on several threads."""
        fields = np.empty((len(index), self.n_axes, self.matrix.shape[1]))
        blocks = slices(len(index), BLOCK)
        for block, part in zip(blocks, parallel_map(lambda b: self[index[b]], blocks), strict=True):
            fields[block] = part
        return fields

    def grid(self) -> LeadFieldInterpolator:
        """A view for searching, which can look between the points of a lattice."""
        layout = self.lead.layout
        spacing = layout.spacing if self.n_axes == 3 else None
        return LeadFieldInterpolator(layout.positions, self, self.visible(), spacing)

    def normals(self, index: slice | Array) -> Array | None:
        """The cortical normals of some locations, if the source space has them."""
        layout = self.lead.layout
        has = layout.normals is not None and (layout.kind == "surface" or self.directions == 1)
        return layout.normals[index] if has and layout.normals is not None else None

    def outward(self, block: Block) -> Array | None:
        """What `polarity` turns a block's orientations towards, along the block's own axes."""
        normals = self.normals(block.locations)
        if block.axes is None:
            return normals
        return (block.axes @ (POLARITY if normals is None else normals)[..., None])[..., 0]

    def image(self, values: Array, quantity: str) -> Image:
        """Values at the locations, as an image."""
        return Image(self.lead.layout, values, quantity, self.lead.anatomy)

    @property
    def positions(self) -> Array:
        """The locations, in the head frame."""
        return self.lead.layout.positions

    def in_head_frame(self, orientations: Array, index: slice | Array) -> Array:
        """Orientations as vectors, also where each location has a single axis."""
        normals = self.normals(index)
        return orientations * normals if orientations.shape[1] == 1 else orientations


def _radial_is_weak(fields: ProjectedLeadField, space: SensorSpace, info: mne.Info) -> bool:
    """Whether this is MEG alone, with the weakest direction silent or pointing out of the head."""
    if "eeg" in channel_types(info, space.ch_names):
        return False
    index = fields.probe()
    axes, gains = OrientationRank().axes(fields[index])
    if np.median(gains[:, 2] - 10 * SILENT * gains[:, 0]) <= 0:
        return True
    if info["dev_head_t"] is None:
        return False
    sensors = np.array(
        [info["chs"][i]["loc"][:3] for i in locate(space.ch_names, info["ch_names"])]
    )
    sensors = sensors[np.isfinite(sensors).all(axis=1)]
    # The centre of the sphere through the sensors: ‖s‖² = 2s·c + constant.
    terms = np.column_stack([2 * sensors, np.ones(len(sensors))])
    centre = np.linalg.lstsq(terms, np.sum(sensors**2, axis=1))[0][:3]
    centre = (info["dev_head_t"]["trans"] @ [*centre, 1])[:3]
    outward = fields.lead.layout.positions[index] - centre
    cosines = np.abs(np.sum(axes[:, 2] * outward, axis=1)) / np.linalg.norm(outward, axis=1)
    return bool(
        np.median(cosines) > RADIAL_COSINE
        and np.median(gains[:, 2] - RADIAL_POWER * gains[:, 0]) < 0
    )


def fields_at(fields: ProjectedLeadField, points: Array) -> tuple[Array, Array, Array]:
    """The positions that are used, their nearest locations, and their fields."""
    layout = fields.lead.layout
    used, nearest, local = [], [], []
    for point in points:
        distances = np.linalg.norm(layout.positions - point, axis=1)
        index = int(distances.argmin())
        if distances[index] > (1.5 * REACH * layout.spacing if layout.spacing else OFF_SURFACE):
            hint = advice(" Positions are in metres: were these mm?", "") * int(
                np.abs(point).max() > 1
            )
            raise InputError(
                f"The position ({', '.join(f'{x:g}' for x in point * 1000)}) mm is "
                f"{distances[index] * 1000:.0f} mm from the nearest source location. "
                f"Give positions inside the brain, in the head frame.{hint}"
            )
        between = distances[index] > 1e-6 and fields.directions > 1
        local_fit = fit_locally(
            layout.positions, fields.__getitem__, index, layout.spacing if between else None
        )
        used.append(layout.positions[index] if local_fit is None else point)
        local.append(
            (fields[np.array([index])] if local_fit is None else local_fit.at(point[None]))[0]
        )
        nearest.append(index)
    return np.array(used), np.array(nearest), np.array(local)
