"""The columns and files that several commands write."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.image import Image
from ..base.types import Array
from ..head.anatomy import Anatomy
from ..head.frames import is_rigid
from ..head.grid import Grid
from ..io.tables import write_table
from .terminal import format_table

RADII = ("radius_mm", "noise_radius_mm")
_LARGEST_SRC = 1_000_000  # locations. The file takes 100 bytes for each.


def write_image(image: Image, folder: Path, name: str = "image") -> None:
    """Write an image as NIfTI, and as an MNE source estimate with its grid and transform."""
    image.to_nifti().to_filename(folder / f"{name}.nii.gz")
    image.to_stc().save(folder / f"{name}-stc.h5", ftype="h5", verbose="error")
    if len(image.layout) <= _LARGEST_SRC and Grid.of(image.layout) is not None:
        image.to_src().save(folder / f"{name}-src.fif", verbose="error")
    if image.anatomy is not None and is_rigid(image.anatomy.head_to_mri):
        image.anatomy.trans.save(folder / "head-trans.fif", overwrite=True, verbose="error")


def write_time_courses(path: Path, times: Array, names: Sequence[str], moments: Array) -> None:
    """Write time courses in A·m, one for each name, as a table in nAm."""
    columns = {f"{name}_nAm": row * 1e9 for name, row in zip(names, moments, strict=True)}
    write_table(path, {"time_s": times.round(7)} | columns)


def peak_columns(result: Any, without: Sequence[str] = ()) -> dict[str, list[Any]]:
    """The columns of ``peaks.tsv``."""

    def scaled(name: str, scale: float, digits: int) -> list[float | None]:
        values = (getattr(peak, name) for peak in result.peaks)
        return [None if value is None else round(value * scale, digits) for value in values]

    positions = np.reshape([peak.position for peak in result.peaks], (-1, 3))
    columns = {
        **position_columns(positions),
        "value": [peak.value for peak in result.peaks],
        "p_value": [peak.p_value for peak in result.peaks],
        "radius_mm": scaled("radius", 1e3, 1),
        "moment_nAm": scaled("moment", 1e9, 2),
        "latency_s": scaled("latency", 1, 4),
        **anatomy_columns(positions, result.image.anatomy),
        "noise_radius_mm": scaled("noise_radius", 1e3, 1),
        "region": [peak.region for peak in result.peaks],
    }
    return {name: cells for name, cells in columns.items() if name not in without}


def position_columns(positions: Array, prefix: str = "") -> dict[str, list[Any]]:
    """``x_mm``, ``y_mm`` and ``z_mm`` of positions in metres."""
    axes = (positions.T * 1e3).round(1).tolist()
    return {f"{prefix}{axis}_mm": values for axis, values in zip("xyz", axes, strict=True)}


def anatomy_columns(positions: Array, anatomy: Anatomy | None) -> dict[str, list[Any]]:
    """Head-frame positions in the subject's MRI (scanner RAS) and in MNI space, where known."""
    unknown = np.full(positions.shape, np.nan)
    is_own = anatomy is not None and not anatomy.approximate
    return {
        **position_columns(
            anatomy.to_scanner(positions) if anatomy and is_own else unknown, "mri_"
        ),
        **position_columns(anatomy.to_mni(positions) if anatomy else unknown, "mni_"),
        "mni_approximate": [anatomy.approximate if anatomy else None] * len(positions),
    }


def peak_summary(columns: dict[str, list[Any]], nothing: str) -> str:
    """The columns of ``peaks.tsv`` that fit a terminal, or why it has no rows."""
    if not columns["x_mm"]:
        return f"{nothing}, so peaks.tsv has no rows."
    return format_table({k: v for k, v in columns.items() if not k.startswith(("mri", "mni"))})


def write_peak_courses(folder: Path, times: Array, moments: Array) -> None:
    """Write ``time_courses.tsv``, with one column for each peak."""
    names = [f"peak_{number}" for number in range(1, len(moments) + 1)]
    write_time_courses(folder / "time_courses.tsv", times, names, moments)
