"""Whether a source is real, and how well it is placed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.errors import InputError
from ..base.notes import choose, warn
from ..base.types import Array
from ..core.evidence import Evidence
from ..core.resampling import confidence_radius, flip_test, sign_flips
from ..core.scan import Kernel
from ..core.search import Search, orthonormal, remainder
from ..core.small import largest
from .fields import Fields

MOST_RESAMPLES = 100_000
TEST_LOCATIONS = 2500
NEAR = 0.015
FEWEST_FOR_RADIUS = 4
# Noise never reaches this multiple of its ceiling. A source that does would partly cancel itself
# in a whitener that includes it, so it is fitted and tested with the background's whitener.
OVERWHELMING = 3.0


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """How `localize` resamples the trials.

    Parameters
    ----------
    permutations : int
        The number of sign flips or swaps. If there are no more than that, all are used.
    bootstraps : int
        The number of resamples for the confidence radius.
    alpha : float
        The family-wise error rate at which a source is reported.
    seed : int
        The same seed gives the same p-values and radii.
    """

    permutations: int = 499
    bootstraps: int = 200
    alpha: float = 0.05
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, such as 0.05, not {self.alpha!r}.")
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(f"seed must be a whole number of zero or more, not {self.seed!r}.")
        fewest = int(np.ceil(1 / self.alpha)) - 1
        for name, least, size in (("permutations", fewest, 1.5e3), ("bootstraps", 20, 26e3)):
            count = getattr(self, name)
            if not isinstance(count, int | np.integer) or count < least:
                raise InputError(
                    f"{name} must be a whole number of {least} or more, not {count!r}."
                )
            if count > MOST_RESAMPLES:
                raise InputError(
                    f"{count} {name} would take about {count * size / 1e9:.1f} GB of memory. "
                    f"The limit is {MOST_RESAMPLES}, and 1000 are ample."
                )


class Judge:
    """Tests sources against the noise. Topographies come as rows in the reduced sensor space."""

    def __init__(
        self, evidence: Evidence, fields: Fields, options: Statistics, evoked: bool
    ) -> None:
        self.evidence, self.options = evidence, options
        # Any fixed set of locations gives a valid test, and neighbours add little to it.
        self._fields, self._index = fields, fields.subset(TEST_LOCATIONS)
        self._whitened: dict[bool, Array] = {}
        self._rng = np.random.default_rng(options.seed)
        self._signs = sign_flips(evidence.n_units, options.permutations, self._rng, evoked)
        self._tests: dict[tuple[object, ...], tuple[Array, Array]] = {}
        self.can_test = evidence.n_units > 1 and len(self._signs) * options.alpha >= 1

    def announce(self) -> None:
        """Say how sources are judged, and what cannot be assessed."""
        units = self.evidence.n_units
        if self.can_test:
            choose("permutations", len(self._signs), f"of {units} trials or groups of trials")
        elif units > 1:
            warn(
                f"{units} trials are too few for a p-value below {self.options.alpha:g}, so peaks "
                "were accepted by a rule of thumb. Six or more allow a test."
            )
        else:
            warn(
                "Without single trials of both the response and its control there are no p-values "
                "and no confidence radii. Peaks were accepted by a rule of thumb against the "
                "control's noise."
            )

    def _test_fields(self, quiet: bool) -> Array:
        if quiet not in self._whitened:
            fields = self._fields.then(self.evidence.quiet if quiet else self.evidence.common)
            self._whitened[quiet] = orthonormal(fields.at(self._index), fields.visible())
        return self._whitened[quiet]

    def _distances(self, position: Array) -> Array:
        return np.linalg.norm(self._fields.lead.layout.positions[self._index] - position, axis=1)

    @cached_property
    def _quiet(self) -> tuple[float, float]:
        """The most that noise would explain, and the most that one source does."""
        fields = self._test_fields(quiet=True)
        return self.evidence.ceiling(fields), float(largest(self._signal.forms(fields)).max())

    @cached_property
    def _signal(self) -> Kernel:
        return self.evidence.signal(self.evidence.quiet)

    @property
    def overwhelming(self) -> bool:
        """Whether the strongest source is far beyond any noise."""
        return self._quiet[1] > OVERWHELMING * self._quiet[0]

    def gain(self, field: Array, others: Array) -> float:
        """How much of the signal a source explains beyond the others, against the background."""
        whitened = np.vstack([others, field]) @ self.evidence.quiet
        new = np.linalg.qr(whitened.T)[0][:, -1]
        return float(self._signal.dot(new) @ new)

    def overwhelms(self, field: Array, others: Array) -> bool:
        """Whether a source, given others, is far beyond any noise."""
        return self.gain(field, others) > OVERWHELMING * self._quiet[0]

    def p_value(self, positions: Array, fields: Array) -> float | None:
        """The family-wise p-value of the last source, given those before it."""
        if self.evidence.n_units == 1:
            return None
        position, others = positions[-1], fields[:-1]
        strong = self.overwhelms(fields[-1], others)
        # Sources that a refit has hardly moved need no new permutations.
        key = tuple(sorted(int(self._distances(other).argmin()) for other in positions[:-1]))
        if (strong, key) not in self._tests:
            whitener = self.evidence.quiet if strong else self.evidence.common
            left = remainder(self._test_fields(strong), others @ whitener)
            self._tests[strong, key] = flip_test(self.evidence, left, whitener, self._signs)
        observed, null = self._tests[strong, key]
        distances = self._distances(position)
        return float(np.mean(null >= observed[distances <= max(NEAR, distances.min())].max()))

    def accepts(self, p_value: float | None, gain: float) -> bool:
        """Whether a source stands out."""
        if self.can_test and p_value is not None:
            return p_value <= self.options.alpha
        return gain > self._quiet[0]

    def radius(self, search: Search, position: Array, others: Array) -> float | None:
        """The 95 % confidence radius of a source, from refits with a residual scan."""
        units = self.evidence.n_units
        if units < FEWEST_FOR_RADIUS:
            return None
        counts = self._rng.multinomial(units, np.full(units, 1 / units), self.options.bootstraps)
        return confidence_radius(
            self.evidence, search, counts, position, others @ search.design.basis
        )
