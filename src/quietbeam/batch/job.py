"""One analysis of one recording, on whichever machine runs it.

A job's record, ``..._localize.json``, is removed first and written last. So a job is done if and
only if its record is there and has the job's fingerprint.
"""

import glob
import json
import shutil
import uuid
import warnings
import zlib
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .. import __version__
from ..analysis.result import Result
from ..base.errors import InputError, QuietbeamWarning
from ..base.files import atomic_file
from ..base.types import Array
from ..head.volume import to_mni_grid
from ..workflow.localize import localize_file
from ..workflow.write import peak_columns, write_result
from .contrast import contrast_values
from .plan import Job

RECORD = "localize.json"
IMAGE, CONTRAST = "mniimage.nii.gz", "mnicontrast.nii.gz"
_BIDS_NAMES = {"time_courses.tsv": "timecourses.tsv", "image-stc.h5": "stc.h5"}


def finished(job: Job) -> dict[str, Any] | None:
    """The summary of a job whose files are all there and up to date."""
    record = read_record(job.file(RECORD))
    if record.get("Fingerprint") != job.fingerprint:
        return None
    return record["Summary"] if all(job.file(name).exists() for name in record["Files"]) else None


def read_record(path: Path) -> dict[str, Any]:
    """A JSON file's content; nothing if it is absent or damaged."""
    try:
        record = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def write_record(path: Path, record: dict[str, Any]) -> None:
    """Write a JSON file, all or nothing."""
    with atomic_file(path, overwrite=True) as scratch:
        scratch.write_text(json.dumps(record, indent=2) + "\n", "utf-8")


def run_job(job: Job) -> dict[str, Any]:
    """Write the job's files, and return a small summary."""
    if job.version != __version__:
        raise InputError(f"A worker has quietbeam {__version__}. Install {job.version} there too.")
    _remove_earlier(job)
    scratch = job.file(f"partial-{uuid.uuid4().hex[:8]}")
    try:
        scratch.mkdir(parents=True)
        with warnings.catch_warnings(), mne.use_log_level("ERROR"):
            warnings.simplefilter("ignore", QuietbeamWarning)  # They are in the result's notes.
            result = _analyse(job, scratch)
        files = {_BIDS_NAMES.get(path.name, path.name): path for path in scratch.iterdir()}
        for name, path in files.items():
            path.replace(job.file(name))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    summary = _summary(result) | dict(in_mni=IMAGE in files)
    record = dict(Sources=[str(job.recording)], Command=result.settings["command"])
    write_record(
        job.file(RECORD),
        record | dict(Fingerprint=job.fingerprint, Files=sorted(files), Summary=summary),
    )
    return summary


def _remove_earlier(job: Job) -> None:
    """Results of other inputs or settings must not outlive a rerun that fails."""
    names = read_record(job.file(RECORD)).get("Files", [])
    for name in (RECORD, *names):
        job.file(name).unlink(missing_ok=True)
    for leftover in job.prefix.parent.glob(f"{glob.escape(job.prefix.name)}_partial-*"):
        shutil.rmtree(leftover, ignore_errors=True)


def _analyse(job: Job, folder: Path) -> Result:
    result, prepared = localize_file(job.recording, job.reading, job.head, job.analysis)
    title = f"{job.recording.name}: {job.name}"
    write_result(result, folder, report=job.report, title=title, archive=job.archive)
    anatomy = result.image.anatomy
    if anatomy is None or anatomy.mri_to_mni is None:
        return result
    _write_mni(result, result.image.values, job.mni_spacing, folder / IMAGE)
    if job.contrast:
        seed = zlib.crc32(f"{job.prefix.name} {job.analysis.seed or 0}".encode())
        values = contrast_values(prepared, result, seed)
        _write_mni(result, values, job.mni_spacing, folder / CONTRAST)
    return result


def _write_mni(result: Result, values: Array, spacing: float, path: Path) -> None:
    """On the common grid, with NaN where the source space does not reach."""
    image, mask = to_mni_grid(result.image.layout, values, result.image.anatomy, spacing / 1e3)
    data = np.where(mask.get_fdata() > 0, image.get_fdata(), np.nan).astype(np.float32)
    type(image)(data, image.affine, image.header).to_filename(path)


def _summary(result: Result) -> dict[str, Any]:
    top = {name: values[0] for name, values in peak_columns(result).items() if values}
    mni = [top.get(f"mni_{axis}_mm", np.nan) for axis in "xyz"]
    choices = result.notes.choices
    return dict(
        peaks=len(result.peaks),
        strength=float(result.image.values.max()),
        quantity=result.image.quantity,
        p_value=top.get("p_value"),
        mni_mm=mni if np.isfinite(mni).all() else None,
        trials=choices.get("trials"),
        channels=choices.get("channels"),
        warnings=len(result.notes.warnings),
    )
