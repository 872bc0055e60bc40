"""Time courses at a few sources."""

from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..base.advice import advice
from ..base.checks import as_vectors
from ..base.choices import COVARIANCES
from ..base.errors import InputError, check_choice
from ..base.heuristics import OFF_SURFACE
from ..base.notes import Notes
from ..base.types import Array, Band, Window
from ..core.evoked import trial_covariance
from ..core.interpolation import REACH, fit_locally
from ..core.multi_source import joint_weights, residual_design, single_weights
from ..core.scan import polarity, safe_reciprocal
from ..core.search import ConditionalLocalizer, Source
from ..core.temporal import window_coefs
from ..sensors.recording import Control, Recording
from .archive import Saveable
from .lead_field import ProjectedLeadField
from .null_constraints import Null, described
from .prepare import prepare
from .prepared import PreparedData
from .run import analysis
from .spec import ContrastSpec
from .spectrogram import CYCLES, default_frequencies, wavelet_power


@dataclass(frozen=True, eq=False, repr=False)
class VirtualSensors(Saveable):
    """Time courses of sources, in A·m.

    Attributes
    ----------
    positions, orientations : ndarray, shape (sources, 3)
        In the head frame.
    times : ndarray
    trials : ndarray, shape (trials, sources, times)
        A single trial for an average or for continuous data.
    moments : ndarray, shape (sources,)
        The largest deflection of the average in the active window or, for a change of power, the
        root of that change.
    snr : ndarray, shape (sources,)
        Signal power over noise power in the active window. For an evoked response it is that of
        the average; for a change of power, the change over the lower power.
    correlation : ndarray, shape (sources, sources)
        In the active window, of the averages or, for a change of power, of the single trials.
    weights : ndarray, shape (sources, channels)
        On `ch_names`.
    noise : ndarray, shape (sources,), or None
        The root mean square of the sensor noise that each filter passes in a single trial.
    """

    positions: Array
    orientations: Array
    times: Array
    trials: Array
    moments: Array
    snr: Array
    correlation: Array
    weights: Array
    ch_names: list[str]
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)
    noise: Array | None = None

    @property
    def data(self) -> Array:
        """The average over trials, of shape (sources, times)."""
        return self.trials.mean(axis=0)

    @property
    def pseudo_z(self) -> Array:
        """`data` over `noise`, which puts deep and shallow sources on one scale."""
        if self.noise is None:
            raise InputError(
                "These virtual sensors have no estimate of the sensor noise. "
                "Give their positions to quietbeam.virtual_sensors."
            )
        return self.data / self.noise[:, None]

    def time_frequency(
        self,
        frequencies: ArrayLike | None = None,
        *,
        cycles: float = CYCLES,
        baseline: Window | None = None,
    ) -> "mne.time_frequency.AverageTFR":
        """The single trials' mean power in Morlet wavelets, as an MNE ``AverageTFR``.

        Parameters
        ----------
        frequencies : array-like, optional
            In Hz. By default the band, or 4 to 40 Hz, as far as the trials' length allows.
        cycles : float
            Of each wavelet.
        baseline : (float, float), optional
            Give the change from this window as a share of its power, in place of (A·m)².
        """
        if frequencies is None:
            frequencies = default_frequencies(self.times, cycles, self.settings.get("band"))
        return wavelet_power(self.trials, self.times, frequencies, cycles, baseline)

    def __repr__(self) -> str:
        return "<VirtualSensors: {} trials, {} sources, {} times>".format(*self.trials.shape)


@analysis
def virtual_sensors(
    data: Recording,
    forward: mne.Forward | None,
    positions: ArrayLike,
    *,
    active: Window,
    control: Control | None = None,
    band: Band | None = None,
    response: str = "evoked",
    orientations: ArrayLike | None = None,
    covariance: str = "noise",
    joint: bool = True,
    versus: Recording | None = None,
    null: Null | None = None,
) -> VirtualSensors:
    """Take time courses at given positions (Moiseev et al., 2015).

    Parameters
    ----------
    data, forward, active, control, band, response, versus, null
        As in `localize`.
    positions : array-like, shape (sources, 3)
        In metres, in the head frame. On a volume grid they may lie between its points. Otherwise
        the nearest location is used.
    orientations : array-like, shape (sources, 3), optional
        By default, those that fit the response best.
    covariance : str
        Make weights from the ``"noise"`` covariance, which survives a small error of position, or
        from the ``"full"`` single-trial covariance, which also suppresses sources not listed.
    joint : bool
        Whether each filter nulls the other sources.
    """
    check_choice("covariance", covariance, COVARIANCES)
    points = as_vectors("positions", positions)
    spec = ContrastSpec.of(data, active, control, band, response, versus)
    prepared = prepare(spec, forward, null=null)
    fields = prepared.fields()
    points, index, local = fields_at(fields, points)
    if orientations is None:
        directions = _best_orientations(prepared, fields, points, local, joint)
        directions *= polarity(directions, fields.normals(index))[:, None]
    else:
        directions = as_vectors("orientations", orientations)
        if directions.shape != local.shape[:2] or not directions.any(axis=1).all():
            raise InputError("Give one orientation per position, and a forward that is not fixed.")
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    topographies = np.einsum("nk,nkr->nr", directions, local)
    directions = fields.in_head_frame(directions, index)
    sensors = take_courses(prepared, points, directions, topographies, covariance, joint)
    settings = spec.settings() | {"covariance": covariance, "joint": joint, "null": described(null)}
    return replace(sensors, noise=_passed_noise(prepared, sensors.weights), settings=settings)


