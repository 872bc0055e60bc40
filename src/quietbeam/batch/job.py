"""One analysis of one recording, on whichever machine runs it.

A job's record, such as ``..._localize.json``, is removed first and written last. So a job is done
if and only if its record is there and has the job's fingerprint.
"""

import glob
import json
import shutil
import uuid
import warnings
import zlib
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..analysis.localize.result import Result
from ..analysis.run import with_record
from ..base.advice import command_line_advice
from ..base.errors import InputError, QuietbeamWarning
from ..base.files import atomic_file
from ..base.source import code_version
from ..base.treatment import REJECTED_TRIALS
from ..base.types import Array
from ..commands import ANALYSIS_COMMANDS
from ..commands.analysis import AnalysisCommand
from ..commands.folder import run_recorded, write_outputs
from ..commands.localize import LocalizeOptions
from ..commands.tables import peak_columns
from ..head.source_space.volume import to_mni_grid
from ..io.guard import one_line
from ..report.glance import glance
from ..report.parts import anatomy_and_quality
from .contrast import contrast_values
from .inequality import measures_of
from .plan import Job
from .study import as_keys

IMAGE, CONTRAST = "mniimage.nii.gz", "mnicontrast.nii.gz"
GLANCE = "glance.json"
_NO_MRI = "The data set's T1 could not be used, and a template stands in."
_BIDS_NAMES = {"time_courses.tsv": "timecourses.tsv", "image-stc.h5": "stc.h5"}
_BIDS_NAMES |= {"image-src.fif": "src.fif", "head-trans.fif": "trans.fif"}


def finished(job: Job) -> dict[str, Any] | None:
    """The summary of a job whose files are all there and up to date."""
    record = read_record(job.record)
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
    if job.version != code_version():
        raise InputError(
            f"A worker has quietbeam {code_version()}. Install {job.version} there too."
        )
    _remove_earlier(job)
    scratch = job.file(f"partial-{uuid.uuid4().hex[:8]}")
    try:
        scratch.mkdir(parents=True)
        with warnings.catch_warnings(), mne.use_log_level("ERROR"), command_line_advice():
            warnings.simplefilter("ignore", QuietbeamWarning)  # They are in the result's notes.
            result = _analyse(job, scratch)
        files = {_BIDS_NAMES.get(path.name, path.name): path for path in scratch.iterdir()}
        for name, path in files.items():
            path.replace(job.file(name))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    summary = _summary(result) | dict(in_mni=IMAGE in files)
    record = dict(Sources=job.sources, Command=result.settings["command"])
    write_record(
        job.record,
        record | dict(Fingerprint=job.fingerprint, Files=sorted(files), Summary=summary),
    )
    return summary


def _remove_earlier(job: Job) -> None:
    """Results of other inputs or settings must not outlive a rerun that fails."""
    for record in (f"{command}.json" for command in ANALYSIS_COMMANDS):
        for name in (record, *read_record(job.file(record)).get("Files", [])):
            job.file(name).unlink(missing_ok=True)
    for leftover in leftovers(job):
        shutil.rmtree(leftover, ignore_errors=True)


def leftovers(job: Job) -> list[Path]:
    """The scratch folders of a job whose process was killed."""
    return list(job.prefix.parent.glob(f"{glob.escape(job.prefix.name)}_partial-*"))


def _run(job: Job) -> tuple[AnalysisCommand, Any]:
    """The command that ran, and its result. A T1 that nobody asked for may not make it fail."""
    command = replace(job.command)  # a copy, since it keeps what it has read
    try:
        return command, run_recorded(command)
    except InputError as error:
        if not job.has_found_mri:
            raise
        said = f"{_NO_MRI} {as_keys(one_line(error))}"
    command = replace(command, head=replace(command.head, mri=None, fiducials=None))
    result = run_recorded(command)
    notes = replace(result.notes, warnings=[said, *result.notes.warnings])
    return command, with_record(result, notes, {})


def _analyse(job: Job, folder: Path) -> Any:
    command, result = _run(job)
    write_outputs(command, result, folder, f"{job.recording.name}: {job.name}")
    pictures = [list(map(astuple, group)) for group in glance(result)]
    write_record(folder / GLANCE, dict(Pictures=pictures))
    if not isinstance(command, LocalizeOptions):
        return result
    anatomy = result.image.anatomy
    if anatomy is None or anatomy.mri_to_mni is None:
        return result
    _write_mni(result, result.image.values, job.mni_spacing, folder / IMAGE)
    if job.contrast:
        seed = zlib.crc32(f"{job.prefix.name} {command.seed}".encode())
        values = contrast_values(command.arguments(), result, seed)
        _write_mni(result, values, job.mni_spacing, folder / CONTRAST)
    return result


def _write_mni(result: Result, values: Array, spacing: float, path: Path) -> None:
    """On the common grid, with NaN where the source space does not reach."""
    image, mask = to_mni_grid(result.image.layout, values, result.image.anatomy, spacing / 1e3)
    data = np.where(mask.get_fdata() > 0, image.get_fdata(), np.nan).astype(np.float32)
    type(image)(data, image.affine, image.header).to_filename(path)


def _summary(result: Any) -> dict[str, Any]:
    choices = result.notes.choices
    summary = dict(
        peaks=len(result.peaks) if hasattr(result, "peaks") else None,
        trials=choices.get("trials"),
        channels=choices.get("channels"),
        rejected=sum(
            len(lost) for name, lost in choices.items() if name.startswith(REJECTED_TRIALS)
        ),
        explained_variance=getattr(result, "explained_variance", None),
        warnings=len(result.notes.warnings),
        said=[as_keys(warning) for warning in result.notes.warnings],
        scalp_mm=choices.get("distance to the scalp (mm)"),
    )
    if anatomy := anatomy_and_quality(result)[0]:
        error = anatomy.coregistration_error
        summary |= dict(
            anatomy="template" if anatomy.approximate else "own MRI",
            coregistration_mm=error and round(1e3 * error, 1),
        )
    if not isinstance(result, Result):
        return summary
    columns = peak_columns(result)
    top = {name: values[0] for name, values in columns.items() if values}
    places = np.transpose([columns[f"mni_{axis}_mm"] for axis in "xyz"]).astype(float)
    mni = [top.get(f"mni_{axis}_mm", np.nan) for axis in "xyz"]
    return summary | dict(
        strength=float(result.image.values.max()),
        quantity=result.image.quantity,
        measures=measures_of(result),
        p_value=top.get("p_value"),
        peaks_mm=places[np.isfinite(places).all(axis=1)].tolist(),
        radius_mm=top.get("radius_mm"),
        region=top.get("region"),
        dipoles_fit=not choices.get("distributed") if top else None,
        mni_mm=mni if np.isfinite(mni).all() else None,
    )
