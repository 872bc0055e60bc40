"""What a scan is told to be blind to: regions, and the topographies of artefacts.

Nulls are taken out of the sensor space itself, so every later step keeps them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import mne
import numpy as np

from ..base.advice import advice
from ..base.errors import InputError, listing
from ..base.heuristics import NULL_LOCATIONS
from ..base.notes import record_choice, warn
from ..base.types import Array
from ..core.scan import safe_reciprocal
from ..head.forward.leadfield import LeadField
from ..head.labels.regions import Atlas, Parcellation, Regions, Sphere, locate_regions
from ..sensors.channels import at_grade, channel_types
from ..sensors.names import locate

REGION_POWER = 0.9999  # share of a region's power that a null takes
EVOKED_POWER = 0.99  # share of an average's power that a null takes
FEW_PATTERNS = 5  # an average with no more is a set of topographies, which are all nulled
Null: TypeAlias = Regions | mne.Projection | mne.Evoked | Mapping[str, float] | Sequence["Null"]
"""A region, the topographies of an artefact, or a list of those."""


def described(null: Null | None) -> str | None:
    """Nulls as a result's settings hold them."""
    return None if null is None else repr(null)


@dataclass(frozen=True)
class _Topographies:
    """Rows over named channels. A projector's are zero elsewhere, as in MNE."""

    name: str
    ch_names: Sequence[str]
    rows: Array
    share: float = 1.0
    is_projector: bool = False

    def on(self, names: list[str]) -> Array:
        index = locate(names, self.ch_names)
        absent = [name for name, at in zip(names, index, strict=True) if at < 0]
        if absent and not self.is_projector:
            raise InputError(
                f"The null {self.name} lacks {listing(absent)}. Give a value for every channel in "
                "use, or leave those channels out of the data."
            )
        rows = np.where(index >= 0, self.rows[:, index], 0.0)
        if not np.isfinite(rows).all() or not rows.any():
            raise InputError(
                f"The null {self.name} is zero or not finite on the channels in use. "
                "Make it from this recording, or leave it out."
            )
        return rows


def null_fields(
    null: Null | None, lead: LeadField, info: mne.Info
) -> Callable[[list[str]], Array] | None:
    """A function from channel names to the topographies, in rows, that no filter may pass."""
    sets = [] if null is None else _sets(null, lead, info)
    if not sets:
        return None

    def fields(names: list[str]) -> Array:
        scale = _scale(lead, info, names)
        parts = [_leading(item.on(names) * scale, item.share) / scale for item in sets]
        nulled = [f"{item.name}: {len(part)}" for item, part in zip(sets, parts, strict=True)]
        record_choice("nulls", nulled, "how many dimensions of the sensor space each null removes")
        if (count := sum(map(len, parts))) > len(names) / 3:
            warn(
                f"The nulls take {count} of {len(names)} dimensions, which weakens every source. "
                "Null smaller regions, or "
                + advice(
                    "crop an Evoked to the artefact's peak.",
                    "give an average of the artefact's peak alone.",
                )
            )
        return np.vstack(parts)

    return fields


def _sets(null: Any, lead: LeadField, info: mne.Info) -> list[_Topographies]:
    match null:
        case list() | tuple():
            return [item for part in null for item in _sets(part, lead, info)]
        case mne.Projection():
            rows = np.atleast_2d(np.asarray(null["data"]["data"], float))
            return [_Topographies(null["desc"], null["data"]["col_names"], rows, is_projector=True)]
        case mne.Evoked():
            evoked = at_grade(null, lead.grade, "the forward")
            name = evoked.comment or "Evoked"
            return [_Topographies(name, evoked.ch_names, evoked.data.T, EVOKED_POWER)]
        case Mapping() if null and all(isinstance(value, Real) for value in null.values()):
            rows = np.array([list(null.values())], float)
            return [_Topographies("topography", list(map(str, null)), rows)]
        case mne.Label() | mne.BiHemiLabel() | Sphere() | Parcellation() | Atlas() | Mapping():
            members = locate_regions(null, lead, info)
            return [_region(name, index, lead) for name, index in members]
    raise InputError(
        f"null cannot be a {type(null).__name__}. Give a region (mne.Label, Sphere, Parcellation, "
        "Atlas), a topography (mne.Projection, mne.Evoked, a dict from channel name to value), or "
        "a list of those."
    )


def _region(name: str, index: Array, lead: LeadField) -> _Topographies:
    if len(index) > NULL_LOCATIONS:
        index = np.sort(np.random.default_rng(0).choice(index, NULL_LOCATIONS, replace=False))
    return _Topographies(name, lead.ch_names, lead.columns(index), REGION_POWER)


def _scale(lead: LeadField, info: mne.Info, names: list[str]) -> Array:
    """Factors that give each sensor type the same power for sources all over the brain."""
    index = lead.probe(64)
    power = np.mean(lead.columns(index)[:, locate(names, lead.ch_names)] ** 2, axis=0)
    types = np.array(channel_types(info, names))
    for kind in set(types):
        power[types == kind] = power[types == kind].mean()
    return safe_reciprocal(np.sqrt(power))


def _leading(rows: Array, share: float) -> Array:
    """Orthonormal rows that hold a share of the power, or all of it if a few suffice."""
    _, values, vectors = np.linalg.svd(rows, full_matrices=False)
    count = np.sum(values > 1e-6 * values[0])
    if count > FEW_PATTERNS and share < 1:
        count = np.searchsorted(np.cumsum(values**2), share * np.sum(values**2)) + 1
    return vectors[:count]
