"""``quietbeam coherence``."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.notes import warn
from .analysis import REGION_SPELLINGS, OngoingCommand
from .command import option
from .options import method_option, seed_option
from .spellings import BAND, COUNT, NAMES, NUMBER, REGION, SECONDS, SWITCH

if TYPE_CHECKING:
    from ..analysis.coherence.result import Coherence
    from ..base.types import Band

_CHANNEL = "channel:"
_PLACE = re.compile(r"[:=]|^\s*[-+.\d]+[ ,]+[-+.\d]")


@dataclass(frozen=True, kw_only=True)
class CoherenceOptions(OngoingCommand):
    """Find the sources that are coherent with a channel, or with a place in the brain."""

    name = "coherence"

    reference: str = option(
        REGION,
        f"A channel such as EMG (as {_CHANNEL}NAME if it could be misread), or {REGION_SPELLINGS}.",
        needed=True,
    )
    band: Band = option(BAND, "In Hz, as 15 30 or 15-30.", needed=True)
    confounds: tuple[str, ...] = option(NAMES, "Channels, such as ECG, to partial out.", ())
    rectify: bool = option(SWITCH, "High-pass and rectify the channel, as is usual for EMG.", False)
    subtract_average: bool = option(SWITCH, "Take the average from the trials.", True)
    imaginary: bool = method_option(SWITCH, "Image and test only the imaginary part.", False)
    max_delay: float | None = method_option(
        SECONDS, "The longest lead or lag. Default: a cycle, and at least 0.04."
    )
    loading: float | None = method_option(NUMBER, "Diagonal loading, as a fraction.")
    n_sources: int | None = method_option(
        COUNT, "How many peaks to report. Default: those that stand out."
    )
    permutations: int = method_option(COUNT, "Surrogates, for p-values.", 499)
    seed: int = seed_option()

    @property
    def _channel(self) -> str | None:
        """The reference, unless it is a place."""
        is_place = _PLACE.search(self.reference) or REGION.file(self.reference)
        is_named = self.reference.startswith(_CHANNEL)
        return self.reference.removeprefix(_CHANNEL) if is_named or not is_place else None

    @property
    def _confounds(self) -> list[str]:
        return [name.strip() for text in self.confounds for name in text.split(",")]

    @property
    def carried(self) -> tuple[str, ...]:
        return (*([] if self._channel is None else [self._channel]), *self._confounds)

    @property
    def _options(self) -> dict[str, Any]:
        from ..inverse.statistics import Statistics

        names = "imaginary", "max_delay", "rectify", "subtract_average", "loading", "n_sources"
        statistics = Statistics(permutations=self.permutations, seed=self.seed)
        return {name: getattr(self, name) for name in names} | dict(statistics=statistics)

    def check(self) -> None:
        from ..analysis.coherence.options import Options
        from ..sensors.windows import as_pair

        super().check()
        as_pair("--band", self.band, "Hz")
        Options(**self._options)

    def check_data(self, data: Any) -> None:
        from ..analysis.coherence.options import Options
        from ..sensors.epoching import EventTrials
        from ..sensors.runs import runs_of

        Options(**self._options).spec(data, self._channel, self.band, self._confounds, None)
        is_pooled = "," in ",".join(self.events) and isinstance(runs_of(data)[0], EventTrials)
        if is_pooled and self.subtract_average:
            warn(
                "Only the common average of the --events is subtracted. If they evoke different "
                "responses in both the brain and the reference, that counts as coherence. Analyse "
                "each event alone, or give epochs, which lose each event's own average."
            )

    def run(self) -> Coherence:
        from ..analysis.coherence.analyse import coherence
        from .region_spec import read_regions

        reference = self._channel
        given: dict[str, Any] = dict(
            reference=read_regions([self.reference], self.head) if reference is None else reference,
            band=self.band,
            confounds=self._confounds,
        )
        return coherence(**self.inputs, **given, **self._options)

    def write(self, result: Coherence, folder: Path) -> None:
        from ..io.tables import write_table
        from .tables import write_image, write_posteriors

        write_table(folder / "peaks.tsv", result._columns())
        write_table(folder / "spectra.tsv", result._spectra())
        write_table(folder / "connectivity.tsv", result._connections())
        write_image(result.image, folder)
        write_posteriors(result.posteriors, folder)

    def summary(self, result: Coherence) -> str:
        from .tables import result_summary

        return result_summary(result, f"No source is coherent with {result.reference}")
