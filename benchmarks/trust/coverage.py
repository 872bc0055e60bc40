"""Whether the radius holds a patch of cortex, simulated in a BEM and inverted as users do."""

from functools import cache

import mne
import numpy as np
from mne.transforms import Transform, translation

import quietbeam as qb
from quietbeam import simulate
from quietbeam.head.forward.leadfield import make_lead_field

from ..subject import DATA, TRANS, anatomy, bem, cortex, is_inside
from .backgrounds import cut, onsets
from .false_alarms import SPAN

CASES = {
    "MEG, the subject's BEM": ("meg", "bem", 0),
    "MEG, BEM, 3 mm of coregistration error": ("meg", "bem", 0.003),
    "MEG, no MRI": ("meg", "sphere", 0),
    "MEG, no MRI, 3 mm of coregistration error": ("meg", "sphere", 0.003),
    "EEG, BEM, 3 mm of coregistration error": ("eeg", "bem", 0.003),
    "EEG, no MRI": ("eeg", "sphere", 0),
}


@cache
def recording(kind, is_tuning):
    raw = mne.io.read_raw_fif(DATA / "audvis" / "audvis_raw.fif", preload=True)
    raw.info["bads"] = ["MEG 2443", "EEG 053"]
    raw.pick(kind, exclude="bads").resample(150)
    return (simulate.raw(raw.info, duration=24) if is_tuning else raw).filter(1, 40)


@cache
def lead_field(kind, model):
    where = dict(head_model=bem(kind), trans=TRANS) if model == "bem" else {}
    return make_lead_field(recording(kind, False).info, spacing=0.008, **where).preload()


def covered(case, is_tuning, seed, statistics=None):
    """The top peak's error, radius and noise radius in mm, or None if nothing is found."""
    kind, model, error = CASES[case]
    rng, raw = np.random.default_rng(seed), recording(kind, is_tuning)
    positions, normals = cortex().positions, cortex().normals
    while True:
        centre, reach = positions[rng.integers(len(positions))], rng.uniform(0.008, 0.02)
        members = cortex().patch(centre, np.pi * reach**2)
        members = rng.choice(members, min(len(members), 40), False)
        if centre[2] > 0.04 and is_inside(positions[members], kind):
            break
    # The whole head, skull and all, is not where the coregistration says.
    shift = rng.normal(size=3)
    shift *= error / np.linalg.norm(shift)
    head_to_mri = anatomy().head_to_mri
    trans = Transform("head", "mri", head_to_mri @ translation(*-shift))
    each = 30e-9 * (250 / 30) ** rng.random() / len(members)  # folds cancel part of it
    patch = [simulate.Dipole(positions[k] + shift, normals[k], each) for k in members]
    data = simulate.add(
        cut(raw, onsets(raw, rng, SPAN), SPAN), patch, head_model=bem(kind), trans=trans
    )
    windows = dict(active=(0.02, 0.2), control=(-0.28, 0))
    peaks = qb.localize(data, lead_field(kind, model), **windows, statistics=statistics).peaks
    if not peaks:
        return None
    distance = np.linalg.norm(peaks[0].position - positions[members].mean(axis=0))
    return [1e3 * float(x) for x in (distance, peaks[0].radius, peaks[0].noise_radius)]
