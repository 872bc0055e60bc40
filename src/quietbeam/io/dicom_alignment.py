"""Checking that a DICOM series is in the frame of the subject's MRI."""

import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import from_matvec

from ..base.errors import InputError
from ..base.types import Array
from ..head.mri.dicom_series import Series
from ..head.mri.scan import read_scan

_NUDGE_METRES, _NUDGE_DEGREES = 0.003, 3.0


def check_alignment(series: Series, mri_path: str) -> None:
    """Refuse a series that would match the subject's MRI better if it were moved or mirrored.

    A scan from another visit has another scanner frame, and activity would land in the wrong
    place. Mutual information lets a series of another contrast from the same visit pass.
    """
    from scipy.ndimage import map_coordinates

    mri = read_scan(mri_path)
    volume, to_voxel = mri.data.astype(np.float32), np.linalg.inv(mri.affine)
    indices = np.random.default_rng(0).random((100_000, 3)) * (np.array(series.pixels.shape) - 1)
    points = apply_trans(series.affine, indices)
    theirs = map_coordinates(series.pixels, indices.T, order=1)
    scores = []
    for nudge in _nudges(points.mean(axis=0)):
        ours = map_coordinates(volume, apply_trans(to_voxel @ nudge, points).T, order=1)
        scores.append(_shared_information(theirs, ours))
    if scores[0] < 0.15 or scores[0] <= max(scores[1:]):
        raise InputError(
            f"This DICOM series does not line up with the subject's MRI, {mri_path}. "
            "Give the series from which that MRI was made."
        )


def _nudges(centre: Array) -> list[Array]:
    """No motion first; then a mirror, small turns and small shifts."""
    from scipy.spatial.transform import Rotation

    both_ways = np.vstack([np.eye(3), -np.eye(3)])
    turns = Rotation.from_rotvec(_NUDGE_DEGREES * both_ways, degrees=True).as_matrix()
    linear = [np.eye(3), np.diag([-1.0, 1, 1]), *turns]
    return [from_matvec(matrix, centre - matrix @ centre) for matrix in linear] + [
        from_matvec(np.eye(3), _NUDGE_METRES * direction) for direction in both_ways
    ]


def _shared_information(a: Array, b: Array) -> float:
    """Mutual information as a share of the mean entropy, from 0 to 1."""
    from sklearn.metrics import normalized_mutual_info_score

    def levels(values: Array) -> Array:
        values = values.clip(None, np.percentile(values, 99.5))
        return np.digitize(values, np.histogram_bin_edges(values, 32)[1:-1])

    first, second = levels(a), levels(b)
    # Two blank images agree perfectly by that score, and here that is no evidence.
    return float(normalized_mutual_info_score(first, second)) if np.ptp(first) else 0.0
