"""Recordings of known sources, on simulated background or on the user's own."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from ..head.forward.forward import dipole_fields
from ..head.forward.head_model import Conductor
from ..head.geometry.frames import Trans
from ..head.geometry.sphere_fit import fit_sphere
from ..sensors.names import locate
from ..sensors.recording import Recording, check_recording, open_reader
from .sources import Dipole, Patch, coloured, time_courses

# White noise per √Hz, in T, T/m and V.
SENSOR_NOISE = {"mag": 4e-15, "grad": 3e-13, "eeg": 4e-8}
Sources = Sequence[Dipole | Patch]


def add(
    data: Recording,
    sources: Sources,
    *,
    correlation: float | None = None,
    head_model: Conductor | None = None,
    trans: Trans | None = None,
    seed: int = 0,
) -> Recording:
    """Return a copy of Raw, Epochs or Evoked data with sources added.

    Parameters
    ----------
    data : mne.io.Raw, mne.Epochs or mne.Evoked
        The recording, which is never modified.
    sources : list of Dipole or Patch
        Their waveforms run on the data's own times, and are not filtered. Projectors that were
        applied to the data are applied to them too.
    correlation : float, optional
        As in `time_courses`.
    head_model : str, mne.bem.ConductorModel or path, optional
        The conductor, as in `~quietbeam.make_forward`.
    trans : mne.Transform, path or "fsaverage", optional
        The coregistration, which a BEM needs.
    seed : int, default=0
        The same seed gives the same oscillations and jitter.

    Returns
    -------
    mne.io.Raw, mne.Epochs or mne.Evoked
        The copy, of the same kind as ``data``.

    Examples
    --------
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> background = qb.simulate.epochs(info, n_trials=10)
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), amplitude=40e-9)
    >>> both = qb.simulate.add(background, [source])
    >>> added = both.get_data() - background.get_data()
    >>> print(f"{1e12 * abs(added).max():.1f} pT")
    0.5 pT
    """
    check_recording("data", data)
    data = data.copy()
    if hasattr(data, "load_data"):
        data.load_data()
    if not len(sources):
        return data
    n_trials = open_reader(data).n_trials
    courses = time_courses(sources, data.times, n_trials, correlation=correlation, seed=seed)
    parts = [source.elements() for source in sources]
    positions, moments = (np.vstack(column) for column in zip(*parts, strict=True))
    starts = np.cumsum([0, *(len(part[0]) for part in parts[:-1])])
    fields = np.add.reduceat(_fields(data.info, positions, moments, head_model, trans), starts)
    if active := [projector for projector in data.info["projs"] if projector["active"]]:
        info = mne.create_info(data.ch_names, data.info["sfreq"], data.get_channel_types())
        info["bads"] = data.info["bads"]
        projected = mne.EvokedArray(fields.T, info).add_proj(active, verbose="error")
        fields = projected.apply_proj(verbose="error").data.T
    picks = np.flatnonzero(fields.any(axis=0))
    signal = fields[:, picks].T @ (courses if isinstance(data, mne.BaseEpochs) else courses[0])
    return data.apply_function(lambda x: x + signal, picks, channel_wise=False, verbose="error")


def epochs(
    info: mne.Info,
    sources: Sources = (),
    *,
    n_trials: int = 60,
    tmin: float = -0.3,
    tmax: float = 0.3,
    background: float = 8e-9,
    n_background: int = 200,
    sensor_noise: float = 1.0,
    correlation: float | None = None,
    head_model: Conductor | None = None,
    trans: Trans | None = None,
    seed: int = 0,
) -> mne.EpochsArray:
    """Simulate trials.

    Parameters
    ----------
    info : mne.Info
        The sensors, of a real recording or from `helmet`. Its projectors and filter settings are
        not copied.
    sources : list of Dipole or Patch, default=()
        What to put in. Without any, there is only background and noise.
    n_trials : int, default=60
        The number of trials.
    tmin : float, default=-0.3
        The start of a trial, in seconds.
    tmax : float, default=0.3
        The end of a trial, in seconds.
    background : float, default=8e-9
        The root mean square, in A·m, of each random dipole of the background. Their spectrum falls
        as 1/f and has an alpha peak. The default is about as strong as a resting adult's brain.
    n_background : int, default=200
        The number of those dipoles.
    sensor_noise : float, default=1.0
        White noise, as a multiple of 4 fT, 3 fT/cm and 40 nV per √Hz.
    correlation : float, optional
        The correlation of every pair of the sources' waveforms, as in `time_courses`.
    head_model : str, mne.bem.ConductorModel or path, optional
        The conductor, as in `~quietbeam.make_forward`.
    trans : mne.Transform, path or "fsaverage", optional
        The coregistration, which a BEM needs.
    seed : int, default=0
        The same seed gives the same data. It also places the background, so split one simulation to
        get two conditions.

    Returns
    -------
    mne.EpochsArray
        The sum of the sources, the background and the sensor noise.

    Examples
    --------
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), amplitude=40e-9)
    >>> epochs = qb.simulate.epochs(info, [source], n_trials=40)
    >>> epochs.get_data().shape
    (40, 151, 121)
    >>> channel, latency = epochs.average().get_peak()
    >>> print(f"{latency:.1f} s")
    0.1 s
    """
    if n_trials < 1 or tmax <= tmin:
        raise InputError("A simulation needs at least one trial, and tmax after tmin.")
    times = np.arange(round(tmin * info["sfreq"]), round(tmax * info["sfreq"]) + 1) / info["sfreq"]
    levels = (background, n_background, sensor_noise)
    noise = _noise(info, times, n_trials, *levels, head_model, trans, seed)
    trials = mne.EpochsArray(noise, _plain(info), tmin=times[0], verbose="error")
    return add(
        trials, sources, correlation=correlation, head_model=head_model, trans=trans, seed=seed
    )


def raw(
    info: mne.Info,
    sources: Sources = (),
    *,
    duration: float = 10.0,
    background: float = 8e-9,
    n_background: int = 200,
    sensor_noise: float = 1.0,
    correlation: float | None = None,
    head_model: Conductor | None = None,
    trans: Trans | None = None,
    seed: int = 0,
) -> mne.io.RawArray:
    """Simulate continuous data.

    Parameters
    ----------
    info : mne.Info
        The sensors, of a real recording or from `helmet`. Its projectors and filter settings are
        not copied.
    sources : list of Dipole or Patch, default=()
        What to put in. Without any, there is only background and noise.
    duration : float, default=10.0
        In seconds.
    background : float, default=8e-9
        The root mean square, in A·m, of each random dipole of the background. Their spectrum falls
        as 1/f and has an alpha peak. The default is about as strong as a resting adult's brain.
    n_background : int, default=200
        The number of those dipoles.
    sensor_noise : float, default=1.0
        White noise, as a multiple of 4 fT, 3 fT/cm and 40 nV per √Hz.
    correlation : float, optional
        The correlation of every pair of the sources' waveforms, as in `time_courses`.
    head_model : str, mne.bem.ConductorModel or path, optional
        The conductor, as in `~quietbeam.make_forward`.
    trans : mne.Transform, path or "fsaverage", optional
        The coregistration, which a BEM needs.
    seed : int, default=0
        The same seed gives the same data. It also places the background, so split one simulation to
        get two conditions.

    Returns
    -------
    mne.io.RawArray
        The sum of the sources, the background and the sensor noise.

    Examples
    --------
    A rhythm at 20 Hz stands out of the background.

    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> rhythm = qb.simulate.Oscillation((19, 21))
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), 100e-9, rhythm)
    >>> raw = qb.simulate.raw(info, [source], duration=10)
    >>> spectrum = raw.compute_psd(n_fft=100, verbose="error")
    >>> print(spectrum.freqs[spectrum.get_data().mean(axis=0).argmax()], "Hz")
    20.0 Hz
    """
    times = np.arange(round(duration * info["sfreq"])) / info["sfreq"]
    if len(times) < 2:
        raise InputError("duration is in seconds, and must span at least two samples.")
    noise = _noise(info, times, 1, background, n_background, sensor_noise, head_model, trans, seed)
    data = mne.io.RawArray(noise[0], _plain(info), verbose="error")
    return add(
        data, sources, correlation=correlation, head_model=head_model, trans=trans, seed=seed
    )


def _plain(info: mne.Info) -> mne.Info:
    """The geometry of a recording, without its processing."""
    plain = mne.create_info(info["ch_names"], info["sfreq"], info.get_channel_types())
    kept = {
        key: value
        for key, value in info.copy().items()
        if key in ("chs", "dig", "dev_head_t", "ctf_head_t", "comps", "bads")
    }
    return mne.Info({**plain, **kept})


def _fields(
    info: mne.Info, positions: Array, moments: Array, head_model: Conductor | None, trans: Any
) -> Array:
    """Topographies in rows, over all the channels of ``info``."""
    names, free = dipole_fields(info, positions, head_model, trans)
    fields = np.zeros((len(positions), len(info["ch_names"])))
    fields[:, locate(names, info["ch_names"])] = np.einsum("nk,nkm->nm", moments, free)
    return fields


def _resting(frequencies: Array) -> Array:
    power = 1 / np.maximum(frequencies, 1) / (1 + (frequencies / 40) ** 2)
    return np.sqrt(power + 0.3 * np.exp(-0.5 * ((frequencies - 10) / 1.5) ** 2))


def _noise(
    info: mne.Info,
    times: Array,
    n_trials: int,
    background: float,
    n_background: int,
    sensor_noise: float,
    head_model: Conductor | None,
    trans: Any,
    seed: int,
) -> Array:
    if not 0 <= background < 1e-3 or n_background < 0 or not sensor_noise >= 0:
        raise InputError("background is in A·m, such as 8e-9, and no noise level may be negative.")
    rng = np.random.default_rng([seed, 1])
    levels = np.array([SENSOR_NOISE.get(kind, 0.0) for kind in info.get_channel_types()])
    data = rng.standard_normal((n_trials, len(levels), len(times)))
    data *= (levels * sensor_noise * np.sqrt(info["sfreq"] / 2))[:, None]
    if not (background and n_background):
        return data
    centre, radius = fit_sphere(info)
    outward, moments = rng.standard_normal((2, n_background, 3))
    outward[:, 2] = np.abs(outward[:, 2]) - 0.3
    depth = 0.75 * radius * rng.uniform(0.1, 1, (n_background, 1)) ** (1 / 3)
    if head_model is not None:  # a real skull is narrower than the sphere in places
        depth *= 0.8
    positions = centre + depth * outward / np.linalg.norm(outward, axis=1, keepdims=True)
    moments *= background / np.linalg.norm(moments, axis=1, keepdims=True)
    fields = _fields(info, positions, moments, head_model, trans)
    for trial in data:
        trial += fields.T @ coloured(_resting, times, (n_background,), rng)
    return data
