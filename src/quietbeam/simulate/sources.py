"""Sources, and what they do in each trial."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, rfft, rfftfreq

from ..base.errors import InputError
from ..base.types import Array
from ..head.cortex import Cortex
from ..head.frames import Trans

RAMP = 0.02  # seconds over which an oscillation's amplitude changes


@dataclass(frozen=True)
class Pulse:
    """An evoked waveform: a Gaussian of height one, times a cosine if a frequency is given.

    ``latency`` is its centre and ``width`` its standard deviation, in seconds.
    """

    latency: float = 0.1
    width: float = 0.02
    frequency: float = 0.0

    def __call__(self, times: Array) -> Array:
        lag = times - self.latency
        return np.exp(-0.5 * (lag / self.width) ** 2) * np.cos(2 * np.pi * self.frequency * lag)


@dataclass(frozen=True)
class Oscillation:
    """An induced waveform: noise in a band, new in every trial.

    Its root mean square is ``inside`` during the window and ``outside`` at other times, so
    ``inside=0.5, outside=1`` is a desynchronisation.
    """

    band: tuple[float, float] = (15.0, 25.0)
    window: tuple[float, float] = (0.0, np.inf)
    inside: float = 1.0
    outside: float = 0.0

    def draw(self, times: Array, n_trials: int, rng: np.random.Generator) -> Array:
        """One waveform for each trial."""
        low, high = self.band
        carrier = coloured(lambda f: 1.0 * ((f >= low) & (f <= high)), times, (n_trials,), rng)
        depth = np.minimum(times - self.window[0], self.window[1] - times)
        return carrier * (self.outside + (self.inside - self.outside) * np.clip(depth / RAMP, 0, 1))


def coloured(
    amplitude: Callable[[Array], Array],
    times: Array,
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> Array:
    """Gaussian noise of unit variance with an amplitude spectrum, cut from a longer stretch."""
    step = times[1] - times[0]
    length = len(times) + round(1 / step)
    gain = amplitude(rfftfreq(length, step))
    gain[0] = 0
    if not gain.any():
        raise InputError(f"The band must be at least 1 Hz wide, and below {0.5 / step:g} Hz.")
    spectra = rfft(rng.standard_normal((*shape, length))) * gain
    return irfft(spectra, length)[..., : len(times)] * np.sqrt(length / 2 / np.sum(gain**2))


Waveform: TypeAlias = Pulse | Oscillation | Callable[[Array], Array] | ArrayLike


@dataclass(frozen=True, eq=False)
class Dipole:
    """A current dipole.

    Parameters
    ----------
    position, orientation : array-like, shape (3,)
        In the head frame; the position in metres.
    amplitude : float
        In A·m. It multiplies the waveform.
    waveform : Pulse, Oscillation, callable or array
        A function of the times, or an array of shape (times,) or (trials, times).
    jitter : float
        The standard deviation, in seconds, of a delay that differs from trial to trial.
    """

    position: ArrayLike
    orientation: ArrayLike
    amplitude: float = 20e-9
    waveform: Waveform = field(default_factory=Pulse)
    jitter: float = 0.0

    def elements(self) -> tuple[Array, Array]:
        """Positions, and moments per unit of amplitude, as rows."""
        position, direction = np.array(self.position, float), np.array(self.orientation, float)
        if position.shape != (3,) or direction.shape != (3,) or not direction.any():
            raise InputError(
                "A dipole needs a position and a non-zero orientation of three numbers."
            )
        return position[None], direction[None] / np.linalg.norm(direction)


@dataclass(frozen=True, eq=False)
class Patch:
    """A piece of cortex with a uniform current along its normals.

    Parameters
    ----------
    src : mne.SourceSpaces
        A surface source space, whose full mesh is used.
    position : array-like, shape (3,)
        The patch grows along the cortex from the vertex nearest to this point of the head frame.
    area : float
        In m².
    amplitude : float
        The current density times the area, in A·m. Folds cancel part of it.
    waveform, jitter
        As in `Dipole`.
    trans : mne.Transform or path, optional
        The coregistration, if ``src`` is in the MRI frame.
    """

    src: mne.SourceSpaces
    position: ArrayLike
    area: float
    amplitude: float = 20e-9
    waveform: Waveform = field(default_factory=Pulse)
    jitter: float = 0.0
    trans: Trans | None = None

    def elements(self) -> tuple[Array, Array]:
        """Positions, and moments per unit of amplitude, as rows."""
        cortex = Cortex.of(self.src, self.trans)
        index = cortex.patch(np.array(self.position, float), self.area)
        shares = cortex.areas[index] / cortex.areas[index].sum()
        return cortex.positions[index], cortex.normals[index] * shares[:, None]


def time_courses(
    sources: Sequence[Dipole | Patch],
    times: ArrayLike,
    n_trials: int = 1,
    *,
    correlation: float | None = None,
    seed: int = 0,
) -> Array:
    """The sources' true moments in A·m, as (trials, sources, times).

    With the same arguments, these are what `epochs`, `raw` and `add` put into a recording.

    Parameters
    ----------
    correlation : float, optional
        Mix the waveforms so that every pair has this correlation, taken about zero and before
        any jitter. The first source keeps its waveform, and each keeps its power.
    """
    times, rng = np.asarray(times, float), np.random.default_rng([seed, 0])
    courses = np.zeros((n_trials, len(sources), len(times)))
    for k, source in enumerate(sources):
        if abs(source.amplitude) > 1e-3:
            raise InputError(f"Amplitudes are in A·m: 20 nAm is 20e-9, not {source.amplitude:g}.")
        wave = source.waveform
        if isinstance(wave, Oscillation):
            wave = wave.draw(times, n_trials, rng)
        wave = np.asarray(wave(times) if callable(wave) else wave, float)
        if wave.shape not in (times.shape, (n_trials, len(times))):
            raise InputError(f"A waveform of shape {wave.shape} does not fit {len(times)} times.")
        courses[:, k] = wave
    if correlation is not None and len(sources) > 1:
        courses = _correlated(courses, correlation)
    for k, source in enumerate(sources):
        for trial, delay in enumerate(
            rng.normal(0, source.jitter, n_trials) if source.jitter else ()
        ):
            courses[trial, k] = np.interp(times - delay, times, courses[trial, k])
    return courses * np.array([source.amplitude for source in sources])[:, None]


def _correlated(courses: Array, correlation: float) -> Array:
    flat = np.hstack(list(courses))
    count, norms = len(flat), np.linalg.norm(flat, axis=1, keepdims=True)
    if not -1 / (count - 1) <= correlation <= 1:
        raise InputError(
            f"{count} sources can have a correlation from {-1 / (count - 1):.2g} to 1."
        )
    basis, triangle = np.linalg.qr((flat / norms).T)
    if abs(correlation) < 1 and np.abs(np.diag(triangle)).min() < 1e-6:
        raise InputError("To be partly correlated, the sources need waveforms that differ.")
    target = np.full((count, count), correlation) + (1 - correlation + 1e-14) * np.eye(count)
    mixed = norms * (np.linalg.cholesky(target) @ (basis * np.copysign(1, np.diag(triangle))).T)
    return mixed.reshape(count, len(courses), -1).swapaxes(0, 1)
