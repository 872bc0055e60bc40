"""Whether a source gets in where a step of the preparation should keep it out.

Every case plants a strong source at another time or in another band than is analysed, or spoils
the trials of a recording that has none. So each peak is a false one.
"""

import mne
import numpy as np

import quietbeam as qb
from quietbeam import clinical, simulate
from quietbeam.sensors.epoching import EventTrials

from ..cohort.backgrounds import cut, onsets
from ..tables import table
from .backgrounds import background, lead_field
from .false_alarms import QUICK, SPAN
from .strength import planted

NAM = (100, 2000)
_EVOKED = dict(active=(0.05, 0.15), control=(-0.25, 0))


def _uncut(where, nam, rng, wave, slope=0.0):
    """Continuous data that have no high-pass, with a wave after each event."""
    raw = background(where).copy()
    raw.crop(0, min(raw.times[-1], 45))
    seconds = np.arange(0.6, raw.times[-1] - 1.5, 1.1)
    seconds += rng.uniform(0, 0.2, len(seconds))
    events = raw.time_as_index(seconds)

    def train(times):
        return sum(wave(times - times[at]) for at in events)

    data = planted(raw, where, [nam * 1e-9], [train], rng)[0].get_data()
    data += slope * background(where).get_data()[:, [500]] * raw.times
    raw = mne.io.RawArray(data, mne.Info({**raw.info, "highpass": 0.0}))
    return EventTrials.of(raw, events, (-0.35, 0.25))


def _trials(where, nam, rng, wave):
    raw = background(where)
    return planted(cut(raw, onsets(raw, rng, SPAN), SPAN), where, [nam * 1e-9], [wave], rng)[0]


def late_wave(where, nam, rng):
    return _uncut(where, nam, rng, simulate.Pulse(0.55, 0.1)), _EVOKED


def high_passed(where, nam, rng):
    return late_wave(where, nam, rng)[0], _EVOKED | dict(band=(1, 40))


def sharp_wave(where, nam, rng):
    return _uncut(where, nam, rng, simulate.Pulse(0.19, 0.006)), _EVOKED


def drift(where, nam, rng):
    return _uncut(where, 1e-6, rng, simulate.Pulse(), slope=nam / 100), _EVOKED


def cue(where, nam, rng):
    return _trials(where, nam, rng, simulate.Pulse(rng.uniform(-0.2, -0.06), 0.02)), _EVOKED


def cue_subtracted(where, nam, rng):
    return cue(where, nam, rng)[0].apply_baseline((-0.25, 0)), _EVOKED


def beside_mains(where, nam, rng):
    trials = _trials(where, nam, rng, simulate.Pulse(0.24, 0.008))
    hum = np.outer(trials.get_data()[0, :, 0], np.sin(100 * np.pi * trials.times))
    return mne.EpochsArray(trials.get_data() + hum, trials.info, tmin=trials.tmin), _EVOKED


def repeated(where, nam, rng):
    trials = _trials(where, 1e-6, rng, simulate.Pulse())[:20]
    data = trials.get_data()[rng.permutation(60) % 20]
    data += 0.02 * data.std(axis=(0, 2))[:, None] * rng.normal(size=data.shape)
    return mne.EpochsArray(data, trials.info, tmin=trials.tmin), _EVOKED


def shuffled(where, nam, rng):
    raw = background(where)
    samples = (onsets(raw, rng, (-0.3, 0.4), 20)[:, None] + [0, 7, 14]).ravel()
    return cut(raw, rng.permutation(samples), SPAN), _EVOKED


def _rhythm(own, band):
    def make(where, nam, rng):
        raw, stronger = background(where), simulate.Oscillation(own, (-9, 9))
        trials = cut(raw, onsets(raw, rng, SPAN, 60), SPAN)
        second = planted(trials[1::2], where, [nam * 1e-9], [stronger], rng)[0]
        return trials[::2], dict(active=(-0.2, 0.2), band=band, versus=second)

    return make


# For each case: what makes it, and whether it compares power.
CASES = {
    "a slow wave after the window": (late_wave, False),
    "the same, with a high-pass of the user's": (high_passed, False),
    "a sharp wave 40 ms after the window": (sharp_wave, False),
    "a steady drift": (drift, False),
    "a cue in the control": (cue, False),
    "the same, after baseline correction": (cue_subtracted, False),
    "a late wave beside locked mains": (beside_mains, False),
    "trials that repeat, in any order": (repeated, False),
    "trials that overlap, in any order": (shuffled, False),
    "alpha, 7 Hz below the band": (_rhythm((9, 11), (18, 30)), True),
    "beta, 5 Hz above the band": (_rhythm((18, 22), (8, 13)), True),
}
_TOLD = ("unfiltered", "too short to tell")


def analyses(is_power):
    def localize(*data, **options):
        own = dict(response="decrease") if is_power else {}
        return qb.localize(*data, **options, **own, statistics=QUICK)

    def differential(*data, **options):
        return clinical.differential(*data, **options, statistics=QUICK)

    return localize, differential if is_power else clinical.event_related


def leak(case, nam, where, seed):
    """For `localize` and a clinical image: whether it lists a peak, and whether that is told."""
    make, is_power = CASES[case]
    data, options = make(where, nam, np.random.default_rng([seed, list(CASES).index(case)]))
    results = (run(data, lead_field(where, 0.016), **options) for run in analyses(is_power))
    return [
        [bool(own.peaks), any(word in said for said in own.notes.warnings for word in _TOLD)]
        for own in results
    ]


def tables(cells):
    def cell(outcomes, k):
        listed, told = np.transpose([own[k] for own in outcomes])
        return f"{np.sum(listed & ~told)}" + f" ({np.sum(listed & told)})" * bool(
            np.any(listed & told)
        )

    names = dict.fromkeys(case for case, _ in cells)
    rows = [
        [
            name,
            len(cells[name, NAM[0]]),
            *(cell(cells[name, nam], k) for k in (0, 1) for nam in NAM),
        ]
        for name in names
    ]
    header = [
        f"{analysis}, {nam} nAm" for analysis in ("localize", "clinical image") for nam in NAM
    ]
    return table(["What must stay out", "Draws", *header], rows)
