"""EEG channels that are the difference of two electrodes, as clinical recordings have them."""

import re
from collections import Counter
from typing import Any

import mne
from mne.io.constants import FIFF

SHARED_LABEL = 0.75  # share of the labels that end in a reference; a few others are no electrodes
_TEN_FIVE = r"(?:[afcpto]{1,3}|[imn])(?:z|\d{1,2}h?)"
_NAMED_PAIR = re.compile(rf"{_TEN_FIVE}-{_TEN_FIVE}", re.IGNORECASE)


def electrode_pairs(info: mne.Info) -> dict[str, tuple[str, str]]:
    """The names of each bipolar channel's two electrodes. An unnamed second electrode is "".

    A channel is bipolar if its type says so, or if its name joins two of the 10-05 system. A second
    electrode that nearly all channels share is only their reference.
    """
    reference, pairs = _shared_reference(info), {}
    for channel in _eeg(info):
        first, _, second = (label := _label(channel["ch_name"])).partition("-")
        is_pair = channel["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR or _NAMED_PAIR.fullmatch(
            label
        )
        if is_pair and second.lower() != reference:
            pairs[channel["ch_name"]] = first, second
    return pairs


def electrodes_of(info: mne.Info) -> dict[str, tuple[str, ...]]:
    """The name of each EEG channel's electrode, or those of its two."""
    pairs, reference = electrode_pairs(info), _shared_reference(info)
    found: dict[str, tuple[str, ...]] = {}
    for name in (channel["ch_name"] for channel in _eeg(info)):
        first, _, second = _label(name).partition("-")
        found[name] = pairs.get(name, (first if second.lower() == reference else name,))
    return found


def _eeg(info: mne.Info) -> list[Any]:
    return [channel for channel in info["chs"] if channel["kind"] == FIFF.FIFFV_EEG_CH]


def _label(name: str) -> str:
    return re.sub(r"^EEG ?|[\s.]", "", name, flags=re.IGNORECASE)


def _shared_reference(info: mne.Info) -> str | None:
    seconds = [_label(channel["ch_name"]).partition("-")[2].lower() for channel in _eeg(info)]
    common = Counter(filter(None, seconds)).most_common(1)
    return common[0][0] if common and common[0][1] >= SHARED_LABEL * len(seconds) else None
