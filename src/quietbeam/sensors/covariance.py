"""Covariances in channel space, with the number of samples behind them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from .names import locate

UNLIMITED = 1e6


@dataclass(frozen=True)
class Sample:
    """A covariance, its number of samples, and the share of those that are independent."""

    matrix: Array
    count: float
    bandwidth: float = 1.0

    @property
    def independent(self) -> float:
        """Roughly how many independent samples there are."""
        return max(self.count * self.bandwidth, 1.0)

    def take(self, index: Array) -> "Sample":
        """The covariance of some channels."""
        return replace(self, matrix=self.matrix[np.ix_(index, index)])


def bandwidth(info: Any) -> float:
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


def from_covariance(covariance: Any, names: Sequence[str], info: Any) -> Sample:
    """The named channels of an ``mne.Covariance``. One without a count is taken as exact."""
    matrix = np.diag(covariance.data) if covariance["diag"] else covariance.data
    if np.iscomplexobj(matrix):
        matrix = matrix.real
    count = covariance["nfree"] if (covariance["nfree"] or 0) > 1 else UNLIMITED
    whole = Sample(np.asarray(matrix, float), count, bandwidth(info))
    return whole.take(locate(names, covariance.ch_names))


def from_pieces(pieces: Iterable[Array], info: Any) -> Sample:
    """The covariance of pieces of shape (channels, samples), each about its own mean."""
    total: Any = 0.0
    count = 0
    with np.errstate(invalid="ignore", over="ignore"):
        for piece in pieces:
            centred = piece - piece.mean(axis=1, keepdims=True)
            total += centred @ centred.T
            count += piece.shape[1] - 1
    return Sample(total / max(count, 1), count, bandwidth(info))
