"""The real recordings of people who did nothing in particular."""

from functools import cache

import mne

from ..subject import DATA, audvis

SFREQ = 200


def eegmmi(run):
    raw = mne.io.read_raw_edf(DATA / f"eegmmi/S001R{run:02}.edf", preload=True)
    mne.datasets.eegbci.standardize(raw)
    return raw.set_montage("colin27_1005")


def eegmat(number, task=1):
    raw = mne.io.read_raw_edf(DATA / f"eegmat/Subject{number:02}_{task}.edf", preload=True)
    raw.drop_channels(["EEG A2-A1", "ECG ECG"]).rename_channels(lambda name: name[4:])
    return raw.set_montage("colin27_1020")


@cache
def real(name):
    """At 1 to 70 Hz: "sample MEG", "sample EEG", "eyes open", "eyes closed" or "resting 0" to 9."""
    if name.startswith("sample"):
        raw = audvis().pick(name[-3:].lower(), exclude="bads")
    elif name.startswith("eyes"):
        raw = eegmmi(2 if "closed" in name else 1).crop(0, 60)
    else:
        raw = eegmat(int(name.split()[1])).crop(0, 160)
    return raw.set_annotations(None).filter(1, 70, h_trans_bandwidth=8).resample(SFREQ)
