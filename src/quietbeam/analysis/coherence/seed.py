"""A reference in the brain: its filter, and the space that holds none of its leakage."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.advice import argument
from ...base.checks import as_vectors
from ...base.errors import InputError, listing
from ...base.heuristics import NULL_LOCATIONS
from ...base.notes import record_choice
from ...base.types import Array
from ...core.coherence import robust_filter
from ...core.scan import polarity
from ...head.labels.regions import Sphere, locate_regions
from ...prepare.lead_field import ProjectedLeadField
from ...prepare.prepared import PreparedData

SEED_RADIUS = 0.008  # m; a position as the reference stands for the activity this near
SEED_SOUGHT = 0.9  # share of a seed's power, in whose topographies its signal is sought
SEED_NULLED = 0.999  # share of a seed's power that is nulled, so that its leakage is gone


@dataclass(frozen=True)
class Seed:
    """The strongest activity in the band, at a position or in a region.

    Attributes
    ----------
    members
        The indices of the region's locations.
    position
        That of the member whose field is most like the activity's.
    weights
        The filter, in the reduced sensor space.
    outside
        Orthonormal rows that span what is left of that space without the region's fields.
    """

    name: str
    members: Array
    position: Array
    weights: Array
    outside: Array

    @classmethod
    def of(
        cls, reference: Any, prepared: PreparedData, fields: ProjectedLeadField, whitener: Array
    ) -> "Seed":
        """The seed at a position or in a region, given a whitener of the data in the band."""
        name, members = _members(reference, prepared)
        some = members[:: len(members) // NULL_LOCATIONS + 1]
        own = fields.at(some)
        rows = own.reshape(-1, own.shape[-1])
        if np.sum(rows**2) / len(own) < 1e-4 * np.median(np.sum(fields.sample() ** 2, axis=1)):
            raise InputError(
                f"The sensors do not see the reference, {name}. Move it away from the centre of "
                f"the head, and from anything in {argument('null')}."
            )
        powers, patterns = (part[..., ::-1] for part in np.linalg.eigh(rows.T @ rows))
        sought, nulled = (
            np.searchsorted(np.cumsum(powers) / powers.sum(), (SEED_SOUGHT, SEED_NULLED)) + 1
        )
        if nulled > len(patterns) / 2:
            raise InputError(
                f"Nulling the reference, {name}, would take {nulled} of the sensors' "
                f"{len(patterns)} dimensions. Give a smaller region."
            )
        record_choice("dimensions of the seed", int(nulled), "no filter passes its field in these")

        field, weights = robust_filter(patterns[:, : max(sought, fields.directions)], whitener)

        # Its sign is that of the best-fitting dipole, as a peak's is.
        moments = np.linalg.pinv(own.swapaxes(1, 2), 0.05) @ field  # (members, axes)
        best = np.argmax(np.einsum("na,nam,m->n", moments, own, field))
        sign = polarity(moments[[best]], fields.normals(some[[best]]))[0]
        weights *= sign / (weights @ field)
        return cls(name, members, fields.positions[some[best]], weights, patterns[:, nulled:].T)


class _Position(Sphere):
    """A sphere whose radius is ours to choose."""


def as_region(reference: Any) -> Any:
    """A position as a small sphere, and a region as it is."""
    if reference is None or np.isscalar(reference):
        reference = [reference or 0]
    is_numbers = isinstance(reference, np.ndarray) or (
        isinstance(reference, list | tuple) and all(np.isscalar(item) for item in reference)
    )
    if not is_numbers:
        return reference
    if any(isinstance(item, str) for item in reference) or np.shape(reference) != (3,):
        raise InputError(
            "The reference is one channel's name, a position of three numbers in metres, or a "
            "region. To use a signal of your own, add it to the data as a channel."
        )
    return _Position(as_vectors("The reference", reference)[0], SEED_RADIUS)


def _members(region: Any, prepared: PreparedData) -> tuple[str, Array]:
    if isinstance(region, _Position):  # On a coarse grid it has to reach the nearest locations.
        region = replace(region, radius=max(SEED_RADIUS, prepared.lead.layout.spacing or 0))
    found = locate_regions(region, prepared.lead, prepared.spec.info)
    if len(found) > 1:
        raise InputError(
            f"The reference is {len(found)} regions ({listing([name for name, _ in found], 4)}). "
            "Pick one, or merge them under one name."
        )
    return found[0]
