"""The cortex to draw on: the subject's own if FreeSurfer made one, or else fsaverage5."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..base.types import Array
from ..head.anatomy.anatomy import Anatomy
from ..head.anatomy.transforms import head_to, subject_folder

_GAP = 3.0  # mm from each inflated hemisphere to the midline
TO_MM = np.diag([1e3, 1e3, 1e3, 1])


@dataclass(frozen=True, eq=False)
class Hemispheres:
    """Both hemispheres as one mesh in mm, left first, with as many vertices in each.

    ``depth`` is positive in the sulci.
    """

    white: Array
    pial: Array
    inflated: Array
    depth: Array
    triangles: Array
    is_own: bool

    @classmethod
    def joined(cls, left: list[Array], right: list[Array], is_own: bool) -> "Hemispheres":
        """One mesh of both sides' white, pial and inflated vertices and depth, on fsaverage5."""
        left[2] = left[2] - [left[2][:, 0].max() + _GAP, 0, 0]
        right[2] = right[2] - [right[2][:, 0].min() - _GAP, 0, 0]
        white, pial, inflated, depth = map(np.concatenate, zip(left, right, strict=True))
        triangles = [_fsaverage5("white", "left")[1], _fsaverage5("white", "right")[1]]
        triangles[1] = triangles[1] + len(left[0])
        return cls(white, pial, inflated, depth, np.vstack(triangles), is_own)

    @property
    def sides(self) -> Array:
        """Each vertex's hemisphere: 0 is the left and 1 the right."""
        return np.repeat([0, 1], len(self.white) // 2)

    def faces(self, side: int | None) -> Array:
        """The triangles of one hemisphere, or of both."""
        return self.triangles if side is None else np.split(self.triangles, 2)[side]


def cortex_of(anatomy: Anatomy | None) -> tuple[Hemispheres, Array] | None:
    """The cortex, and the affine to it from the head frame. None if nothing places one."""
    if anatomy is None:
        return None
    if folder := subject_folder(anatomy):
        with suppress(Exception):  # absent, or damaged in one of many ways
            changed = (folder / "surf" / "lh.white").stat().st_mtime_ns
            return _own(folder / "surf", changed), TO_MM @ anatomy.head_to_mri
    return None if anatomy.mri_to_mni is None else (template(), TO_MM @ head_to("mni", anatomy))


@cache
def template() -> Hemispheres:
    """fsaverage5, which is in MNI305."""
    names = ("white", "pial", "infl", "sulc")
    left, right = ([_fsaverage5(name, side)[0] for name in names] for side in ("left", "right"))
    return Hemispheres.joined(left, right, is_own=False)


@lru_cache(maxsize=2)
def _own(folder: Path, _changed: int) -> Hemispheres:
    """A subject's surfaces, thinned to the vertices that are nearest to fsaverage5's on the sphere.

    That leaves 10,242 of about 150,000, which is as much as a figure shows.
    """
    from nibabel.freesurfer import read_geometry, read_morph_data
    from scipy.spatial import KDTree

    sides = []
    for prefix, side in (("lh", "left"), ("rh", "right")):
        sphere, white, inflated = (
            read_geometry(folder / f"{prefix}.{name}")[0]
            for name in ("sphere", "white", "inflated")
        )
        pial = folder / f"{prefix}.pial"
        parts = [white, read_geometry(pial)[0] if pial.is_file() else white, inflated]
        parts.append(read_morph_data(folder / f"{prefix}.sulc").astype(float))
        kept = KDTree(sphere, balanced_tree=False).query(_fsaverage5("sphere", side)[0])[1]
        sides.append([part[kept] for part in parts])
    return Hemispheres.joined(sides[0], sides[1], is_own=True)


@cache
def _fsaverage5(name: str, side: str) -> list[Array]:
    """The arrays of one of the files that nilearn ships."""
    import nibabel

    spec = find_spec("nilearn")  # importing nilearn.datasets would take longer than a report
    path: Any = Path(str(spec and spec.origin)).parent / "datasets" / "data" / "fsaverage5"
    path /= f"{name}_{side}.gii.gz"
    if not path.is_file():
        from nilearn.datasets import fetch_surf_fsaverage

        path = fetch_surf_fsaverage("fsaverage5")[f"{name}_{side}"]
    return [array.data for array in nibabel.load(path).darrays]
