"""Data for the slice browser.

Volumes go into the page in their own voxels, and the browser resamples only the three slices
that it shows. Resampling whole volumes here, as nilearn's viewer does, takes seconds.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import from_matvec

from ..base.errors import InputError
from ..base.types import Array
from ..head.anatomy.anatomy import Anatomy
from ..head.anatomy.transforms import head_to
from ..head.mri.scan import Scan, mni152
from ..head.source_space.volume import rasterise
from ..plotting.canvas import default_threshold, signs_of
from ..plotting.sections import background

_LEVELS, _ABSENT = 4000, -32768
_MOST_VOXELS = 9_000_000
_MOST_BYTES = 1_700_000  # of an MRI in the page, which leaves room for the rest within 5 MB
_TO_MM = np.diag([1e3, 1e3, 1e3, 1])


@dataclass(frozen=True)
class Mark:
    """A named position (head frame, metres), and the name of the image to show it on.

    ``values`` are the peak's own, by the name of the image. A peak lies between the grid's points,
    where it is higher than an interpolation would say.
    """

    name: str
    position: Array
    image: str | None = None
    values: Mapping[str, float] = field(default_factory=dict)


class Volumes:
    """The compressed volumes of a page, each held once."""

    def __init__(self) -> None:
        self.encoded: list[str] = []

    def add(self, data: Array, affine: Array) -> dict[str, Any]:
        """Hold a volume whose voxels ``affine`` takes to the shown frame in mm; describe it."""
        if (text := _encoded(data)) not in self.encoded:
            self.encoded.append(text)
        to_voxel = np.linalg.inv(affine)[:3].tolist()
        return dict(id=self.encoded.index(text), shape=data.shape, to_voxel=to_voxel)


def _encoded(data: Array) -> str:
    return base64.b64encode(zlib.compress(data.tobytes(order="C"), 1)).decode()


def browser_data(
    images: Mapping[str, Any], marks: Sequence[Mark], threshold: float | None, volumes: Volumes
) -> dict[str, Any]:
    """What the page's script needs in order to show the images."""
    first = next(iter(images.values()))
    anatomy = first.anatomy
    frame, scan, about = background(anatomy)
    to_frame = head_to(frame, anatomy)
    positions = first.layout.positions
    sample = 1e3 * apply_trans(to_frame, positions[:: 1 + len(positions) // 50_000])
    middle = (sample.min(axis=0) + sample.max(axis=0)) / 2
    half = np.maximum(np.ptp(sample, axis=0) / 2 + 12, 40)
    box = np.array([np.floor(middle - half), np.ceil(middle + half)])
    layers = [
        _layer(name, image, to_frame, marks, threshold, volumes) for name, image in images.items()
    ]
    names = list(images)
    return dict(
        about=about,
        box=box.tolist(),
        background=scan and volumes.add(*_cropped(scan.data, _TO_MM @ scan.affine, box)),
        layers=layers,
        marks=[
            dict(
                name=mark.name,
                at=(1e3 * apply_trans(to_frame, mark.position)).tolist(),
                layer=None if mark.image is None else names.index(mark.image),
                values=[mark.values.get(name) for name in names],
            )
            for mark in marks
        ],
        frames=_readouts(anatomy, to_frame),
    )


def _layer(
    name: str,
    image: Any,
    to_frame: Array,
    marks: Sequence[Mark],
    threshold: float | None,
    volumes: Volumes,
) -> dict[str, Any]:
    values = np.asarray(image.values)
    if values.ndim != 1:
        raise InputError("Slices show one value at each location. Choose a time first.")
    data, mask, affine = rasterise(image.layout, values, to_frame)
    sizes = np.abs(np.where(np.isfinite(values), values, 0))
    top = float(sizes.max()) or 1.0
    if threshold is None:
        own = [mark for mark in marks if mark.image == name] or marks
        threshold = default_threshold(image, [mark.position for mark in own])
    if image.anatomy is not None and image.anatomy.approximate:
        stressed = [image.layout.positions[sizes.argmax()], *(mark.position for mark in marks)]
        mask = _within_template(mask, affine, apply_trans(to_frame, stressed))
    levels = np.where(mask, np.rint(data / top * _LEVELS), _ABSENT).astype("<i2")
    return dict(
        volumes.add(levels, _TO_MM @ affine),
        name=name,
        quantity=image.quantity or "value",
        unit=top / _LEVELS,
        top=top,
        threshold=float(threshold),
        signed=-1 in signs_of(np.nan_to_num(values), min(threshold, top / 2)),
        peak=(1e3 * apply_trans(to_frame, image.layout.positions[sizes.argmax()])).tolist(),
    )


def _within_template(mask: Array, affine: Array, stressed: Array) -> Array:
    """The voxels near the template's brain. All stay if a peak lies outside, as an eye's does."""
    if not np.all(_template_brain().at(stressed) > 0.5):
        return mask
    near = mask.copy()
    near[mask] = _template_brain().at(apply_trans(affine, np.argwhere(mask))) > 0
    return near


@cache
def _template_brain() -> Scan:
    """A mask of the template's brain, widened by about 4 mm."""
    from scipy.ndimage import binary_dilation

    return Scan(
        binary_dilation(mni152().data > 0, iterations=2).astype(np.float32), mni152().affine
    )


def _readouts(anatomy: Anatomy | None, to_frame: Array) -> list[dict[str, Any]]:
    """For each frame that a position is quoted in, its name and the map from the shown frame."""
    frames = {"Head": "head"}
    if anatomy is not None and not anatomy.approximate:
        frames["MRI (scanner)"] = "mri"
    if anatomy is not None and anatomy.mri_to_mni is not None:
        frames["MNI (approximate)" if anatomy.approximate else "MNI"] = "mni"
    back = np.linalg.inv(_TO_MM @ to_frame)
    return [
        dict(name=name, affine=(_TO_MM @ head_to(frame, anatomy) @ back)[:3].tolist())
        for name, frame in frames.items()
    ]


def _cropped(data: Array, affine: Array, box: Array) -> tuple[Array, Array]:
    """The part of a volume in a box, as 64 grey levels, or fewer and coarser if it is too large."""
    corners = apply_trans(np.linalg.inv(affine), np.array(list(product(*box.T))))
    low = np.floor(corners.min(axis=0)).astype(int).clip(0, np.array(data.shape[:3]) - 1)
    high = np.maximum(np.ceil(corners.max(axis=0)).astype(int) + 1, low + 1)
    step = int(np.ceil((np.prod(np.minimum(high, data.shape[:3]) - low) / _MOST_VOXELS) ** (1 / 3)))
    part = data[*(slice(a, b, step) for a, b in zip(low, high, strict=True))]
    white = np.percentile(part[::3, ::3, ::3], 99.5) or 1
    grey = (part * np.float32(63 / white)).clip(0, 63).astype(np.uint8)
    # Noise is what does not compress. Every seventh slice foretells the size of all.
    for bits in (0b111111, 0b111110, 0b111100):
        if 7 * len(_encoded(grey[3::7] & bits)) <= _MOST_BYTES:
            grey &= bits
            break
    else:
        grey, step = grey[::2, ::2, ::2], 2 * step
    return grey, affine @ from_matvec(step * np.eye(3), low)
