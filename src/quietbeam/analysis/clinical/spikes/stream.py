"""Continuous data in a band, a few seconds at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import mne
import numpy as np

from ....base.advice import argument
from ....base.errors import InputError
from ....base.notes import record_choice
from ....base.progress import track
from ....base.types import Array, Band
from ....sensors.continuous import ContinuousReader
from ....sensors.filtering import BandPass
from ....sensors.segments import Segment, chunks
from ....sensors.windows import check_band

FEWEST_SECONDS = 5.0  # of background; less gives no usable covariance
_CHUNK = 2048  # samples, after decimation, that are held at a time


def spike_band(
    band: Band | None, usual: tuple[float, float], info: mne.Info
) -> tuple[float, float]:
    """The band as given, or the usual one as far as the recording holds that."""
    if band is None:
        low, high = usual[0], min(usual[1], info["lowpass"], 0.4 * info["sfreq"])
        if high < low + 10:
            raise InputError(
                f"The data hold nothing above {high:g} Hz, and spikes are sought above "
                f"{low:g} Hz. Use unfiltered data, or give a lower {argument('band')}."
            )
        band = low, high
        record_choice("band (Hz)", list(band), "spikes stand out best above the slow rhythms")
    first, last = check_band(band, info) or (None, None)
    if first is None or last is None:
        raise InputError("Give both ends of the band, such as 20 to 70 Hz.")
    return first, last


@dataclass(frozen=True)
class Stream:
    """A filtered recording. ``segments`` are where the filter reaches no end, join or bad data.

    So no padding is needed, and nothing depends on where the segments are cut.
    """

    reader: ContinuousReader
    band: tuple[float, float]
    band_pass: BandPass
    step: int
    segments: list[Segment]

    @classmethod
    def of(cls, reader: ContinuousReader, band: tuple[float, float]) -> "Stream":
        """Filter to a band, and decimate to 2.5 samples a cycle of its upper edge."""
        sfreq, band_pass = reader.sfreq, BandPass.short(reader.info, band)
        reach = band_pass.reach
        segments = [
            Segment(0, a + reach, b - reach) for _, a, b in reader.segments() if b - a > 2 * reach
        ]
        stream = cls(reader, band, band_pass, max(int(sfreq / (2.5 * band[1])), 1), segments)
        if stream.seconds < FEWEST_SECONDS:
            raise InputError(
                f"Only {stream.seconds:.2g} s of data are away from the ends and from segments "
                f"annotated as bad. Spikes need {FEWEST_SECONDS:g} s or more of background."
            )
        why = f"all but bad segments, and {reach / sfreq:.2g} s beside them and at the ends"
        record_choice("seconds analysed", round(stream.seconds, 2), why)
        return stream

    @property
    def seconds(self) -> float:
        """How much data there is."""
        return sum(segment.stop - segment.start for segment in self.segments) / self.reader.sfreq

    @property
    def reach(self) -> int:
        """How many samples the filter looks to each side."""
        return self.band_pass.reach

    def holds(self, start: int, stop: int) -> bool:
        """Whether these samples can be read."""
        return any(segment.start <= start and stop <= segment.stop for segment in self.segments)

    def read(self, matrix: Array, start: int, stop: int, step: int = 1) -> Array:
        """The matrix times some filtered samples."""
        return self.reader.read_filtered(self.band_pass, matrix, start, stop, step)

    def cuts(self, size: int, unit: int = 1) -> list[Segment]:
        """All the data in chunks of at most ``size`` decimated samples, in multiples of a unit."""
        return list(chunks(self.segments, size * self.step, unit * self.step))

    def pieces(
        self, matrix: Array, description: str, unit: int = 1
    ) -> Iterator[tuple[Array, bool]]:
        """The decimated data chunk by chunk, and whether each chunk follows the one before."""
        firsts = {segment.start for segment in self.segments}
        for _, start, stop in track(self.cuts(_CHUNK, unit), description):
            yield self.read(matrix, start, stop, self.step), start not in firsts

    def courses(self, matrix: Array, description: str) -> Array:
        """A few rows at every sample of the recording, and zero outside the segments."""
        courses = np.zeros((len(matrix), self.reader.n_times), np.float32)
        for _, start, stop in track(self.cuts(_CHUNK) if len(matrix) else [], description):
            courses[:, start:stop] = self.read(matrix, start, stop)
        return courses
