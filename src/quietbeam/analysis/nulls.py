"""What a scan is told to be blind to."""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from ..head.leadfield import LeadField
from ..sensors.names import locate


def null_fields(null: Any, lead: LeadField, info: Any) -> Callable[[list[str]], Array] | None:
    """A function from channel names to the topographies, in rows, that no filter may pass."""
    if null is None:
        return None
    if not isinstance(null, mne.Evoked):
        raise InputError("null must be an mne.Evoked whose samples are topographies.")
    return lambda names: np.asarray(null.data[locate(names, null.ch_names)].T)
