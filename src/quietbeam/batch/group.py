"""Across participants, in MNI space: mean images and permutation tests."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, listing
from ..base.types import Array
from ..io.folder import output_folder, written_files
from ..io.tables import write_table
from .contrast import amplitude
from .inputs import digest
from .job import CONTRAST, IMAGE, read_record, write_record
from .permutation import max_t_test
from .plan import Job, Plan
from .study import GroupTest

Side = dict[str, list[Path]]
"""The images of each participant. A participant's several runs or sessions are averaged."""

_RECORD = "summary.json"
_FWHM = math.sqrt(8 * math.log(2))


@dataclass(frozen=True)
class GroupJob:
    """A test of one or two sides, or without a test the mean of one."""

    name: str
    folder: Path
    sides: list[Side]
    quantities: list[str]
    test: GroupTest | None
    figure: bool
    fingerprint: str


def group_jobs(plan: Plan, done: list[tuple[Job, dict[str, Any]]]) -> Iterator[GroupJob]:
    """A mean for each analysis, and each test, of the jobs that succeeded."""

    def make(name: str, test: GroupTest | None, parts: list[tuple[str, str | None]]) -> GroupJob:
        suffix = CONTRAST if test and test.kind == "one-sample" else IMAGE
        sides: list[Side] = [defaultdict(list) for _ in parts]
        quantities, inputs = set(), []
        for side, (analysis, group) in zip(sides, parts, strict=True):
            for job, summary in done:
                is_member = group is None or plan.groups[name].get(job.participant) == group
                if job.name == analysis and summary["in_mni"] and is_member:
                    side[job.participant].append(job.file(suffix))
                    quantities.add(summary["quantity"])
                    inputs.append(job.fingerprint)
        folder = plan.out / "group" / f"{'test' if test else 'mean'}-{name}"
        figure = plan.study.report
        fingerprint = digest(sides, inputs, test, figure)
        return GroupJob(name, folder, sides, sorted(quantities), test, figure, fingerprint)

    for name in plan.study.analyses:
        job = make(name, None, [(name, None)])
        if job.sides[0] or job.folder.exists():
            yield job
    for name, test in plan.study.tests.items():
        groups = test.groups or [None]
        yield make(name, test, [(each, group) for each in test.analyses for group in groups])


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

    return nibabel.load(next(iter(job.sides[0].values()))[0])


def _save(grid: Any, volume: Array, path: Path) -> Any:
    image = type(grid)(volume.astype(np.float32), grid.affine, grid.header)
    image.to_filename(path)
    return image


def _volume(paths: list[Path]) -> Array:
    import nibabel

    return np.mean([nibabel.load(path).get_fdata(dtype=np.float32) for path in paths], axis=0)


def _tested(paths: list[Path], test: GroupTest, spacing: float) -> Array:
    """A participant's amplitudes, smoothed within their own coverage."""
    from scipy.ndimage import gaussian_filter

    volume = _volume(paths) if test.kind == "one-sample" else amplitude(_volume(paths))
    covered, sigma = np.isfinite(volume), test.smoothing / _FWHM / spacing
    total = gaussian_filter(np.nan_to_num(volume), sigma)
    volume[covered] = total[covered] / gaussian_filter(covered * 1.0, sigma)[covered]
    return volume


def _mean(job: GroupJob, folder: Path) -> dict[str, Any]:
    """The mean wherever half of the participants have a value, one image in memory at a time."""
    grid, side = _grid(job), job.sides[0]
    total, count = np.zeros(grid.shape), np.zeros(grid.shape)
    for paths in side.values():
        volume = _volume(paths)
        total += np.nan_to_num(volume)
        count += np.isfinite(volume)
    mean = np.where(2 * count >= len(side), total / np.maximum(count, 1), 0)
    image = _save(grid, mean, folder / "mean.nii.gz")
    if job.figure:
        _draw(image, (np.median(mean[mean != 0]) + mean.max()) / 2, folder / "figure.png")
    top = grid.affine @ [*np.unravel_index(mean.argmax(), mean.shape), 1]
    return dict(participants=[len(side)], quantity=job.quantities[0], peak_mm=top[:3].tolist())


