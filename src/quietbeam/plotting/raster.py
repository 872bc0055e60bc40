"""A mesh as seen from one side, worked out without OpenGL."""

from dataclasses import dataclass

import numpy as np

from ..base.types import Array
from .canvas import View


@dataclass(frozen=True)
class Raster:
    """What each pixel shows, so that any values at the vertices can be drawn at once.

    ``covered`` has the shape (rows, columns), with its first row at the bottom. For each covered
    pixel, ``corners`` and ``weights`` (pixels, 3) give the nearest triangle and the place in it.
    """

    covered: Array
    corners: Array
    weights: Array

    @classmethod
    def of(cls, points: Array, triangles: Array, view: View, box: Array, step: float) -> "Raster":
        """Paint the triangles' numbers from far to near. They must turn left seen from outside."""
        from PIL import Image, ImageDraw

        seen = points @ view.axes.T
        flat = (seen[:, :2] - box[0]) / step
        a, b, c = flat[triangles.T]
        areas = _cross(b - a, c - a)
        facing = np.flatnonzero(areas > 1e-9)
        facing = facing[np.argsort(seen[triangles[facing], 2].sum(axis=1))]
        columns, rows = np.rint((box[1] - box[0]) / step).astype(int).tolist()
        sheet = Image.new("I", (columns, rows), -1)
        polygon = ImageDraw.Draw(sheet).polygon
        outlines = flat[triangles[facing]].reshape(-1, 6).tolist()
        for number, outline in zip(facing.tolist(), outlines, strict=True):
            polygon(outline, number)
        numbers = np.asarray(sheet)
        covered = numbers >= 0
        own, centres = numbers[covered], np.argwhere(covered)[:, ::-1] + 0.5
        # Barycentric weights: a corner's is the area that the pixel spans with the other two.
        a, b, c = a[own] - centres, b[own] - centres, c[own] - centres
        weights = np.column_stack([_cross(b, c), _cross(c, a), _cross(a, b)]).clip(0)
        return cls(covered, triangles[own], weights / weights.sum(axis=1, keepdims=True))

    def picture(self, values: Array) -> Array:
        """Values at the vertices, interpolated to the pixels; NaN beside the mesh."""
        picture = np.full(self.covered.shape, np.nan)
        picture[self.covered] = np.einsum("ij,ij->i", values[self.corners], self.weights)
        return picture


def box_around(points: Array, view: View, margin: float) -> Array:
    """The corners (2, 2), in even mm, of what a view shows of some points."""
    flat = points @ view.axes[:2].T
    low, high = flat.min(axis=0) - margin, flat.max(axis=0) + margin
    return 2 * np.array([np.floor(low / 2), np.ceil(high / 2)])


def _cross(u: Array, v: Array) -> Array:
    return u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]
