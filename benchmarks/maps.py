"""Champagne against dSPM and eLORETA on many and on wide sources, by earth mover's distance."""

import argparse
import time
import warnings
from collections import defaultdict

import mne
import numpy as np
import ot
from mne.minimum_norm import apply_inverse, make_inverse_operator

import quietbeam as qb
from quietbeam import simulate

from .cohort.backgrounds import cut, onsets
from .subject import TRANS, bem, cortex, forward, is_inside, recording
from .tables import interval, table
from .trust.false_alarms import QUICK, SPAN

# Sensors, patches, their radius in metres, and the moment of each in nAm before folds cancel it.
CASES = {
    "MEG, six small patches": ("meg", 6, 0.006, 80),
    "MEG, one wide patch": ("meg", 1, 0.025, 300),
    "MEG, three wide patches": ("meg", 3, 0.02, 250),
    "EEG, six small patches": ("eeg", 6, 0.006, 120),
    "EEG, three wide patches": ("eeg", 3, 0.02, 300),
}
WINDOWS = dict(active=(0.02, 0.2), control=(-0.28, 0))
CUTS = (0, 0.25, 0.5, 0.75)
OURS = {"Champagne": qb.Champagne(), "with extent 8 mm": qb.Champagne(extent_mm=8)}


def draw(case, is_tuning, seed):
    """Trials of patches with overlapping responses, simulated in a BEM, and the patches' points."""
    kind, count, reach, nam = CASES[case]
    rng, raw, sheet = np.random.default_rng(seed), recording(kind, is_tuning), cortex()
    sources = []
    while len(sources) < 20 * count:
        centre = sheet.positions[rng.integers(len(sheet.positions))]
        members = rng.choice(sheet.patch(centre, np.pi * reach**2), 20)
        if centre[2] > 0.04 and is_inside(sheet.positions[members], kind):
            pulse = simulate.Pulse(rng.uniform(0.07, 0.15), 0.02)
            sources += [
                simulate.Dipole(sheet.positions[k], sheet.normals[k], nam * 1e-9 / 20, pulse)
                for k in members
            ]
    trials = cut(raw, onsets(raw, rng, SPAN), SPAN)
    trials = simulate.add(trials, sources, head_model=bem(kind), trans=TRANS)
    return trials, np.array([source.position for source in sources])


def distances(positions, amplitudes, truth):
    """The earth mover's distance in mm, for the map cut at each share of its top."""
    found = []
    for share in CUTS:
        kept = amplitudes > share * amplitudes.max()
        if not kept.any():  # an empty map says no more than an even one
            kept, amplitudes = ~kept, amplitudes + 1
        costs = 1e3 * ot.dist(positions[kept], truth, "euclidean")
        found.append(
            float(ot.emd2(amplitudes[kept] / amplitudes[kept].sum(), [], costs, numItermax=10**7))
        )
    return found


def peer_maps(trials, lead):
    if "eeg" in trials:
        trials = trials.copy().set_eeg_reference(projection=True)
    noise = mne.compute_covariance(trials, tmax=0, rank="info")
    noise = mne.cov.regularize(noise, trials.info, rank="info")
    inverse = make_inverse_operator(trials.info, lead, noise, loose=1.0)
    average = trials.average().crop(*WINDOWS["active"])
    for method in ("dSPM", "eLORETA"):
        estimate = apply_inverse(average, inverse, 1 / 9, method)
        yield method, np.sqrt(np.mean(estimate.data**2, axis=1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=8)
    parser.add_argument("--tuning", action="store_true", help="another background, other seeds")
    given = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    rows = []
    for case, (kind, *_) in CASES.items():
        lead, outcomes = forward(kind), defaultdict(list)
        for seed in np.arange(given.draws) + (0 if given.tuning else 2000):
            trials, truth = draw(case, given.tuning, seed)
            maps = dict(peer_maps(trials, lead))
            for name, method in OURS.items():
                result = qb.localize(trials, lead, **WINDOWS, method=method, statistics=QUICK)
                maps[name] = result.image.values
            for name, values in maps.items():
                outcomes[name].append(distances(lead["source_rr"], values, truth))
        # Each peer gets the cut that suits it best in this case. Ours are not cut.
        ours = [np.array(outcomes[name])[:, 0] for name in OURS]
        peers = [min(np.transpose(outcomes[name]), key=np.mean) for name in ("dSPM", "eLORETA")]
        rows.append([case, *map(interval, ours + peers)])
    print(table(["Case", *OURS, "dSPM", "eLORETA"], rows))

    fine = qb.make_forward(recording("meg", False).info, spacing=0.005)
    trials = draw("MEG, six small patches", given.tuning, 0)[0]
    for name, method in OURS.items():
        start = time.process_time()
        qb.localize(trials, fine, **WINDOWS, method=method)
        print(f"{name}: {time.process_time() - start:.1f} s of CPU at {fine['nsource']} locations")


if __name__ == "__main__":
    main()
