"""What a method receives, what it returns, and how that becomes an image and weights."""

from abc import ABC, abstractmethod
from dataclasses import Field, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from .covariance import CovariancePair
from .linalg3 import combine
from .scan import (
    Best,
    OrientationRank,
    QuadraticForm,
    max_eigenpair,
    normalise,
    polarity,
    safe_reciprocal,
)


class Solved(NamedTuple):
    """Image values, orientations, and weights of shape (locations, outputs, dimensions)."""

    values: Array
    orientations: Array
    weights: Array


@dataclass(frozen=True)
class BeamformerTerms:
    """A scalar beamformer, in a basis where its quadratic forms are cheap.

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
    is_least_squares
        Whether the denominator is the inverse of a covariance of noise alone.
    """

    basis: Array
    numerator: QuadraticForm | None
    denominator: QuadraticForm
    precision: QuadraticForm
    readout: Array
    unit_gain: bool = True
    is_least_squares: bool = False

    def outputs(self, axes: int) -> int:
        """The number of filters at a location with so many axes."""
        return 1

    def axes(self, fields: Array, visible: OrientationRank) -> Array:
        """Each location's visible directions, recombined to make the denominator the identity."""
        axes = visible.unit_axes(fields)
        if self.denominator.is_identity:  # rounding would turn axes that are already right
            return axes
        return normalise(axes, self.denominator.forms(fields))

    def scan(self, fields: Array, visible: OrientationRank) -> Best:
        """The image and the best orientations."""
        # max over η of ηᵀLNLᵀη / ηᵀLDLᵀη is an ordinary eigenproblem in these axes.
        axes = self.axes(fields, visible)
        size = np.eye(fields.shape[1])
        return max_eigenpair(axes, size if self.numerator is None else self.numerator.forms(fields))

    def solve(
        self, fields: Array, visible: OrientationRank, normals: Array | None = None
    ) -> Solved:
        """The image and the weights."""
        values, orientations = BeamformerTerms.scan(self, fields, visible)
        orientations = orientations * polarity(orientations, normals)[:, None]
        field = combine(orientations[:, None], fields)[:, 0]  # l = Lη, (locations, dimensions)
        weights = self.precision.dot(field)  # R⁻¹l
        power = safe_reciprocal(np.einsum("nr,nr->n", weights, field))  # 1 / lᵀR⁻¹l
        # Either wᵀl = 1, or wᵀRw is the image's value.
        weights *= (power if self.unit_gain else np.sqrt(np.abs(values) * power))[:, None]
        return Solved(values, orientations, weights[:, None])


class Method(ABC):
    """A method's options, as a frozen dataclass. Its module supplies the mathematics.

    A field with ``metadata={"help": ...}`` becomes a flag and a study key of ``localize``. Its
    ``"choices"``, if it has them, are listed in the help.

    Attributes
    ----------
    name
        What users call it.
    description, references
        What a report's Methods paragraph says that sources were imaged with, and what it cites.
    """

    name: ClassVar[str]
    description: ClassVar[str]
    references: ClassVar[tuple[str, ...]] = ()
    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    @property
    @abstractmethod
    def quantity(self) -> str:
        """What its image shows."""

    @abstractmethod
    def design(self, moments: CovariancePair) -> BeamformerTerms:
        """Turn covariances into the terms of a scan.

        Parameters
        ----------
        moments : CovariancePair
            The active and the control covariance.

        Returns
        -------
        BeamformerTerms
            The matrices from which a scan makes the image and the weights at each location.
        """


# The metadata of options that several methods have.
LOADING = {"help": "Diagonal loading, as a fraction."}
COMPONENTS = {"help": "The size of the signal subspace. Default: chosen from the data."}


def need_control(covariances: CovariancePair, name: str) -> None:
    """Refuse to contrast without a control."""
    if not covariances.has_control:
        raise InputError(f"The method {name!r} needs a control covariance. Pass noise_cov.")
