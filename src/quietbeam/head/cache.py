"""Slow results, kept on disk under a hash of everything that they depend on."""

import hashlib
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import mne
import numpy as np
from platformdirs import user_cache_path

from ..base.errors import InputError
from ..base.files import atomic_file
from ..base.types import Array

_CACHE_BYTES = 4e9
_KINDS = ("leadfield", "mri", "bem")


def cached(
    kind: str, parts: Iterable[Any], compute: Callable[[], dict[str, Array]]
) -> dict[str, Array]:
    """The arrays that ``compute`` gives, or gave before for the same ``parts``."""
    from .. import __version__

    assert kind in _KINDS
    digest = hashlib.sha256(f"{mne.__version__} {__version__}".encode())
    for part in map(np.ascontiguousarray, parts):
        digest.update(f"{part.shape}{part.dtype}".encode())
        digest.update(part.ravel().view(np.uint8).data)
    folder = os.environ.get("QUIETBEAM_CACHE") or user_cache_path("quietbeam")
    path = Path(folder) / f"{kind}-{digest.hexdigest()[:40]}.npz"
    damage = (OSError, ValueError, EOFError, BadZipFile)
    with suppress(*damage), path.open("rb") as file, np.load(file) as held:
        return dict(held)
    arrays = compute()
    _store(path, arrays)
    return arrays


def _store(path: Path, arrays: dict[str, Any]) -> None:
    """Keep a result and drop the oldest beyond the limit. A failure costs only time."""
    with suppress(InputError, OSError):
        with atomic_file(path, overwrite=True) as scratch:
            np.savez(scratch, **arrays)
        files = [file for kind in _KINDS for file in path.parent.glob(f"{kind}-*.npz")]
        total = 0
        for file in sorted(files, key=lambda file: -file.stat().st_mtime):
            total += file.stat().st_size
            if total > _CACHE_BYTES:
                file.unlink()
