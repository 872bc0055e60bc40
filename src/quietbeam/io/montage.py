"""Electrode positions for recordings that store none."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ..base.errors import InputError, check_choice, listing
from ..base.heuristics import UNIT_SPHERE
from ..base.notes import record_choice, warn
from ..base.types import Array
from ..head.geometry.digitisation import are_fiducials
from ..head.geometry.electrodes import (
    FRONT_LEFT_UP,
    electrode_key,
    metres_per_unit,
    template_for,
    to_head_frame,
)
from ..head.geometry.frames import read_head_to_mri
from ..sensors.bipolar import electrode_pairs
from .bids import json_number, read_json
from .fif import is_fif
from .guard import reading
from .tables import decode, read_coordinates

_FIDUCIALS = (("lpa", "fidt9"), ("nasion", "nas", "nz", "fidnz"), ("rpa", "fidt10"))
_ONLY_ANGLES = (".loc", ".locs", ".eloc", ".txt", ".elp")
_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_BIDS_FRAMES = {
    **dict.fromkeys(("captrak", "elektaneuromag", "neuromagelektamegin", "chietiitab"), np.eye(4)),
    **dict.fromkeys(("ctf", "4dbti", "kityokogawa", "eeglab", "eeglab-hj"), FRONT_LEFT_UP),
}


def read_montage(name: str) -> Any:
    """One of MNE's built-in montages, a table of positions, or a digitiser's file."""
    path = Path(name)
    if not path.is_file():
        builtin = name.replace("standard_", "colin27_")  # Its name before MNE 1.13.
        if builtin not in mne.channels.get_builtin_montages() and re.search(r"\.[a-z]+$", name):
            raise InputError(f"The montage file {name} does not exist. Check the path.")
        check_choice("montage", builtin, mne.channels.get_builtin_montages())
        warn(f"Electrode positions are those of the template {name}, not the subject's own.")
        return mne.channels.make_standard_montage(builtin)
    with reading(path, "a montage"):
        if is_fif(path):
            return mne.channels.read_dig_fif(path)
        suffix = path.suffix.lower()
        if suffix == ".txt" and "theta" not in decode(path).lower():
            return _from_table(path)
        return _from_table(path) if suffix in (".tsv", ".csv", ".ced") else _from_digitiser(path)


def place_electrodes(data: Any, montage: Any) -> None:
    """Set positions, in place. ``EEG Fp1-REF`` and ``FP1.`` both find the montage's ``Fp1``."""
    known = {electrode_key(name): name for name in montage.ch_names}
    info = getattr(data, "info", data)
    channels = [data.ch_names[at] for at in mne.pick_types(info, eeg=True, exclude=[])]
    if not channels:
        raise InputError("--montage places EEG electrodes, but this recording has none.")
    ends = _electrodes_of(info)
    placed = {name: own for name, own in ends.items() if set(own) <= set(known)}
    missing = [name for name in channels if name not in placed]
    if len(missing) > len(placed):
        better = fitting_template(info)
        raise InputError(
            f"The montage has no position for {listing(missing)}. It has "
            f"{listing(montage.ch_names)}. Choose one that fits the cap"
            + (f", such as {better}." if better else ".")
        )
    if unexpected := [name for name in missing if name not in info["bads"]]:
        warn(f"The montage has no position for {listing(unexpected)}, so they were left out.")
    if missing:
        record_choice("channels without a position", missing)
        data.set_channel_types(dict.fromkeys(missing, "misc"), on_unit_change="ignore")
    # A montage names each position once, and an electrode may be in several channels.
    keys = list(dict.fromkeys(key for own in placed.values() for key in own))
    single = mne.create_info([known[key] for key in keys], 1, "eeg").set_montage(montage)
    firsts = {known[own[0]]: name for name, own in placed.items()}
    montage = montage.copy()
    montage.ch_names = [firsts.get(name, f"unused {name}") for name in montage.ch_names]
    data.set_montage(montage, on_missing="ignore")
    for name, own in placed.items():
        places = [single["chs"][keys.index(key)]["loc"][:3] for key in own]
        info["chs"][data.ch_names.index(name)]["loc"][: 3 * len(own)] = np.ravel(places)


def _electrodes_of(info: mne.Info) -> dict[str, list[str]]:
    """The key of each EEG channel's electrode, or those of its two."""
    pairs = electrode_pairs(info)
    names = [info.ch_names[at] for at in mne.pick_types(info, eeg=True, exclude=[])]
    return {name: list(map(electrode_key, pairs.get(name, [name]))) for name in names}


def fitting_template(info: mne.Info) -> str | None:
    """The name of a built-in montage that has the recording's electrodes, if there is one."""
    name = template_for([key for own in _electrodes_of(info).values() for key in own])
    return name and name.replace("colin27_", "standard_")


