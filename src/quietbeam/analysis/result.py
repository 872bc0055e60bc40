"""What `localize` returns."""

from dataclasses import dataclass, field
from typing import Any

from ..base.notes import Notes
from ..base.types import Array
from .archive import Record, Saveable
from .filters import Filters
from .fit import FieldFit, WithFit
from .image import Image
from .overview import Overview
from .quality import DataQuality
from .showing.peaks import ShownResponse
from .virtual_result import VirtualSensors, sensors_of


@dataclass(frozen=True, eq=False)
class Peak(Record):
    """A source.

    Attributes
    ----------
    position, orientation : ndarray, shape (3,)
        In the head frame: metres, and a unit vector.
    value : float
        The image's value there, in the unit that ``image.quantity`` names. A peak between the
        grid's points may be higher than the image is at any of them.
    moment : float or None
        In A·m: the largest deflection of the average in the active window or, for a change of
        power, the root of that change.
    latency : float or None
        The time of that deflection.
    p_value : float or None
        Family-wise over the whole image, given the stronger peaks. None without single trials.
    radius : float or None
        The 95 % confidence radius in metres. It covers noise, and the usual errors of the head
        model, of coregistration and of taking a patch for a point. None without single trials.
    noise_radius : float or None
        The part that more trials would shrink. A saved result that lacks it has it as ``radius``.
    region : str or None
        Its anatomical name, as vague as the radius and the anatomy demand: "left precentral
        gyrus", or "left frontal lobe, probably". None if the brain cannot be placed.
    """

    position: Array
    orientation: Array
    value: float
    moment: float | None = None
    latency: float | None = None
    p_value: float | None = None
    radius: float | None = None
    noise_radius: float | None = field(default=None, kw_only=True)
    region: str | None = field(default=None, kw_only=True)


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
        Champagne's image, if the default finds that dipoles do not describe the data.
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
    quality: DataQuality | None = field(default=None, kw_only=True)
    field_fit: FieldFit | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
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
