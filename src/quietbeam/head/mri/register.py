"""Affine registration of a T1-weighted head to the MNI152 brain.

Points of the template are laid into the scan, and moved by Gauss-Newton steps until the scan's
values there are the template's times a smooth shading. A step takes milliseconds, so that every
way in which the head could lie can be tried.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ...base.progress import track
from ...base.types import Array
from ...core.smoothing import local_mean
from ..geometry.mesh import even_directions
from .scan import Scan, mni152

SURE_MATCH = 0.5  # correlation with the template at which no other start is tried; tuned
# The template's deepest point below the skin, and that depth.
_CORE, _CORE_DEPTH = np.array([0.0, -0.018, -0.01]), 0.085
# Changes to a 3 x 4 affine: three shifts, three turns and one scale; or each entry by itself.
_ANY = np.eye(12).reshape(12, 3, 4)
_SIMILAR = np.array(
    [*_ANY[[3, 7, 11]], *(_ANY[[1, 2, 6]] - _ANY[[4, 8, 9]]), _ANY[[0, 5, 10]].sum(axis=0)]
)


@dataclass(frozen=True)
class Registration:
    """The affine from MNI152 to scanner RAS, and how well the two then agree.

    ``match`` is the correlation of their detail within the brain, and ``coverage`` the share of the
    brain that is in the field of view.
    """

    affine: Array
    match: float
    coverage: float


@dataclass(frozen=True)
class _Sample:
    """Points of the template, and as columns its values there times each term of the shading."""

    points: Array
    design: Array


def register(scan: Scan, head: Array) -> Registration:
    """Register a scan of cubic voxels, given the mask of its head."""
    scan = _unshaded(scan, head)
    coarse, middle, fine, blurred = map(scan.smoothed, (0.005, 0.003, 0.0015, 0.008))
    # Each stage refines its candidates and keeps the best. A dark rim guides all but the last.
    stages = [
        (coarse, _sample(0.005, 0.004, 800, 0), _SIMILAR, 8, 12),
        (middle, _sample(0.003, 0.004, 2000, 1), _SIMILAR, 12, 2),
        (middle, _sample(0.003, 0.004, 3000, 1), _ANY, 15, 1),
        (middle, _sample(0.003, 0.0, 20000, 3), _ANY, 15, 1),
    ]
    found = []
    for affines in _starts(*_core(head, scan.affine)):
        for image, sample, moves, steps, keep in track(stages, "Registering the MRI"):
            fits = [_descend(image, sample, affine, moves, steps) for affine in affines]
            affines = [affine for _, affine in sorted(fits, key=lambda fit: fit[0])[:keep]]
        found.append(_judged(fine, blurred, affines[0]))
        if found[-1].match > SURE_MATCH:
            break
    return max(found, key=lambda registration: registration.match)


def _unshaded(scan: Scan, head: Array) -> Scan:
    """Divided by the tissue's brightness over some centimetres, and without the brightest fat."""
    data = np.nan_to_num(scan.data[::4, ::4, ::4])
    tissue = head[::4, ::4, ::4] & (data > 0.5 * np.nanmedian(scan.data[head]))
    level = local_mean(data, tissue, 0.025 / (4 * scan.affine[0, 0]), np.abs(data).max())
    level = ndimage.affine_transform(level, [0.25] * 3, 0, head.shape, order=1, mode="nearest")
    return Scan((scan.data / level).clip(None, 1.8), scan.affine)


def _starts(centre: Array, depth: float) -> Iterator[list[Array]]:
    """Ever more poses to start from: as the header has it, turned all round, and displaced."""
    nods = Rotation.from_euler("x", [[0], [-30], [30]], degrees=True).as_matrix()
    all_round = (Rotation.create_group("O").as_matrix()[:, None] @ nods).reshape(-1, 3, 3)
    leaning = Rotation.from_rotvec(0.45 * even_directions(12)).as_matrix()
    scale = np.clip(depth / _CORE_DEPTH, 0.75, 1.0)
    for turns, shifts in [
        ([*nods, *leaning], np.zeros((1, 3))),
        (all_round, np.zeros((1, 3))),
        ([*nods, *leaning], 0.018 * even_directions(6)),
    ]:
        yield [
            from_matvec(scale * turn, centre + shift - scale * turn @ _CORE)
            for turn in turns
            for shift in shifts
        ]


def _core(head: Array, affine: Array) -> tuple[Array, float]:
    """The middle of the cranium, and its depth below the skin. Neither depends on the pose."""
    depths = 2 * affine[0, 0] * ndimage.distance_transform_edt(np.pad(head[::2, ::2, ::2], 1))
    voxel = np.array(ndimage.center_of_mass(depths > 0.85 * depths.max())) - 1
    return apply_trans(affine, 2 * voxel), float(depths.max())