def montage_in_head(
    positions: Mapping[str, Array], stated: Array | None, what: str, shape: Array | None = None
) -> Any:
    """A montage from positions in metres, which may include fiducials. See `to_head_frame`."""
    positions = {name: at for name, at in positions.items() if np.isfinite(at).all() and at.any()}
    marks = [next((n for n in positions if n.lower() in names), None) for names in _FIDUCIALS]
    found = np.array([positions[name] for name in marks if name])
    fiducials = found if len(found) == 3 and are_fiducials(found) else None
    affine, fiducials = to_head_frame(positions, fiducials, stated, what)
    placed = {name: apply_trans(affine, at) for name, at in positions.items()}
    lpa, nasion, rpa = [None] * 3 if fiducials is None else fiducials
    # Nz can be an electrode as well.
    placed = {name: at for name, at in placed.items() if name not in marks or name == "Nz"}
    shape = None if shape is None else apply_trans(affine, shape)
    return mne.channels.make_dig_montage(placed, nasion, lpa, rpa, shape, coord_frame="head")


def read_position_table(path: Path, frame: Mapping[str, Any] | None) -> Any:
    """The montage in a table, or None if it has no positions.

    ``frame`` holds the fields of its BIDS ``coordsystem.json``. A table from outside BIDS is in the
    head frame, unless it has rows for the fiducials.
    """
    names, points, is_plain = read_coordinates(path, missing=np.nan)
    is_placed = np.isfinite(points).all(axis=1) & points.any(axis=1)
    if not is_placed.any():
        return None
    fields = frame or {}
    unit = 1e-3
    if is_plain:
        stated_unit = _UNITS.get(str(fields.get("EEGCoordinateUnits")), 1e-3)
        unit = _cap_unit(points[is_placed] * 1e3, stated_unit)
    positions = dict(zip(names, points * 1e3 * unit, strict=True))
    system = str(fields.get("EEGCoordinateSystem", "")).lower()
    stated = np.eye(4) if frame is None else _BIDS_FRAMES.get(system)
    if re.match("mni|fsaverage|icbm", system):
        stated = np.linalg.inv(read_head_to_mri("fsaverage"))
    for kind in ("Fiducials", "AnatomicalLandmark"):
        marks = fields.get(f"{kind}Coordinates")
        if (
            isinstance(marks, dict)
            and str(fields.get(f"{kind}CoordinateSystem", system)).lower() == system
        ):
            units = [fields.get(f"{key}CoordinateUnits") for key in (kind, "EEG")]
            own = unit if units[0] in (None, units[1]) else _UNITS.get(str(units[0]), unit)
            positions |= {
                name: np.array([json_number(x) for x in at]) * own
                for name, at in marks.items()
                if np.shape(at) == (3,)
            }
    montage = montage_in_head(positions, stated, f"The electrodes of {path.name}")
    if frame is None:
        _warn_without_fiducials(montage, path)
    return montage


def _from_table(path: Path) -> Any:
    beside = path.with_name(path.name.removesuffix("electrodes.tsv") + "coordsystem.json")
    frame = read_json(beside) if beside.is_file() else None
    if path.suffix.lower() == ".ced":
        frame = dict(EEGCoordinateSystem="EEGLAB")
    if montage := read_position_table(path, frame):
        return montage
    raise InputError(f"{path} names electrodes, but gives none a position. Choose another montage.")


def _from_digitiser(path: Path) -> Any:
    """One of the formats that MNE reads. Few of them say what their unit and their frame are."""
    head_size = UNIT_SPHERE if path.suffix.lower() in _ONLY_ANGLES else None
    found = mne.channels.read_custom_montage(path, head_size=head_size).get_positions()
    points = np.array([at for at in found["ch_pos"].values() if np.isfinite(at).all() and at.any()])
    if path.suffix.lower() == ".bvef" and np.allclose(np.linalg.norm(points, axis=1), 1e-3):
        unit = UNIT_SPHERE * 1e3  # A radius of 1 marks ideal positions, and MNE takes it for mm.
    else:
        unit = _cap_unit(points, 1.0)
    marks = {name: found[name] for name in ("lpa", "nasion", "rpa") if found[name] is not None}
    positions = {name: at * unit for name, at in (marks | found["ch_pos"]).items()}
    shape = None if found["hsp"] is None else found["hsp"] * unit
    montage = montage_in_head(positions, np.eye(4), f"The electrodes of {path.name}", shape)
    _warn_without_fiducials(montage, path)
    return montage


def _cap_unit(points: Array, stated: float) -> float:
    unit = metres_per_unit(points, stated)
    record_choice("electrode unit (m)", unit, "It gives the cap the size of a head.")
    return unit


def _warn_without_fiducials(montage: Any, path: Path) -> None:
    if montage.get_positions()["nasion"] is None:
        warn(
            f"{path.name} does not give nasion, LPA and RPA, so its positions were taken to be in "
            "the head frame: x to the right, y to the front, z up."
        )
