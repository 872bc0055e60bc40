"""Moiseev, Doesburg, Grunau and Ribary (2015): weights from the noise covariance."""

from collections import defaultdict
from itertools import product

import mne
import numpy as np

from ..analysis.virtual.analyse import virtual_sensors
from ..base.types import Array
from ..core.multi_source import joint_weights
from ..simulate.helmets import CENTRE
from ..simulate.recordings import add, epochs
from ..simulate.sources import Dipole, Oscillation, time_courses
from .bench import Setup, at_points, directions, topographies
from .findings import Claim, Curves, Finding, Picture, series

SOURCE = "Moiseev 2015"
POSITIONS = CENTRE + np.array([[-0.04, 0, 0.045], [0.04, 0, 0.045]])
FORWARD = np.array([[0.0, 1.0, 0.0]] * 2)
SOURCES = [
    Dipole(*pair, 20e-9, Oscillation((8, 30))) for pair in zip(POSITIONS, FORWARD, strict=True)
]
MISMATCH_MM = (0, 1, 2, 5, 10)
KINDS = {"full": "full covariance", "noise": "noise covariance"}
# Whether the weights are joint, and the sources' correlation.
JOINT, SINGLE_APART, SINGLE_TOGETHER = CASES = ((True, 0.6), (False, 0.0), (False, 0.9))


def noise_weights(setup: Setup) -> Finding:
    """The claims of the abstract, against the error of the assumed positions."""
    draws = [_draw(setup.info, seed) for seed in setup.seeds(5)]

    def mean(score: str, case: tuple[bool, float] = JOINT) -> dict[str, Array]:
        return {
            label: np.mean([draw[score, kind, case] for draw in draws], axis=0)
            for kind, label in KINDS.items()
        }

    def compare(claim: str, published: str, lines: dict[str, Array], sign: int) -> Claim:
        full, noise = lines.values()
        return Claim(
            f"{claim}, at each mismatch of {series(MISMATCH_MM[1:], 'd')} mm",
            published,
            f"noise weights {series(noise[1:], '.2f')}; full {series(full[1:], '.2f')}",
            bool(np.all(sign * (noise - full)[1:] > 0)),
            f"With no mismatch, noise and full weights score {noise[0]:.3f} and {full[0]:.3f}, "
            "as the noise in the outputs dictates. At this SNR a mismatch of a millimetre or two "
            "suppresses too little to tell them apart.",
        )

    fidelity, snr, gain, off = (mean(name) for name in ("fidelity", "snr", "gain", "off"))
    apart, together = mean("gain", SINGLE_APART), mean("gain", SINGLE_TOGETHER)
    kept = {label: together[label] / apart[label] for label in apart}
    gap = _gap_at_the_truth(setup.info, setup.seeds(1)[0])
    claims = [
        Claim(
            "At the true sources, with R = N + HPHᵀ, both weights are the same to 1e-6",
            "identical",
            f"a relative difference of {gap:.0e}",
            gap < 1e-6,
        ),
        compare("Full weights pass less of the source", "partial suppression", gain, 1),
        compare("(a) Noise weights give a higher SNR", "improved", snr, 1),
        compare("(a) Noise weights give a waveform closer to the truth", "improved", fidelity, 1),
        compare("(b) Noise weights miss the correlation of 0.6 by less", "more accurate", off, -1),
        compare(
            "(c) Single-source noise weights keep more amplitude as correlation goes from 0 to 0.9",
            "less adverse influence",
            kept,
            1,
        ),
    ]
    axis = "position error (mm)"
    panels: list[list[Curves | Picture]] = [
        [
            Curves(axis, "power SNR", MISMATCH_MM, snr, "(a) SNR"),
            Curves(axis, "correlation with truth", MISMATCH_MM, fidelity, "(a) Waveform"),
        ],
        [
            Curves(axis, "absolute error", MISMATCH_MM, off, "(b) Correlation between sources"),
            Curves(axis, "gain at 0.9 / gain at 0", MISMATCH_MM, kept, "(c) Single-source weights"),
        ],
    ]
    setting = (
        "Only the paper's abstract and first pages were at hand, so every setting is ours: the "
        "148-sensor helmet; two sources of 20 nAm at 8 to 30 Hz, 80 mm apart, on resting "
        "background; 40 trials with half a second each of task and control; true orientations, and "
        "positions moved in a random direction; five draws. Weights are joint, except in (c). "
        "Fidelity is the correlation of the single-trial output with the true waveform."
    )
    caption = "Means over both sources and the draws."
    title = "Weights from the noise covariance"
    return Finding("noise-weights", SOURCE, title, setting, claims, panels, caption)


def _gap_at_the_truth(info: mne.Info, seed: int) -> float:
    noise = np.cov(np.hstack(epochs(info, n_trials=10, seed=seed).get_data()))
    fields = topographies(info, POSITIONS, FORWARD)
    signal = fields @ [[1, 0.6], [0.6, 1]] @ fields.T * SOURCES[0].amplitude ** 2
    first, second = (joint_weights(fields.T, matrix) for matrix in (noise, noise + signal))
    return float(np.linalg.norm(first - second) / np.linalg.norm(first))


def _draw(info: mne.Info, seed: int) -> dict[tuple[str, str, tuple[bool, float]], list[float]]:
    """Each score of each kind of weights in each case, over the mismatches."""
    background = epochs(info, n_trials=40, tmin=-0.5, tmax=0.5, seed=seed)
    active = background.times >= 0
    noise = np.hstack(background.get_data()[..., active])
    fields = topographies(info, POSITIONS, FORWARD)
    away = directions(2, np.random.default_rng(seed)) / 1000
    leads = [at_points(info, POSITIONS + size * away) for size in MISMATCH_MM]
    scores = defaultdict(list)
    for joint, correlation in CASES:
        data = add(background, SOURCES, correlation=correlation, seed=seed)
        truth = time_courses(SOURCES, data.times, len(data), correlation=correlation, seed=seed)
        truth = np.concatenate(truth[..., active], axis=1)
        for lead, kind in product(leads, KINDS):
            sensors = virtual_sensors(
                data,
                lead,
                lead.layout.positions,
                active=(0, 0.5),
                control=(-0.5, 0),
                response="increase",
                orientations=FORWARD,
                covariance=kind,
                joint=joint,
            )
            output = np.concatenate(sensors.trials[..., active], axis=1)
            own = np.diag(sensors.weights @ fields)[:, None] * truth
            measured = {
                "gain": np.sum(output * truth, axis=1) / np.sum(truth**2, axis=1),
                "snr": own.var(axis=1) / (sensors.weights @ noise).var(axis=1),
                "fidelity": np.diag(np.corrcoef(output, truth), 2),
                "off": abs(sensors.correlation[0, 1] - correlation),
            }
            for name, values in measured.items():
                scores[name, kind, (joint, correlation)].append(float(np.mean(values)))
    return scores
