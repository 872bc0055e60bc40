"""Regions and nulls as the command line spells them: ``[NAME=][FRAME:]WHAT[:WHICH]``."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne

from ..base.errors import InputError
from ..head.regions import FRAMES, Atlas, Parcellation, Sphere
from ..io.guard import reading
from ..io.tables import read_positions, read_table
from .settings import Head

RADIUS = 10.0  # mm
_PREFIXES = re.compile(
    rf"(?:(?P<name>[^=/\\:]+)=)?(?:(?P<frame>{'|'.join(FRAMES)}):)?(?P<rest>.*)", re.DOTALL
)
_FILE = re.compile(
    r"(?P<path>.+?(?P<suffix>\.(?:label|nii|nii\.gz|mgz|tsv|csv|txt|fif|fif\.gz)))"
    r"(?::(?P<which>[^/\\]*))?",
    re.IGNORECASE,
)
_HELP = (
    "Give a sphere as X,Y,Z or X,Y,Z:RADIUS in mm, a parcellation as aparc or aparc:NAME,NAME, or "
    "a .label file, an atlas (.nii, .nii.gz, .mgz) or a table of positions (.tsv, .csv)."
)


def read_regions(texts: Sequence[str], head: Head) -> list[Any]:
    """The regions of ``--regions``."""
    return [_read(text, head, False) for text in texts]


def read_nulls(texts: Sequence[str], head: Head) -> list[Any] | None:
    """The regions and topographies of ``--null``."""
    return [_read(text, head, True) for text in texts] or None


def file_in(text: str) -> str | None:
    """The path that such a text holds, if it names a file."""
    match = _PREFIXES.fullmatch(text.strip())
    file = match and _FILE.fullmatch(match["rest"])
    return file["path"] if file else None


def _read(text: str, head: Head, is_null: bool) -> Any:
    match = _PREFIXES.fullmatch(text.strip())
    assert match is not None
    name, frame, rest = match.groups()
    what, _, which = rest.partition(":")
    suffix = ""
    if file := _FILE.fullmatch(rest):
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


def _position(text: str) -> list[float]:
    try:
        x, y, z = (float(word) / 1000 for word in text.split(","))
    except ValueError:
        raise InputError(f"{text!r} is not three numbers. {_HELP}") from None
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
