"""Names of peaks from the AAL atlas, against FreeSurfer's labels of fsaverage.

Peaks scatter about vertices by their radius, and by how far a person's folds lie from the
template's. The optional argument is the folder of the real recordings.
"""

import sys
from pathlib import Path

import mne
import numpy as np

import quietbeam as qb
from quietbeam.head.labels.atlas import aal
from quietbeam.head.labels.naming import region_of
from quietbeam.head.labels.parts import freesurfer_part

FOLDS = {"MRI": 0.012, "None": 0.024}  # 95 % radii, through an MRI and through a fitted template
# AAL's parts that FreeSurfer does not have, and those of FreeSurfer that hold them.
WITHIN = {
    "angular gyrus": ["inferior parietal lobule"],
    "central operculum": ["precentral gyrus", "postcentral gyrus"],
    "supplementary motor area": ["superior frontal gyrus"],
}


def judged(subjects, anatomy, radius, count, seed):
    """For each kind of name, whether each one that was given agrees with FreeSurfer's."""
    labels = mne.read_labels_from_annot("fsaverage5", "aparc", subjects_dir=subjects)
    parts = [(freesurfer_part(f"ctx-{k.hemi}-{k.name[:-3]}"), k.pos) for k in labels]
    vertices = [(part, at) for part, positions in parts if part for at in positions]
    lobes, gyri = ({getattr(p, key) for p in aal()[1].values()} for key in ("lobe", "name"))
    head = qb.Anatomy(np.eye(4), np.eye(4), np.eye(4), approximate=anatomy == "None")
    rng, sigma, groups = np.random.default_rng(seed), np.hypot(radius, FOLDS[anatomy]) / 2.8, {}
    for k in rng.permutation(len(vertices))[:count]:
        part, at = vertices[k]
        name = region_of(at + rng.normal(0, sigma, 3), radius, head)
        if named := [gyrus for gyrus in gyri - lobes if says(name, gyrus)]:
            kind = "two gyri" if " or " in name else "gyrus"
            same = any(part.name in WITHIN.get(gyrus, [gyrus]) for gyrus in named)
        elif named := [lobe for lobe in lobes if says(name, lobe)]:
            kind, same = "two lobes" if " or " in name else "lobe", part.lobe in named
        else:
            kind, same = "vaguer", "hemisphere" in name or "midline" in name
        kind += ", probably" * ("probably" in name and kind != "vaguer")
        groups.setdefault(kind, []).append(same and (part.side in name or "midline" in name))
    return groups


def says(name, phrase):
    """Whether a name has a phrase, also in "frontal or parietal lobe"."""
    stem, _, last = phrase.rpartition(" ")
    is_shortened = f" {stem} or " in name and name.removesuffix(", probably").endswith(last)
    return f" {phrase}" in f" {name}" or is_shortened


def main(count=2000):
    mne.set_log_level("ERROR")
    data = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data"
    print("| Anatomy | Radius (mm) | Name | Share of peaks | Agrees |\n|---|---|---|---|---|")
    for anatomy, radius in [("MRI", 5), ("MRI", 12), ("MRI", 20), ("None", 12)]:
        groups = judged(data / "subjects", anatomy, radius / 1e3, count, seed=1000)
        for kind, rows in sorted(groups.items()):
            print(
                f"| {anatomy} | {radius} | {kind} | {len(rows) / count:.1%} | {np.mean(rows):.0%} |"
            )


if __name__ == "__main__":
    main()
