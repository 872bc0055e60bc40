"""From the covariances that a user brings to moments in a reduced sensor space."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from ..core.design import Moments
from ..core.shrinkage import loading_for
from ..head.leadfield import LeadField
from ..sensors.channels import channel_types, common_channels
from ..sensors.covariance import check_covariance, from_covariance
from ..sensors.space import SensorSpace, build_space


def prepare_covariances(
    info: Any,
    lead: LeadField,
    data_cov: Any,
    noise_cov: Any = None,
    null: Callable[[list[str]], Array] | None = None,
    rank: int | None = None,
) -> tuple[SensorSpace, Moments]:
    """The space that the info, the lead field and the covariances share, and the moments in it."""
    given = {"data_cov": data_cov} | ({} if noise_cov is None else {"noise_cov": noise_cov})
    for name, covariance in given.items():
        check_covariance(name, covariance)
    others = {"the forward": lead.ch_names} | {name: cov.ch_names for name, cov in given.items()}
    names = common_channels(info, others, [bad for cov in given.values() for bad in cov["bads"]])
    samples = [from_covariance(covariance, names, info) for covariance in given.values()]
    projectors = [projector for covariance in given.values() for projector in covariance["projs"]]
    space, reduced = build_space(info, names, samples, projectors=projectors, null=null, rank=rank)
    if space.grade is not None and lead.grade is not None and space.grade != lead.grade:
        raise InputError(
            f"The data are at compensation grade {space.grade} and the forward at grade "
            f"{lead.grade}. A covariance cannot be converted: make the forward from this info."
        )
    active, control = reduced[0], reduced[-1]
    counts, channels = (active.independent, control.independent), len(space.ch_names)
    if noise_cov is not None:
        loading = loading_for(control.matrix, control.count)
        return space, Moments(
            active.matrix, control.matrix, True, loading, None, None, counts, channels
        )
    # With one sensor type, white noise has unit variance in that type's own unit, as in MNE.
    one_type = len(set(channel_types(info, space.ch_names))) == 1
    white = np.eye(space.rank) * (np.sum(space.matrix[0] ** 2) if one_type else 1.0)
    return space, Moments(active.matrix, white, False, samples=counts, channels=channels)
