"""The nulling beamformer (Hui et al., 2010) and subspace suppression (Rana et al.).

Everything here lives in a whitened sensor space. A region's output is its total moment.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, solve_triangular

from ..base.heuristics import LEAK_LIMITS
from ..base.types import Array
from .scan import safe_reciprocal

LEAST_SNR = 0.1  # share of the best SNR that the chosen filter keeps; tuned
EVEN_WEIGHT = 3.0  # of even cross-talk against focal cross-talk, in that choice; tuned
NOISE_WEIGHT = 0.2  # of noise against focal cross-talk, in that choice; tuned
SOFT_FOCAL = 0.2  # weight of focal against even cross-talk in a soft filter; tuned
SOFT_NOISE = 0.1  # weight of noise against even cross-talk in a soft filter; tuned
# Singular values below this share of a region's largest are the forward's rounding error.
NEGLIGIBLE = 1e-5
# Constraints closer than this sine to the span of the others cannot be met.
DEPENDENT = 1e-7
COUNTS = (*range(1, 13), 14, 16, 20, 24)
N_ALPHAS = 12  # values of α that are tried, for speed


@dataclass(frozen=True)
class Region:
    """A region's gain G = U S Vᵀ.

    Attributes
    ----------
    vectors, values
        U and the diagonal of S.
    targets
        S⁻¹Vᵀ1, with one column for each axis.
    mean
        The fields, in rows, of a unit moment spread evenly, one for each axis.
    size
        The number of locations.
    """

    vectors: Array
    values: Array
    targets: Array
    mean: Array
    size: int

    @classmethod
    def of(cls, fields: Array) -> "Region":
        """A region's basis, from lead fields of shape (locations, axes, sensors)."""
        rows = fields.reshape(-1, fields.shape[-1])
        if len(rows) > rows.shape[1]:
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        _, values, vectors = np.linalg.svd(rows, full_matrices=False)
        seen = values > NEGLIGIBLE * values[0]
        values, vectors = values[seen], vectors[seen]
        targets = vectors @ fields.sum(axis=0).T / values[:, None] ** 2
        return cls(vectors.T, values, targets, fields.mean(axis=0), len(fields))


class Quality(NamedTuple):
    """What one filter for each region passes. In a matrix, [p, q] is from q into p's filter.

    ``gain`` and ``crosstalk`` are for even activity, ``focal`` is the root mean square over
    single dipoles, and ``snr`` is the gain over the noise's standard deviation.
    """

    gain: Array
    snr: Array
    crosstalk: Array
    focal: Array


def off_diagonal(matrix: Array) -> Array:
    """A square matrix, or a stack of them, with zeros on the diagonal."""
    return np.where(np.eye(matrix.shape[-1], dtype=bool), 0.0, matrix)


