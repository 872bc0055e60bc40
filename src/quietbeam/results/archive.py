"""Saving and loading results: HDF5 arrays, described by one JSON document. See docs/saving.md."""

import hashlib
import json
import pkgutil
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ..base.errors import InputError
from ..base.files import PathLike, atomic_file, make_hdf5
from ..base.notes import Notes
from ..base.types import Array
from ..head.anatomy.anatomy import Anatomy
from ..head.source_space.layout import Layout
from ..sensors.space import SensorSpace

FORMAT = 1
FILE_NAME = "result.h5"


class Record:
    """Base of the frozen dataclasses that results are made of. Their arrays are read-only.

    A record is saved under the names of its class and fields. Renaming either, or adding a field
    without a default, needs a new format and a migration.
    """

    kinds: ClassVar[dict[str, type]] = {
        kind.__name__: kind for kind in (Notes, Anatomy, Layout, SensorSpace)
    }

    def __init_subclass__(cls) -> None:
        if Record.kinds.setdefault(cls.__name__, cls).__module__ != cls.__module__:
            raise TypeError(f"There is already a saved kind named {cls.__name__}.")

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and value.flags.writeable:
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)


class Saveable(Record):
    """A record that can stand alone in a file."""

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write everything to one HDF5 file, which `~quietbeam.load` reads.

        Parameters
        ----------
        path : path
            A file ending in ``.h5``, or a folder in which to write ``result.h5``.
        overwrite : bool, default=False
            Whether to replace a file that exists.

        Returns
        -------
        pathlib.Path
            The file.
        """
        from .. import __version__

        target = _file(path)
        arrays: dict[int, tuple[str, Array]] = {}
        contents = json.dumps(_encode(self, arrays)).encode()

        def fill(file: Any) -> None:
            file.attrs.update(format="quietbeam", format_version=FORMAT, written_by=__version__)
            file.attrs["sha256"] = np.bytes_(_checksum(contents, dict(arrays.values())))
            file["contents"] = np.bytes_(contents)
            for name, array in arrays.values():
                file.create_dataset(name, data=array, fletcher32=array.size > 1)

        with atomic_file(target, overwrite=overwrite) as scratch:
            make_hdf5(scratch, fill)
        return target


def load(path: PathLike) -> Saveable:
    """Read a result or filters from the file or folder that ``save`` wrote.

    Parameters
    ----------
    path : path
        An ``.h5`` file, or a folder that holds ``result.h5``, such as the output of a command.

    Returns
    -------
    result
        What was saved, in its own class: a `Result`, `Filters`, an `Image`, and so on.

    Examples
    --------
    >>> import tempfile
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), amplitude=40e-9)
    >>> epochs = qb.simulate.epochs(info, [source])
    >>> result = qb.localize(
    ...     epochs, qb.make_forward(info, spacing=0.015), active=(0.05, 0.15), control=(-0.3, 0)
    ... )
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = result.save(folder)
    ...     loaded = qb.load(folder)
    >>> file.name
    'result.h5'
    >>> [round(100 * x) for x in loaded.peaks[0].position]  # in cm
    [5, 0, 7]
    """
    import h5py

    source = Path(path) if Path(path).is_file() else _file(path)
    if not source.is_file():
        raise InputError(f"There is no {source}. Give the file or folder that was passed to save.")
    analyses = import_module("quietbeam.analysis")  # Importing a result's class registers it.
    for module in pkgutil.walk_packages(analyses.__path__, f"{analyses.__name__}."):
        import_module(module.name)
    try:
        with h5py.File(source, "r") as file:
            version = int(file.attrs["format_version"])
            if version <= FORMAT:
                contents = bytes(file["contents"][()])
                arrays = {f"arrays/{k}": np.asarray(v) for k, v in file.get("arrays", {}).items()}
                stated = (
                    file.attrs["sha256"] if "sha256" in [*file.attrs] else None
                )  # Early files have none.
                if stated is not None and stated != _checksum(contents, arrays):
                    raise ValueError("its checksum does not match")
                return _decode(json.loads(contents), arrays)
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{source} is damaged, was not saved by quietbeam, or needs a newer one ({error})."
        ) from error
    raise InputError(f"{source} has format {version}, and this release reads {FORMAT}. Upgrade it.")


def _checksum(contents: bytes, arrays: dict[str, Array]) -> bytes:
    """The SHA-256 of the document, then of each array's name, type, shape and values."""
    digest = hashlib.sha256(contents)
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {list(array.shape)}".encode())
        digest.update(np.ascontiguousarray(array).ravel().view(np.uint8).data)
    return digest.hexdigest().encode()


def _file(path: PathLike) -> Path:
    path = Path(path)
    return path if path.suffix == ".h5" and not path.is_dir() else path / FILE_NAME


def _encode(value: Any, arrays: dict[int, tuple[str, Array]]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, np.ndarray):
        return {"array": arrays.setdefault(id(value), (f"arrays/{len(arrays)}", value))[0]}
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value), arrays)}
    if isinstance(value, dict):
        return {"dict": [_encode([key, item], arrays) for key, item in value.items()]}
    if type(value).__name__ not in Record.kinds:
        raise InputError(f"Cannot save a {type(value).__name__}. Use plain values in the settings.")
    parts = {field.name: _encode(getattr(value, field.name), arrays) for field in fields(value)}
    return {"kind": type(value).__name__, "fields": parts}


def _decode(node: Any, arrays: dict[str, Array]) -> Any:
    match node:
        case list():
            return [_decode(item, arrays) for item in node]
        case {"array": name}:
            return arrays[name]
        case {"tuple": items}:
            return tuple(_decode(items, arrays))
        case {"dict": pairs}:
            return dict(_decode(pairs, arrays))
        case {"kind": kind, "fields": parts}:
            return Record.kinds[kind](
                **{name: _decode(part, arrays) for name, part in parts.items()}
            )
    return node
