"""What a reviewer asks about the data before believing a result, kept with it for its report."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.transforms import apply_trans

from ..base.errors import InputError
from ..base.notes import quietly
from ..base.types import Array
from ..core.power import band_bins, fourier_terms
from ..head.anatomy.coregistration import digitised
from ..head.geometry.coils import device_to_head
from ..head.geometry.digitisation import read_geometry
from ..head.geometry.sphere_fit import find_sphere
from ..results.archive import Record
from ..sensors.bipolar import electrode_pairs
from ..sensors.continuous import ContinuousReader
from ..sensors.epoching import EventTrials
from ..sensors.reader import DataReader
from ..sensors.recording import Recording
from ..sensors.runs import runs_of
from ..sensors.segments import tiles
from .prepared import PreparedData
from .screening import Screening

# The spectrum is that of a few short segments, so that it costs little beside any analysis.
_SEGMENTS, _SECONDS, _MOST_SAMPLES = 8, 2.0, 2048


@dataclass(frozen=True, eq=False)
class Placement(Record):
    """Where the sensors were, in the head frame.

    Attributes
    ----------
    ch_names, positions
        Of every MEG and EEG channel that has a position, whether or not it was used.
    inward
        Whether each is a MEG coil that faces the head, and so has its neighbours' opposite sign.
    centre
        That of the sphere that fits the head.
    points, fiducials
        The digitised ones, in rows. There may be none.
    helmet
        The MEG sensors, or none if the head's position among them was not measured.
    """

    ch_names: list[str]
    positions: Array
    inward: Array
    centre: Array
    points: Array
    fiducials: Array
    helmet: Array


@dataclass(frozen=True, eq=False, repr=False)
class DataQuality(Record):
    """The data that an analysis used. It is what reports draw, and its content may change.

    Attributes
    ----------
    kind
        "raw", "epochs" or "evoked".
    conditions
        The names of the condition and of a second one, if there is one. They may be empty.
    counts
        For each of those, the trials that were used or averaged, or the seconds of continuous data.
    band
        What the recording's filters and the analysis's together pass, in Hz.
    ch_names, types
        Of the channels in use.
    frequencies, spectra
        For each sensor type, the amplitude density in SI units per √Hz. Its rows are the
        quietest channel's, the median and the loudest channel's, at each frequency.
    dropped_before
        How many epochs MNE had dropped already.
    """

    kind: str
    conditions: tuple[str, ...]
    counts: tuple[float, ...]
    band: tuple[float, float]
    ch_names: list[str]
    types: list[str]
    frequencies: Array
    spectra: dict[str, Array]
    screenings: tuple[Screening, ...]
    dropped_before: int
    placement: Placement | None

    def __repr__(self) -> str:
        return f"<DataQuality of {len(self.ch_names)} channels>"


def data_quality(prepared: PreparedData) -> DataQuality | None:
    """Describe an analysis's data. There is nothing to describe if it was given covariances."""
    # Readers note what they skip, and the geometry warns, all of which has been said by now.
    return quietly(_described, prepared) if prepared.readers else None


def _described(prepared: PreparedData) -> DataQuality:
    spec, info = prepared.spec, prepared.reader.info
    sides = [spec.data, spec.other][: 1 + spec.is_versus]
    low, high = spec.band or (None, None)
    logs = [log for run in runs_of(spec.data) for log in getattr(run, "drop_log", ())]
    return DataQuality(
        prepared.reader.kind,
        tuple(map(_condition, sides)),
        tuple(map(_count, prepared.readers[: len(sides)])),
        (float(max(low or 0, info["highpass"])), float(min(high or np.inf, info["lowpass"]))),
        list(prepared.space.ch_names),
        prepared.types.tolist(),
        *_spectra(prepared),
        prepared.screenings,
        sum(bool(log) and "IGNORED" not in log for log in logs),
        _placement(spec.info),
    )


def _condition(recording: Recording | None) -> str:
    names: list[str] = []
    for run in runs_of(recording):
        if isinstance(run, mne.BaseEpochs):
            names += [name for name, code in run.event_id.items() if code in run.events[:, 2]]
        elif isinstance(run, mne.Evoked) and run.comment not in (None, "", "No comment"):
            names.append(str(run.comment))
    return ", ".join(dict.fromkeys(names))


def _count(reader: DataReader) -> float:
    if reader.kind == "raw":
        return float(sum(stop - start for _, start, stop in reader.segments()) / reader.sfreq)
    return round(reader.n_trials * reader.n_averaged)


def _spectra(prepared: PreparedData) -> tuple[Array, dict[str, Array]]:
    """Welch's estimate from segments all through the data, with the projectors applied."""
    reader, first = prepared.reader, runs_of(prepared.spec.data)[0]
    if isinstance(first, EventTrials):  # whose trials have lost all that lies outside the band
        reader = ContinuousReader(first.raw).use(prepared.space.ch_names)
    segments = reader.segments()
    length = max(stop - start for _, start, stop in segments)
    if reader.kind == "raw":
        length = min(length, round(_SECONDS * reader.sfreq), _MOST_SAMPLES)
    pieces = tiles(segments, length)
    band = 0, min(1.25 * reader.info["lowpass"], reader.sfreq / 2)  # to the filter's stop band
    if reader.sfreq / length >= band[1]:
        return np.zeros(0), {}
    projected, powers = prepared.space.projected, []
    for piece in pieces[:: -(-len(pieces) // _SEGMENTS)]:
        if np.isfinite(data := reader.read(piece)).all():
            data = data - projected @ (projected.T @ data)
            powers.append(np.abs(fourier_terms(data, reader.sfreq, band, tapered=0.5)) ** 2)
    if not powers:
        return np.zeros(0), {}
    density = np.sqrt(np.mean(powers, axis=0) * length / reader.sfreq)  # (channels, frequencies)
    spectra = {
        str(kind): np.percentile(density[prepared.types == kind], [0, 50, 100], axis=0)
        for kind in np.unique(prepared.types)
    }
    return band_bins(length, reader.sfreq, band)[1], spectra


def _placement(info: mne.Info) -> Placement | None:
    try:
        geometry = read_geometry(info)
        centre = find_sphere(geometry).centre
    except InputError:  # the user's own forward may serve a recording that has no positions
        return None
    ends = np.reshape([channel["loc"][:6] for channel in geometry.eeg], (-1, 2, 3))
    is_paired = np.isin([c["ch_name"] for c in geometry.eeg], list(electrode_pairs(info)))
    electrodes = np.where(is_paired[:, None], ends.mean(axis=1), ends[:, 0])
    normals = np.reshape([channel["loc"][9:] for channel in geometry.meg], (-1, 3))
    normals = apply_trans(device_to_head(info), normals, move=False)
    inward = np.sum(normals * (geometry.helmet - centre), axis=1) < 0
    return Placement(
        [channel["ch_name"] for channel in geometry.meg + geometry.eeg],
        np.vstack([geometry.helmet, electrodes]),
        np.r_[inward, np.zeros(len(electrodes), bool)],
        centre,
        digitised(geometry)[0],
        np.zeros((0, 3)) if geometry.fiducials is None else geometry.fiducials,
        geometry.helmet if geometry.is_placed else np.zeros((0, 3)),
    )
