"""What each rule of the default is worth, on the kind of data that it was made for.

Every draw is analysed with the rule and without it. A new rule gets a row here before it is kept.
"""

import argparse
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import mne
import numpy as np
from scipy.signal import find_peaks

import quietbeam as qb
from quietbeam import simulate
from quietbeam.head.geometry.sphere_fit import fit_sphere
from quietbeam.sensors.epoching import EventTrials
from quietbeam.sensors.position import placed

from .cohort.arrays import unit
from .cohort.backgrounds import background
from .cohort.draws import LEAST_TANGENTIAL, MISS, Case, chosen_sources, draw, errors, fields_of
from .cohort.people import PUBLISHED, TUNING, person
from .cohort.recordings import eegmmi
from .jobs import run
from .tables import interval, table
from .trust.false_alarms import QUICK, null_trials

EEG, MEG = ("eeg64", "eeg19"), ("vectorview", "ctf", "opm")
ANY = ("eeg64", "vectorview", "eeg19", "opm")

# Flaws. Each takes a draw, and gives what is to change in it or in the arguments of the analysis.


def _with(item, data):
    return mne.EpochsArray(data, item.epochs.info, tmin=item.epochs.tmin, proj=False)


def _spread(item):
    return item.epochs.get_data().std(axis=(0, 2))[:, None]


def drifting(item, rng):
    data, spread = np.hstack(item.epochs.get_data()), _spread(item)
    data += spread * np.cumsum(
        0.1 * rng.normal(size=data.shape) + 0.02 * rng.normal(size=spread.shape), axis=1
    )
    raw = mne.io.RawArray(data, mne.Info({**item.epochs.info, "highpass": 0.0}))
    events = np.arange(0, raw.n_times, len(item.epochs.times)) + np.sum(item.epochs.times < 0)
    return dict(epochs=EventTrials.of(raw, events, (-0.3, 0.25)))


def stimulated(item, rng):
    spread = _spread(item)
    pulse = 100 * spread * rng.normal(size=spread.shape) * (np.abs(item.epochs.times) < 0.002)
    return dict(epochs=_with(item, item.epochs.get_data() + pulse), band=(None, 25))


def broken(item, rng):
    data = item.epochs.get_data()
    *dead, wild = np.argsort(-np.ptp(data.mean(axis=0), axis=1) / _spread(item)[:, 0])[[0, 2, 4]]
    data[:, dead] = 1e-4 * data[:, dead].std() * rng.normal(size=data[:, dead].shape)
    data[:, wild] = 30 * data[:, wild].std() * rng.normal(size=data[:, wild].shape)
    return dict(epochs=_with(item, data))


def cleaned(item, rng):
    data = item.epochs.get_data()
    patterns = np.hstack(data) @ rng.normal(size=(len(data) * data.shape[2], 3))
    gone = np.linalg.qr(patterns)[0]
    return dict(epochs=_with(item, data - gone @ (gone.T @ data)))


def _dipole(item, direction, waveform, nam=200):
    return simulate.Dipole(item.truth[0], direction, nam * 1e-9, waveform)


def moved(item, rng):
    """One response in both runs, so that their difference holds none."""
    info, data = item.epochs.info, item.epochs.get_data()
    shift = mne.transforms.translation(*0.01 * unit(rng.normal(size=3)))
    infos = info, placed(info, shift @ info["dev_head_t"]["trans"])
    source = _dipole(item, rng.normal(size=3), simulate.Pulse())
    first, second = (
        simulate.add(mne.EpochsArray(data[k::2], infos[k], tmin=item.epochs.tmin), [source])
        for k in range(2)
    )
    return dict(epochs=first, versus=second, truth=item.truth[:0])


def turning(item, rng):
    gaps = np.linalg.norm(item.forward["source_rr"] - item.truth[0], axis=1)
    inside = item.forward["source_rr"][gaps.argmin()]  # A patch may lie outside the spheres.
    sources = [
        simulate.Dipole(inside, rng.normal(size=3), 600e-9, simulate.Pulse(at))
        for at in (0.08, 0.13)
    ]
    return dict(epochs=simulate.add(item.epochs, sources), n_sources=2)


def neighboured(item, rng):
    someone = person(item.person)
    gaps = np.linalg.norm(someone.centres - someone.centres[item.sources[0]], axis=1)
    is_seen = (someone.kinds == "patch") & (someone.tangential > LEAST_TANGENTIAL)
    near = np.where(is_seen & (gaps > 0.02), gaps, np.inf).argmin()
    course = np.roll(item.courses[:, :1], round(0.04 * item.epochs.info["sfreq"]), axis=2)
    data = item.epochs.get_data() + fields_of(someone, item.array, [near]).T @ course
    return dict(epochs=_with(item, data), truth=np.vstack([item.truth, someone.centres[near]]))


