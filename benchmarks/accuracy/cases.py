"""The cases, and one draw of each: known sources, off the grid, on a background."""

import zlib
from dataclasses import dataclass

import mne
import numpy as np
from mne.transforms import Transform, translation
from scipy.optimize import linear_sum_assignment

import quietbeam as qb
from quietbeam import simulate

from ..subject import anatomy, cortex, is_inside
from .recordings import background, conductor, forward, spoilt

BETA = (15.0, 25.0)
COREGISTRATION_ERROR = 0.002
LEAST_NET_SHARE = 0.4  # of a patch's current, after its folds have cancelled
MEDIAL_WALL = (
    0.035  # nearer the head's centre, the surface runs through the thalamus and ventricles
)
MISS = 50.0


@dataclass(frozen=True)
class Case:
    """Amplitudes are net moments in nAm: a pulse's height, or an oscillation's root mean square.

    A source is a patch of cortex with an area in a range of cm², or a dipole where that is None.
    ``truth`` simulates and ``model`` inverts: see `conductor`.
    """

    count: int = 1
    amplitude: float = 30
    response: str = "evoked"
    array: str = "meg"
    model: str = "sphere"
    truth: str = "true"
    area: tuple[float, float] | None = (1, 5)
    eccentricity: tuple[float, float] = (0.045, 0.068)
    trials: int = 36
    tmin: float = -0.3
    correlation: float | None = None
    averaged: bool = False
    flawed: bool = False


DIPOLES = {"area": None, "truth": "sphere"}
CASES = {
    "MEG, one patch": Case(),
    "MEG, a weak patch": Case(amplitude=15),
    "MEG, a strong patch": Case(amplitude=300),
    "MEG, two patches": Case(2, 40),
    "MEG, two synchronous patches": Case(2, 40, correlation=1.0),
    "MEG, flawed trials": Case(amplitude=40, flawed=True),
    "MEG, 8 trials": Case(amplitude=60, trials=8),
    "MEG, an average": Case(amplitude=40, averaged=True),
    "MEG, beta decrease": Case(1, 20, "decrease"),
    "MEG and MRI, one patch": Case(model="bem"),
    "MEG and MRI, a wide patch": Case(amplitude=60, model="bem", area=(8, 15)),
    "MEG and MRI, three patches": Case(3, 40, model="bem"),
    "MEG and MRI, two beta increases": Case(2, 20, "increase", model="bem"),
    "MEG, EEG and MRI, one patch": Case(amplitude=20, array="meg+eeg", model="bem"),
    "EEG, one patch": Case(amplitude=60, array="eeg"),
    "EEG and MRI, two patches": Case(2, 60, array="eeg", model="bem"),
    "EEG, eyes open, one patch": Case(amplitude=100, array="eyes open", trials=80),
    "EEG, eyes closed, beta increase": Case(1, 60, "increase", "eyes closed", trials=80),
    "MEG, a deep dipole": Case(amplitude=70, eccentricity=(0.02, 0.035), **DIPOLES),
    "CTF 275, two dipoles": Case(2, 30, array="ctf275", **DIPOLES),
}
# For the count of sources. These have no peers.
CLEAR = {
    "nothing, evoked": Case(0),
    "nothing, power": Case(0, response="increase"),
    "nothing, average only": Case(0, averaged=True),
    "one patch, 100 nAm": Case(1, 100),
    "two patches, 60 nAm": Case(2, 60),
    "three patches, 80 nAm": Case(3, 80),
    "two increases, 30 nAm": Case(2, 30, "increase"),
}


@dataclass(frozen=True)
class Draw:
    case: Case
    epochs: mne.BaseEpochs
    forward: mne.Forward
    truth: np.ndarray

    @property
    def windows(self):
        end = 0.2 if self.case.response == "evoked" else 0.3
        return {"active": (0.02, end), "control": (self.case.tmin, 0.0)}


def unit(vector):
    return vector / np.linalg.norm(vector)


def place(case, centre, rng):
    """Positions in the upper part of the head, at least 30 mm apart."""
    positions = []
    while len(positions) < case.count:
        outward = unit(rng.normal(size=3))
        point = centre + outward * rng.uniform(*case.eccentricity)
        if outward[2] > -0.1 and all(np.linalg.norm(point - other) > 0.03 for other in positions):
            positions.append(point)
    return np.reshape(positions, (-1, 3))


