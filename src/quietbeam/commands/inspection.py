"""What `quietbeam inspect` says about a recording."""

import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from ..base.errors import InputError, QuietbeamWarning, listing
from ..base.notes import collect
from ..head.geometry.digitisation import read_geometry
from ..head.geometry.sphere_fit import head_sphere
from ..io.averages import describe_averages
from ..io.events import describe
from ..io.montage import fitting_template, place_electrodes, read_montage
from ..io.recording import RecordingFile
from ..sensors.annotations import Marks
from ..sensors.channels import FEWEST, common_channels
from ..sensors.covariance import from_segments
from ..sensors.quality import suspect_channels
from ..sensors.recording import open_reader
from ..sensors.segments import chunks
from ..sensors.space import build_space, healthy_channels
from .head import lacks_montage
from .load import channel_picks, events_of, open_recording
from .options import ReadOptions
from .suggestion import suggest

_NO_SENSORS = "There are no MEG or EEG channels."
_MOST_SEGMENTS = 8  # of continuous data, spread over the recording


def inspect_recording(path: Path, reading: ReadOptions) -> tuple[dict[str, str], str]:
    """Facts by name, and a `localize` command that fits the recording or the reason for none."""
    recording = open_recording(path, reading)
    data, events = recording.parts[0], events_of(recording, reading)
    info = data.info
    counts = Counter(info.get_channel_types())
    facts = {
        "Format": f"{recording.format}, {_extent(recording)}",
        "Sampling": "{sfreq:.6g} Hz, passing {highpass:.3g} to {lowpass:.4g} Hz".format(**info),
        "Channels": ", ".join(f"{count} {kind}" for kind, count in counts.items()),
        "Marked bad": listing(info["bads"], 20) or "none",
        "Projectors": listing([projector["desc"] for projector in info["projs"]]) or "none",
    }
    if info["comps"]:
        facts["Compensation"] = f"grade {info.compensation_grade}"
    with warnings.catch_warnings():  # What they would say is among the facts.
        warnings.simplefilter("ignore", QuietbeamWarning)
        kinds = [kind for kind in ("meg", "eeg") if kind in data]
        ranks, obstacles = {}, {}
        suspects: dict[str, str] = {}
        for kind in [reading.channels] if reading.channels else kinds:
            try:
                ranks[kind], found = _rank_and_suspects(data, kind)
                suspects |= found
            except InputError as error:
                ranks[kind], obstacles[kind] = f"unknown. {error}", str(error)
        facts["Rank"] = "; ".join(f"{kind}: {rank}" for kind, rank in ranks.items()) or _NO_SENSORS
        facts["Suspect"] = "; ".join(f"{name} {why}" for name, why in suspects.items()) or "none"
        if recording.kind == "averages":
            facts["Averages"] = describe_averages(recording.parts)
        else:
            facts["Events"] = describe(events)
        facts["Coregistration"] = _coregistration(data)
        try:
            reading = _usable(data, reading, {kind: obstacles.get(kind) for kind in ranks})
            if bads := [*reading.bads, *suspects]:
                reading = replace(reading, bads=(",".join(bads),))
            line = suggest(recording, reading, events)
        except InputError as error:
            return facts, f"No analysis can run on this recording as it is. {error}"
    return facts, f"To start from, with windows to suit your response:\n\n{line}"


def _extent(recording: RecordingFile) -> str:
    data = recording.parts[0]
    if recording.kind == "continuous":
        n_bad = sum(stop > start for start, stop in Marks.of(data).bad)
        bad = f", {n_bad} segments annotated as bad" if n_bad else ""
        return f"continuous, {data.n_times / data.info['sfreq']:.1f} s{bad}"
    count = len(data) if recording.kind == "epochs" else len(recording.parts)
    what = (
        "an average" if count == 1 and recording.kind == "averages" else f"{count} {recording.kind}"
    )
    return f"{what} from {data.times[0]:.4g} to {data.times[-1]:.4g} s"


def _rank_and_suspects(data: Any, kind: str) -> tuple[str, dict[str, str]]:
    """The rank of some sensors, as an analysis would find it, and the suspect channels."""
    picked = {data.ch_names[at] for at in channel_picks(data.info, kind)}
    names = [name for name in common_channels(data.info, {}) if name in picked]
    if len(names) < FEWEST:
        raise InputError(f"It takes {FEWEST} good channels, and the file has {len(names)}.")
    reader = open_reader(data).use(names)
    segments = list(chunks(reader.segments()))
    step = -(-len(segments) // _MOST_SEGMENTS) if reader.kind == "raw" else 1
    sample = from_segments(map(reader.read, segments[::step]), data.info)
    suspects = suspect_channels(sample.matrix, names, data.info)
    space, _ = build_space(data.info, *healthy_channels(data.info, names, [sample]))
    return f"{space.rank} of {len(space.ch_names)} good channels", suspects


def _usable(data: Any, reading: ReadOptions, obstacles: dict[str, str | None]) -> ReadOptions:
    """The options that take the first kind of sensor from which a head model can be made."""
    causes = []
    for kind, obstacle in obstacles.items():
        try:
            if obstacle:
                raise InputError(obstacle)
            info, montage = mne.pick_info(data.info, channel_picks(data.info, kind)), None
            if lacks_montage(info):
                if not (montage := fitting_template(info)):
                    raise InputError(
                        "The EEG channels have no positions, and no built-in montage has their "
                        "names. Give a file of positions with --montage."
                    )
                place_electrodes(info, read_montage(montage))
            head_sphere(read_geometry(info))
        except InputError as error:
            causes.append(str(error))
            continue
        channels = kind if causes else reading.channels
        return replace(reading, channels=channels, montage=montage or reading.montage)
    raise InputError(" ".join(dict.fromkeys(causes)) or _NO_SENSORS)


def _coregistration(data: Any) -> str:
    if lacks_montage(data.info):
        return "The EEG channels have no positions. Give them with --montage."
    try:
        with collect() as notes:
            geometry = read_geometry(data.info)
            sphere = head_sphere(geometry)
    except InputError as error:
        return str(error)
    centre = ", ".join(str(round(x)) for x in sphere.centre * 1e3)
    parts = [
        "fiducials" if geometry.fiducials is not None else "no fiducials",
        f"{len(geometry.shape)} head-shape points",
        *(["head located in the helmet"] if geometry.meg and geometry.is_placed else []),
        f"sphere of {sphere.radius * 1e3:.0f} mm at ({centre}) mm, from the {sphere.basis}.",
    ]
    return " ".join([", ".join(parts), *notes.warnings])
