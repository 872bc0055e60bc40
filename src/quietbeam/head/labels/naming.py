"""A name for a position, as vague as its uncertainty demands."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans

from ...base.heuristics import FAR_FROM_GREY, USUAL_RADIUS
from ...base.types import Array
from ...core.posterior import CLOUD_CELL
from ...core.subset import even_subset
from ..anatomy.anatomy import Anatomy
from ..anatomy.transforms import head_to, is_outside_brain, subject_folder
from .atlas import Numbered, aal, read_atlas
from .parts import DISPUTED, Part, freesurfer_part

ATLAS_ERROR = 0.016  # m added to a 95 % radius, as folds and atlases differ
TEMPLATE_ERROR = 0.024  # m added in its place if a template stands in for the MRI
DISPUTED_PART = 0.7  # share of probability kept by a part that FreeSurfer gives to others
SURE_NAME = 0.8  # probability at which a name is given plainly
LIKELY_NAME = 0.6  # probability at which it is given with "probably"
NAMED_POINTS = 6000  # of grey matter around a source, which are weighed, for speed
_LEAST_LISTED = 0.01  # probability of a part
_SIGMAS = 2.8  # the radius that holds 95 % of a Gaussian in three dimensions
_PARCELLATIONS = ("mri/aparc+aseg.mgz", "label/lh.aparc.annot")


class Name(NamedTuple):
    """What `Peak` holds under the same names."""

    region: str | None
    region_probability: float | None = None
    probabilities: dict[str, float] | None = None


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

    def shares(self, points: Array, odds: Array, sigma: float) -> tuple[dict[Part, float], float]:
        """How probably a source that is near some points is in each part, and how far the nearest
        is from the most probable point."""
        centre = points[odds.argmax()]
        squares = self._squares - self.points @ (2 * centre) + centre @ centre
        nearest = float(np.sqrt(max(squares.min(), 0)))
        reach = np.hypot(nearest, 4 * sigma) + np.linalg.norm(points - centre, axis=1).max()
        near = np.flatnonzero(squares < reach**2)
        near = near[even_subset(len(near), NAMED_POINTS)]
        squares = (
            self._squares[near, None]
            - self.points[near] @ (2 * points.T)
            + np.sum(points**2, axis=1)
        )
        weights = np.exp((squares.min() - squares) / (2 * sigma**2)) @ odds
        totals = np.bincount(self.index[near], weights) / weights.sum()
        shares: dict[Part, float] = dict.fromkeys(self.parts, 0.0)
        for part, weight in zip(self.parts, totals, strict=False):
            shares[part] += weight
        return shares, nearest


def region_of(position: Array, radius: float | None, anatomy: Anatomy | None) -> str | None:
    """The name of a head-frame position with a 95 % radius; None if nothing places the brain."""
    return named(position, radius, anatomy).region


def named(
    position: Array, radius: float | None, anatomy: Anatomy | None, cloud: Array | None = None
) -> Name:
    """That name, with probabilities. Without a peak's ``cloud``, the source's is a Gaussian."""
    if anatomy is None:
        return Name(None)
    if is_outside_brain(position, anatomy):
        return Name("outside the brain")
    spread = max(radius or USUAL_RADIUS, anatomy.coregistration_error or 0)
    points, odds = position[None], np.ones(1)
    if cloud is not None:
        points, odds, spread = position + cloud[:, :3], cloud[:, 3], CLOUD_CELL * spread
    if own := _own(anatomy):
        moved = apply_trans(head_to(own.frame, anatomy), points)
        shares, nearest = own.shares(moved, odds, spread / _SIGMAS)
        if nearest < FAR_FROM_GREY:  # a cortex alone cannot name what lies below it
            return _name(shares, is_rough=False)
    if anatomy.mri_to_mni is None:
        return Name(None)
    error = TEMPLATE_ERROR if anatomy.approximate else ATLAS_ERROR
    moved = apply_trans(head_to("mni152", anatomy), points)
    shares, nearest = _atlas().shares(moved, odds, np.hypot(spread, error) / _SIGMAS)
    if nearest > max(FAR_FROM_GREY, 2 * np.hypot(radius or USUAL_RADIUS, error) / _SIGMAS):
        return Name("away from the cortex")
    return _name(shares, anatomy.approximate, DISPUTED)


def _name(shares: dict[Part, float], is_rough: bool, disputed: Collection[str] = ()) -> Name:
    parts = {
        f"{part.side} {part.name}".strip(): float(share)
        * (DISPUTED_PART if part.name in disputed else 1)
        for part, share in shares.items()
    }
    ranked = sorted(parts.items(), key=lambda item: -item[1])
    listed = {name: round(share, 3) for name, share in ranked if share >= _LEAST_LISTED}
    return Name(*_worded(shares, is_rough, disputed), listed)


def _worded(
    shares: dict[Part, float], is_rough: bool, disputed: Collection[str]
) -> tuple[str, float | None]:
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
            return f"{side} {name}".strip(), min(first / 1000, 1)
        if first >= 1000 * LIKELY_NAME:
            return f"{side} {name}, probably".strip(), min(first / 1000, 1)
        if may_pair and side == other_side and first + second >= 1000 * SURE_NAME:
            if name.split()[-1] == other.split()[-1]:  # "precentral or postcentral gyrus"
                name = name.rpartition(" ")[0]
            either = f"{side} {name} or {other}{', probably' * is_rough}"
            return either.strip(), min((first + second) / 1000, 1)
    return "near the midline", None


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
        known = [
            (part, label.pos)
            for label in labels
            if (part := freesurfer_part(f"ctx-{label.hemi}-{label.name[:-3]}"))
        ]
        points = apply_trans(np.reshape(to_scanner, (4, 4)), np.vstack([at for _, at in known]))
        index = np.repeat(np.arange(len(known)), [len(at) for _, at in known])
        grey = _Grey(points, index, [part for part, _ in known], "mri")
    if len({part.lobe for part in grey.parts}) < 2:
        raise ValueError("no parcellation of the cortex")
    return grey


def with_regions(result: Any) -> Any:
    """The result, with the ``region`` of each peak filled in. One without peaks stays as it is."""
    peaks = getattr(result, "peaks", ())
    if not peaks or not hasattr(peaks[0], "region"):
        return result
    anatomy = result.image.anatomy

    def with_name(peak: Any) -> Any:
        name = _named(peak, anatomy)._asdict()
        return replace(peak, **{key: value for key, value in name.items() if hasattr(peak, key)})

    return replace(result, peaks=tuple(map(with_name, peaks)))


def name_of(peak: Any, anatomy: Anatomy | None) -> str | None:
    """A peak's ``region``, which is looked up if it was saved without one."""
    return peak.region or _named(peak, anatomy).region


def radii_of(peak: Any) -> tuple[float | None, float | None]:
    """A peak's radius for all errors, and that for noise, which is all that early files hold."""
    radius, noise = getattr(peak, "radius", None), getattr(peak, "noise_radius", None)
    return (None, radius) if noise is None else (radius, noise)


def _named(peak: Any, anatomy: Anatomy | None) -> Name:
    radius, noise = radii_of(peak)
    radius = radius or max(noise or 0, USUAL_RADIUS)
    return named(peak.position, radius, anatomy, getattr(peak, "cloud", None))
