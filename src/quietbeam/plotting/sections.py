"""Each source on three slices through it, with its orientation and its confidence region."""

from functools import lru_cache
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from mne.transforms import apply_trans

from ..base.errors import InputError
from ..base.types import Array
from ..core.posterior import CLOUD_CELL, region_level
from ..head.anatomy.anatomy import Anatomy
from ..head.anatomy.transforms import head_to
from ..head.mri.scan import Scan, mni152, read_scan
from ..head.source_space.volume import rasterise
from .canvas import ABOVE, BEHIND, INK, RIGHT, View, blank, footnote, panel, plain, show
from .hemispheres import TO_MM
from .markers import Marker, as_markers, place

MOST_SOURCES = 6
_ROW, _FOOT = 2.3, 0.4  # inches
_HALF = 100.0  # mm from the middle of a slice to its edge
_ARROW = 28.0  # mm, for an orientation that lies in the slice
_BRAIN_CENTRE = np.array([0, -0.018, 0.012])  # in MNI space
_SOURCE, _REGION = "#f0e442", "#56b4e9"


def sections_height(count: int) -> float:
    """The height in inches that `sources_on_anatomy` needs."""
    return _ROW * int(np.clip(count, 1, MOST_SOURCES)) + _FOOT


def sources_on_anatomy(
    image: Any, marks: Any, *, anatomy: Anatomy | None = None, figure: Any = None
) -> Any:
    """Draw a row of slices through each of the first six marks, and return the figure.

    They are of the subject's MRI, or else of the template. With neither, the locations of
    ``image``, which may be None, are drawn in grey.
    """
    anatomy = anatomy if image is None else anatomy or image.anatomy
    if not (markers := as_markers(marks)):
        raise InputError("There is no source to draw on the anatomy.")
    shown, height = markers[:MOST_SOURCES], sections_height(len(markers))
    figure = blank(height) if figure is None else figure
    frame, scan, about = background(anatomy)
    to_frame = head_to(frame, anatomy)
    white = 2.5
    if scan is not None:
        white = 1.1 * np.percentile(scan.data[::3, ::3, ::3], 99.7) or 1
    elif image is not None:
        _, mask, affine = rasterise(image.layout, np.ones(len(image.layout)), to_frame)
        scan = Scan(mask.astype(np.float32), affine)
    middle = 1e3 * apply_trans(to_frame, _middle(anatomy, image))

    for row, marker in enumerate(shown, 1):
        bottom, tall = 1 - row * _ROW / height, _ROW / height
        words = _described(marker, anatomy)
        figure.text(0.01, bottom + 0.93 * tall, words[0], va="top", size=11, weight="bold", c=INK)
        figure.text(0.01, bottom + 0.81 * tall, words[1], va="top", size=9, linespacing=1.5, c=INK)
        at = apply_trans(TO_MM @ to_frame, marker.position)
        centre = middle.clip(at - _HALF + 10, at + _HALF - 10)
        for column, view in enumerate((RIGHT, BEHIND, ABOVE)):
            box = view.axes[:2] @ centre + _HALF * np.array([[-1], [1]])
            place = (0.245 + 0.25 * column, bottom + 0.015 * tall, 0.247, 0.97 * tall)
            ax = panel(figure, place, box, view, "white")
            greys = np.zeros((2, 2)) if scan is None else _slice(scan, view, box, at)
            show(ax, greys, box, cmap="gray", vmin=0, vmax=white, interpolation="bilinear")
            _draw_source(ax, marker, view, at, to_frame[:3, :3])
    footnote(figure, f"{about} {_legend(shown, len(markers))}")
    return figure


def background(anatomy: Anatomy | None) -> tuple[str, Scan | None, str]:
    """The frame to show slices in, the scan to show, and a sentence on what it is."""
    if anatomy is None:
        about = "There is no MRI or template. Grey marks the scan, along the recording's own axes."
        return "head", None, about
    if anatomy.approximate:
        about = "Approximate: this is a template brain (MNI152), not the subject's own MRI."
        return "mni152", mni152(), about
    try:
        path = Path(str(anatomy.mri_path))
        return "mri", _read(path, path.stat().st_mtime_ns), "Shown on the subject's own MRI."
    except (InputError, OSError):  # moved or damaged since the analysis
        return "mri", None, f"The MRI {anatomy.mri_path} cannot be read. Grey marks the scan."


@lru_cache(maxsize=1)
def _read(path: Path, _changed: int) -> Scan:
    return read_scan(path)


