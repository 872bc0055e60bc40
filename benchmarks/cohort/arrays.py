"""Sensors on a person's head: where they truly are, and where the file says that they are."""

from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import Transform, apply_trans, translation
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from quietbeam import simulate
from quietbeam.head.geometry.mesh import even_directions
from quietbeam.head.geometry.sphere_fit import fit_sphere
from quietbeam.sensors.position import placed

from .recordings import SFREQ, real

ARRAYS = ("vectorview", "ctf", "opm", "eeg19", "eeg59", "eeg64", "eeg256")
SHIFT, TURN = 0.002, 1.0  # m and degrees by which the head is not where the file says
DIGITISER = 0.0015  # m of error along each axis
OPM_HEIGHT, HELMET_GAP = 0.0065, 0.018  # m from the scalp to the nearest sensor


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@cache
def _model(array):
    """The array on a head of its own."""
    if array == "ctf":
        return simulate.helmet("ctf275", SFREQ)
    if array == "eeg256":
        cap = mne.channels.make_standard_montage("GSN-HydroCel-256")
        return mne.create_info(cap.ch_names, SFREQ, "eeg").set_montage(cap)
    name = {"vectorview": "sample MEG", "eeg59": "sample EEG", "eeg64": "eyes open"}
    return real(name.get(array, "resting 0")).info


def _centre(points):
    """That of the sphere through the points above the ears."""
    upper = points[points[:, 2] > 0.02]
    return np.linalg.lstsq(np.c_[2 * upper, np.ones(len(upper))], np.sum(upper**2, 1))[0][:3]


def _on_skin(directions, skin):
    rays = unit(skin - _centre(skin))
    radii = np.linalg.norm(skin - _centre(skin), axis=1)[KDTree(rays).query(directions, 4)[1]]
    return _centre(skin) + directions * radii.mean(axis=1, keepdims=True)


def true_info(array, skin):
    """The array on a head whose skin is some points in the head frame."""
    if array == "opm":
        directions = even_directions(200)
        directions = directions[directions[:, 2] > 0.3 * directions[:, 1] - 0.15]
        info = mne.create_info([f"OPM {k}" for k in range(len(directions))], SFREQ, "mag")
        places = _on_skin(directions, skin) + OPM_HEIGHT * directions
        for channel, place, normal in zip(info["chs"], places, directions, strict=True):
            across = unit(np.cross([0.1, 0, 1], normal))
            channel["loc"][:] = [
                *(place - _centre(skin)),
                *across,
                *np.cross(normal, across),
                *normal,
            ]
            channel["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
        info["dev_head_t"] = Transform("meg", "head", translation(*_centre(skin)))
        return info
    info = _model(array).copy()
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    if array.startswith("eeg"):
        moved = _on_skin(unit(places - _centre(places)), skin)
        for channel, place in zip(info["chs"], moved, strict=True):
            channel["loc"][:6] = [*place, 0, 0, 0]
        return info
    # The head starts low in the helmet, and rises until it nearly touches.
    start = translation(*(_centre(skin) - fit_sphere(info)[0])) @ info["dev_head_t"]["trans"]
    crown = KDTree(skin[skin[:, 2] > 0.07])
    for height in np.arange(0.04, -0.03, -0.001):
        position = translation(0, 0, height) @ start
        if crown.query(apply_trans(position, places))[0].min() < HELMET_GAP + 0.004:
            break
    return placed(info, position)


def stated_info(info, skin, fiducials, rng):
    """The file's account, with the head misplaced and all points digitised with error."""
    slip = translation(*(_centre(skin) + SHIFT * unit(rng.normal(size=3))))
    slip[:3, :3] = Rotation.from_rotvec(TURN * unit(rng.normal(size=3)), degrees=True).as_matrix()
    slip = slip @ translation(*-_centre(skin))
    is_eeg = "eeg" in info.get_channel_types()
    info = info.copy() if is_eeg else placed(info, slip @ info["dev_head_t"]["trans"]).copy()
    shape = rng.choice(skin[skin[:, 2] > 0.01 - 0.3 * np.maximum(skin[:, 1] - 0.06, 0)], 150, False)
    electrodes = {
        channel["ch_name"]: apply_trans(slip, channel["loc"][:3]) + rng.normal(0, DIGITISER, 3)
        for channel in (info["chs"] if is_eeg else ())
    }
    lpa, nasion, rpa = fiducials
    shape += rng.normal(0, DIGITISER, shape.shape)
    cap = mne.channels.make_dig_montage(electrodes, nasion, lpa, rpa, shape, coord_frame="head")
    return info.set_montage(cap)
