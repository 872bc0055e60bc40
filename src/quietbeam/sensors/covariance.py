"""Covariances in channel space, with the number of samples behind them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.threads import parallel_map
from ..base.types import Array
from ..core.covariance import scatter
from .names import locate

UNLIMITED = 1e6  # samples, for a covariance that does not say how many it has


@dataclass(frozen=True)
class CovarianceEstimate:
    """A covariance, its number of samples, and the share of those that are independent."""

    matrix: Array
    count: float
    bandwidth: float = 1.0

    @property
    def independent(self) -> float:
        """Roughly how many independent samples there are."""
        return max(self.count * self.bandwidth, 1.0)

    def take(self, index: Array) -> "CovarianceEstimate":
        """The covariance of some channels."""
        return replace(self, matrix=self.matrix[np.ix_(index, index)])


def bandwidth(info: mne.Info) -> float:
    """The share of the spectrum that the recording's filters pass."""
    nyquist = info["sfreq"] / 2
    return float(
        np.clip(((info["lowpass"] or nyquist) - (info["highpass"] or 0)) / nyquist, 0.01, 1)
    )


def check_covariance(name: str, covariance: Any) -> None:
    """Refuse what is not a covariance."""
    if not isinstance(covariance, mne.Covariance):
        raise InputError(
            f"{name} must be an mne.Covariance, not {type(covariance).__name__}. "
            "Use mne.compute_covariance or mne.read_cov."
        )


def from_covariance(covariance: Any, names: Sequence[str], info: mne.Info) -> CovarianceEstimate:
    """The named channels of an ``mne.Covariance``. One without a count is taken as exact."""
    matrix = np.diag(covariance.data) if covariance["diag"] else covariance.data
    if np.iscomplexobj(matrix):
        matrix = matrix.real
    count = covariance["nfree"] if (covariance["nfree"] or 0) > 1 else UNLIMITED
    whole = CovarianceEstimate(np.asarray(matrix, float), count, bandwidth(info))
    return whole.take(locate(names, covariance.ch_names))


def from_segments(
    segments: Iterable[Array], info: mne.Info, *, centred: bool = True
) -> CovarianceEstimate:
    """The covariance of segments of shape (..., channels, samples).

    Each is taken about its own mean, or else about zero, which keeps an evoked response in it.
    """

    def summed(segment: Array) -> tuple[Array, int]:
        with np.errstate(invalid="ignore", over="ignore"):  # broken channels are found afterwards
            columns = segment - segment.mean(axis=-1, keepdims=True) if centred else segment
            return scatter(columns), segment[..., 0, centred:].size

    total, count = np.zeros(()), 0
    for part, samples in parallel_map(summed, segments):
        with np.errstate(invalid="ignore"):
            total, count = total + part, count + samples
    return CovarianceEstimate(total / max(count, 1), count, bandwidth(info))
