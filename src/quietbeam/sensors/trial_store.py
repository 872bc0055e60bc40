"""Holding many trials in little memory.

A trial of T seconds with nothing above W Hz has about 2WT degrees of freedom, however finely it was
sampled. So it is held as its coefficients on that many Slepian sequences, from which it can be
restored at the recording's own sampling.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import mne
import numpy as np

from ..base.types import Array
from ..core.scan import batch_matmul

COMPACT_LOSS = 1e-4  # share of a channel's variance that a band-limited basis may lose
# Fewer values than this are held as they are, in double precision.
SMALL = 4_000_000
LONGEST = 4096  # samples; the basis of a longer trial takes more time than it saves
SPARE_TERMS = 8  # the sequences' share of the band falls steeply past 2WT, but not at once

Batches = Callable[[Array | None], Iterator[Array]]
"""Given a basis or None, yields (trials, channels, terms) in order."""


class TrialStore(NamedTuple):
    """Trials that are ``terms @ basis``, or the terms alone, with nothing above ``highest``."""

    terms: Array  # (trials, channels, terms)
    basis: Array | None  # (terms, times), with orthonormal rows of which the first is constant
    highest: float


def store_trials(
    batches: Batches, shape: tuple[int, int, int], info: mne.Info, is_low_passed: bool
) -> TrialStore:
    """Gather at most ``shape[0]`` trials, which ``info`` describes.

    Unless the caller applied the low-pass itself, the data must bear it out: a header may be wrong,
    and an amplifier's slope gentle.
    """
    nyquist, is_small = info["sfreq"] / 2, math.prod(shape) < SMALL
    # The stop band of MNE's filter starts a quarter above its edge, or 2 Hz if that is more.
    highest = info["lowpass"] + max(info["lowpass"] / 4, 2.0)
    basis = None if is_small else _slepian_basis(shape, highest / nyquist)
    if basis is not None:
        with suppress(_NotBandLimited):
            compact = (
                batches(basis) if is_low_passed else (_checked(b, basis) for b in batches(None))
            )
            return TrialStore(
                _gather(compact, (*shape[:2], len(basis)), np.float32), basis, highest
            )
    return TrialStore(
        _gather(batches(None), shape, float if is_small else np.float32), None, nyquist
    )


def _slepian_basis(shape: tuple[int, int, int], share: float) -> Array | None:
    """The basis for a share of the spectrum, if it is worth having."""
    n_trials, n_channels, n_times = shape
    count = math.ceil(n_times * share) + SPARE_TERMS
    # With few columns, the end of the basis would pass for a loss of rank in the channels.
    if 2 * count > n_times or n_times > LONGEST or n_trials * count < 2 * n_channels:
        return None
    from scipy.signal.windows import dpss

    sequences = dpss(n_times, n_times * share / 2, count)
    # An offset can be thousands of times the signal, so it gets an exact term of its own.
    return np.linalg.qr(np.vstack([np.ones(n_times), sequences]).T)[0].T


class _NotBandLimited(Exception):
    pass


def _checked(trials: Array, basis: Array) -> Array:
    with np.errstate(invalid="ignore"):  # broken channels are found later
        terms = batch_matmul(trials, basis.T)
        variance = trials.shape[-1] * trials.var(axis=-1).sum(axis=0)
        lost = variance - np.sum(terms[..., 1:] ** 2, axis=(0, 2))
    rounding = 1e-20 * np.sum(terms[..., 0] ** 2, axis=0)
    if np.any(lost > COMPACT_LOSS * variance + rounding):
        raise _NotBandLimited
    return terms


def _gather(batches: Iterator[Array], shape: tuple[int, ...], dtype: type) -> Array:
    store: Array = np.empty(shape, dtype)
    count = 0
    for batch in batches:
        store[count : count + len(batch)] = batch
        count += len(batch)
    return store[:count]
