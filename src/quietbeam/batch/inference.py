"""From people's images to a group test's images, peaks and warnings."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from ..base.errors import InputError
from ..base.types import Array
from ..core.smoothing import local_mean
from ..inverse.peaks import distinct
from .inequality import inequalities
from .permutation import NEIGHBOURS, LinearModel, max_t_test
from .study import GroupTest

PEAK_DIP = 0.15  # share of a peak's height that parts it from a higher one; less is noise
SIDE_LOBE = 0.75  # share of a region's top; with 30 sensors, side lobes reach 0.6
OWN_PEAK_SHARE = 0.2  # of the people, who must have a source near a peak lower than that
OWN_PEAK_REACH = 0.025  # m that count as near
_FWHM = math.sqrt(8 * math.log(2))


@dataclass(frozen=True)
class Inference:
    """The volumes by the names of their files, and the table of peaks by column."""

    volumes: dict[str, Array]
    significant: Array
    peaks: dict[str, list[Any]]
    warnings: list[str]


def smoothed(volume: Array, width: float) -> Array:
    """A volume smoothed within its own coverage, by a full width in voxels."""
    covered = np.isfinite(volume)
    return np.where(covered, local_mean(volume, covered, width / _FWHM), np.nan)


def infer(
    test: GroupTest,
    model: LinearModel,
    images: Array,
    measures: Array,
    affine: Array,
    sources: Sequence[Array] = (),
) -> Inference:
    """Test volumes of the shape (people, analyses, x, y, z). Two analyses are subtracted.

    ``measures`` are those of `measures_of`, as (people, analyses, measures). ``sources`` are each
    person's own peaks in mm.
    """
    mask = np.asarray(np.isfinite(images).all(axis=(0, 1)))
    if not mask.any():
        raise InputError("No place in MNI space is covered in everyone. Check the coregistrations.")
    contrast = np.array([1.0, -1.0])[: images.shape[1]]
    people = contrast @ images[:, :, mask]
    effect, t, log_p = np.zeros((3, *mask.shape))
    t[mask], p = max_t_test(
        model,
        people,
        two_sided=test.is_two_sided,
        permutations=test.permutations,
        seed=test.seed,
        clusters_in=mask if test.inference == "cluster" else None,
    )
    log_p[mask], effect[mask] = np.log10(1 / p), model.effect(people)
    significant = effect * (10**-log_p <= test.alpha * (1 + 1e-9))

    def is_source(voxel: tuple[int, ...]) -> bool:
        place, reach = apply_affine(affine, voxel), 1e3 * OWN_PEAK_REACH
        near = sum(np.any(np.linalg.norm(own - place, axis=1) < reach) for own in sources)
        return bool(near >= max(2, OWN_PEAK_SHARE * len(images)))

    found = local_peaks(significant, effect, is_source)
    at: Any = tuple(np.reshape([voxel for voxel, _, _ in found], (-1, 3)).astype(int).T)
    places = apply_affine(affine, np.transpose(at)).round(1)
    peaks = {f"mni_{axis}_mm": places[:, k].tolist() for k, axis in enumerate("xyz")}
    peaks |= dict(effect=effect[at].tolist(), t=t[at].tolist(), p_value=(10 ** -log_p[at]).tolist())
    peaks["volume_ml"] = [size * abs(float(np.linalg.det(affine))) / 1e3 for _, _, size in found]
    peaks["cluster"] = [number for _, number, _ in found]
    warnings = []
    if test.kind != "one-sample":
        heights = np.abs(images[:, :, *at]).mean(axis=(0, 1))
        warnings = inequalities(test, model, contrast @ measures, (effect[at] / heights).tolist())
    return Inference(dict(effect=effect, t=t, logp=log_p, mask=mask), significant, peaks, warnings)


def local_peaks(
    significant: Array, effect: Array, is_source: Callable[[tuple[int, ...]], bool]
) -> list[tuple[tuple[int, ...], int, int]]:
    """Each peak's voxel, and the number and size of its connected region. Largest first.

    A region's top is a peak, and so is each maximum that a dip parts from all higher ones. A low
    one may be a side lobe, so ``is_source`` must vouch for it.
    """
    from scipy.ndimage import label, maximum_filter

    heights = np.abs(significant)
    regions = label(significant > 0, NEIGHBOURS)[0] - label(significant < 0, NEIGHBOURS)[0]

    @lru_cache(maxsize=1)
    def hills(top: tuple[int, ...]) -> Array:
        return label(np.sign(effect[top]) * effect >= (1 - PEAK_DIP) * heights[top], NEIGHBOURS)[0]

    def is_joined(top: tuple[int, ...], higher: tuple[int, ...]) -> bool:
        return regions[top] == regions[higher] and hills(top)[top] == hills(top)[higher]

    is_top = [(own > 0) & (own == maximum_filter(own, 3)) for own in (significant, -significant)]
    tops = sorted(map(tuple, np.argwhere(np.any(is_top, axis=0))), key=lambda at: -heights[at])
    found = []
    for top in distinct(tops, is_joined):
        own = regions == regions[top]
        if heights[top] >= SIDE_LOBE * heights[own].max() or is_source(top):
            found.append((top, regions[top], int(own.sum())))
    order = list(dict.fromkeys(region for _, region, _ in found))
    return [(top, order.index(region) + 1, size) for top, region, size in found]
