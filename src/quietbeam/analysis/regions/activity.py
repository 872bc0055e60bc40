"""The gain for the activity that a region really has.

A minimum-variance filter keeps its gain only for what its constraints describe. Of a focal source
that is in its covariance it passes less, and the less the stronger that source is.
"""

import numpy as np

from ...base.types import Array
from ...core.covariance import CovariancePair
from ...core.multi_source import residual_design
from ...core.nulling import NullingBeamformer
from ...core.scan import QuadraticForm
from ...prepare.lead_field import ProjectedLeadField

ACTIVE_POWER = 16.0  # standard errors of a variance, for a region's activity to be clear; tuned
ACTIVE_FIT = 0.8  # share of its field that a dipole or even activity must explain; tuned
EVEN_FIT = 0.95  # share of a dipole's fit that even activity reaches, if it is even; tuned
SAME_GAIN = 0.1  # share of the gain for even activity, within which a measured one equals it


def actual_gains(
    even_gains: Array,
    weights: Array,
    problem: NullingBeamformer,
    fields: ProjectedLeadField,
    members: list[Array],
    covariances: CovariancePair,
    basis: Array,
) -> Array:
    """Each filter's output, regressed on a filter that cannot cancel the region's activity.

    Where the data show no clear activity of a region, its gain stays that for even activity.
    Weights and fields are in the ``basis`` that whitens the noise.
    """
    excess = basis.T @ (covariances.active - covariances.control) @ basis
    design = residual_design(basis, QuadraticForm(*np.linalg.eigh(excess)))
    visible, rank = fields.visible(), len(excess)

    # 1. What describes each region best: one dipole, or even activity.
    shapes = []
    for index, even, direction in zip(members, problem.means, problem.directions, strict=True):
        values, orientations = design.scan(own := fields[index], visible)
        best = values.argmax()
        dipole = orientations[best] @ own[best] * np.copysign(1, orientations[best] @ direction)
        is_even = even @ excess @ even >= EVEN_FIT * values[best] * (even @ even)
        shapes.append(even if is_even or not dipole.any() else dipole)

    # 2. From the strongest down, whether that shape is what the data hold, or only sees a little of
    # activity elsewhere. Those that are, are taken out for the next.
    units = shapes / np.linalg.norm(shapes, axis=1, keepdims=True).clip(1e-300)
    chance = sum(1 / count for count in covariances.samples)
    gains, rest = even_gains.copy(), np.eye(rank)
    for p in np.argsort(-np.sum(units @ excess * units, axis=1)):
        left = rest @ units[p]
        unit = left / max(np.linalg.norm(left), 1e-300)
        pattern = rest @ excess @ unit
        power = pattern @ unit
        misfit = pattern @ pattern - power**2 - rank * chance * (1 + power)
        if power < ACTIVE_POWER * np.sqrt(2 * chance) or misfit > (1 / ACTIVE_FIT - 1) * power**2:
            continue
        gain = weights[p] @ excess @ unit / power * (shapes[p] @ unit)
        if abs(gain - gains[p]) > SAME_GAIN * abs(gains[p]):
            gains[p] = gain
        rest -= np.outer(unit, unit)
    return gains
