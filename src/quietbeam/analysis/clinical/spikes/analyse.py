"""Spikes in continuous data, found by their kurtosis: SAM(g2)."""

from dataclasses import replace

import mne
import numpy as np

from ....base.advice import argument
from ....base.errors import InputError
from ....base.heuristics import SPIKE_GAP
from ....base.types import Array, Band, Reject
from ....core.common_filter import z_score_design
from ....core.kurtosis import Kurtosis, crossings, deviations
from ....core.maxima import local_maxima
from ....inverse.beamformer import Beamformer, check_image_size
from ....inverse.peaks import warn_at_edge
from ....prepare.null_constraints import Null, described
from ....sensors.recording import Recordings
from ...run import analysis
from .classifier import Artefacts, KurtosisPeak, SpikeClassifier, SpikeCluster
from .context import SpikeContext, check_threshold
from .detection import detect
from .result import Spikes
from .shape import keeps_a_beat
from .stream import Stream

SPIKE_BAND = (20.0, 70.0)  # Hz; spikes stand out best above the slow rhythms
KURTOSIS_ERRORS = 6.0  # standard errors of a Gaussian's kurtosis, which a peak must exceed
RESTING_KURTOSIS = 1.0  # what a resting brain's rhythms reach; a peak without spikes needs more
KURTOSIS_PEAKS = 32  # that are examined, for speed
MOST_EVENTS = 300  # at each of those peaks, for speed
SPIKE_ROUNDS = 3  # searches, each without the artefacts that the last one found
OFF_GRID_SHARE = 0.7  # of its size that a spike keeps at the nearest point of the grid


@analysis
def spikes(
    raw: Recordings,
    forward: mne.Forward | None = None,
    *,
    band: Band | None = None,
    window: float | None = None,
    threshold: float = 6.0,
    extent: bool = False,
    null: Null | None = None,
    reject: Reject = "auto",
) -> Spikes:
    """Image the kurtosis of continuous data, and find candidate spikes at its peaks.

    The recording is streamed, and may stay on disk. Segments annotated as bad are skipped.

    Parameters
    ----------
    raw : mne.io.Raw, or a list of runs
        Runs are put end to end, and times count from the start of the first.
    forward : mne.Forward, optional
        By default, a 5 mm grid in a fitted sphere.
    band : (float, float), optional
        In Hz. By default 20 to 70, as far as the recording holds that.
    window : float, optional
        Image the mean kurtosis of half-overlapping windows of so many seconds, such as 0.5. That
        favours frequent spikes, where the whole record's kurtosis favours rare ones.
    threshold : float, default=6.0
        The size of a candidate spike, in standard deviations of its virtual sensor's background.
    extent : bool, default=False
        Whether to fit cortical patches at each peak. The forward must lie on the cortex.
    null : region or topography, or a list of them, optional
        What no filter may pass, as in `~quietbeam.localize`.
    reject : "auto", dict or None, default="auto"
        Which trials or stretches to leave out, as in `~quietbeam.localize`.

    Returns
    -------
    Spikes
        The kurtosis image, its peaks, and the times of the candidates, for a person to review.

    References
    ----------
    Robinson SE, Vrba J (1999). Functional neuroimaging by synthetic aperture magnetometry (SAM). In
    Recent Advances in Biomagnetism, 302-305. Tohoku University Press.

    Examples
    --------
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> def three_spikes(times):
    ...     return sum(qb.simulate.Pulse(at, width=0.01)(times) for at in (4, 9, 15))
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), 300e-9, three_spikes)
    >>> raw = qb.simulate.raw(info, [source], duration=20)
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> result = qb.clinical.spikes(raw, forward)
    >>> result.times.round(1).tolist()
    [4.0, 9.0, 15.0]
    >>> [round(100 * x) for x in result.peaks[0].position]  # in cm
    [5, 0, 7]
    """
    check_threshold(threshold)
    context = intact = SpikeContext.of(raw, forward, band, SPIKE_BAND, extent, null, reject)
    hop = _hop(window, context)
    for left in reversed(range(SPIKE_ROUNDS)):
        values, groups, artefacts = _search(context, hop, threshold)
        if not left or not len(artefacts.patterns):
            break
        artefacts.announce()
        context = replace(context, background=context.background.without(artefacts.patterns))
    result = detect(context, intact, values, groups, threshold)
    warn_at_edge(context.beamformer.grid, result.peaks)
    settings = {"data": repr(raw), "band": context.stream.band, "window": window}
    settings |= {"threshold": threshold, "extent": bool(extent), "null": described(null)}
    return replace(result, settings=settings | {"reject": context.prepared.spec.reject})