def cued(item, rng):
    someone = person(item.person)
    cue = fields_of(someone, item.array, chosen_sources(someone, item.array, "patch", 1, rng))
    course = 600e-9 * simulate.Pulse(-0.06, 0.02)(item.epochs.times)
    return dict(epochs=_with(item, item.epochs.get_data() + cue.T * course))


def blinking(item, rng):
    """The real blinks of one person, at the electrodes that lie nearest to that person's."""
    raw = eegmmi(3).filter(1, 40).resample(item.epochs.info["sfreq"])
    frontal = raw.copy().filter(1, 8).get_data(["Fp1", "Fp2"]).mean(axis=0)
    peaks = find_peaks(frontal[200:-200], height=150e-6, distance=75)[0] + 200
    data, (own, theirs) = item.epochs.get_data(), map(_directions, (item.epochs.info, raw.info))
    pattern = (raw.get_data() @ frontal / (frontal @ frontal))[(own @ theirs.T).argmax(axis=1)]
    lags = np.arange(data.shape[2]) - np.sum(item.epochs.times < 0.15)
    courses = frontal[rng.choice(peaks, (len(data), 1)) + lags]
    return dict(epochs=_with(item, data + pattern[:, None] * courses[:, None]))


def _directions(info):
    return unit(np.array([channel["loc"][:3] for channel in info["chs"]]) - fit_sphere(info)[0])


def offset(item, rng):
    spread = _spread(item)
    offsets = 5 * spread * rng.normal(size=spread.shape)
    return dict(epochs=_with(item, item.epochs.get_data() + offsets))


def short_baseline(item, rng):
    epochs = item.epochs.copy().crop(-0.03).apply_baseline((None, 0))
    return dict(epochs=epochs, active=(0.035, 0.1), control=(None, 0))


def _null(kind):
    def flaw(item, rng):
        raw = background(item.person, item.array, 70)
        return dict(epochs=null_trials(kind, raw, rng))

    return flaw


def _gives(value):
    return lambda *_, **__: value


def _threshold(test, _, explained):
    return explained > test.noise_threshold


