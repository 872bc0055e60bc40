"""A method's terms over a lead field: what every analysis scans, and refines its peaks with."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..base.advice import argument
from ..base.errors import InputError
from ..base.types import Array
from ..core.design import BeamformerTerms
from ..core.interpolation import LeadFieldInterpolator
from ..core.scan import polarity
from ..prepare.lead_field import Block, ProjectedLeadField

REFINE_REACH = 0.025  # m that a peak may move when it is refined on another image
MOST_BYTES = 4e9  # of an array that an analysis may make

Scanned = TypeVar("Scanned")


class RefinedPeak(NamedTuple):
    """A position between the grid's points, the location that led to it, and its fields."""

    position: Array
    start: int
    fields: Array  # a stack of one


@dataclass(frozen=True)
class Beamformer:
    """A method's filters. They apply to reduced data times ``terms.basis.T``."""

    fields: ProjectedLeadField  # in that basis
    terms: BeamformerTerms

    @classmethod
    def of(cls, fields: ProjectedLeadField, terms: BeamformerTerms) -> "Beamformer":
        """The beamformer over lead fields in the reduced sensor space."""
        return cls(fields.transform(terms.basis), terms)

    @cached_property
    def grid(self) -> LeadFieldInterpolator:
        """The fields on the grid and between its points."""
        return self.fields.grid()

    def values(self, fields: Array) -> Array:
        """The method's image for some fields."""
        return self.terms.scan(fields, self.grid.visible).values

    def image_values(self) -> Array:
        """The method's image at every location."""
        return np.concatenate(
            list(self.fields.scan(lambda block: self.values(block.fields), "Scan"))
        )

    def axes(self, fields: Array) -> Array:
        """The source directions of the filters, at the lengths that give them unit noise."""
        return self.terms.axes(fields, self.grid.visible)

    def filters(self, fields: Array) -> Array:
        """A filter for each direction that is seen, as (locations, directions, dimensions)."""
        return self.terms.precision.dot(self.axes(fields) @ fields)

    def scan(self, work: Callable[[Block, Array], Scanned], description: str) -> Iterator[Scanned]:
        """Yield ``work(block, filters)`` for every block. The filters are in single precision."""
        return self.fields.scan(
            lambda block: work(block, self.filters(block.fields).astype(np.float32)), description
        )

    @property
    def data_scaled(self) -> "Beamformer":
        """The same filters, scaled to pass unit variance of the data in place of unit noise.

        An image scaled by sensor noise is drawn towards loud background, by a centimetre or more.
        This one is not, so it is the one on which peaks are placed.
        """
        return replace(self, terms=replace(self.terms, denominator=self.terms.precision))

    def refine(self, start: int, score: Callable[[Array], Array] | None = None) -> RefinedPeak:
        """Move a location to the top of the image, or of a score of the filters nearby."""
        origin = self.fields.positions[start]
        if score is None:
            position, fields = self.grid.refine_peak(self.values, origin)
        else:
            position, fields = self.grid.refine_peak(
                lambda fields: score(self.filters(fields)), origin, REFINE_REACH
            )
        return RefinedPeak(position, start, fields)

    def dipole(self, peak: RefinedPeak, combination: Array) -> tuple[Array, Array]:
        """The head-frame orientation and the field of the unit dipole that some filters pass."""
        index = np.array([peak.start])
        direction = combination[None] @ self.axes(peak.fields)[0]
        direction *= polarity(direction, self.fields.normals(index)) / np.linalg.norm(direction)
        return self.fields.in_head_frame(direction, index)[0], direction[0] @ peak.fields[0]


def check_image_size(locations: int, count: int, what: str) -> None:
    """Refuse a series of images that would not fit in memory."""
    if 4 * locations * count > MOST_BYTES:
        raise InputError(
            f"{locations} locations for {count} {what} would take "
            f"{4 * locations * count / 1e9:.0f} GB. Use a larger {argument('spacing')} or fewer "
            f"{what}."
        )
