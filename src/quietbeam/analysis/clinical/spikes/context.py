"""The steps that `spikes` and `marked_spikes` share."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import mne
import numpy as np

from ....base.advice import argument
from ....base.errors import InputError
from ....base.notes import warn
from ....base.types import Array, Band, Reject
from ....core.common_filter import strongest, z_score_design
from ....core.multi_source import residual_design
from ....core.scan import QuadraticForm, safe_reciprocal
from ....core.search import Search
from ....head.source_space.cortex import Cortex
from ....inverse.beamformer import Beamformer
from ....inverse.source_selection import search_for
from ....inverse.uncertainty import Likelihood
from ....prepare.lead_field import ProjectedLeadField
from ....prepare.null_constraints import Null
from ....prepare.prepare import prepare
from ....prepare.prepared import PreparedData
from ....prepare.spec import ContrastSpec
from ....sensors.continuous import ContinuousReader
from ....sensors.recording import Recordings, as_recording, kind_of
from ...virtual.result import VirtualSensors
from ..extent import cortex_of, fit_extent
from .background import Background
from .result import Spikes, SpikeSource
from .stream import Stream, spike_band

DOUBTFUL_FIT = 0.6  # share of the spikes' field; a dipole that explains less is warned of; tuned


class Fitted(NamedTuple):
    """A dipole, with its field and the pattern that it was fitted to, both whitened."""

    position: Array
    orientation: Array
    field: Array
    pattern: Array
    fit: float
    variance: float  # that the background leaves in each direction of the pattern

    @property
    def unit(self) -> Array:
        """The filter whose output is a z-score."""
        return self.field / np.linalg.norm(self.field)


@dataclass(frozen=True)
class SpikeContext:
    """A continuous recording, ready for spikes to be fitted in its whitened background."""

    prepared: PreparedData
    stream: Stream
    fields: ProjectedLeadField
    background: Background
    cortex: Cortex | None

    @classmethod
    def of(
        cls,
        raw: Recordings,
        forward: mne.Forward | None,
        band: Band | None,
        usual_band: tuple[float, float],
        extent: bool | Cortex,
        null: Null | None,
        reject: Reject,
    ) -> "SpikeContext":
        """Check the arguments, and learn the background."""
        if kind_of(raw) != "raw":
            raise InputError(
                f"Spikes are sought in continuous data, an mne Raw, not in {type(raw).__name__}. "
                "For trials cut around spikes, use localize or patch_extent."
            )
        raw = as_recording("raw", raw)
        band = spike_band(band, usual_band, raw.info)
        cortex = extent if isinstance(extent, Cortex) else cortex_of(forward) if extent else None
        prepared = prepare(ContrastSpec.of_spikes(raw, band, reject), forward, null=null)
        assert isinstance(prepared.reader, ContinuousReader)
        stream = Stream.of(prepared.reader, band)
        return cls(
            prepared, stream, prepared.fields(), Background.of(stream, prepared.space), cortex
        )

    @property
    def matrix(self) -> Array:
        """The matrix that takes the channels to whitened data."""
        return self.background.whitener.T @ self.prepared.space.matrix

    @cached_property
    def beamformer(self) -> Beamformer:
        """Filters on whitened data, whose outputs are z-scores."""
        return Beamformer.of(self.fields, z_score_design(self.background.whitener))

    def dipole(self, index: int, vectors: Array, weights: Array) -> Fitted:
        """Fit whitened samples in rows, averaged with signed weights, starting at a location."""
        weights = weights / np.abs(weights).sum()
        pattern = (weights @ vectors)[:, None]
        beamformer = self.beamformer
        peak = beamformer.refine(index, lambda f: np.abs(strongest(f, pattern)[0][:, 0]))
        (score,), (best,) = strongest(beamformer.filters(peak.fields), pattern)
        noise = self.background.bound * weights @ weights
        fit = score[0] ** 2 / max(np.sum(pattern**2) - noise, score[0] ** 2, 1e-300)
        dipole = beamformer.dipole(peak, best)
        return Fitted(peak.position, *dipole, pattern[:, 0], float(fit), float(weights @ weights))

    @cached_property
    def _search(self) -> Search:
        nothing = QuadraticForm(np.zeros(1), np.zeros((len(self.matrix), 1)))
        return search_for(self.fields, residual_design(self.background.whitener, nothing))

    def with_regions(self, result: Spikes, fits: list[Fitted]) -> Spikes:
        """The result, with the posterior of each of its sources."""
        regions, has_eeg = [], "eeg" in self.prepared.types
        for fitted in fits:
            search = self._search.of_signal(QuadraticForm(np.ones(1), fitted.pattern[:, None]))
            model = Likelihood(self.fields, search, has_eeg, partial(_precision, fitted))
            regions.append(model.region(search.propose([], fitted.position), [], fitted.position))
        pairs = zip(result.peaks, regions, strict=True)
        peaks = tuple(replace(peak, **region.for_peak()) for peak, region in pairs)
        return replace(result, peaks=peaks, posteriors=tuple(r.image(self.fields) for r in regions))

    def source(self, fitted: Fitted, value: float, scores: Array) -> SpikeSource:
        """Describe a source whose spikes have these z-scores, with its extent if asked for."""
        if fitted.fit < DOUBTFUL_FIT:
            place = ", ".join(f"{x:.0f}" for x in 1e3 * fitted.position)
            warn(
                f"A dipole at ({place}) mm explains only {fitted.fit:.0%} of its spikes' field. "
                "They may be widespread, come from several places, or be artefacts."
            )
        size = np.median(scores) if len(scores) else abs(fitted.pattern @ fitted.unit)
        moment = float(size / np.linalg.norm(fitted.field))
        source = SpikeSource(*fitted[:2], float(value), len(scores), moment, fitted.fit)
        if self.cortex is None:
            return source
        extent, _ = fit_extent(self.beamformer, self.cortex, fitted.pattern[:, None])
        return replace(source, extent=extent)

    def sensors(self, fits: list[Fitted], sources: Array, scores: Array) -> VirtualSensors:
        """Unit-gain virtual sensors from the background's covariance, so that none cancels."""
        whitener, reader = self.background.whitener, self.stream.reader
        fields = np.reshape([fitted.field for fitted in fits], (-1, whitener.shape[1]))
        weights = fields / np.sum(fields**2, axis=1, keepdims=True) @ whitener.T
        courses = self.stream.courses(weights @ self.prepared.space.matrix, "Virtual sensors")
        scaled = courses * safe_reciprocal(np.linalg.norm(courses, axis=1, keepdims=True))
        by_source = [scores[sources == k] for k in range(len(fits))]
        return VirtualSensors(
            positions=np.reshape([fitted.position for fitted in fits], (-1, 3)),
            orientations=np.reshape([fitted.orientation for fitted in fits], (-1, 3)),
            times=reader.times,
            trials=courses[None],
            moments=np.abs(courses).max(axis=1).astype(float),
            snr=np.array([np.sum(own**2) / max(len(own), 1) for own in by_source]),
            correlation=(scaled @ scaled.T).astype(float),
            weights=weights @ self.prepared.space.matrix,
            ch_names=list(self.prepared.space.ch_names),
            noise=self.prepared.noise_basis(whitener).passed(weights),
        )


def _precision(fitted: Fitted, *_: Array) -> float:
    return 1 / fitted.variance


def check_threshold(threshold: float) -> None:
    """Refuse a threshold that background would cross all the time."""
    if not 3 <= threshold < np.inf:
        raise InputError(
            f"{argument('threshold')} is in standard deviations of the background, 3 or more, "
            f"not {threshold!r}."
        )
