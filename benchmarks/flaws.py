"""The figures of docs/flaws.md: ``python -m benchmarks.flaws [rejection stimulator movement]``."""

import sys
import warnings
from collections import defaultdict

import mne
import numpy as np

import quietbeam as qb
from quietbeam import clinical, simulate
from quietbeam.base.notes import collect
from quietbeam.prepare.prepare import prepare
from quietbeam.prepare.spec import ContrastSpec
from quietbeam.sensors.epoching import EventTrials
from quietbeam.sensors.position import placed

from .cohort.arrays import unit
from .cohort.recordings import eegmmi
from .subject import DATA

QUICK = qb.Statistics(permutations=199, bootstraps=20)
FIRST_SEED = 1000


def dipole(rng, nam, waveform):
    """A tangential one, 45 to 65 mm from the head's centre, in the upper half."""
    outward = unit(np.r_[rng.normal(size=2), abs(rng.normal())])
    position = [0, 0, 0.04] + rng.uniform(0.045, 0.065) * outward
    direction = unit(np.cross(outward, rng.normal(size=3)))
    return simulate.Dipole(position, direction, nam * 1e-9, waveform)


def miss(result, source):
    return min(
        (1e3 * np.linalg.norm(p.position - source.position) for p in result.peaks[:1]),
        default=np.inf,
    )


def choices(spec, forward):
    with collect() as notes:
        prepare(spec, forward)
    return notes.choices


def real_recordings():
    raw = mne.io.read_raw_fif(DATA / "audvis" / "audvis_raw.fif", preload=True).resample(200)
    yield "sample MEG", raw.copy().pick("meg")
    yield "sample EEG", raw.pick("eeg")
    for run in (1, 2, 3, 7, 11):
        yield f"eegmmi {run}", eegmmi(run).crop(0, 59).set_annotations(None)


def rejection():
    """What goes of real recordings as they are, and of strong sources that are added to them."""
    rng, lost = np.random.default_rng(FIRST_SEED), defaultdict(list)
    for name, raw in real_recordings():
        forward, shares = qb.make_forward(raw.info, spacing=0.012), []
        for seconds in (0.5, 1.0):
            trials = mne.make_fixed_length_epochs(raw, seconds, preload=True, proj=False)
            for band in (None, (1, 40), (8, 13), (15, 30), (40, 70)):
                spec = ContrastSpec.of(
                    trials, (None, None), None, band, "increase", needs_control=False
                )
                shares.append(len(choices(spec, forward)["rejected trials"]) / len(trials))
        print(
            f"{name}: {np.mean(shares):.1%} of trials go on average, and {max(shares):.1%} at most"
        )
        for nam in (300, 1000, 3000):
            rare = np.outer(np.arange(len(trials)) % 12 == 5, simulate.Pulse(0.5)(trials.times))
            strong = simulate.add(trials, [dipole(rng, nam, rare)])
            spec = ContrastSpec.of(
                strong, (None, None), None, (1, 40), "increase", needs_control=False
            )
            gone = choices(spec, forward)["rejected trials"]
            lost["responses"] += [trial in gone for trial in np.flatnonzero(rare.any(axis=1))]
            times = np.arange(2, raw.times[-1] - 2, 7.3)
            wave = sum(simulate.Pulse(time, 0.008)(raw.times) for time in times)
            spec = ContrastSpec.of_spikes(
                simulate.add(raw, [dipole(rng, nam, wave)]), (20, 70), "auto"
            )
            spans = np.reshape(choices(spec, forward)["rejected stretches (s)"], (-1, 2))
            lost["spikes"] += [((spans[:, 0] < t) & (t < spans[:, 1])).any() for t in times]
    for kind, gone in lost.items():
        print(f"{sum(gone)} of {len(gone)} {kind} were rejected")


def stimulator():
    """An N20 of 20 nAm in 100 trials, with and without a pulse, its decay and mains."""
    times, events = np.arange(32_000) / 1000, np.arange(1000, 31_000, 300)
    lags = (np.arange(len(times)) - events[0]) % 300 / 1000
    for helmet, size in (("ctf151", 1e-12), ("mag148", 1e-12), ("eeg64", 3e-5)):
        info = simulate.helmet(helmet, 1000)
        forward, errors = qb.make_forward(info, spacing=0.012), []
        places = np.array([channel["loc"][:3] for channel in info["chs"]]) / 0.1
        for seed in range(FIRST_SEED, FIRST_SEED + 4):
            rng = np.random.default_rng(seed)
            source = dipole(rng, 20, simulate.Pulse(0.021, 0.003)(lags))
            raw = simulate.raw(info, [source], duration=32, seed=seed)
            pulse = np.isin(np.arange(len(times)), events[:, None] + np.arange(rng.integers(1, 4)))
            artefact = 10 ** rng.uniform(0, 1.5) * (pulse + 0.05 * np.exp(-lags / 0.01))
            mains = np.sin(2 * np.pi * rng.choice([50, 60]) * times)
            patterns = places @ rng.normal(size=(3, 2)) + 0.3 * rng.normal(size=(len(places), 2))
            spoilt = mne.io.RawArray(raw.get_data() + size * patterns @ [artefact, mains], info)
            windows = dict(active=(0.015, 0.03), control=(-0.05, -0.005), statistics=QUICK)
            results = [
                qb.localize(EventTrials.of(data, events, (-0.15, 0.13)), forward, **windows)
                for data in (raw, spoilt)
            ]
            errors.append([*(miss(result, source) for result in results), len(results[1].peaks)])
        print(helmet, "mm without, mm with, peaks with:", np.round(errors, 1).tolist())


def movement(draws=12):
    """Two runs of 50 trials with one 100 nAm source, with the head in one place and 10 mm apart."""
    evoked = dict(active=(0.05, 0.15), control=(-0.2, 0), statistics=QUICK)
    power = dict(active=(None, None), statistics=QUICK)
    rows = defaultdict(list)
    for k, helmet in enumerate(("ctf151", "mag148", "vectorview")):
        info = simulate.helmet(helmet, 200)
        forward = qb.make_forward(info, spacing=0.015)
        for seed in range(FIRST_SEED + k * draws, FIRST_SEED + (k + 1) * draws):
            rng = np.random.default_rng(seed)
            source, shift = dipole(rng, 100, simulate.Pulse()), 0.01 * unit(rng.normal(size=3))
            moved = placed(info, mne.transforms.translation(*shift) @ info["dev_head_t"]["trans"])
            here, there = (
                simulate.epochs(i, [source], n_trials=100, tmin=-0.25, tmax=0.25, seed=seed)
                for i in (info, moved)
            )
            first = here[:50]
            for name, second in (("still", here[50:]), ("moved", there[50:])):
                differences = [qb.localize(first, forward, versus=second, **evoked)] + [
                    clinical.differential(first, forward, versus=second, band=band, **power)
                    for band in ((6, 13), (55, 90))
                ]
                error = miss(qb.localize([first, second], forward, **evoked), source)
                rows[name].append([error, *(bool(result.peaks) for result in differences)])
    for name, table in rows.items():
        errors, *alarms = np.transpose(table)
        print(
            f"{name}: median error {np.median(errors):.1f} mm, at most {errors.max():.1f}; false "
            f"differences, evoked, low and high band: {np.sum(alarms, axis=1)} of {len(errors)}"
        )


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    for part in (rejection, stimulator, movement):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
