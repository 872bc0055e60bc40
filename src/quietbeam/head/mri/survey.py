"""All that is slow to find in an MRI, found once and kept on disk."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...base.errors import InputError
from ...base.files import PathLike
from ...base.heuristics import SKIN_LEVEL, WIDEST_GAP
from ...base.notes import warn
from ...base.progress import step
from ...base.types import Array
from ..cache import cached
from ..geometry.frames import MNI305_TO_152
from ..geometry.skin import Skin
from .scan import Scan, check_geometry, read_scan

LEAST_TISSUE = 0.003  # m; an outline closer to the inner skull is a skull-stripped brain's
LEAST_MATCH = 0.35  # correlation; good scans reach 0.5 to 0.7, and failures stay below 0.2; tuned
BRAIN_SIZES = (0.6, 1.25)  # that a brain can have along any axis, in units of the template's
BRAIN_IN_VIEW = 0.85  # share of the brain that must be in the field of view
MOST_TILT = 65.0  # degrees; nobody lies in a scanner turned further from what the header says
_VOXEL = 0.002
_REVISION = 2  # raise it when a change makes the surveys on disk stale


@dataclass(frozen=True, eq=False)
class Survey:
    """A scan's skin, affines from MNI305, voxels and the MRI frame, and `Registration`'s scores.

    All are in scanner RAS. ``tissue`` is the median thickness from the inner skull to the skin,
    and ``skin_seen`` the share of the cranium over which there is skin.
    """

    skin: Skin
    from_mni: Array
    from_voxels: Array
    from_surface: Array
    match: float
    coverage: float
    tissue: float
    skin_seen: float

    @property
    def has_scalp(self) -> bool:
        """Whether the outline is that of a head, and not of a bare brain or of noise."""
        return self.skin_seen > 0.5 and LEAST_TISSUE < self.tissue < 0.03


def survey(path: PathLike) -> Survey:
    """Read a scan, find its skin and register its brain."""
    path = Path(path)
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    states = (file.stat() for file in files if file.exists())
    return _remembered(path, tuple((state.st_size, state.st_mtime_ns) for state in states))


@lru_cache(maxsize=2)
def _remembered(path: Path, _states: tuple[tuple[int, int], ...]) -> Survey:
    """A scan's survey, kept since one analysis asks several times and reading takes seconds."""
    scan = read_scan(path)
    check_geometry(scan, path)
    parts = [scan.data, scan.affine, SKIN_LEVEL, WIDEST_GAP, _REVISION]
    found = cached("mri", parts, lambda: _survey(scan, path))
    skin, frames = Skin(found["points"], found["normals"]), (scan.affine, scan.surface_to_scanner)
    return Survey(skin, found["from_mni"], *frames, *map(float, found["scores"]))


def _survey(scan: Scan, path: PathLike) -> dict[str, Array]:
    from .layers import tissue_above_skull
    from .outline import head_mask, skin, without_bright_air
    from .register import register

    with step("Finding the scalp"):
        scan = without_bright_air(scan).resampled(_VOXEL)
        scan.data[:] -= min(np.nanpercentile(scan.data, 1), 0)  # air is negative in a z-scored scan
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
