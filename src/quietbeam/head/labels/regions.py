"""Ways to name a part of the brain, and the source locations that each holds."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np
from mne.transforms import apply_trans

from ...base.advice import advice, argument
from ...base.choices import FRAMES
from ...base.errors import InputError, check_choice, listing
from ...base.files import PathLike
from ...base.notes import warn
from ...base.types import Array
from ..anatomy.anatomy import Anatomy
from ..anatomy.transforms import head_to
from ..forward.leadfield import LeadField
from ..source_space.layout import Layout
from .atlas import read_atlas

if TYPE_CHECKING:
    from nibabel.spatialimages import SpatialImage

_NOT_CORTEX = ("unknown", "corpuscallosum", "medial_wall", "???", "background")
Members = list[tuple[str, Array]]


@dataclass(frozen=True, eq=False)
class Sphere:
    """The source locations within a distance of a point.

    Parameters
    ----------
    position : array-like, shape (3,)
        In metres.
    radius : float, default=0.01
        In metres.
    name : str, optional
        By default, the position in mm.
    frame : {"head", "mri", "mni", "mni152"}, default="head"
        "mri" is the subject's scanner RAS, and "mni" is MNI305.
    anatomy : Anatomy, optional
        The link to that frame. By default the forward's, or else a fitted template.
    """

    position: Sequence[float] | Array
    radius: float = 0.01
    _: KW_ONLY
    name: str | None = None
    frame: str = "head"
    anatomy: Anatomy | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_choice("frame", self.frame, FRAMES)
        try:
            x, y, z, radius = map(float, (*self.position, self.radius))
        except (TypeError, ValueError):
            raise InputError("A sphere needs a position of three numbers, and a radius.") from None
        if not (np.abs([x, y, z]).max() < 1 and 0 < radius <= 0.1):
            raise InputError(
                advice(
                    f"A sphere at ({x:g}, {y:g}, {z:g}) m with a radius of {radius:g} m is not "
                    "part of "
                    "a head. The radius must be above zero, and both are in metres: were these mm?",
                    f"({1e3 * x:g}, {1e3 * y:g}, {1e3 * z:g}) is not part of a head. Give it in "
                    "mm.",
                )
            )


@dataclass(frozen=True, eq=False)
class Parcellation:
    """The regions of a FreeSurfer annotation, for a forward on that subject's cortex.

    Parameters
    ----------
    name : str, default="aparc"
        Such as "aparc" or "aparc.a2009s". The medial wall is left out.
    subjects_dir : path, optional
        By default, MNE's ``SUBJECTS_DIR`` setting.
    subject : str, optional
        By default, the source space's.
    pick : str or list of str, default=()
        Names to keep, in that order. ``*`` stands for any text. By default, all.
    omit : str or list of str, default=()
        Names to leave out.
    """

    name: str = "aparc"
    subjects_dir: PathLike | None = None
    _: KW_ONLY
    subject: str | None = None
    pick: str | Sequence[str] = ()
    omit: str | Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Atlas:
    """The regions of a volume whose voxels hold region numbers, with zero for none.

    Parameters
    ----------
    image : path, nibabel image or "aal"
        NIfTI or MGZ. "aal" is the installed atlas that names peaks, and has the same names.
    names : mapping, optional
        From number to name. By default, FreeSurfer's names for an MGZ, and else the numbers.
    frame : {"head", "mri", "mni", "mni152"}, optional
        What the image's affine leads to. It may be left out for an MGZ, which is taken to be the
        subject's, and for a NIfTI whose header says that it is in MNI152 space.
    anatomy : Anatomy, optional
        The link to that frame. By default the forward's, or else a fitted template.
    pick : str or list of str, default=()
        Names to keep, in that order. ``*`` stands for any text. By default, all.
    omit : str or list of str, default=()
        Names to leave out.

    References
    ----------
    For the "aal" atlas:

    Tzourio-Mazoyer N, Landeau B, Papathanassiou D, Crivello F, Etard O, Delcroix N, Mazoyer B,
    Joliot M (2002). Automated anatomical labeling of activations in SPM using a macroscopic
    anatomical parcellation of the MNI MRI single-subject brain. NeuroImage 15:273-289.
    """

    image: "SpatialImage | PathLike"
    names: Mapping[int, str] | None = field(default=None, repr=False)
    _: KW_ONLY
    frame: str | None = None
    anatomy: Anatomy | None = field(default=None, repr=False)
    pick: str | Sequence[str] = ()
    omit: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.frame is not None:
            check_choice("frame", self.frame, FRAMES)


OneRegion: TypeAlias = mne.Label | mne.BiHemiLabel | Sphere | Parcellation | Atlas
Regions: TypeAlias = OneRegion | Sequence["Regions"] | Mapping[str, "Regions"]
"""Regions alone, in a list, or in a dict that names and merges them."""


def locate_regions(regions: Any, lead: LeadField, info: mne.Info) -> Members:
    """Each region's name and the sorted indices of its locations. None is empty."""
    members = members_of(regions, lead, info)
    if not members:
        raise InputError("There are no regions. Give at least one, or omit fewer.")
    members = [(name or f"region {k}", index) for k, (name, index) in enumerate(members, 1)]
    if empty := [name for name, index in members if not len(index)]:
        raise InputError(
            f"There is no source location in {listing(empty)}. Check the position and its frame, "
            "enlarge or omit the region, or use a finer source space."
        )
    return members


