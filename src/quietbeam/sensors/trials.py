"""Epochs and averages."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import mne
import numpy as np

from ..base.errors import InputError
from ..base.notes import warn
from ..base.threads import slices
from ..base.types import Array, Band
from ..core.scan import batch_matmul
from ..core.trials import BATCH_VALUES, StoredTrials, TimeMap, as_product, gathered
from .covariance import CovarianceEstimate, from_segments
from .filtering import BandPass, straighten
from .reader import DataReader
from .segments import Segment
from .trial_store import TrialStore, store_trials


class TrialReader(DataReader):
    """Reads trials. ``load`` is called when their data are first needed.

    ``events`` are the trials' samples in continuous data, if they are known.
    """

    def __init__(
        self,
        info: mne.Info,
        kind: str,
        times: Array,
        load: Callable[[], TrialStore],
        n_averaged: int = 1,
        events: Array | None = None,
    ) -> None:
        super().__init__(info, kind, float(times[0]), len(times), n_averaged)
        self._load, self._events = load, events
        self._rows: Array | None = None

    @classmethod
    def of(cls, data: mne.BaseEpochs | mne.Evoked) -> "TrialReader":
        """Read MNE's objects, in place if they are in memory."""
        nyquist = data.info["sfreq"] / 2
        if isinstance(data, mne.Evoked):
            store = TrialStore(data.data[None], None, nyquist)
            return cls(data.info, "evoked", data.times, lambda: store, max(data.nave, 1))

        def load() -> TrialStore:
            if data.preload:
                return TrialStore(data.get_data(copy=False, verbose="error"), None, nyquist)
            shape = len(data.events), len(data.ch_names), len(data.times)
            with mne.use_log_level("error"):  # Iterating keeps its place in the object, so copy it.
                return store_trials(
                    lambda _: (t[None] for t in data.copy()), shape, data.info, False
                )

        return cls(data.info, "epochs", data.times, load)

    @cached_property
    def _store(self) -> TrialStore:
        store = self._load()
        if not len(store.terms):
            raise InputError("There are no epochs left. Check the events and the rejection limits.")
        return store

    @property
    def n_trials(self) -> int:
        """The number of epochs, or 1."""
        return len(self._store.terms if self._rows is None else self._rows)

    @property
    def lags(self) -> Array | None:
        """The samples from each trial's start to the next one's, if they are known."""
        return None if self._events is None else np.diff(self._events[self._kept(slice(None))])

    def _kept(self, index: slice) -> slice | Array:
        return index if self._rows is None else self._rows[index]

    def trial_name(self, trial: int) -> str:
        """What messages call a trial."""
        at = "" if self._events is None else f" at {self._events[trial] / self.sfreq:.1f} s"
        return f"trial {trial}{at}"

    def drop(self, segments: Sequence[Segment]) -> None:
        """Leave these trials out from now on. Nothing is copied."""
        rows = np.arange(len(self._store.terms))[self._kept(slice(None))]
        self._rows = np.delete(rows, [segment.trial for segment in segments])

    def batch_reader(
        self, segments: Sequence[Segment], along_time: TimeMap, is_costly: bool
    ) -> Callable[[slice], Callable[[], Array]]:
        """A function that reads some of the segments, which are all the trials, whole."""
        terms, basis, _ = self._store
        if basis is not None:
            # Only sums of squares are taken, so the map may lose its surplus columns.
            narrow = np.transpose(np.linalg.qr(along_time(basis).T, mode="r"))
            along_time = partial(batch_matmul, matrix=narrow)
        elif is_costly:
            along_time = as_product(along_time, self.n_times)
        return lambda index: lambda: along_time(gathered(terms, self._kept(index), self.picks))

    def read(self, segment: Segment) -> Array:
        """The data of a segment, as (channels, samples)."""
        (trial, start, stop), (terms, basis, _) = segment, self._store
        trial = trial if self._rows is None else self._rows[trial]
        if basis is None:
            return np.asarray(terms[trial, self.picks, start:stop], float)
        return terms[trial, self.picks] @ basis[:, start:stop]

    def segments(self, samples: slice = slice(None)) -> list[Segment]:
        """A window in every trial."""
        start, stop, _ = samples.indices(self.n_times)
        return [Segment(trial, start, stop) for trial in range(self.n_trials)]

    def _terms(self) -> Iterator[Array]:
        terms = self._store.terms
        for batch in slices(self.n_trials, max(1, BATCH_VALUES // terms[0].size)):
            yield gathered(terms, self._kept(batch), self.picks)

    def covariance(self, *windows: slice) -> CovarianceEstimate:
        """The covariance of whole trials, each about its own mean."""
        if self._store.basis is None:
            return from_segments(self._terms(), self.info)
        # The basis is orthonormal and starts with the mean, so the other terms have that scatter.
        estimate = from_segments(
            (terms[..., 1:] for terms in self._terms()), self.info, centred=False
        )
        count = self.n_trials * (self.n_times - 1)
        return replace(estimate, matrix=estimate.matrix * estimate.count / count, count=count)

    def trials(self, matrix: Array, baseline: slice | None = None) -> StoredTrials:
        """The matrix times each trial, less the mean of its baseline."""
        terms, basis, highest = self._store
        return StoredTrials(
            terms, self.picks, matrix, basis, self.sfreq, highest, baseline, rows=self._rows
        )

    def to_epochs(self) -> mne.BaseEpochs:
        """The channels in use as MNE's object, which holds all trials at full size."""
        data = np.array([self.read(segment) for segment in self.segments()])
        info = mne.pick_info(self.info, self.picks, verbose="error")
        return mne.EpochsArray(data, info, tmin=self.tmin, proj=False, verbose="error")

    def bridged(self, gap: range) -> "TrialReader":
        """A copy with straight lines over some samples, which are counted from the event."""
        zero = round(-self.tmin * self.sfreq)

        def batches(_: Array | None) -> Iterator[Array]:
            for segment in self.segments():
                straighten(data := self.read(segment).copy(), zero + gap.start, zero + gap.stop)
                yield data[None]

        def load() -> TrialStore:
            return store_trials(
                batches, (self.n_trials, len(self.picks), self.n_times), self.info, False
            )

        return TrialReader(self.info, self.kind, self.times, load, self.n_averaged)

    def filtered(self, band: Band | None) -> "TrialReader":
        """The channels in use, in a band. It is this reader if they are in that band already."""
        band_pass = BandPass.of(self.info, band, self.n_times / self.sfreq)
        if not band_pass.reach:
            return self
        if band_pass.low and (seconds := self.n_times / self.sfreq) < 1 / band_pass.low:
            warn(
                f"A high-pass at {band_pass.low:g} Hz is distorted in {seconds:.2g} s of data. "
                "It is better applied before epochs are cut."
            )
        info = band_pass.filtered_info(mne.pick_info(self.info, self.picks, verbose="error"))
        trials = self.trials(np.eye(len(self.picks)))

        def batches(basis: Array | None) -> Iterator[Array]:
            if basis is None:
                return trials.batches(band_pass.of_trials)
            return trials.batches(lambda data: band_pass.of_trials(data) @ basis.T)

        load = partial(store_trials, batches, trials.shape, info, bool(band_pass.high))
        return TrialReader(info, self.kind, self.times, load, self.n_averaged)

    def project(self, matrix: Array, band: Band | None = None) -> Array:
        """The matrix times all of the data, in a band, as (trials, rows, times)."""
        with np.errstate(invalid="ignore"):
            return BandPass.of(self.info, band, self.n_times / self.sfreq).of_trials(
                self.trials(matrix).array()
            )
