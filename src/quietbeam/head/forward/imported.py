"""A lead field that another program computed, such as one of finite elements."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict

import mne
import numpy as np

from ...base.errors import InputError, listing
from ...base.notes import collect, quietly, record_choice
from ...base.types import Array
from ...core.scan import safe_reciprocal
from ...core.subset import even_subset
from ...sensors.channels import channel_types
from ...sensors.names import locate
from ..anatomy.anatomy import Anatomy
from ..geometry.digitisation import read_geometry
from .build import Model, head_model_of
from .forward import as_forward
from .leadfield import EXTRA

LIKE_SPHERE = 0.7  # median cosine with a sphere's fields, which a wrong frame stays below
COMPARED_LOCATIONS = 200  # at which they are compared, for speed


def forward_of(
    info: mne.Info, gain: Array, positions: Array, ch_names: Sequence[str], anatomy: Anatomy | None
) -> mne.Forward:
    """From fields (channels, locations × 3) at positions, both in the head frame and in metres."""
    gain, positions = np.asarray(gain, float), np.asarray(positions, float)
    count = len(positions)
    shapes = (len(ch_names), 3 * count), (len(ch_names), count, 3)
    if positions.shape[1:] != (3,) or gain.shape not in shapes:
        raise InputError(
            f"The lead field's shape is {gain.shape}, for {len(ch_names)} channels and positions "
            f"of shape {positions.shape}. Give a row for each channel, and for each position the "
            "three columns of dipoles along x, y and z."
        )
    gain, at = gain.reshape(shapes[1]), locate(list(ch_names), info["ch_names"])
    names = [info["ch_names"][k] for k in at]
    is_used = (at >= 0) & np.isin(channel_types(info, names), ("mag", "grad", "eeg"))
    is_used &= np.isfinite(gain).any(axis=(1, 2))
    if not is_used.any():
        raise InputError(
            f"The lead field is for {listing(list(ch_names))}, and the recording has "
            f"{listing(info['ch_names'])}. Give one that was made for this recording."
        )
    names, gain = np.compress(is_used, names).tolist(), gain[is_used].transpose(1, 2, 0)
    is_inside = np.isfinite(gain).all(axis=(1, 2)) & gain.any(axis=(1, 2))
    gain, positions = gain[is_inside], positions[is_inside]
    if not len(positions) or not np.abs(positions).max() < 0.3:
        raise InputError("The lead field's positions fit no head. Give metres in the head frame.")
    with collect() as notes:
        gain = gain * _scales(info, gain, positions, names)
        record_choice("head_model", "given", "The lead field comes from another program.")
    points = dict(rr=positions, nn=np.tile([0.0, 0, 1], (len(positions), 1)))
    src = mne.setup_volume_source_space(pos=points, verbose="error")
    src[0]["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_HEAD
    to_mri = np.eye(4) if anatomy is None or anatomy.approximate else anatomy.head_to_mri
    forward = as_forward(Model(info, names, positions, gain, None, src, to_mri, anatomy, True))
    forward[EXTRA] = dict(notes=asdict(notes), anatomy=anatomy and asdict(anatomy), is_bem=True)
    return forward


def _scales(info: mne.Info, gain: Array, positions: Array, names: list[str]) -> Array:
    """Each channel's factor to SI units. Fields that are unlike a sphere's are refused."""
    scales, head = np.ones(len(names)), None
    with suppress(InputError):  # The recording needs no positions of its own.
        head = quietly(head_model_of, quietly(read_geometry, info).info, "sphere", None)
    if head is None:
        return scales
    index = even_subset(len(positions), COMPARED_LOCATIONS)
    inside, spherical = head.fields(positions[index])
    at, types = locate(names, head.ch_names), np.array(channel_types(info, names))
    for kind in set(types[at >= 0]):
        own = (types == kind) & (at >= 0)
        pair = gain[index[inside]][..., own], spherical[..., at[own]]
        theirs, ours = (x - (kind == "eeg") * x.mean(axis=2, keepdims=True) for x in pair)
        theirs, ours = theirs - theirs.mean(axis=0), ours - ours.mean(axis=0)  # what tells places
        sizes = [np.linalg.norm(x, axis=(1, 2)) for x in (theirs, ours)]
        cosines = np.sum(theirs * ours, axis=(1, 2)) * safe_reciprocal(sizes[0] * sizes[1])
        if 2 * len(inside) < len(index) or np.median(cosines) < LIKE_SPHERE:
            raise InputError(
                "The lead field is unlike any head's under these sensors. Check that its positions "
                "and dipoles are in the head frame, with x to the right and y to the front, and "
                "that its channels are in the order of their names."
            )
        # Units differ by powers of ten, and heads from spheres by less than three times.
        powers = np.log10(np.median(sizes[1] / sizes[0]))
        if (scale := 10 ** np.rint(powers * (abs(powers) > 0.7))) != 1:
            record_choice(f"factor of the lead field ({kind})", scale, "It gives SI units.")
            scales[types == kind] = scale
    return scales