def check_apart(members: Members) -> None:
    """Refuse regions that share a location or a name."""
    owners: dict[int, int] = {}
    pairs: dict[str, None] = {}
    for k, (name, index) in enumerate(members):
        for other in sorted({owners.setdefault(i, k) for i in index.tolist()} - {k}):
            pairs[f"{members[other][0]} with {name}"] = None
    if pairs:
        raise InputError(
            f"These regions overlap: {listing(pairs)}. A location cannot be both passed and "
            "nulled. Shrink them, subtract one from the other, or merge them."
        )
    names = [name for name, _ in members]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(
            f"More than one region is named {listing(repeated)}. "
            "Rename them, or give a dict from names to regions."
        )


def members_of(regions: Any, lead: LeadField, info: mne.Info) -> Members:
    """Each region's locations, as `locate_regions` gives, but it may be empty or unnamed."""
    match regions:
        case mne.Label() | mne.BiHemiLabel():
            return [(regions.name, _in_label(regions, lead.layout))]
        case Sphere():
            return [_in_sphere(regions, lead, info)]
        case Parcellation():
            return _picked(members_of(_read_labels(regions, lead.layout), lead, info), regions)
        case Atlas():
            atlas = read_atlas(regions.image, regions.names, regions.frame)
            numbers = atlas.at(_positions(atlas.frame, regions, lead, info))
            found = [(name, np.flatnonzero(numbers == n)) for n, name in atlas.names.items()]
            return _picked(found, regions)
        case Mapping():
            return [
                (str(name), _merged(members_of(part, lead, info))) for name, part in regions.items()
            ]
        case list() | tuple():
            return [member for part in regions for member in members_of(part, lead, info)]
    raise InputError(
        "A region is an mne.Label, or a quietbeam Sphere, Parcellation or Atlas, not "
        f"{type(regions).__name__}. Give one, a list of them, or a dict from names to them."
    )


def _merged(members: Members) -> Array:
    return np.unique(np.concatenate([np.zeros(0, int), *(index for _, index in members)]))


def _need_cortex(what: str, layout: Layout) -> None:
    if layout.kind not in ("surface", "mixed") or len(layout.vertices) < 2:
        raise InputError(
            f"{what} lies on the cortex, and needs a forward with a surface source space of both "
            f"hemispheres (--src), not this {layout.kind} one. On a grid, use spheres or an atlas."
        )


