"""Lead fields from arrays, or from FieldTrip's and Brainstorm's files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import from_matvec

from ..base.errors import InputError
from ..base.files import PathLike
from ..base.notes import quietly
from ..base.types import Array
from ..head.anatomy.anatomy import Anatomy
from ..head.forward.imported import forward_of
from ..head.geometry.digitisation import read_geometry
from ..head.geometry.electrodes import FRONT_LEFT_UP
from .grad import HEAD_FRAMES, UNITS
from .guard import reading


def import_forward(
    info: mne.Info,
    gain: Array | PathLike,
    positions: Array | None = None,
    ch_names: Sequence[str] | None = None,
    *,
    anatomy: Anatomy | None = None,
) -> mne.Forward:
    """Make a forward solution from a lead field of another program, such as a finite-element one.

    Its fields are compared with a sphere's. That gives their unit, and refuses a wrong frame.

    Parameters
    ----------
    info : mne.Info
        The recording's description.
    gain : ndarray or path
        A row for each channel, and for each position three columns: the fields of dipoles along x,
        y and z. Or a ``.mat`` file with FieldTrip's ``leadfield`` or Brainstorm's head model.
    positions : ndarray, optional
        With an array, its positions in metres in the head frame.
    ch_names : list of str, optional
        With an array, the names of its rows.
    anatomy : Anatomy, optional
        The subject's MRI, on which results are shown.

    Returns
    -------
    mne.Forward
        With free orientations, in the head frame.

    Examples
    --------
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("eeg64")
    >>> theirs = qb.make_forward(info, spacing=0.02)
    >>> gain, positions = theirs["sol"]["data"], theirs["source_rr"]
    >>> qb.import_forward(info, gain, positions, info.ch_names)["nchan"]
    64
    """
    is_file = isinstance(gain, str | os.PathLike)
    if {positions is None, ch_names is None} != {is_file}:
        raise InputError("Give an array with its positions and ch_names, or a file without them.")
    if not isinstance(gain, str | os.PathLike):
        return forward_of(info, gain, np.asarray(positions), list(ch_names or ()), anatomy)
    from pymatreader import read_mat

    with reading(path := Path(gain), "FieldTrip's or Brainstorm's lead field"):
        held = read_mat(path)
        read = _brainstorm if "Gain" in held else _fieldtrip
        fields, points, names, to_head = read(held, path, info)
    # A dipole's axes turn with the frame.
    turn = to_head[:3, :3] / np.linalg.norm(to_head[:3, 0])
    return forward_of(info, fields @ turn.T, apply_trans(to_head, points), names, anatomy)


def _fieldtrip(held: Any, path: Path, info: mne.Info) -> tuple[Array, Array, list[str], Array]:
    found = [own for own in (held, *held.values()) if isinstance(own, dict) and "pos" in own]
    found = [own for own in found if "leadfield" in own and "label" in own]
    if len(found) != 1:
        raise InputError(
            f"{path} holds {len(found)} lead fields with pos, leadfield and label. Save the output "
            "of ft_prepare_leadfield, or Brainstorm's head model, in a file of its own."
        )
    (own,) = found
    inside = [k for k, fields in enumerate(own["leadfield"]) if np.size(fields) > 1]
    fields = np.stack([np.asarray(own["leadfield"][k], float) for k in inside], axis=1)
    if fields.shape[2:] != (3,):
        raise InputError(
            f"The dipoles of {path} lack some of their three axes. Compute it again with "
            "cfg.backproject = 'yes', and without cfg.sourcemodel.mom."
        )
    if "yes" in str(own.get("cfg", {}).get("normalize", "")):
        raise InputError(f"The lead field of {path} is normalised. Compute it again without that.")
    points = np.asarray(own["pos"], float)[inside]
    guessed = 10 ** np.rint(np.log10(0.15 / np.ptp(points, axis=0).max()))
    unit = np.diag([*[UNITS.get(str(own.get("unit")), guessed)] * 3, 1])
    has_ctf = any(5000 <= int(c["coil_type"]) & 0xFFFF < 7000 for c in info["chs"])
    frame = str(own.get("coordsys", "ctf" if has_ctf else "neuromag")).lower()
    if frame not in HEAD_FRAMES:
        raise InputError(
            f"The lead field of {path} is in the frame {frame}. Convert it to that of the sensors."
        )
    to_head = _from_ctf(info) if HEAD_FRAMES[frame] is FRONT_LEFT_UP else np.eye(4)
    return fields, points, list(own["label"]), to_head @ unit


def _brainstorm(held: Any, path: Path, info: mne.Info) -> tuple[Array, Array, list[str], Array]:
    from pymatreader import read_mat

    if len(beside := sorted(path.parent.glob("channel*.mat"))) != 1:
        raise InputError(
            f"{path} does not name its channels. Keep Brainstorm's one channel file beside it."
        )
    names = list(read_mat(beside[0], variable_names=["Channel"])["Channel"]["Name"])
    fields = np.reshape(held["Gain"], (len(held["Gain"]), -1, 3))
    return fields, np.asarray(held["GridLoc"], float), names, _from_ctf(info)


def _from_ctf(info: mne.Info) -> Array:
    """To the head frame from the one whose x runs from between the ears through the nasion."""
    try:
        marks = quietly(read_geometry, info).fiducials
    except InputError:
        marks = None
    if marks is None:
        return FRONT_LEFT_UP
    left, nasion, right = marks
    origin = (left + right) / 2
    front, up = nasion - origin, np.cross(nasion - origin, left - right)
    axes = np.array([front, np.cross(up, front), up])
    return from_matvec((axes / np.linalg.norm(axes, axis=1, keepdims=True)).T, origin)
