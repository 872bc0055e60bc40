"""The fields of the eyes and the heart, which lie outside every head model.

They are taken as dipoles in an unbounded medium or, for the eyes in MEG, in a sphere. That gives
their shapes but not their sizes.
"""

from collections.abc import Sequence

import numpy as np
from mne.transforms import apply_trans

from ...base.types import Array
from ...sensors.channels import channel_types
from ...sensors.names import locate
from ..anatomy.transforms import Transforms, head_to
from ..geometry.coils import has_known_coils, sphere_coils
from ..geometry.digitisation import Geometry
from ..geometry.sphere_fit import find_sphere
from ..source_space.brain_mask import MNI_EYE

EYE_IN_SPHERE = (0.35, 0.68, -0.54)  # radii from the centre of the scalp's sphere, to the right eye
HEART_IN_HEAD = (-0.03, 0.04, -0.3)  # m from that centre
HEART_SPREAD = 0.05  # m to each side of that, as people sit differently


def eye_positions(geometry: Geometry, anatomy: Transforms | None) -> Array:
    """The middles of both eyes in the head frame, from the anatomy or else a sphere."""
    sides = np.array([[1, 1, 1], [-1, 1, 1]])
    if anatomy is not None and anatomy.mri_to_mni is not None:
        return apply_trans(np.linalg.inv(head_to("mni", anatomy)), sides * MNI_EYE)
    sphere = find_sphere(geometry)
    return sphere.centre + sphere.radius * sides * EYE_IN_SPHERE


def body_fields(geometry: Geometry, names: Sequence[str], eyes: Array) -> dict[str, Array]:
    """For "eyes" and "heart", rows over the named channels that span their fields.

    EEG has no rows for the heart, whose field there is that of a source deep in the brain.
    """
    sphere = find_sphere(geometry)
    heart = (
        sphere.centre + HEART_IN_HEAD + HEART_SPREAD * np.vstack([np.eye(3)[:2], -np.eye(3)[:2]])
    )
    channels = [geometry.info["chs"][at] for at in locate(names, geometry.info["ch_names"])]
    is_eeg = np.array(channel_types(geometry.info, names)) == "eeg"
    meg, eeg = ([c for c, own in zip(channels, is_eeg, strict=True) if own == k] for k in (0, 1))
    found: dict[str, list[Array]] = {"eyes": [], "heart": []}

    def add(organ: str, fields: Array, where: Array) -> None:
        rows = np.zeros((fields.size // fields.shape[-1], len(names)))
        rows[:, where] = fields.reshape(len(rows), -1)
        found[organ].append(rows)

    if meg and has_known_coils(meg):
        coils = sphere_coils(geometry.info, meg, sphere.centre, sphere.centre)
        add("eyes", coils(eyes), ~is_eeg)
        add("heart", coils.coils.in_free_space(heart), ~is_eeg)
    if eeg:
        places = np.nan_to_num([channel["loc"][:6] for channel in eeg]).reshape(-1, 2, 3)
        offsets = places - eyes[:, None, None]  # (eyes, channels, its two electrodes, axes)
        potentials = offsets / np.linalg.norm(offsets, axis=3, keepdims=True) ** 3
        potentials *= np.abs(places).max(axis=2, keepdims=True) > 0
        add("eyes", (potentials[:, :, 0] - potentials[:, :, 1]).swapaxes(1, 2), is_eeg)
    return {organ: np.vstack([np.zeros((0, len(names))), *rows]) for organ, rows in found.items()}