def _in_label(label: Any, layout: Layout) -> Array:
    if isinstance(label, mne.BiHemiLabel):
        return np.concatenate([_in_label(label.lh, layout), _in_label(label.rh, layout)])
    _need_cortex(f"The label {label.name}", layout)
    # fsaverage's coarser meshes are the first vertices of its finer ones.
    subjects = {
        "fsaverage" if name.rstrip("3456") == "fsaverage" else name
        for name in (label.subject, layout.subject)
        if name
    }
    if len(subjects) > 1:
        raise InputError(
            f"The label {label.name} is of the subject {label.subject}, and the forward of "
            f"{layout.subject}. "
            + advice("Morph it with mne.morph_labels.", "Give a label of that subject.")
        )
    side = int(label.hemi == "rh")
    index = np.flatnonzero(np.isin(layout.vertices[side], label.vertices))
    return index + side * len(layout.vertices[0])


def _in_sphere(sphere: Sphere, lead: LeadField, info: mne.Info) -> tuple[str, Array]:
    position = np.array(sphere.position, float)
    points = _positions(sphere.frame, sphere, lead, info)
    name = sphere.name or "({:g}, {:g}, {:g}) mm".format(*(position * 1000).round(1) + 0.0)
    return name, np.flatnonzero(np.linalg.norm(points - position, axis=1) <= sphere.radius + 1e-9)


def _positions(frame: str, region: Sphere | Atlas, lead: LeadField, info: mne.Info) -> Array:
    """The source locations in a region's frame."""
    if frame == "head":
        return lead.layout.positions
    anatomy = region.anatomy or lead.anatomy or Anatomy.from_template(info)
    affine = head_to(frame, anatomy)
    if anatomy is not None and anatomy.approximate and not anatomy.subject:
        warn(
            "Regions in MNI space were placed by a template fitted to the head, and may be off by "
            "a centimetre. Give the subject's anatomy if you have it."
        )
    return apply_trans(affine, lead.layout.positions)


def _read_labels(parcellation: Parcellation, layout: Layout) -> list[Any]:
    _need_cortex(f"The parcellation {parcellation.name}", layout)
    subject = parcellation.subject or layout.subject
    root = parcellation.subjects_dir or mne.get_config("SUBJECTS_DIR")
    if not subject or not root:
        raise InputError(
            f"To read {parcellation.name}, "
            + advice("give the subject and subjects_dir.", "give --subject and --subjects-dir.")
        )
    folder = Path(root).expanduser() / subject / "label"
    if not (folder / f"lh.{parcellation.name}.annot").is_file():
        there = sorted(path.stem[3:] for path in folder.glob("lh.*.annot"))
        raise InputError(
            f"There is no parcellation {parcellation.name!r} in {folder}. "
            + (
                f"It has {listing(there)}."
                if there
                else f"Check {argument('subject')} and {argument('subjects_dir')}."
            )
        )
    try:
        labels = mne.read_labels_from_annot(
            subject, parcellation.name, subjects_dir=folder.parents[1], verbose="error"
        )
    except Exception as error:  # MNE's reader fails in many ways on a damaged file
        raise InputError(f"Cannot read the parcellation {parcellation.name}: {error}.") from error
    return [label for label in labels if not label.name.lower().startswith(_NOT_CORTEX)]


def _picked(members: Members, source: Parcellation | Atlas) -> Members:
    names = [name for name, _ in members]
    omitted = set(_matching(source.omit, names))
    kept = _matching(source.pick, names) if len(source.pick) else range(len(names))
    return [members[k] for k in dict.fromkeys(kept) if k not in omitted]


def _matching(patterns: str | Sequence[str], names: list[str]) -> list[int]:
    found = []
    for pattern in [patterns] if isinstance(patterns, str) else map(str, patterns):
        hits = [k for k, name in enumerate(names) if name == pattern or fnmatchcase(name, pattern)]
        if not hits:
            close = get_close_matches(pattern, names, n=2)
            hint = (
                f"Did you mean {' or '.join(close)}?" if close else f"Choose from {listing(names)}."
            )
            raise InputError(f"No region is named {pattern!r}. {hint}")
        found += hits
    return found
