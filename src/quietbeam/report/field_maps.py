"""Fields on the sensors, seen from above with the nose at the top.

``mne.viz.plot_topomap`` needs a recording's whole info, which a result does not keep, and a figure
for each map, of which a review of spikes has hundreds. Here a sensor type is interpolated once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.types import Array
from ..prepare.quality import DataQuality, Placement
from ..results.field_fit import FieldMap
from ..sensors.names import locate
from .parts import rounded
from .sketch import DIVERGING, STEPS, Picture, Sketch, circle
from .style import COLOURS, UNITS

_SIZE, _RADIUS, _RAYS = 130, 57, 48  # pixels across a map and out to its rim; its grid's spokes
_MIDDLE = np.array([_SIZE / 2, _RADIUS + 1.0])
_FEWEST_SITES = 6
_REACH = 0.7  # of the sensors' spacing, by which a map goes beyond the outermost


@dataclass(frozen=True, eq=False)
class SensorMap:
    """The channels of one type, flattened. ``sites`` are in pixels, and each may have several."""

    kind: str
    picks: Array
    signs: Array
    site_of: Array
    sites: Array

    def at_sites(self, field: Array) -> Array:
        """A field of all channels in use, in the type's unit. Planar pairs give their size."""
        values = UNITS[self.kind][2] * field[self.picks] * self.signs
        counts = np.bincount(self.site_of)
        if self.kind == "grad":
            return np.sqrt(np.bincount(self.site_of, values**2) / counts)
        return np.bincount(self.site_of, values) / counts

    def compared(self, field: FieldMap, brief: bool = False) -> list[Picture]:
        """The measured field, the modelled one and what is left, all on one scale.

        ``brief`` maps take less room, without the residual and the dots for the sensors.
        """
        fields = {"Measured": field.measured, "Modelled": field.modelled}
        if not brief:
            fields["Residual"] = field.measured - field.modelled
        values = {label: self.at_sites(own) for label, own in fields.items()}
        top = max(np.abs(own).max() for own in values.values()) or 1.0
        reach = f"{'to ' if self.kind == 'grad' else '±'}{rounded(top)}"
        labels = [f"Measured, {reach} {UNITS[self.kind][1]}", *list(values)[1:]]
        sketches = [self._drawn(own / top) for own in values.values()]
        for sketch in () if brief else sketches:
            sketch.dots(self.sites, "#0006", 1.2)
        return [sketch.picture(label) for sketch, label in zip(sketches, labels, strict=True)]

    def _drawn(self, values: Array) -> Sketch:
        from contourpy import contour_generator

        x, y, weights = self._interpolation
        contours, sketch = contour_generator(x, y, (weights @ values).reshape(x.shape)), _head()
        # Each colour lies on the paler ones, so that no contour is held twice.
        middle = len(STEPS) // 2
        layers = [(DIVERGING[middle], -9.0, 9.0)]
        layers += [(DIVERGING[k], -9, STEPS[k]) for k in reversed(range(middle))]
        layers += [(DIVERGING[k + 1], STEPS[k], 9) for k in range(middle, len(STEPS))]
        for colour, low, high in layers:
            filled: Any = contours.filled(low, high)
            rings = (np.split(points, ends[1:-1]) for points, ends in zip(*filled, strict=True))
            sketch.fill((ring for patch in rings for ring in patch), colour)
        return sketch

    @cached_property
    def _interpolation(self) -> tuple[Array, Array, Array]:
        """A polar grid whose rim follows the sensors', and the map from the sites to it."""
        from scipy.interpolate import RBFInterpolator
        from scipy.spatial import ConvexHull, KDTree

        gap = np.median(KDTree(self.sites).query(self.sites, k=2)[0][:, 1])
        around = self.sites[:, None] + circle(np.zeros(2), min(_REACH * gap, 4), 12)
        sides = ConvexHull(around.reshape(-1, 2)).equations
        middle, rays = self.sites.mean(axis=0), circle(np.zeros(2), 1, _RAYS)
        room = -(sides[:, :2] @ middle + sides[:, 2])
        reach = 1 / (rays @ sides[:, :2].T / room).max(axis=1)
        points = middle + np.linspace(0, 1, _RAYS // 3)[:, None, None] * (reach[:, None] * rays)
        spline = RBFInterpolator(self.sites, np.eye(len(self.sites)), kernel="linear")
        return points[..., 0], points[..., 1], spline(points.reshape(-1, 2))


def sensor_maps(quality: DataQuality | None) -> list[SensorMap]:
    """A map for each sensor type that has enough positions, those with a signed field first."""
    if quality is None or (placement := quality.placement) is None:
        return []
    rows, types = locate(quality.ch_names, placement.ch_names), np.array(quality.types)
    maps = []
    for kind in ("mag", "eeg", "grad"):
        if len(picks := np.flatnonzero((types == kind) & (rows >= 0))) < _FEWEST_SITES:
            continue
        flat = _flattened(placement, rows[picks])
        sites, site_of = np.unique(flat.round(1), axis=0, return_inverse=True)
        if len(sites) >= _FEWEST_SITES:
            signs = np.where(placement.inward[rows[picks]], -1, 1)
            maps.append(SensorMap(kind, picks, signs, site_of.ravel(), sites))
    return maps


def channel_picture(quality: DataQuality, left_out: Sequence[str]) -> Picture | None:
    """The channels in use as dots, and those left out as crosses."""
    if (placement := quality.placement) is None:
        return None
    used, lost = (locate(names, placement.ch_names) for names in (quality.ch_names, left_out))
    used, lost = used[used >= 0], lost[lost >= 0]
    if not len(used):
        return None
    flat, sketch = _flattened(placement, np.r_[used, lost]), _head()
    sketch.dots(flat[: len(used)], "#6b7680", 2.6)
    sketch.crosses(flat[len(used) :], COLOURS[1], 7)
    return sketch.picture(f"{len(quality.ch_names)} channels in use")


def _flattened(placement: Placement, rows: Array) -> Array:
    """The azimuthal equidistant projection about the top of the head, in pixels."""
    x, y, z = (placement.positions[rows] - placement.centre).T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    radii = (_RADIUS - 4) * polar / max(polar.max(), np.pi / 2)
    return _MIDDLE + radii[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])


def _head() -> Sketch:
    sketch = Sketch(_SIZE, 2 * _RADIUS + 10)
    nose = _MIDDLE + np.array([[-7, _RADIUS], [0, _RADIUS + 8], [7, _RADIUS]])
    sketch.lines([circle(_MIDDLE, _RADIUS), nose], "#56616b")
    sketch.text(6, 2 * _RADIUS - 6, "L")
    sketch.text(_SIZE - 6, 2 * _RADIUS - 6, "R", "end")
    return sketch
