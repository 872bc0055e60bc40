"""Across participants, in MNI space: mean images and permutation tests."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, listing
from ..base.types import Array
from ..head.anatomy.anatomy import Anatomy
from ..head.labels.naming import region_of
from ..head.source_space.grid import Grid
from ..io.folder import output_folder, written_files
from ..io.tables import write_table
from ..results.image import Image
from .contrast import amplitude
from .inference import infer, smoothed
from .inputs import digest
from .job import CONTRAST, IMAGE, read_record, write_record
from .outcome import Outcome
from .people import Roster
from .plan import Plan
from .study import GroupTest

Side = dict[str, list[tuple[Path, dict[str, Any]]]]
"""One analysis's images of each participant, with their summaries. Several are averaged."""

_RECORD = "summary.json"
FIGURES = ("figure.png", "cortex.png")  # the glass brain, and the inflated cortex


@dataclass(frozen=True)
class GroupJob:
    """A test of one or two analyses, or without a test the mean of one."""

    name: str
    folder: Path
    sides: list[Side]
    roster: Roster
    quantities: list[str]
    mostly_templates: bool
    test: GroupTest | None
    figure: bool
    fingerprint: str


def group_jobs(plan: Plan, outcomes: list[Outcome]) -> Iterator[GroupJob]:
    """A mean for each analysis, and each test, of the jobs that succeeded."""
    everyone = Roster({outcome.job.participant: "" for outcome in outcomes}, {}, {})
    for name in plan.study.analyses:
        job = _group_job(plan, name, None, everyone, outcomes)
        if job.sides[0] or job.folder.exists():
            yield job
    for name, test in plan.study.tests.items():
        yield _group_job(plan, name, test, plan.rosters[name], outcomes)


def _group_job(
    plan: Plan, name: str, test: GroupTest | None, roster: Roster, outcomes: list[Outcome]
) -> GroupJob:
    suffix = CONTRAST if test and test.kind == "one-sample" else IMAGE
    sides: list[Side] = []
    quantities, heads, inputs = set(), [], []
    for analysis in test.analyses if test else [name]:
        side: Side = defaultdict(list)
        sides.append(side)
        reasons = dict.fromkeys(roster.members, f"no recording for {analysis}")
        for outcome in outcomes:
            job, summary = outcome.job, outcome.summary
            if job.name != analysis or job.participant not in roster.members:
                continue
            if summary.get("in_mni"):
                side[job.participant].append((job.file(suffix), summary))
                quantities.add(summary["quantity"])
                heads.append(summary["anatomy"])
                inputs.append((job.file(suffix), job.fingerprint))
            else:
                reasons[job.participant] = (
                    f"{analysis} failed" if outcome.error else "not in MNI space"
                )
        roster = roster.without({label: why for label, why in reasons.items() if label not in side})
    folder = plan.out / "group" / f"{'test' if test else 'mean'}-{name}"
    figure = plan.study.report
    fingerprint = digest(roster, inputs, test, figure)
    kinds = sorted(quantities), 2 * heads.count("template") >= len(heads)
    return GroupJob(name, folder, sides, roster, *kinds, test, figure, fingerprint)


def group_finished(job: GroupJob) -> dict[str, Any] | None:
    """The summary of a group job whose files are all there and up to date."""
    record = read_record(job.folder / _RECORD)
    is_whole = all((job.folder / name).exists() for name in written_files(job.folder))
    return record["Summary"] if is_whole and record.get("Fingerprint") == job.fingerprint else None


def run_group_job(job: GroupJob) -> dict[str, Any]:
    """Write the job's images and table, and return a small summary."""
    if job.folder.exists():  # Earlier results go, even if these fail.
        with output_folder(job.folder, overwrite=True):
            pass
    if len(job.quantities) > 1:
        raise InputError(f"The images differ in kind ({listing(job.quantities)}). Use one method.")
    if not all(job.sides):
        raise InputError("There are no results in MNI space to take. See the recordings' errors.")
    with output_folder(job.folder, overwrite=True) as folder:
        summary = _test(job, job.test, folder) if job.test else _mean(job, folder)
        write_record(folder / _RECORD, dict(Fingerprint=job.fingerprint, Summary=summary))
    return summary