def _test(job: GroupJob, test: GroupTest, folder: Path) -> dict[str, Any]:
    grid = _grid(job)
    rows, counts = _rows(job, test, grid.affine[0, 0])
    mask = np.logical_and.reduce([np.isfinite(row) for row in rows])
    if not mask.any():
        raise InputError("No place in MNI space is covered in everyone. Check the coregistrations.")
    samples = np.split(np.array([row[mask] for row in rows], float), counts[:-1])
    two_sided = test.kind != "one-sample"
    effect, t, log_p = np.zeros((3, *grid.shape))
    t[mask], p = max_t_test(
        samples, two_sided=two_sided, permutations=test.permutations, seed=test.seed
    )
    log_p[mask] = np.log10(1 / p)
    effect[mask] = samples[0].mean(axis=0) - sum(other.mean(axis=0) for other in samples[1:])
    for name, volume in dict(effect=effect, t=t, logp=log_p, mask=mask).items():
        _save(grid, volume, folder / f"{name}.nii.gz")
    significant = effect * (10**-log_p <= test.alpha * (1 + 1e-9))
    clusters = _clusters(significant, t, log_p, grid.affine)
    write_table(folder / "peaks.tsv", clusters)
    if job.figure and significant.any():
        shown = type(grid)(significant, grid.affine)
        _draw(shown, np.abs(significant[significant != 0]).min() / 2, folder / "figure.png")
    return dict(participants=counts, smallest_p=float(10 ** -log_p.max()), peaks=clusters)


def _rows(job: GroupJob, test: GroupTest, spacing: float) -> tuple[list[Array], list[int]]:
    """One volume for each participant, and how many there are on each side of the test."""
    first, second = job.sides[0], job.sides[-1]
    labels = [sorted(side) for side in job.sides]
    if test.kind == "paired":
        labels = [sorted(first.keys() & second.keys())]
    counts = [len(part) for part in labels]
    ways = math.comb(sum(counts), counts[0]) if test.kind == "two-group" else 2 ** counts[0]
    # In a two-sided test of equal sides, two of the ways give the observed statistic.
    mirrored = test.kind != "one-sample" and counts[0] == counts[-1]
    if ways < (1 + mirrored) / test.alpha or min(counts) < 2:
        raise InputError(
            f"{' and '.join(map(str, counts))} participants with results are too few for a "
            f"p-value of {test.alpha:g}. Add participants."
        )
    read = partial(_tested, test=test, spacing=spacing)
    if test.kind == "paired":
        return [read(first[p]) - read(second[p]) for p in labels[0]], counts
    return [read(side[p]) for side in job.sides for p in sorted(side)], counts


def _clusters(effect: Array, t: Array, log_p: Array, affine: Array) -> dict[str, list[float]]:
    """Each connected region's largest effect."""
    from scipy.ndimage import label, maximum_position

    peaks = []
    for sign in (1, -1):
        labels, count = label(sign * effect > 0, np.ones((3, 3, 3)))
        sizes = np.bincount(labels.ravel())[1:] * abs(np.linalg.det(affine)) / 1e3
        tops = maximum_position(sign * effect, labels, range(1, count + 1)) if count else []
        peaks += [
            (*(affine @ [*top, 1])[:3].round(1), effect[top], t[top], 10 ** -log_p[top], size)
            for top, size in zip(tops, sizes, strict=True)
        ]
    peaks.sort(key=lambda peak: -abs(peak[3]))
    names = ("mni_x_mm", "mni_y_mm", "mni_z_mm", "effect", "t", "p_value", "volume_ml")
    return {name: [float(peak[at]) for peak in peaks] for at, name in enumerate(names)}


def _draw(image: Any, threshold: float, path: Path) -> None:
    from matplotlib.figure import Figure
    from nilearn.plotting import plot_glass_brain

    figure = Figure(figsize=(9, 3.4))
    is_signed = image.get_fdata().min() < 0
    colours = "RdBu_r" if is_signed else "YlOrRd"
    plot_glass_brain(
        image,
        figure=figure,
        threshold=float(threshold),
        cmap=colours,
        plot_abs=False,
        symmetric_cbar=bool(is_signed),
    )
    figure.savefig(path, dpi=110)
