"""Each person's ongoing activity under each array, and trials cut from it at random."""

from functools import lru_cache

import mne
import numpy as np

from .people import TUNING, person
from .recordings import SFREQ, real

BACKGROUND_MOMENT = 10e-9  # A·m, root mean square, of each source of a transplanted background
SENSOR_NOISE = {"ctf": 5e-15, "opm": 15e-15, "eeg256": 1e-7}  # T or V for each √Hz
SECONDS = 60  # of a transplanted background


def own_array(number, array):
    """The two halves have different caps of about 64 electrodes, and so different people's EEG."""
    return "eeg59" if array == "eeg64" and number in TUNING else array


def _samples(number, array):
    resting = f"resting {number - 1}"
    if array not in SENSOR_NOISE:
        eyes = "eyes open" if number % 4 else "eyes closed"
        name = {"vectorview": "sample MEG", "eeg59": "sample EEG", "eeg64": eyes, "eeg19": resting}
        return real(name[array]).get_data()
    # No one was recorded with this array. Real EEG, at another time for each, drives the cortex.
    rng, eeg, someone = np.random.default_rng(number), real(resting).get_data(), person(number)
    fields = someone.fields[array][someone.kinds == "background"]
    shifts = rng.permutation(len(fields)) * (eeg.shape[1] // len(fields))
    courses = np.array([np.roll(eeg[k % len(eeg)], at) for k, at in enumerate(shifts)])
    courses = courses[:, : SECONDS * SFREQ] / courses.std(axis=1, keepdims=True)
    noise = rng.normal(
        0, SENSOR_NOISE[array] * np.sqrt(SFREQ / 2), (fields.shape[1], SECONDS * SFREQ)
    )
    return BACKGROUND_MOMENT * fields.T @ courses + mne.filter.filter_data(
        noise, SFREQ, 1, 70, h_trans_bandwidth=8
    )


@lru_cache(maxsize=10)
def background(number, array, highest=40):
    """Continuous data from 1 Hz up. ``array`` may join two, as "vectorview+eeg59"."""
    first, *others = (
        mne.io.RawArray(_samples(number, part), _with_edges(person(number).info(part)))
        for part in array.split("+")
    )
    raw = first.add_channels(others, force_update_info=True) if others else first
    if "eeg" in raw:
        raw.set_eeg_reference(projection=True)
    return raw if highest == 70 else raw.filter(None, highest)


def _with_edges(info):
    return mne.Info({**info, "highpass": 1.0, "lowpass": 70.0})


def onsets(raw, rng, span, most=40):
    """Samples of events whose trials do not overlap, starting anywhere in a circle."""
    length = round((span[1] - span[0]) * raw.info["sfreq"]) + 8
    count = min(most, int(0.9 * raw.n_times / length))
    starts = np.sort(rng.integers(raw.n_times - count * length, size=count))
    starts = np.sort((starts + length * np.arange(count) + rng.integers(raw.n_times)) % raw.n_times)
    return starts[starts + length < raw.n_times] - round(span[0] * raw.info["sfreq"]) + 1


def cut(raw, samples, span):
    """As an array, so that the events tell nothing of overlap."""
    first, last = (round(time * raw.info["sfreq"]) for time in span)
    data = raw.get_data()
    trials = np.array([data[:, at + first : at + last + 1] for at in samples])
    return mne.EpochsArray(trials, raw.info, tmin=first / raw.info["sfreq"], proj=False)


def spoil(data, info, times, rng):
    """Add a jump, a burst of muscle and a passing magnet, to two trials each."""
    spread = data.std(axis=(0, 2))[:, None]
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    jumps, bursts, magnets = rng.choice(len(data), (3, 2), replace=False)
    for trial in jumps:
        channel = rng.integers(len(places))
        data[trial, channel] += 50 * spread[channel] * (times > rng.uniform(-0.2, 0.2))
    for trial in bursts:
        near = np.linalg.norm(places - [rng.choice([-0.1, 0.1]), 0, -0.04], axis=1) < 0.06
        data[trial, near] += 8 * spread[near] * rng.normal(size=(near.sum(), len(times)))
    for trial in magnets:
        pattern = np.cos(places @ rng.normal(0, 15, 3) + rng.uniform(0, np.pi))[:, None]
        pulse = np.exp(-0.5 * ((times - rng.uniform(0, 0.2)) / 0.05) ** 2)
        data[trial] += 15 * spread * pattern * pulse
