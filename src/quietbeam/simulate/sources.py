"""Sources, and what they do in each trial."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.fft import irfft, rfft, rfftfreq

from ..base.errors import InputError
from ..base.types import Array
from ..head.geometry.frames import Trans
from ..head.source_space.cortex import Cortex

RAMP = 0.02  # seconds over which an oscillation's amplitude changes


@dataclass(frozen=True)
class Pulse:
    """An evoked waveform: a Gaussian of height one, times a cosine if a frequency is given.

    Parameters
    ----------
    latency : float, default=0.1
        Its centre, in seconds.
    width : float, default=0.02
        Its standard deviation, in seconds.
    frequency : float, default=0.0
        Of the cosine, in Hz.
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

    Parameters
    ----------
    band : (float, float), default=(15.0, 25.0)
        In Hz.
    window : (float, float), default=(0.0, inf)
        In seconds.
    inside : float, default=1.0
        The root mean square during the window.
    outside : float, default=0.0
        That at other times. ``inside=0.5, outside=1`` is a desynchronisation.
    """

    band: tuple[float, float] = (15.0, 25.0)
    window: tuple[float, float] = (0.0, np.inf)
    inside: float = 1.0
    outside: float = 0.0

    def draw(self, times: Array, n_trials: int, rng: np.random.Generator) -> Array:
        """Draw one waveform for each trial.

        Parameters
        ----------
        times : ndarray, shape (times,)
            In seconds, evenly spaced.
        n_trials : int
            The number of trials.
        rng : numpy.random.Generator
            The source of the noise.

        Returns
        -------
        ndarray, shape (trials, times)
            The waveforms.
        """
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
    gain *= np.sqrt(length / 2 / np.sum(gain**2))
    white = rng.standard_normal((*shape, length))
    if len(times) <= 250 and np.prod(shape) >= 100:
        # For many short series, a product is quicker than transforms of an awkward length.
        response = np.tile(irfft(gain, length), 2)
        circulant = sliding_window_view(response[1:], len(times))[length - 1 :: -1]
        return white @ np.ascontiguousarray(circulant)
    return irfft(rfft(white) * gain, length)[..., : len(times)]


Waveform: TypeAlias = Pulse | Oscillation | Callable[[Array], Array] | ArrayLike


@dataclass(frozen=True, eq=False)
class Dipole:
    """A current dipole.

    Parameters
    ----------
    position : array-like, shape (3,)
        In metres, in the head frame.
    orientation : array-like, shape (3,)
        The direction of the current in the head frame. Its length does not matter.
    amplitude : float, default=2e-8
        In A·m. It multiplies the waveform.
    waveform : Pulse, Oscillation, callable or array, default=Pulse()
        A function of the times, or an array of shape (times,) or (trials, times).
    jitter : float, default=0.0
        The standard deviation, in seconds, of a delay that differs from trial to trial.
    """

    position: ArrayLike
    orientation: ArrayLike
    amplitude: float = 20e-9
    waveform: Waveform = field(default_factory=Pulse)
    jitter: float = 0.0

    def elements(self) -> tuple[Array, Array]:
        """The source as point dipoles, of which it has one.

        Returns
        -------
        positions : ndarray, shape (1, 3)
            In metres, in the head frame.
        moments : ndarray, shape (1, 3)
            Per unit of amplitude.
        """
        position, direction = np.array(self.position, float), np.array(self.orientation, float)
        if position.shape != (3,) or direction.shape != (3,) or not direction.any():
            raise InputError(
                "A dipole needs a position and a non-zero orientation of three numbers."
            )
        return position[None], direction[None] / np.linalg.norm(direction)


@dataclass(frozen=True, eq=False)
class Patch:
    """A segment of cortex with a uniform current along its normals.

    Parameters
    ----------
    src : mne.SourceSpaces
        A surface source space, whose full mesh is used.
    position : array-like, shape (3,)
        The patch grows along the cortex from the vertex nearest to this point of the head frame.
    area : float
        In m².
    amplitude : float, default=2e-8
        The current density times the area, in A·m. Folds cancel part of it.
    waveform : Pulse, Oscillation, callable or array, default=Pulse()
        The time course, as in `Dipole`.
    jitter : float, default=0.0
        The standard deviation of each trial's delay, in seconds.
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
        """The source as point dipoles, one at each vertex.

        Returns
        -------
        positions : ndarray, shape (vertices, 3)
            In metres, in the head frame.
        moments : ndarray, shape (vertices, 3)
            Per unit of amplitude.
        """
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
    """Give the sources' true moments.

    With the same arguments, these are what `epochs`, `raw` and `add` put into a recording.

    Parameters
    ----------
    sources : list of Dipole or Patch
        The sources, with their waveforms.
    times : array-like, shape (times,)
        In seconds, evenly spaced.
    n_trials : int, default=1
        The number of trials.
    correlation : float, optional
        Mix the waveforms so that every pair has this correlation, taken about zero and before any
        jitter. The first source keeps its waveform, and each keeps its power.
    seed : int, default=0
        The same seed gives the same oscillations and jitter.

    Returns
    -------
    ndarray, shape (trials, sources, times)
        The moments in A·m.

    Examples
    --------
    >>> import quietbeam as qb
    >>> pulse = qb.simulate.Pulse(latency=0.1, width=0.02)
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), 40e-9, pulse)
    >>> moments = qb.simulate.time_courses([source], [0.06, 0.08, 0.1, 0.12])
    >>> (1e9 * moments[0, 0]).round(1).tolist()  # in nAm
    [5.4, 24.3, 40.0, 24.3]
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
