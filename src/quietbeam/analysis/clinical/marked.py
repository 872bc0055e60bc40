"""Spikes that someone has marked: imaged one by one and clustered, or averaged."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...base.errors import InputError, listing
from ...base.notes import collect, warn
from ...base.progress import track
from ...base.types import Array
from ...core.scan import times as product
from .scanner import Scanner, check_size
from .spike_result import Fitted, Setting, Spikes, check_threshold

AROUND = 0.03  # seconds to each side of a mark in which its peak is sought
CLUSTER = 0.02  # clusters merge while their spikes are, on average, closer than this


def marked_spikes(
    raw: Any,
    forward: Any = None,
    *,
    times: Any,
    band: Any = None,
    average: bool = False,
    threshold: float = 5.0,
    extent: bool = False,
) -> Spikes:
    """Image marked spikes, and cluster their peaks.

    Images are z-scores: a filter's output over its standard deviation in the background.

    Parameters
    ----------
    raw, forward, extent
        As in `spikes`.
    times : array-like
        In seconds from the recording's first sample, within 30 ms of the spikes' peaks.
    band : (float, float), optional
        In Hz. By default 10 to 70, as far as the recording holds that.
    average : bool
        Image the average at the marks, in place of each spike. The marks must then be exact,
        and the spikes alike.
    threshold : float
        The z-score below which a spike, or the average, is not placed.
    """
    check_threshold(threshold)
    try:
        marks = np.unique(np.asarray(times, float))
    except (TypeError, ValueError):
        marks = np.zeros(0)
    if not len(marks) or not np.isfinite(marks).all():
        raise InputError("times must be one or more numbers of seconds, such as [1.2, 7.5].")
    with collect() as notes:
        setting = Setting.of(raw, forward, band, 10.0, extent)
        starts, pieces = _cut(setting, marks)
        result = (_averaged if average else _one_by_one)(setting, starts, pieces, threshold)
    settings = {"data": repr(raw), "band": setting.stream.band, "marks": len(marks)}
    settings |= {"average": average, "threshold": threshold, "extent": bool(extent)}
    return replace(result, notes=notes, settings=settings)


def _cut(setting: Setting, marks: Array) -> tuple[Array, Array]:
    """The first samples of the marks' windows, and their whitened data."""
    stream, matrix = setting.stream, setting.matrix
    sfreq, seconds = stream.recording.sfreq, stream.recording.n_times / stream.recording.sfreq
    if marks[0] < 0 or marks[-1] > seconds:
        raise InputError(
            f"The marks run from {marks[0]:g} to {marks[-1]:g} s, and the recording from 0 to "
            f"{seconds:.4g} s. Give seconds from its first sample: subtract raw.first_time from "
            "the onsets of its annotations."
        )
    half = round(AROUND * sfreq)
    starts = np.rint(marks * sfreq).astype(int) - half
    usable = np.array([stream.holds(start, start + 2 * half + 1) for start in starts])
    why = f"within {stream.reach / sfreq + AROUND:.2g} s of an end or of a segment annotated as bad"
    if not usable.any():
        raise InputError(f"Every mark is {why}. Mark others, or name the spikes without 'bad'.")
    if not usable.all():
        warn(f"Left out the marks at {listing([f'{t:.2f}' for t in marks[~usable]])} s: {why}.")
    starts = starts[usable]
    return starts, np.array([stream.read(matrix, s, s + 2 * half + 1) for s in starts])


def _peak_images(scanner: Scanner, pieces: Array, step: int) -> tuple[Array, Array]:
    """For each piece, the sample at which its image peaks, and the image there."""
    check_size(len(scanner.fields), len(pieces), "spikes")
    coarse = pieces[..., ::step].astype(np.float32)
    tops = np.zeros((len(pieces), coarse.shape[-1]))
    for _, filters in scanner.blocks("Spikes' times"):
        for top, piece in zip(tops, coarse, strict=True):
            np.maximum(top, np.sum(product(filters, piece) ** 2, axis=1).max(axis=0), out=top)
    at = step * tops.argmax(axis=1)
    vectors = pieces[np.arange(len(pieces)), :, at].T.astype(np.float32)
    images = [np.linalg.norm(product(f, vectors), axis=1) for _, f in scanner.blocks("Images")]
    return at, np.concatenate(images).T


