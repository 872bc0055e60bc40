"""The bootstrap for a confidence radius."""

import numpy as np

from ..base.heuristics import REFIT_CANDIDATES, REFIT_LEVEL
from ..base.threads import parallel_map
from ..base.types import Array
from .permutation import cache_blocks
from .response import ResponseData
from .search import Search, Source, orthonormal, remainder


def _cloud(reach: float) -> Array:
    """Offsets on a spiral, about evenly spread in direction and in the logarithm of distance."""
    index = np.arange(REFIT_CANDIDATES)
    # The two multipliers are those of the R₂ low-discrepancy sequence.
    height, angle = 2 * (index * 0.7548776662 % 1) - 1, 2 * np.pi * index * 0.5698402910
    ring = np.sqrt(1 - height**2)
    radius = reach * np.geomspace(1 / 40, 1, REFIT_CANDIDATES)
    return radius[:, None] * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def _fitted(search: Search, peak: Array, others: Array) -> Array:
    """The unit field that the best dipole near a peak adds to the others."""
    known = [Source(peak, peak, field, 0.0) for field in others]
    return np.linalg.qr(np.vstack([others, search.propose(known, peak).field]).T)[0][:, -1]


def confidence_radius(
    response: ResponseData, search: Search, counts: Array, peak: Array, others: Array
) -> float:
    """The distance from a peak that holds 95 % of the refits to resampled trials.

    A refit may land anywhere that the observed image is high, so a doubtful peak gets a large
    radius. The radius is never below what the grid resolves.
    """
    grid, whitener = search.grid, search.design.basis

    # 1. Where a refit may land: wherever the image is high, and in a cloud around the peak.
    values = search.localizer.beyond(others).values
    best = np.argsort(-values)[:REFIT_CANDIDATES]
    best = best[values[best] >= min(REFIT_LEVEL * values.max(), values.max())]
    source = _fitted(search, peak, others)
    floor = np.sort(grid.distances(peak))[:2][-1] / 2
    fields, distances = (
        search.localizer.fields[best],
        np.linalg.norm(search.positions[best] - peak, axis=1),
    )
    if (local_fit := grid.local_fit(peak)) is not None:
        offsets, floor = _cloud(2 * local_fit.spacing), local_fit.spacing / 10
        offsets = offsets[local_fit.holds(peak + offsets)]
        fields = np.concatenate([fields, local_fit.at(peak + offsets)])
        distances = np.concatenate([distances, np.linalg.norm(offsets, axis=1)])

    # 2. Each resample's best place, with the other sources held where they are.
    fields = remainder(orthonormal(fields, grid.visible), others)
    image = response.bootstrapped(whitener, source)
    images = parallel_map(
        lambda at: image(fields[at], counts), cache_blocks(len(fields), len(counts))
    )
    refits = np.vstack(list(images)).argmax(axis=0)
    return float(max(np.quantile(distances[refits], 0.95), floor))
