"""Ongoing data in short segments, as spectra and as analytic signals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import ifft

from ...base.progress import track
from ...base.threads import parallel_map, slices
from ...base.types import Array
from ...core.covariance import scatter
from ...core.power import band_bins, fourier_terms, real_columns
from ...core.scan import mix_sensors
from ...prepare.conditions import Condition
from ...sensors.filtering import BandPass, mirrored
from ...sensors.segments import Segment, chunks, tiles
from ...sensors.space import SensorSpace
from .bands import Edges

REST_SEGMENT = 2.0  # s in a segment, which resolves half a hertz
_VALUES = 1_000_000  # samples of all channels that are read at a time
_RATE = 3  # Time courses keep at least so many samples for a cycle of their highest frequency.


@dataclass(frozen=True)
class Welch:
    """The good data in segments that overlap by half, with their frequencies in ``span``."""

    data: Condition
    space: SensorSpace
    span: Edges
    longest: float = REST_SEGMENT

    @cached_property
    def length(self) -> int:
        """The samples in a segment."""
        most = max(stop - start for _, start, stop in self.data.segments)
        return min(round(self.longest * self.data.reader.sfreq), most)

    @cached_property
    def segments(self) -> list[Segment]:
        """Every segment."""
        return tiles(self.data.segments, self.length, overlap=0.5)

    @cached_property
    def frequencies(self) -> Array:
        """The frequencies of the Fourier coefficients, in Hz."""
        return band_bins(self.length, self.data.reader.sfreq, self.span)[1]

    def bins(self, band: Edges) -> slice:
        """The frequencies from a band's lower edge up to its upper one, which the next band has."""
        return slice(*np.searchsorted(self.frequencies, np.subtract(band, 1e-6)).tolist())

    def samples(self, band: Edges) -> float:
        """Roughly how many independent samples there are in a band."""
        return 2 * self.data.seconds * (band[1] - band[0])

    def terms(self, tapered: float, description: str) -> Iterator[Array]:
        """Fourier coefficients in the reduced space, as (segments, dimensions, frequencies)."""
        reader = self.data.reader
        batches = slices(len(self.segments), max(_VALUES // self.length // len(reader.picks), 5))
        segments = (
            np.array([reader.read(segment) for segment in self.segments[batch]])
            for batch in track(batches, description)
        )
        return parallel_map(
            lambda some: mix_sensors(
                self.space.matrix, fourier_terms(some, reader.sfreq, self.span, tapered)
            ),
            segments,
        )

    def covariances(self, bands: Sequence[Edges]) -> Array:
        """The covariance in each of some bands, from Hann windows."""
        sums = np.zeros((len(bands), self.space.rank, self.space.rank))
        for terms in self.terms(0.5, "Spectra"):
            for total, band in zip(sums, bands, strict=True):
                total += scatter(real_columns(terms[..., self.bins(band)]))
        sums /= len(self.segments)
        return sums

    def analytic(self, bands: Sequence[Edges], filters: Sequence[Array]) -> Iterator[list[Array]]:
        """Each band's analytic signals through its own filters, as (filters, some samples).

        A quarter of a segment fades at each end, and the halves between lie end to end. A band is
        shifted down in frequency, which changes no amplitude and no difference of phase.
        """

        def middles(terms: Array) -> Array:
            quarter = -(-terms.shape[-1] // 2)
            return np.hstack(list(ifft(terms, 4 * quarter)[..., quarter : 3 * quarter]))

        for terms in self.terms(0.25, "Networks"):
            pairs = zip(bands, filters, strict=True)
            yield [middles(mix_sensors(w, terms[..., self.bins(band)])) for band, w in pairs]

    def time_courses(self, weights: Array) -> tuple[Array, float]:
        """Outputs in ``span`` as (trials, filters, times), NaN where data are bad; and their rate.

        Each good segment is filtered on its own, so that nothing bad rings into it.
        """
        reader, matrix = self.data.reader, weights @ self.space.matrix
        band_pass = BandPass.of(reader.info, self.span)
        step, reach = max(int(reader.sfreq / (_RATE * self.span[1])), 1), band_pass.reach
        shape = reader.n_trials, len(weights), -(-reader.n_times // step)
        courses = np.full(shape, np.nan, np.float32)
        for whole in track(self.data.segments, "Time courses"):
            for trial, start, stop in chunks([whole]):
                first, last = max(start - reach, whole.start), min(stop + reach, whole.stop)
                outputs = matrix @ reader.read(Segment(trial, first, last))
                padded = mirrored(outputs, first - start + reach, stop + reach - last)
                kept = slice(-(-start // step), -(-stop // step))
                courses[trial, :, kept] = band_pass.valid(padded)[:, -start % step :: step]
        return courses, reader.sfreq / step
