"""Formats that need little beyond MNE's reader: finding their parts, and checking their length."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

import mne
import numpy as np

from ..base.advice import install_command
from ..base.errors import InputError
from .bids import read_json, side_file
from .guard import need_parts, one_line, truncated
from .landmarks import named_fiducials

OTHER_FORMATS = {
    **dict.fromkeys((".cdt", ".dpa", ".cef", ".dap", ".rs3"), "Curry"),
    **dict.fromkeys((".mff", ".raw"), "EGI"),
    ".cnt": "Neuroscan or ANT",
    ".eeg": "Nihon Kohden",
    ".bin": "Artemis",
    ".gdf": "GDF",
    ".lay": "Persyst",
    ".nxe": "eXimia",
    ".nedf": "Neuroelectrics",
    ".ahdr": "BrainVision V-Amp",
}
"""Names for some of the formats that are left to MNE altogether."""


def is_4d_run(path: Path) -> bool:
    """Whether a file is named as 4D names its data: ``c,rfDC``, ``e,rfhp1.0Hz`` and so on."""
    if path.name == "0":
        return path.with_name("config").exists()
    return bool(re.match(r"h?[ces],rf", path.name)) and path.suffix not in (".m4d", ".xyz")


def read_other(path: Path) -> Any:
    """Whatever else MNE reads."""
    suffix = path.suffix.lower()
    package = (
        "mffpy"
        if suffix == ".mff"
        else ("curryreader" if OTHER_FORMATS.get(suffix) == "Curry" else "")
    )
    if suffix == ".cnt":
        with path.open("rb") as file:
            package = "antio" if file.read(4) in (b"RIFF", b"RF64") else ""
    if suffix == ".dat" and path.with_suffix(".dap").exists():
        package = "curryreader"
    if package and find_spec(package) is None:
        raise InputError(
            f"MNE reads {path.name} through another package. Run: {install_command(package)}"
        )
    if suffix == ".dat" and path.with_suffix(".lay").exists():
        path = path.with_suffix(".lay")
    if suffix == ".cnt":  # MNE would try ANT's library on a Neuroscan file, and that crashes.
        return _read_ant(path) if package else mne.io.read_raw_cnt(path)
    if suffix == ".mff" and _holds_averages(path):
        return mne.read_evokeds_mff(path)
    try:
        return (mne.io.read_raw_egi if suffix == ".raw" else mne.io.read_raw)(path)
    except Exception as error:  # MNE's readers raise every kind on a file that is not theirs.
        if suffix in OTHER_FORMATS or isinstance(error, MemoryError):
            raise
        raise InputError(
            f"{path} is not a recording that MNE can read ({one_line(error).rstrip('.')}). Give a "
            "FIF file, a CTF .ds folder, a 4D run such as c,rfDC, or another vendor's own file."
        ) from error


def _read_ant(path: Path) -> Any:
    """ANT's library ends the process on a file that it cannot parse, so another one tries first."""
    trial = "import antio, sys; antio.read_cnt(sys.argv[1]).get_sample_count()"
    done = subprocess.run([sys.executable, "-c", trial, path], capture_output=True, check=False)
    if done.returncode:
        raise InputError(
            f"ANT's library cannot read {path}. Copy it again, or export it as BrainVision or EDF."
        )
    return mne.io.read_raw_ant(path)


def _holds_averages(folder: Path) -> bool:
    """Whether the segments of an EGI folder count the trials that were averaged in them."""
    categories = folder / "categories.xml"
    return categories.is_file() and b"#seg" in categories.read_bytes()