def dipoles(case, centre, rng):
    """Each tangential dipole's position and unit moment, as one row each."""
    return [
        (point[None], unit(np.cross(point - centre, rng.normal(size=3)))[None])
        for point in place(case, centre, rng)
    ]


def patches(case, centre, rng):
    """Each patch's vertices and their moments. The net moment, or what MEG sees of it, is one."""
    found, has_eeg = [], case.array != "meg"
    while len(found) < case.count:
        seed = rng.choice(cortex().positions)
        members = cortex().patch(seed, 1e-4 * rng.uniform(*case.area))
        points, normals = cortex().positions[members], cortex().normals[members]
        net, outward = normals.sum(axis=0), unit(seed - centre)
        net = np.linalg.norm(net if has_eeg else np.cross(net, outward))
        apart = all(np.linalg.norm(points.mean(0) - other.mean(0)) > 0.03 for other, _ in found)
        is_cortex = seed[2] > 0.04 and np.linalg.norm(seed - centre) > MEDIAL_WALL
        is_seen = is_cortex and net > LEAST_NET_SHARE * len(members)
        if is_seen and apart and is_inside(points, "eeg" if has_eeg else "meg"):
            found.append((points, normals / net))
    return found


def waveform(case, rng):
    if case.response == "increase":
        return simulate.Oscillation(BETA)
    if case.response == "decrease":
        return simulate.Oscillation(BETA, inside=0.4, outside=1.0)
    kind = rng.integers(3)
    first = simulate.Pulse(rng.uniform(0.07, 0.15), rng.uniform(0.012, 0.03))
    if kind == 0:
        return first
    if kind == 1:
        return simulate.Pulse(first.latency, first.width, rng.uniform(5, 18))
    second = simulate.Pulse(first.latency + rng.uniform(0.04, 0.1), rng.uniform(0.02, 0.05))
    return lambda times: first(times) - 0.6 * second(times)


def draw(name, seed, gain=1):
    """``gain`` makes the same sources so many times as strong."""
    case = (CASES | CLEAR)[name]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    epochs = background(case, rng)
    centre = conductor(case.array, "sphere")["r0"]
    parts = (patches if case.area else dipoles)(case, centre, rng)
    # With an MRI, the whole head, skull and all, is not where the coregistration says.
    shift = COREGISTRATION_ERROR * unit(rng.normal(size=3)) * (case.model == "bem")
    where = {"head_model": conductor(case.array, case.truth)}
    if case.truth != "sphere":
        where["trans"] = Transform("head", "mri", anatomy().head_to_mri @ translation(*-shift))
    activity = [
        simulate.Dipole([0, 0, 0], [0, 0, 1], 1e-9, waveform(case, rng), 0.01 * case.flawed)
        for _ in parts
    ]
    courses = (
        gain
        * case.amplitude
        * simulate.time_courses(
            activity,
            epochs.times,
            len(epochs),
            correlation=case.correlation,
            seed=rng.integers(2**31),
        )
    )
    sources = [
        simulate.Dipole(point + shift, moment, 1e-9 * np.linalg.norm(moment), 1e9 * courses[:, k])
        for k, part in enumerate(parts)
        for point, moment in zip(*part, strict=True)
    ]
    epochs = simulate.add(epochs, sources, **where)
    truth = np.reshape([points.mean(axis=0) for points, _ in parts], (-1, 3))
    epochs = spoilt(epochs, rng) if case.flawed else epochs
    return Draw(case, epochs, forward(case.array, case.model), truth)


def localize(item, **arguments):
    case = item.case
    return qb.localize(
        item.epochs.average() if case.averaged else item.epochs,
        item.forward,
        **item.windows,
        response=case.response,
        band=None if case.response == "evoked" else BETA,
        **arguments,
    )


def errors(truth, found):
    """Each true source's distance in mm from the peak paired with it, and each peak's.

    A source that has no peak, or a farther one, counts as `MISS`.
    """
    distances = 1000 * np.linalg.norm(truth[:, None] - np.reshape(found, (-1, 3)), axis=2)
    rows, columns = linear_sum_assignment(np.minimum(distances, MISS))
    capped = np.full(len(truth), MISS)
    capped[rows] = np.minimum(distances[rows, columns], MISS)
    return capped, dict(zip(columns.tolist(), distances[rows, columns].tolist(), strict=True))
