"""Minimum-variance beamformers (Van Veen et al., 1997; Robinson and Vrba, 1999)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..base.errors import InputError, check_choice
from ..base.notes import choose
from ..base.types import Array
from .design import Design, Moments, Solved, check_share
from .pencil import Pencil
from .scan import Best, Kernel, Visible, inverse, polarity, sandwich
from .small import eigh

NORMALIZATIONS = ("unit-gain", "array-gain", "unit-noise-gain", "pseudo-z", "nai")


@dataclass(frozen=True, kw_only=True)
class SAM:
    """The scalar minimum-variance beamformer.

    Parameters
    ----------
    normalization : str
        ``"unit-gain"`` (outputs in A·m), ``"array-gain"``, ``"unit-noise-gain"``, ``"pseudo-z"``
        or ``"nai"``. Array gain is in units of the sensors' own standard deviation.
    loading : float
        Diagonal loading of the whitened data covariance, as a share of its mean variance. It is
        ``reg`` in `mne.beamformer.make_lcmv`.
    orientation : str
        ``"best"``, or ``"normal"`` to constrain sources to the cortical surface's normal.
    reduce_rank : bool or None
        Whether to drop each location's weakest direction. By default it is dropped if it is the
        radial direction of an MEG head model.
    """

    name: ClassVar[str] = "sam"
    normalization: str = "unit-noise-gain"
    loading: float = 0.05
    orientation: str = "best"
    reduce_rank: bool | None = None

    def __post_init__(self) -> None:
        check_choice("normalization", self.normalization, NORMALIZATIONS)
        check_choice("orientation", self.orientation, ("best", "normal"))
        check_share("loading", self.loading)
        if self.orientation == "normal" and self.reduce_rank:
            raise InputError("A source along the normal has one direction. Drop reduce_rank.")

    def design(self, moments: Moments) -> Design:
        """Turn covariances into kernels."""
        return scalar_design(Pencil.of(moments.loaded()), self.normalization, self.loading)


@dataclass(frozen=True, kw_only=True)
class LCMV:
    """The vector minimum-variance beamformer, with one output per axis of the head frame.

    Parameters
    ----------
    normalization : str
        Those of `SAM`, or ``"unit-noise-gain-invariant"``, which does not depend on the axes.
    loading, reduce_rank
        As in `SAM`.
    """

    name: ClassVar[str] = "lcmv"
    normalization: str = "unit-noise-gain-invariant"
    loading: float = 0.05
    reduce_rank: bool | None = None

    def __post_init__(self) -> None:
        choices = (*NORMALIZATIONS, "unit-noise-gain-invariant")
        check_choice("normalization", self.normalization, choices)
        check_share("loading", self.loading)

    def design(self, moments: Moments) -> Design:
        """Turn covariances into kernels."""
        kind = self.normalization.removesuffix("-invariant")
        scalar = scalar_design(Pencil.of(moments.loaded()), kind, self.loading)
        return VectorDesign(**vars(scalar), normalization=self.normalization)


def scalar_design(pencil: Pencil, normalization: str, loading: float) -> Design:
    """Kernels in the basis where the noise is the identity and the data covariance diagonal."""
    pencil = pencil.tamed()
    moments, basis = pencil.moments, pencil.filters
    ridge = loading * pencil.ratios.sum() / (moments.channels or len(basis))
    variances = pencil.ratios + ridge
    if variances[-1] <= 1e-13 * variances[0]:
        raise InputError("The data covariance is singular. Set a loading above zero, such as 0.05.")
    choose("data loading", loading, "share of the whitened data covariance's mean variance")
    precision, ones = Kernel(1 / variances), np.ones(len(basis))
    floor = 1.0
    if normalization in ("pseudo-z", "nai") and not moments.has_control:
        floor = max(pencil.ratios[-1], ridge)
    if normalization == "unit-gain":
        numerator, denominator = None, precision
    elif normalization == "array-gain":
        numerator, denominator = Kernel(ones, np.linalg.inv(basis)), precision
    elif normalization == "nai":
        numerator, denominator = Kernel(ones / floor), precision
    else:
        numerator, denominator = precision, Kernel(floor / variances**2)
    return Design(basis, numerator, denominator, precision, basis.T, numerator is None)


@dataclass(frozen=True)
class VectorDesign(Design):
    """W = R⁻¹L (LᵀR⁻¹L)⁻¹, normalised. The image is the summed power of its outputs."""

    normalization: str = "unit-gain"

    def outputs(self, axes: int) -> int:
        """One filter for each axis."""
        return axes

    def scan(self, fields: Array, visible: Visible) -> Best:
        """The image, and the orientation that a scalar beamformer would choose."""
        mixing = self._mixing(fields, visible)
        power = np.trace(sandwich(mixing, self.precision.forms(fields)), axis1=1, axis2=2)
        return Best(power, super().scan(fields, visible).orientations)

    def solve(self, fields: Array, visible: Visible, normals: Array | None = None) -> Solved:
        """The image and the weights."""
        values, orientations = self.scan(fields, visible)
        weights = self.precision.dot(self._mixing(fields, visible) @ fields)
        return Solved(values, orientations * polarity(orientations, normals)[:, None], weights)

    def _mixing(self, fields: Array, visible: Visible) -> Array:
        """The small matrix that turns R⁻¹L into the weights."""
        axes = visible.axes(fields)[0]
        if self.normalization == "unit-noise-gain-invariant":
            return _power(axes, self.denominator.forms(fields), -0.5)
        mixing = _power(axes, self.precision.forms(fields), -1)
        if self.numerator is None:
            return mixing
        if self.normalization == "array-gain":
            return _power(axes, self.numerator.forms(fields), 0.5) @ mixing
        if self.normalization == "nai":
            noise = np.trace(_power(axes, self.numerator.forms(fields), -1), axis1=1, axis2=2)
            return mixing * np.sqrt(inverse(noise))[:, None, None]
        noise = np.einsum("nii->ni", sandwich(mixing, self.denominator.forms(fields)))
        floor = 1e-12 * noise.max(axis=1, keepdims=True)  # an axis that is itself silent
        return mixing * np.sqrt(inverse(noise, floor))[..., None]


def _power(axes: Array, forms: Array, exponent: float) -> Array:
    """A power of each form within the visible directions."""
    values, vectors = eigh(sandwich(axes, forms))
    scale = inverse(values, 1e-14 * values[:, :1])
    scale = scale**-exponent if exponent < 0 else np.maximum(values, 0) ** exponent
    vectors = vectors @ axes
    return vectors.swapaxes(1, 2) @ (vectors * scale[..., None])
