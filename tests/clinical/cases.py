"""Simulations with known truth, which the clinical tests and benchmarks share."""

import mne
import numpy as np

from quietbeam import simulate

HAND = np.array([-0.038, 0.011, 0.087])
REBOUND = HAND + np.array([0.0, 0.015, 0.0])
BROCA = np.array([-0.047, 0.031, 0.061])
CENTRE = np.array([0.0, 0.0, 0.04])
BETA = (15, 30)


def tangent(position, turn=0.0):
    """A direction that MEG sees at a position, turned about the radius by an angle."""
    outward = (position - CENTRE) / np.linalg.norm(position - CENTRE)
    first = np.cross(outward, [0, 1, 0.1])
    first /= np.linalg.norm(first)
    return np.cos(turn) * first + np.sin(turn) * np.cross(outward, first)


def anywhere(rng):
    """A position in the upper half of the head, 50 to 65 mm from its centre."""
    direction = rng.standard_normal(3)
    direction[2] = abs(direction[2]) + 0.2
    return CENTRE + rng.uniform(0.05, 0.065) * direction / np.linalg.norm(direction)


def millimetres(found, truth):
    return 1e3 * float(np.linalg.norm(found - truth))


def movement(info, seed, n_trials=80):
    """Beta falls at HAND from -0.5 to 0 s, and rebounds 15 mm from it from 0.4 to 0.9 s."""
    fall = simulate.Oscillation(BETA, (-0.5, 0.0), inside=0.4, outside=1)
    rise = simulate.Oscillation(BETA, (0.4, 0.9), inside=1, outside=0.4)
    sources = [
        simulate.Dipole(HAND, tangent(HAND), 15e-9, fall),
        simulate.Dipole(REBOUND, tangent(REBOUND), 15e-9, rise),
    ]
    return simulate.epochs(info, sources, n_trials=n_trials, tmin=-1.3, tmax=1.2, seed=seed)


def language(background, left, right, seed):
    """Trials with a fall of beta after time zero, of sources of so many nAm on each side."""
    fall = simulate.Oscillation(BETA, (0.0, np.inf), inside=0.4, outside=1)
    sources = [
        simulate.Dipole(BROCA * (side, 1, 1), tangent(BROCA) * (side, 1, 1), 1e-9 * size, fall)
        for side, size in ((1, left), (-1, right))
        if size
    ]
    return simulate.add(background, sources, seed=seed)


def with_braces(epochs, clean, ratio, seed):
    """Add a magnet on the teeth that moves by millimetres, partly in step with the event.

    ``ratio`` is its root mean square over the peak of ``clean``, the response, in the sensors.
    """
    rng, info, times = np.random.default_rng(seed), epochs.info, epochs.times
    to_head = info["dev_head_t"]["trans"]
    coils = np.array([channel["loc"] for channel in info["chs"]])
    centres = coils[:, :3] @ to_head[:3, :3].T + to_head[:3, 3]
    across, normals = coils[:, 3:6] @ to_head[:3, :3].T, coils[:, 9:12] @ to_head[:3, :3].T
    is_planar = np.array(info.get_channel_types()) == "grad"
    moment = rng.standard_normal(3)

    def field(points, magnet):
        offsets = points[:, None] - magnet
        distances = np.linalg.norm(offsets, axis=-1)
        along = np.einsum("ctk,ck->ct", offsets, normals) * (offsets @ moment)
        return 3 * along / distances**5 - (normals @ moment)[:, None] / distances**3

    artefact = np.empty(epochs.get_data().shape)
    for trial in artefact:
        phases = rng.uniform(0, 2 * np.pi, (3, 4, 1))
        wander = np.sin(2 * np.pi * rng.uniform(0.5, 6, (3, 4, 1)) * times + phases).sum(axis=1)
        clench = np.exp(-0.5 * ((times - rng.normal(0.1, 0.02)) / 0.05) ** 2)
        magnet = [0.01, 0.07, -0.05] + 1e-3 * wander.T + 2e-3 * clench[:, None] * [0, 0.3, -1]
        one, other = (field(centres + side * 0.0084 * across, magnet) for side in (1, -1))
        trial[:] = np.where(is_planar[:, None], (one - other) / 0.0168, (one + other) / 2)
    artefact -= artefact.mean(axis=-1, keepdims=True)
    size = np.sqrt(np.mean(artefact[:, ~is_planar] ** 2))
    artefact *= ratio * np.sqrt(np.mean(clean[~is_planar] ** 2, axis=0).max()) / size
    return mne.EpochsArray(epochs.get_data() + artefact, info, tmin=times[0], verbose="error")


def braces_case(background, position, seed, ratio=100):
    """A response of 50 nAm at 100 ms on some trials, under `with_braces`."""
    source = simulate.Dipole(position, tangent(position), 50e-9)
    epochs = simulate.add(background, [source])
    clean = (epochs.get_data() - background.get_data())[0]
    return with_braces(epochs, clean, ratio, seed)


def real_trials(raw, seconds=0.6):
    """Continuous MEG that is low-passed at 40 Hz, as trials at 150 Hz around an arbitrary zero."""
    epochs = mne.make_fixed_length_epochs(raw, seconds, preload=True, proj=False, verbose="error")
    return epochs.pick("meg").decimate(4, verbose="error").shift_time(-seconds / 2)


def spike_times(duration, count, rng):
    """Irregular times, at least 0.2 s apart and 0.5 s from the ends."""
    slack = duration - 1 - 0.2 * (count - 1)
    return 0.5 + np.sort(rng.uniform(0, slack, count)) + 0.2 * np.arange(count)


def spike_train(onsets):
    """A waveform of spikes 25 ms wide at half their height of one, each with a slow wave."""

    def waveform(times):
        wave = np.zeros(len(times))
        for onset in onsets:
            near = slice(*np.searchsorted(times, [onset - 0.1, onset + 0.5]))
            lag = times[near] - onset
            wave[near] += np.exp(-0.5 * (lag / 0.0106) ** 2)
            wave[near] -= 0.3 * np.exp(-0.5 * ((lag - 0.14) / 0.05) ** 2)
        return wave

    return waveform


def spiking(position, nam, onsets, turn=0.0):
    return simulate.Dipole(position, tangent(position, turn), 1e-9 * nam, spike_train(onsets))


def detection(found, truth, tolerance=0.03):
    """How many true spikes were found, and how many of those found are false."""
    near = np.abs(np.subtract.outer(found, truth)) <= tolerance
    return int(near.any(axis=0).sum()), int((~near.any(axis=1)).sum())
