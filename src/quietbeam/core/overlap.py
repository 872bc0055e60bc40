"""Trials that share samples, and so are not independent.

The samples themselves tell, since the events of epochs that were converted, decimated, sorted or
built from arrays do not. Comparing all pairs would take n² steps, so trials are first sorted by
fingerprints of their landmarks, and only neighbours in that order are compared.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ..base.heuristics import CHAIN_WINDOWS
from ..base.threads import slices
from ..base.types import Array
from .scan import safe_reciprocal
from .trials import Trials, block_bounds

OVERLAP_CORRELATION = 0.9  # of trials that share samples; independent ones stay far below
LEAST_OVERLAP = 0.1  # share of a trial over which that is judged; twice that out of order
LANDMARKS = 16  # parts of a trial; a landmark is the loudest sample within one part to each side
FINGERPRINTS = 8  # orders in which landmarks are sorted; a copy is found in most of them
_PAIRS_AT_A_TIME = 256


def trial_starts(components: Trials, lags: Array | None = None) -> Array:
    """The sample at which each trial starts, on a line where unrelated trials lie far apart.

    ``components`` are a few uncorrelated courses, so that no response or artefact in one of them
    passes for shared samples. ``lags`` lead from each trial's start to the next one's, where known.
    """
    # Differences lose offsets and drifts.
    steps = np.concatenate([batch.astype(np.float32) for batch in components.batches(np.diff)])
    steps *= safe_reciprocal(steps.std(axis=(0, 2)))[:, None]
    count, _, n_times = steps.shape
    consecutive = np.column_stack([np.arange(count - 1), np.arange(1, count)])
    others = _alike(steps)
    lags = _lags(steps, consecutive, LEAST_OVERLAP) if lags is None else lags
    pairs, lags = (
        np.vstack([consecutive, others]),
        np.r_[lags, _lags(steps, others, 2 * LEAST_OVERLAP)],
    )
    is_shared = np.abs(lags) <= n_times
    links: list[list[tuple[int, float]]] = [[] for _ in range(count)]
    for (first, second), lag in zip(pairs[is_shared].tolist(), lags[is_shared], strict=True):
        links[first].append((second, lag))
        links[second].append((first, -lag))
    starts = np.full(count, np.nan)
    for root in range(count):
        waiting = [(root, 4.0 * root * count * n_times)]
        while waiting:
            trial, start = waiting.pop()
            if np.isnan(starts[trial]):
                starts[trial] = start
                waiting += [(other, start + lag) for other, lag in links[trial]]
    return starts


def _alike(steps: Array) -> Array:
    """Pairs of trials that have a landmark in common, as far as its surroundings tell."""
    from scipy.ndimage import maximum_filter1d

    reach, energy = max(steps.shape[2] // LANDMARKS, 1), np.sum(steps**2, axis=1)
    is_landmark = (energy == maximum_filter1d(energy, 2 * reach + 1)) & (energy > 0)
    trials, samples = np.nonzero(is_landmark[:, reach:-reach])
    marks = np.hstack([steps[trials, :, samples + shift] for shift in (0, reach, 2 * reach)])
    marks *= safe_reciprocal(np.linalg.norm(marks, axis=1, keepdims=True))
    found, rng = [np.zeros((0, 2), int)], np.random.default_rng(0)
    for _ in range(FINGERPRINTS):  # Like vectors fall on the same sides of most random planes.
        order = np.argsort(
            (marks @ rng.normal(size=(marks.shape[1], 32)) > 0) @ 2.0 ** np.arange(32)
        )
        is_like = np.sum(marks[order[:-1]] * marks[order[1:]], axis=1) > OVERLAP_CORRELATION**2
        found.append(trials[np.column_stack([order[:-1], order[1:]])[is_like]])
    pairs = np.unique(np.sort(np.vstack(found), axis=1), axis=0)
    return pairs[pairs[:, 0] != pairs[:, 1]]


def _lags(steps: Array, pairs: Array, least: float) -> Array:
    """How many samples after each pair's first trial its second starts; infinite if unrelated."""
    n_times, found = steps.shape[2], [np.zeros(0)]
    size, most = next_fast_len(2 * n_times), max(n_times - max(round(least * n_times), 4), 1)
    lags = np.arange(1 - most, most)
    for part in slices(len(pairs), _PAIRS_AT_A_TIME):
        first, second = steps[pairs[part].T]
        # At lag d > 0, the first trial from sample d on meets the second up to d before its end.
        products = irfft(np.sum(rfft(first, size) * rfft(second, size).conj(), axis=1), size)
        sums = [
            np.pad(np.sum(x**2, axis=1, dtype=float).cumsum(axis=1), [(0, 0), (1, 0)])
            for x in (first, second)
        ]
        energies = [
            own[:, n_times + np.minimum(lag, 0)] - own[:, np.maximum(lag, 0)]
            for own, lag in zip(sums, (lags, -lags), strict=True)
        ]
        cosines = products[:, lags] * safe_reciprocal(np.sqrt(energies[0] * energies[1]))
        found.append(
            np.where(
                cosines.max(axis=1) > OVERLAP_CORRELATION, lags[cosines.argmax(axis=1)], np.inf
            )
        )
    return np.concatenate(found)


def independent_groups(starts: Array, length: int) -> Array:
    """Each trial's group, numbered from 0. No windows of some length overlap between groups."""
    order = np.argsort(starts, kind="stable")
    groups, elapsed = np.zeros(len(starts), int), 0.0
    for earlier, trial, lag in zip(order, order[1:], np.diff(starts[order]), strict=False):
        elapsed += lag
        is_new = lag >= (1 - LEAST_OVERLAP) * length or elapsed >= CHAIN_WINDOWS * length
        groups[trial], elapsed = groups[earlier] + is_new, 0.0 if is_new else elapsed
    return groups


def in_blocks(groups: Array, blocks: int) -> Array:
    """Each trial's block, when its groups are joined into as many as `block_bounds` makes."""
    return np.searchsorted(block_bounds(groups.max() + 1, blocks), groups, "right") - 1
