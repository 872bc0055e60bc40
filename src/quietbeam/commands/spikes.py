"""``quietbeam spikes``."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError
from .analysis import AnalysisCommand
from .command import option
from .limits import read_limits
from .options import method_option
from .spellings import BAND, NAMES, NUMBER, SECONDS, SWITCH

if TYPE_CHECKING:
    from ..analysis.clinical.spikes.result import Spikes
    from ..base.types import Band


@dataclass(frozen=True, kw_only=True)
class SpikeOptions(AnalysisCommand):
    """Find and place interictal spikes in continuous data, or place marked ones."""

    name = "spikes"

    band: Band | None = option(BAND, "In Hz, as 20 70 or 20-70. Default: that, or 10 70 if marked.")
    window: float | None = method_option(
        SECONDS, "Average the kurtosis over windows, such as 0.5, which favours frequent spikes."
    )
    threshold: float | None = method_option(
        NUMBER, "In standard deviations. Default: 6, or 5 for marked spikes."
    )
    events: tuple[str, ...] = option(
        NAMES, "Image the spikes that these events mark, and seek none.", ()
    )
    average: bool = option(SWITCH, "Image the marked spikes' average, not each one.", False)
    extent: bool = option(SWITCH, "Fit cortical patches. Needs --src or --forward.", False)

    def check(self) -> None:
        super().check()
        if self.events and self.window is not None:
            raise InputError("--window is for finding spikes, and --events marks them. Give one.")
        if self.average and not self.events:
            raise InputError("--average needs marked spikes. Name them with --events.")
        if self.extent and not (self.head.forward or self.head.src):
            raise InputError("--extent needs the cortex. Give --src and --trans, or --forward.")

    def run(self) -> Spikes:
        from ..analysis.clinical.spikes.analyse import spikes
        from ..analysis.clinical.spikes.marked import marked_spikes
        from .head import lead_field, read_cortex
        from .load import load_continuous
        from .region_spec import read_nulls

        given: dict[str, Any] = dict(band=self.band, null=read_nulls(self.null, self.head))
        raw, marks = load_continuous(self.runs, self.reading, self.events)
        lead = lead_field(raw.info, self.head)
        given |= dict(forward=lead, extent=self.extent and read_cortex(self.head, lead))
        given["reject"] = read_limits(self.reject)
        if self.threshold is not None:
            given["threshold"] = self.threshold
        if marks is None:
            return spikes(raw, window=self.window, **given)
        return marked_spikes(raw, times=marks, average=self.average, **given)

    def write(self, result: Spikes, folder: Path) -> None:
        import mne

        from ..head.source_space.volume import to_nifti
        from ..io.tables import write_table
        from .tables import position_columns, write_image, write_posteriors

        write_table(folder / "peaks.tsv", result._columns())
        write_image(result.image, folder)
        write_posteriors(result.posteriors, folder)
        annotations = result.annotations
        table: dict[str, Any] = {
            "onset": result.times.round(6),
            "duration": annotations.duration,
            "trial_type": annotations.description,
            "z": result.scores.round(2),
        }
        if result.positions is not None and result.maps is not None:
            table |= position_columns(result.positions)
            volume = to_nifti(result.image.layout, result.maps.T, result.image.anatomy)
            volume.to_filename(folder / "images.nii.gz")
        write_table(folder / "spikes.tsv", table)
        if len(annotations):
            annotations.save(folder / "spikes-annot.fif")
        if result.peaks:
            names = [f"peak {number}" for number in range(1, len(result.peaks) + 1)]
            info = mne.create_info(names, 1 / result.sensors.times[1], "dipole")
            sensors = mne.io.RawArray(result.sensors.trials[0].astype(float), info)
            sensors.set_annotations(annotations).save(folder / "sensors_raw.fif")

    def summary(self, result: Spikes) -> str:
        from .tables import result_summary

        return result_summary(result, "No spikes stand out from the background")
