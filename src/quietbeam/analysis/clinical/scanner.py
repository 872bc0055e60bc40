"""What the clinical images share: their inputs, their filters and their peaks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...base.errors import InputError
from ...base.types import Array
from ...core.common_filter import Basis
from ...core.grid import Grid
from ...core.scan import Kernel, Visible, normalise, polarity
from ...head.anatomy import Anatomy
from ...head.leadfield import LeadField
from ...sensors.channels import channel_types
from ...sensors.space import SensorSpace
from ..fields import Fields, lead_field_for
from ..filters import MOST_BYTES
from ..image import Image

MOST_PEAKS = 20
CLIMB = 0.025  # how far a peak may move from the image's maximum
MERGED = 0.008  # peaks that climb to within this of each other are one


def placed_lead_field(info: Any, forward: Any) -> LeadField:
    """The lead field, with a template's anatomy if it has none."""
    lead = lead_field_for(info, forward)
    return replace(lead, anatomy=lead.anatomy or Anatomy.from_template(info))


def noise_basis(whitener: Array, space: SensorSpace, info: Any) -> Basis:
    """The basis of a covariance, given by its whitener, and of the sensor noise in it."""
    return Basis.of(whitener, space.matrix, np.array(channel_types(info, space.ch_names)))


def check_size(locations: int, count: int, what: str) -> None:
    """Refuse a series of images that would not fit in memory."""
    if 4 * locations * count > MOST_BYTES:
        raise InputError(
            f"{locations} locations for {count} {what} would take "
            f"{4 * locations * count / 1e9:.0f} GB. Use a coarser grid or fewer {what}."
        )


class Spot(NamedTuple):
    """A position, the nearest location's index, and the fields there as a stack of one."""

    position: Array
    nearest: int
    fields: Array


@dataclass(frozen=True)
class Scanner:
    """Minimum-variance filters that pass unit noise, over a lead field.

    They apply to reduced data that have been multiplied by ``basis.columns.T``.
    """

    fields: Fields
    basis: Basis
    visible: Visible

    @classmethod
    def of(cls, fields: Fields, basis: Basis) -> "Scanner":
        """From fields in the reduced sensor space."""
        fields = fields.then(basis.columns)
        return cls(fields, basis, fields.visible())

    @classmethod
    def whitened(cls, fields: Fields, whitener: Array) -> "Scanner":
        """Filters that take all of a covariance for noise, so that outputs are z-scores."""
        return cls.of(fields, Basis(whitener, np.ones(whitener.shape[1])))

    @property
    def flat(self) -> "Scanner":
        """The same filters, scaled to pass unit variance of the data.

        An image scaled by sensor noise is drawn towards loud background, by a centimetre or more.
        This one is not, so it is the one on which peaks are placed.
        """
        return replace(self, basis=replace(self.basis, noise=np.ones_like(self.basis.noise)))

    def axes(self, fields: Array) -> Array:
        """The source directions of the filters, at the lengths that give them unit noise."""
        axes = self.visible.unit_axes(fields)
        if (self.basis.noise == 1).all():  # rounding would turn axes that are already right
            return axes
        return normalise(axes, Kernel(self.basis.noise).forms(fields))

    def filters(self, fields: Array) -> Array:
        """The filters for some fields."""
        return self.axes(fields) @ fields

    def blocks(self, description: str) -> Iterator[tuple[slice, Array]]:
        """All the filters, in single precision, a block at a time."""
        for block, part in self.fields.blocks(description):
            yield block, self.filters(part).astype(np.float32)

    def climb(self, index: int, score: Callable[[Array], Array]) -> Spot:
        """Move a peak between the grid's points, to where a score of the filters is largest."""
        layout = self.fields.lead.layout
        spacing = layout.spacing if self.fields.n_axes == 3 else None
        distances = np.linalg.norm(layout.positions - layout.positions[index], axis=1)
        near = np.flatnonzero(distances <= (min(CLIMB, 8 * spacing) + spacing if spacing else 0))
        grid = Grid(layout.positions[near], self.fields[near], self.visible, spacing)
        position, fields = grid.climb(lambda f: score(self.filters(f)), layout.positions[index])
        return Spot(position, index, fields)

    def source(self, spot: Spot, mix: Array) -> tuple[Array, Array]:
        """The orientation in the head frame, and the field, of the unit dipole behind a mix."""
        index = np.array([spot.nearest])
        direction = mix[None] @ self.axes(spot.fields)[0]
        direction *= polarity(direction, self.fields.normals(index)) / np.linalg.norm(direction)
        return self.fields.in_head_frame(direction, index)[0], direction[0] @ spot.fields[0]

    def image(self, values: Array, quantity: str) -> Image:
        """Values at the locations, as an image."""
        return Image(self.fields.lead.layout, values, quantity, self.fields.lead.anatomy)
