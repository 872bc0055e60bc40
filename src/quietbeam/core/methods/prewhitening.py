"""The prewhitening eigenspace beamformer as published (Sekihara, Hild and Nagarajan, 2006)."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...base.checks import check_count, check_share
from ...base.notes import record_choice
from ...base.types import Array
from ..covariance import CovariancePair
from ..design import COMPONENTS, LOADING, BeamformerTerms, Method, need_control
from ..ged import GED
from ..scan import QuadraticForm


@dataclass(frozen=True, kw_only=True)
class Prewhitening(Method):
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
    description: ClassVar[str] = "the prewhitening eigenspace beamformer (Sekihara et al., 2006)"
    references: ClassVar[tuple[str, ...]] = ("sekihara2006",)
    components: int | None = field(default=None, metadata=COMPONENTS)
    loading: float | None = field(default=None, metadata=LOADING)
    mu: float | None = None
    subtract_background: bool = True

    def __post_init__(self) -> None:
        check_count("components", self.components)
        check_share("loading", self.loading)
        check_share("mu", self.mu, zero=False)

    def separate(self, moments: CovariancePair) -> tuple[Array, Array]:
        """The covariance of signal plus sensor noise, and the matrix that cleans a recording."""
        need_control(moments, self.name)
        ged = GED.of(moments.loaded(self.loading))
        size = ged.n_components(self.components)
        variance = np.diag(moments.control).mean()
        mu = self.mu or float(np.median(np.linalg.eigvalsh(ged.covariances.control)) / variance)
        record_choice("mu", mu, "sensor noise, as a share of the control's variance")
        signal = ged.signal(size, self.subtract_background)
        return signal + mu * variance * np.eye(len(signal)), ged.projector(size)

    @property
    def quantity(self) -> str:
        """What its image shows."""
        return "power (array-gain)"

    def design(self, moments: CovariancePair) -> BeamformerTerms:
        """Turn covariances into the terms of a scan."""
        return cleaned_design(*self.separate(moments))


def cleaned_design(covariance: Array, cleaner: Array) -> BeamformerTerms:
    """Minimum variance on a cleaned covariance, imaged with array gain, after a cleaning matrix."""
    variances, basis = np.linalg.eigh(covariance)
    precision = QuadraticForm(1 / np.maximum(variances, 1e-14 * variances[-1]))
    return BeamformerTerms(
        basis, QuadraticForm(np.ones(len(basis))), precision, precision, basis.T @ cleaner
    )
