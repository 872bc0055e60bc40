"""Writing that is all or nothing."""

import errno
import io
import os
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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
        raise cannot_write(target, error) from error


def cannot_write(path: PathLike, error: OSError) -> InputError:
    """The error to raise for a write that failed."""
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Make room, or choose another place" if is_full else "Choose a place that is writable"
    return CannotWrite(f"Cannot write to {path}: {error.strerror or error}. {remedy}.")


class CannotWrite(InputError):
    """A write that failed. Its cause is the system's error."""


def make_hdf5(path: Path, fill: Callable[[Any], object]) -> None:
    """Write a new file, whose ``h5py.File`` is given to ``fill``.

    The HDF5 library crashes when it closes a file whose writing failed or was interrupted. So a
    failure is raised only afterwards, and the work is done on a thread that no signal reaches.
    """
    import h5py

    def write() -> None:
        with h5py.File(stream, "w", libver=("v108", "v110")) as file:
            fill(file)

    with _Forgiving(path, "w+") as stream, ThreadPoolExecutor(1) as pool:
        error = pool.submit(write).exception()
    if error := stream.failure or error:
        raise error


class _Forgiving(io.FileIO):
    """A file that keeps its first failure, and from then on only pretends to write."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and self.failure is None:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0
