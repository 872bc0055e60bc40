"""Spikes that someone has marked: imaged one by one and clustered, or averaged."""

from dataclasses import replace
from functools import reduce

import mne
import numpy as np
from numpy.typing import ArrayLike

from ....base.advice import advice
from ....base.errors import InputError, listing
from ....base.notes import warn
from ....base.progress import track
from ....base.types import Array, Band, Reject
from ....core.scan import batch_matmul
from ....inverse.beamformer import Beamformer, check_image_size
from ....inverse.peaks import warn_at_edge
from ....prepare.lead_field import Block
from ....prepare.null_constraints import Null, described
from ....sensors.recording import Recordings
from ...run import analysis
from .context import Fitted, SpikeContext, check_threshold
from .result import TOGETHER, Spikes
from .review import with_review

MARKED_BAND = (10.0, 70.0)  # Hz; marked spikes need not be found, so more of them is kept
AROUND_MARK = 0.03  # s to each side of a mark, in which its peak is sought
CLUSTER_DISTANCE = 0.02  # m; clusters merge while their spikes are closer on average


@analysis
def marked_spikes(
    raw: Recordings,
    forward: mne.Forward | None = None,
    *,
    times: ArrayLike,
    band: Band | None = None,
    average: bool = False,
    threshold: float = 5.0,
    extent: bool = False,
    null: Null | None = None,
    reject: Reject = "auto",
) -> Spikes:
    """Image marked spikes, and cluster their peaks.

    Images are z-scores: a filter's output over its standard deviation in the background.

    Parameters
    ----------
    raw : mne.io.Raw, or a list of runs
        Runs are put end to end, and times count from the start of the first.
    forward : mne.Forward, optional
        By default, a 5 mm grid in a fitted sphere.
    times : array-like
        In seconds from the recording's first sample, within 30 ms of the spikes' peaks.
    band : (float, float), optional
        In Hz. By default 10 to 70, as far as the recording holds that.
    average : bool, default=False
        Image the average at the marks, in place of each spike. The marks must then be exact, and
        the spikes alike.
    threshold : float, default=5.0
        The z-score below which a spike, or the average, is not placed.
    extent : bool, default=False
        Whether to fit cortical patches at each peak. The forward must lie on the cortex.
    null : region or topography, or a list of them, optional
        What no filter may pass, as in `~quietbeam.localize`.
    reject : "auto", dict or None, default="auto"
        Which trials or stretches to leave out, as in `~quietbeam.localize`.

    Returns
    -------
    Spikes
        The places that the spikes come from, and which spike belongs to which.

    Examples
    --------
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> def three_spikes(times):
    ...     return sum(qb.simulate.Pulse(at, width=0.01)(times) for at in (4, 9, 15))
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), 300e-9, three_spikes)
    >>> raw = qb.simulate.raw(info, [source], duration=20)
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> result = qb.clinical.marked_spikes(raw, forward, times=[4, 9, 15])
    >>> [peak.count for peak in result.peaks]
    [3]
    >>> [round(100 * x) for x in result.peaks[0].position]  # in cm
    [5, 0, 7]
    """
    check_threshold(threshold)
    try:
        marks = np.unique(np.asarray(times, float))
    except (TypeError, ValueError):
        marks = np.zeros(0)
    if not len(marks) or not np.isfinite(marks).all():
        raise InputError("times must be one or more numbers of seconds, such as [1.2, 7.5].")
    context = SpikeContext.of(raw, forward, band, MARKED_BAND, extent, null, reject)
    result = (_averaged if average else _one_by_one)(context, *_cut(context, marks), threshold)
    warn_at_edge(context.beamformer.grid, result.peaks)
    settings = {"data": repr(raw), "band": context.stream.band, "marks": len(marks)}
    settings |= {
        "average": average,
        "threshold": threshold,
        "extent": bool(extent),
        "reject": context.prepared.spec.reject,
        "null": described(null),
    }
    return replace(result, settings=settings)


def _cut(context: SpikeContext, marks: Array) -> tuple[Array, Array]:
    """The first samples of the marks' windows, and their whitened data."""
    stream, matrix = context.stream, context.matrix
    sfreq, seconds = stream.reader.sfreq, stream.reader.n_times / stream.reader.sfreq
    if marks[0] < 0 or marks[-1] > seconds:
        raise InputError(
            f"The marks run from {marks[0]:g} to {marks[-1]:g} s, and the recording from 0 to "
            f"{seconds:.4g} s. Give seconds from its first sample"
            + advice(": subtract raw.first_time from the onsets of its annotations.", ".")
        )
    half = round(AROUND_MARK * sfreq)
    starts = np.rint(marks * sfreq).astype(int) - half
    usable = np.array([stream.holds(start, start + 2 * half + 1) for start in starts])
    margin = stream.reach / sfreq + AROUND_MARK
    why = f"within {margin:.2g} s of an end, a join or a segment annotated as bad"
    if not usable.any():
        raise InputError(f"Every mark is {why}. Mark others, or name the spikes without 'bad'.")
    if not usable.all():
        warn(f"Left out the marks at {listing([f'{t:.2f}' for t in marks[~usable]])} s: {why}.")
    starts = starts[usable]
    return starts, np.array([stream.read(matrix, s, s + 2 * half + 1) for s in starts])


