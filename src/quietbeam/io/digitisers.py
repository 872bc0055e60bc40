"""The files of digitisers, and of caps' makers."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import mne
import numpy as np

from ..base.errors import InputError
from ..base.heuristics import UNIT_SPHERE
from ..base.types import Array
from .tables import decode

_ONLY_ANGLES = (".loc", ".locs", ".eloc", ".txt")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class Digitised(NamedTuple):
    """Named points, the fiducials among them; the head shape; and their likely unit in metres."""

    positions: dict[str, Array]
    shape: Array = np.zeros((0, 3))
    unit: float = 1.0


def read_digitiser(path: Path) -> Digitised:
    """Read one. MNE's readers serve where they know all the usual variants of a format."""
    suffix = path.suffix.lower()
    if suffix == ".pos":
        return _read_pos(path)
    if suffix == ".elc":
        return _read_asa(path)
    if suffix == ".bvct":
        return _read_captrak(path)
    if suffix == ".elp":
        if "%F" not in (text := decode(path)):
            return _read_besa(text)
        return _of(mne.channels.read_dig_polhemus_isotrak(path, _isotrak_names(text)))
    head_size = UNIT_SPHERE if suffix in _ONLY_ANGLES else None
    found = _of(mne.channels.read_custom_montage(path, head_size=head_size))
    radii = np.linalg.norm(list(found.positions.values()), axis=1)
    # BrainVision marks ideal positions by a radius of 1, which MNE takes for mm.
    is_ideal = suffix == ".bvef" and np.allclose(radii[radii > 0], 1e-3)
    return found._replace(unit=UNIT_SPHERE * 1e3) if is_ideal else found


def _of(montage: Any) -> Digitised:
    found = montage.get_positions()
    marks = {name: found[name] for name in ("lpa", "nasion", "rpa") if found[name] is not None}
    shape = np.zeros((0, 3)) if found["hsp"] is None else found["hsp"]
    return Digitised(marks | (found["ch_pos"] or {}), shape)


def _isotrak_names(text: str) -> list[str]:
    return re.findall(r"^%N\s+(\S+)", text.partition("%F")[2], re.MULTILINE)


def _read_captrak(path: Path) -> Digitised:
    """MNE's reader needs a package that it does not install."""
    rows = ElementTree.parse(path).iter("CapTrakElectrode")
    found = {str(row.findtext("Name")): [row.findtext(axis) for axis in "XYZ"] for row in rows}
    return Digitised({name: np.array(at, float) for name, at in found.items()}, unit=1e-3)


def _read_pos(path: Path) -> Digitised:
    """CTF's and Brainstorm's: a number or a name or both, then x, y and z in cm."""
    named: dict[str, list[Array]] = defaultdict(list)
    shape: list[Array] = []
    for words in map(str.split, decode(path).splitlines()):
        if len(words) < 4:
            continue
        name, point = words[-4], np.array(words[-3:], float)
        is_shape = (name.isdigit() and len(words) == 4) or name.lower() == "extra"
        (shape if is_shape else named[name]).append(point)
    positions = {name: np.mean(own, axis=0) for name, own in named.items()}  # Marks are repeated.
    return Digitised(positions, np.reshape(shape, (-1, 3)), 1e-2)


def _read_asa(path: Path) -> Digitised:
    """Its labels stand before the positions, or after them on one line or many."""
    parts = re.split(
        r"^\s*(Positions|Labels|HeadShapePoints)\s*$", decode(path), flags=re.MULTILINE
    )
    blocks = dict(zip(parts[1::2], parts[2::2], strict=True))
    row = rf"^\s*(?:(\S[^:\n]*?)\s*:)?\s*({_NUMBER})\s+({_NUMBER})\s+({_NUMBER})\s*$"
    rows, shape = (
        re.findall(row, blocks.get(name, ""), re.MULTILINE)
        for name in ("Positions", "HeadShapePoints")
    )
    lines = [line.strip() for line in blocks.get("Labels", "").splitlines() if "=" not in line]
    labels = list(filter(None, lines))
    labels = labels if len(labels) >= len(rows) else " ".join(labels).split()
    names = [own[0] for own in rows] if all(own[0] for own in rows) else labels[: len(rows)]
    if not rows or len(names) < len(rows):
        raise InputError(
            f"{path} has {len(rows)} positions and {len(names)} labels. Export it again."
        )
    points, others = (np.array([r[1:] for r in own], float).reshape(-1, 3) for own in (rows, shape))
    return Digitised(dict(zip(names, points, strict=True)), others, 1e-3)


def _read_besa(text: str) -> Digitised:
    """Perhaps a type, then a label and two angles on a sphere, and perhaps a radius."""
    row = r"^[ \t]*(?:(?:EEG|FID|POL|REF|SCP)[ \t]+)?(\S+)"
    row += rf"[ \t]+({_NUMBER})[ \t]+({_NUMBER})(?:[ \t]+{_NUMBER})?\s*$"
    positions = {}
    for name, *angles in re.findall(row, text, re.MULTILINE):
        theta, phi = np.radians(np.array(angles, float))
        positions[name] = np.r_[np.sin(theta) * np.r_[np.cos(phi), np.sin(phi)], np.cos(theta)]
    return Digitised(positions, unit=UNIT_SPHERE)
