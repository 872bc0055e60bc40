"""All that is slow to find in an MRI, found once and kept on disk."""

from dataclasses import dataclass

import numpy as np

from ...base.errors import InputError
from ...base.files import PathLike
from ...base.heuristics import (
    BRAIN_IN_VIEW,
    BRAIN_SIZES,
    LEAST_MATCH,
    LEAST_TISSUE,
    MOST_TILT,
    SKIN_LEVEL,
    WIDEST_GAP,
)
from ...base.notes import warn
from ...base.progress import step
from ...base.types import Array
from ..cache import cached
from ..frames import MNI305_TO_152
from ..skin import Skin
from .scan import Scan, check_geometry

_VOXEL = 0.002
_REVISION = 1  # raise it when a change makes the surveys on disk stale


@dataclass(frozen=True, eq=False)
class Survey:
    """A scan's skin, the affine from MNI305 to it, and the scores of `Registration`.

    All are in scanner RAS. ``tissue`` is the median thickness from the inner skull to the skin,
    and ``skin_seen`` the share of the cranium over which there is skin.
    """

    skin: Skin
    from_mni: Array
    match: float
    coverage: float
    tissue: float
    skin_seen: float

    @property
    def has_scalp(self) -> bool:
        """Whether the outline is that of a head, and not of a bare brain or of noise."""
        return self.skin_seen > 0.5 and LEAST_TISSUE < self.tissue < 0.03


def survey(scan: Scan, path: PathLike) -> Survey:
    """Find the skin and register the brain. ``path`` names the scan in messages."""
    check_geometry(scan, path)
    parts = [scan.data, scan.affine, SKIN_LEVEL, WIDEST_GAP, _REVISION]
    found = cached("mri", parts, lambda: _survey(scan, path))
    skin = Skin(found["points"], found["normals"])
    return Survey(skin, found["from_mni"], *map(float, found["scores"]))


def _survey(scan: Scan, path: PathLike) -> dict[str, Array]:
    from .layers import tissue_above_skull
    from .outline import head_mask, skin
    from .register import register

    with step("Finding the scalp"):
        scan = scan.resampled(_VOXEL)
        head = head_mask(scan)
        points, normals = skin(scan, head)
    if len(points) < 1000 or head.sum() * _VOXEL**3 < 3e-4:
        raise InputError(f"No head can be seen in {path}. Give a T1-weighted scan of the head.")
    found = register(scan, head)
    from_mni = found.affine @ MNI305_TO_152
    tissue = tissue_above_skull(points, from_mni)
    seen = np.isfinite(tissue)
    scores = [
        found.match,
        found.coverage,
        np.median(tissue[seen]) if seen.any() else 0,
        seen.mean(),
    ]
    return dict(points=points, normals=normals, from_mni=from_mni, scores=np.array(scores))


def check_survey(found: Survey, path: PathLike) -> None:
    """Refuse a registration that failed, and a scan that has no scalp."""
    left, scales, right = np.linalg.svd(found.from_mni[:3, :3])
    is_brain = BRAIN_SIZES[0] < scales[2] and scales[0] < min(BRAIN_SIZES[1], 1.5 * scales[2])
    if found.match < LEAST_MATCH or not is_brain:
        raise InputError(
            f"{path} cannot be registered to the MNI template (their detail correlates by "
            f"{found.match:.2f}, and {LEAST_MATCH} is needed). Give a T1-weighted scan of a whole "
            "head, with the right voxel sizes. For an infant or a much deformed brain, give a "
            "FreeSurfer subject instead."
        )
    if found.coverage < BRAIN_IN_VIEW:
        raise InputError(
            f"Only {100 * found.coverage:.0f} % of the brain is inside {path}. Give a scan of the "
            "whole head."
        )
    if not found.has_scalp:
        raise InputError(
            f"No scalp can be found in {path}: it may be skull-stripped, or its background as "
            "bright as the head. Give the scan as it was taken. The face may be removed."
        )
    tilt = np.degrees(np.arccos(np.clip((np.trace(left @ right) - 1) / 2, -1, 1)))
    if tilt > MOST_TILT:
        warn(
            f"The head in {path} is turned by {tilt:.0f}° from how its header says that it lies. "
            "If the header is wrong, left and right may be swapped too, which the image cannot "
            "show. Check them, or convert the scan again."
        )
