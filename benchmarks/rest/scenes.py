"""Patches of a template's cortex, in the background and the head of a real recording."""

from functools import cache
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans

from quietbeam import simulate
from quietbeam.analysis.rest.sources import cortical_parts
from quietbeam.head.anatomy.transforms import head_to
from quietbeam.head.forward.forward import dipole_fields
from quietbeam.head.forward.leadfield import make_lead_field
from quietbeam.head.geometry.sphere_fit import fit_sphere
from quietbeam.head.labels.atlas import aal
from quietbeam.head.source_space.cortex import Cortex
from quietbeam.prepare.prepare import with_anatomy
from quietbeam.simulate.sources import coloured

from ..cohort.arrays import unit
from ..cohort.recordings import eegmmi
from ..subject import DATA

ALPHA, SFREQ, AREA, SPACING = (8.0, 13.0), 125, 3e-4, 0.008
PUBLISHED = ("MEG 306", "EEG 64", "MEG 306, extended", "EEG 64, extended")
TUNING = ("MEG 102", "EEG 59", "MEG 204, extended", "EEG 64 closed, extended")
PAIRS, LONELY, EXTENDED_SECONDS = 6, 6, 180


@cache
def recorded(name):
    if name.startswith("EEG 64"):
        raw = eegmmi(2 if "closed" in name else 1).crop(0, 60).set_annotations(None)
    else:
        raw = mne.io.read_raw_fif(DATA / "audvis" / "audvis_raw.fif", preload=True)
        raw.info["bads"] = ["MEG 2443", "EEG 053"]
        kind = {"306": "meg", "204": "grad", "102": "mag", "59": "eeg"}[name.split()[1]]
        raw.pick(kind, exclude="bads")
    return raw.filter(1, 48).resample(SFREQ)


def background(name, rng):
    """The recording; or Gaussian noise with its covariance in each of four bands.

    That noise is longer, and has no coupling but what mixing gives it.
    """
    raw = recorded(name.split(",")[0])
    if "extended" not in name:
        return raw
    spectrum, count = np.fft.rfft(raw.get_data()), EXTENDED_SECONDS * SFREQ
    theirs, ours = (np.fft.rfftfreq(n, 1 / SFREQ) for n in (raw.n_times, count))
    terms = np.zeros((len(spectrum), len(ours)), complex)
    for low, high in [(1, 7), (7, 14), (14, 30), (30, 48)]:
        own, wanted = spectrum[:, (theirs >= low) & (theirs < high)], (ours >= low) & (ours < high)
        root = np.hstack([own.real, own.imag]) * np.sqrt(count / raw.n_times / own.shape[1] / 2)
        terms[:, wanted] = root @ (rng.normal(size=(root.shape[1], wanted.sum(), 2)) @ [1, 1j])
    # A short recording leaves directions empty, which no long one would.
    noise = simulate.raw(raw.info, duration=EXTENDED_SECONDS, background=0, seed=rng.integers(999))
    return mne.io.RawArray(np.fft.irfft(terms, count) + noise.get_data(), raw.info)


@cache
def lead_field(name):
    info = recorded(name.split(",")[0]).info
    return with_anatomy(make_lead_field(info, spacing=SPACING).preload(), info)


@cache
def template():
    """fsaverage5's cortex in MNI space, and the AAL region of each vertex."""
    src = mne.read_source_spaces(DATA / "subjects/fsaverage5/bem/fsaverage5-ico-3-src.fif")
    cortex, atlas = Cortex.of(src, mne.transforms.Transform("head", "mri")), aal()[0]
    anatomy = lead_field("EEG 64").anatomy
    to_152 = head_to("mni152", anatomy) @ np.linalg.inv(head_to("mni", anatomy))
    numbers = atlas.at(apply_trans(to_152, cortex.positions))
    return cortex, np.array([atlas.names.get(number, "") for number in numbers])


class Patches(NamedTuple):
    regions: list
    positions: np.ndarray
    fields: np.ndarray  # of a net moment of 1 A·m, in rows


def patches(name, count, rng, head=None):
    """In different regions and 25 mm apart, with the head 3 mm from where the analysis has it."""
    (cortex, names), info = template(), recorded(name.split(",")[0]).info
    to_head = np.linalg.inv(head_to("mni", lead_field(name).anatomy))
    positions, (centre, radius) = apply_trans(to_head, cortex.positions), fit_sphere(info)
    depth = np.linalg.norm(positions - centre, axis=1) / radius
    is_cortex = np.isin(names, [str(part) for part in cortical_parts()])
    chosen = []
    for vertex in rng.permutation(np.flatnonzero(is_cortex & (depth > 0.45) & (depth < 0.76))):
        apart = np.linalg.norm(positions[chosen] - positions[vertex], axis=1) > 0.025
        if apart.all() and names[vertex] not in names[chosen]:
            index = cortex.patch(cortex.positions[vertex], AREA)
            chosen += [vertex] * bool(np.mean(names[index] == names[vertex]) > 0.8)
        if len(chosen) == count:
            break
    parts = [cortex.patch(cortex.positions[vertex], AREA) for vertex in chosen]
    index, starts = np.concatenate(parts), np.cumsum([0, *map(len, parts[:-1])])
    moments = cortex.normals[index] @ to_head[:3, :3].T * cortex.areas[index, None]
    model = mne.make_sphere_model(centre, radius, sigmas=(0.33, 1.0, 0.008, 0.33))
    shifted = positions[index] + 0.003 * unit((head or rng).normal(size=3))
    free = dipole_fields(info, shifted, model if "EEG" in name else "local-spheres", None)[1]
    fields = np.add.reduceat(np.einsum("nk,nkc->nc", moments, free), starts)
    net = np.linalg.norm(np.add.reduceat(moments, starts), axis=1, keepdims=True)
    return Patches(list(names[chosen]), positions[chosen], fields / net)


def rhythms(times, rng):
    """Alpha that waxes and wanes. Coupled pairs share that, and part of a carrier at any lag."""
    from scipy.signal import hilbert

    shape = (2 * PAIRS + LONELY,)
    carriers = hilbert(coloured(lambda f: 1.0 * (f >= 8.5) * (f <= 12.5), times, shape, rng))
    slow = coloured(lambda f: 1.0 * (f <= 1), times, shape, rng)
    for k in range(0, 2 * PAIRS, 2):
        lag = np.exp(2j * np.pi * rng.uniform())
        carriers[k + 1] = 0.6 * lag * carriers[k] + 0.8 * carriers[k + 1]
        slow[k + 1] = slow[k]
    courses = carriers.real * np.exp(0.6 * slow)
    return courses / courses.std(axis=1, keepdims=True)


def network(name, nam, seed):
    """The recording, and the names of the regions of each coupled pair."""
    rng = np.random.default_rng(seed)
    sources, raw = patches(name, 2 * PAIRS + LONELY, rng), background(name, rng)
    signal = 1e-9 * nam * sources.fields.T @ rhythms(raw.times, rng)
    pairs = np.reshape(sources.regions[: 2 * PAIRS], (-1, 2)).tolist()
    return mne.io.RawArray(raw.get_data() + signal, raw.info), pairs
