"""What `localize` returns."""

from dataclasses import dataclass, field
from typing import Any

from ...base.notes import Notes
from ...base.types import Array
from ...prepare.quality import DataQuality
from ...results.archive import Saveable
from ...results.field_fit import FieldFit, WithFit
from ...results.image import Image
from ...results.peak import Peak
from ...results.shown_peaks import ShownResponse
from ..filters import Filters
from ..virtual.result import VirtualSensors, sensors_of
from .overview import Overview


@dataclass(frozen=True, eq=False, repr=False)
class Result(ShownResponse, WithFit, Saveable):
    """The sources of a response.

    Attributes
    ----------
    peaks : tuple of Peak
        Strongest first, but those that stand out come before any that only make up ``n_sources``.
        Empty if nothing stands out.
    image : Image
        For a decrease too, larger values mean a larger change.
    maps : tuple of Image
        From a multi-source method, each peak's own image given the other sources.
    sensors : VirtualSensors
        The peaks' time courses, from noise-covariance weights.
    filters : Filters
        The method's weights at every location. `MCMV` and `Champagne` have none of their own for a
        whole grid, and give those of `SAM`.
    method, response : str
        What was used.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        What is needed to run the analysis again.
    distributed : Image or None
        Champagne's image, if the default's dipoles leave much of the response unexplained.
    posteriors : tuple of Image
        For each peak, the probability that each location is the nearest to its source, given the
        other peaks.
    quality : DataQuality or None
        What the report draws of the data.
    field_fit : FieldFit or None
        What it draws of the measured and the modelled fields.
    """

    peaks: tuple[Peak, ...]
    image: Image
    maps: tuple[Image, ...]
    sensors: VirtualSensors
    filters: Filters
    overview: Overview
    method: str
    response: str
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)
    distributed: Image | None = field(default=None, kw_only=True)
    posteriors: tuple[Image, ...] = field(default=(), kw_only=True)
    quality: DataQuality | None = field(default=None, kw_only=True)
    field_fit: FieldFit | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "sensors", sensors_of(self))

    @property
    def time_courses(self) -> Array:
        """One virtual sensor per peak in A·m, averaged over trials: shape (peaks, times)."""
        return self.sensors.data

    @property
    def times(self) -> Array:
        """The times of `time_courses`."""
        return self.sensors.times

    def _trials(self) -> tuple[Array, Array]:
        return self.sensors.trials, self.times

    def __repr__(self) -> str:
        lines = [f"<Result ({self.response}, {self.method}), peaks: {len(self.peaks)}"]
        for peak in self.peaks:
            line = "  ({:.0f}, {:.0f}, {:.0f}) mm".format(*peak.position * 1000)
            line += "" if peak.radius is None else f" ± {peak.radius * 1000:.1f}"
            line += "" if peak.p_value is None else f", p = {peak.p_value:.3g}"
            lines.append(line + ("" if peak.region is None else f": {peak.region}"))
        return "\n".join(lines) + ">"
