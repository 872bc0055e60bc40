"""A source, as results list it."""

from dataclasses import dataclass, field

from ..base.types import Array
from .archive import Record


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
        In metres, that of the ball around the peak which holds the source with a probability of
        95 %. It covers noise, and the errors of the head model, of coregistration and of taking a
        patch for a point.
    noise_radius : float or None
        What that would be if the model were exact. More trials shrink it. A saved result
        that lacks it has it as ``radius``.
    region : str or None
        Its anatomical name, as vague as the radius and the anatomy demand: "left precentral
        gyrus", or "left frontal lobe, probably". None if the brain cannot be placed.
    region_probability : float or None
        The probability that this name is right.
    probabilities : dict or None
        The probability of each gyrus or other part that has 1 % or more, the highest first.
    volume : float or None
        In m³, that of the smallest region which holds the source with a probability of 95 %.
    cloud : ndarray, shape (points, 4), or None
        Where the source may be: in each row an offset from ``position``, and its probability.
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
    region_probability: float | None = field(default=None, kw_only=True)
    probabilities: dict[str, float] | None = field(default=None, kw_only=True)
    volume: float | None = field(default=None, kw_only=True)
    cloud: Array | None = field(default=None, kw_only=True, repr=False)
