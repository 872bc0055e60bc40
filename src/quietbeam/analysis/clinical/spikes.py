"""Spikes in continuous data, found by their kurtosis: SAM(g2)."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...base.errors import InputError, listing
from ...base.notes import choose, collect, warn
from ...base.types import Array
from ...core.kurtosis import Kurtosis, crossings, deviations
from ...core.maxima import local_maxima
from .scanner import MERGED, Scanner, check_size
from .spike_result import Fitted, Setting, Spikes, check_threshold
from .stream import Stream

CANDIDATES, MOST_SOURCES, MOST_EVENTS = 32, 10, 300
GAP = 0.1  # seconds between two spikes
CHANCE = 6.0  # standard errors of a Gaussian's kurtosis, which a peak must exceed
BURSTY = 1.0  # the kurtosis that a resting brain's own rhythms reach
ADVANTAGE = 1.2  # a new source must see its spikes so much better than the known ones do
POOR_FIT = 0.25  # what a dipole explains less of does not come from one place in the brain
LONE = 4 / 3  # a source with a single spike needs this multiple of the threshold
NECK = -0.015  # the heart's field fits best at the bottom of a grid that reaches below this
ROUNDS, MOST_NULLS = 3, 8


def spikes(
    raw: Any,
    forward: Any = None,
    *,
    band: Any = None,
    window: float | None = None,
    threshold: float = 6.0,
    extent: bool = False,
) -> Spikes:
    """Image the kurtosis of continuous data, and find candidate spikes at its peaks.

    The recording is streamed, and may stay on disk. Segments annotated as bad are skipped.

    Parameters
    ----------
    raw : mne.io.Raw
    forward : mne.Forward, optional
        As in `localize`.
    band : (float, float), optional
        In Hz. By default 20 to 70, as far as the recording holds that.
    window : float, optional
        Image the mean kurtosis of half-overlapping windows of so many seconds, such as 0.5.
        That favours frequent spikes, where the whole record's kurtosis favours rare ones.
    threshold : float
        The size of a candidate spike, in standard deviations of its virtual sensor's background.
    extent : bool
        Whether to fit cortical patches at each peak. The forward must lie on the cortex.

    References
    ----------
    Robinson and Vrba (1999), in Recent Advances in Biomagnetism, 302.
    """
    check_threshold(threshold)
    with collect() as notes:
        setting = Setting.of(raw, forward, band, 20.0, extent)
        hop = _hop(window, setting)
        for left in reversed(range(ROUNDS)):
            values, groups, artefacts = _search(setting, hop, threshold)
            if not left or not len(artefacts.patterns):
                break
            artefacts.announce()
            setting = replace(setting, background=setting.background.without(artefacts.patterns))
        result = _detect(setting, values, groups, threshold)
    settings = {"data": repr(raw), "band": setting.stream.band, "window": window}
    settings |= {"threshold": threshold, "extent": bool(extent)}
    return replace(result, notes=notes, settings=settings)


def _hop(window: float | None, setting: Setting) -> int | None:
    if window is None:
        return None
    stream = setting.stream
    sfreq = stream.recording.sfreq
    shortest = 10 / (stream.band[1] - stream.band[0])
    longest = min(max(span.stop - span.start for span in stream.spans) / sfreq / 2, 60)
    if not shortest <= window <= longest:
        raise InputError(
            f"window is in seconds, here from {shortest:.2g} to {longest:.3g}, not {window!r}."
        )
    return round(window * sfreq / stream.step / 2)


def _chance(stream: Stream) -> float:
    """More kurtosis than noise reaches, which has 2.8 independent fourth powers a second and Hz."""
    return CHANCE * np.sqrt(24 / (2.8 * stream.seconds * (stream.band[1] - stream.band[0])))


class Top(NamedTuple):
    """A peak of the image, and whether its kurtosis is beyond that of ordinary rhythms."""

    location: int
    stands_out: bool


class Group(NamedTuple):
    """A source, with the image's peak that led to it."""

    fitted: Fitted
    top: Top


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


