"""The cases, and one draw of each: known off-grid sources on a background."""

import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np

import quietbeam as qb
from quietbeam import simulate

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
SPACING = 0.008
BETA = (15.0, 25.0)


@dataclass(frozen=True)
class Case:
    """Amplitudes are in nAm: a pulse's height, or an oscillation's root mean square."""

    count: int = 1
    amplitude: float = 25
    response: str = "evoked"
    array: str = "audvis"
    trials: int = 36
    tmin: float = -0.3
    eccentricity: tuple[float, float] = (0.045, 0.068)
    correlation: float | None = None
    averaged: bool = False
    mismatch: str | None = None


CASES = {
    "one source": Case(),
    "one weak source": Case(amplitude=15),
    "two sources": Case(2, 30),
    "three sources": Case(3, 40),
    "two, fully correlated": Case(2, 30, correlation=1.0),
    "deep source": Case(amplitude=70, eccentricity=(0.02, 0.035)),
    "beta increase": Case(1, 12, "increase"),
    "beta increase, two": Case(2, 15, "increase"),
    "beta decrease": Case(1, 15, "decrease"),
    "50 ms of control": Case(tmin=-0.05),
    "average only": Case(amplitude=35, averaged=True),
    "8 trials": Case(amplitude=55, trials=8),
    "wrong head model": Case(amplitude=35, mismatch="bem"),
    "3 mm of coregistration error": Case(amplitude=35, mismatch="shift"),
    "CTF 275, two sources": Case(2, 30, array="ctf275"),
    "EEG 64, two sources": Case(2, 50, array="eeg64"),
}
# For the count of sources. These have no peers.
CLEAR = {
    "nothing, evoked": Case(0),
    "nothing, power": Case(0, response="increase"),
    "nothing, average only": Case(0, averaged=True),
    "one source, 60 nAm": Case(1, 60),
    "two sources, 60 nAm": Case(2, 60),
    "three sources, 80 nAm": Case(3, 80),
    "two increases, 30 nAm": Case(2, 30, "increase"),
    "one source, 100 nAm, wrong head model": Case(1, 100, mismatch="bem"),
}


@dataclass(frozen=True)
class Draw:
    case: Case
    epochs: mne.BaseEpochs
    forward: mne.Forward
    sphere: mne.bem.ConductorModel
    truth: np.ndarray

    @property
    def windows(self):
        end = 0.2 if self.case.response == "evoked" else 0.3
        return {"active": (0.02, end), "control": (self.case.tmin, 0.0)}


@cache
def audvis():
    raw = mne.io.read_raw_fif(DATA / "audvis" / "audvis_raw.fif", preload=True)
    raw.info["bads"] = ["MEG 2443"]
    return raw.pick("meg", exclude="bads").filter(1, 40).resample(200)


@cache
def head(array):
    """The sensors, their sphere, and MNE's forward, which every method gets."""
    info = audvis().info if array == "audvis" else simulate.helmet(array, 200)
    radius, centre, _ = mne.bem.fit_sphere_to_headshape(info, units="m")
    sphere = mne.make_sphere_model(centre, radius if array == "eeg64" else None)
    grid = mne.setup_volume_source_space(
        pos=SPACING * 1000, sphere=(*centre, 0.078), mindist=0, exclude=4
    )
    return info, sphere, mne.make_forward_solution(info, None, grid, sphere)


def unit(vector):
    return vector / np.linalg.norm(vector)


def place(case, centre, rng, inside):
    """Positions in the upper part of the head, at least 30 mm apart."""
    positions = []
    while len(positions) < case.count:
        outward = unit(rng.normal(size=3))
        point = centre + outward * rng.uniform(*case.eccentricity)
        apart = all(np.linalg.norm(point - other) > 0.03 for other in positions)
        if outward[2] > -0.1 and apart and inside(point):
            positions.append(point)
    return np.reshape(positions, (-1, 3))


