"""R v = γ C v: how the active covariance differs from the control (Sekihara et al., 2006)."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.checks import check_count
from ..base.errors import InputError
from ..base.notes import record_choice
from ..base.types import Array
from .covariance import CovariancePair

MOST_EXCESS = 10.0  # times the control; weights that see more cancel a source off the grid; tuned
MOST_COMPONENTS = 20  # in a signal subspace; more only fit noise


@dataclass(frozen=True)
class GED:
    """A generalised eigendecomposition: γ, largest first, and v in columns with vᵀCv = 1."""

    eigenvalues: Array
    eigenvectors: Array
    covariances: CovariancePair

    @classmethod
    def of(cls, covariances: CovariancePair) -> "GED":
        """Decompose. A decrease is the same problem with the two covariances swapped."""
        from scipy import linalg

        try:
            eigenvalues, eigenvectors = linalg.eigh(
                covariances.active, covariances.control, check_finite=False
            )
        except linalg.LinAlgError as error:
            raise InputError(
                "The control covariance is singular. Leave loading to be chosen, or raise it."
            ) from error
        return cls(
            np.maximum(eigenvalues[::-1], 0),
            np.ascontiguousarray(eigenvectors[:, ::-1]),
            covariances,
        )

    def shrink_signal(self) -> "GED":
        """The decomposition of C + α(R − C), for minimum-variance weights that must find a source.

        Such weights cancel a strong source that is not exactly on the grid. So an evoked response
        enters at its single-trial strength, and nothing exceeds the control more than tenfold.
        Where R lies below C it is raised to C, or the weights would seek out chance deficits.
        """
        covariances = self.covariances
        if not covariances.searching:
            return self
        share = min(
            1 / (covariances.averaged or 1), MOST_EXCESS / max(self.eigenvalues[0] - 1, MOST_EXCESS)
        )
        record_choice(
            "signal share", share, "of R − C in the weights, so that sources do not cancel"
        )
        return replace(self, eigenvalues=1 + share * self.excess(len(self.eigenvalues)))

    def n_components(self, components: int | None = None) -> int:
        """Q: as asked, or the number of eigenvalues that noise does not explain.

        Sampling spreads log γ about evenly to both sides, so the lower edge of the spectrum shows
        where the upper one lies without a count of independent samples. A few values at the
        bottom are passed over, since true decreases live there.
        """
        check_count("components", components, len(self.eigenvalues))
        if components is not None:
            record_choice("components", int(components), "as asked")
            return components
        edge = self.covariances.noise_edge
        if edge is None:
            low = self.eigenvalues[-1 - min(3, len(self.eigenvalues) // 8)]
            edge = np.median(self.eigenvalues) ** 2 / max(low, 1e-12)
        fewest = min(self.covariances.fewest_components, len(self.eigenvalues))
        found = max(min(int(np.sum(self.eigenvalues > edge * (1 + 1e-6))), MOST_COMPONENTS), fewest)
        why = f"eigenvalues above the noise edge of {edge:.3g}, and at least {fewest}"
        record_choice("components", found, why)
        return found

    def patterns(self, size: int) -> Array:
        """The topographies a = Cv."""
        return self.covariances.control @ self.eigenvectors[:, :size]

    def excess(self, size: int) -> Array:
        """γ − 1, where that is positive."""
        return np.maximum(self.eigenvalues[:size] - 1, 0)

    def signal(self, size: int, subtract_background: bool = True) -> Array:
        """The signal covariance. Equation (25) leaves the background in, as γ for γ − 1."""
        power = self.excess(size) if subtract_background else self.eigenvalues[:size]
        return self.patterns(size) * power @ self.patterns(size).T

    def projector(self, size: int) -> Array:
        """The oblique projector Π of equation (32), which cleans a recording."""
        return self.patterns(size) @ self.eigenvectors[:, :size].T