def _middle(anatomy: Anatomy | None, image: Any) -> Array:
    """The middle of the brain, in the head frame."""
    if anatomy is not None and anatomy.mri_to_mni is not None:
        return apply_trans(np.linalg.inv(head_to("mni", anatomy)), _BRAIN_CENTRE)
    return np.array([0, 0.01, 0.045]) if image is None else image.positions.mean(axis=0)


def _slice(scan: Scan, view: View, box: Array, at: Array) -> Array:
    """The scan in the plane through ``at`` that faces the viewer, in pixels of 1 mm."""
    from scipy.ndimage import map_coordinates

    across, up = np.meshgrid(*(np.arange(low + 0.5, high) for low, high in box.T))
    points = np.stack([across, up, np.full_like(up, view.axes[2] @ at)], axis=-1) @ view.axes
    voxels = apply_trans(np.linalg.inv(TO_MM @ scan.affine), points.reshape(-1, 3))
    return map_coordinates(scan.data, voxels.T, np.float32, order=1).reshape(up.shape)


def _draw_source(ax: Any, marker: Marker, view: View, at: Array, linear: Array) -> None:
    from matplotlib.patheffects import withStroke

    plane = view.axes[:2]
    centre, edged = plane @ at, dict(path_effects=[withStroke(linewidth=3.2, foreground="black")])
    if marker.radius is not None and np.isfinite(marker.radius):
        for line in _outlines(marker.radius, marker.cloud, plane, linear):
            ax.plot(*(centre + line).T, color=_REGION, linewidth=1.5, gid="confidence", **edged)
    if marker.orientation is not None and np.any(marker.orientation):
        direction = linear @ marker.orientation
        tip = _ARROW * plane @ direction / np.linalg.norm(direction)
        line = np.array([0 * tip, tip] if marker.directed else [-0.6 * tip, 0.6 * tip])
        ax.plot(*(centre + line).T, color=_SOURCE, linewidth=1.7, gid="orientation", **edged)
        if marker.directed and np.hypot(*tip) > 7:
            head = (3, 0, np.degrees(np.arctan2(tip[1], tip[0])) - 90)
            ax.plot(*centre + tip, marker=head, ms=9, color=_SOURCE, mec="black", mew=0.7)
    ax.plot(*centre, "o", ms=4.5, color=_SOURCE, mec="black", mew=0.8, gid="marks")


def _outlines(radius: float, cloud: Array | None, plane: Array, linear: Array) -> list[Array]:
    """Lines in mm around a peak, within which its source is seen with a probability of 95 %."""
    from contourpy import contour_generator

    if cloud is None:
        # A ball in the head frame is an ellipsoid on a stretched template. This is its section.
        angles = np.linspace(0, 2 * np.pi, 65)
        ring = np.column_stack([np.cos(angles), np.sin(angles)])
        ring /= np.linalg.norm(ring @ plane @ np.linalg.inv(linear).T, axis=1, keepdims=True)
        return [1e3 * radius * ring]
    points, sigma = 1e3 * cloud[:, :3] @ linear.T @ plane.T, 1e3 * CLOUD_CELL * radius / 2
    ticks = np.linspace(points.min(axis=0) - 3 * sigma, points.max(axis=0) + 3 * sigma, 80).T
    across, up = np.exp(-0.5 * ((ticks[..., None] - points.T[:, None]) / sigma) ** 2)
    density = up * cloud[:, 3] @ across.T
    lines = contour_generator(ticks[0], ticks[1], density).lines(region_level(density))
    return [np.asarray(line) for line in lines]


def _described(marker: Marker, anatomy: Anatomy | None) -> tuple[str, str]:
    lines = [fill(marker.name, 28, max_lines=4, placeholder="…")] if marker.name else []
    lines.append(f"Head: {place(marker.position)} mm")
    if anatomy is not None and anatomy.mri_to_mni is not None:
        about = "about " * anatomy.approximate
        lines.append(f"MNI: {about}{place(anatomy.to_mni(marker.position))} mm")
    if marker.radius is not None and np.isfinite(marker.radius):
        lines.append(f"95 % radius: {1e3 * marker.radius:.1f} mm")
    return f"{marker.noun} {marker.number}", plain("\n".join(lines))


def _legend(shown: list[Marker], count: int) -> str:
    parts = []
    if any(marker.orientation is not None for marker in shown):
        what = "line is the orientation"
        if any(marker.directed for marker in shown):
            what = "arrow is the current at its peak"
        parts.append(f"The yellow {what}, shorter where it leaves the slice.")
    if any(marker.radius is not None for marker in shown):
        parts.append("The blue outline is the 95 % confidence region.")
    if count > len(shown):
        parts.append(f"These are the first {len(shown)} of {count}.")
    return " ".join(parts)