def waveform(case, rng):
    if case.response == "increase":
        return simulate.Oscillation(BETA)
    if case.response == "decrease":
        return simulate.Oscillation(BETA, inside=0.4, outside=1.0)
    frequency = rng.choice([0, rng.uniform(5, 18)])
    return simulate.Pulse(rng.uniform(0.07, 0.15), rng.uniform(0.012, 0.03), frequency)


def background(case, info, rng):
    if case.array != "audvis":
        trials = simulate.epochs(
            info, n_trials=case.trials, tmin=-2, tmax=2, seed=rng.integers(2**31)
        )
        if case.array == "eeg64":
            trials.set_eeg_reference(projection=True)
        return trials.filter(1, 40).crop(case.tmin, 0.3).apply_proj()
    raw, length = audvis(), 122
    gaps = np.sort(rng.integers(0, raw.n_times - case.trials * length, case.trials))
    starts = gaps + length * np.arange(case.trials)
    if not case.count:
        # The trials nearly fill the record, so draws would share most of their windows, and with
        # them any chance difference. Starting anywhere, in a circle, costs at most one trial.
        starts = np.sort((starts + rng.integers(raw.n_times)) % raw.n_times)
        starts = starts[starts + length <= raw.n_times]
    onsets = raw.first_samp + 60 + starts
    events = np.column_stack([onsets, 0 * onsets, 0 * onsets + 1])
    return mne.Epochs(raw, events, tmin=case.tmin, tmax=0.3, baseline=None, preload=True)


@cache
def skull():
    """The subject's BEM with its coregistration, and a test of being 5 mm within the skull."""
    model = mne.read_bem_solution(DATA / "subjects/sample/bem/sample-1280-bem-sol.fif")
    trans = mne.read_trans(DATA / "audvis" / "audvis-trans.fif")
    surface = model["surfs"][0]
    to_mri = (
        trans if trans["to"] == surface["coord_frame"] else mne.transforms.invert_transform(trans)
    )

    def inside(point):
        offsets = surface["rr"] - mne.transforms.apply_trans(to_mri, point)
        nearest = np.linalg.norm(offsets, axis=1).argmin()
        return offsets[nearest] @ surface["nn"][nearest] > 0.005

    return {"head_model": model, "trans": trans}, inside


def draw(name, seed):
    case = (CASES | CLEAR)[name]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    info, sphere, forward = head(case.array)
    model, inside = skull() if case.mismatch == "bem" else ({"head_model": sphere}, lambda _: True)
    truth = place(case, sphere["r0"], rng, inside)
    error = 0.003 * unit(rng.normal(size=3)) * (case.mismatch == "shift")
    sources = []
    for position in truth:
        direction = rng.normal(size=3)
        if case.array != "eeg64":
            direction = np.cross(position - sphere["r0"], direction)
        moment, wave = case.amplitude * 1e-9, waveform(case, rng)
        sources.append(simulate.Dipole(position + error, direction, moment, wave))
    if error.any():  # the whole head, sphere and all, is not where the forward believes
        model = {"head_model": mne.make_sphere_model(sphere["r0"] + error, None)}
    trials = simulate.add(
        background(case, info, rng),
        sources,
        correlation=case.correlation,
        seed=rng.integers(2**31),
        **model,
    )
    return Draw(case, trials, forward, sphere, truth)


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
    """Each true source's distance in mm from the peak paired with it, and that peak's index.

    A miss, and anything worse, counts as 50 mm.
    """
    from scipy.optimize import linear_sum_assignment

    distances = 1000 * np.linalg.norm(truth[:, None] - np.reshape(found, (-1, 3)), axis=2)
    rows, columns = linear_sum_assignment(np.minimum(distances, 50))
    capped = np.full(len(truth), 50.0)
    capped[rows] = np.minimum(distances[rows, columns], 50)
    return capped, dict(zip(columns.tolist(), distances[rows, columns].tolist(), strict=True))