def _passed_noise(prepared: PreparedData, weights: Array) -> Array:
    if prepared.spec.response == "evoked":
        whitener = trial_covariance(prepared.trials, window_coefs(prepared.trials)).whitener
    else:
        whitener = prepared.response.pooled_whitener
    return prepared.noise_basis(whitener).passed(prepared.space.reduce_weights(weights))


def fields_at(fields: ProjectedLeadField, points: Array) -> tuple[Array, Array, Array]:
    """The positions that are used, their nearest locations, and their fields."""
    layout = fields.lead.layout
    used, nearest, local = [], [], []
    for point in points:
        distances = np.linalg.norm(layout.positions - point, axis=1)
        index = int(distances.argmin())
        if distances[index] > (1.5 * REACH * layout.spacing if layout.spacing else OFF_SURFACE):
            hint = advice(" Positions are in metres: were these mm?", "") * int(
                np.abs(point).max() > 1
            )
            raise InputError(
                f"The position ({', '.join(f'{x:g}' for x in point * 1000)}) mm is "
                f"{distances[index] * 1000:.0f} mm from the nearest source location. "
                f"Give positions inside the brain, in the head frame.{hint}"
            )
        between = distances[index] > 1e-6 and fields.directions > 1
        local_fit = fit_locally(
            layout.positions, fields.__getitem__, index, layout.spacing if between else None
        )
        used.append(layout.positions[index] if local_fit is None else point)
        local.append(
            (fields[np.array([index])] if local_fit is None else local_fit.at(point[None]))[0]
        )
        nearest.append(index)
    return np.array(used), np.array(nearest), np.array(local)


def _best_orientations(
    prepared: PreparedData, fields: ProjectedLeadField, points: Array, local: Array, joint: bool
) -> Array:
    whitener = prepared.response.noise_whitener
    design = residual_design(whitener, prepared.response.signal(whitener))
    visible, whitened = fields.transform(whitener).visible(), local @ whitener
    sources: dict[int, Source] = {}
    # Each orientation in turn, given the others. A few sweeps settle them.
    for _ in range(8 if joint else 1):
        for k, point in enumerate(points):
            others = [source for j, source in sources.items() if joint and j != k]
            localizer = ConditionalLocalizer(design, whitened[[k]], visible)
            (value,), (best,) = localizer.given(others)
            best = best if best.any() else localizer.given([]).orientations[0]
            sources[k] = Source(point, best, best @ whitened[k], value)
    return np.array([source.orientation for source in sources.values()])


def take_courses(
    prepared: PreparedData,
    positions: Array,
    orientations: Array,
    topographies: Array,
    covariance: str = "noise",
    joint: bool = True,
) -> VirtualSensors:
    """Unit-gain time courses of sources whose topographies are known in the reduced space."""
    covariances = prepared.covariances
    # Loaded, the control predicts the noise that filters pass of new data. Bare, it flatters them.
    background = matrix = covariances.control + covariances.ridge(max(covariances.loading, 1e-6))
    if covariance == "full":
        matrix = background + (covariances.active - covariances.control) / (
            covariances.averaged or 1
        )
    weights = topographies
    if len(topographies):
        weights = (joint_weights if joint else single_weights)(topographies, matrix)
    trials = prepared.time_courses(weights)
    reader, active = prepared.reader, prepared.active

    noise = np.sum(weights @ background * weights, axis=1) / (covariances.averaged or 1)
    if covariances.averaged is None:
        outputs = np.hstack([trials[t, :, a:b] for t, a, b in reader.segments(active)])
        excess = np.maximum(np.sum(weights @ covariances.active * weights, axis=1) - noise, 0)
        strengths = np.sqrt(excess)
    else:
        outputs = trials[..., active].mean(axis=0)
        if len(trials) > 2:
            noise = trials[..., active].var(axis=0, ddof=1).mean(axis=1) / len(trials)
        excess = np.maximum(np.mean(outputs**2, axis=1) - noise, 0)
        strengths = np.abs(outputs).max(axis=1)
    outputs = outputs - outputs.mean(axis=1, keepdims=True)
    outputs *= safe_reciprocal(np.linalg.norm(outputs, axis=1, keepdims=True))
    return VirtualSensors(
        positions,
        orientations,
        reader.times,
        trials,
        strengths,
        excess * safe_reciprocal(noise),
        outputs @ outputs.T,
        weights @ prepared.space.matrix,
        list(prepared.space.ch_names),
    )
