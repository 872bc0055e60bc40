"""What `quietbeam spikes` does."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..analysis.clinical.extent import cortex_of
from ..analysis.clinical.marked import marked_spikes
from ..analysis.clinical.spike_result import Spikes
from ..analysis.clinical.spikes import spikes
from ..base.errors import InputError
from ..head.cortex import Cortex
from ..head.volume import to_nifti
from ..io.events import choose_events, describe
from ..io.tables import write_table
from .clinical import Job
from .head import lead_field, read_source_space
from .load import channel_picks, events_of, open_recording
from .settings import Head, Span
from .write import anatomy_columns, position_columns, write_image


@dataclass(frozen=True, kw_only=True)
class SpikeOptions:
    """The options of `quietbeam spikes`. ``events`` name marked spikes."""

    band: Span | None = None
    window: float | None = None
    threshold: float | None = None
    events: tuple[str, ...] = ()
    average: bool = False
    extent: bool = False


def spikes_to_folder(job: Job, options: SpikeOptions) -> Spikes:
    """Find spikes, or image marked ones, and write every output or none."""
    if options.events and options.window is not None:
        raise InputError("--window is for finding spikes, and --events marks them. Give one.")
    if options.average and not options.events:
        raise InputError("--average needs marked spikes. Name them with --events.")
    if options.extent and not (job.head.forward or job.head.src):
        raise InputError("--extent needs the cortex. Give --src and --trans, or --forward.")
    return job.run("spikes", options, lambda: _analyse(job, options), _write)


def _analyse(job: Job, options: SpikeOptions) -> Spikes:
    recording, reading = open_recording(job.recording, job.reading), job.reading
    if recording.kind != "continuous":
        raise InputError(
            f"{job.recording} holds {recording.kind}, and spikes need continuous data. "
            "For trials cut around spikes, use quietbeam localize."
        )
    raw, marks = recording.parts[0], None
    if options.events:
        marks = choose_events(events_of(recording, reading), options.events) / raw.info["sfreq"]
    elif reading.event_table or reading.trigger:
        known = describe(events_of(recording, reading))
        raise InputError(f"Name the marked spikes with --events: {known}.")
    raw.pick(channel_picks(raw.info, reading.channels))
    lead = lead_field(raw.info, job.head)
    given: dict[str, Any] = {"band": options.band, "extent": options.extent and _cortex(job.head)}
    if options.threshold is not None:
        given["threshold"] = options.threshold
    if marks is None:
        return spikes(raw, lead, window=options.window, **given)
    return marked_spikes(raw, lead, times=marks, average=options.average, **given)


def _cortex(head: Head) -> Cortex:
    if head.forward:
        return cortex_of(mne.read_forward_solution(head.forward))
    return Cortex.of(read_source_space(head), head.trans)


def spike_columns(result: Spikes) -> dict[str, list[Any]]:
    """The columns of ``peaks.tsv``."""
    peaks = result.peaks
    positions = np.reshape([peak.position for peak in peaks], (-1, 3))
    columns = {
        **position_columns(positions),
        "value": [peak.value for peak in peaks],
        "spikes": [peak.count for peak in peaks],
        "moment_nAm": [round(1e9 * peak.moment, 2) for peak in peaks],
        "fit": [round(peak.fit, 3) for peak in peaks],
    }
    if result.positions is not None:
        columns["spread_mm"] = [round(1e3 * (peak.spread or 0), 1) for peak in peaks]
    if result.settings["extent"]:
        extents = [peak.extent for peak in peaks if peak.extent]
        areas = np.reshape([(e.area, *e.plausible) for e in extents], (-1, 3)).T * 1e4
        names = ("area_cm2", "least_area_cm2", "most_area_cm2")
        columns |= dict(zip(names, areas.round(2).tolist(), strict=True))
        columns |= position_columns(np.reshape([e.position for e in extents], (-1, 3)), "patch_")
    return columns | anatomy_columns(positions, result.image.anatomy)


def _write(result: Spikes, folder: Path) -> None:
    write_table(folder / "peaks.tsv", spike_columns(result))
    write_image(result.image, folder)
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
