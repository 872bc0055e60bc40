"""Partitioned factor analysis followed by beamforming (Sekihara et al., Biomag 2006)."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ...base.advice import advice
from ...base.checks import check_count, check_share
from ...base.notes import record_choice, warn
from ...base.types import Array
from ..covariance import CovariancePair
from ..design import COMPONENTS, BeamformerTerms, Method, need_control
from ..ged import GED
from ..vbfa import expect, fit_factors, fit_partitioned
from .prewhitening import Separation, whitens

MOST_CONTROL_FACTORS = 80  # of the background; more only fit noise


@dataclass(frozen=True, kw_only=True)
class PFA(Method):
    """Learns the background's factors on the control, and images the task's further factors.

    Parameters
    ----------
    components : int, optional
        The number of task factors to start from. By default, prewhitening's subspace size.
    control_factors : int, optional
        The number of background factors to start from. Both kinds are pruned as the fit goes.
    max_iter : int, default=1000
        The most iterations for each of the two fits.
    tol : float, default=1e-6
        A fit has converged when its bound rises by less than this, per sample and channel.
    whiten : bool, optional
        Whether to fit and image after whitening by the control, or in the sensors' own space as
        published. By default, `localize` whitens unless ``control_factors`` is given.

    References
    ----------
    Nagarajan SS, Attias HT, Hild KE, Sekihara K (2007). A probabilistic algorithm for robust
    interference suppression in bioelectromagnetic sensor data. Statistics in Medicine 26:3886-3910.
    """

    name: ClassVar[str] = "pfa"
    description: ClassVar[str] = (
        "partitioned factor analysis followed by a beamformer (Nagarajan et al., 2007)"
    )
    references: ClassVar[tuple[str, ...]] = ("nagarajan2007",)
    components: int | None = field(default=None, metadata=COMPONENTS)
    control_factors: int | None = None
    max_iter: int = 1000
    tol: float = 1e-6
    whiten: bool | None = None

    def __post_init__(self) -> None:
        for name in ("components", "control_factors", "max_iter"):
            check_count(name, getattr(self, name))
        check_share("tol", self.tol, zero=False)

    def separate(self, moments: CovariancePair) -> tuple[Array, Array]:
        """Separate the signal from the background.

        Parameters
        ----------
        moments : CovariancePair
            The active and the control covariance.

        Returns
        -------
        signal : ndarray, shape (rank, rank)
            The covariance of signal plus sensor noise.
        cleaner : ndarray, shape (rank, rank)
            The matrix that cleans a recording.
        """
        return self._separate(moments).in_sensor_space()

    def _separate(self, moments: CovariancePair) -> Separation:
        """Fit the factors.

        A few factors leave part of a real background unexplained. Unless whitening has removed
        that part, the task's factors fit it in place of a weak source.
        """
        need_control(moments, self.name)
        ged = GED.of(moments.loaded())
        size = ged.n_components(self.components)
        start, whitener = (
            ged.patterns(size) * np.sqrt(ged.excess(size)),
            np.eye(len(moments.control)),
        )
        if whitens(self.whiten, moments.searching and self.control_factors is None):
            whitener = ged.eigenvectors
            moments = replace(moments, active=np.diag(ged.eigenvalues), control=np.eye(len(start)))
        return Separation(whitener, *self._fit(moments, whitener.T @ start))

    def _fit(self, moments: CovariancePair, start: Array) -> tuple[Array, Array]:
        rank, (samples, control_samples) = len(moments.control), moments.samples
        check_count("control_factors", self.control_factors, rank - 1)
        most = int(max(1, min(MOST_CONTROL_FACTORS, rank / 2, control_samples / 2)))
        limits = (self.max_iter, self.tol)
        control = fit_factors(
            moments.control, control_samples, self.control_factors or most, *limits
        )
        task = fit_partitioned(moments.active, samples, control, start, *limits)

        size = task.mixing.shape[1]
        record_choice(
            "factors", [size, control.mixing.shape[1]], "of task and control, after pruning"
        )
        record_choice("converged", control.converged and task.converged)
        if not (control.converged and task.converged):
            warn(
                f"Factor analysis did not converge in {self.max_iter} iterations. "
                + advice("Raise max_iter.", "Try --method prewhitening.")
            )
        # The talk's R̂s = [A R_xx Aᵀ + Λ⁻¹ tr(R_xx Ψ)] / K.
        post = expect(task, moments.active * samples, samples)
        second = post.second[:size, :size]
        doubt = max(np.trace(second @ task.spread), 1.0)  # one factor's worth, should none be left
        signal = task.mixing @ second @ task.mixing.T + np.diag(doubt / task.noise_precision)
        return signal / samples, task.mixing @ post.estimator[:size]

    @property
    def quantity(self) -> str:
        """What its image shows."""
        return "power (array-gain)"

    def design(self, moments: CovariancePair) -> BeamformerTerms:
        return self._separate(moments).design()
