"""A name for a position, as vague as its uncertainty demands."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ...base.heuristics import FAR_FROM_GREY, USUAL_RADIUS
from ...base.types import Array
from ..anatomy.anatomy import Anatomy
from ..anatomy.transforms import head_to, is_outside_brain, subject_folder
from .atlas import Numbered, aal, read_atlas
from .parts import DISPUTED, Part, freesurfer_part

ATLAS_ERROR = 0.016  # m added to a 95 % radius, as folds and atlases differ
TEMPLATE_ERROR = 0.024  # m added in its place if a template stands in for the MRI
DISPUTED_PART = 0.7  # share of probability kept by a part that FreeSurfer gives to others
SURE_NAME = 0.8  # probability at which a name is given plainly
LIKELY_NAME = 0.6  # probability at which it is given with "probably"
_SIGMAS = 2.8  # the radius that holds 95 % of a Gaussian in three dimensions
_PARCELLATIONS = ("mri/aparc+aseg.mgz", "label/lh.aparc.annot")


@dataclass(frozen=True)
class _Grey:
    """Points of grey matter in some frame, and the index of each one's part."""

    points: Array
    index: Array
    parts: list[Part]
    frame: str

    @classmethod
    def of(cls, atlas: Numbered, parts: Mapping[int, Part], step: int) -> "_Grey":
        numbers, known = atlas.numbers[::step, ::step, ::step], sorted(parts)
        voxels = np.argwhere(np.isin(numbers, known))
        points = apply_trans(atlas.affine, step * voxels) / 1e3
        index = np.searchsorted(known, numbers[*voxels.T])
        return cls(points, index, [parts[number] for number in known], atlas.frame)

    @cached_property
    def _squares(self) -> Array:
        return np.sum(self.points**2, axis=1)

    def shares(self, point: Array, sigma: float) -> tuple[dict[Part, float], float]:
        """How probably the source is in each part, and the distance to the nearest."""
        squares = self._squares - self.points @ (2 * point) + point @ point
        least = max(squares.min(), 0)
        near = np.flatnonzero(squares < least + (6 * sigma) ** 2)
        weights = np.exp((least - squares[near]) / (2 * sigma**2))
        totals = np.bincount(self.index[near], weights) / weights.sum()
        shares: dict[Part, float] = dict.fromkeys(self.parts, 0.0)
        for part, weight in zip(self.parts, totals, strict=False):
            shares[part] += weight
        return shares, float(np.sqrt(least))


def region_of(position: Array, radius: float | None, anatomy: Anatomy | None) -> str | None:
    """The name of a head-frame position with a 95 % radius; None if nothing places the brain."""
    if anatomy is None:
        return None
    if is_outside_brain(position, anatomy):
        return "outside the brain"
    radius = max(radius or USUAL_RADIUS, anatomy.coregistration_error or 0)
    if own := _own(anatomy):
        point = apply_trans(head_to(own.frame, anatomy), position)
        shares, nearest = own.shares(point, radius / _SIGMAS)
        if nearest < FAR_FROM_GREY:  # a cortex alone cannot name what lies below it
            return _worded(shares, is_rough=False)
    if anatomy.mri_to_mni is None:
        return None
    sigma = np.hypot(radius, TEMPLATE_ERROR if anatomy.approximate else ATLAS_ERROR) / _SIGMAS
    shares, nearest = _atlas().shares(apply_trans(head_to("mni152", anatomy), position), sigma)
    if nearest > max(FAR_FROM_GREY, 2 * sigma):
        return "away from the cortex"
    return _worded(shares, anatomy.approximate, DISPUTED)


