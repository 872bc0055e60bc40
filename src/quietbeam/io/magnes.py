"""4D Neuroimaging (BTi) Magnes runs."""

import struct
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.notes import record_choice
from ..base.types import Array
from .guard import need_parts
from .vendors import is_4d_run

# The header ends the file. It counts epochs and channels, and then has a record for each of them.
_COUNTS, _EPOCH_BYTES = struct.Struct(">12xi36xh42x"), 56
_CHANNEL = np.dtype(
    {"names": ["number", "column"], "formats": [">i2", ">i4"], "offsets": [16, 64], "itemsize": 104}
)


def read_4d(path: Path, head_shape: Path | None = None) -> Any:
    """A 4D run: its data file, or the folder that holds one."""
    path = _run(path)
    need_parts(path.parent, path.with_name("config"))
    if head_shape is None and path.with_name("hs_file").exists():
        head_shape = path.with_name("hs_file")
    raw = mne.io.read_raw_bti(path, path.with_name("config"), head_shape)
    columns = _columns(path)
    if (columns == np.arange(len(columns))).all():
        return raw
    # MNE takes the channel with the k-th number to be in the k-th column, whatever the header says.
    by_number = _names(path, sort_by_ch_name=False)
    taken = np.array([by_number.index(name) for name in _names(path)])
    rows = np.argsort(taken)[columns[taken]]
    scales = np.array([channel["cal"] for channel in raw.info["chs"]])
    data = raw.get_data(rows)
    data *= (scales / scales[rows])[:, None]
    record_choice(
        "4D channel order",
        "as in the file's header",
        "The channels are not stored in the order of their numbers, which MNE's reader assumes.",
    )
    return mne.io.RawArray(data, raw.info)


def vendor_names(path: Path, data: Any) -> dict[str, str]:
    """The channel for each of 4D's own names, such as ``A58``, which MNE replaces."""
    return dict(zip(_names(_run(path)), data.ch_names, strict=True))


def _run(path: Path) -> Path:
    if not path.is_dir():
        return path
    runs = sorted(file for file in path.iterdir() if is_4d_run(file))
    if len(runs) != 1:
        names = "; ".join(run.name for run in runs) or "none"
        raise InputError(f"Name one 4D data file, such as c,rfDC. {path} holds: {names}.")
    return runs[0]


def _names(path: Path, sort_by_ch_name: bool = True) -> list[str]:
    options = dict(rename_channels=False, sort_by_ch_name=sort_by_ch_name, verbose="error")
    return list(mne.io.read_raw_bti(path, path.with_name("config"), None, **options).ch_names)


def _columns(path: Path) -> Array:
    """The column of the data that holds each channel, in the order of the channels' numbers."""
    with path.open("rb") as file:
        end = file.seek(-8, 2)
        (start,) = struct.unpack(">q", file.read(8))
        if end - (start & 0x7FFFFFFF) < 2**31 - 8:  # Small files leave rubbish in the upper half.
            start &= 0x7FFFFFFF
        file.seek(start + -start % 8)
        n_epochs, n_channels = _COUNTS.unpack(file.read(_COUNTS.size))
        file.seek(n_epochs * _EPOCH_BYTES, 1)
        records = np.frombuffer(file.read(n_channels * _CHANNEL.itemsize), _CHANNEL)
    return records["column"][np.argsort(records["number"])].astype(int)
