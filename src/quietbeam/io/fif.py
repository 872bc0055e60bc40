"""FIF files, recognised by their content."""

import gzip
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
        blocks = set(_blocks(path))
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


def _blocks(path: Path) -> Iterator[int]:
    """The kind of each block. Raises EOFError unless every block that opens also closes."""
    depth = 0
    with _open(path) as file:
        while len(header := file.read(_TAG.size)) == _TAG.size:
            start = file.tell()
            kind, _, size, following = _TAG.unpack(header)
            if kind == FIFF.FIFF_BLOCK_START:
                yield struct.unpack(">i", file.read(4))[0]
            depth += (kind == FIFF.FIFF_BLOCK_START) - (kind == FIFF.FIFF_BLOCK_END)
            if following != 0 and following < start:
                break  # The last tag, or one that was edited in place and points back.
            file.seek(following or start + max(size, 0))
        else:
            following = -1
    if depth > 0 and following < 0:
        raise EOFError


@contextmanager
def _named_for_mne(path: Path) -> Iterator[Path]:
    """The file under a name from which MNE can tell whether it is gzipped."""
    gzipped = _is_gzipped(path)
    if path.suffix and (path.suffix == ".gz") == gzipped:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        yield Path(shutil.copyfile(path, Path(folder, "copy.fif" + ".gz" * gzipped)))
