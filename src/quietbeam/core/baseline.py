"""A response in the control window, such as that to a cue.

Baseline correction takes the control for the zero level, so it would copy that response, upside
down, into the active window.
"""

from typing import NamedTuple

import numpy as np

from ..base.types import Array
from .permutation import MaxStatTest
from .temporal import dct_coefs
from .trials import Trials

CONTROL_FLIPS = 19  # whose largest bend of the baseline shows what noise does
CONTROL_MARGIN = 1.5  # times that in power, from which a bend is a response, and is taken out
CONTROL_TERMS = 16  # slowest cosine terms in which it is sought, for speed


class ControlResponse(NamedTuple):
    """Its ``course`` as (sensors, control's times), and the ``level`` that it starts from."""

    course: Array
    level: Array


def control_response(
    trials: Trials, components: Array, control: slice, groups: Array
) -> ControlResponse | None:
    """What the average does in the control beyond noise, an offset and a steady drift.

    It is sought in some ``components``, which are rows of filters that whiten roughly.
    """
    length = control.stop - control.start
    if length < CONTROL_TERMS / 2:
        return None
    line = np.linalg.qr(np.vander(np.arange(length), 2))[0]
    slow = dct_coefs(np.eye(length) - line @ line.T)[:, :CONTROL_TERMS]
    flips = MaxStatTest.sign_flips(groups.max() + 1, CONTROL_FLIPS, np.random.default_rng(0), True)
    signs = flips.relabellings[:, groups] / len(trials)
    means = trials.mixed(components).combined(signs, lambda data: data[..., control] @ slow)
    noise = means[1:] - signs[1:].sum(axis=1)[:, None, None] * means[0]
    edge = CONTROL_MARGIN * np.linalg.norm(noise, 2, axis=(1, 2)).max() ** 2
    filters, sizes, _ = np.linalg.svd(means[0], full_matrices=False)
    if not (is_real := sizes**2 > edge).any():
        return None
    average = trials.mean()[:, control]
    courses = filters[:, is_real].T @ components @ average
    patterns = average @ np.linalg.pinv(courses - courses @ line @ line.T)
    patterns *= 1 - (edge / sizes[is_real] ** 2) ** 2  # so that the correction sets in gradually
    # The sources are taken to rest in the third of the control in which they move least.
    thirds = np.lib.stride_tricks.sliding_window_view(courses, length // 3, axis=1)
    level = np.median(thirds[:, thirds.var(axis=2).sum(axis=0).argmin()], axis=1)
    return ControlResponse(patterns @ (courses - level[:, None]), patterns @ level)
