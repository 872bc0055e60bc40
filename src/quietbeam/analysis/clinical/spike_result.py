"""What `spikes` and `marked_spikes` return, and the steps that they share."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import mne
import numpy as np

from ...base.errors import InputError
from ...base.notes import Notes, warn
from ...base.progress import step
from ...base.types import Array
from ...core.common_filter import strongest
from ...core.scan import inverse
from ...head.cortex import Cortex
from ...sensors.channels import at_grade, common_channels
from ...sensors.recording import Recording
from ...sensors.space import SensorSpace, build_space
from ..archive import Record, Saveable
from ..fields import Fields
from ..image import Image
from ..virtual import VirtualSensors
from .extent import Extent, cortex_of, fit_extent
from .scanner import Scanner, noise_basis, placed_lead_field
from .stream import Background, Stream, spike_band

DOUBTFUL_FIT = 0.6


@dataclass(frozen=True, eq=False)
class SpikeSource(Record):
    """A place that spikes come from.

    Attributes
    ----------
    position, orientation : ndarray, shape (3,)
        Of the dipole that best explains its spikes, in the head frame.
    value : float
        The kurtosis image's value at its peak; for marked spikes, the z-score of their average.
    count : int
        Its number of spikes. A peak of high kurtosis may have none that reach the threshold.
    moment : float
        Their median size in the band, in A·m.
    fit : float
        The share of their whitened field, beyond noise, that the dipole explains.
    spread : float or None
        The root mean square distance of marked spikes, imaged one by one, from ``position``.
    extent : Extent or None
    """

    position: Array
    orientation: Array
    value: float
    count: int
    moment: float
    fit: float
    spread: float | None = None
    extent: Extent | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Spikes(Saveable):
    """Spikes and their sources. Detected ones are candidates, for a person to review.

    Attributes
    ----------
    peaks : tuple of SpikeSource
        Strongest first. Empty if nothing stands out.
    image : Image
        Excess kurtosis; for marked spikes, the z-score of their average or its root mean square.
    sensors : VirtualSensors
        At the peaks, in the band. They are zero where the data were not analysed.
    times : ndarray, shape (spikes,)
        In seconds from the recording's first sample.
    sources : ndarray, shape (spikes,)
        Each spike's index in `peaks`, or −1 for a mark that could not be placed.
    scores : ndarray, shape (spikes,)
        Sizes, in standard deviations of the background.
    positions, maps : ndarray or None
        For marked spikes imaged one by one: (spikes, 3) peaks and (spikes, locations) z-scores.
    """

    peaks: tuple[SpikeSource, ...]
    image: Image
    sensors: VirtualSensors
    times: Array
    sources: Array
    scores: Array
    positions: Array | None = None
    maps: Array | None = None
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def annotations(self) -> Any:
        """The spikes for ``raw.set_annotations``, named ``spike/1``, ``spike/2``, … by peak."""
        names = [f"spike/{k + 1}" if k >= 0 else "spike/unplaced" for k in self.sources]
        return mne.Annotations(self.times.copy(), np.zeros(len(names)), names)

    def __repr__(self) -> str:
        return f"<Spikes: {len(self.times)} spikes, peaks: {len(self.peaks)}>"


class Fitted(NamedTuple):
    """A dipole, with its field and the pattern that it was fitted to, both whitened."""

    position: Array
    orientation: Array
    field: Array
    pattern: Array
    fit: float

    @property
    def unit(self) -> Array:
        """The filter whose output is a z-score."""
        return self.field / np.linalg.norm(self.field)


@dataclass(frozen=True)
class Setting:
    """A continuous recording, ready for spikes to be fitted in its whitened background."""

    stream: Stream
    space: SensorSpace
    fields: Fields
    background: Background
    cortex: Cortex | None

    @classmethod
    def of(cls, raw: Any, forward: Any, band: Any, low: float, extent: Any) -> "Setting":
        """Check the arguments, and learn the background."""
        if not isinstance(raw, mne.io.BaseRaw):
            raise InputError(
                f"Spikes are sought in continuous data, an mne Raw, not in {type(raw).__name__}. "
                "For trials cut around spikes, use localize or patch_extent."
            )
        band = spike_band(band, low, raw.info)
        cortex = extent if isinstance(extent, Cortex) else cortex_of(forward) if extent else None
        lead = placed_lead_field(raw.info, forward)
        raw = at_grade(raw, lead.grade, "the forward")
        with step("Checking the channels"):
            names = common_channels(raw.info, {"the forward": lead.ch_names})
            recording = Recording(raw, names)
            space, _ = build_space(raw.info, names, [recording.sample()])
            recording.use(space.ch_names)
        stream = Stream.of(recording, band)
        return cls(
            stream, space, Fields.of(lead, space, raw.info), Background.of(stream, space), cortex
        )

    @property
    def matrix(self) -> Array:
        """From the channels to whitened data."""
        return self.background.whitener.T @ self.space.matrix

    def scanner(self) -> Scanner:
        """Filters on whitened data, whose outputs are z-scores."""
        return Scanner.whitened(self.fields, self.background.whitener)

    def dipole(self, scanner: Scanner, index: int, vectors: Array, weights: Array) -> Fitted:
        """Fit whitened samples in rows, averaged with signed weights, starting at a location."""
        weights = weights / np.abs(weights).sum()
        pattern = (weights @ vectors)[:, None]
        spot = scanner.climb(index, lambda f: np.abs(strongest(f, pattern)[0][:, 0]))
        (score,), (mix,) = strongest(scanner.filters(spot.fields), pattern)
        noise = self.background.bound * weights @ weights
        fit = score[0] ** 2 / max(np.sum(pattern**2) - noise, score[0] ** 2, 1e-300)
        return Fitted(spot.position, *scanner.source(spot, mix), pattern[:, 0], float(fit))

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
        extent = fit_extent(self.scanner(), self.cortex, fitted.pattern[:, None])
        return replace(source, extent=extent)

    def sensors(self, fits: list[Fitted], sources: Array, scores: Array) -> VirtualSensors:
        """Unit-gain virtual sensors from the background's covariance, so that none cancels."""
        whitener, recording = self.background.whitener, self.stream.recording
        fields = np.reshape([fitted.field for fitted in fits], (-1, whitener.shape[1]))
        weights = fields / np.sum(fields**2, axis=1, keepdims=True) @ whitener.T
        courses = self.stream.courses(weights @ self.space.matrix, "Virtual sensors")
        scaled = courses * inverse(np.linalg.norm(courses, axis=1, keepdims=True))
        by_source = [scores[sources == k] for k in range(len(fits))]
        return VirtualSensors(
            positions=np.reshape([fitted.position for fitted in fits], (-1, 3)),
            orientations=np.reshape([fitted.orientation for fitted in fits], (-1, 3)),
            times=np.arange(recording.n_times) / recording.sfreq,
            trials=courses[None],
            moments=np.abs(courses).max(axis=1).astype(float),
            snr=np.array([np.sum(own**2) / max(len(own), 1) for own in by_source]),
            correlation=(scaled @ scaled.T).astype(float),
            weights=weights @ self.space.matrix,
            ch_names=list(self.space.ch_names),
            noise=noise_basis(whitener, self.space, recording.info).passed(weights),
        )


def check_threshold(threshold: float) -> None:
    """Refuse a threshold that background would cross all the time."""
    if not 3 <= threshold < np.inf:
        raise InputError(
            f"threshold is in standard deviations of the background, 3 or more, not {threshold!r}."
        )
