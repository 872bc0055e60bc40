"""Sign flips for family-wise p-values, and the bootstrap for a confidence radius."""

from collections.abc import Iterator

import numpy as np

from ..base.threads import slices, spread
from ..base.types import Array
from .evidence import Evidence, Imager
from .search import Search, Source, orthonormal, remainder

CANDIDATES = 800


def sign_flips(n_units: int, most: int, rng: np.random.Generator, mirrored: bool) -> Array:
    """Rows of signs, the identity first: all of them if they are few, else a random draw.

    If the statistic is ``mirrored``, unchanged when every sign flips, one unit keeps its sign.
    """
    free = n_units - mirrored
    if 2**free <= most + 1:
        return 1.0 - 2 * (np.arange(2**free)[:, None] >> np.arange(n_units) & 1)
    return np.vstack([np.ones(n_units), rng.choice([-1.0, 1.0], (most, n_units))])


def _images(image: Imager, fields: Array, rows: int) -> Iterator[Array]:
    """The images of blocks of locations, small enough for the cache."""
    return spread(lambda block: image(fields[block]), slices(len(fields), max(4, 32_000 // rows)))


def flip_test(
    evidence: Evidence, fields: Array, whitener: Array, signs: Array
) -> tuple[Array, Array]:
    """The observed image, and each flip's largest value anywhere."""
    observed, largest = [], np.full(len(signs), -np.inf)
    for images in _images(evidence.flipped(whitener, signs), fields, len(signs)):
        observed.append(images[0].copy())
        largest = np.maximum(largest, images.max(axis=1))
    return np.concatenate(observed), largest


def _cloud(reach: float) -> Array:
    """Offsets on a spiral, about evenly spread in direction and in the logarithm of distance."""
    index = np.arange(CANDIDATES)
    height, angle = 2 * (index * 0.7548776662 % 1) - 1, 2 * np.pi * index * 0.5698402910
    ring = np.sqrt(1 - height**2)
    radius = reach * np.geomspace(1 / 40, 1, CANDIDATES)
    return radius[:, None] * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def _fitted(search: Search, peak: Array, others: Array) -> Array:
    """The unit field that the best dipole near a peak adds to the others."""
    known = [Source(peak, peak, field, 0.0) for field in others]
    return np.linalg.qr(np.vstack([others, search.propose(known, peak).field]).T)[0][:, -1]


def confidence_radius(
    evidence: Evidence, search: Search, counts: Array, peak: Array, others: Array
) -> float:
    """The distance from a peak that holds 95 % of the refits to resampled trials.

    A refit may land anywhere that the observed image is high, so a doubtful peak gets a large
    radius. The radius is never below what the grid resolves.
    """
    grid, whitener = search.grid, search.design.basis
    values = search.gain.beyond(others).values
    best = np.argsort(-values)[:CANDIDATES]
    best = best[values[best] >= min(0.25 * values.max(), values.max())]
    source = _fitted(search, peak, others)
    floor = np.sort(grid.distances(peak))[:2][-1] / 2
    fields, distances = (
        search.gain.fields[best],
        np.linalg.norm(search.positions[best] - peak, axis=1),
    )
    if (patch := grid.patch(peak)) is not None:
        offsets, floor = _cloud(2 * patch.spacing), patch.spacing / 10
        offsets = offsets[patch.holds(peak + offsets)]
        fields = np.concatenate([fields, patch.at(peak + offsets)])
        distances = np.concatenate([distances, np.linalg.norm(offsets, axis=1)])
    fields = remainder(orthonormal(fields, grid.visible), others)
    images = _images(evidence.bootstrapped(whitener, counts, source), fields, len(counts))
    refits = np.hstack(list(images)).argmax(axis=1)
    return float(max(np.quantile(distances[refits], 0.95), floor))
