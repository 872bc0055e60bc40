"""How often each analysis reports a source in data that have none."""

import mne
import numpy as np

import quietbeam as qb
from quietbeam import clinical

from ..cohort.backgrounds import cut, onsets
from .backgrounds import background, lead_field

SPAN = (-0.3, 0.3)
KINDS = (
    "plain",
    "outlying trials",
    "bouncing trigger",
    "overlapping",
    "locked mains",
    "unequal windows",
    "unequal counts",
)
QUICK = qb.Statistics(permutations=99, bootstraps=20)
_BETA = dict(band=(15, 30), statistics=QUICK)


def _averaged(data, lead, versus=None, **windows):
    return qb.localize(data.average(), lead, versus=versus and versus.average(), **windows).peaks


# For each analysis: whether it compares power, and what it reports.
ANALYSES = {
    "localize, evoked": (False, lambda *a, **k: qb.localize(*a, **k, statistics=QUICK).peaks),
    "localize, average": (False, _averaged),
    "erb": (False, lambda *a, **k: clinical.event_related(*a, **k).peaks),
    "localize, increase": (
        True,
        lambda *a, **k: qb.localize(*a, **k, **_BETA, response="increase").peaks,
    ),
    "localize, decrease": (
        True,
        lambda *a, **k: qb.localize(*a, **k, **_BETA, response="decrease").peaks,
    ),
    "differential": (True, lambda *a, **k: clinical.differential(*a, **k, **_BETA).peaks),
    "laterality": (
        True,
        lambda *a, **k: min(clinical.laterality(*a, **k, **_BETA).p_values) <= 0.05,
    ),
}


def null_trials(kind, raw, rng):
    sfreq, samples = raw.info["sfreq"], onsets(raw, rng, SPAN)
    if kind == "bouncing trigger":
        samples = (samples[:20, None] + [0, 2, 4]).ravel()
    elif kind == "overlapping":  # about three trials to a window's length
        steps = rng.integers(0.04 * sfreq, 0.12 * sfreq, 120)
        samples = rng.integers(sfreq, raw.n_times - steps.sum() - sfreq) + np.cumsum(steps)
    epochs = cut(raw, samples, SPAN)
    data, size = epochs.get_data(), epochs.get_data().std()
    if kind == "outlying trials":  # a jump in one channel, and a burst in all
        jump, burst = rng.choice(len(data), 2, replace=False)
        data[jump, rng.integers(data.shape[1]), epochs.times > rng.uniform(0.05, 0.2)] += 50 * size
        noise = rng.normal(size=(data.shape[1], 3)) @ rng.normal(size=(3, data.shape[2]))
        data[burst] += 5 * size * noise * (epochs.times > 0.05)
    elif kind == "locked mains":  # from a twentieth of the background's size to half of it
        pattern = data[0] @ rng.normal(size=data.shape[2])
        hum = np.sin(2 * np.pi * rng.choice([50, 60]) * epochs.times + rng.uniform(0, 7))
        data += 10 ** rng.uniform(-1.3, -0.3) * size * np.outer(pattern / pattern.std(), hum)
    return mne.EpochsArray(data, epochs.info, tmin=epochs.tmin, proj=False)


def false_alarm(analysis, kind, where, seed):
    """Whether one draw reports anything."""
    is_power, report = ANALYSES[analysis]
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    data = null_trials(kind, background(where), rng)
    given = dict(active=(0.02, 0.28), control=(-0.28, -0.02))
    if kind == "unequal windows":
        shorter = rng.choice(["active", "control"])
        given[shorter] = (0.02, 0.14) if shorter == "active" else (-0.14, -0.02)
    elif kind == "unequal counts":
        order = rng.permutation(len(data))
        few, many = np.sort(order[:10]), np.sort(order[10:])
        data, given["versus"] = (data[few], data[many]) if seed % 8 < 4 else (data[many], data[few])
        if is_power:
            del given["control"]
    return bool(report(data, lead_field(where, 0.016), **given))
