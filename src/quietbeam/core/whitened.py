"""The whitened scan: prewhitening's signal covariance, scanned in the control's own metric."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .design import Design, Moments, check_count, check_share, need_control
from .pencil import Pencil
from .scan import Kernel


@dataclass(frozen=True, kw_only=True)
class WhitenedScan:
    """Images lᵀC⁻¹l / lᵀ(R̂s + εC)⁻¹l. This is quietbeam's variant, not the published method.

    Parameters
    ----------
    components, loading
        As in `Prewhitening`.
    epsilon : float
        The share ε of the control that is added to the signal covariance.
    """

    name: ClassVar[str] = "whitened"
    components: int | None = None
    loading: float | None = None
    epsilon: float = 0.01

    def __post_init__(self) -> None:
        check_count("components", self.components)
        check_share("loading", self.loading)
        check_share("epsilon", self.epsilon, zero=False)

    def design(self, moments: Moments) -> Design:
        """Turn covariances into kernels."""
        need_control(moments, self.name)
        pencil = Pencil.of(moments.loaded(self.loading))
        rank = len(pencil.ratios)
        in_signal = np.arange(rank) < pencil.size(self.components)
        precision = Kernel(1 / (pencil.excess(rank) * in_signal + self.epsilon))
        readout = (pencil.filters * in_signal).T
        return Design(pencil.filters, Kernel(np.ones(rank)), precision, precision, readout)
