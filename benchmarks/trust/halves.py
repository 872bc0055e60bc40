"""Whether the sources of one half of the trials return in the other half."""

from functools import cache

import mne
import numpy as np

import quietbeam as qb
from quietbeam.head.forward.leadfield import make_lead_field

from ..cohort.draws import Case, draw
from ..cohort.recordings import eegmmi
from ..subject import DATA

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


def scattered(number, array, count, nam):
    """Patches all over a person's cortex, whose responses overlap in time."""
    return draw(Case(array, nam, count), number, 0).epochs, _EVOKED


PUBLISHED = {
    "EEG, alpha with the eyes closed": alpha,
    "EEG, a fall of 8 to 30 Hz with movement": movement,
    "EEG, the response to words": words,
    "Vectorview, 30 patches": lambda: scattered(2, "vectorview", 30, 60),
    "CTF, 3 patches": lambda: scattered(4, "ctf", 3, 80),
}
TUNING = {
    f"{array}, {count} patches": lambda args=(number, array, count, nam): scattered(*args)
    for number, array in ((1, "opm"), (3, "eeg64"))
    for count, nam in ((4, 100), (40, 80))
}


@cache
def prepared(case):
    trials, options = (PUBLISHED | TUNING)[case]()
    return trials, options, make_lead_field(trials.info, spacing=0.01).preload()


def split(case, _, seed):
    """Of both halves: peaks with no partner within both radii, radii in mm, shares unexplained."""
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
    return [lonely, radii, [result.notes.choices.get("unexplained share", 0) for result in results]]