def _peak_images(beamformer: Beamformer, segments: Array, step: int) -> tuple[Array, Array]:
    """For each segment, the sample at which its image peaks, and the image there."""
    check_image_size(len(beamformer.fields), len(segments), "spikes")
    coarse = segments[..., ::step].astype(np.float32)

    def tops(_: Block, filters: Array) -> Array:
        """The largest squared z-score in a block, as (segments, samples)."""
        return np.array([np.sum(batch_matmul(filters, p) ** 2, axis=1).max(axis=0) for p in coarse])

    at = step * reduce(np.maximum, beamformer.scan(tops, "Spikes' times")).argmax(axis=1)
    return at, _z_scores(beamformer, segments[np.arange(len(segments)), :, at]).T


def _averaged(context: SpikeContext, starts: Array, segments: Array, threshold: float) -> Spikes:
    beamformer, sfreq = context.beamformer, context.stream.reader.sfreq
    scaled = segments.sum(axis=0, keepdims=True) / np.sqrt(len(segments))
    (at,), (values,) = _peak_images(beamformer, scaled, 1)
    fitted = context.dipole(int(values.argmax()), segments[..., at], np.ones(len(segments)))
    scores = np.abs(segments[..., at] @ fitted.unit)
    fits = [fitted] * bool(values.max() >= threshold)
    if not fits:
        warn(f"The average of the marks reaches a z-score of only {values.max():.1f}.")
    sources = np.full(len(segments), len(fits) - 1)
    result = Spikes(
        tuple(context.source(fitted, values.max(), scores) for fitted in fits),
        beamformer.fields.image(values.astype(float), "z-score of the average"),
        context.sensors(fits, sources, scores),
        (starts + at) / sfreq,
        sources,
        scores,
    )
    return with_review(result, context, fits)


def _one_by_one(context: SpikeContext, starts: Array, segments: Array, threshold: float) -> Spikes:
    beamformer, sfreq = context.beamformer, context.stream.reader.sfreq
    at, maps = _peak_images(beamformer, segments, context.stream.step)
    vectors, scores = segments[np.arange(len(segments)), :, at], maps.max(axis=1).astype(float)
    positions = np.full((len(segments), 3), np.nan)
    for k in track(np.flatnonzero(scores >= threshold).tolist(), "Placing spikes"):
        positions[k] = context.dipole(maps[k].argmax(), vectors[[k]], np.ones(1)).position
    if weak := int(np.sum(scores < threshold)):
        warn(
            f"{weak} of {len(scores)} marks stay below a z-score of {threshold:g}, and were not "
            "placed. If the spikes are alike, average them."
        )
    clusters = [
        (members, *_cluster_fit(context, vectors[members], maps[members]))
        for members in _clusters(positions)
    ]
    clusters.sort(key=lambda cluster: -abs(cluster[2] @ cluster[1].unit))
    peak_image = None
    if clusters:
        together = _z_scores(beamformer, np.array([pattern for _, _, pattern in clusters]))
        peak_image = beamformer.fields.image(together.max(axis=1).astype(float), TOGETHER)
    sources, peaks = np.full(len(segments), -1), []
    for k, (members, fitted, pattern) in enumerate(clusters):
        sources[members], value = k, float(abs(pattern @ fitted.unit))
        spread = np.sqrt(np.mean(np.sum((positions[members] - fitted.position) ** 2, axis=1)))
        peaks.append(replace(context.source(fitted, value, scores[members]), spread=float(spread)))
    result = Spikes(
        tuple(peaks),
        beamformer.fields.image(
            np.sqrt(np.mean(maps**2, axis=0, dtype=float)), "z-score (root mean square)"
        ),
        context.sensors([fitted for _, fitted, _ in clusters], sources, scores),
        (starts + at) / sfreq,
        sources,
        scores,
        positions,
        maps,
        peak_image=peak_image,
    )
    return with_review(result, context, [fitted for _, fitted, _ in clusters])


def _clusters(positions: Array) -> list[Array]:
    """The indices of each cluster of the positions that are known, by average linkage."""
    from scipy.cluster.hierarchy import fclusterdata

    placed = np.flatnonzero(np.isfinite(positions[:, 0]))
    if len(placed) < 2:
        return [placed] * len(placed)
    labels = fclusterdata(positions[placed], CLUSTER_DISTANCE, "distance", method="average")
    return [placed[labels == label] for label in np.unique(labels)]


def _cluster_fit(context: SpikeContext, vectors: Array, maps: Array) -> tuple[Fitted, Array]:
    """The dipole of a cluster's spikes, whatever their polarities, and their sum at unit noise."""
    weights = np.linalg.svd(vectors, full_matrices=False)[0][:, 0]
    fitted = context.dipole(int(np.sum(maps**2, axis=0).argmax()), vectors, weights)
    return fitted, weights @ vectors


def _z_scores(beamformer: Beamformer, samples: Array) -> Array:
    """The images of whitened samples in rows, at the best orientations, as (locations, samples)."""
    columns = samples.T.astype(np.float32)
    scan = beamformer.scan(lambda _, f: np.linalg.norm(batch_matmul(f, columns), axis=1), "Images")
    return np.concatenate(list(scan))
