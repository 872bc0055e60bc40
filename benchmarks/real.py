"""The default beside MNE-Python's dipole fit, on each real recording whose answer is known."""

import warnings
from functools import partial

import mne
import numpy as np

import quietbeam as qb
from quietbeam.head.geometry.sphere_fit import fit_sphere
from quietbeam.io.ctf import read_ctf

from .cohort.recordings import eegmmi
from .subject import DATA, anatomy, audvis
from .tables import table
from .trust.halves import alpha

NEAR = 15.0  # mm


def stimuli(*codes):
    raw = audvis()
    events = mne.find_events(raw)
    raw.pick("meg").filter(1, 40)
    trials = mne.Epochs(raw, events, list(codes), tmin=-0.2, tmax=0.3, preload=True)
    return trials, dict(active=(0.05, 0.15), control=(-0.2, 0)), anatomy()


def average(name, active, start=None):
    return mne.read_evokeds(DATA / name)[0], dict(active=active, control=(start, -0.005)), None


def median_nerve():
    found = read_ctf(DATA / "somatosensory/somMDYO-18av.ds")[0]
    return found, dict(active=(0.02, 0.07), control=(None, -0.005)), None


def fist():
    raw = mne.concatenate_raws([eegmmi(run).filter(1, 40) for run in (3, 7, 11)])
    events = mne.events_from_annotations(raw, {"T2": 1})[0]
    trials = mne.Epochs(raw, events, tmin=-3, tmax=3.5, baseline=None, preload=True)
    return trials, dict(active=(0.5, 3.5), control=(-3, 0), band=(8, 30), response="decrease"), None


def spikes():
    trials = mne.read_epochs(DATA / "epilepsy/five-spikes-epo.fif")
    return trials, dict(active=(-0.04, 0.02), control=(-1.9, -0.5)), None


def near(*places):
    """A peak near each place, among as many of the strongest."""

    def holds(peaks):
        gaps = np.linalg.norm(np.array(places)[:, None] - peaks[: len(places)], axis=2)
        return gaps.min(axis=1).max() <= NEAR

    return " and ".join(map(str, places)), holds


def within(words, low, high):
    return words, lambda peaks: np.all((peaks[0] >= low) & (peaks[0] <= high))


RECORDINGS = {
    "Tones, Vectorview and MRI": (partial(stimuli, 1, 2), *near((-61, 5, 58), (58, 13, 64))),
    "Left visual field, likewise": (partial(stimuli, 3), *near((15, -66, 69))),
    "Right visual field, likewise": (partial(stimuli, 4), *near((-20, -61, 67))),
    "Touch, a 4D average": (
        partial(average, "somatosensory/magnes248-ave.fif", (0.035, 0.07)),
        *near((-49, -3, 80)),
    ),
    "Touch, a CTF average": (median_nerve, *within("left central", (-60, -20, 85), (-20, 20, 120))),
    "Touch, an EEG average": (
        partial(average, "somatosensory/eeg-sep-ave.fif", (0.018, 0.028), -0.1),
        *within("left central", (-65, -25, 70), (-15, 35, 130)),
    ),
    "Alpha with closed eyes, EEG": (
        lambda: (*alpha(), None),
        *within("posterior", (-99, -120, 0), (99, -20, 130)),
    ),
    "Right fist, EEG": (fist, *within("left, upper", (-99, -99, 70), (-10, 99, 150))),
    "Five spikes, EEG": (spikes, *within("left temporal", (-99, -30, -30), (-25, 70, 50))),
}


def dipole_fit(data, windows, count):
    """In a sphere, at the peak of the whitened field. Of two, each is fitted on its side."""
    data = data.copy()
    if data.compensation_grade:  # The reference sensors can then be dropped.
        data.info["comps"].clear()
    data.pick(mne.pick_types(data.info, meg=True, eeg=True, ref_meg=False))
    if "eeg" in data:
        data.set_eeg_reference(projection=True)
    is_average = isinstance(data, mne.Evoked)
    trials = mne.EpochsArray(data.data[None], data.info, tmin=data.tmin) if is_average else data
    trials.apply_baseline(windows["control"])
    start, stop = windows["control"]
    noise = mne.compute_covariance(trials, tmin=start, tmax=stop, rank="info")
    noise = mne.cov.regularize(noise, trials.info, rank="info")
    centre, radius = fit_sphere(data.info)
    sphere = mne.make_sphere_model(centre, radius if "eeg" in data else None)
    whole, found = trials.average().crop(*windows["active"]), []
    sides = np.sign([channel["loc"][0] for channel in whole.info["chs"]])
    for picks in [sides != 2] if count == 1 else [sides < 0, sides > 0]:
        own = whole.copy().pick(np.flatnonzero(picks))
        whitener = mne.cov.compute_whitener(noise, own.info)[0]
        at = own.times[np.linalg.norm(whitener @ own.data, axis=0).argmax()]
        found.append(mne.fit_dipole(own.crop(at, at), noise, sphere)[0].pos[0])
    return 1e3 * np.array(found)


def _place(position):
    return "({:.0f}, {:.0f}, {:.0f})".format(*np.round(position) + 0.0)


def row(name):
    make, known, holds = RECORDINGS[name]
    data, options, own = make()
    result = qb.localize(data, qb.make_forward(data.info, spacing=0.008, anatomy=own), **options)
    ours = 1e3 * np.reshape([peak.position for peak in result.peaks], (-1, 3))
    listed = [
        f"{_place(1e3 * p.position)} ± {1e3 * p.radius:.0f}, {p.region or 'no name'}"
        for p in result.peaks
    ]
    cells = [
        name,
        known,
        "; ".join(listed) or "nothing",
        "yes" if len(ours) and holds(ours) else "**no**",
    ]
    cells.append(f"{result.notes.choices.get('unexplained share', 0):.0%}" if listed else "")
    if "response" in options:
        return [*cells, "", ""]
    theirs = dipole_fit(data, options, 1 + known.count(" and "))
    return [*cells, "; ".join(map(_place, theirs)), "yes" if holds(theirs) else "**no**"]


def main():
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    header = ["Recording", "Known answer", "quietbeam", "Agrees", "Unexplained", "Dipole fit"]
    print(table([*header, "Agrees"], map(row, RECORDINGS)))


if __name__ == "__main__":
    main()