def _grid(job: GroupJob) -> Any:
    import nibabel

    return nibabel.load(next(iter(job.sides[0].values()))[0][0])


def _save(grid: Any, volume: Array, path: Path) -> None:
    type(grid)(volume.astype(np.float32), grid.affine, grid.header).to_filename(path)


def _volume(images: list[tuple[Path, dict[str, Any]]]) -> Array:
    import nibabel

    return np.mean([nibabel.load(path).get_fdata(dtype=np.float32) for path, _ in images], axis=0)


def _mean(job: GroupJob, folder: Path) -> dict[str, Any]:
    """The mean wherever half of the participants have a value, one image in memory at a time."""
    grid, side = _grid(job), job.sides[0]
    total, count = np.zeros(grid.shape), np.zeros(grid.shape)
    for images in side.values():
        volume = _volume(images)
        total += np.nan_to_num(volume)
        count += np.isfinite(volume)
    mean = np.where(2 * count >= len(side), total / np.maximum(count, 1), 0)
    _save(grid, mean, folder / "mean.nii.gz")
    top = grid.affine @ [*np.unravel_index(mean.argmax(), mean.shape), 1]
    if job.figure:
        halfway = (np.median(mean[mean != 0]) + mean.max()) / 2
        _draw(job, folder, mean, f"mean {job.quantities[0]}", halfway, top[:3] / 1e3)
    return dict(participants=[len(side)], quantity=job.quantities[0], peak_mm=top[:3].tolist())


def _test(job: GroupJob, test: GroupTest, folder: Path) -> dict[str, Any]:
    grid, model = _grid(job), job.roster.model(test)
    members = [[side[label] for side in job.sides] for label in job.roster.members]
    images = np.empty((len(members), len(job.sides), *grid.shape), np.float32)
    for person, side in np.ndindex(images.shape[:2]):
        volume = _volume(members[person][side])
        volume = volume if test.kind == "one-sample" else amplitude(volume)
        images[person, side] = smoothed(volume, test.smoothing / grid.affine[0, 0])
    measures = [
        [np.mean([summary["measures"] for _, summary in own], axis=0) for own in sides]
        for sides in members
    ]
    sources = [
        np.reshape([at for own in sides for _, s in own for at in s["peaks_mm"]], (-1, 3))
        for sides in members
    ]
    found = infer(test, model, images, np.array(measures), grid.affine, sources)
    for name, volume in found.volumes.items():
        _save(grid, volume, folder / f"{name}.nii.gz")
    places = np.transpose([found.peaks[f"mni_{axis}_mm"] for axis in "xyz"]) / 1e3
    peaks = found.peaks | dict(region=[region_of(place, None, _in_mni(job)) for place in places])
    write_table(folder / "peaks.tsv", peaks)
    if job.figure and (sizes := np.abs(found.significant)).any():
        _draw(job, folder, found.significant, "effect", sizes[sizes > 0].min() / 2, places)
    return dict(
        participants=job.roster.counts(test),
        left_out=job.roster.left_out,
        warnings=found.warnings,
        smallest_p=float(10 ** -found.volumes["logp"].max()),
        peaks=peaks,
    )


def _draw(
    job: GroupJob, folder: Path, volume: Array, quantity: str, threshold: float, places: Array
) -> None:
    """Write `FIGURES` of a volume whose zeros are empty, with some places in metres numbered."""
    from ..plotting.glass import glass_brain
    from ..plotting.inflated import inflated_cortex
    from ..report.style import pixels

    affine, values = np.diag([1e-3, 1e-3, 1e-3, 1]) @ _grid(job).affine, volume.ravel("F")
    used = np.flatnonzero(values)
    image = Image(Grid(affine, volume.shape, used).layout(), values[used], quantity, _in_mni(job))
    for name, draw in zip(FIGURES, (glass_brain, inflated_cortex), strict=True):
        picture = pixels(draw(image, places, threshold=float(threshold)), 110)
        picture.quantize().save(folder / name)  # half the size, as an index holds many


def _in_mni(job: GroupJob) -> Anatomy:
    """The anatomy of positions that are in MNI space already."""
    return Anatomy(np.eye(4), np.eye(4), np.eye(4), approximate=job.mostly_templates)
