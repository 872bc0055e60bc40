"""Whether a source is real, and how well it is placed."""

from functools import cached_property

import numpy as np

from ..base.notes import record_choice, warn
from ..base.threads import parallel_map
from ..base.treatment import UNTESTED
from ..base.types import Array
from ..core.cancellation import Strong
from ..core.evoked import EvokedResponse
from ..core.linalg3 import largest
from ..core.permutation import MaxStatTest, PermutedImage, cache_blocks
from ..core.response import ResponseData
from ..core.scan import QuadraticForm
from ..core.search import orthonormal, remainder
from ..prepare.lead_field import ProjectedLeadField
from .statistics import Statistics

TEST_LOCATIONS = 2500  # any fixed set gives a valid test, and neighbours add little
TEST_NEIGHBOURHOOD = 0.015  # m around a peak, whose largest statistic is the peak's; tuned
HIGH_SNR = 3.0  # times the noise threshold, where a source would cancel itself if pooled; tuned


class SourceTest:
    """Tests sources against the noise. Topographies come as rows in the reduced sensor space."""

    def __init__(
        self,
        response: ResponseData,
        fields: ProjectedLeadField,
        options: Statistics,
    ) -> None:
        evoked = isinstance(response, EvokedResponse)
        self.response, self.options, self._is_evoked = response, options, evoked
        self._fields, self._index = fields, fields.subset(TEST_LOCATIONS)
        self._whitened: dict[bool, Array] = {}
        self._rng = np.random.default_rng(options.seed)
        # The power of an average is the same when every trial is flipped.
        self._test = MaxStatTest.sign_flips(
            response.n_blocks, options.permutations, self._rng, evoked
        )
        self._images: dict[tuple[object, ...], PermutedImage] = {}
        self.can_test = response.n_blocks > 1 and self._test.can_reach(options.alpha)

    def announce(self) -> None:
        """Say how sources are judged, and what cannot be assessed."""
        count = self.response.n_blocks
        if self.can_test:
            record_choice("permutations", len(self._test), f"of {count} trials or groups of trials")
        elif count > 1:
            warn(
                f"{count} trials are too few for a p-value below {self.options.alpha:g}, so peaks "
                "were accepted by a rule of thumb. Six or more allow a test."
            )
        else:
            why = (
                "There are no single trials of both the response and its control, so there are no "
                "p-values. Peaks and radii assume that the control shows all of the noise."
            )
            record_choice(UNTESTED, True, why)
        if isinstance(self.response, EvokedResponse) and self.response.artefact:
            warn(
                "The active window of the average holds a field that is too rough to come from the "
                "brain, as from a jump or muscle in one trial, or from a faulty channel. Only "
                "sources that stand out from it are listed. Give the single trials if you can."
            )

    def _whitener(self, high_snr: bool) -> Array:
        return self.response.noise_whitener if high_snr else self.response.pooled_whitener

    def _test_fields(self, high_snr: bool) -> Array:
        if high_snr not in self._whitened:
            fields = self._fields.transform(self._whitener(high_snr))
            self._whitened[high_snr] = orthonormal(fields.at(self._index), fields.visible())
        return self._whitened[high_snr]

    def _distances(self, position: Array) -> Array:
        return np.linalg.norm(self._fields.positions[self._index] - position, axis=1)

    @cached_property
    def noise_threshold(self) -> float:
        """The most that noise would explain."""
        return self.response.noise_threshold(self._test_fields(high_snr=True))

    @cached_property
    def _signal(self) -> QuadraticForm:
        return self.response.signal(self.response.noise_whitener)

    @cached_property
    def strongest(self) -> float:
        """The most that one dipole explains."""
        return float(largest(self._signal.forms(self._test_fields(high_snr=True))).max())

    @property
    def is_high_snr(self) -> bool:
        """Whether the strongest source is far beyond any noise."""
        return self.strongest > HIGH_SNR * self.noise_threshold

    def explained(self, field: Array, others: Array) -> float:
        """How much of the signal a source explains beyond the others, against the background."""
        whitened = np.vstack([others, field]) @ self.response.noise_whitener
        new = np.linalg.qr(whitened.T)[0][:, -1]  # the unit field that it adds to theirs
        return float(self._signal.dot(new) @ new)

    def has_high_snr(self, field: Array, others: Array) -> bool:
        """Whether a source, given others, is far beyond any noise."""
        return self.explained(field, others) > HIGH_SNR * self.noise_threshold

    def p_value(self, positions: Array, fields: Array) -> float | None:
        """The family-wise p-value of the last source, given those before it."""
        if self.response.n_blocks == 1:
            return None
        position, others = positions[-1], fields[:-1]
        # Whether there is anything at all is decided by two tests that treat all flips alike, and
        # share the error rate: that of strong patterns, and else the scan with the pooled whitener.
        strong, is_first = self.response.strong or Strong(np.zeros(0)), not len(others)
        is_strong, is_clear = len(strong.filters) > 0, self.has_high_snr(fields[-1], others)
        high_snr = self._is_evoked and is_clear and (is_strong or not is_first)
        # Sources that a refit has hardly moved need no new permutations.
        key = high_snr, *sorted(int(self._distances(other).argmin()) for other in positions[:-1])
        if key not in self._images:
            self._images[key] = self._permuted(high_snr, others)
        image, distances = self._images[key], self._distances(position)
        # Of two clear sources, the test may rank first the one that the fit ranks second.
        near = distances <= (np.inf if is_clear else max(TEST_NEIGHBOURHOOD, distances.min()))
        p_value = image.p_value(image.observed[near].max())
        if not is_first:
            return p_value
        return max(p_value, strong.p_value) if is_strong else min(p_value + strong.level, 1.0)

    def _permuted(self, high_snr: bool, others: Array) -> PermutedImage:
        """The image of what some sources leave, under every flip."""
        whitener, test = self._whitener(high_snr), self._test
        fields, image = self._test_fields(high_snr), self.response.flipped(whitener)

        def run(block: slice) -> PermutedImage:
            left = remainder(fields[block], others @ whitener)
            return test.run(lambda rows: image(left, test.relabellings[rows]))

        return PermutedImage.join(parallel_map(run, cache_blocks(len(fields), len(test))))

    def accepts(self, p_value: float | None, explained: float) -> bool:
        """Whether a source stands out."""
        if self.can_test and p_value is not None:
            return p_value <= self.options.alpha
        return explained > self.noise_threshold
