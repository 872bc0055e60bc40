"""What a method receives, what it returns, and how that becomes an image and weights."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..base.errors import InputError
from ..base.notes import choose
from ..base.types import Array
from .scan import Best, Kernel, Visible, inverse, normalise, polarity, top


@dataclass(frozen=True)
class Moments:
    """Second moments in the reduced sensor space.

    Attributes
    ----------
    active, control
        R and C. Without a control, C is white and ``has_control`` is false.
    loading
        The diagonal loading that C needs, as a share of its mean variance.
    averaged
        For phase-locked data, the n of R = C + nE, where E is the average's second moment.
    noise_edge
        The largest eigenvalue of C⁻¹R that noise would give, if the data can tell.
    samples
        Roughly how many independent samples stand behind R and C.
    channels
        The number of channels before reduction, over which MNE-Python averages its loading.
    searching
        Whether the image is made to find sources that may lie between its locations.
    """

    active: Array
    control: Array
    has_control: bool = True
    loading: float = 0.0
    averaged: float | None = None
    noise_edge: float | None = None
    samples: tuple[float, float] = (1e4, 1e4)
    channels: int | None = None
    searching: bool = False

    def ridge(self, share: float) -> Array:
        """A share of the control's mean variance, on the diagonal."""
        return share * np.diag(self.control).mean() * np.eye(len(self.control))

    def loaded(self, loading: float | None = None) -> "Moments":
        """Load R and C alike, so that directions that neither fills keep a ratio of one."""
        share = self.loading if loading is None else loading
        choose("loading", share, "added to both covariances, as a share of the control's variance")
        ridge = self.ridge(share)
        return replace(self, active=self.active + ridge, control=self.control + ridge, loading=0.0)


class Solved(NamedTuple):
    """Image values, orientations, and weights of shape (locations, outputs, dimensions)."""

    values: Array
    orientations: Array
    weights: Array


@dataclass(frozen=True)
class Design:
    """A scalar beamformer, in a basis where its kernels are cheap.

    Attributes
    ----------
    basis
        Fields are multiplied by this before anything else.
    numerator, denominator
        The image is their ratio at the best orientation. No numerator means the orientation's norm.
    precision
        The inverse covariance that the weights minimise.
    readout
        Takes weights from the basis back to the reduced sensor space, projections included.
    unit_gain
        Whether outputs are in A·m. Otherwise their power is the image's value.
    """

    basis: Array
    numerator: Kernel | None
    denominator: Kernel
    precision: Kernel
    readout: Array
    unit_gain: bool = True

    def outputs(self, axes: int) -> int:
        """The number of filters at a location with so many axes."""
        return 1

    def scan(self, fields: Array, visible: Visible) -> Best:
        """The image and the best orientations."""
        axes = normalise(visible.unit_axes(fields), self.denominator.forms(fields))
        size = np.eye(fields.shape[1])
        return top(axes, size if self.numerator is None else self.numerator.forms(fields))

    def solve(self, fields: Array, visible: Visible, normals: Array | None = None) -> Solved:
        """The image and the weights."""
        values, orientations = Design.scan(self, fields, visible)
        orientations = orientations * polarity(orientations, normals)[:, None]
        field = (orientations[:, None] @ fields)[:, 0]
        weights = self.precision.dot(field)
        power = inverse(np.einsum("nr,nr->n", weights, field))
        weights *= (power if self.unit_gain else np.sqrt(np.abs(values) * power))[:, None]
        return Solved(values, orientations, weights[:, None])


class Method(Protocol):
    """A method's options. Its module supplies the mathematics."""

    name: ClassVar[str]

    def design(self, moments: Moments) -> Design:
        """Turn covariances into kernels."""


def check_count(name: str, value: object, most: int | None = None) -> None:
    """Refuse a count that is not a positive whole number within the data's rank."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    if most is not None and value > most:
        raise InputError(f"{name}={value} is more than the data hold. Ask for {most} at most.")


def check_share(name: str, value: float | None, *, zero: bool = True) -> None:
    """Refuse a relative amount that is negative or not a number."""
    if value is not None and not (0 <= value < np.inf and (zero or value > 0)):
        least = "zero or more" if zero else "above zero"
        raise InputError(f"{name} must be {least}, such as 0.05, not {value!r}.")


def need_control(moments: Moments, name: str) -> None:
    """Refuse to contrast without a control."""
    if not moments.has_control:
        raise InputError(f"The method {name!r} needs a control covariance. Pass noise_cov.")
