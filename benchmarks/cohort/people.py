"""Each person's head, sensors and sources. They take some minutes to make, and are kept on disk."""

import os
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import mne
import numpy as np
from mne.transforms import apply_trans, get_ras_to_neuromag_trans
from platformdirs import user_cache_path
from scipy.spatial import KDTree

import quietbeam as qb
from quietbeam.head.anatomy.surfaces import MNI_FIDUCIALS
from quietbeam.head.mri.survey import survey

from . import arrays, heads
from .fields import fields_of

TUNING, PUBLISHED = (1, 3, 5, 7, 9), (2, 4, 6, 8, 10)
SKULL_RATIOS = dict(zip((1, 2, 4, 3, 5, 6, 8, 7, 9, 10), np.geomspace(20, 80, 10), strict=True))
FOLDER = Path(os.environ.get("QUIETBEAM_COHORT") or user_cache_path("quietbeam-cohort")) / "1"
# How many patches of each kind, their areas in cm², and their depths below the scalp in mm.
KINDS = {
    "patch": (70, (1, 5), (0, 45)),
    "wide": (12, (8, 15), (0, 45)),
    "deep": (12, (1, 5), (45, 99)),
}
PAIRS, PAIR_APART = 12, 0.06  # mirrored patches, and the least m between them
BACKGROUND_SOURCES = 150
LEAST_NET_SHARE = 0.4  # of a patch's current, after its folds have cancelled


@dataclass(frozen=True)
class Person:
    """Positions are in the head frame. ``fields`` are for a net moment of 1 A·m."""

    number: int
    kinds: np.ndarray  # of each source; a "left" is followed by its "right"
    centres: np.ndarray
    axes: np.ndarray  # the direction of the net moment
    tangential: np.ndarray  # the share of it that MEG sees
    to_scanner: np.ndarray
    fields: dict

    @property
    def t1(self):
        return FOLDER / f"{self.number}-T1.nii.gz"

    def info(self, array):
        return mne.io.read_info(FOLDER / f"{self.number}-{array}-info.fif")


@cache
def person(number):
    path = FOLDER / f"{number}.npz"
    if not path.exists():
        _make(number, path)
    with np.load(path) as held:
        parts = [held[name] for name in ("kinds", "centres", "axes", "tangential", "to_scanner")]
        return Person(number, *parts, {array: held[array] for array in arrays.ARRAYS})


@lru_cache(maxsize=8)
def anatomy(number, array):
    """As a user gets it: from the T1 and the recording, with nothing marked by hand."""
    return qb.Anatomy.from_mri(person(number).t1, person(number).info(array))


def _make(number, path):
    rng, (labels, affine) = np.random.default_rng(number), heads.label_map(number)
    FOLDER.mkdir(parents=True, exist_ok=True)
    heads.t1_of(labels, affine, rng).to_filename(t1 := FOLDER / f"{number}-T1.nii.gz")
    layers, skin = heads.boundaries(labels, affine)
    # The registration only says where to put the fiducials, and which patches are mirrored.
    from_mni = survey(t1).from_mni
    marks = apply_trans(from_mni, np.reshape(MNI_FIDUCIALS, (3, 3))) + rng.normal(0, 0.004, (3, 3))
    marks = skin[KDTree(skin).query(marks)[1]]
    to_head = get_ras_to_neuromag_trans(*marks[[1, 0, 2]])
    kinds, patches = _patches(heads.Sheet(labels, affine), layers, from_mni, rng)

    skin, layers = apply_trans(to_head, skin), [layer.moved(to_head) for layer in layers]
    infos = [arrays.true_info(array, skin) for array in arrays.ARRAYS]
    for array, info in zip(arrays.ARRAYS, infos, strict=True):
        stated = arrays.stated_info(info, skin, apply_trans(to_head, marks), rng)
        mne.io.write_info(FOLDER / f"{number}-{array}-info.fif", stated, overwrite=True)
    moments = [patch.moments @ to_head[:3, :3].T for patch in patches]
    moments = [own / np.linalg.norm(own.sum(axis=0)) for own in moments]
    points = apply_trans(to_head, np.vstack([patch.points for patch in patches]))
    firsts = np.cumsum([0, *map(len, moments)])[:-1]
    fields = fields_of(layers, SKULL_RATIOS[number], points, np.vstack(moments), firsts, infos)
    centres = apply_trans(to_head, [patch.centre for patch in patches])
    axes = np.array([own.sum(axis=0) for own in moments])
    outward = arrays.unit(centres - layers[1].vertices.mean(axis=0))
    np.savez(
        path,
        kinds=kinds,
        centres=centres,
        axes=axes,
        tangential=np.linalg.norm(np.cross(axes, outward), axis=1),
        to_scanner=np.linalg.inv(to_head),
        **dict(zip(arrays.ARRAYS, fields, strict=True)),
    )


def _patches(sheet, layers, from_mni, rng):
    cortex = np.flatnonzero(sheet.is_cortex)
    depths = 1e3 * KDTree(layers[-1].vertices).query(sheet.points[cortex])[0]
    mirror, tree = (
        from_mni @ np.diag([-1, 1, 1, 1]) @ np.linalg.inv(from_mni),
        KDTree(sheet.points[cortex]),
    )

    def grown(seed, areas):
        patch = sheet.patch(seed, 1e-4 * rng.uniform(*areas))
        if patch is None or not layers[0].contains(patch.points, 0.002).all():
            return None
        return patch if np.linalg.norm(patch.moments.sum(0)) > least * patch.area else None

    found = []
    for kind, (count, areas, (shallowest, deepest)) in KINDS.items():
        least = LEAST_NET_SHARE * (0.5 if kind == "wide" else 1)
        seeds = rng.permutation(cortex[(depths > shallowest) & (depths < deepest)])
        each = filter(None, (grown(seed, areas) for seed in seeds))
        found += [(kind, next(each)) for _ in range(count)]
    for seed in rng.permutation(cortex[depths < 45]):
        place, opposite = sheet.points[seed], apply_trans(mirror, sheet.points[seed])
        if (opposite - place)[0] > PAIR_APART:
            pair = [grown(at, (1, 5)) for at in (seed, cortex[tree.query(opposite)[1]])]
            found += zip(("left", "right"), pair, strict=True) if all(pair) else []
        if sum(kind == "left" for kind, _ in found) == PAIRS:
            break
    seeds = rng.choice(cortex, 2 * BACKGROUND_SOURCES)
    for seed in seeds[layers[0].contains(sheet.points[seeds], 0.004)][:BACKGROUND_SOURCES]:
        point = sheet.points[seed]
        found.append(("background", heads.Patch(point[None], sheet.areas[[seed]], point, 0.0)))
    return tuple(zip(*found, strict=True))
