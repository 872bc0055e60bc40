"""Finding each spike of the sources that the kurtosis image has led to."""

import numpy as np

from ....base.heuristics import SPIKE_GAP
from ....base.notes import record_choice, warn
from ....base.types import Array
from ....core.kurtosis import crossings, deviations
from .classifier import SpikeCluster, unexplained
from .context import SpikeContext
from .result import Spikes
from .review import with_review
from .shape import is_brief, is_on_scalp, prominence

LONE_SPIKE = 4 / 3  # times the threshold, for a source that has a single spike; tuned
FOREIGN_NOISE = 4.0  # power for each dimension that noise adds to an event, with a margin
FOREIGN_SHARE = 0.5  # of a spike's power; an event with more of another transient is not one
FOREIGN_MARGIN = 3.0  # times the spikes' median share, which allows for a wide source's misfit


def detect(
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
        why = "events that fit no source, come from muscle or one sensor, or are part of a burst"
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


def _intruders(vectors: Array, units: Array, own: int, context: SpikeContext) -> Array:
    """Which of a source's events are mostly another recurring transient, such as a heartbeat.

    Among all dimensions, noise would hide that. A wide source's own misfit is allowed for.
    """
    others = context.background.transients
    basis = np.linalg.qr(np.column_stack([units.T, others]))[0][:, len(units) :]
    foreign = np.sum((vectors @ basis) ** 2, axis=1) - FOREIGN_NOISE * basis.shape[1]
    ratios = foreign / (vectors @ units[own]) ** 2
    return ratios > max(FOREIGN_SHARE, FOREIGN_MARGIN * np.median(ratios))


def _also_spikes(vectors: Array, is_clean: Array, context: SpikeContext, threshold: float) -> Array:
    """Which events hold one of the clean spikes, beside a recurring transient."""
    if is_clean.all() or not is_clean.any():
        return is_clean
    # The filter is aimed at their own pattern, since it would cancel them too at a dipole's.
    whole = context.background.whole()
    unit = np.linalg.svd(vectors[is_clean], full_matrices=False)[2][0] @ whole
    unit /= np.linalg.norm(unit)
    seen = vectors @ whole
    scores = np.abs(seen @ unit)
    least = max(threshold * np.linalg.norm(whole @ unit), np.median(scores[is_clean]) / 2)
    return (scores > least) & ~unexplained(scores, seen, context)