def _averaged(setting: Setting, starts: Array, pieces: Array, threshold: float) -> Spikes:
    scanner, sfreq = setting.scanner(), setting.stream.recording.sfreq
    scaled = pieces.sum(axis=0, keepdims=True) / np.sqrt(len(pieces))
    (at,), (values,) = _peak_images(scanner, scaled, 1)
    fitted = setting.dipole(scanner, int(values.argmax()), pieces[..., at], np.ones(len(pieces)))
    scores = np.abs(pieces[..., at] @ fitted.unit)
    fits = [fitted] * bool(values.max() >= threshold)
    if not fits:
        warn(f"The average of the marks reaches a z-score of only {values.max():.1f}.")
    sources = np.full(len(pieces), len(fits) - 1)
    return Spikes(
        tuple(setting.source(fitted, values.max(), scores) for fitted in fits),
        scanner.image(values.astype(float), "z-score of the average"),
        setting.sensors(fits, sources, scores),
        (starts + at) / sfreq,
        sources,
        scores,
    )


def _one_by_one(setting: Setting, starts: Array, pieces: Array, threshold: float) -> Spikes:
    scanner, sfreq = setting.scanner(), setting.stream.recording.sfreq
    at, maps = _peak_images(scanner, pieces, setting.stream.step)
    vectors, scores = pieces[np.arange(len(pieces)), :, at], maps.max(axis=1).astype(float)
    positions = np.full((len(pieces), 3), np.nan)
    for k in track(np.flatnonzero(scores >= threshold).tolist(), "Placing spikes"):
        positions[k] = setting.dipole(scanner, maps[k].argmax(), vectors[[k]], np.ones(1)).position
    if weak := int(np.sum(scores < threshold)):
        warn(
            f"{weak} of {len(scores)} marks stay below a z-score of {threshold:g}, and were not "
            "placed. If the spikes are alike, average them."
        )
    clusters = [
        (members, *_cluster_fit(setting, scanner, vectors[members], maps[members]))
        for members in _clusters(positions)
    ]
    clusters.sort(key=lambda cluster: -cluster[2])
    sources, peaks = np.full(len(pieces), -1), []
    for k, (members, fitted, value) in enumerate(clusters):
        sources[members] = k
        spread = np.sqrt(np.mean(np.sum((positions[members] - fitted.position) ** 2, axis=1)))
        peaks.append(replace(setting.source(fitted, value, scores[members]), spread=float(spread)))
    return Spikes(
        tuple(peaks),
        scanner.image(np.sqrt(np.mean(maps**2, axis=0, dtype=float)), "z-score (root mean square)"),
        setting.sensors([fitted for _, fitted, _ in clusters], sources, scores),
        (starts + at) / sfreq,
        sources,
        scores,
        positions,
        maps,
    )


def _clusters(positions: Array) -> list[Array]:
    """The indices of each cluster of the positions that are known, by average linkage."""
    from scipy.cluster.hierarchy import fclusterdata

    placed = np.flatnonzero(np.isfinite(positions[:, 0]))
    if len(placed) < 2:
        return [placed] * len(placed)
    labels = fclusterdata(positions[placed], CLUSTER, "distance", method="average")
    return [placed[labels == label] for label in np.unique(labels)]


def _cluster_fit(
    setting: Setting, scanner: Scanner, vectors: Array, maps: Array
) -> tuple[Fitted, float]:
    """The dipole of a cluster's spikes, whatever their polarities, and their average's z-score."""
    weights = np.linalg.svd(vectors, full_matrices=False)[0][:, 0]
    fitted = setting.dipole(scanner, int(np.sum(maps**2, axis=0).argmax()), vectors, weights)
    return fitted, float(abs(weights @ vectors @ fitted.unit))
