"""The options of `coherence`, with all that can be refused before there is a head model."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ...base.advice import argument
from ...base.checks import check_count, check_share
from ...base.errors import InputError
from ...base.heuristics import LEAST_DELAY, LONGEST_SEGMENT, RECTIFY_HIGHPASS, SEGMENT_DELAYS
from ...base.types import Array, Reject
from ...core.covariance import CrossValidatedCovariance, loaded_whitener
from ...inverse.statistics import Statistics
from ...prepare.spec import ContrastSpec
from ...sensors.names import name_key
from ...sensors.recording import Recordings

Edges = tuple[float, float]


@dataclass(frozen=True)
class Options:
    """The arguments of these names."""

    imaginary: bool
    max_delay: float | None
    rectify: bool
    subtract_average: bool
    loading: float | None
    n_sources: int | None
    statistics: Statistics

    def __post_init__(self) -> None:
        check_count("n_sources", self.n_sources)
        check_share("loading", self.loading)
        delay, most = self.max_delay, LONGEST_SEGMENT / SEGMENT_DELAYS
        if delay is not None and not (isinstance(delay, Real) and 0 <= delay <= most):
            raise InputError(
                f"{argument('max_delay')} is in seconds, from 0 to {most:g}, such as 0.05, "
                f"not {delay!r}."
            )

    def spec(
        self,
        data: Recordings,
        channel: str | None,
        band: Any,
        confounds: Sequence[str],
        reject: Reject,
    ) -> ContrastSpec:
        """What is to be prepared. Without a channel, the reference is in the brain."""
        carried = [*([] if channel is None else [channel]), *confounds]
        if not all(isinstance(name, str) for name in carried):
            raise InputError(f"{argument('confounds')} takes names of channels, not {confounds!r}.")
        if len({name_key(name) for name in carried}) < len(carried):
            raise InputError(
                f"A channel is given twice among the reference and {argument('confounds')}. "
                "Give each one once."
            )
        spec = ContrastSpec.of_ongoing(data, band, reject=reject, carried=carried)
        if spec.band is None or None in spec.band:
            raise InputError(
                f"Coherence needs a band with two ends above zero, such as 15 to 30 Hz, not {band}."
            )
        if self.rectify and (channel is None or spec.info["lowpass"] <= 2 * RECTIFY_HIGHPASS):
            raise InputError(
                f"{argument('rectify')} is for a channel that holds a muscle's fast activity, "
                "which a seed and low-passed data do not. Leave it out."
            )
        return spec

    def longest_delay(self, band: Edges) -> float:
        """The longest delay in seconds: as given, or a cycle of the band's centre."""
        return max(LEAST_DELAY, 2 / sum(band)) if self.max_delay is None else self.max_delay

    def whitener(self, folds: CrossValidatedCovariance) -> Array:
        """A whitener of the data in the band."""
        if self.loading is None:
            return folds.whitener
        return loaded_whitener(folds.covariance, max(self.loading, 1e-12))
