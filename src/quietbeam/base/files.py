"""Writing that is all or nothing."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_file(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path, with the same suffixes, that becomes ``path`` if the block succeeds."""
    target = Path(path)
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Choose another name, or pass overwrite=True.")
    scratch = target.with_name(f".{uuid.uuid4().hex[:8]}-{target.name}")
    try:
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            scratch.replace(target)
        finally:
            if scratch.exists():
                scratch.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Choose a place that is writable."
        ) from error
