"""Several runs of one person, and their readers put end to end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np

from ..base.types import Array
from .annotations import Marks
from .continuous import ContinuousReader
from .reader import DataReader
from .segments import Segment
from .trial_store import TrialStore, store_trials
from .trials import TrialReader

_APART = 10**9  # samples between the trials of two runs, which share none


@dataclass(frozen=True, repr=False)
class Runs:
    """Recordings of one kind and sampling rate. Analyses take them as they take one.

    ``info`` is that of one of them, with the head position that all are brought to.
    """

    parts: tuple[Any, ...]
    info: mne.Info

    @property
    def ch_names(self) -> list[str]:
        """The channels of ``info``."""
        return self.info["ch_names"]

    @property
    def times(self) -> Array:
        """The times of the longest run."""
        return self.longest.times

    @property
    def longest(self) -> Any:
        """The run whose times hold those of the others."""
        return max(self.parts, key=lambda part: getattr(part, "n_times", 0))

    def __repr__(self) -> str:
        return f"<{len(self.parts)} runs: {', '.join(map(repr, self.parts))}>"


def runs_of(recording: Any) -> tuple[Any, ...]:
    """The runs of a recording, which may be one."""
    return recording.parts if isinstance(recording, Runs) else (recording,)


def joined(readers: Sequence[DataReader], maps: Sequence[Array | None]) -> DataReader:
    """One reader of the channels in use, with each run multiplied by its matrix if it has one."""
    first = readers[0]
    if len(readers) == 1 and maps[0] is None:
        return first
    # Not `mne.pick_info`, which would drop the compensation of channels without their references.
    chs = [first.info["chs"][at] for at in first.picks]
    names = [channel["ch_name"] for channel in chs]
    edges = dict(
        highpass=min(reader.info["highpass"] for reader in readers),
        lowpass=max(reader.info["lowpass"] for reader in readers),
    )
    kept = dict(chs=chs, ch_names=names, nchan=len(names), bads=[], comps=[], projs=[])
    info = mne.Info({**first.info, **edges, **kept})
    if isinstance(first, ContinuousReader):
        return _ContinuousRuns(info, [r for r in readers if isinstance(r, ContinuousReader)], maps)
    return _trial_runs(info, [r for r in readers if isinstance(r, TrialReader)], maps)


def _trial_runs(
    info: mne.Info, readers: list[TrialReader], maps: Sequence[Array | None]
) -> TrialReader:
    first, count = readers[0], sum(reader.n_trials * reader.n_averaged for reader in readers)
    parts = [
        reader.trials(np.eye(info["nchan"]) if matrix is None else matrix)
        for reader, matrix in zip(readers, maps, strict=True)
    ]
    if first.kind == "evoked":
        mean = np.average([part.mean() for part in parts], 0, [r.n_averaged for r in readers])
        store = TrialStore(mean[None], None, parts[0].highest)
        return TrialReader(info, "evoked", first.times, lambda: store, count)

    def batches(basis: Array | None) -> Iterator[Array]:
        for part in parts:
            yield from part.batches() if basis is None else part.batches(lambda x: x @ basis.T)

    is_compact = all(part.basis is not None for part in parts)
    store = store_trials(batches, (count, info["nchan"], first.n_times), info, is_compact)
    lags = [np.r_[_APART, reader.lags] for reader in readers if reader.lags is not None]
    events = np.cumsum(np.concatenate(lags)) if len(lags) == len(readers) else None
    return TrialReader(info, "epochs", first.times, lambda: store, events=events)


class _ContinuousRuns(ContinuousReader):
    """Continuous runs with a join between each two. A window is taken in every one of them."""

    def __init__(
        self, info: mne.Info, readers: list[ContinuousReader], maps: Sequence[Array | None]
    ) -> None:
        self._starts = np.cumsum([0, *(reader.n_times for reader in readers)]).tolist()
        DataReader.__init__(self, info, "raw", 0.0, self._starts[-1])
        self._runs = list(zip(self._starts, readers, maps, strict=False))

    @cached_property
    def marks(self) -> Marks:
        """The bad segments and joins of all runs."""
        bad = [reader.marks.bad.clip(0, reader.n_times) + at for at, reader, _ in self._runs]
        joins = [reader.marks.joins + at for at, reader, _ in self._runs]
        return Marks(np.concatenate(bad), np.unique(np.concatenate(joins)), [])

    def read(self, segment: Segment) -> Array:
        """The data of a segment, as (channels, samples)."""
        parts = []
        for at, reader, matrix in self._runs:
            start, stop = max(segment.start - at, 0), min(segment.stop - at, reader.n_times)
            if start < stop:
                data = reader.read(Segment(0, start, stop))
                parts.append(data if matrix is None else matrix @ data)
        return (parts[0] if len(parts) == 1 else np.hstack(parts))[self.picks]

    def segments(self, samples: slice = slice(None)) -> list[Segment]:
        """The good and unbroken parts of a window, in each run."""
        return [
            Segment(0, at + start, at + stop)
            for at, reader, _ in self._runs
            for _, start, stop in reader.segments(samples)
        ]
