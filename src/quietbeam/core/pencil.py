"""R v = γ C v: how the active covariance differs from the control (Sekihara et al., 2006)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..base.errors import InputError
from ..base.notes import choose
from ..base.types import Array
from .design import Moments, check_count

MOST_COMPONENTS = 20
MOST_EXCESS = 10.0


@dataclass(frozen=True)
class Pencil:
    """Ratios γ, largest first, and filters v in columns with vᵀCv = 1."""

    ratios: Array
    filters: Array
    moments: Moments

    @classmethod
    def of(cls, moments: Moments) -> "Pencil":
        """Decompose. A decrease is the same problem with the two covariances swapped."""
        try:
            ratios, filters = linalg.eigh(moments.active, moments.control, check_finite=False)
        except linalg.LinAlgError as error:
            raise InputError(
                "The control covariance is singular. Leave loading to be chosen, or raise it."
            ) from error
        return cls(np.maximum(ratios[::-1], 0), np.ascontiguousarray(filters[:, ::-1]), moments)

    def tamed(self) -> "Pencil":
        """The pencil of C + α(R − C), for minimum-variance weights that must find a source.

        Such weights cancel a strong source that is not exactly on the grid. So an evoked response
        enters at its single-trial strength, and nothing exceeds the control more than tenfold.
        """
        moments = self.moments
        if not moments.searching:
            return self
        share = min(1 / (moments.averaged or 1), MOST_EXCESS / max(self.ratios[0] - 1, MOST_EXCESS))
        choose("signal share", share, "of R − C in the weights, so that sources do not cancel")
        return replace(self, ratios=1 + share * (self.ratios - 1))

    def size(self, components: int | None = None) -> int:
        """Q: as asked, or the number of ratios that noise does not explain.

        Sampling spreads log γ about evenly to both sides, so the lower edge of the spectrum shows
        where the upper one lies without a count of independent samples. A few ratios at the
        bottom are passed over, since true decreases live there.
        """
        check_count("components", components, len(self.ratios))
        if components is not None:
            choose("components", int(components), "as asked")
            return components
        edge = self.moments.noise_edge
        if edge is None:
            low = self.ratios[-1 - min(3, len(self.ratios) // 8)]
            edge = np.median(self.ratios) ** 2 / max(low, 1e-12)
        found = int(np.clip(np.sum(self.ratios > edge * (1 + 1e-6)), 1, MOST_COMPONENTS))
        choose("components", found, f"eigenvalues above the noise edge of {edge:.3g}, at least one")
        return found

    def patterns(self, size: int) -> Array:
        """The topographies a = Cv."""
        return self.moments.control @ self.filters[:, :size]

    def excess(self, size: int) -> Array:
        """γ − 1, where that is positive."""
        return np.maximum(self.ratios[:size] - 1, 0)

    def signal(self, size: int, subtract_background: bool = True) -> Array:
        """The signal covariance. Equation (25) leaves the background in, as γ for γ − 1."""
        power = self.excess(size) if subtract_background else self.ratios[:size]
        return self.patterns(size) * power @ self.patterns(size).T

    def projector(self, size: int) -> Array:
        """The oblique projector Π of equation (32), which cleans a recording."""
        return self.patterns(size) @ self.filters[:, :size].T
