"""Sensor arrays with a head in them, from geometry that needs no download."""

import mne
import numpy as np
from mne.io.constants import FIFF

from ..base.errors import check_choice
from ..base.types import Array

CENTRE = np.array([0.0, 0.0, 0.04])
RADIUS = 0.09
# MNE's name for each real array, and where the head's centre sits in its device frame.
CANONICAL = {
    "vectorview": ("neuromag", (0.0, 0.012, -0.002)),
    "ctf151": ("ctf151", (0.0, -0.003, -0.012)),
    "ctf275": ("ctf275", (0.0, -0.003, -0.010)),
}
# Places, axes at each, their distance from the head's centre, and the coil.
_SPIRALS = {"mag148": (148, 1, 0.115, FIFF.FIFFV_COIL_MAGNES_MAG)} | {
    f"opm{64 * axes}": (64, axes, RADIUS + 0.0065, FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2)
    for axes in (1, 2, 3)
}


def helmet(name: str = "vectorview", sfreq: float = 600.0) -> mne.Info:
    """Describe a sensor array around a spherical head of radius 90 mm, centred at (0, 0, 40) mm.

    Parameters
    ----------
    name : str, default="vectorview"
        The real geometries ``"vectorview"``, ``"ctf151"`` and ``"ctf275"``; ``"mag148"``, with 148
        magnetometers spread evenly; ``"opm64"``, ``"opm128"`` and ``"opm192"``, with optically
        pumped magnetometers of one, two and three axes at 64 places on the scalp; or ``"eeg64"``,
        the BioSemi cap.
    sfreq : float, default=600.0
        The sampling rate in Hz.

    Returns
    -------
    mne.Info
        The channels and the head shape, for `epochs`, `raw` and `~quietbeam.make_forward`.

    Examples
    --------
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("vectorview", sfreq=200)
    >>> len(info.ch_names), info["sfreq"]
    (306, 200.0)
    >>> sorted(set(info.get_channel_types()))
    ['grad', 'mag']
    """
    check_choice("helmet", name, [*CANONICAL, *_SPIRALS, "eeg64"])
    electrodes, shift = {}, np.zeros(3)
    if name == "eeg64":
        cap = mne.channels.make_standard_montage("biosemi64").get_positions()["ch_pos"]
        electrodes = {key: CENTRE + RADIUS * p / np.linalg.norm(p) for key, p in cap.items()}
        info = mne.create_info(list(electrodes), sfreq, "eeg")
    elif name in _SPIRALS:
        places, axes, radius, coil = _SPIRALS[name]
        info = mne.create_info([f"MEG {k + 1:03d}" for k in range(places * axes)], sfreq, "mag")
        channels = iter(info["chs"])
        for normal in _spiral(places, -0.3):
            across = np.cross([0, 0, 1], normal)
            across /= np.linalg.norm(across)
            frame = np.array([across, np.cross(normal, across), normal])
            for axis in range(axes):
                loc = np.r_[radius * normal, np.roll(frame, axis, axis=0).ravel()]
                next(channels).update(loc=loc, coil_type=coil)
    else:
        system, shift = CANONICAL[name][0], np.array(CANONICAL[name][1])
        real = mne.channels.read_meg_canonical_info(system, verbose="error")
        info = mne.create_info(real.ch_names, sfreq, real.get_channel_types())
        for channel, model in zip(info["chs"], real["chs"], strict=True):
            channel.update(loc=model["loc"].copy(), coil_type=model["coil_type"])
    rim = np.sqrt(RADIUS**2 - CENTRE[2] ** 2)
    fiducials = {"nasion": (0, rim, 0), "lpa": (-rim, 0, 0), "rpa": (rim, 0, 0)}
    scalp = CENTRE + RADIUS * _spiral(80, -0.2)
    info.set_montage(
        mne.channels.make_dig_montage(electrodes, **fiducials, hsp=scalp, coord_frame="head"),
        verbose="error",
    )
    info["dev_head_t"] = mne.transforms.Transform(
        "meg", "head", mne.transforms.translation(*(CENTRE - shift))
    )
    return info


def _spiral(count: int, lowest: float) -> Array:
    """Unit vectors spread evenly over the cap above a height."""
    index = np.arange(count)
    height, angle = 1 - (1 - lowest) * (index + 0.5) / count, index * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
