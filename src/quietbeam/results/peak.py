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
