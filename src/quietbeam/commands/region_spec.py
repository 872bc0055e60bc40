"""Regions, nulls and positions as the command line spells them: ``[NAME=][FRAME:]WHAT[:WHICH]``."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne

from ..base.choices import FRAMES
from ..base.errors import InputError
from ..head.labels.atlas import AAL
from ..head.labels.regions import Atlas, Parcellation, Sphere
from ..io.guard import reading
from ..io.tables import read_positions, read_table
from .options import HeadOptions
from .spellings import PLACE_FILE, PLACE_PARTS

RADIUS = 10.0  # mm
_HELP = (
    "Give a sphere as X Y Z, X,Y,Z or X,Y,Z:RADIUS in mm, a parcellation as aparc or "
    "aparc:NAME,NAME, the installed atlas as aal or aal:NAME,NAME, or "
    "a .label file, an atlas (.nii, .nii.gz, .mgz) or a table of positions (.tsv, .csv)."
)


def read_regions(texts: Sequence[str], head: HeadOptions) -> list[Any]:
    """The regions of ``--regions``."""
    return [_read(text, head, False) for text in texts]


def read_nulls(texts: Sequence[str], head: HeadOptions) -> list[Any] | None:
    """The regions and topographies of ``--null``."""
    return [_read(text, head, True) for text in texts] or None


def read_points(texts: Sequence[str]) -> list[Sphere]:
    """The positions of ``--at``, as spheres with their names and frames."""
    points = []
    for number, text in enumerate(texts, 1):
        match = PLACE_PARTS.fullmatch(text.strip())
        assert match is not None
        hint = f"Give --at X Y Z or X,Y,Z in mm. A frame in front is one of: {', '.join(FRAMES)}."
        name, frame = match["name"] or f"position {number}", match["frame"] or "head"
        points.append(Sphere(_position(match["rest"], hint), name=name, frame=frame))
    if len({point.name for point in points}) < len(points):
        raise InputError("Two positions of --at have the same name. Name each its own way.")
    return points


def _read(text: str, head: HeadOptions, is_null: bool) -> Any:
    match = PLACE_PARTS.fullmatch(text.strip())
    assert match is not None
    name, frame, rest = match.groups()
    what, _, which = rest.partition(":")
    suffix = ""
    if file := PLACE_FILE.fullmatch(rest):
        what, suffix, which = file["path"], file["suffix"].lower(), file["which"] or ""
    is_fif = suffix.startswith(".fif")
    found: Any
    if suffix in (".nii", ".nii.gz", ".mgz"):
        found = Atlas(Path(what), _atlas_names(what, suffix), frame=frame, **_choice(which))
    elif suffix in (".tsv", ".csv", ".txt"):
        rows = zip(*read_positions(what), strict=True)
        found = [Sphere(at, _radius(which), name=row, frame=frame or "head") for row, at in rows]
    elif not suffix and re.match(r"[-+.\d]", what):
        found = Sphere(_position(what), _radius(which), frame=frame or "head")
    elif what == AAL and not _has_annotation(head, what):
        found = Atlas(AAL, frame=frame, **_choice(which))
    elif frame or (suffix and which) or (is_fif and name):
        raise InputError(
            f"Part of {text!r} would be ignored. Give {rest if frame else what} alone."
        )
    elif suffix == ".label":
        with reading(Path(what), "a label"):
            found = mne.read_label(what)
    elif is_fif and is_null:
        found = _topographies(Path(what))
    elif re.fullmatch(r"\w[\w.-]*", what) and not is_fif:
        found = Parcellation(what, head.subjects_dir, subject=head.subject, **_choice(which))
    else:
        raise InputError(f"{text!r} is not a region. {_HELP}")
    return {name: found} if name else found


def _has_annotation(head: HeadOptions, name: str) -> bool:
    root = head.subjects_dir or mne.get_config("SUBJECTS_DIR") or "."
    return bool(head.subject) and Path(root, f"{head.subject}/label/lh.{name}.annot").is_file()


def _position(text: str, hint: str = _HELP) -> list[float]:
    try:
        words = text.replace(", ", " ").split() if " " in text.strip() else text.split(",")
        x, y, z = (float(word.replace(",", ".")) / 1000 for word in words)
    except ValueError:
        raise InputError(f"{text!r} is not three numbers. {hint}") from None
    if 0 < max(map(abs, (x, y, z))) < 3e-4:
        raise InputError(f"{text} looks like metres. Give the position in mm.")
    return [x, y, z]


def _radius(text: str) -> float:
    try:
        radius = float(text or RADIUS)
    except ValueError:
        radius = 0.0
    if not 0.5 <= radius <= 100:
        raise InputError(f"A sphere's radius is in mm, from 0.5 to 100, not {text!r}.")
    return radius / 1000


def _choice(which: str) -> dict[str, Any]:
    words = [word.strip() for word in which.split(",") if word.strip()]
    return {
        "pick": [word for word in words if not word.startswith("-")],
        "omit": [word[1:] for word in words if word.startswith("-")],
    }


def _atlas_names(path: str, suffix: str) -> dict[int, str] | None:
    """The names in the table beside an atlas, as BIDS keeps them."""
    sidecar = Path(path[: -len(suffix)] + ".tsv")
    if not sidecar.is_file():
        return None
    table = read_table(sidecar, [("index", "id", "number"), ("name", "label")])
    numbers = table.numbers(str(table.find("index", "id", "number")), whole=True)
    return dict(zip(map(int, numbers), table.text(str(table.find("name", "label"))), strict=True))


def _topographies(path: Path) -> list[Any]:
    with reading(path, "projectors or an average"):
        kind = mne.what(path)
        if kind in ("proj", "evoked"):
            return list(mne.read_proj(path) if kind == "proj" else mne.read_evokeds(path))
    raise InputError(f"{path} holds neither projectors nor an average. Give a -proj or -ave file.")
