"""Multi-source beamformers: the localizers of Moiseev et al., and the residual scan."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..base.errors import InputError, check_choice
from ..base.types import Array
from .design import Design, Moments, check_share
from .pencil import Pencil
from .scan import Kernel

LOCALIZERS = ("residual", "mai", "mpz", "mer", "rmer")


@dataclass(frozen=True, kw_only=True)
class MCMV:
    """Finds sources one by one, and refits each given the others, so that correlation does no harm.

    Parameters
    ----------
    localizer : str
        ``"residual"`` (quietbeam's), ``"mai"``, ``"mpz"``, or for evoked responses ``"mer"`` or
        ``"rmer"``.
    loading : float or None
        As in `Prewhitening`. By default the residual scan cross-validates every eigenvalue of
        the noise covariance instead.
    """

    name: ClassVar[str] = "mcmv"
    localizer: str = "residual"
    loading: float | None = None

    def __post_init__(self) -> None:
        check_choice("localizer", self.localizer, LOCALIZERS)
        check_share("loading", self.loading)

    def design(self, moments: Moments) -> Design:
        """Kernels A and B of tr(HᵀBH (HᵀAH)⁻¹), with the n of MAI and MPZ already taken off."""
        pencil = Pencil.of(moments.loaded(self.loading))
        if self.localizer == "residual":
            return residual_design(pencil.filters, Kernel(pencil.ratios - 1))
        basis, ratios = pencil.filters, np.maximum(pencil.tamed().ratios, 1e-12)
        a = ratios ** -(2.0 if self.localizer in ("mpz", "mer") else 1.0)
        if self.localizer in ("mai", "mpz"):
            b = Kernel(a * (ratios - 1))
        elif moments.averaged is None:
            raise InputError(
                f"The localizer {self.localizer!r} is for evoked responses. Use 'mai' instead."
            )
        else:  # in this basis the average's second moment is R − C
            b = Kernel((ratios - 1) / ratios**2)
        return Design(basis, b, Kernel(a), Kernel(1 / ratios), basis.T)


def residual_design(whitener: Array, signal: Kernel) -> Design:
    """A = N⁻¹ and B = N⁻¹EN⁻¹: how much of the whitened signal a set of sources explains."""
    identity = Kernel(np.ones(whitener.shape[1]))
    return Design(whitener, signal, identity, identity, whitener.T)


def joint_weights(fields: Array, covariance: Array) -> Array:
    """Rows of W = K⁻¹H (HᵀK⁻¹H)⁻¹ for the sources in the rows of ``fields``, so that WᵀH = I."""
    filtered = np.linalg.solve(covariance, fields.T).T
    overlap = filtered @ fields.T
    size = np.sqrt(np.diag(overlap))
    if not size.all() or np.linalg.eigvalsh(overlap / np.outer(size, size))[0] < 1e-10:
        raise InputError(
            "The sensors cannot see one of the sources, or cannot tell two of them apart. "
            "Remove positions that repeat or that lie at the centre of the head."
        )
    return np.linalg.solve(overlap, filtered)


def single_weights(fields: Array, covariance: Array) -> Array:
    """Unit-gain weights for each source on its own."""
    filtered = np.linalg.solve(covariance, fields.T).T
    return filtered / np.sum(filtered * fields, axis=1, keepdims=True)
