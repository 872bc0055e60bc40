"""The prewhitening eigenspace beamformer as published (Sekihara, Hild and Nagarajan, 2006)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..base.notes import choose
from ..base.types import Array
from .design import Design, Moments, check_count, check_share, need_control
from .pencil import Pencil
from .scan import Kernel


@dataclass(frozen=True, kw_only=True)
class Prewhitening:
    """The published method: power image (27), unit-gain weights (34) and cleaned data (32).

    Parameters
    ----------
    components : int or None
        The size Q of the signal subspace. By default, the eigenvalues that noise does not explain.
    loading : float or None
        Diagonal loading of both covariances, as a share of the control's mean variance. By
        default it is cross-validated.
    mu : float or None
        The constant μ of equation (26), as a share of the control's mean variance. By default
        the sensor noise, taken as the control's median eigenvalue.
    subtract_background : bool
        Weight components by γ − 1, which is exact, or by γ as equation (25) does.
    """

    name: ClassVar[str] = "prewhitening"
    components: int | None = None
    loading: float | None = None
    mu: float | None = None
    subtract_background: bool = True

    def __post_init__(self) -> None:
        check_count("components", self.components)
        check_share("loading", self.loading)
        check_share("mu", self.mu, zero=False)

    def separate(self, moments: Moments) -> tuple[Array, Array]:
        """The covariance of signal plus sensor noise, and the matrix that cleans a recording."""
        need_control(moments, self.name)
        pencil = Pencil.of(moments.loaded(self.loading))
        size = pencil.size(self.components)
        variance = np.diag(moments.control).mean()
        mu = self.mu or float(np.median(np.linalg.eigvalsh(pencil.moments.control)) / variance)
        choose("mu", mu, "sensor noise, as a share of the control's variance")
        signal = pencil.signal(size, self.subtract_background)
        return signal + mu * variance * np.eye(len(signal)), pencil.projector(size)

    def design(self, moments: Moments) -> Design:
        """Turn covariances into kernels."""
        return cleaned_design(*self.separate(moments))


def cleaned_design(covariance: Array, cleaner: Array) -> Design:
    """Minimum variance on a cleaned covariance, imaged with array gain, after a cleaning matrix."""
    variances, basis = np.linalg.eigh(covariance)
    precision = Kernel(1 / np.maximum(variances, 1e-14 * variances[-1]))
    return Design(basis, Kernel(np.ones(len(basis))), precision, precision, basis.T @ cleaner)
