"""The columns and files that several commands write."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.files import make_hdf5
from ..base.types import Array
from ..head.geometry.frames import is_rigid
from ..head.source_space.grid import Grid
from ..io.tables import write_table
from ..results.columns import anatomy_columns as anatomy_columns
from ..results.columns import peak_columns as peak_columns
from ..results.columns import position_columns as position_columns
from ..results.image import Image
from .terminal import format_sources

_LARGEST_SRC = 1_000_000  # locations. The file takes 100 bytes for each.


def write_image(image: Image, folder: Path, name: str = "image") -> None:
    """Write an image as NIfTI, and as an MNE source estimate with its grid and transform."""
    image.to_nifti().to_filename(folder / f"{name}.nii.gz")
    _write_estimate(image, folder / f"{name}-stc.h5")
    if len(image.layout) <= _LARGEST_SRC and Grid.of(image.layout) is not None:
        image.to_src().save(folder / f"{name}-src.fif", verbose="error")
    if image.anatomy is not None and is_rigid(image.anatomy.head_to_mri):
        image.anatomy.trans.save(folder / "head-trans.fif", overwrite=True, verbose="error")


def _write_estimate(image: Image, path: Path) -> None:
    """Write what the estimate's own ``save`` would, which crashes on a full disk."""
    from h5io import write_hdf5

    estimate = image.to_stc()
    held = {key: getattr(estimate, key) for key in ("vertices", "data", "tmin", "tstep", "subject")}
    kind = "volume" if image.layout.kind == "discrete" else image.layout.kind
    make_hdf5(path, lambda file: write_hdf5(file, held | {"src_type": kind}, title="mnepython"))


def write_posteriors(posteriors: Sequence[Image], folder: Path) -> None:
    """Write ``probability.nii.gz``, the sum of the peaks' posteriors, if there are any."""
    if posteriors:
        total = replace(posteriors[0], values=np.sum([own.values for own in posteriors], axis=0))
        total.to_nifti().to_filename(folder / "probability.nii.gz")


def write_time_courses(path: Path, times: Array, names: Sequence[str], moments: Array) -> None:
    """Write time courses in A·m, one for each name, as a table in nAm."""
    columns = {f"{name}_nAm": row * 1e9 for name, row in zip(names, moments, strict=True)}
    write_table(path, {"time_s": times.round(7)} | columns)


def peak_summary(columns: dict[str, list[Any]], nothing: str, quantity: str = "") -> str:
    """The columns of ``peaks.tsv`` that fit a terminal, or why it has no rows."""
    if not columns["x_mm"]:
        return f"{nothing}, so peaks.tsv has no rows."
    return format_sources(columns, quantity)


def result_summary(result: Any, nothing: str) -> str:
    """The `peak_summary` of a result's own table."""
    return peak_summary(result._columns(), nothing, result._image().quantity)


def write_peak_courses(folder: Path, times: Array, moments: Array) -> None:
    """Write ``time_courses.tsv``, with one column for each peak."""
    names = [f"peak_{number}" for number in range(1, len(moments) + 1)]
    write_time_courses(folder / "time_courses.tsv", times, names, moments)
