"""What `quietbeam inspect` says about a recording."""

import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, QuietbeamWarning, listing
from ..base.notes import collect
from ..head.conductor import head_sphere
from ..head.geometry import read_geometry
from ..io.events import Events, describe
from ..io.recording import RecordingFile
from ..sensors.annotations import Marks
from ..sensors.channels import common_channels
from ..sensors.covariance import from_pieces
from ..sensors.quality import suspect_channels
from ..sensors.reader import chunks
from ..sensors.recording import open_reader
from ..sensors.space import build_space
from .command import command_line, values_of
from .head import lacks_montage
from .load import channel_picks, events_of, open_recording
from .localize import LocalizeOptions
from .options import ReadOptions

_MOST_PIECES = 8  # of continuous data, spread over the recording


def inspect_recording(path: Path, reading: ReadOptions) -> tuple[dict[str, str], str]:
    """Facts by name, and a `localize` command that fits the recording."""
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
        facts["Rank"], suspects = _rank_and_suspects(data, reading)
        facts["Suspect"] = "; ".join(f"{name} {why}" for name, why in suspects.items()) or "none"
        if recording.kind == "averages":
            facts["Averages"] = listing(events, 20)
        else:
            facts["Events"] = describe(events)
        facts["Coregistration"] = _coregistration(data)
    return facts, _suggestion(recording, reading, events, list(suspects))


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


def _rank_and_suspects(data: Any, reading: ReadOptions) -> tuple[str, dict[str, str]]:
    """The rank of MEG and of EEG, as an analysis would find it, and the suspect channels."""
    ranks = []
    suspects: dict[str, str] = {}
    present = [kind for kind in ("meg", "eeg") if kind in data]
    for kind in [reading.channels] if reading.channels else present:
        try:
            picked = {data.ch_names[at] for at in channel_picks(data.info, kind)}
            names = [name for name in common_channels(data.info, {}) if name in picked]
            reader = open_reader(data).use(names)
            pieces = list(chunks(reader.segments()))
            step = -(-len(pieces) // _MOST_PIECES) if reader.kind == "raw" else 1
            sample = from_pieces(map(reader.read, pieces[::step]), data.info)
            suspects |= suspect_channels(sample.matrix, names, data.info)
            space, _ = build_space(data.info, names, [sample])
            ranks.append(f"{kind}: {space.rank} of {len(space.ch_names)} good channels")
        except InputError as error:
            ranks.append(f"{kind}: unknown. {error}")
    return "; ".join(ranks) or "There are no MEG or EEG channels.", suspects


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


def _suggestion(
    recording: RecordingFile, reading: ReadOptions, events: Events, suspects: list[str]
) -> str:
    data = recording.parts[0]
    end = float(data.times[-1])
    settings: dict[str, Any] = {}
    if recording.kind == "continuous":  # Only events with room for a trial around them count.
        room = round(0.3 * data.info["sfreq"]) + 1
        fitting = {k: at[(at >= room) & (at < data.n_times - room)] for k, at in events.items()}
        events = {name: at for name, at in fitting.items() if len(at)}
    if events and (recording.kind == "continuous" or len(events) > 1):
        settings["events"] = (max(events, key=lambda name: len(events[name])),)
    if recording.kind == "continuous" and events:
        settings |= dict(active=[0.05, 0.15], control=[-0.2, 0])
    elif data.times[0] < -4 / data.info["sfreq"] and end > 0:
        settings |= dict(active=[round(min(0.05, end / 4), 3), 0.15 if end > 0.15 else None])
        settings |= dict(control=[None, 0])
    else:
        middle = float(np.round(np.mean(data.times[[0, -1]]), 2))
        settings |= dict(active=[middle, None], control=[None, middle], response="increase")
    settings |= values_of(reading)
    if bads := [*reading.bads, *suspects]:
        settings["bads"] = (",".join(bads),)
    if lacks_montage(data.info):
        settings["montage"] = "standard_1020"
    return command_line(LocalizeOptions, settings | dict(recording=recording.path, out="results"))
