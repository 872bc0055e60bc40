"""Cross-talk and SNR of region filters on fsaverage5, with exact covariances.

python benchmarks/regions.py DATA, where DATA holds subjects/fsaverage5 and audvis.
"""

import sys
import time
import warnings
from itertools import product
from pathlib import Path

import mne
import numpy as np

import quietbeam as qb
from quietbeam.simulate.recordings import SENSOR_NOISE

PAIRS = [
    ("transversetemporal-rh", "bankssts-rh"),
    ("transversetemporal-lh", "superiortemporal-lh"),
    ("transversetemporal-lh", "transversetemporal-rh"),
    ("parsopercularis-lh", "parstriangularis-lh"),
    ("precentral-lh", "postcentral-lh"),
    ("cuneus-rh", "pericalcarine-rh"),
]
METHODS = {
    "default": {},
    "suppression": {"method": "suppression"},
    "nulling, k = 12": {"method": "nulling", "components": 12},
    "soft": {"method": "soft"},
    "LCMV": {"method": "lcmv"},
    "minimum norm": {"method": "minimum-norm"},
}


def fixed_forward(info, src):
    free = qb.make_forward(info, src=src, trans="fsaverage")
    return mne.convert_forward_solution(free, force_fixed=True)


def covariance(matrix, info):
    return mne.Covariance(matrix, info.ch_names, [], [], 100_000)


def noises(info, gain):
    """Sensor noise in 100 Hz, alone and with a resting brain's background."""
    white = np.diag([100 * SENSOR_NOISE[kind] ** 2 for kind in info.get_channel_types()])
    return 9 * white, white + gain @ gain.T * 200 * 8e-9**2 / gain.shape[1]


def measures(filters, best):
    table = filters.table()
    return np.column_stack([table["leak"], table["focal_leak"], filters.snr / best.snr])


def row(name, rows, *more):
    leak, focal, snr = np.vstack(rows).T
    cells = [np.mean(leak <= 0.1), np.median(leak), np.median(focal), np.median(snr)]
    print("|", " | ".join([name, *(f"{100 * cell:.0f} %" for cell in cells), *more]), "|")


def header(first, *more):
    names = [first, "Leak under 10 %", "Leak", "Focal leak", "SNR / LCMV's", *more]
    print("\n|", " | ".join(names), "|\n" + "|---" * len(names) + "|")


def pairs(src, labels):
    found = {name: [] for name in METHODS}
    for array in ("vectorview", "ctf151", "eeg64"):
        info = qb.simulate.helmet(array)
        forward = fixed_forward(info, src)
        both = noises(info, forward["sol"]["data"].astype(float))
        for names, (noise, moment) in product(PAIRS, zip(both, (15e-9, 60e-9), strict=True)):
            regions = [labels[name] for name in names]
            parts = [mne.forward.restrict_forward_to_label(forward, label) for label in regions]
            even = np.array([part["sol"]["data"].mean(axis=1, dtype=float) for part in parts])
            data_cov = covariance(noise + moment**2 * even.T @ even, info)
            made = {
                name: qb.make_region_filters(
                    info, forward, regions, data_cov, noise_cov=covariance(noise, info), **options
                )
                for name, options in METHODS.items()
            }
            for name, filters in made.items():
                found[name].append(measures(filters, made["LCMV"]))
    header(f"{2 * len(found['soft'])} filters of pairs")
    for name, rows in found.items():
        row(name, rows)


def parcellation(data, src, labels):
    info = mne.io.read_info(data / "audvis/audvis_raw.fif")
    info = mne.pick_info(info, mne.pick_types(info, meg=True, exclude=["MEG 2443"]))
    forward, noise = fixed_forward(info, src), mne.read_cov(data / "audvis/baseline-cov.fif")

    def make(regions, **options):
        return qb.make_region_filters(info, forward, regions, noise, noise_cov=noise, **options)

    header("All 68", "Seconds")
    best = make(labels, method="lcmv")
    for name in ("default", "suppression", "LCMV", "minimum norm"):
        start = time.perf_counter()
        filters = make(labels, **METHODS[name])
        row(name, [measures(filters, best)], f"{time.perf_counter() - start:.1f}")
    header("Regions, drawn 5 times")
    rng = np.random.default_rng(0)
    for count in (4, 8, 16, 32):
        draws = [[labels[k] for k in rng.permutation(68)[:count]] for _ in range(5)]
        row(str(count), [measures(make(draw), make(draw, method="lcmv")) for draw in draws])


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", qb.QuietbeamWarning)
    data = Path(sys.argv[1])
    src = mne.read_source_spaces(data / "subjects/fsaverage5/bem/fsaverage5-ico-4-src.fif")
    labels = mne.read_labels_from_annot("fsaverage5", "aparc", subjects_dir=data / "subjects")
    pairs(src, {label.name: label for label in labels})
    parcellation(data, src, labels)
