"""Lead fields that are left to MNE-Python, such as those of EEG in spheres."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from platformdirs import user_cache_path

from ..base.errors import InputError
from ..base.files import atomic_file
from ..base.progress import step
from ..base.types import Array
from .coils import compensation_of, device_to_head, has_known_coils

_CACHE_BYTES = 4e9
_FEWEST_CACHED = 200  # fewer locations are quick, and seldom asked for twice


def solve(
    info: mne.Info,
    channels: list[Any],
    positions: Array,
    conductor: Any,
    head_to_mri: Array,
) -> tuple[Array, Array]:
    """Indices of the positions inside the model, and their fields."""
    meg = [channel for channel in channels if channel["kind"] == FIFF.FIFFV_MEG_CH]
    references, weights = compensation_of(info, meg)
    every = [*channels, *references]
    path = None
    if len(positions) >= _FEWEST_CACHED and has_known_coils(meg):
        sensors = [[c["kind"], c["coil_type"], *c["loc"]] for c in every]
        placement = [device_to_head(info), head_to_mri, positions]
        path = _cache_path([sensors, weights, *placement, *_content(conductor)])
        with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(path) as held:
            return held["index"], held["gain"]
    with step("Computing the lead field"):
        forward = _run_mne(info, every, positions, conductor, head_to_mri, bool(references))
    index = np.zeros(0, int) if forward is None else forward["src"][0]["vertno"]
    if forward is None:
        return index, np.zeros((0, 3, len(channels)))
    rows = {name: row for row, name in enumerate(forward["sol"]["row_names"])}
    gain = forward["sol"]["data"].T.take([rows[c["ch_name"]] for c in channels], axis=1)
    gain = gain.reshape(len(index), 3, -1)
    if path is not None:
        _store(path, index, gain)
    return index, gain


def _run_mne(
    info: mne.Info,
    channels: list[Any],
    positions: Array,
    conductor: Any,
    head_to_mri: Array,
    is_compensated: bool,
) -> Any:
    names = {channel["ch_name"] for channel in channels}
    if is_compensated:  # MNE drops the compensation tables along with any reference channel
        names |= {c["ch_name"] for c in info["chs"] if c["kind"] == FIFF.FIFFV_REF_MEG_CH}
    picks = [k for k, name in enumerate(info["ch_names"]) if name in names]
    info = mne.pick_info(info, picks, verbose="error").copy()
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", device_to_head(info))
    points = dict(
        rr=apply_trans(head_to_mri, positions), nn=np.tile([0.0, 0, 1], (len(positions), 1))
    )
    src = mne.setup_volume_source_space(pos=points, verbose="error")
    trans = mne.transforms.Transform("head", "mri", head_to_mri)
    try:
        return mne.make_forward_solution(info, trans, src, conductor, verbose="error")
    except RuntimeError as error:
        if "No points left" in str(error):
            return None
        raise InputError(f"MNE-Python cannot compute this lead field: {error}.") from error


def _content(conductor: Any) -> list[Any]:
    if conductor["is_sphere"]:
        layers = [[layer["rad"], layer["sigma"]] for layer in conductor["layers"]]
        return [conductor["r0"], layers, conductor.get("mu", []), conductor.get("lambda", [])]
    surfaces = [surface[key] for surface in conductor["surfs"] for key in ("rr", "tris", "sigma")]
    return [*surfaces, conductor["solution"]]


def _cache_path(parts: list[Any]) -> Path:
    digest = hashlib.sha256(mne.__version__.encode())
    for part in map(np.ascontiguousarray, parts):
        digest.update(f"{part.shape}{part.dtype}".encode())
        digest.update(part.ravel().view(np.uint8).data)
    folder = os.environ.get("QUIETBEAM_CACHE") or user_cache_path("quietbeam")
    return Path(folder) / f"leadfield-{digest.hexdigest()[:40]}.npz"


def _store(path: Path, index: Array, gain: Array) -> None:
    """Keep a result and drop the oldest beyond the limit. A failure costs only time."""
    with suppress(InputError, OSError):
        with atomic_file(path, overwrite=True) as scratch:
            np.savez(scratch, index=index, gain=gain)
        files = sorted(path.parent.glob("leadfield-*.npz"), key=lambda f: -f.stat().st_mtime)
        total = 0
        for file in files:
            total += file.stat().st_size
            if total > _CACHE_BYTES:
                file.unlink()
