"""The room's fields in an array of optically pumped magnetometers.

Such an array has no gradiometers and moves with the head, so the room can be far louder than the
brain. Its fields are nearly uniform over a head.
"""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from ..base.notes import record_choice
from ..sensors.channels import is_opm
from ..sensors.covariance import CovarianceEstimate
from ..sensors.names import locate
from ..sensors.space import projected_directions

ROOM_SHARE = 0.9  # of the variance; the brain's own fields put less into such smooth patterns
ROOM_ORDERS = 2  # uniform fields, and their gradients; higher orders hold too much of the brain
SENSORS_PER_FIELD = 4  # that an array needs for each field that is removed


def room_projectors(
    info: mne.Info, names: Sequence[str], samples: Sequence[CovarianceEstimate], others: list[Any]
) -> list[Any]:
    """Projectors for the room's fields up to the highest order that dominates any sample."""
    channels = [info["chs"][at] for at in locate(names, info["ch_names"])]
    is_own = np.array([is_opm(own) and np.isfinite(own["loc"]).all() for own in channels])
    sensors = [own["ch_name"] for own, kept in zip(channels, is_own, strict=True) if kept]
    found: list[Any] = []

    def left(projectors: list[Any]) -> Any:
        basis = projected_directions(info, sensors, [*others, *projectors])
        blocks = (sample.matrix[np.ix_(is_own, is_own)] for sample in samples)
        return np.array([np.trace(own) - np.sum(basis * (own @ basis)) for own in blocks])

    for order in range(1, ROOM_ORDERS + 1):
        if len(sensors) < SENSORS_PER_FIELD * order * (order + 2):
            break
        tried = mne.preprocessing.compute_proj_hfc(info, order, sensors, (), verbose="error")
        if np.any(left(tried) < (1 - ROOM_SHARE) * left(found)):
            found = tried
    if found:
        why = "They held most of the variance, and were removed from the data and the lead field."
        record_choice("fields of the room", len(found), why)
    return found