def _worded(shares: dict[Part, float], is_rough: bool, disputed: Collection[str] = ()) -> str:
    """The finest name, or pair of names, that is probable enough. A rough one is never sure."""
    # Each level names a part, and says whether two of its names may be joined by "or".
    levels: list[tuple[Callable[[Part], tuple[str, str]], bool]] = [
        (lambda part: (part.side, part.name), True),
        (lambda part: (part.side, part.lobe), True),
        (lambda part: ("", f"{part.lobe}, near the midline"), False),
        (lambda part: (part.side, "hemisphere" if part.side else "near the midline"), False),
    ]
    for name_of, may_pair in levels[is_rough:]:
        totals: Counter[tuple[str, str]] = Counter()
        for part, share in shares.items():
            trust = DISPUTED_PART if name_of(part)[1] in disputed else 1
            totals[name_of(part)] += round(1000 * trust * share)
        ((side, name), first), ((other_side, other), second) = totals.most_common(2)
        if first >= 1000 * SURE_NAME and not is_rough:
            return f"{side} {name}".strip()
        if first >= 1000 * LIKELY_NAME:
            return f"{side} {name}, probably".strip()
        if may_pair and side == other_side and first + second >= 1000 * SURE_NAME:
            if name.split()[-1] == other.split()[-1]:  # "precentral or postcentral gyrus"
                name = name.rpartition(" ")[0]
            return f"{side} {name} or {other}{', probably' * is_rough}".strip()
    return "near the midline"


@cache
def _atlas() -> _Grey:
    """AAL is of one brain, whose left hemisphere bulges over the midline. Others' need not."""
    grey = _Grey.of(*aal(), step=2)
    sides = np.array([dict(left=-1, right=1).get(part.side, 0) for part in grey.parts])
    keep = sides[grey.index] * np.round(grey.points[:, 0], 6) >= 0.002 * np.abs(sides[grey.index])
    return replace(grey, points=grey.points[keep], index=grey.index[keep])


def _own(anatomy: Anatomy) -> _Grey | None:
    """The subject's own parcellation, if its folder has one that can be read."""
    folder = subject_folder(anatomy)
    for path in [folder / name for name in _PARCELLATIONS] if folder else []:
        with suppress(Exception):  # absent, or damaged in one of many ways
            return _read(path, path.stat().st_mtime_ns, tuple(anatomy.mri_to_scanner.ravel()))
    return None


@lru_cache(maxsize=2)
def _read(path: Path, _changed: int, to_scanner: tuple[float, ...]) -> _Grey:
    if path.suffix == ".mgz":
        atlas = read_atlas(path, None, "mri")
        parts = {n: part for n, name in atlas.names.items() if (part := freesurfer_part(name))}
        grey = _Grey.of(atlas, parts, step=2)
    else:
        folder = path.parents[1]
        labels = mne.read_labels_from_annot(
            folder.name, "aparc", subjects_dir=folder.parent, verbose="error"
        )
        named = [
            (part, label.pos)
            for label in labels
            if (part := freesurfer_part(f"ctx-{label.hemi}-{label.name[:-3]}"))
        ]
        points = apply_trans(np.reshape(to_scanner, (4, 4)), np.vstack([at for _, at in named]))
        index = np.repeat(np.arange(len(named)), [len(at) for _, at in named])
        grey = _Grey(points, index, [part for part, _ in named], "mri")
    if len({part.lobe for part in grey.parts}) < 2:
        raise ValueError("no parcellation of the cortex")
    return grey


def with_regions(result: Any) -> Any:
    """The result, with the ``region`` of each peak filled in. One without peaks stays as it is."""
    peaks = getattr(result, "peaks", ())
    if not peaks or not hasattr(peaks[0], "region"):
        return result
    anatomy = result.image.anatomy
    named = (replace(peak, region=_named(peak, anatomy)) for peak in peaks)
    return replace(result, peaks=tuple(named))


def name_of(peak: Any, anatomy: Anatomy | None) -> str | None:
    """A peak's ``region``, which is looked up if it was saved without one."""
    return peak.region or _named(peak, anatomy)


def radii_of(peak: Any) -> tuple[float | None, float | None]:
    """A peak's radius for all errors, and that for noise, which is all that early files hold."""
    radius, noise = getattr(peak, "radius", None), getattr(peak, "noise_radius", None)
    return (None, radius) if noise is None else (radius, noise)


def _named(peak: Any, anatomy: Anatomy | None) -> str | None:
    radius, noise = radii_of(peak)
    return region_of(peak.position, radius or max(noise or 0, USUAL_RADIUS), anatomy)