def _hop(window: float | None, context: SpikeContext) -> int | None:
    if window is None:
        return None
    stream = context.stream
    sfreq = stream.reader.sfreq
    shortest = 10 / (stream.band[1] - stream.band[0])
    longest = min(max(span.stop - span.start for span in stream.segments) / sfreq / 2, 60)
    if not shortest <= window <= longest:
        raise InputError(
            f"{argument('window')} is in seconds, here from {shortest:.2g} to {longest:.3g}, "
            f"not {window!r}."
        )
    return round(window * sfreq / stream.step / 2)


def _chance(stream: Stream) -> float:
    """More kurtosis than noise reaches, which has 2.8 independent fourth powers a second and Hz."""
    return KURTOSIS_ERRORS * np.sqrt(
        24 / (2.8 * stream.seconds * (stream.band[1] - stream.band[0]))
    )


def _search(
    context: SpikeContext, hop: int | None, threshold: float
) -> tuple[Array, list[SpikeCluster], Artefacts]:
    """The kurtosis image, the sources at its peaks, and what should be removed before a rerun."""
    stream, spared = context.stream, context.background.spared(context.fields.sample())
    beamformer = Beamformer.of(context.fields, z_score_design(context.background.whitener @ spared))
    check_image_size(
        len(beamformer.fields), beamformer.fields.directions * len(spared), "filter weights"
    )
    filters = np.concatenate(list(beamformer.scan(lambda _, part: part, "Filters")))
    matrix = spared @ context.matrix
    kurtosis = Kurtosis(filters, hop)
    for data, follows in stream.pieces(matrix, "Kurtosis", hop or 1):
        kurtosis.add(data, follows)
    values, orientations = kurtosis.result()

    tops = local_maxima(beamformer.fields.positions, values)[:KURTOSIS_PEAKS]
    weights = np.einsum("nk,nkm->nm", orientations[tops], filters[tops])
    segments = stream.pieces(weights @ matrix, "Peaks")
    courses = np.hstack([data.astype(np.float32) for data, _ in segments])
    samples = np.concatenate([np.arange(a, b, stream.step) for _, a, b in stream.segments])
    gap = round(SPIKE_GAP * stream.reader.sfreq / stream.step)
    classifier = SpikeClassifier(context)
    for index, course, row in zip(tops, courses, weights, strict=True):
        scores = deviations(course.astype(float))
        if (excess := np.mean(scores**4) / np.mean(scores**2) ** 2 - 3) > _chance(stream):
            level = min(max(OFF_GRID_SHARE * np.abs(scores).max(), threshold / 2), threshold)
            found = crossings(np.abs(scores), level, gap, stream.reach // stream.step)
            found = found[np.argsort(-np.abs(scores[found]))[:MOST_EVENTS]]
            beats = keeps_a_beat(scores, stream.reader.sfreq / stream.step)
            peak = KurtosisPeak(int(index), excess > RESTING_KURTOSIS + _chance(stream), beats)
            classifier.offer(
                peak, np.linalg.solve(spared, row), samples[found], bool(level == threshold)
            )
    return values, *classifier.finish()
