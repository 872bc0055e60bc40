"""EEG channels that are the difference of two electrodes, as clinical recordings have them."""

import re

import mne
from mne.io.constants import FIFF

_TEN_FIVE = r"(?:[afcpto]{1,3}|[imn])(?:z|\d{1,2}h?)"
_NAMED_PAIR = re.compile(rf"{_TEN_FIVE}-{_TEN_FIVE}", re.IGNORECASE)


def electrode_pairs(info: mne.Info) -> dict[str, tuple[str, str]]:
    """The names of each bipolar channel's two electrodes. An unnamed second electrode is "".

    A channel is bipolar if its type says so, or if its name joins two of the 10-05 system. If all
    channels share the second electrode, that is only their reference, and none is bipolar.
    """
    eeg = [channel for channel in info["chs"] if channel["kind"] == FIFF.FIFFV_EEG_CH]
    pairs = {}
    for channel in eeg:
        label = re.sub(r"^EEG ?|[\s.]", "", channel["ch_name"], flags=re.IGNORECASE)
        if channel["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR or _NAMED_PAIR.fullmatch(label):
            first, _, second = label.partition("-")
            pairs[channel["ch_name"]] = first, second
    seconds = {second.lower() for _, second in pairs.values()}
    return {} if len(pairs) == len(eeg) and len(seconds) == 1 and all(seconds) else pairs
