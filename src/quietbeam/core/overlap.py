"""Trials that share samples, and so are not independent."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ..base.heuristics import CHAIN_WINDOWS
from ..base.types import Array
from .scan import safe_reciprocal
from .trials import Trials

OVERLAP_CORRELATION = 0.9  # of trials that share samples; independent ones stay far below
LEAST_OVERLAP = 0.1  # share of a trial over which that is judged


def shared_lags(components: Trials) -> Array:
    """For each trial but the first, how many samples after the one before it starts.

    It is infinite where they share none. The samples themselves tell, since the events of epochs
    that were converted, decimated or built from arrays do not. ``components`` are a few whitened
    courses, so that no response or artefact in one of them passes for shared samples.
    """
    n_times = components.shape[2] - 1  # differences, which lose offsets and drifts
    size, most = next_fast_len(2 * n_times), n_times - max(round(LEAST_OVERLAP * n_times), 4)
    lags, last = [np.zeros(0)], None
    for batch in components.batches(np.diff):
        batch = batch if last is None else np.concatenate([last, batch])
        last = batch[-1:]
        batch = batch * safe_reciprocal(batch.std(axis=(0, 2)))[:, None]
        spectra = rfft(batch, size)
        # At lag d, the earlier trial from sample d on meets the later one up to d before its end.
        products = irfft(np.sum(spectra[:-1] * spectra[1:].conj(), axis=1), size)[:, :n_times]
        energy = np.sum(batch**2, axis=1)
        tails, heads = np.cumsum(energy[:-1, ::-1], axis=1), np.cumsum(energy[1:], axis=1)
        cosines = (products * safe_reciprocal(np.sqrt(tails * heads))[:, ::-1])[:, : max(most, 1)]
        lags.append(
            np.where(cosines.max(axis=1) > OVERLAP_CORRELATION, cosines.argmax(axis=1), np.inf)
        )
    return np.concatenate(lags)


def independent_runs(lags: Array, length: int) -> Array:
    """The bounds of runs of trials whose windows, of some length, overlap none of another run's."""
    bounds, elapsed = [0], 0.0
    for trial, lag in enumerate(lags, 1):
        elapsed += lag
        if lag >= (1 - LEAST_OVERLAP) * length or elapsed >= CHAIN_WINDOWS * length:
            bounds.append(trial)
            elapsed = 0.0
    return np.array([*bounds, len(lags) + 1])