def read_fil(path: Path) -> Any:
    """An OPM recording in the format of the FIL at University College London."""
    stem = path.name.removesuffix("_meg.bin")
    endings = ("meg.json", "channels.tsv", "positions.tsv", "coordsystem.json")
    beside = [path.with_name(f"{stem}_{ending}") for ending in endings]
    found = [side_file(path, ending) or own for ending, own in zip(endings, beside, strict=True)]
    need_parts(path, *found[:3])
    fields = read_json(found[3]) if found[3].exists() else {}
    marks = named_fiducials(fields.get("AnatomicalLandmarkCoordinates"))
    marks = named_fiducials(fields.get("HeadCoilCoordinates")) if marks is None else marks
    # BIDS lets runs share side files. MNE looks for them under the run's own name, and knows only
    # one way to write the fiducials.
    with tempfile.TemporaryDirectory() as folder, catch_warnings():
        for source, own in zip(found[:3], beside, strict=False):
            shutil.copyfile(source, Path(folder, own.name))
        if marks is not None:
            coils = dict(zip(("lpa", "nas", "rpa"), marks.tolist(), strict=True))
            Path(folder, beside[3].name).write_text(json.dumps(dict(HeadCoilCoordinates=coils)))
        with Path(folder, path.name).open("wb") as blank:  # MNE needs only its length yet.
            blank.truncate(path.stat().st_size)
        filterwarnings("ignore", "No fiducials found")  # The head model says so, if it matters.
        raw = mne.io.read_raw_fil(Path(folder, path.name))
    raw.filenames = [path]
    if path.stat().st_size % (4 * len(raw.ch_names)):
        raise truncated(path)
    for point in raw.info["dig"] or []:  # MNE moves these to the head frame, but labels them MEG.
        point["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_HEAD
    return raw


def read_eeglab(path: Path) -> Any:
    """An EEGLAB set, continuous or epoched."""
    try:
        raw = mne.io.read_raw_eeglab(path)
        # Where event types are numbers, EEGLAB and ERPLAB mark a boundary with -99.
        codes = {"-99", "-99.0"} & set(raw.annotations.description)
        raw.annotations.rename(dict.fromkeys(codes, "boundary"))
        return raw
    except TypeError as error:
        if "trials" not in str(error):
            raise
    with catch_warnings():  # MNE warns that it keeps the latency of each trial's first event.
        filterwarnings("ignore", "At least one epoch has multiple events")
        epochs = mne.read_epochs_eeglab(path)
    names_of = {code: name for name, code in epochs.event_id.items()}
    names = [names_of[code] for code in epochs.events[:, 2]]
    if any("/" in name for name in names):
        names = _events_at_zero(path, epochs.info["sfreq"])
    # A type that is a number is its own code, since a word of --events may be either.
    kinds = list(dict.fromkeys(names))
    numbers = {name: int(float(name)) for name in kinds if re.fullmatch(r"\d{1,9}(\.0)?", name)}
    unused = (code for code in count(1) if code not in numbers.values())
    epochs.event_id = {name: numbers[name] if name in numbers else next(unused) for name in kinds}
    epochs.events[:, 2] = [epochs.event_id[name] for name in names]
    return epochs


def _events_at_zero(path: Path, sfreq: float) -> list[str]:
    """The name of each trial's own event. MNE joins those of all events that fall in the trial."""
    from pymatreader import read_mat

    held = read_mat(path, variable_names=["EEG", "ALLEEG", "epoch"])
    trials = held.get("EEG", held.get("ALLEEG", held))["epoch"]
    if "eventlatency" not in trials:
        raise InputError(
            f"The trials of {path} hold several events, and not their latencies, so none can be "
            "named. Run eeg_checkset(EEG, 'eventconsistency') in EEGLAB, and save it again."
        )
    names = []
    for types, latencies in zip(trials["eventtype"], trials["eventlatency"], strict=True):
        lags = np.abs(np.ravel(latencies).astype(float)) * sfreq / 1e3  # in samples
        own = np.ravel(np.array(types, object))[lags < lags.min(initial=np.inf) + 0.5]
        names.append("/".join(dict.fromkeys(str(name).strip() for name in own)) or "unknown")
    return names


def read_brainvision(path: Path) -> Any:
    """A BrainVision recording, named by any of its three files."""
    header = path if path.suffix.lower() == ".vhdr" else path.with_suffix(".vhdr")
    need_parts(path, header)
    text = header.read_bytes().decode("utf-8", errors="replace")
    fields = dict(re.findall(r"^(\w+) *= *(.*?)\s*$", text.upper(), re.MULTILINE))
    raw = mne.io.read_raw_brainvision(header)
    if fields.get("DATAFORMAT") == "BINARY":
        data = Path(raw.filenames[0])
        frame = int(fields["NUMBEROFCHANNELS"]) * (2 if "16" in fields["BINARYFORMAT"] else 4)
        n_times, rest = divmod(data.stat().st_size, frame)
        if rest or n_times < int(fields.get("DATAPOINTS", 0)):
            raise truncated(data)
    return raw
