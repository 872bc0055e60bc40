"""The rigid fit of a digitised head to an MRI's skin, and how far it can be trusted."""

from dataclasses import dataclass, replace

import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import from_matvec
from scipy.special import expit

from ...base.heuristics import ADULT_FIDUCIALS
from ...base.types import Array
from ..geometry.digitisation import Geometry, fiducial_frame
from ..geometry.mesh import even_directions
from ..geometry.skin import Skin
from ..geometry.template import gap_rows, small_turn

SKIN_POINTS = 25  # independent ones that a head shape is worth, as an MRI's scalp is distorted
# m at which the head shape and electrodes are digitised, for hair and caps
ABOVE_SKIN = (0.0005, 0.002)
SKIN_OFFSET = 0.002  # m by which those heights vary among people
SLIP_EVIDENCE = 14.0  # χ² of the fiducials at which a slip is as likely as none; chance gives 6
LEAST_SCATTER = 0.002  # m of points about the skin, since an MRI's skin is itself displaced
TUKEY_CUT = 4.7  # robust deviations beyond which a point gets no weight; 95 % efficient
_MOST_POINTS, _FEWEST_POINTS = 400, 8
_NODS = (0.0, -0.25, 0.25)  # radians. A head is nearly round from the side, so try several starts.


@dataclass(frozen=True)
class Marks:
    """The fiducials in the MRI frame, and their standard error along each axis.

    Only those that ``are_sure`` can show a head shape to be wrong.
    """

    points: Array
    error: float
    are_sure: bool = False


@dataclass(frozen=True)
class Fit:
    """The head-to-MRI affine, and the distance within which it places 95 % of the cortex."""

    head_to_mri: Array
    error: float
    cost: float
    slip: float = 0.0  # how far from there the fiducials put it, if they surely disagree