_NOTHING, _NO_AVERAGE = Case(ANY, 1, 0), Case(ANY, 1, 0, averaged=True)
_RHYTHM = Case(MEG, (100, 1000), response="decrease")
_SELECTOR = "inverse.source_selection.SourceSelector"
# For each rule: the data in words, their case and flaw, and what switches the rule off.
RULES = {
    "Drift between trials": ("drifting data", Case(ANY, 100), drifting, "sensors.epoching.EventTrials._detrend", _gives(None)),
    "Response in the control": ("a cue in the control", Case(ANY, 300), cued, "prepare.prepared.control_response", _gives(None)),
    "The eyes": ("blinks after the event", Case(("eeg64", "eeg19"), 300), blinking, "analysis.localize.analyse.without_body", lambda prepared: prepared),
    "Stimulus bridging": ("a pulse at time zero", Case(ANY, 100), stimulated, "sensors.stimulus.STIMULUS_SHARPNESS", np.inf),
    "Broken channels": ("two dead channels and a wild one", Case(ANY, 200), broken, "sensors.space.suspect_channels", _gives({})),
    "Outlying trials": ("jumps, muscle and a magnet", Case(ANY, 60, flawed=True), None, "core.artefacts.OUTLYING", np.inf),
    "Rank cliff": ("three components removed", Case(("eeg64", "ctf", "opm"), 100), cleaned, "sensors.rank.RANK_CLIFF", np.inf),
    "Head positions": ("like runs, 10 mm apart", Case("ctf", 1e-3), moved, "prepare.runs.SAME_POSITION", np.inf),
    "Overlapping trials": ("a bouncing trigger", _NOTHING, _null("bouncing trigger"), "prepare.prepared.independent_groups", lambda starts, _: np.arange(len(starts))),
    "Locked sinusoids": ("locked mains", _NOTHING, _null("locked mains"), "prepare.prepared.locked_lines", _gives([])),
    "Baseline": ("an average with offsets", Case(ANY, 200, averaged=True), offset, "prepare.prepared._has_offset", _gives(False)),
    "Temporal weights": ("a weak patch", Case(EEG, (15, 40)), None, "core.temporal.SPECTRAL_FLOOR", 1e6),
    "Model prior": ("an average", Case(ANY, (40, 120), averaged=True), None, "core.covariance.MODEL_EXPONENT", 0.0),
    "Short control": ("an average with 30 ms of baseline", _NO_AVERAGE, short_baseline, "core.evoked.SHORT_CONTROL", 0.0),
    "Roughness": ("an average of outlying trials", _NO_AVERAGE, _null("outlying trials"), "core.evoked.artefact_power", _gives(0.0)),
    "Strong changes": ("a strong rhythm", _RHYTHM, None, "core.power.sparing", lambda whitener, *_: whitener),
    "Whitener without a clear response": ("two very strong patches", Case(MEG, (1000, 4000), 2), None, "inverse.significance.HIGH_SNR", np.inf),
    "Test in place of a threshold": ("a weak patch", Case(EEG, (15, 40)), None, "inverse.significance.SourceTest.accepts", _threshold),
    "Novelty": ("a patch and its nearest neighbour", Case(ANY, (100, 600)), neighboured, "core.search.NOVELTY", 1e-9),
    "One source within 10 mm": ("two sources as asked, of which one turns", Case(ANY, 100, 2), turning, "inverse.source_selection.SAME_SOURCE", 1e-9),
    "Backward elimination": ("a cascade of three", Case(ANY, 200, 3, timing="cascade"), None, f"{_SELECTOR}._last_to_fail", _gives(None)),
    "Model error in the count": ("a strong patch", Case(ANY, 600), None, "inverse.uncertainty.Likelihood.evidence", _gives(np.inf)),
    "Error like a dipole": ("a strong patch", Case(("eeg256", "opm"), 600), None, "inverse.uncertainty.STRAY_ERROR", (0, 1, 0)),
    "Model error in the fit": ("a strong patch", Case(("eeg256", "eeg64"), 600), None, "inverse.uncertainty.Likelihood.placed", lambda _, source, __: source),
    "Mirrored pairs": ("a bilateral pair in an average", Case(EEG, 400, 2, "pair", "synchronous", averaged=True), None, f"{_SELECTOR}._split", _gives(None)),
}  # fmt: skip


def compare(name, number, seed):
    """The mean error in mm and the number of false peaks: with the rule, and without it."""
    _, case, flaw, target, off = RULES[name]
    item = draw(case, number, seed)
    changes = flaw(item, np.random.default_rng([number, seed])) if flaw else {}
    item = replace(item, **{key: changes.pop(key) for key in ("epochs", "truth") if key in changes})

    def outcome():
        peaks = item.localize(statistics=QUICK, **changes).peaks
        missed = errors(item.truth, [peak.position for peak in peaks])[0]
        return [float(missed.mean()) if len(missed) else 0.0, max(len(peaks) - len(missed), 0)]

    with_it = outcome()
    with patch(f"quietbeam.{target}", off), suppress(qb.InputError, np.linalg.LinAlgError):
        return [with_it, outcome()]
    return [with_it, [MISS * bool(len(item.truth)), 0]]  # It cannot even run without the rule.


def tables(pairs):
    outcomes, rows = defaultdict(list), []
    for (name, *_), outcome in pairs:
        outcomes[name].append(outcome)
    for name in filter(outcomes.get, RULES):
        on, off = np.transpose(outcomes[name], (1, 2, 0))
        error = [f"{on[0].mean():.1f}", interval(off[0] - on[0])] if on[0].any() else ["", ""]
        rows.append(
            [name, RULES[name][0], len(on[0]), *error, *(f"{x[1].sum():.0f}" for x in (on, off))]
        )
    header = ["Rule", "Data", "Draws", "Mean error (mm)", "More without it", "False peaks"]
    return table([*header, "Without it"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/rules.jsonl"))
    parser.add_argument("--draws", type=int, default=4, help="for each rule and person")
    parser.add_argument("--only", nargs="*", choices=RULES, default=list(RULES))
    parser.add_argument("--tuning", action="store_true", help="the other half of the people")
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    parser.add_argument("--resume", action="store_true", help="keep the draws already in --out")
    given = parser.parse_args()
    people = [person(number).number for number in (TUNING if given.tuning else PUBLISHED)]
    jobs = [(name, n, seed) for n in people for seed in range(given.draws) for name in given.only]
    print(tables(run(compare, jobs, given.out, given.workers, given.resume)))


if __name__ == "__main__":
    main()
