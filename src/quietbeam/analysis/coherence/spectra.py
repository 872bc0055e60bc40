"""The Fourier terms of the sensors and of a reference channel, in the same segments of the data."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import mne
import numpy as np

from ...base.advice import advice
from ...base.errors import InputError
from ...base.heuristics import (
    BEAT_BAND,
    FEWEST_TRIALS,
    LONGEST_SEGMENT,
    RECTIFY_HIGHPASS,
    SEGMENT_DELAYS,
)
from ...base.notes import record_choice, warn
from ...base.progress import track
from ...base.threads import parallel_map
from ...base.types import Array
from ...core.coherence import regress_out
from ...core.lines import MAINS, line_basis, mains_harmonics, without_lines
from ...core.power import band_bins, fourier_terms
from ...core.scan import safe_reciprocal
from ...core.temporal import effective_count
from ...core.trials import block_bounds
from ...prepare.prepared import PreparedData
from ...sensors.filtering import bridge
from ...sensors.runs import runs_of
from ...sensors.segments import Segment, resolving_seconds, tiles
from .options import Edges, Options

COHERENCE_TAPER = 0.25  # share of a segment that fades at each end, so that 5 Hz keep rhythms apart
COHERENCE_SEGMENT = 1.0  # s in a segment, unless the band or the delay needs more
SEGMENT_CYCLES = 2.0  # of the band's lowest frequency and of its width, in a segment
COHERENCE_BLOCKS = 64  # that are flipped, which allow far more flips than are used
FEWEST_COHERENCE_BLOCKS = 6  # which a test at 5 % needs
BLOCK_TERMS = 12  # independent terms of the reference in a block; a rhythm outlasts a segment
RHYTHM_BLOCKS = 10  # that are left however narrow the rhythm is, so that a test has power
LOUDEST_REFERENCE = 4.0  # times the usual power; a cap, as a muscle is loud when it matters
REFERENCE_QUANTILE = 0.9  # of the segments' power, which counts as usual
MAINS_BAND = 6.0  # Hz; a narrower band around a harmonic of the mains is about that harmonic
LOCKED_REFERENCE = 0.8  # share of a reference that is in its average, if it is the stimulus
QRS_REACH = 0.07  # s to each side of a heartbeat, over which the reference is bridged
T_WAVE_REACH = 0.4  # s after a heartbeat, for a band low enough to hold the T wave


class Terms(NamedTuple):
    """Fourier terms in a band.

    Attributes
    ----------
    signals, reference
        (segments, rows, frequencies), and (segments, frequencies) or None for a reference in the
        brain.
    units
        For each segment, a number that it shares with the segments that it is not independent of.
    """

    frequencies: Array
    signals: Array
    reference: Array | None
    units: Array


@dataclass(frozen=True)
class Spectra:
    """The Fourier terms of the data's segments, without mains, confounds and average.

    The first carried channel is the reference if ``has_channel``, and the others are confounds.
    ``beats`` are rows of trial and sample, around which the reference is bridged.
    """

    prepared: PreparedData
    band: Edges
    options: Options
    has_channel: bool
    beats: Array | None = None

    @property
    def longest_delay(self) -> float:
        """The longest lead or lag that is allowed for."""
        return self.options.longest_delay(self.band)

    @cached_property
    def length(self) -> int:
        """The samples in a segment. Trials are divided into equal ones, so that nothing is lost."""
        reader = self.prepared.reader
        resolved = min(resolving_seconds(self.band, SEGMENT_CYCLES), LONGEST_SEGMENT)
        seconds = max(COHERENCE_SEGMENT, resolved, SEGMENT_DELAYS * self.longest_delay)
        length = round(seconds * reader.sfreq)
        if reader.kind == "raw":
            return length
        return reader.n_times // max(reader.n_times // length, 1)

    @cached_property
    def pieces(self) -> list[Segment]:
        """The segments, in the order of time."""
        segments = tiles(self.prepared.ongoing.segments, self.length)
        self._check_enough(len(segments))
        groups = self.prepared.ongoing.groups
        return segments if groups is None else sorted(segments, key=lambda own: groups[own.trial])

    def _check_enough(self, count: int) -> None:
        if count < FEWEST_COHERENCE_BLOCKS:
            seconds = self.length / self.prepared.reader.sfreq
            raise InputError(
                f"The good data give {count} independent segments of {seconds:.2g} s, and "
                f"coherence can be told from chance only in {FEWEST_COHERENCE_BLOCKS} or more. "
                "Give more data, or more trials that do not overlap."
            )

    def terms(self, matrix: Array, band: Edges) -> Terms:
        """The Fourier terms of a matrix times the data, without mains, confounds and average."""
        reader, segments = self.prepared.reader, self.pieces
        frequencies = band_bins(self.length, reader.sfreq, band)[1]
        mains = self._mains  # It takes notes, which no other thread can.

        def transform(data: Array) -> Array:
            return fourier_terms(without_lines(data, mains), reader.sfreq, band, COHERENCE_TAPER)

        def mixed(data: Array) -> Array:
            if 8 * len(matrix) < len(data):  # fewer rows to transform
                return transform(matrix @ data)
            return (matrix @ np.ascontiguousarray(transform(data)).view(float)).view(complex)

        signals = np.empty((len(segments), len(matrix), len(frequencies)), np.complex64)
        read = map(reader.read, track(segments, "Spectra"))
        for k, terms in enumerate(parallel_map(mixed, read)):
            signals[k] = terms
        carried = transform(self._carried)
        own, confounds = np.split(carried, [int(self.has_channel)], axis=1)
        if self.has_channel:
            own *= self._weights[:, None, None]
        groups = np.broadcast_to(self._groups[..., None], (*self._groups.shape, len(frequencies)))
        kept = regress_out([signals, own], np.concatenate([groups, confounds], axis=1))
        reference = own[kept, 0] if self.has_channel else None
        return Terms(
            frequencies, signals if kept.all() else signals[kept], reference, self.units[kept]
        )

    def bounds(self, units: Array, reference: Array) -> Array:
        """Where the blocks of segments start, that are taken to be independent of one another."""
        starts = np.append(np.unique(units, return_index=True)[1], len(units))
        self._check_enough(len(starts) - 1)
        terms = len(reference) * effective_count(np.sum(np.abs(reference) ** 2, axis=0))
        count = min(COHERENCE_BLOCKS, len(starts) - 1, max(int(terms / BLOCK_TERMS), RHYTHM_BLOCKS))
        return starts[block_bounds(len(starts) - 1, count)]

    @cached_property
    def units(self) -> Array:
        """A number for each segment, which overlapping segments share."""
        groups = self.prepared.ongoing.groups
        if groups is None or groups.max() + 1 == len(groups):
            return np.arange(len(self.pieces))
        return groups[[segment.trial for segment in self.pieces]]

    # What is taken out

    @cached_property
    def _mains(self) -> Array:
        """Orthonormal columns for the hum, which the sensors share with electrical references."""
        reader, (low, high) = self.prepared.reader, self.band
        highest = min(high + max(MAINS), 0.49 * reader.sfreq)
        hums = mains_harmonics(self.prepared.spec.info["line_freq"], highest)
        lines = np.unique(np.concatenate(hums)).tolist()
        inside = [line for line in lines if low <= line <= high]
        if inside and high - low <= MAINS_BAND:
            warn(
                f"The band is narrow and holds {inside[0]:g} Hz, where the mains may hum in the "
                "reference and in the sensors alike. The hum was left in, and would count as "
                "coherence. In a wider band it is removed."
            )
            lines.remove(inside[0])
        elif inside:
            record_choice("mains removed (Hz)", inside, "from the reference and the sensors alike")
        # Sinusoids outside the band matter less than the few samples of a short segment.
        lines = sorted(lines, key=lambda line: line not in inside)[: max(self.length // 16, 1)]
        return line_basis(lines, self.length, reader.sfreq)

    @cached_property
    def _carried(self) -> Array:
        """The reference and the confounds, as (segments, channels, times)."""
        reader, names = self.prepared.carried, self.prepared.spec.carried
        if reader is None:
            return np.zeros((len(self.pieces), 0, self.length))
        data = reader.project(np.eye(len(names)))
        if self.options.rectify:
            data[:, :1] = np.abs(reader.project(np.eye(1, len(names)), (RECTIFY_HIGHPASS, None)))
        after = T_WAVE_REACH if self.band[0] < BEAT_BAND[0] else QRS_REACH
        for trial, sample in () if self.beats is None else self.beats:
            start, stop = (sample + round(time * reader.sfreq) for time in (-QRS_REACH, after))
            data[trial, 0, max(start, 0) : stop + 1] = np.nan
        bridge(data[:, 0], np.array(self.beats is not None))
        return np.array([data[trial, :, start:stop] for trial, start, stop in self.pieces])

    @cached_property
    def _reference_terms(self) -> Array:
        data = without_lines(self._carried[:, 0], self._mains)
        return fourier_terms(data, self.prepared.reader.sfreq, self.band, COHERENCE_TAPER)

    @cached_property
    def _weights(self) -> Array:
        """Factors that keep a few loud pieces of the reference from drowning the rest."""
        name = self.prepared.spec.carried[0]
        data = self._carried[:, 0]
        powers = np.sum(np.abs(self._reference_terms) ** 2, axis=1)
        is_live = np.ptp(data, axis=1) > 1e-9 * np.abs(data).max(axis=1)
        if not is_live.any() or powers.mean() <= 1e-12 * data.var(axis=1).mean():
            raise InputError(
                f"{name} holds nothing from {self.band[0]:g} to {self.band[1]:g} Hz in the data "
                "that are analysed. Choose another band, or a channel that was recorded."
            )
        if is_live.sum() < FEWEST_COHERENCE_BLOCKS:
            raise InputError(
                f"{name} is flat in all but {is_live.sum()} of {len(data)} segments of the data, "
                "which are too few to tell coherence from chance. Choose another reference."
            )
        if is_live.mean() < 0.5:
            warn(
                f"{name} is flat in {1 - is_live.mean():.0%} of the data, which lowers the "
                "coherence. Annotate those stretches as bad, or drop those trials."
            )
        if self.prepared.spec.reject is None:
            return is_live * 1.0
        cap = LOUDEST_REFERENCE * np.quantile(powers[is_live], REFERENCE_QUANTILE, method="lower")
        if loud := int(np.sum(powers > cap)):
            why = f"{name} is far louder in these than in the rest, so it was scaled down there"
            record_choice("loud pieces of the reference", loud, why)
        return np.sqrt(np.minimum(cap * safe_reciprocal(powers), 1)) * is_live

    @cached_property
    def _groups(self) -> Array:
        """A column for each set of segments that lie at the same time after the same event."""
        if self.prepared.reader.kind == "raw" or not self.options.subtract_average:
            return np.zeros((len(self.pieces), 0))
        codes = self._event_codes()
        keys = [(codes[trial], start) for trial, start, _ in self.pieces]
        index = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        groups = np.eye(index.max() + 1)[index]
        groups = groups[:, groups.sum(axis=0) >= FEWEST_TRIALS]
        if groups.size:
            why = "each event's average response would otherwise pass for coupling"
            record_choice("average", "subtracted", why)
        if groups.size and self.has_channel:
            self._check_locked(groups)
        return groups

    def _event_codes(self) -> Array:
        """Each trial's event, or zero for those that have few of their kind."""
        runs, count = runs_of(self.prepared.spec.data), self.prepared.reader.n_trials
        if not all(isinstance(run, mne.BaseEpochs) for run in runs):
            return np.zeros(count, int)
        codes = np.concatenate([run.events[:, 2] for run in runs])
        rejected = [screening.rejected for screening in self.prepared.screenings]
        if sum(map(len, rejected)) == len(codes):
            codes = codes[~np.concatenate(rejected)]
        if len(codes) != count:  # MNE dropped some while they were read
            return np.zeros(count, int)
        _, index, counts = np.unique(codes, return_inverse=True, return_counts=True)
        return np.where(counts[index] >= FEWEST_TRIALS, index + 1, 0)

    def _check_locked(self, groups: Array) -> None:
        terms = self._reference_terms * self._weights[:, None]
        locked = np.sum(np.abs(groups.T @ terms) ** 2 / groups.sum(axis=0)[:, None])
        if (share := locked / np.sum(np.abs(terms) ** 2)) <= LOCKED_REFERENCE:
            return
        name = self.prepared.spec.carried[0]
        remedy = (
            f"If {name} is the stimulus, give "
            f"{advice('subtract_average=False', '--no-subtract-average')}. Any response that is "
            "locked to the event then counts as coherent."
        )
        if share > 0.999:
            raise InputError(
                f"{name} is the same in every trial, so nothing is left without its average. "
                + remedy
            )
        warn(f"{share:.0%} of {name} is the same in every trial, and was subtracted. {remedy}")
