"""Spikes in continuous data, found by their kurtosis: SAM(g2)."""

from dataclasses import replace

import mne
import numpy as np

from ...base.advice import argument
from ...base.errors import InputError
from ...base.heuristics import (
    KURTOSIS_ERRORS,
    KURTOSIS_PEAKS,
    LONE_SPIKE,
    MOST_EVENTS,
    RESTING_KURTOSIS,
    SPIKE_BAND,
    SPIKE_GAP,
    SPIKE_ROUNDS,
)
from ...base.notes import record_choice, warn
from ...base.types import Array, Band, Reject
from ...core.common_filter import z_score_design
from ...core.kurtosis import Kurtosis, crossings, deviations
from ...core.maxima import local_maxima
from ...sensors.recording import Recordings
from ..beamformer import Beamformer, check_image_size
from ..null_constraints import Null, described
from ..peaks import warn_at_edge
from ..run import analysis
from .spike_classifier import Artefacts, KurtosisPeak, SpikeClassifier, SpikeCluster, unexplained
from .spike_context import SpikeContext, check_threshold
from .spike_result import Spikes
from .spike_review import with_review
from .spike_shape import is_brief, is_on_scalp, keeps_a_beat, prominence
from .stream import Stream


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
    result = _detect(context, intact, values, groups, threshold)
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
    stream, halfway = context.stream, context.background.halfway()
    beamformer = Beamformer.of(
        context.fields, z_score_design(context.background.whitener @ halfway)
    )
    check_image_size(
        len(beamformer.fields), beamformer.fields.directions * len(halfway), "filter weights"
    )
    filters = np.concatenate(list(beamformer.scan(lambda _, part: part, "Filters")))
    matrix = halfway @ context.matrix
    kurtosis = Kurtosis(filters, hop)
    for data, follows in stream.pieces(matrix, "Kurtosis", hop or 1):
        kurtosis.add(data, follows)
    values, orientations = kurtosis.result()

    tops = local_maxima(beamformer.fields.positions, values)[:KURTOSIS_PEAKS]
    weights = np.einsum("nk,nkm->nm", orientations[tops], filters[tops])
    pieces = stream.pieces(weights @ matrix, "Peaks")
    courses = np.hstack([data.astype(np.float32) for data, _ in pieces])
    samples = np.concatenate([np.arange(a, b, stream.step) for _, a, b in stream.segments])
    gap = round(SPIKE_GAP * stream.reader.sfreq / stream.step)
    classifier = SpikeClassifier(context)
    for index, course, row in zip(tops, courses, weights, strict=True):
        scores = deviations(course.astype(float))
        if (excess := np.mean(scores**4) / np.mean(scores**2) ** 2 - 3) > _chance(stream):
            # On the grid, frequent spikes look smaller than they do at their source.
            level = min(max(0.7 * np.abs(scores).max(), threshold / 2), threshold)
            found = crossings(np.abs(scores), level, gap, stream.reach // stream.step)
            found = found[np.argsort(-np.abs(scores[found]))[:MOST_EVENTS]]
            beats = keeps_a_beat(scores, stream.reader.sfreq / stream.step)
            peak = KurtosisPeak(int(index), excess > RESTING_KURTOSIS + _chance(stream), beats)
            classifier.offer(
                peak, np.linalg.solve(halfway, row), samples[found], bool(level == threshold)
            )
    return values, *classifier.finish()


def _intruders(vectors: Array, units: Array, own: int, context: SpikeContext) -> Array:
    """Which of a source's events are mostly another recurring transient, such as a heartbeat.

    Among all dimensions, noise would hide that. A wide source's own misfit is allowed for.
    """
    others = context.background.transients
    basis = np.linalg.qr(np.column_stack([units.T, others]))[0][:, len(units) :]
    foreign = np.sum((vectors @ basis) ** 2, axis=1) - 4 * basis.shape[1]
    ratios = foreign / (vectors @ units[own]) ** 2
    return ratios > max(0.5, 3 * np.median(ratios))


def _also_spikes(vectors: Array, is_clean: Array, context: SpikeContext, threshold: float) -> Array:
    """Which events hold one of the clean spikes, beside a recurring transient."""
    if not is_clean.any():
        return is_clean
    # The filter is aimed at their own pattern, since it would cancel them too at a dipole's.
    whole = context.background.whole()
    unit = np.linalg.svd(vectors[is_clean], full_matrices=False)[2][0] @ whole
    unit /= np.linalg.norm(unit)
    scores = np.abs(vectors @ whole @ unit)
    least = max(threshold * np.linalg.norm(whole @ unit), np.median(scores[is_clean]) / 2)
    return (scores > least) & ~unexplained(scores, vectors @ whole, context)


def _detect(
    context: SpikeContext,
    intact: SpikeContext,
    values: Array,
    groups: list[SpikeCluster],
    threshold: float,
) -> Spikes:
    """Find every spike at the full sampling rate, and give it to the source that sees it best.

    ``intact`` is the context before any artefact was removed. Events are judged in that one, or
    what the removal leaves of an artefact would pass for a spike.
    """
    stream, matrix = context.stream, context.matrix
    units = np.reshape([group.fitted.unit for group in groups], (-1, len(matrix)))
    courses, sfreq = stream.courses(units @ matrix, "Spikes"), stream.reader.sfreq
    sizes = np.abs(courses)
    scores = np.reshape([deviations(row) for row in sizes], sizes.shape)
    gap = round(SPIKE_GAP * sfreq)
    samples = crossings(scores.max(axis=0, initial=0), threshold, gap, stream.reach)
    to_intact = intact.matrix
    events = np.reshape([stream.read(to_intact, s, s + 1) for s in samples], (-1, len(to_intact)))
    vectors = events @ np.linalg.solve(intact.background.whitener, context.background.whitener)
    owners = sizes[:, samples].argmax(axis=0) if len(samples) else np.zeros(0, int)
    odd = unexplained(sizes[owners, samples], events, intact)
    in_brain = []
    for k, group in enumerate(groups):
        own = owners == k
        if is_on_scalp(group.fitted, courses[k], samples[own], context):
            odd[own] = True
            continue
        in_brain.append(k)
        if own.any():
            odd[own] |= _intruders(vectors[own], units, k, context)
            odd[own] &= ~_also_spikes(events[own], ~odd[own], intact, threshold)
            odd[own] |= prominence(scores[k], samples[own], sfreq) < threshold
    if odd.any():
        why = "they fit no peak, come from muscle or from one sensor, or are part of a burst"
        record_choice("transients left out", int(odd.sum()), why)
    explained = set(owners[odd])  # their kurtosis is that of what was left out
    samples, owners = samples[~odd], owners[~odd]
    strengths = scores[owners, samples].astype(float)
    credible = (np.bincount(owners)[owners] > 1) | (strengths >= LONE_SPIKE * threshold)
    samples, owners, strengths = samples[credible], owners[credible], strengths[credible]
    kept = [k for k in in_brain if k in owners or (groups[k].top.stands_out and k not in explained)]
    sources = np.searchsorted(kept, owners)
    for number, k in enumerate(kept, 1):
        if is_brief(courses[k], samples[owners == k], context):
            warn(
                f"The events of peak {number} are briefer than epileptic spikes usually are. They "
                "may come from muscle, such as that of the eyes at the start of a saccade."
            )
    peaks = tuple(
        context.source(
            groups[k].fitted, values[groups[k].top.location], sizes[k, samples[owners == k]]
        )
        for k in kept
    )
    sensors = context.sensors([groups[k].fitted for k in kept], sources, strengths)
    image = context.beamformer.fields.image(values, "excess kurtosis")
    result = Spikes(peaks, image, sensors, samples / sfreq, sources, strengths)
    return with_review(result, context, [groups[k].fitted for k in kept])
