"""FIF files, recognised by their content."""

import gzip
import re
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
from mne.io.constants import FIFF

from ..base.errors import InputError
from ..base.notes import warn
from .guard import reading, truncated

_TAG = struct.Struct(">iIii")  # kind, type, size, position of the next tag
_KINDS = {
    FIFF.FIFFB_MNE_EPOCHS: "epochs",
    FIFF.FIFFB_EVOKED: "averages",
    FIFF.FIFFB_RAW_DATA: "continuous",
    FIFF.FIFFB_CONTINUOUS_DATA: "continuous",
    FIFF.FIFFB_IAS_RAW_DATA: "shielded",
    FIFF.FIFFB_MNE_FORWARD_SOLUTION: "forward solution",
    FIFF.FIFFB_MNE_INVERSE_SOLUTION: "inverse operator",
    FIFF.FIFFB_MNE_COV: "covariance",
}


def is_fif(path: Path) -> bool:
    """Whether a file starts as FIF does, gzipped or not."""
    try:
        with _open(path) as file:
            return _TAG.unpack(file.read(_TAG.size))[:2] == (FIFF.FIFF_FILE_ID, 31)
    except (OSError, EOFError, struct.error, zlib.error):
        return False


def fif_kind(path: Path) -> str | None:
    """What a FIF file holds. Refuses a truncated one, of which MNE would read a part."""
    try:
        blocks = {_integer(data) for kind, data in _tags(path) if kind == FIFF.FIFF_BLOCK_START}
    except (EOFError, struct.error, zlib.error, gzip.BadGzipFile) as error:
        raise truncated(path) from error
    if not blocks:
        raise truncated(path)
    return next((kind for block, kind in _KINDS.items() if block in blocks), None)


def read_fif(path: Path) -> Any:
    """Continuous data, epochs or a list of averages, with no projector newly applied."""
    kind = fif_kind(path)
    if kind == "shielded":
        raise InputError(
            f"{path} was recorded with active shielding (MaxShield), which distorts the fields. "
            "Apply Maxwell filtering first, with MaxFilter or mne.preprocessing.maxwell_filter."
        )
    if kind not in ("continuous", "epochs", "averages"):
        holds = f"a {kind}" if kind else "no data"
        raise InputError(f"{path} holds {holds}. Give continuous data, epochs or an average.")
    if (earlier := _earlier_part(path)) is not None:
        warn(
            f"{path.name} is a later part of a split recording, so all that came before it is "
            f"missing. Give the first part alone, which brings the others. Before it is {earlier}."
        )
    with _named_for_mne(path) as name:
        if kind == "averages":
            found = mne.read_evokeds(name, proj=False)
            return [evoked for evoked in found if evoked.kind == "average"]
        if kind == "epochs":
            return mne.read_epochs(name, proj=False)
        raw = mne.io.read_raw_fif(name, preload=name != path, on_split_missing="raise")
        for part in raw.filenames[1:]:
            fif_kind(part)
        return raw


def read_covariance(path: Path) -> mne.Covariance | None:
    """The covariance in a file, or None if it holds something else."""
    if not is_fif(path) or fif_kind(path) != "covariance":
        return None
    with reading(path, "a covariance"), _named_for_mne(path) as name:
        return mne.read_cov(name)


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _open(path: Path) -> Any:
    return gzip.open(path) if _is_gzipped(path) else path.open("rb")


def _tags(path: Path) -> Iterator[tuple[int, bytes]]:
    """The kind and content of the tags that open blocks or link the parts of a split file.

    Raises EOFError unless every block that opens also closes.
    """
    depth, jumps = 0, set()
    with _open(path) as file:
        while len(header := file.read(_TAG.size)) == _TAG.size:
            start = file.tell()
            kind, _, size, following = _TAG.unpack(header)
            if kind in (FIFF.FIFF_BLOCK_START, FIFF.FIFF_REF_ROLE, FIFF.FIFF_REF_FILE_NAME):
                yield kind, file.read(min(max(size, 0), 4096))
            depth += (kind == FIFF.FIFF_BLOCK_START) - (kind == FIFF.FIFF_BLOCK_END)
            if following < 0 or following in jumps or not any(header):
                break
            if following:  # A file that was edited in place jumps to what was appended, and back.
                jumps.add(following)
            file.seek(following or start + max(size, 0))
    if depth > 0:
        raise EOFError


def _integer(data: bytes) -> int:
    return struct.unpack_from(">i", data)[0]


def _earlier_part(path: Path) -> str | None:
    """The name of the part before this one, if it is a later part of a split file."""
    is_previous = False
    for kind, data in _tags(path):
        if kind == FIFF.FIFF_REF_ROLE:
            is_previous = _integer(data) == FIFF.FIFFV_ROLE_PREV_FILE
        elif kind == FIFF.FIFF_REF_FILE_NAME and is_previous:
            return re.split(r"[/\\]", data.decode(errors="replace"))[-1]
    # Parts of epochs point only forwards.
    first = path.with_name(re.sub(r"-\d+(?=\.fif)|(?<=_split-)\d+", _first_label, path.name))
    if first != path and first.is_file() and is_fif(first):
        links = (kind == FIFF.FIFF_REF_ROLE for kind, _ in _tags(first))
        return first.name if any(links) else None
    return None


def _first_label(found: re.Match[str]) -> str:
    return "" if found[0].startswith("-") else "1".zfill(len(found[0]))


@contextmanager
def _named_for_mne(path: Path) -> Iterator[Path]:
    """The file under a name from which MNE can tell whether it is gzipped."""
    gzipped = _is_gzipped(path)
    if path.suffix and (path.suffix == ".gz") == gzipped:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        yield Path(shutil.copyfile(path, Path(folder, "copy.fif" + ".gz" * gzipped)))
