"""Continuous data with no response in them, and trials cut from those at random."""

from functools import cache

import mne
import numpy as np

from quietbeam import simulate
from quietbeam.head.forward.leadfield import make_lead_field
from quietbeam.prepare.prepare import with_anatomy

from ..subject import DATA

PUBLISHED = ("real MEG", "real EEG, sample", "real EEG, eegmmi", "simulated ctf151")
TUNING = ("simulated mag148", "simulated eeg64", "real EEG, eyes closed")


def eegmmi(run):
    raw = mne.io.read_raw_edf(DATA / f"eegmmi/S001R{run:02}.edf", preload=True)
    mne.datasets.eegbci.standardize(raw)
    return raw.set_montage("colin27_1005")


@cache
def background(name):
    """At 1 to 70 Hz. Of the real MEG, the magnetometers."""
    if name.startswith("simulated"):
        raw = simulate.raw(simulate.helmet(name.split()[1], 200), duration=120, seed=len(name))
    elif "eegmmi" in name or "closed" in name:
        raw = eegmmi(2 if "closed" in name else 1).crop(0, 60).set_annotations(None)
    else:
        raw = mne.io.read_raw_fif(DATA / "audvis" / "audvis_raw.fif", preload=True)
        raw.info["bads"] = ["MEG 2443", "EEG 053"]
        raw.pick("mag" if "MEG" in name else "eeg", exclude="bads").resample(200)
    return raw.filter(1, 70, h_trans_bandwidth=8)


@cache
def lead_field(name, spacing):
    info = background(name).info
    return with_anatomy(make_lead_field(info, spacing=spacing).preload(), info)


def onsets(raw, rng, span, most=40):
    """Samples of events whose trials do not overlap, starting anywhere in a circle."""
    length = round((span[1] - span[0]) * raw.info["sfreq"]) + 8
    count = min(most, int(0.9 * raw.n_times / length))
    starts = np.sort(rng.integers(raw.n_times - count * length, size=count)) + length * np.arange(
        count
    )
    starts = np.sort((starts + rng.integers(raw.n_times)) % raw.n_times)
    return starts[starts + length < raw.n_times] - round(span[0] * raw.info["sfreq"]) + 1


def cut(raw, samples, span):
    """As an array, so that the events tell nothing of overlap."""
    first, last = (round(time * raw.info["sfreq"]) for time in span)
    data = raw.get_data()
    trials = np.array([data[:, at + first : at + last + 1] for at in samples])
    return mne.EpochsArray(trials, raw.info, tmin=first / raw.info["sfreq"], proj=False)
