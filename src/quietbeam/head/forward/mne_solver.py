"""Lead fields that are left to MNE-Python, such as those of EEG in spheres."""

from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from ...base.errors import InputError
from ...base.progress import step
from ...base.types import Array
from ..cache import cached
from ..geometry.coils import compensation_of, device_to_head, has_known_coils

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

    def compute() -> dict[str, Array]:
        with step("Computing the lead field"):
            forward = _run_mne(info, every, positions, conductor, head_to_mri, bool(references))
        if forward is None:
            return dict(index=np.zeros(0, int), gain=np.zeros((0, 3, len(channels))))
        index = forward["src"][0]["vertno"]
        rows = {name: row for row, name in enumerate(forward["sol"]["row_names"])}
        gain = forward["sol"]["data"].T.take([rows[c["ch_name"]] for c in channels], axis=1)
        return dict(index=index, gain=gain.reshape(len(index), 3, -1))

    if len(positions) >= _FEWEST_CACHED and has_known_coils(meg):
        sensors = [[c["kind"], c["coil_type"], *c["loc"]] for c in every]
        placement = [device_to_head(info), head_to_mri, positions]
        held = cached("leadfield", [sensors, weights, *placement, *_content(conductor)], compute)
    else:
        held = compute()
    return held["index"], held["gain"]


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
