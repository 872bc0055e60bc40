"""An output folder that is written whole or not at all."""

import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

from ..base.errors import InputError, listing
from ..base.files import CannotWrite, PathLike, cannot_write

MANIFEST = ".quietbeam-files"
_SCRATCH = ".quietbeam-partial-"


@contextmanager
def output_folder(
    path: PathLike, *, overwrite: bool = False, own: str | None = None
) -> Iterator[Path]:
    """Yield a scratch folder whose files move to ``path`` if the block succeeds.

    Enter it before computing, so that a folder that is occupied or unwritable is refused at
    once. ``overwrite`` replaces the files of an earlier run, which a hidden list in the folder
    names, and no others. Where a list would be in the way, ``own`` is a regular expression for
    their names.
    """
    target = Path(path).absolute()
    scratch = None
    try:
        nearest = next(place for place in (target, *target.parents) if place.exists())
        if not nearest.is_dir():
            raise InputError(f"Cannot write to {path}: {nearest} is a file. Choose another folder.")
        _check_free(target, overwrite)
        scratch = nearest / f"{_SCRATCH}{uuid.uuid4().hex[:8]}"
        (scratch / "new").mkdir(parents=True)
        yield scratch / "new"
        _check_free(target, overwrite)
        _publish(scratch, target, own)
    except OSError as error:
        raise cannot_write(path, error) from error
    except CannotWrite as error:  # It names a scratch file, which the user has never heard of.
        raise cannot_write(path, cast(OSError, error.__cause__)) from error.__cause__
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


def written_files(folder: Path) -> list[str]:
    """The files that the last run wrote to a folder, relative to it."""
    manifest = folder / MANIFEST
    return manifest.read_text("utf-8").splitlines() if manifest.is_file() else []


def _check_free(target: Path, overwrite: bool) -> None:
    if overwrite or not target.exists():
        return
    if held := sorted(p.name for p in target.iterdir() if not p.name.startswith(".quietbeam-")):
        raise InputError(
            f"{target} already holds {listing(held, 3)}. Choose another folder, or pass "
            "--overwrite to replace the results of an earlier run."
        )


def _files(folder: Path) -> list[str]:
    names = (p.relative_to(folder).as_posix() for p in folder.rglob("*") if not p.is_dir())
    return sorted(name for name in names if not name.startswith(_SCRATCH))


def _publish(scratch: Path, target: Path, own: str | None) -> None:
    new = scratch / "new"
    names = _files(new)
    if own is None:
        (new / MANIFEST).write_text("".join(f"{name}\n" for name in names), "utf-8")
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        new.rename(target)
        return
    listed = {MANIFEST, *written_files(target)}
    ours = [name for name in _files(target) if name in listed or (own and re.fullmatch(own, name))]
    if foreign := [name for name in names if (target / name).exists() and name not in ours]:
        raise InputError(
            f"{target} holds {listing(foreign)}, which quietbeam did not write and will not "
            "replace. Choose another folder."
        )
    _move_all(
        [(target / name, scratch / "old" / name) for name in ours]
        + [(new / name, target / name) for name in _files(new)]
    )
    for folder in sorted({(target / name).parent for name in ours} - {target}, reverse=True):
        with suppress(OSError):  # A folder that still holds something stays.
            folder.rmdir()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or undo those made."""
    done = []
    try:
        for source, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            source.rename(destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.rename(source)
        raise
