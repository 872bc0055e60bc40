"""Partitioned factor analysis followed by beamforming (Sekihara et al., Biomag 2006)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..base.notes import choose, warn
from ..base.types import Array
from .design import Design, Moments, check_count, check_share, need_control
from .pencil import Pencil
from .prewhitening import cleaned_design
from .vbfa import expect, fit_factors, fit_partitioned

MOST_CONTROL_FACTORS = 80


@dataclass(frozen=True, kw_only=True)
class PFA:
    """Learns the background's factors on the control, and images the task's further factors.

    Parameters
    ----------
    components : int or None
        The number of task factors to start from. By default, prewhitening's subspace size.
    control_factors : int or None
        The number of background factors to start from. Both kinds are pruned as the fit goes.
    max_iter : int
        The most iterations for each of the two fits.
    tol : float
        A fit has converged when its bound rises by less than this, per sample and channel.
    """

    name: ClassVar[str] = "pfa"
    components: int | None = None
    control_factors: int | None = None
    max_iter: int = 1000
    tol: float = 1e-6

    def __post_init__(self) -> None:
        for name in ("components", "control_factors", "max_iter"):
            check_count(name, getattr(self, name))
        check_share("tol", self.tol, zero=False)

    def separate(self, moments: Moments) -> tuple[Array, Array]:
        """The covariance of signal plus sensor noise, and the matrix that cleans a recording."""
        need_control(moments, self.name)
        rank, (samples, control_samples) = len(moments.control), moments.samples
        check_count("control_factors", self.control_factors, rank - 1)
        pencil = Pencil.of(moments.loaded())
        size = pencil.size(self.components)
        most = int(max(1, min(MOST_CONTROL_FACTORS, rank / 2, control_samples / 2)))
        limits = (self.max_iter, self.tol)
        control = fit_factors(
            moments.control, control_samples, self.control_factors or most, *limits
        )
        start = pencil.patterns(size) * np.sqrt(pencil.excess(size))
        task = fit_partitioned(moments.active, samples, control, start, *limits)

        size = task.mixing.shape[1]
        choose("factors", [size, control.mixing.shape[1]], "of task and control, after pruning")
        choose("converged", control.converged and task.converged)
        if not (control.converged and task.converged):
            warn(f"Factor analysis did not converge in {self.max_iter} iterations. Raise max_iter.")
        post = expect(task, moments.active * samples, samples)
        second = post.second[:size, :size]
        doubt = max(np.trace(second @ task.spread), 1.0)  # one factor's worth, should none be left
        signal = task.mixing @ second @ task.mixing.T + np.diag(doubt / task.noise_precision)
        return signal / samples, task.mixing @ post.estimator[:size]

    def design(self, moments: Moments) -> Design:
        """Turn covariances into kernels."""
        return cleaned_design(*self.separate(moments))
