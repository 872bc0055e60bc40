"""One draw of a case: known patches of one person's cortex, added to a background."""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.optimize import linear_sum_assignment

import quietbeam as qb
from quietbeam import simulate

from .backgrounds import background, cut, onsets, own_array, spoil
from .people import anatomy, person

BETA, SPAN, SPACING = (15.0, 25.0), (-0.3, 0.3), 0.008
APART = 0.03  # m between the patches of a draw
LEAST_TANGENTIAL = 0.5  # share of the net moment, for a patch that MEG alone is to find
MISS = 50.0  # mm


@dataclass(frozen=True)
class Case:
    """``nam`` is the net moment: a pulse's height, or an oscillation's root mean square.

    A pair of moments is a range, from which each draw takes one. Several arrays take turns.
    ``kind`` is that of the patches, or "pair" for mirrored ones. The responses of several patches
    are "free", "synchronous", or a "cascade" of pulses 25 ms apart.
    """

    array: str | tuple[str, ...]
    nam: float | tuple[float, float]
    count: int = 1
    kind: str = "patch"
    timing: str = "free"
    response: str = "evoked"
    mri: bool = False
    trials: int = 60  # or as many as the background holds
    averaged: bool = False
    flawed: bool = False


@dataclass(frozen=True)
class Draw:
    """``truth`` are the patches' centres, in the frame in which the analysis gives its peaks."""

    case: Case
    person: int
    array: str
    epochs: mne.BaseEpochs
    truth: np.ndarray
    sources: list
    courses: np.ndarray  # (trials, sources, times) in A·m

    @property
    def forward(self):
        return forward(self.person, self.array, self.case.mri)

    @property
    def windows(self):
        end = 0.2 if self.case.response == "evoked" else 0.3
        return {"active": (0.02, end), "control": (SPAN[0], 0.0)}

    def localize(self, **arguments):
        response = self.case.response
        data = self.epochs.average() if self.case.averaged else self.epochs
        band = None if response == "evoked" else BETA
        given = self.windows | dict(response=response, band=band) | arguments
        return qb.localize(data, self.forward, **given)


@lru_cache(maxsize=32)
def forward(number, array, has_mri):
    """What every method inverts with: a sphere, or the BEM that is made from the T1."""
    own = anatomy(number, array.split("+")[0]) if has_mri else None
    return qb.make_forward(background(number, array).info, spacing=SPACING, anatomy=own)


def chosen_sources(someone, array, kind, count, rng):
    """The indices of patches of some kind that lie apart, and that the array can see."""
    is_seen = someone.tangential > LEAST_TANGENTIAL * ("eeg" not in array)
    if kind == "pair":
        left = rng.choice(
            np.flatnonzero((someone.kinds == "left") & is_seen & np.roll(is_seen, -1))
        )
        return [left, left + 1]
    found = []
    for index in rng.permutation(np.flatnonzero((someone.kinds == kind) & is_seen)):
        gaps = np.linalg.norm(someone.centres[found] - someone.centres[index], axis=1)
        found += [index] if count > 10 or np.all(gaps > APART) else []
    return found[:count]


def fields_of(someone, array, sources):
    """The sources' topographies in rows, for a net moment of 1 A·m."""
    return np.hstack([someone.fields[part][sources] for part in array.split("+")])


def _waveform(case, order, rng):
    if case.response != "evoked":
        inside, outside = (1.0, 0.0) if case.response == "increase" else (0.4, 1.0)
        return simulate.Oscillation(BETA, inside=inside, outside=outside)
    if case.timing == "cascade":
        return simulate.Pulse(0.08 + 0.025 * order, rng.uniform(0.015, 0.025))
    first = simulate.Pulse(rng.uniform(0.07, 0.15), rng.uniform(0.012, 0.03))
    second = simulate.Pulse(first.latency + rng.uniform(0.04, 0.1), rng.uniform(0.02, 0.05))
    ringing = simulate.Pulse(first.latency, first.width, rng.uniform(5, 18))
    return (first, ringing, lambda times: first(times) - 0.6 * second(times))[rng.integers(3)]


def draw(case, number, seed):
    rng = np.random.default_rng([seed, number, zlib.crc32(repr(case).encode())])
    turns = [case.array] if isinstance(case.array, str) else case.array
    someone, array = person(number), own_array(number, turns[seed % len(turns)])
    raw = background(number, array)
    trials = cut(raw, onsets(raw, rng, SPAN, case.trials), SPAN)
    data, sources = trials.get_data(), chosen_sources(someone, array, case.kind, case.count, rng)
    courses = np.zeros((len(data), 0, len(trials.times)))
    if sources:
        moment = 1e-9 * np.exp(rng.uniform(*np.log(np.broadcast_to(case.nam, 2))))
        waves = [_waveform(case, order, rng) for order in range(len(sources))]
        waves = waves[:1] * len(waves) if case.timing == "synchronous" else waves
        jitter = 0.01 if case.flawed else 0.0
        stand_ins = [simulate.Dipole((0, 0, 0), (0, 0, 1), moment, wave, jitter) for wave in waves]
        courses = simulate.time_courses(
            stand_ins, trials.times, len(data), seed=rng.integers(2**31)
        )
        if case.kind == "pair":  # Their currents are mirrored, as far as the folds allow.
            courses[:, 1] *= np.sign(
                someone.axes[sources[0]] * [-1, 1, 1] @ someone.axes[sources[1]]
            )
        data += fields_of(someone, array, sources).T @ courses
    if case.flawed:
        spoil(data, raw.info, trials.times, rng)
    truth = someone.centres[sources]
    if case.mri:  # The user reads the MRI, so the coregistration's error counts.
        own = anatomy(number, array.split("+")[0])
        truth = apply_trans(
            np.linalg.inv(own.mri_to_scanner @ own.head_to_mri) @ someone.to_scanner, truth
        )
    epochs = mne.EpochsArray(data, raw.info, tmin=trials.tmin)
    return Draw(case, number, array, epochs, truth, sources, courses)


def errors(truth, found):
    """Each true source's distance in mm from its peak, and each peak's source and distance.

    A source that has no peak, or a farther one, counts as `MISS`.
    """
    distances = 1000 * np.linalg.norm(truth[:, None] - np.reshape(found, (-1, 3)), axis=2)
    rows, columns = linear_sum_assignment(np.minimum(distances, MISS))
    capped = np.full(len(truth), MISS)
    capped[rows] = np.minimum(distances[rows, columns], MISS)
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return capped, {peak: (source, float(distances[source, peak])) for source, peak in pairs}