@cache
def _sample(sigma: float, rim: float, count: int, degree: int) -> _Sample:
    """About so many points of the blurred brain and of a dark rim, where the skull is."""
    template = mni152()
    voxels = np.argwhere(_beyond_brain() <= rim)
    voxels = voxels[np.random.default_rng(0).permutation(len(voxels))[:count]]
    voxels = voxels[np.lexsort(voxels.T[::-1])]
    points, values = apply_trans(template.affine, voxels), template.smoothed(sigma).data[*voxels.T]
    axes = np.column_stack([np.ones(len(points)), (points - _CORE) / _CORE_DEPTH])
    terms = [axes[:, list(k)].prod(axis=1) for k in combinations_with_replacement(range(4), degree)]
    return _Sample(points, np.column_stack([axes[:, 0], *(values / values.max() * terms)]))


@cache
def _beyond_brain() -> Array:
    template = mni152()
    return template.affine[0, 0] * ndimage.distance_transform_edt(template.data <= 0)


def _descend(
    scan: Scan, sample: _Sample, affine: Array, moves: Array, steps: int
) -> tuple[float, Array]:
    """The share of the scan's variance that is left unexplained, and the affine that leaves it."""
    lever = np.column_stack([sample.points - _CORE, np.ones(len(sample.points))])
    nudges = 0.001 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    about_core, misfit = from_matvec(np.eye(3), _CORE), np.inf
    for _ in range(steps):
        values = scan.at(apply_trans(affine, sample.points + nudges[:, None])).astype(float)
        seen = np.isfinite(values).all(axis=0)
        if seen.mean() < 0.5 or not np.ptp(values[0, seen]):
            return np.inf, affine
        values, design = values[:, seen], sample.design[seen]
        slopes = (values[1:4] - values[4:]).T / 0.002
        jacobian = (slopes[:, :, None] * lever[seen, None]).reshape(-1, 12) @ moves.reshape(
            -1, 12
        ).T
        # The moved scan's values are fitted to the shaded template, whose own scale is free.
        # Lesions and vessels weigh less, by Cauchy's loss.
        model = design @ _solve(design, values[0], np.ones(len(design)))
        residuals = values[0] - model
        is_like = np.cov(values[0], design[:, 1])[0, 1] > 0
        misfit = float(residuals.var() / values[0].var()) if is_like else 1.0
        weights = 1 / (1 + (residuals / (4 * np.median(np.abs(residuals)) + 1e-30)) ** 2)
        step = _solve(np.hstack([jacobian, design]), -values[0], weights)[: len(moves)]
        change = np.tensordot(step, moves, 1)
        size = np.abs(change @ lever[:: 1 + len(lever) // 100].T).max()
        # Detail that the template lacks shortens the steps, so they are doubled, up to 1 cm.
        change *= min(2.0, 0.01 / (size + 1e-30))
        affine = affine @ about_core @ (np.eye(4) + np.vstack([change, np.zeros(4)]))
        affine = affine @ np.linalg.inv(about_core)
        if size < 5e-5:
            break
    return misfit, affine


def _solve(design: Array, target: Array, weights: Array) -> Array:
    """Weighted least squares, by normal equations with columns of unit length."""
    weighted = design.T * weights
    normal = weighted @ design
    sizes = np.sqrt(normal.diagonal()) + 1e-30
    normal = normal / sizes / sizes[:, None] + 1e-9 * np.eye(len(sizes))
    return np.linalg.solve(normal, weighted @ target / sizes) / sizes


def _judged(fine: Scan, blurred: Scan, affine: Array) -> Registration:
    """Detail is compared well inside the brain, since any blob matches its outline."""
    template = mni152()
    brain = template.data > 0
    everywhere = apply_trans(affine @ template.affine, np.argwhere(brain)[::7])
    points = apply_trans(template.affine, np.argwhere(ndimage.binary_erosion(brain, iterations=4)))
    theirs = template.smoothed(0.0015).at(points) / template.smoothed(0.008).at(points)
    points = apply_trans(affine, points)
    with np.errstate(all="ignore"):
        ours = (fine.at(points) / blurred.at(points)).clip(0, 2)
        seen = np.isfinite(ours)
        match = np.corrcoef(ours[seen], theirs[seen])[0, 1] if seen.sum() > 100 else 0.0
    coverage = np.isfinite(fine.at(everywhere)).mean()
    return Registration(affine, float(np.nan_to_num(match)), float(coverage))
