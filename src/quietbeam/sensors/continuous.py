"""Continuous data, which may stay on disk."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise

import mne
import numpy as np

from ..base.errors import InputError
from ..base.notes import record_choice
from ..base.types import Array, Band
from ..core.trials import TimeMap, as_product
from .annotations import Marks
from .covariance import CovarianceEstimate, from_segments
from .filtering import BandPass, bridge, mirrored
from .reader import DataReader
from .segments import Segment, chunks


class ContinuousReader(DataReader):
    """Reads Raw. NaN and infinite values inside segments annotated as bad are bridged."""

    def __init__(self, raw: mne.io.BaseRaw) -> None:
        super().__init__(raw.info, "raw", 0.0, int(raw.n_times))
        self._raw = raw

    @cached_property
    def marks(self) -> Marks:
        """The recording's bad segments and joins."""
        return Marks.of(self._raw)

    @property
    def n_trials(self) -> int:
        """Continuous data count as one trial."""
        return 1

    def read(self, segment: Segment) -> Array:
        """The data of a segment, as (channels, samples)."""
        _, start, stop = segment
        data = self._raw.get_data(self.picks, start, stop)
        bad = self.marks.skipped
        if len(bad := bad[(bad[:, 0] < stop) & (bad[:, 1] > start)]):
            is_bad = np.zeros(stop - start, bool)
            for first, last in (bad - start).clip(0):
                is_bad[first:last] = True
            bridge(data, is_bad)
        return data

    def read_around(self, start: int, stop: int, reach: int) -> Array:
        """Samples of one unbroken part, with ``reach`` more to each side for a filter.

        Past the ends of that part the data are mirrored, so no filter reaches across a join.
        """
        first, last = self.marks.part(start)
        first, last = max(start - reach, first), min(stop + reach, last)
        data = self.read(Segment(0, first, last))
        bridge(data, (np.arange(first, last) < start) | (np.arange(first, last) >= stop))
        with np.errstate(invalid="ignore"):
            return mirrored(data, first - (start - reach), stop + reach - last)

    def read_filtered(
        self, band_pass: BandPass, matrix: Array, start: int, stop: int, step: int = 1
    ) -> Array:
        """The matrix times some filtered samples, as filtering the whole recording would give."""
        data = self.read_around(start, stop, band_pass.reach)
        if 2 * len(matrix) < len(data) and stop - start > 1:  # fewer rows to filter
            return band_pass.valid(matrix @ data)[:, ::step]
        return matrix @ np.ascontiguousarray(band_pass.valid(data)[:, ::step])

    def segments(self, samples: slice = slice(None)) -> list[Segment]:
        """The good and unbroken parts of a window."""
        start, stop, _ = samples.indices(self.n_times)
        segments = [Segment(0, *ends) for ends in self.marks.good_segments(start, stop)]
        where = f"{start / self.sfreq:.4g} to {stop / self.sfreq:.4g} s"
        if not segments:
            raise InputError(
                f"All of {where} is annotated as bad, or rejected. Choose another window."
            )
        if skipped := stop - start - sum(last - first for _, first, last in segments):
            seconds = round(skipped / self.sfreq, 3)
            record_choice(f"seconds skipped in {where}", seconds, "annotated as bad, or rejected")
        return segments

    def drop(self, segments: Sequence[Segment]) -> None:
        """Skip these stretches from now on, and let no filter reach into them."""
        self.marks = self.marks.without(np.array(segments)[:, 1:])

    def batch_reader(
        self, segments: Sequence[Segment], along_time: TimeMap, is_costly: bool
    ) -> Callable[[slice], Callable[[], Array]]:
        """A function that reads some of the segments. Those that overlap are read at once."""
        if is_costly:
            along_time = as_product(along_time, segments[0].stop - segments[0].start)

        def read(index: slice) -> Callable[[], Array]:
            own, parts = segments[index], []
            gaps = [k for k in range(1, len(own)) if own[k].start >= own[k - 1].stop]
            for first, stop in pairwise([0, *gaps, len(own)]):
                origin = own[first].start
                data = self.read(Segment(0, origin, own[stop - 1].stop))
                parts += [data[:, a - origin : b - origin] for _, a, b in own[first:stop]]
            return lambda: along_time(np.array(parts))

        return read

    def covariance(self, *windows: slice) -> CovarianceEstimate:
        """The covariance of the good data in some windows, by default of all."""
        segments = [part for window in windows or [slice(None)] for part in self.segments(window)]
        return from_segments(map(self.read, chunks(segments)), self.info)

    def project(self, matrix: Array, band: Band | None = None) -> Array:
        """The matrix times all of the data, as (1, rows, times). A filter bridges every gap."""
        out = np.empty((len(matrix), self.n_times))
        with np.errstate(invalid="ignore"):
            for segment in chunks([Segment(0, 0, self.n_times)]):
                out[:, segment.start : segment.stop] = matrix @ self.read(segment)
        band_pass = BandPass.of(self.info, band)
        for start, stop in pairwise(self.marks.joins if band_pass.reach else []):
            bridge(part := out[:, start:stop])
            part[:] = band_pass.valid(mirrored(part, band_pass.reach, band_pass.reach))
        return out[None]
