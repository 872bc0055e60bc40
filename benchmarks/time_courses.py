"""Noise weights against traditional ones, under an error of position, on real background."""

import warnings

import mne
import numpy as np

import quietbeam as qb
from quietbeam import simulate
from quietbeam.head.geometry.sphere_fit import fit_sphere

from .cohort.arrays import unit
from .cohort.backgrounds import cut, onsets
from .cohort.draws import SPAN
from .subject import forward, recording
from .tables import table

CORRELATION = 0.5
BAND = (8.0, 30.0)
MEASURES = ("waveform correlation", "SNR", "error of the sources' correlation")


def compare(nam, error_mm, seed):
    """The three measures for each covariance, with two correlated oscillating sources."""
    rng, raw = np.random.default_rng(seed), recording("meg", False)
    centre, _ = fit_sphere(raw.info)
    outward = unit(np.abs(rng.normal(size=(2, 3)) + np.array([1, 0, 0]))) * [[1, 1, 1], [-1, -1, 1]]
    truth = centre + rng.uniform(0.045, 0.065, (2, 1)) * outward
    directions = np.cross(outward, rng.normal(size=(2, 3)))
    wave = simulate.Oscillation(BAND)
    sources = [
        simulate.Dipole(p, d, nam * 1e-9, wave) for p, d in zip(truth, directions, strict=True)
    ]
    mixing = {"correlation": CORRELATION, "seed": seed}
    epochs = simulate.add(cut(raw, onsets(raw, rng, SPAN), SPAN), sources, **mixing)
    active = epochs.times >= 0.02
    true = np.hstack(
        simulate.time_courses(sources, epochs.times, len(epochs), **mixing)[..., active]
    )
    assumed = truth + error_mm / 1000 * np.array([unit(rng.normal(size=3)) for _ in truth])
    measures = {}
    for covariance in ("noise", "full"):
        sensors = qb.virtual_sensors(
            epochs,
            forward("meg"),
            assumed,
            active=(0.02, 0.3),
            control=(-0.3, 0),
            response="increase",
            orientations=directions,
            covariance=covariance,
        )
        fit = np.diag(np.corrcoef(np.hstack(sensors.trials[..., active]), true), 2)
        # The share of the output that is the source, which needs no control window to estimate.
        snr = np.mean(fit**2 / (1 - fit**2))
        measures[covariance] = (fit.mean(), snr, abs(sensors.correlation[0, 1] - CORRELATION))
    return measures


def main():
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    rows = []
    for nam in (10, 40, 160):
        for error in (0, 2, 5):
            draws = [compare(nam, error, seed) for seed in range(1000, 1012)]
            noise, full = (
                np.median([d[kind] for d in draws], axis=0) for kind in ("noise", "full")
            )
            rows.append(
                [nam, error, *(f"{a:.2f} / {b:.2f}" for a, b in zip(noise, full, strict=True))]
            )
    print(table(["nAm", "error (mm)", *MEASURES], rows))


if __name__ == "__main__":
    main()
