"""Sorting the events at a kurtosis image's peaks into sources and artefacts."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ....base.errors import listing
from ....base.notes import warn
from ....base.types import Array
from ....core.scan import batch_matmul
from ....inverse.peaks import distinct, is_near
from ....prepare.lead_field import Block
from .context import Fitted, SpikeContext

SPIKE_ADVANTAGE = 1.2  # how much better a new source must see its spikes than known ones; tuned
POOR_FIT = 0.25  # share of a field; what a dipole explains less of is an artefact; tuned
NECK = -0.015  # m of height; the heart's field fits best at the bottom of a grid this low; tuned
HEART_HEIGHT = 0.015  # m; in EEG the heart fits up to here, and higher up a train may be epileptic
MOST_FOCI = 16  # sources of spikes, for speed
MOST_ARTEFACTS = 8  # topographies that are projected out, so that the rank stays high
SAME_FIELD = 0.8  # cosine of topographies, above which two clusters at one place are one


class KurtosisPeak(NamedTuple):
    """A peak of the image, whether its kurtosis is beyond ordinary rhythms', and if it beats."""

    location: int
    stands_out: bool
    beats: bool


class SpikeCluster(NamedTuple):
    """A source, with the image's peak that led to it."""

    fitted: Fitted
    top: KurtosisPeak

    @property
    def position(self) -> Array:
        """The position of the cluster's dipole."""
        return self.fitted.position


@dataclass(frozen=True)
class Artefacts:
    """Whitened patterns, in rows, that no dipole explains, and when they occur."""

    patterns: Array
    times: list[float]

    def announce(self) -> None:
        """Say that they are removed."""
        when = listing([f"{time:.1f}" for time in sorted({round(t, 1) for t in self.times})], 5)
        warn(
            f"Transients at {when} s fit no source in the brain, as with heartbeats, muscle or "
            f"sensor jumps. Their {len(self.patterns)} strongest field patterns were removed."
        )


class SpikeClassifier:
    """Sorts the events at an image's peaks into sources and artefacts.

    One source shows at many peaks. A peak counts only for events that it explains better than
    the sources before it.
    """

    def __init__(self, context: SpikeContext) -> None:
        self._context, self._matrix = context, context.matrix
        heights = context.fields.positions[:, 2]
        self._neck = min(NECK, heights.min() + 0.15 * np.ptp(heights))
        self._vectors: dict[int, Array] = {}
        self._groups: list[SpikeCluster] = []
        self._members: list[int] = []
        self._rejected: dict[int, Array] = {}
        self._patterns: list[Array] = []

    def _read(self, samples: Any) -> Array:
        for sample in set(map(int, samples)) - set(self._vectors):
            self._vectors[sample] = self._context.stream.read(self._matrix, sample, sample + 1)[
                :, 0
            ]
        return np.reshape([self._vectors[s] for s in samples], (-1, len(self._matrix)))

    def _is_own(self, unit: Array, vectors: Array) -> Array:
        rivals = [group.fitted.unit for group in self._groups]
        rivals += [pattern / np.linalg.norm(pattern) for pattern in self._patterns]
        best = np.abs(np.reshape(rivals, (-1, len(unit))) @ vectors.T).max(axis=0, initial=0)
        return np.abs(vectors @ unit) > SPIKE_ADVANTAGE * best

    def offer(self, top: KurtosisPeak, field: Array, samples: Array, loud: bool) -> None:
        """Consider a peak with its whitened field and events. Only loud artefacts are noted."""
        unit = field / np.linalg.norm(field)
        samples = samples[self._is_own(unit, self._read(samples))]
        vectors = self._read(samples)
        if not len(samples) or len(self._groups) == MOST_FOCI:
            return
        odd = unexplained(vectors @ unit, vectors, self._context)
        if loud:
            self._rejected |= dict(zip(samples[odd].tolist(), vectors[odd], strict=True))
        samples, vectors = samples[~odd], vectors[~odd]
        if not len(samples):
            return
        fitted = self._context.dipole(top.location, vectors, vectors @ unit)
        lowest = HEART_HEIGHT if top.beats else self._neck
        if fitted.fit < POOR_FIT or fitted.position[2] < lowest:
            self._patterns.append(fitted.pattern)
            self._rejected |= dict.fromkeys(samples.tolist() * loud, fitted.pattern)
        elif self._is_own(fitted.unit, vectors).any():
            self._groups.append(SpikeCluster(fitted, top))
            self._members += samples.tolist()

    def finish(self) -> tuple[list[SpikeCluster], Artefacts]:
        """Refit each source to the events that it explains best, and name the artefacts."""
        groups, vectors = self._groups, self._read(self._members)
        if len(groups) > 1:
            scores = np.array([group.fitted.unit for group in groups]) @ vectors.T
            owners, groups = np.abs(scores).argmax(axis=0), []
            for k in np.unique(owners):
                top, own = self._groups[k].top, owners == k
                fitted = self._context.dipole(top.location, vectors[own], scores[k, own])
                groups.append(SpikeCluster(fitted, top))
            groups = list(distinct(groups, _same_source))
        return groups, self._artefacts(groups)

    def _artefacts(self, groups: list[SpikeCluster]) -> Artefacts:
        """Rejected events that no location explains: a far peak may have seen a true spike."""
        size, stream = len(self._matrix), self._context.stream
        samples, rows = list(self._rejected), np.reshape(list(self._rejected.values()), (-1, size))
        if not samples:
            return Artefacts(rows, [])
        columns = rows.T.astype(np.float32)

        def tops(_: Block, filters: Array) -> Array:
            return np.linalg.norm(batch_matmul(filters, columns), axis=1).max(axis=0)

        best = np.max(list(self._context.beamformer.scan(tops, "Artefacts")), axis=0)
        is_pattern = [any(row is p for p in self._patterns) for row in self._rejected.values()]
        odd = unexplained(best, rows, self._context) | is_pattern
        if not odd.any():
            return Artefacts(rows[:0], [])
        # A spike that falls on a heartbeat must stay out of its pattern. Removing the two together
        # would turn every other beat into a spike of the opposite sign.
        rows, spikes = rows[odd], np.reshape([g.fitted.pattern for g in groups], (-1, size))
        whole = self._context.background.whole()
        rows = rows - rows @ whole @ np.linalg.pinv(spikes @ whole) @ spikes
        _, sizes, patterns = np.linalg.svd(rows, full_matrices=False)
        count = np.sum(sizes > np.sqrt(odd.sum()) + np.sqrt(self._context.background.bound))
        count = np.clip(count, 1, max(min(MOST_ARTEFACTS, size // 8), 1))
        return Artefacts(patterns[:count], list(np.array(samples)[odd] / stream.reader.sfreq))


def unexplained(scores: Array, vectors: Array, context: SpikeContext) -> Array:
    """Which whitened samples hold far more than noise and a dipole with these z-scores."""
    return scores**2 < POOR_FIT * (np.sum(vectors**2, axis=1) - context.background.bound)


def _same_source(first: SpikeCluster, second: SpikeCluster) -> bool:
    return (
        is_near(first, second) and abs(float(first.fitted.unit @ second.fitted.unit)) > SAME_FIELD
    )
