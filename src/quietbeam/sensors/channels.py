"""Which channels take part, and at which compensation grade."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError, listing
from ..base.notes import record_choice, warn
from ..base.types import Array
from .epoching import EventTrials
from .names import locate
from .recording import Recording

SENSOR_TYPES = ("mag", "grad", "eeg")
FEWEST = 4  # channels, without which no dipole can be placed


def channel_types(info: mne.Info, names: Sequence[str]) -> list[str]:
    """The type of each named channel."""
    # The type follows from these three, and asking MNE about every channel takes milliseconds.
    keys = {ch["ch_name"]: (ch["kind"], ch["coil_type"], ch["unit"]) for ch in info["chs"]}
    examples = {key: index for index, key in enumerate(keys.values())}
    types = {key: mne.channel_type(info, index) for key, index in examples.items()}
    return [types[keys[name]] for name in names]


def positions_of(info: mne.Info, names: Sequence[str], count: int = 3) -> Array:
    """The named sensors' positions in rows: MEG in the device frame, and EEG in the head frame.

    With a ``count`` of 6, an electrode's position is followed by that of its reference.
    """
    places = {channel["ch_name"]: channel["loc"][:count] for channel in info["chs"]}
    return np.array([places[name] for name in names])


def common_channels(
    info: mne.Info, others: Mapping[str, Sequence[str]], bads: Sequence[str] = ()
) -> list[str]:
    """The data's good MEG and EEG channels that every other input has too, in the data's order.

    ``others`` maps a description, such as "the forward", to its channel names.
    """
    types = dict(zip(info["ch_names"], channel_types(info, info["ch_names"]), strict=True))
    names = [name for name, kind in types.items() if kind in SENSOR_TYPES]
    if not names:
        raise InputError("The data have no MEG or EEG channels. Check the channel types.")
    is_bad = locate(names, list({*info["bads"], *bads})) >= 0
    record_choice(
        "bad channels", [n for n, bad in zip(names, is_bad, strict=True) if bad], "marked as bad"
    )
    names = [name for name, bad in zip(names, is_bad, strict=True) if not bad]
    for what, theirs in others.items():
        absent = {n for n, index in zip(names, locate(names, theirs), strict=True) if index < 0}
        kept = [name for name in names if name not in absent]
        if len(kept) < FEWEST:
            raise InputError(
                f"Only {len(kept)} good channels of the data ({listing(names, 3)}) are in {what} "
                f"({listing(theirs, 3)}). Make {what} from this recording."
            )
        if absent:
            dropped = [name for name in names if name in absent]
            record_choice(f"channels not in {what}", dropped, "left out")
            if {types[name] for name in absent} & {types[name] for name in kept}:
                warn(f"Left out {listing(dropped)}: not in {what}.")
        names = kept
    return names


def named_channels(names: Sequence[str], among: list[str], what: str) -> list[str]:
    """The channels that some names stand for. ``what`` is what gave the names, for the error."""
    found = locate(names, among)
    for name in (name for name, at in zip(names, found, strict=True) if at < 0):
        close = get_close_matches(name, among, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"There are {listing(among)}."
        raise InputError(f"{what} names {name!r}, which is no channel. {hint}")
    return [among[at] for at in found]


def check_carried(names: Sequence[str], info: mne.Info) -> None:
    """Refuse channels to carry along that are absent, or would be taken for sensors."""
    own = named_channels(names, info["ch_names"], "The reference")
    for name, kind in zip(own, channel_types(info, own), strict=True):
        if kind in SENSOR_TYPES:
            raise InputError(
                f"{name} has the type {kind}, so it would count as a sensor of the brain. Give it "
                f"its own type first, as in set_channel_types({{{name!r}: 'emg'}})."
            )


def at_grade(recording: Recording, grade: int | None, what: str) -> Recording:
    """The recording, or a copy of it, at the compensation grade that ``what`` was made for."""
    own = recording.info.compensation_grade
    if grade is None or own is None or own == grade:
        return recording
    try:
        if any(projector["active"] for projector in recording.info["projs"]):
            raise RuntimeError("projectors were already applied")
        copy = _compensated(recording, grade)
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"The data are at compensation grade {own} and {what} at grade {grade}, and the data "
            f"cannot be converted ({error}). Keep the reference channels, or use one grade."
        ) from error
    record_choice("compensation grade", grade, f"converted from grade {own}, to match {what}")
    return copy


def _compensated(recording: Recording, grade: int) -> Recording:
    """MNE converts only Raw, so other data get the matrix that it applies to an identity."""
    if isinstance(recording, EventTrials):
        return replace(recording, raw=_compensated(recording.raw, grade))
    if isinstance(recording, mne.io.BaseRaw):
        return recording.copy().apply_gradient_compensation(grade, verbose="error")
    identity = mne.io.RawArray(np.eye(len(recording.ch_names)), recording.info, verbose="error")
    matrix = identity.apply_gradient_compensation(grade, verbose="error").get_data()
    data, info = matrix @ recording.copy().get_data("all"), identity.info
    if isinstance(recording, mne.Evoked):
        return mne.EvokedArray(data, info, recording.tmin, nave=recording.nave, verbose="error")
    return mne.EpochsArray(data, info, tmin=recording.tmin, proj=False, verbose="error")


def is_opm(channel: dict[str, Any]) -> bool:
    """Whether a channel is an optically pumped magnetometer, whose coil types start at 8000."""
    is_meg = channel["kind"] == mne.io.constants.FIFF.FIFFV_MEG_CH
    return bool(is_meg and 8000 <= int(channel["coil_type"]) & 0xFFFF < 9000)
