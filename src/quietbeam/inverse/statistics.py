"""The options of resampling."""

from dataclasses import dataclass

import numpy as np

from ..base.advice import argument
from ..base.errors import InputError

MOST_RESAMPLES = 100_000  # beyond which nothing is gained


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """How an analysis resamples the trials.

    Parameters
    ----------
    permutations : int, default=499
        The number of sign flips or swaps. If there are no more than that, all are used.
    bootstraps : int, default=200
        The number of resamples for the interval of a laterality index, or of a delay.
    alpha : float, default=0.05
        The family-wise error rate at which a source is reported.
    seed : int, default=0
        The same seed gives the same p-values and intervals.

    References
    ----------
    Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15:1-25.
    """

    permutations: int = 499
    bootstraps: int = 200
    alpha: float = 0.05
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, such as 0.05, not {self.alpha!r}.")
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(
                f"{argument('seed')} must be a whole number of zero or more, not {self.seed!r}."
            )
        fewest = int(np.ceil(1 / self.alpha)) - 1
        for name, least, size in (("permutations", fewest, 1.5e3), ("bootstraps", 20, 26e3)):
            count = getattr(self, name)
            if not isinstance(count, int | np.integer) or count < least:
                raise InputError(
                    f"{argument(name)} must be a whole number of {least} or more, not {count!r}."
                )
            if count > MOST_RESAMPLES:
                raise InputError(
                    f"{count} {name} would take about {count * size / 1e9:.1f} GB of memory. "
                    f"The limit is {MOST_RESAMPLES}, and 1000 are ample."
                )


def checked_statistics(statistics: Statistics | None) -> Statistics:
    """The given options of resampling, or the defaults."""
    if statistics is not None and not isinstance(statistics, Statistics):
        raise InputError("statistics must be a quietbeam.Statistics.")
    return statistics or Statistics()
