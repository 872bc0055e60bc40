"""Where the second electrode of each bipolar channel lies.

A FIF file keeps it in the place of the reference, and every head model subtracts the potential
there. ``mne.set_bipolar_reference`` leaves the old reference in that place, and only names it.
"""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ...base.advice import advice
from ...base.errors import InputError, listing
from ...base.heuristics import TEMPLATE_MISFIT
from ...base.notes import record_choice, warn
from ...base.types import Array
from ...sensors.bipolar import electrode_pairs
from .electrodes import CapFit, electrode_key


def with_second_electrodes(
    info: mne.Info, eeg: list[Any], named: Mapping[str, Array], fit: CapFit | None, cap: Array
) -> tuple[mne.Info, list[Any]]:
    """A copy in which bipolar channels have both positions, and the EEG channels that are usable.

    ``named`` are the positions of all first electrodes, ``fit`` lays those on a template, and
    ``cap`` holds the digitised electrodes, which have no names.
    """
    pairs, info = electrode_pairs(info), info.copy()
    known = {electrode_key(name): at for name, at in named.items()}
    stored = np.nan_to_num([channel["loc"][3:6] for channel in eeg])
    are_stored = np.ptp(stored, axis=0).any()  # or else they are all the old reference
    channels, lost = [], []
    for name, own in zip((channel["ch_name"] for channel in eeg), stored, strict=True):
        channel = info["chs"][info["ch_names"].index(name)]
        if name in pairs:
            key = electrode_key(pairs[name][1])
            place = known.get(key, own if are_stored and own.any() else _by_name(key, fit, cap))
            if place is None:
                lost.append(name)
                continue
            channel["loc"][3:6] = place
        channels.append(channel)
    remedy = advice(
        "Name each after its two electrodes, as Fp1-F7, or give the referential channels.",
        "Give --montage with both electrodes of each, or use the referential recording.",
    )
    if len(lost) > len(channels):
        raise InputError(
            f"The channels {listing(lost)} are bipolar, and their second electrodes cannot be "
            f"placed. {remedy}"
        )
    if unexpected := [name for name in lost if name not in info["bads"]]:
        names = listing(unexpected)
        warn(f"Bipolar channels with an unknown second electrode are left out: {names}. {remedy}")
    record_choice("bipolar channels", len(pairs) - len(lost), "modelled as pairs of electrodes")
    return info, channels


def _by_name(key: str, fit: CapFit | None, cap: Array) -> Array | None:
    """Where a template has the electrode, or the digitised one that is near there."""
    if fit is None or key not in fit.places:
        return None
    place = apply_trans(np.linalg.inv(fit.affine), fit.places[key])
    gaps = np.linalg.norm(cap - place, axis=1)
    return cap[gaps.argmin()] if gaps.min(initial=np.inf) < TEMPLATE_MISFIT else place