@dataclass(frozen=True)
class NullingBeamformer:
    """Regions to be told apart.

    Attributes
    ----------
    regions
    directions
        Of shape (regions, axes): the unit orientation along which each is read out.
    whitener
        W, with WWᵀ the inverse of the data covariance.
    noise
        The covariance that the SNR refers to.
    """

    regions: Sequence[Region]
    directions: Array
    whitener: Array
    noise: Array

    @cached_property
    def means(self) -> Array:
        """Each region's field of even activity along its direction."""
        return np.array([d @ r.mean for d, r in zip(self.directions, self.regions, strict=True)])

    @cached_property
    def _factors(self) -> Array:
        return np.hstack([region.vectors * region.values for region in self.regions])

    def _powers(self, rows: Array) -> Array:
        """‖xᵀG_q‖² for each row x and each region q."""
        starts = np.cumsum([0, *(len(region.values) for region in self.regions[:-1])])
        return np.add.reduceat((rows @ self._factors) ** 2, starts, axis=1)

    @cached_property
    def _shared(self) -> list[Array]:
        return [self._powers(region.vectors.T) for region in self.regions]

    @cached_property
    def overlaps(self) -> list[Array]:
        """For each region, Σ‖uᵢᵀG_q‖ over the other regions q."""
        return [np.sqrt(np.delete(part, p, 1)).sum(axis=1) for p, part in enumerate(self._shared)]

    @cached_property
    def similarity(self) -> Array:
        """The cosine between G_pG_pᵀ and G_qG_qᵀ: one if the sensors see two regions alike."""
        inner = np.array([r.values**2 @ s for r, s in zip(self.regions, self._shared, strict=True)])
        return inner / np.sqrt(np.outer(inner.diagonal(), inner.diagonal()))

    def alpha_limits(self) -> Array:
        """The α at which each region loses its last component."""
        pairs = zip(self.regions, self.overlaps, strict=True)
        return np.array([np.max(r.values / np.maximum(o, 1e-6 * r.values)) for r, o in pairs])

    def alphas(self) -> Array:
        """Round values of α, from zero to nearly where a region is left with nothing."""
        count = N_ALPHAS if len(self.regions) > 1 else 1
        steps = np.linspace(0, 0.94 * self.alpha_limits().min(), count)
        return np.unique([float(f"{alpha:.2g}") for alpha in steps])

    def select(self, count: int, alpha: float) -> list[Array]:
        """Each region's components with the largest positive s − α·overlap, at most ``count``."""
        kept = []
        for region, overlap in zip(self.regions, self.overlaps, strict=True):
            reduced = region.values - alpha * overlap
            order = np.argsort(-reduced, kind="stable")[:count]
            kept.append(np.sort(order[reduced[order] > 0]))
        return kept

    def nulling(self, kept: Sequence[Array]) -> Array | None:
        """R⁻¹U(UᵀR⁻¹U)⁻¹b for each region, in rows; None if the constraints cannot all be met.

        b holds the true singular values. The reduced ones would inflate the gain.
        """
        owner = np.repeat(np.arange(len(kept)), [len(index) for index in kept])
        if len(owner) > len(self.whitener):
            return None
        parts = list(zip(self.regions, kept, self.directions, strict=True))
        constraints = self.whitener.T @ np.hstack([r.vectors[:, index] for r, index, _ in parts])
        # With WᵀU = QT, the weights are W Q T⁻ᵀ b, which never forms UᵀR⁻¹U.
        basis, triangle = np.linalg.qr(constraints)
        if np.any(np.abs(triangle.diagonal()) < DEPENDENT * np.linalg.norm(constraints, axis=0)):
            return None
        targets = np.zeros((len(owner), len(kept)))
        targets[np.arange(len(owner)), owner] = np.hstack([r.targets[i] @ d for r, i, d in parts])
        return solve_triangular(triangle, targets, trans="T").T @ basis.T @ self.whitener.T

    def lcmv(self) -> Array:
        """Minimum-variance weights with unit gain for even activity, and no nulls."""
        fields = self.means @ self.whitener
        return fields @ self.whitener.T * safe_reciprocal(np.sum(fields**2, axis=1, keepdims=True))

    def soft(self) -> Array:
        """Unit-gain weights that penalise the other regions' fields, in place of nulling them.

        Each minimises a weighted sum of even cross-talk, focal cross-talk and output variance,
        the last relative to the least that is possible. No dimension is used up.
        """
        roots = [
            self.whitener.T @ np.c_[r.mean.T, r.vectors * r.values * (SOFT_FOCAL / r.size) ** 0.5]
            for r in self.regions
        ]
        total, weights = sum(root @ root.T for root in roots), []
        for root, field in zip(roots, self.means @ self.whitener, strict=True):
            penalty = total - root @ root.T + SOFT_NOISE * (field @ field) * np.eye(len(field))
            row = np.linalg.solve(penalty, field)
            weights.append(row / (row @ field))
        return np.array(weights) @ self.whitener.T

    def noise_correlation(self, weights: Array) -> Array:
        """The correlation of the filters' outputs when only noise goes in."""
        covariance = weights @ self.noise @ weights.T
        return covariance * safe_reciprocal(
            np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        )

    def is_worthwhile(self, weights: Array) -> bool:
        """Whether at least half of the filters have little leak and keep some of LCMV's SNR."""
        scores, plain = Scores.of(self.quality(weights)), self.quality(self.lcmv())
        good = (scores.leak <= LEAK_LIMITS[-1]) & (scores.snr >= LEAST_SNR * plain.snr)
        return bool(good.mean() >= 0.5)

    def quality(self, weights: Array) -> Quality:
        """Measure weights. Other regions count at the orientation that leaks most."""
        gain = np.sum(weights * self.means, axis=1)
        even = np.linalg.norm(np.array([r.mean for r in self.regions]) @ weights.T, axis=1).T
        even *= safe_reciprocal(np.abs(gain))[:, None]
        np.fill_diagonal(even, 1.0)
        focal = np.sqrt(self._powers(weights) / [region.size for region in self.regions])
        noise = np.sqrt(np.sum(weights @ self.noise * weights, axis=1))
        return Quality(
            gain,
            gain * safe_reciprocal(noise),
            even,
            focal * safe_reciprocal(focal.diagonal())[:, None],
        )


