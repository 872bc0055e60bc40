"""Where the head sat in the helmet."""

import mne
import numpy as np

from ..base.types import Array

_SCALP = np.array([[0.07, 0, 0, 1], [-0.07, 0, 0, 1], [0, 0.07, 0, 1], [0, 0, 0.07, 1]])


def head_position(info: mne.Info) -> Array | None:
    """The device-to-head affine, or None if no head was located, as in an empty room."""
    transform = info.get("dev_head_t")
    if transform is None or np.allclose(transform["trans"], np.eye(4)):
        return None
    return np.asarray(transform["trans"], float)


def distance(first: Array | None, second: Array | None) -> float:
    """How far a point of the head moves at most between two positions. Zero if one is unknown."""
    if first is None or second is None:
        return 0.0
    return float(np.linalg.norm(_SCALP @ (first - second).T, axis=1).max())


def placed(info: mne.Info, position: Array) -> mne.Info:
    """The same recording's description, with the head at another position."""
    return mne.Info({**info, "dev_head_t": mne.transforms.Transform("meg", "head", position)})
