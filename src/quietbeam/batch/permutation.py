"""Permutation tests of the largest t, with a floor under the variance (Ridgway et al., 2012).

Plain t ignores size. Far from a source its leakage is small but alike in everyone, while at the
source people differ most. So plain t can be significant at the wrong place alone.
"""

import mne
import numpy as np

from ..base.heuristics import VARIANCE_FLOOR
from ..base.types import Array
from ..core.permutation import MaxStatTest


def max_t_test(
    samples: list[Array], *, two_sided: bool, permutations: int, seed: int
) -> tuple[Array, Array]:
    """Each column's t and family-wise p, for one sample against zero or two against each other."""
    rng, first = np.random.default_rng(seed), len(samples[0])
    if len(samples) == 1:
        test = MaxStatTest.sign_flips(first, permutations, rng, two_sided)
    else:
        test = MaxStatTest.regroupings(first, len(samples[1]), permutations, rng)
    people = np.vstack(samples)  # (people, voxels)

    def t_of(labels: Array) -> Array:
        if len(samples) == 1:
            t = mne.stats.ttest_1samp_no_p(people * labels[:, None], sigma=VARIANCE_FLOOR)
        else:
            t = mne.stats.ttest_ind_no_p(
                people[labels == 1], people[labels == 0], sigma=VARIANCE_FLOOR
            )
        return np.nan_to_num(t)

    def images(rows: slice) -> Array:
        return np.array([t_of(labels) for labels in test.relabellings[rows]]).T

    # The floor depends on the whole image, so voxels cannot come in blocks. Relabellings do.
    tested = test.run(images, two_sided=two_sided, at_a_time=32)
    return tested.observed, tested.p_values(
        np.abs(tested.observed) if two_sided else tested.observed
    )
