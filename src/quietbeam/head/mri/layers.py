"""The surfaces of a BEM, from a head's skin and the template's skull.

A T1-weighted scan does not show where bone begins, so the inner skull is the template's, moved by
the brain's registration, unless the subject has its own. All three surfaces lie on the same rays
from its middle, and so can never cross.
"""

import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from ...base.types import Array
from ..geometry.mesh import Mesh, even_directions
from ..geometry.template import template_points

# m of skull and scalp together; face and neck are cut off at the second
TISSUE_THICKNESS = (0.007, 0.04)
SKULL_SHARE = 0.5  # of that thickness, which is bone
SKULL_THICKNESS = (0.003, 0.007)  # m that a skull can have


def make_layers(skin: Array, skull: Array, from_mni: Array, count: int) -> list[Mesh]:
    """Inner skull, outer skull and scalp of ``count`` vertices, from points of skin and skull."""
    centre, rays, inner, scalp = _reach(skin, skull, count)
    thinnest, thickest = TISSUE_THICKNESS
    typical = _along(rays, apply_trans(from_mni, template_points("head")) - centre)
    scalp = np.fmin(np.where(np.isnan(scalp), typical, scalp), inner + thickest)
    # Where the two come too close, the skull yields first. Beyond that the face was cut away.
    inner = np.clip(scalp - thinnest, inner - thinnest, inner)
    scalp = np.maximum(scalp, inner + thinnest)
    outer = inner + np.clip(SKULL_SHARE * (scalp - inner), *SKULL_THICKNESS)
    return [Mesh.around(centre + radii[:, None] * rays, rays) for radii in (inner, outer, scalp)]


def tissue_above_skull(skin: Array, from_mni: Array) -> Array:
    """How far the skin is outside the template's inner skull over the cranium; NaN if unseen."""
    skull = apply_trans(from_mni, template_points("inner_skull-bem"))
    _, rays, inner, scalp = _reach(skin, skull, 600)
    return (scalp - inner)[rays @ from_mni[:3, 2] > 0]


def _reach(skin: Array, skull: Array, count: int) -> tuple[Array, Array, Array, Array]:
    """A centre, rays from it, and how far along each the inner skull and the skin are."""
    centre, rays = skull.mean(axis=0), even_directions(count)
    return centre, rays, _along(rays, skull - centre), _along(rays, skin - centre, 0.1)


def _along(rays: Array, points: Array, widest: float = np.inf) -> Array:
    """The median distance of the points around each ray; NaN if none is within an angle."""
    radii = np.linalg.norm(points, axis=1)
    angles, nearest = KDTree(points / radii[:, None]).query(rays, k=7)
    return np.where(angles[:, 0] < widest, np.median(radii[nearest], axis=1), np.nan)
