"""What the search and the statistics need to know about a response."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..base.types import Array
from .cancellation import Strong
from .covariance import CovariancePair
from .scan import QuadraticForm

Imager = Callable[[Array, Array], Array]
"""From orthonormal whitened fields and rows of block weights to images, as (locations, rows)."""


class Fold(NamedTuple):
    """Covariances that some of the data had no part in, and that part's own covariances.

    ``part`` keeps that part of (trials, sources, times), and makes the rest zero. The parts of all
    folds add up to the whole. An average is parted by cosine terms, and other data by trials or
    stretches.
    """

    covariances: CovariancePair
    part: Callable[[Array], Array]
    held_out: CovariancePair | None = None
    is_of_terms: bool = False


def of_trials(data: Array, index: slice | Array) -> Array:
    """A copy of the data with zeros in all but some trials."""
    kept = np.zeros_like(data)
    kept[index] = data[index]
    return kept


class ResponseData(Protocol):
    """An evoked response or a change of power, in the reduced sensor space.

    It is the mean of independent blocks, which are trials or runs of trials. Under the null
    hypothesis each block is as likely as its negative.
    """

    @property
    def covariances(self) -> CovariancePair:
        """Plain covariances, for the methods that are defined on them."""

    def subspace_covariances(self) -> CovariancePair:
        """The covariances in which a signal subspace stands out best."""

    @property
    def n_blocks(self) -> int:
        """How many blocks can be resampled. It is 1 for an average."""

    @property
    def noise_whitener(self) -> Array:
        """A whitener of the background alone."""

    @property
    def pooled_whitener(self) -> Array:
        """A whitener that no flip of the blocks would change, as an exact test needs."""

    @property
    def spared(self) -> object:
        """What `sparing` found, or None if the whiteners spare nothing."""

    @property
    def strong(self) -> Strong | None:
        """The test by which `sparing` found that, if it has been made."""

    def folds(self) -> list[Fold]:
        """The folds, if any, by which weights are applied to other data than they came from."""

    def sparing(self, fields: Array, flips: int = 0) -> "ResponseData":
        """A copy whose whiteners spare strong sources, given some lead fields in rows."""

    def signal(self, whitener: Array) -> QuadraticForm:
        """The whitened response's second moment."""

    def excess(self, whitener: Array, units: Array) -> float:
        """How much of that lies in some orthonormal directions, on average free of noise."""

    @property
    def terms(self) -> float:
        """How many independent columns of noise the signal holds."""

    def precision(self, whitener: Array, own: Array, typical: Array) -> float:
        """One over the variance that noise leaves in each direction of a source's topography.

        ``own`` is that topography, whitened and of unit length. ``typical`` are rows like it.
        """

    def noise_threshold(self, fields: Array) -> float:
        """Roughly the most that noise adds at any of these orthonormal, noise-whitened fields."""

    def flipped(self, whitener: Array) -> Imager:
        """Images for rows of signs."""
