"""Permutation tests of one column of a linear model of people's images.

The t has a floor under its variance (Ridgway et al., 2012), since plain t ignores size. Far from a
source its leakage is small but alike in everyone, while at the source people differ most. So plain
t can be significant at the wrong place alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base.heuristics import CLUSTER_FORMING
from ..base.types import Array
from ..core.permutation import CACHED_VALUES, MaxStatTest

VARIANCE_FLOOR = 0.1  # share of the largest variance, added to each (Ridgway et al., 2012)
NEIGHBOURS = np.ones((3, 3, 3))


@dataclass(frozen=True)
class LinearModel:
    """A design of the shape (people, columns). The last column is tested, given the others."""

    design: Array

    @property
    def freedom(self) -> int:
        """The residuals' degrees of freedom."""
        return len(self.design) - self.design.shape[1]

    def effect(self, people: Array) -> Array:
        """The last column's coefficient at each voxel of (people, voxels)."""
        return np.linalg.pinv(self.design)[-1] @ people

    def t(self, people: Array, orders: Array | None = None, signs: Array | None = None) -> Array:
        """The t under each row of orders or of signs, as (voxels, rows).

        Each person's own residual stands for their variance (HC2 of MacKinnon and White, 1985).
        For one mean that gives Student's t, and for two groups Welch's.
        """
        orders = np.arange(len(people))[None] if orders is None else orders
        signs = np.ones((1, len(people))) if signs is None else signs
        # 1. What the other columns leave is relabelled (Freedman and Lane, 1983).
        q, r = np.linalg.qr(self.design)
        left = people - q[:, :-1] @ (q[:, :-1].T @ people)
        # 2. Relabelling the design's rows is the same, and leaves one product with the data.
        weights = (q[:, -1] / r[-1, -1]) ** 2 / np.maximum(1 - np.sum(q**2, axis=1), 1e-9)
        basis = q.T[:, orders] * signs  # (columns, rows, people)
        fitted, weighted = basis @ left, (basis * weights[orders]) @ left
        # 3. Σ w (y − Qc)², multiplied out.
        mixed = np.tensordot((q.T * weights) @ q, fitted, 1) - 2 * weighted
        variance = (weights[orders] @ left**2 + np.sum(fitted * mixed, axis=0)).clip(0)
        variance += VARIANCE_FLOOR * variance.max(axis=1, keepdims=True)
        # People who are all alike leave no variance but rounding.
        least = 1e-24 * weights.sum() * np.max(people**2) + 1e-300
        return (fitted[-1] / r[-1, -1] / np.sqrt(np.maximum(variance, least))).T


def max_t_test(
    model: LinearModel,
    people: Array,
    *,
    two_sided: bool,
    permutations: int,
    seed: int,
    clusters_in: Array | None = None,
) -> tuple[Array, Array]:
    """Each voxel's t and family-wise p. With the voxels' mask, p is that of its cluster's mass.

    A mean is tested by flipping signs. A difference or a slope is tested in two ways, and gets the
    larger p. Reordering people is exact if they are alike, however skewed their images are, but
    fails if their spreads differ. Flipping each one's residual keeps their own spread (the wild
    bootstrap of Wu, 1986), but takes it to be symmetric.
    """
    rng, tested = np.random.default_rng(seed), model.design[:, -1]
    statistic = partial(model.t, people)
    ways: list[tuple[MaxStatTest, Callable[[Array], Array]]] = [
        (
            MaxStatTest.sign_flips(len(people), permutations, rng, two_sided),
            partial(statistic, None),
        )
    ]
    if np.ptp(tested):
        ways.append((_reorderings(model, permutations, rng), statistic))

    def images(rows: slice, test: MaxStatTest, t_of: Callable[[Array], Array]) -> Array:
        t = t_of(test.relabellings[rows])
        if clusters_in is None:
            return t
        return np.transpose([_masses(own, clusters_in, model.freedom, two_sided) for own in t.T])

    p = np.zeros(people.shape[1])
    # The floor depends on the whole image, so voxels cannot come in blocks. Relabellings do.
    at_a_time = max(32, CACHED_VALUES // people.shape[1])
    for test, t_of in ways:
        run = partial(images, test=test, t_of=t_of)
        image = test.run(run, two_sided=two_sided, at_a_time=at_a_time)
        p = np.maximum(p, image.p_values(np.abs(image.observed) if two_sided else image.observed))
    return statistic()[:, 0], p


def _reorderings(model: LinearModel, most: int, rng: np.random.Generator) -> MaxStatTest:
    """Rows that give each person a row of the design. Two small groups get every regrouping."""
    tested, people = model.design[:, -1], np.arange(len(model.design))
    if model.design.shape[1] > 2 or len(set(tested)) > 2:
        return MaxStatTest(np.array([people, *(rng.permutation(people) for _ in range(most))]))
    first, second = people[tested == tested.max()], people[tested < tested.max()]
    labels = MaxStatTest.regroupings(len(first), len(second), most, rng).relabellings
    return MaxStatTest(np.where(labels, first[0], second[0])[:, np.argsort([*first, *second])])


def _masses(t: Array, mask: Array, freedom: int, two_sided: bool) -> Array:
    """At each voxel, the summed t of its cluster (Maris and Oostenveld, 2007)."""
    from scipy.ndimage import label
    from scipy.special import stdtrit

    masses, inside = np.zeros(len(t)), np.zeros(mask.shape, bool)
    for sign in (1, -1) if two_sided else (1,):
        if (beyond := sign * t > stdtrit(freedom, 1 - CLUSTER_FORMING)).any():
            inside[mask] = beyond
            labels = label(inside, NEIGHBOURS)[0][inside]
            masses[beyond] = np.bincount(labels, t[beyond])[labels]
    return masses