def best_directions(regions: Sequence[Region], whitener: Array, visible: int) -> Array:
    """The orientation of the activity that stands out most from white noise in each region.

    All regions' even fields are constrained together, so that a strong neighbour does not turn a
    weak region's orientation towards its own. Only the ``visible`` strongest directions count.
    """
    axes = np.array([np.linalg.svd(r.mean, full_matrices=False)[0].T[:visible] for r in regions])
    fields = np.vstack(axes @ np.array([region.mean for region in regions])) @ whitener
    gram = fields @ fields.T
    ridge = np.diag(1e-3 * gram.diagonal() + 1e-12 * gram.diagonal().max())
    weights = np.linalg.solve(gram + ridge, fields).reshape(len(regions), visible, -1)
    directions = []
    for own, basis in zip(weights, axes, strict=True):
        white = own @ whitener.T
        noise = white @ white.T + 1e-12 * np.sum(white**2) * np.eye(visible)
        direction = noise @ eigh(own @ own.T, noise)[1][:, -1] @ basis
        directions.append(direction / np.linalg.norm(direction))
    return np.array(directions)


class Scores(NamedTuple):
    """A few numbers for each region, in the last axis.

    ``leak`` is the largest cross-talk from another region, and ``power`` the sum of the squares
    of all cross-talk, focal and even, the latter times `EVEN_WEIGHT`.
    """

    snr: Array
    leak: Array
    power: Array

    @classmethod
    def of(cls, quality: Quality) -> "Scores":
        """Sum up the measures of one set of filters."""
        even, focal = off_diagonal(quality.crosstalk), off_diagonal(quality.focal)
        return cls(
            quality.snr, even.max(axis=1), np.sum((EVEN_WEIGHT * even) ** 2 + focal**2, axis=1)
        )


def explore(problem: NullingBeamformer, counts: Sequence[int], alphas: Array) -> Scores:
    """Scores of shape (counts, alphas, regions); NaN where the constraints cannot be met."""
    table = np.full((3, len(counts), len(alphas), len(problem.regions)), np.nan)
    known: dict[tuple[bytes, ...], Scores | float] = {}
    for i, j in np.ndindex(table.shape[1:3]):
        kept = problem.select(counts[i], float(alphas[j]))
        key = tuple(index.tobytes() for index in kept)
        if key not in known:
            weights = problem.nulling(kept)
            known[key] = np.nan if weights is None else Scores.of(problem.quality(weights))
        table[:, i, j] = known[key]
    return Scores(*table)


def best_settings(scores: Scores) -> tuple[Array, Array]:
    """For each region, the indices of its best count and α.

    The best has the least sum of squared cross-talk and squared noise. Noise counts relative to
    the setting with the highest SNR, so the rule has no absolute level in it. Settings within the
    first reachable of `LEAK_LIMITS` come first, if they keep `LEAST_SNR` of that SNR.
    """
    snr, leak, power = (part.reshape(-1, part.shape[-1]).T for part in scores)
    chosen = []
    for own, leaks, powers in zip(snr, leak, power, strict=True):
        share = own / np.nanmax(np.abs(own))
        error = np.hypot(np.sqrt(powers), NOISE_WEIGHT / np.maximum(np.abs(share), 1e-12))
        tiers = [(share >= LEAST_SNR) & (leaks <= limit) for limit in LEAK_LIMITS]
        allowed = next(tier for tier in [*tiers, own > 0, np.isfinite(own)] if tier.any())
        chosen.append(np.where(allowed, error, np.inf).argmin())
    counts, alphas = np.unravel_index(chosen, scores.snr.shape[:2])
    return counts, alphas
