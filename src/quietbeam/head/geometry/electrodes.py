"""Electrode positions of unknown unit or frame, worked out from fiducials or from their names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from mne.transforms import apply_trans, get_ras_to_neuromag_trans
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.transform import Rotation

from ...base.advice import advice
from ...base.errors import InputError
from ...base.heuristics import TEMPLATE_MISFIT, UNIT_SPHERE
from ...base.notes import warn
from ...base.types import Array

CAP_SIZE = (0.035, 0.15)  # m from a cap's centre, newborn to adult; only one unit can fit
FEWEST_NAMED = 6  # electrodes that fix a frame
CAP_TURN = 35.0  # degrees from the template, in the head frame; wrong axes give 90
CAP_SHIFT = 0.03  # m from the template; an origin at the head's centre gives 40 mm
SAME_TURN = 10.0  # degrees, within which positions in no stated frame are left as they are
SAME_SHIFT = 0.01  # m, within which they are left as they are
FRONT_LEFT_UP = np.array([[0.0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
"""To the head frame's axes from those of CTF, 4D, KIT and EEGLAB."""

# Caps whose names say where an electrode is. The numbered ones do so only if the count fits.
_TEN_FIVE = ("colin27_1020", "colin27_1005")
_NUMBERED = (
    *(f"GSN-HydroCel-{size}" for size in ("32", "64_1.0", "65_1.0", 128, 129, 256, 257)),
    *(f"biosemi{size}" for size in (128, 160, 256)),
)


def electrode_key(name: str) -> str:
    """The key under which ``EEG Fp1-REF`` and ``FP1.`` equal ``Fp1``."""
    return re.sub(r"^eeg|-(ref|le|avg)$", "", re.sub(r"[\s.]", "", name.lower()))


def template_for(names: list[str]) -> str | None:
    """The built-in montage that has most of these names, if any has half of them."""
    keys = set(map(electrode_key, names))
    counts = {name: len(keys & set(_template(name)[0])) for name in _TEN_FIVE}
    if max(counts.values()) < 0.9 * len(keys):
        for name in _NUMBERED:
            known = set(_template(name)[0])
            if len(keys & known) >= 0.9 * len(known):
                counts[name] = len(keys & known)
    best = max(counts, key=lambda name: counts[name])
    return best if counts[best] and 2 * counts[best] >= len(keys) else None


def metres_per_unit(points: Array, stated: float) -> float:
    """The stated unit, unless only another makes a cap of the size of a head."""
    size = np.median(np.linalg.norm(points - points.mean(axis=0), axis=1))
    least, most = CAP_SIZE
    units = (stated, 1.0, 1e-2, 1e-3, UNIT_SPHERE)
    return next((unit for unit in units if least < size * unit < most), stated)


@dataclass(frozen=True)
class CapFit:
    """The rigid map that lays electrodes on the template of their names, scaled to their size.

    ``turn`` is its angle in degrees, ``shift`` how far it moves the cap's centre, and ``fiducials``
    (left, nasion, right) are the template's. So are ``places``, by the keys of the electrodes.
    """

    affine: Array
    turn: float
    shift: float
    is_mirrored: bool
    fiducials: Array
    places: dict[str, Array]

    @property
    def fault(self) -> str | None:
        """What is surely wrong with the positions, if they were meant to be in the head frame."""
        if self.is_mirrored:
            return "mirrored"
        return f"turned by {self.turn:.0f} degrees" if self.turn > CAP_TURN else None


def fit_names(positions: Mapping[str, Array]) -> CapFit | None:
    """The rigid fit to a template by name. None if too few names are known, or it is poor."""
    if not (name := template_for(list(positions))):
        return None
    known, fiducials = _template(name)
    shared = [name for name in positions if electrode_key(name) in known]
    if len(shared) < FEWEST_NAMED:
        return None
    ours = np.array([positions[name] for name in shared], float)
    theirs = np.array([known[electrode_key(name)] for name in shared])
    centre = ours.mean(axis=0)
    ours, target = ours - centre, theirs - theirs.mean(axis=0)
    if not ours.any():
        return None
    scale = np.linalg.norm(ours) / np.linalg.norm(target)

    def misfit(linear: Array) -> float:
        return float(np.linalg.norm(ours @ linear.T / scale - target, axis=1).mean())

    rotation = Rotation.align_vectors(target, ours)[0]
    proper, free = rotation.as_matrix(), orthogonal_procrustes(ours, target)[0].T
    is_mirrored = misfit(free) < misfit(proper) / 2  # A flat patch fits its own mirror image.
    linear = free if is_mirrored else proper
    if misfit(linear) > TEMPLATE_MISFIT:
        return None
    affine, goal = np.eye(4), scale * theirs.mean(axis=0)
    affine[:3, :3], affine[:3, 3] = linear, goal - linear @ centre
    turn, shift = np.degrees(rotation.magnitude()), np.linalg.norm(goal - centre)
    places = {key: scale * at for key, at in known.items()}
    return CapFit(affine, float(turn), float(shift), is_mirrored, scale * fiducials, places)


def to_head_frame(
    positions: Mapping[str, Array], fiducials: Array | None, stated: Array | None, what: str
) -> tuple[Array, Array | None]:
    """The affine that takes electrodes to the head frame, and the fiducials there if known.

    Parameters
    ----------
    positions, fiducials
        In metres, in one frame. The fiducials are left, nasion and right.
    stated
        The affine that their source implies, if it names a frame. Fiducials overrule it, and the
        electrodes' names overrule both where these are surely wrong.
    what
        How messages refer to the positions.
    """
    if fiducials is not None:
        stated = get_ras_to_neuromag_trans(*fiducials[[1, 0, 2]])
    first = np.eye(4) if stated is None else stated
    fit = fit_names({name: apply_trans(first, point) for name, point in positions.items()})
    if stated is not None and not (fit and fit.fault):
        if fit and fiducials is None and fit.shift > CAP_SHIFT:
            warn(
                f"{what} lie {fit.shift * 1e3:.0f} mm from where their names belong, so their "
                "origin is not between the ears. Coordinates in the head frame share that shift. "
                "Add the three fiducials to the positions to remove it."
            )
        return stated, None if fiducials is None else apply_trans(stated, fiducials)
    if fit is None:
        raise InputError(
            f"{what} are in an unknown frame, and neither fiducials nor known names tell which. "
            + advice(
                "Set a montage that has nasion, LPA and RPA.",
                "Give --montage, with rows for nasion, LPA and RPA.",
            )
        )
    is_near = fit.turn < SAME_TURN and fit.shift < SAME_SHIFT
    if is_near and not fit.fault:
        warn(f"{what} have no stated frame. They were taken as the head frame, which they fit.")
        return first, None
    cause = "have no stated frame" if stated is None else f"are {fit.fault} in their stated frame"
    warn(
        f"{what} {cause}, so they were aligned to a template by their names. That can be a "
        "centimetre off. Give positions with nasion, LPA and RPA to be sure."
    )
    return fit.affine @ first, fit.fiducials


@cache
def _template(name: str) -> tuple[dict[str, Array], Array]:
    """A built-in montage's electrodes by their keys, and its fiducials, in the head frame."""
    found = mne.channels.make_standard_montage(name).get_positions()
    to_head = get_ras_to_neuromag_trans(found["nasion"], found["lpa"], found["rpa"])
    points = {electrode_key(key): apply_trans(to_head, at) for key, at in found["ch_pos"].items()}
    return points, apply_trans(to_head, [found[key] for key in ("lpa", "nasion", "rpa")])
