"""What `spikes` and `marked_spikes` return."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import mne
import numpy as np

from ....base.notes import Notes
from ....base.types import Array
from ....head.labels.naming import name_of
from ....prepare.quality import DataQuality
from ....results.archive import Record, Saveable
from ....results.columns import Columns, anatomy_columns, position_columns, sureness_columns
from ....results.field_fit import FieldFit, FieldMap, WithFit
from ....results.image import Image
from ....results.shown_peaks import ShownPeaks, signs_at
from ...virtual.result import VirtualSensors, sensors_of
from ..extent import Extent, area_columns

TOGETHER = "z-score of a source's spikes together"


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
        The patch of cortex that fits its spikes, if ``extent=True`` was given.
    region : str or None
        Its anatomical name, as for a `Peak`.
    radius, noise_radius, volume, region_probability : float or None
        How sure its place is, as for a `Peak`.
    probabilities : dict or None
        The probability of each part of the brain.
    cloud : ndarray or None
        What figures draw of its posterior.
    """

    position: Array
    orientation: Array
    value: float
    count: int
    moment: float
    fit: float
    spread: float | None = None
    extent: Extent | None = None
    region: str | None = None
    _: KW_ONLY
    radius: float | None = None
    noise_radius: float | None = None
    volume: float | None = None
    region_probability: float | None = None
    probabilities: dict[str, float] | None = None
    cloud: Array | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class SpikeView(Record):
    """One spike, as the report shows it for review.

    Attributes
    ----------
    index : int
        Its place in the result's ``times``.
    band : (float, float)
        The wide band of ``waveform`` and ``traces``, in Hz.
    times : ndarray
        In seconds from the spike.
    waveform : ndarray, shape (times,)
        Its source's virtual sensor, in A·m.
    channels, traces : ndarray
        The indices, among the channels in use, of those at its field's extremes, and their data.
    field : FieldMap
        At its instant, in the band of the analysis, against its source's dipole.
    """

    index: int
    band: tuple[float, float]
    times: Array
    waveform: Array
    channels: Array
    traces: Array
    field: FieldMap


@dataclass(frozen=True, eq=False, repr=False)
class Spikes(ShownPeaks, WithFit, Saveable):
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
    peak_image : Image or None
        For the same, the image whose quantity is the peaks' ``value``: the z-score of a source's
        spikes together, for the source that is largest at each location. Figures show this one.
    posteriors : tuple of Image
        For each peak, the probability that its source lies at each location.
    views : tuple of SpikeView
        The traces and fields of up to 100 spikes, in the order of time.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        The arguments that were used.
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
    quality: DataQuality | None = field(default=None, kw_only=True)
    field_fit: FieldFit | None = field(default=None, kw_only=True)
    views: tuple[SpikeView, ...] = field(default=(), kw_only=True)
    peak_image: Image | None = field(default=None, kw_only=True)
    posteriors: tuple[Image, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "sensors", sensors_of(self))

    @property
    def annotations(self) -> mne.Annotations:
        """The spikes for ``raw.set_annotations``, named ``spike/1``, ``spike/2``, … by peak."""
        names = [f"spike/{k + 1}" if k >= 0 else "spike/unplaced" for k in self.sources]
        return mne.Annotations(self.times.copy(), np.zeros(len(names)), names)

    def _columns(self) -> Columns:
        peaks, anatomy = self.peaks, self.image.anatomy
        positions = np.reshape([peak.position for peak in peaks], (-1, 3))
        columns = {
            **position_columns(positions),
            "value": [peak.value for peak in peaks],
            "spikes": [peak.count for peak in peaks],
            "moment_nAm": [round(1e9 * peak.moment, 2) for peak in peaks],
            "fit": [round(peak.fit, 3) for peak in peaks],
        }
        if self.positions is not None:
            columns["spread_mm"] = [round(1e3 * (peak.spread or 0), 1) for peak in peaks]
        if self.settings.get("extent"):
            extents = [peak.extent for peak in peaks if peak.extent]
            centres = np.reshape([extent.position for extent in extents], (-1, 3))
            columns |= area_columns(extents) | position_columns(centres, "patch_")
        columns |= anatomy_columns(positions, anatomy)
        columns["region"] = [name_of(peak, anatomy) for peak in peaks]
        radii = [peak.radius and round(1e3 * peak.radius, 1) for peak in peaks]
        return columns | {"radius_mm": radii} | sureness_columns(peaks)

    def _image(self) -> Image:
        return self.peak_image or self.image

    def _latencies(self) -> list[float | None]:
        """The time of each source's largest spike."""
        owned = (np.flatnonzero(self.sources == k) for k in range(len(self.peaks)))
        return [self.times[own[self.scores[own].argmax()]] if len(own) else None for own in owned]

    def _signs(self) -> Array:
        return signs_at(self._latencies(), self.sensors.trials, self.sensors.times)

    def _fits(self) -> Array:
        return np.array([peak.fit for peak in self.peaks])

    def _caption(self) -> str:
        is_detected = bool(self.peaks) and "marks" not in self.settings
        return (
            "These are candidates, for a person to review." if is_detected else super()._caption()
        )

    def __repr__(self) -> str:
        return f"<Spikes: {len(self.times)} spikes, peaks: {len(self.peaks)}>"
