"""Permutation tests of the largest t, with a floor under the variance (Ridgway et al., 2012).

Plain t ignores size. Far from a source its leakage is small but alike in everyone, while at the
source people differ most. So plain t can be significant at the wrong place alone.
"""

from functools import partial

import mne
import numpy as np

from ..base.types import Array

VARIANCE_FLOOR = 0.1  # of the largest variance, added to every voxel's


def max_t_test(
    samples: list[Array], *, two_sided: bool, permutations: int, seed: int
) -> tuple[Array, Array]:
    """Each column's t and family-wise p, for one sample against zero or two against each other."""
    if len(samples) == 1:
        t_of = partial(mne.stats.ttest_1samp_no_p, sigma=VARIANCE_FLOOR)
        permute = partial(mne.stats.permutation_cluster_1samp_test, samples[0])
    else:
        t_of = partial(mne.stats.ttest_ind_no_p, sigma=VARIANCE_FLOOR)
        permute = partial(mne.stats.permutation_cluster_test, samples)

    def size(t: Array) -> Array:
        return np.nan_to_num(np.abs(t) if two_sided else t)

    def largest(*permuted: Array) -> Array:
        """An image whose only cluster is the maximum, so that MNE returns the maxima's law."""
        image = np.zeros(permuted[0].shape[1])
        image[0] = max(size(t_of(*permuted)).max(), 1e-9)
        return image

    *_, maxima = permute(
        threshold=1e-12,
        n_permutations=permutations,
        tail=1,
        stat_fun=largest,
        buffer_size=None,
        out_type="mask",
        rng=seed,
        verbose="error",
    )
    t = np.nan_to_num(t_of(*samples))
    below = np.searchsorted(np.sort(maxima), size(t) * (1 - 1e-9))
    return t, 1 - below / len(maxima)
