"""The files of a result. Write them into the scratch folder of `io.folder.output_folder`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.notes import Notes
from ..base.progress import step
from ..base.types import Array
from ..head.anatomy import Anatomy
from ..io.tables import write_table
from .settings import Head, command_line, given


def with_record(result: Any, notes: Notes, command: str, recording: Path, *groups: Any) -> Any:
    """The result with all the notes of its run, and the command that would repeat it.

    Each group is a settings object, or a dict of a command's further options.
    """
    line = command_line(command, recording, given(*groups))
    settings = {"command": line, "recording": str(recording), **result.settings}
    return replace(result, notes=notes, settings=settings)


def write_result(
    result: Any,
    folder: Path,
    *,
    report: bool,
    title: str,
    dicom: Path | None = None,
    archive: bool = True,
) -> None:
    """Write the tables, image, source estimate, archive and report of `localize`'s result."""
    with step("Writing"):
        write_table(folder / "peaks.tsv", peak_columns(result))
        names = [f"peak_{number}" for number in range(1, len(result.peaks) + 1)]
        write_time_courses(folder / "time_courses.tsv", result.times, names, result.time_courses)
        write_image(result.image, folder)
        if archive:
            result.save(folder)
    if dicom:
        from ..io.dicom import write_dicom
        from ..io.folder import MANIFEST

        with step("Writing DICOM"):
            write_dicom(result.image, dicom, folder / "dicom")
            (folder / "dicom" / MANIFEST).unlink()
    if report:
        write_page(result, folder, title)


def write_page(result: Any, folder: Path, title: str) -> None:
    """Write ``report.html``, for any kind of result."""
    with step("Drawing the report"):
        from ..report.write import write_report

        write_report(result, folder / "report.html", title=title)


def write_image(image: Any, folder: Path, name: str = "image") -> None:
    """Write an image as NIfTI, and as an MNE source estimate (``-stc.h5``)."""
    image.to_nifti().to_filename(folder / f"{name}.nii.gz")
    image.to_stc().save(folder / f"{name}-stc.h5", ftype="h5", verbose="error")


def write_time_courses(path: Path, times: Array, names: Sequence[str], moments: Array) -> None:
    """Write time courses in A·m, one for each name, as a table in nAm."""
    columns = {f"{name}_nAm": row * 1e9 for name, row in zip(names, moments, strict=True)}
    write_table(path, {"time_s": times.round(7)} | columns)


def peak_columns(result: Any) -> dict[str, list[Any]]:
    """The columns of ``peaks.tsv``."""

    def scaled(name: str, scale: float, digits: int) -> list[float | None]:
        values = (getattr(peak, name) for peak in result.peaks)
        return [None if value is None else round(value * scale, digits) for value in values]

    positions = np.reshape([peak.position for peak in result.peaks], (-1, 3))
    return {
        **position_columns(positions),
        "value": [peak.value for peak in result.peaks],
        "p_value": [peak.p_value for peak in result.peaks],
        "radius_mm": scaled("radius", 1e3, 1),
        "moment_nAm": scaled("moment", 1e9, 2),
        "latency_s": scaled("latency", 1, 4),
        **anatomy_columns(positions, result.image.anatomy),
    }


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


def check_dicom(series: Path, head: Head) -> None:
    """Refuse, before computing, a DICOM export that cannot succeed."""
    from ..io.dicom_series import read_series

    if not head.subject:
        raise InputError("--dicom needs the subject's own MRI. Give --subject and --trans.")
    read_series(series)
