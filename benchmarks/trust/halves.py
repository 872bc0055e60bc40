"""Whether the sources of one half of the trials return in the other half."""

from functools import cache

import mne
import numpy as np

import quietbeam as qb
from quietbeam import simulate
from quietbeam.head.forward.leadfield import make_lead_field
from quietbeam.head.geometry.sphere_fit import fit_sphere

from ..subject import DATA
from .backgrounds import background, cut, eegmmi, onsets
from .false_alarms import SPAN

_EVOKED = dict(active=(0.02, 0.28), control=(-0.28, 0))


def alpha():
    opened, closed = (
        mne.make_fixed_length_epochs(eegmmi(run).crop(0, 59).filter(1, 40), 1, preload=True)
        for run in (1, 2)
    )
    return closed, dict(active=(None, None), versus=opened, band=(8, 13), response="increase")


def movement():
    raw = mne.concatenate_raws([eegmmi(run).filter(1, 40) for run in (3, 7, 11)])
    events = mne.events_from_annotations(raw, {"T1": 1, "T2": 1})[0]
    trials = mne.Epochs(raw, events, tmin=-3, tmax=3.5, baseline=None, preload=True)
    return trials, dict(active=(0.5, 3.5), control=(-3, 0), band=(8, 30), response="decrease")


def words():
    trials = mne.read_epochs(DATA / "formats" / "eeg-words-epo.fif")
    return trials, dict(active=(0.1, 0.5), control=(None, 0))


def scattered(where, count, nam):
    """Sources all over the brain, whose responses overlap in time."""
    raw, rng = background(where), np.random.default_rng(count)
    centre, radius = fit_sphere(raw.info)
    sources = []
    for outward in rng.normal(size=(count, 3)):
        outward[2] = abs(outward[2])
        position = centre + rng.uniform(0.5, 0.7) * radius * outward / np.linalg.norm(outward)
        pulse = simulate.Pulse(rng.uniform(0.08, 0.2), 0.03)
        sources.append(simulate.Dipole(position, rng.normal(size=3), nam * 1e-9, pulse))
    return simulate.add(cut(raw, onsets(raw, rng, SPAN, 80), SPAN), sources), _EVOKED


PUBLISHED = {
    "EEG, alpha with the eyes closed": alpha,
    "EEG, a fall of 8 to 30 Hz with movement": movement,
    "EEG, the response to words": words,
    "real MEG, 30 planted sources": lambda: scattered("real MEG", 30, 60),
    "simulated CTF, 3 sources": lambda: scattered("simulated ctf151", 3, 80),
}
TUNING = {
    f"{where}, {count} sources": lambda args=(where, count, nam): scattered(*args)
    for where in ("simulated mag148", "real EEG, eyes closed")
    for count, nam in ((4, 100), (40, 80))
}


@cache
def prepared(case):
    trials, options = (PUBLISHED | TUNING)[case]()
    return trials, options, make_lead_field(trials.info, spacing=0.01).preload()


def split(case, _, seed):
    """Of both halves: peaks with no partner within both radii, their radii in mm, and warnings."""
    trials, options, lead = prepared(case)
    order, results = np.random.default_rng(seed).permutation(len(trials)), []
    for half in (np.sort(order[::2]), np.sort(order[1::2])):
        own = {"versus": options["versus"][half]} if "versus" in options else {}
        results.append(qb.localize(trials[half], lead, **options | own))
    lonely = sum(
        all(np.linalg.norm(p.position - q.position) > p.radius + q.radius for q in other.peaks)
        for one, other in (results, results[::-1])
        for p in one.peaks
    )
    radii = [1e3 * peak.radius for result in results for peak in result.peaks]
    return [lonely, radii, sum("distributed" in result.notes.choices for result in results)]
