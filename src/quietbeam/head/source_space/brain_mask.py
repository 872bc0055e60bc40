"""Where the brain can be in a head that is known only by its digitised scalp."""

from functools import cache

import numpy as np
from mne.transforms import apply_trans

from ...base.types import Array
from ..geometry.template import template_mesh, template_points

BRAIN_MARGIN = 0.015  # m beyond a fitted template's inner skull; MNE's sample reaches 11 mm
MNI_EYE = (0.033, 0.058, -0.038)  # m; the middle of the template's right eye
ORBIT_RADIUS = 0.02  # m around that, which hold most people's eye
_ROWS = 48  # of the table of directions, from pole to pole; it has twice as many columns


def may_be_brain(positions: Array, head_to_mni: Array) -> Array:
    """Which head-frame positions are near the template's brain, or in an orbit, and not in the air.

    The orbits stay so that a field of the eyes gets a source of its own, outside the brain.
    """
    centre, reach = _reach()
    x, y, z = (apply_trans(head_to_mni, positions) - centre).T
    across = np.hypot(x, y)
    row = np.rint(np.arctan2(across, z) * _ROWS / np.pi).astype(int)
    column = np.rint(np.arctan2(y, x) * _ROWS / np.pi).astype(int)
    return np.hypot(across, z) <= reach[row, column]


@cache
def _reach() -> tuple[Array, Array]:
    """The template's middle, and how far from it a source can be, by polar angle and azimuth."""
    from scipy.spatial import KDTree

    skull = template_points("inner_skull-bem")[:642]
    centre = skull.mean(axis=0)
    polar, azimuth = np.pi / _ROWS * np.indices((_ROWS + 1, 2 * _ROWS)).reshape(2, -1)
    rays = np.column_stack([np.cos(azimuth), np.sin(azimuth), 0 * polar]) * np.sin(polar)[:, None]
    rays[:, 2] = np.cos(polar)
    eyes = np.array(MNI_EYE) * [[1, 1, 1], [-1, 1, 1]]
    reach = np.maximum(
        _last_exit(rays, skull - centre, BRAIN_MARGIN),
        _last_exit(rays, eyes - centre, ORBIT_RADIUS),
    )
    # Each ray meets the scalp in the tangent plane of the vertex that lies most nearly along it.
    scalp = template_mesh("head")
    offsets = scalp.vertices - centre
    nearest = KDTree(offsets / np.linalg.norm(offsets, axis=1, keepdims=True)).query(rays)[1]
    heights = np.sum(offsets * scalp.normals, axis=1)[nearest]
    skin = heights / np.sum(rays * scalp.normals[nearest], axis=1)
    # Below the middle are the ears, the face and the neck, to which the template was not fitted.
    reach = np.where(rays[:, 2] > 0, np.minimum(reach, skin), reach)
    return centre, reach.reshape(_ROWS + 1, -1)


def _last_exit(rays: Array, centres: Array, radius: float) -> Array:
    """Where each ray from the origin leaves the last of some balls; zero if it meets none."""
    along = rays @ centres.T
    # The square of half the chord that a ball cuts from a ray.
    squares = along**2 + (radius**2 - np.sum(centres**2, axis=1))
    ray, ball = np.nonzero(squares > 0)
    exits = np.zeros(len(rays))
    np.maximum.at(exits, ray, along[ray, ball] + np.sqrt(squares[ray, ball]))
    return exits
