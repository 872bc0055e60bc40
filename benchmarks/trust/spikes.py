"""How many spikes are found in people who have none."""

import quietbeam as qb

from ..cohort.recordings import eegmmi
from .backgrounds import background

PUBLISHED = {
    "eegmmi, eyes open": lambda: eegmmi(1),
    "sample, MEG": lambda: background("real MEG"),
    "sample, EEG": lambda: background("real EEG, sample"),
    "simulated CTF": lambda: background("simulated ctf151"),
}
TUNING = {f"eegmmi, run {run}": lambda run=run: eegmmi(run) for run in (2, 3, 7, 11)}
TUNING["eegmmi, runs 3, 7 and 11 together"] = lambda: [eegmmi(run) for run in (3, 7, 11)]


def false_spikes(case, *_):
    """The seconds, the spikes and the peaks of a recording as it is."""
    found = qb.clinical.spikes((PUBLISHED | TUNING)[case]())
    return [round(found.sensors.times[-1]), len(found.times), len(found.peaks)]
