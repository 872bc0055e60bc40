"""MNE-Python's minimum norm, as weights for regions."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from ...base.notes import record_choice
from ...base.types import Array
from ...head.forward.leadfield import LeadField
from ...sensors.channels import channel_types
from ...sensors.names import locate
from ...sensors.space import SensorSpace

LAMBDA2 = 1 / 9  # MNE's usual regularisation, for an SNR of 3


def minimum_norm_weights(
    info: mne.Info,
    forward: Any,
    lead: LeadField,
    space: SensorSpace,
    noise: Array | None,
    members: Sequence[Array],
    orientations: Array | None,
) -> Array:
    """Rows on the space's channels that sum the estimate over each region's locations.

    ``noise`` is a covariance of those channels. The rows read along the given orientations, or
    with None, along the normals.
    """
    with mne.use_log_level("error"):
        kernel = _kernel(_identity(info, lead, space), forward, noise, orientations is None)
    sums = np.array([kernel[index].sum(axis=0) for index in members])
    return sums if orientations is None else np.einsum("pk,pkm->pm", orientations, sums)


def _kernel(identity: Any, forward: Any, noise: Array | None, is_fixed: bool) -> Array:
    if noise is None:
        record_choice("noise covariance", "ad hoc", "MNE-Python's, since minimum norm needs one")
        covariance = mne.make_ad_hoc_cov(identity.info)
    else:
        covariance = mne.Covariance(noise, identity.ch_names, [], [], 1)
    record_choice("minimum norm's λ²", LAMBDA2, "MNE-Python's default, with no depth weighting")
    operator = mne.minimum_norm.make_inverse_operator(
        identity.info, forward, covariance, loose=0.0 if is_fixed else 1.0, depth=None
    )
    return mne.minimum_norm.apply_inverse(
        identity, operator, LAMBDA2, "MNE", pick_ori=None if is_fixed else "vector"
    ).data


def _identity(info: mne.Info, lead: LeadField, space: SensorSpace) -> Any:
    """An Evoked of one sample per channel, named as in the forward, with the space's projectors."""
    names = [lead.ch_names[at] for at in locate(space.ch_names, lead.ch_names)]
    types = channel_types(info, space.ch_names)
    plain = mne.create_info(names, info["sfreq"], types)
    for channel, at in zip(plain["chs"], locate(space.ch_names, info["ch_names"]), strict=True):
        channel["coil_type"] = info["chs"][at]["coil_type"]  # it holds the compensation grade
    identity = mne.EvokedArray(np.eye(len(names)), plain)
    if "eeg" in types:
        identity.set_eeg_reference(projection=True)
    if count := space.projected.shape[1]:
        rows = dict(nrow=count, ncol=len(names), row_names=None, col_names=names)
        identity.add_proj(mne.Projection(data=rows | {"data": space.projected.T}))
    return identity