def digitised(geometry: Geometry) -> tuple[Array, Array]:
    """Some hundred points of the head shape and the electrodes, and which are electrodes."""
    parts = [p[:: 1 + len(p) // _MOST_POINTS] for p in (geometry.shape, geometry.electrodes)]
    return np.vstack(parts), np.repeat([False, True], [len(part) for part in parts])


def has_shape(geometry: Geometry) -> bool:
    """Whether there are enough points to compare with a surface."""
    return len(geometry.shape) + len(geometry.electrodes) >= _FEWEST_POINTS


def fiducials_or_typical(geometry: Geometry) -> Array:
    """The digitised fiducials, or else an adult's usual places in the head frame."""
    width, depth = ADULT_FIDUCIALS
    typical = np.array([[-width, 0, 0], [0, depth, 0], [width, 0, 0]])
    return typical if geometry.fiducials is None else geometry.fiducials


def from_fiducials(head: Array, mri: Array) -> Array:
    """The rigid map that lays one triangle of fiducials on another."""
    (origin, axes, _), (target, target_axes, _) = fiducial_frame(head), fiducial_frame(mri)
    turn = target_axes.T @ axes
    return from_matvec(turn, target - turn @ origin)


def coregister(geometry: Geometry, skin: Skin | None, marks: Marks | None, start: Array) -> Fit:
    """The most probable transform near ``start``, given the points and both sets of fiducials."""
    nods = _NODS if skin is not None and has_shape(geometry) else _NODS[:1]
    starts = [start @ from_matvec(small_turn(np.array([nod, 0, 0]))) for nod in nods]
    fit = min((_descend(geometry, skin, marks, s) for s in starts), key=lambda fit: fit.cost)
    if len(nods) == 1 or marks is None or not marks.are_sure or geometry.fiducials is None:
        return fit
    # The head shape may have slipped after the fiducials were taken, and then those are right.
    alone = from_fiducials(geometry.fiducials, marks.points)
    joint, own = (
        np.sum((apply_trans(affine, geometry.fiducials) - marks.points) ** 2) / marks.error**2
        for affine in (fit.head_to_mri, alone)
    )
    odds, apart = expit((joint - own - SLIP_EVIDENCE) / 2), displacement(fit.head_to_mri, alone)
    # The error grows towards the other fit, and holds it once a slip has a probability of a fifth.
    error = np.hypot(fit.error, 1.5 * apart * min(odds / 0.2, 1))
    return replace(fit, error=float(error), slip=apart * bool(odds > 0.9))


def displacement(first: Array, second: Array) -> float:
    """How far apart two transforms put the cortex, as a root mean square."""
    apart = apply_trans(first, _cortex()) - apply_trans(second, _cortex())
    return float(np.sqrt(np.mean(np.sum(apart**2, axis=1))))


def _cortex() -> Array:
    """Roughly where a cortex is, in the head frame."""
    return np.array([0, 0.01, 0.05]) + [0.06, 0.075, 0.05] * even_directions(50)


def _descend(geometry: Geometry, skin: Skin | None, marks: Marks | None, affine: Array) -> Fit:
    """Iterate closest points. The unknowns are a turn, a shift, and how far above the skin the
    head shape and the electrodes lie. Rows are in units of their standard error."""
    points, is_electrode = digitised(geometry)
    kinds = np.column_stack([~is_electrode, is_electrode]).astype(float)
    offsets = np.array(ABOVE_SKIN)
    # Weak priors hold what nothing else does: a radian, and 10 cm.
    prior = np.diag(1 / np.array([1, 1, 1, 0.1, 0.1, 0.1, SKIN_OFFSET, SKIN_OFFSET]))
    for round_ in range(40):
        rows, gaps, cost = [prior], [prior @ np.r_[np.zeros(6), ABOVE_SKIN - offsets]], 0.0
        if skin is not None and has_shape(geometry):
            moved = apply_trans(affine, points)
            heights, normals = skin.heights(moved)
            misses = np.nan_to_num(kinds @ offsets - heights, nan=1.0)
            scatter = max(1.48 * float(np.median(np.abs(misses))), LEAST_SCATTER)
            # Tukey's weights, wide at first. Strays and points of a missing face get none.
            ratios = (misses / min(TUKEY_CUT * scatter + 0.03 * 0.7**round_, 0.08)) ** 2
            worth = min(1, SKIN_POINTS / len(points))  # neighbours share their errors
            weights = np.sqrt(worth) * (1 - ratios).clip(0) / scatter
            design = np.hstack([gap_rows(moved, moved, normals)[0][:, :6], -kinds])
            rows.append(design * weights[:, None])
            gaps.append(misses * weights)
            cost += worth * float(np.log1p((misses.clip(-0.02, 0.02) / 0.003) ** 2).sum())
        if marks is not None and geometry.fiducials is not None:
            moved = apply_trans(affine, geometry.fiducials)
            design, misses = gap_rows(
                np.repeat(moved, 3, axis=0),
                np.repeat(marks.points, 3, axis=0),
                np.tile(np.eye(3), (3, 1)),
            )
            # A fiducial that misses by much was marked less well than it should have been.
            squares = np.sum((moved - marks.points) ** 2, axis=1) / marks.error**2
            weights = np.repeat(1 / np.sqrt(np.maximum(squares / 3, 1)), 3) / marks.error
            rows.append(np.hstack([design[:, :6], np.zeros((9, 2))]) * weights[:, None])
            gaps.append(misses * weights)
            cost += 1.5 * float(np.log1p(squares / 3).sum())
        design = np.vstack(rows)
        covariance = np.linalg.inv(design.T @ design)
        step = covariance @ design.T @ np.concatenate(gaps)
        affine = from_matvec(small_turn(step[:3]), step[3:6]) @ affine
        offsets = offsets + step[6:]
    return Fit(affine, _spread(covariance[:6, :6], apply_trans(affine, _cortex())), cost)


def _spread(covariance: Array, points: Array) -> float:
    """The distance that 95 % of points stay within, over turns and shifts of some covariance."""
    draws = np.random.default_rng(0).normal(size=(400, 6)) @ np.linalg.cholesky(covariance).T
    moves = np.cross(draws[:, None, :3], points) + draws[:, None, 3:]
    return float(np.percentile(np.linalg.norm(moves, axis=2), 95))