def _search(
    setting: Setting, hop: int | None, threshold: float
) -> tuple[Array, list[Group], Artefacts]:
    """The kurtosis image, the sources at its peaks, and what should be removed before a rerun."""
    stream, halfway = setting.stream, setting.background.halfway()
    scanner = Scanner.whitened(setting.fields, setting.background.whitener @ halfway)
    check_size(len(scanner.fields), scanner.fields.directions * len(halfway), "filter weights")
    filters = np.concatenate([part for _, part in scanner.blocks("Filters")])
    matrix = halfway @ setting.matrix
    kurtosis = Kurtosis(filters, hop)
    for data, follows in stream.pieces(matrix, "Kurtosis", hop or 1):
        kurtosis.add(data, follows)
    values, mixes = kurtosis.result()

    tops = local_maxima(scanner.fields.lead.layout.positions, values)[:CANDIDATES]
    weights = np.einsum("nk,nkm->nm", mixes[tops], filters[tops])
    pieces = stream.pieces(weights @ matrix, "Peaks")
    courses = np.hstack([data.astype(np.float32) for data, _ in pieces])
    samples = np.concatenate([np.arange(a, b, stream.step) for _, a, b in stream.spans])
    gap = round(GAP * stream.recording.sfreq / stream.step)
    sorter = _Sorter(setting)
    for index, course, row in zip(tops, courses, weights, strict=True):
        scores = deviations(course.astype(float))
        if (excess := np.mean(scores**4) / np.mean(scores**2) ** 2 - 3) > _chance(stream):
            # On the grid, frequent spikes look smaller than they do at their source.
            level = min(max(0.7 * np.abs(scores).max(), threshold / 2), threshold)
            found = crossings(np.abs(scores), level, gap, stream.reach // stream.step)
            found = found[np.argsort(-np.abs(scores[found]))[:MOST_EVENTS]]
            peak = Top(int(index), excess > BURSTY + _chance(stream))
            sorter.offer(
                peak, np.linalg.solve(halfway, row), samples[found], bool(level == threshold)
            )
    return values, *sorter.finish()


class _Sorter:
    """Sorts the events at an image's peaks into sources and artefacts.

    One source shows at many peaks. A peak counts only for events that it explains better than
    the sources before it.
    """

    def __init__(self, setting: Setting) -> None:
        self._setting, self._scanner, self._matrix = setting, setting.scanner(), setting.matrix
        heights = setting.fields.lead.layout.positions[:, 2]
        self._neck = min(NECK, heights.min() + 0.15 * np.ptp(heights))
        self._vectors: dict[int, Array] = {}
        self._groups: list[Group] = []
        self._members: list[int] = []
        self._rejected: dict[int, Array] = {}
        self._patterns: list[Array] = []

    def _read(self, samples: Any) -> Array:
        for sample in set(map(int, samples)) - set(self._vectors):
            self._vectors[sample] = self._setting.stream.read(self._matrix, sample, sample + 1)[
                :, 0
            ]
        return np.reshape([self._vectors[s] for s in samples], (-1, len(self._matrix)))

    def _is_own(self, unit: Array, vectors: Array) -> Array:
        rivals = [group.fitted.unit for group in self._groups]
        rivals += [pattern / np.linalg.norm(pattern) for pattern in self._patterns]
        best = np.abs(np.reshape(rivals, (-1, len(unit))) @ vectors.T).max(axis=0, initial=0)
        return np.abs(vectors @ unit) > ADVANTAGE * best

    def offer(self, top: Top, field: Array, samples: Array, loud: bool) -> None:
        """Consider a peak with its whitened field and events. Only loud artefacts are noted."""
        unit = field / np.linalg.norm(field)
        samples = samples[self._is_own(unit, self._read(samples))]
        vectors = self._read(samples)
        if not len(samples) or len(self._groups) == MOST_SOURCES:
            return
        odd = unexplained(vectors @ unit, vectors, self._setting)
        if loud:
            self._rejected |= dict(zip(samples[odd].tolist(), vectors[odd], strict=True))
        samples, vectors = samples[~odd], vectors[~odd]
        if not len(samples):
            return
        fitted = self._setting.dipole(self._scanner, top.location, vectors, vectors @ unit)
        if fitted.fit < POOR_FIT or fitted.position[2] < self._neck:
            self._patterns.append(fitted.pattern)
            self._rejected |= dict.fromkeys(samples.tolist() * loud, fitted.pattern)
        elif self._is_own(fitted.unit, vectors).any():
            self._groups.append(Group(fitted, top))
            self._members += samples.tolist()

    def finish(self) -> tuple[list[Group], Artefacts]:
        """Refit each source to the events that it explains best, and name the artefacts."""
        groups, vectors = self._groups, self._read(self._members)
        if len(groups) > 1:
            scores = np.array([group.fitted.unit for group in groups]) @ vectors.T
            owners, groups = np.abs(scores).argmax(axis=0), []
            for k in np.unique(owners):
                top, own = self._groups[k].top, owners == k
                fitted = self._setting.dipole(
                    self._scanner, top.location, vectors[own], scores[k, own]
                )
                if not any(_is_same(fitted, group.fitted) for group in groups):
                    groups.append(Group(fitted, top))
        return groups, self._artefacts(groups)

    def _artefacts(self, groups: list[Group]) -> Artefacts:
        """Rejected events that no location explains: a far peak may have seen a true spike."""
        size, stream = len(self._matrix), self._setting.stream
        samples, rows = list(self._rejected), np.reshape(list(self._rejected.values()), (-1, size))
        if not samples:
            return Artefacts(rows, [])
        best = np.zeros(len(rows))
        for _, filters in self._scanner.blocks("Artefacts"):
            outputs = np.tensordot(filters, rows.T.astype(np.float32), 1)
            best = np.maximum(best, np.linalg.norm(outputs, axis=1).max(axis=0))
        is_pattern = [any(row is p for p in self._patterns) for row in self._rejected.values()]
        odd = unexplained(best, rows, self._setting) | is_pattern
        if not odd.any():
            return Artefacts(rows[:0], [])
        _, sizes, patterns = np.linalg.svd(rows[odd], full_matrices=False)
        count = np.sum(sizes > np.sqrt(odd.sum()) + np.sqrt(self._setting.background.bound))
        count = np.clip(count, 1, max(min(MOST_NULLS, size // 8), 1))
        return Artefacts(patterns[:count], list(np.array(samples)[odd] / stream.recording.sfreq))


def _is_same(one: Fitted, other: Fitted) -> bool:
    is_near = np.linalg.norm(one.position - other.position) < MERGED
    return bool(is_near and abs(one.unit @ other.unit) > 0.8)


def unexplained(scores: Array, vectors: Array, setting: Setting) -> Array:
    """Which whitened samples hold far more than noise and a dipole with these z-scores."""
    return scores**2 < POOR_FIT * (np.sum(vectors**2, axis=1) - setting.background.bound)


def _intruders(vectors: Array, units: Array, own: int, setting: Setting) -> Array:
    """Which of a source's events are mostly another recurring transient, such as a heartbeat.

    Among all dimensions, noise would hide that. A wide source's own misfit is allowed for.
    """
    others = setting.background.transients
    basis = np.linalg.qr(np.column_stack([units.T, others]))[0][:, len(units) :]
    foreign = np.sum((vectors @ basis) ** 2, axis=1) - 4 * basis.shape[1]
    ratios = foreign / (vectors @ units[own]) ** 2
    return ratios > max(0.5, 3 * np.median(ratios))


def _detect(setting: Setting, values: Array, groups: list[Group], threshold: float) -> Spikes:
    """Find every spike at the full sampling rate, and give it to the source that sees it best."""
    stream, matrix = setting.stream, setting.matrix
    units = np.reshape([group.fitted.unit for group in groups], (-1, len(matrix)))
    sizes = np.abs(stream.courses(units @ matrix, "Spikes"))
    scores = np.reshape([deviations(row) for row in sizes], sizes.shape)
    gap = round(GAP * stream.recording.sfreq)
    samples = crossings(scores.max(axis=0, initial=0), threshold, gap, stream.reach)
    vectors = np.reshape([stream.read(matrix, s, s + 1) for s in samples], (-1, len(matrix)))
    owners = sizes[:, samples].argmax(axis=0) if len(samples) else np.zeros(0, int)
    odd = unexplained(sizes[owners, samples], vectors, setting)
    for k in np.unique(owners):
        odd[owners == k] |= _intruders(vectors[owners == k], units, k, setting)
    if odd.any():
        choose("transients left out", int(odd.sum()), "their fields fit none of the peaks")
    samples, owners = samples[~odd], owners[~odd]
    strengths = scores[owners, samples].astype(float)
    credible = (np.bincount(owners)[owners] > 1) | (strengths >= LONE * threshold)
    samples, owners, strengths = samples[credible], owners[credible], strengths[credible]
    kept = [k for k, group in enumerate(groups) if k in owners or group.top.stands_out]
    sources = np.searchsorted(kept, owners)
    peaks = tuple(
        setting.source(
            groups[k].fitted, values[groups[k].top.location], sizes[k, samples[owners == k]]
        )
        for k in kept
    )
    sensors = setting.sensors([groups[k].fitted for k in kept], sources, strengths)
    image = setting.scanner().image(values, "excess kurtosis")
    return Spikes(peaks, image, sensors, samples / stream.recording.sfreq, sources, strengths)
