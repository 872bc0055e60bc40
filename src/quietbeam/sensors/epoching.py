"""Trials that are cut from continuous data, and filtered on the way, a stretch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import mne
import numpy as np

from ..base.errors import InputError
from ..base.notes import record_choice, warn
from ..base.progress import track
from ..base.threads import parallel_map
from ..base.types import Array, Band
from .annotations import Marks
from .continuous import ContinuousReader
from .filtering import BandPass, bridge, broken_rows, straighten
from .trial_store import TrialStore, store_trials
from .trials import TrialReader

DRIFT_SECONDS = 10.0  # to each side of a trial, over which its drift is taken
STRETCH = 6144  # samples read at a time, beside what the filter and the last trial need


@dataclass(frozen=True, repr=False)
class EventTrials:
    """Where the trials of a continuous recording lie. Analyses take it as they take Epochs.

    Nothing is read until `prepare` knows the band. ``first`` is the sample of a trial's start,
    counted from its event. If ``is_detrended``, each loses the slope from earlier to later trials.
    """

    raw: mne.io.BaseRaw
    events: Array
    first: int
    n_times: int
    is_detrended: bool = False

    @classmethod
    def of(cls, raw: mne.io.BaseRaw, events: Array, span: tuple[float, float]) -> "EventTrials":
        """Trials over a span in seconds, but for those that reach past an end or into bad data.

        ``events`` are increasing samples from the start of ``raw``.
        """
        sfreq = raw.info["sfreq"]
        first, last = int(np.floor(span[0] * sfreq)), int(np.ceil(span[1] * sfreq))
        inside = (events + first >= 0) & (events + last < raw.n_times)
        good = inside & Marks.of(raw).is_clean(events + first, last - first + 1)
        causes = f"{(~inside).sum()} reach past an end of the recording, and "
        causes += f"{(inside & ~good).sum()} into a segment annotated as bad or across a join"
        if not good.any():
            raise InputError(
                f"No trial is left: {causes}. Check the windows, which are in seconds."
            )
        if not good.all():
            warn(f"Of {len(events)} trials, {causes}. They were left out.")
        return cls(raw, events[good], first, last - first + 1)

    @property
    def info(self) -> mne.Info:
        """The recording's description, before any filter."""
        return self.raw.info

    @property
    def ch_names(self) -> list[str]:
        """The recording's channels."""
        return self.raw.ch_names

    @property
    def times(self) -> Array:
        """The times of a trial, in seconds from its event."""
        return (self.first + np.arange(self.n_times)) / self.info["sfreq"]

    def __len__(self) -> int:
        return len(self.events)

    def __repr__(self) -> str:
        return "<{} trials, {:.4g} to {:.4g} s, of {!r}>".format(
            len(self), *self.times[[0, -1]], self.raw
        )

    def cut(self, band: Band | None, gap: range | None = None) -> TrialReader:
        """The trials that filtering all of the recording and then cutting would give.

        The samples of ``gap``, counted from each event, are bridged first.
        """

        def load() -> TrialStore:
            if band_pass.reach:
                kind = f"zero-phase FIR of {len(band_pass.kernel)} samples"
                record_choice("filter", kind, "applied before trials were cut")
            shape = len(self), len(self.ch_names), self.n_times
            batches = partial(self._batches, band_pass, gap)
            store = store_trials(batches, shape, info, bool(band_pass.high))
            if self.is_detrended:
                self._detrend(store)
            return store

        band_pass = BandPass.of(self.info, band)
        info = band_pass.filtered_info(self.info)
        return TrialReader(info, "epochs", self.times, load, events=self.events)

    def to_epochs(self, band: Band | None) -> mne.BaseEpochs:
        """The same trials as MNE's object, which holds them all at full size."""
        return self.cut(band).to_epochs()

    def _detrend(self, store: TrialStore) -> None:
        """Take from each trial the slope of a line through the means of the trials around it.

        A steady drift would survive averaging. A response adds the same to every mean, so none of
        it is moved, as it would be by a filter.
        """
        terms, basis, _ = store
        flat, ramp = np.ones(self.n_times), np.arange(self.n_times) - self.n_times / 2
        flat, ramp = (flat, ramp) if basis is None else (basis @ flat, basis @ ramp)
        with np.errstate(invalid="ignore"):
            means = np.array([trial @ flat for trial in terms]) / self.n_times  # (trials, channels)
        is_whole = np.isfinite(means[:, np.isfinite(means).mean(axis=0) > 0.5]).all(axis=1)
        means = np.nan_to_num(means, posinf=0, neginf=0)
        parts = np.searchsorted(Marks.of(self.raw).joins, self.events, "right")
        usual = np.median(np.diff(self.events)) if len(self) > 1 else 0
        reach = max(DRIFT_SECONDS * self.info["sfreq"], 3 * usual)
        ends = np.searchsorted(self.events, np.add.outer(self.events, [-reach, reach]))
        for k, (first, stop) in enumerate(ends):
            near = first + np.flatnonzero((parts[first:stop] == parts[k]) & is_whole[first:stop])
            if len(near) > 1 and np.ptp(self.events[near]) > self.n_times:
                lags = self.events[near] - self.events[near].mean()
                terms[k] -= np.outer(lags @ means[near] / (lags @ lags), ramp)

    def _batches(
        self, band_pass: BandPass, gap: range | None, basis: Array | None
    ) -> Iterator[Array]:
        reader, reach, length = ContinuousReader(self.raw), band_pass.reach, self.n_times
        onto = None if basis is None else band_pass.onto(basis)

        def cut(samples: Array) -> Array:
            data = reader.read_around(samples[0], samples[-1] + length, reach)
            starts = samples - samples[0]
            if gap:
                near = self.events - samples[0] + reach
                for event in near[(near > 0) & (near < data.shape[1])]:
                    straighten(data, event + gap.start, event + gap.stop)
            # A gap that no annotation excuses spoils the trials that hold it, and no others.
            rows = broken_rows(data)
            gaps = ~np.isfinite(data[rows, reach:])
            if len(rows):
                bridge(data)
            if onto is None:
                data = band_pass.valid(data)
                trials = np.array([data[:, start : start + length] for start in starts])
            else:
                trials = _projected(data, starts, onto)
            for trial, start in zip(trials, starts, strict=True):
                trial[rows[gaps[:, start : start + length].any(axis=1)]] = np.nan
            return trials

        stretches = list(_stretches(self.events + self.first, reader.marks.joins, 4 * reach))
        return parallel_map(cut, track(stretches, "Reading and filtering"))


def _projected(data: Array, starts: Array, matrix: Array) -> Array:
    """Segments of (channels, samples) times a matrix, in single precision but for their offsets."""
    offsets = data[:, :1]
    rest = np.subtract(data, offsets, out=np.empty(data.shape, np.float32), casting="same_kind")
    single = matrix.astype(np.float32)
    segments = [rest[:, start : start + len(matrix)] @ single for start in starts]
    return np.array(segments) + offsets * matrix.sum(axis=0)


def _stretches(starts: Array, joins: Array, least: int) -> Iterator[Array]:
    """The starts of trials that are near enough to be read together, with no join between them."""
    parts = np.searchsorted(joins, starts, "right")
    first = 0
    while first < len(starts):
        near = np.searchsorted(starts, starts[first] + max(STRETCH, least))
        stop = int(min(near, np.searchsorted(parts, parts[first], "right")))
        yield starts[first:stop]
        first = stop
