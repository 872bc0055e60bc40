"""Electrode positions for recordings that store none."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ..base.errors import InputError, check_choice, listing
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
from ..sensors.bipolar import electrodes_of
from .bids import json_number, read_json
from .digitisers import read_digitiser
from .fif import is_fif
from .guard import reading
from .tables import decode, read_coordinates

_FIDUCIALS = (("lpa", "fidt9"), ("nasion", "nas", "na", "nz", "fidnz"), ("rpa", "fidt10"))
_EARS = {"a1", "a2", "m1", "m2"}
# BioSemi's sockets, in the order of a cap's electrodes
_BIOSEMI = [f"{row}{number}" for row in "ab" for number in range(1, 33)]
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
    info = getattr(data, "info", data)
    if not (ends := _keys(info)):
        raise InputError("--montage places EEG electrodes, but this recording has none.")
    others = [name for name, own in ends.items() if len(own) == 2]
    if len(others) == 1 and set(ends[others[0]]) <= _EARS and len(ends) > 1:
        record_choice("channel between the ears", others[0], "It is no electrode on the scalp.")
        data.set_channel_types({others[0]: "misc"}, on_unit_change="ignore")
        del ends[others[0]]
    channels, keys = list(ends), {key for own in ends.values() for key in own}
    known = max(_spellings(montage.ch_names), key=lambda own: len(keys & set(own)))
    placed = {name: own for name, own in ends.items() if set(own) <= set(known)}
    _check_size(info, montage, len(placed))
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
    used = list(dict.fromkeys(known[key] for own in placed.values() for key in own))
    single = mne.create_info(used, 1, "eeg").set_montage(montage)
    firsts = {known[own[0]]: name for name, own in placed.items()}
    montage = montage.copy()
    montage.ch_names = [firsts.get(name, f"unused {name}") for name in montage.ch_names]
    data.set_montage(montage, on_missing="ignore")
    for name, own in placed.items():
        places = [single["chs"][used.index(known[key])]["loc"][:3] for key in own]
        info["chs"][data.ch_names.index(name)]["loc"][: 3 * len(own)] = np.ravel(places)


def _keys(info: mne.Info) -> dict[str, list[str]]:
    return {name: list(map(electrode_key, own)) for name, own in electrodes_of(info).items()}


def _spellings(names: list[str]) -> Iterator[dict[str, str]]:
    """A montage's electrodes by their keys: as it names them, and as their maker's files do."""
    own = {electrode_key(name): name for name in names}
    if "cz" in own:
        own = dict.fromkeys(("vref", "vertexreference"), own["cz"]) | own
    yield own
    numbers = {key[1:]: name for key, name in own.items() if re.fullmatch(r"e\d+", key)}
    yield own | {n.zfill(width): name for n, name in numbers.items() for width in (1, 3)}
    if len(names) in (16, 32, 64):
        cap = mne.channels.make_standard_montage(f"biosemi{len(names)}").ch_names
        if set(cap) == set(names):
            yield dict(zip(_BIOSEMI, cap, strict=False))


def _check_size(info: mne.Info, montage: Any, placed: int) -> None:
    """Refuse a larger cap's montage. It has the same numbers, but in other places."""
    better = fitting_template(info)
    if better and not better.startswith("standard_") and placed < 0.7 * len(montage.ch_names):
        names = mne.channels.make_standard_montage(better).ch_names
        is_whole = placed <= len(names) < 0.7 * len(montage.ch_names)
        if is_whole and sum(name[1:].isdigit() for name in montage.ch_names) > len(names):
            raise InputError(
                f"The montage has {len(montage.ch_names)} electrodes, and the recording only the "
                f"first {placed} of their numbers. A smaller cap has those in other places. Choose "
                f"the cap's own montage, such as {better}."
            )


def fitting_template(info: mne.Info) -> str | None:
    """The name of a built-in montage that has the recording's electrodes, if there is one."""
    keys = [key for own in _keys(info).values() for key in own]
    sockets = {key for key in keys if re.fullmatch(r"[a-h]\d+", key)}
    for size in (16, 32, 64):
        if len(sockets) > 0.9 * size and sockets <= set(_BIOSEMI[:size]):
            return f"biosemi{size}"
    name = template_for(keys)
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
    shape = None if shape is None or not len(shape) else apply_trans(affine, shape)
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
    """Few digitisers' files say what their unit and their frame are."""
    positions, shape, unit = read_digitiser(path)
    points = np.array([at for at in positions.values() if np.isfinite(at).all() and at.any()])
    unit = _cap_unit(points, unit)
    positions, shape = {name: at * unit for name, at in positions.items()}, shape * unit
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
