"""One way to read Raw, Epochs and Evoked, piece by piece and without changing them."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import mne
import numpy as np

from ..base.errors import InputError
from ..base.notes import choose
from ..base.types import Array
from .covariance import Sample, from_pieces
from .names import locate
from .windows import window_samples

CHUNK = 8192


class Span(NamedTuple):
    """Consecutive samples of one trial. Continuous data and averages have the single trial 0."""

    trial: int
    start: int
    stop: int


def is_recording(value: Any) -> bool:
    """Whether this is Raw, Epochs or Evoked."""
    return isinstance(value, mne.BaseEpochs | mne.Evoked | mne.io.BaseRaw)


def check_recording(name: str, value: Any) -> None:
    """Refuse anything but Raw, Epochs or Evoked."""
    if not is_recording(value):
        raise InputError(
            f"{name} must be an mne Raw, Epochs or Evoked, not {type(value).__name__}. "
            "Read a file with MNE first, and pick one condition from a list."
        )


class Recording:
    """The named channels of a recording. ``kind`` is "raw", "epochs" or "evoked"."""

    def __init__(self, data: Any, names: Sequence[str]) -> None:
        self.info, self.sfreq = data.info, float(data.info["sfreq"])
        self.picks = locate(names, data.ch_names)
        self._data, self.n_times = data, int(getattr(data, "n_times", 0) or len(data.times))
        self._raw = data if isinstance(data, mne.io.BaseRaw) else None
        is_average = isinstance(data, mne.Evoked)
        self.kind = "raw" if self._raw is not None else "evoked" if is_average else "epochs"
        self.tmin = 0.0 if self._raw is not None else float(data.tmin)
        self.n_averaged = max(data.nave, 1) if is_average else 1

    @cached_property
    def _trials(self) -> Array:
        if self.kind == "evoked":
            return self._data.data[None]
        loaded = self._data if self._data.preload else self._data.copy()  # loading drops in place
        trials = loaded.get_data(copy=False, verbose="error")
        if not len(trials):
            raise InputError("There are no epochs left. Check the events and the rejection limits.")
        return trials

    @property
    def n_trials(self) -> int:
        """The number of epochs, or 1."""
        return len(self._trials) if self.kind == "epochs" else 1

    def use(self, names: Sequence[str]) -> None:
        """Read other channels from now on."""
        self.picks = locate(names, self.info["ch_names"])

    def window(self, name: str, window: Any) -> slice:
        """The samples of a window in seconds."""
        return window_samples(name, window, self.tmin, self.n_times, self.sfreq)

    def read(self, span: Span) -> Array:
        """The data of a span, as (channels, samples)."""
        if self._raw is not None:
            return self._raw.get_data(self.picks, span.start, span.stop, verbose="error")
        return np.asarray(self._trials[span.trial, self.picks, span.start : span.stop], float)

    def spans(self, samples: slice = slice(None)) -> list[Span]:
        """A window in every trial; or in continuous data, its parts not annotated as bad."""
        start, stop, _ = samples.indices(self.n_times)
        if self._raw is None:
            return [Span(trial, start, stop) for trial in range(self.n_trials)]
        notes, spans, cursor = self._raw.annotations, [], start
        for onset, length, text in zip(notes.onset, notes.duration, notes.description, strict=True):
            first = round((onset - self._raw.first_time) * self.sfreq)
            last = first + int(np.ceil(length * self.sfreq)) + (length > 0)
            if text.lower().startswith(("bad", "edge")) and first < stop and last > cursor:
                spans.append(Span(0, cursor, first))
                cursor = last
        spans = [span for span in [*spans, Span(0, cursor, stop)] if span.stop - span.start > 1]
        where = f"{start / self.sfreq:.4g} to {stop / self.sfreq:.4g} s"
        if not spans:
            raise InputError(f"All of {where} is annotated as bad. Choose another window.")
        if skipped := stop - start - sum(span.stop - span.start for span in spans):
            choose(
                f"seconds skipped in {where}", round(skipped / self.sfreq, 3), "annotated as bad"
            )
        return spans

    def sample(self, spans: Sequence[Span] | None = None) -> Sample:
        """The covariance of some spans, by default of all the good data."""
        return from_pieces(map(self.read, chunks(spans or self.spans())), self.info)

    def project(self, matrix: Array) -> Array:
        """The matrix times all of the data, as (trials, rows, times)."""
        out = np.empty((self.n_trials, len(matrix), self.n_times))
        for span in chunks(Span(trial, 0, self.n_times) for trial in range(self.n_trials)):
            out[span.trial, :, span.start : span.stop] = matrix @ self.read(span)
        return out


def chunks(spans: Iterable[Span], size: int = CHUNK) -> Iterator[Span]:
    """Spans cut into nearly equal pieces of at most some size."""
    for trial, start, stop in spans:
        count = -((start - stop) // size)
        for k in range(count):
            yield Span(trial, *(start + (k + end) * (stop - start) // count for end in (0, 1)))


def tiles(span: Span, length: int, *, overlap: bool) -> list[Span]:
    """Pieces of one length: as many as fit, or, overlapping, as many as cover the span."""
    trial, start, stop = span
    count = (stop - start) // length
    if overlap and count and (stop - start) % length > length / 4:
        count += 1
    starts = np.linspace(start, stop - length, count).round().astype(int)
    return [Span(trial, int(first), int(first) + length) for first in starts]
