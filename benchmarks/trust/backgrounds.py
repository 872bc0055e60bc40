"""Continuous data with no response in them, by name. The tests use those that need no cohort."""

from functools import lru_cache

from quietbeam import simulate
from quietbeam.head.forward.leadfield import make_lead_field
from quietbeam.prepare.prepare import with_anatomy

from ..cohort import backgrounds, people
from ..cohort.arrays import ARRAYS
from ..cohort.recordings import eegmmi
from ..subject import audvis

PUBLISHED = ("real MEG", "real EEG, sample", "real EEG, eegmmi", "simulated ctf151")
TUNING = ("simulated mag148", "simulated eeg64", "real EEG, eyes closed")


def cohort(is_tuning):
    """The names of one half's backgrounds, in an order that changes person and array each time."""
    numbers = people.TUNING if is_tuning else people.PUBLISHED
    arrays = [array for array in ARRAYS if array != "eeg59"]
    turns = range(len(numbers) * len(arrays))
    return [f"person {numbers[k % len(numbers)]} {arrays[k % len(arrays)]}" for k in turns]


def member(name):
    """The person and the array of one of the cohort's backgrounds."""
    _, number, array = name.split()
    return int(number), backgrounds.own_array(int(number), array)


@lru_cache(maxsize=8)
def background(name):
    """At 1 to 70 Hz. Of the "real MEG", the magnetometers."""
    if name.startswith("person"):
        return backgrounds.background(*member(name), 70)
    if name.startswith("simulated"):
        raw = simulate.raw(simulate.helmet(name.split()[1], 200), duration=120, seed=len(name))
    elif "eegmmi" in name or "closed" in name:
        raw = eegmmi(2 if "closed" in name else 1).crop(0, 60).set_annotations(None)
    else:
        raw = audvis().pick("mag" if "MEG" in name else "eeg", exclude="bads").resample(200)
    return raw.filter(1, 70, h_trans_bandwidth=8)


@lru_cache(maxsize=8)
def lead_field(name, spacing):
    info = background(name).info
    return with_anatomy(make_lead_field(info, spacing=spacing).preload(), info)
