"""Time courses at a few sources."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..base.errors import InputError, check_choice
from ..base.notes import Notes, collect
from ..base.types import Array
from ..core.common_filter import Basis
from ..core.grid import REACH, fit_patch
from ..core.mcmv import joint_weights, residual_design, single_weights
from ..core.scan import inverse, polarity
from ..core.search import Gain, Source
from ..core.shrinkage import Folds
from ..core.temporal import cosines
from ..sensors.channels import channel_types
from .archive import Saveable
from .contrast import Contrast, prepare_contrast
from .fields import Fields, lead_field_for
from .question import Question
from .spectrogram import CYCLES, default_frequencies, wavelet_power

OFF_SURFACE = 0.010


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
        the average; for a change of power, the change over the softer condition.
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
        self, frequencies: Any = None, *, cycles: float = CYCLES, baseline: Any = None
    ) -> Any:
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


def virtual_sensors(
    data: Any,
    forward: Any,
    positions: Any,
    *,
    active: Any,
    control: Any,
    band: Any = None,
    response: str = "evoked",
    orientations: Any = None,
    covariance: str = "noise",
    joint: bool = True,
) -> VirtualSensors:
    """Take time courses at given positions (Moiseev et al., 2015).

    Parameters
    ----------
    data, forward, active, control, band, response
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
    check_choice("covariance", covariance, ("noise", "full"))
    points = _vectors("positions", positions)
    with collect() as notes:
        question = Question.of(data, active, control, band, response)
        lead = lead_field_for(data.info, forward)
        contrast = prepare_contrast(question, lead)
        fields = Fields.of(lead, contrast.space, data.info)
        points, index, local = fields_at(fields, points)
        if orientations is None:
            directions = _best_orientations(contrast, fields, points, local, joint)
            directions *= polarity(directions, fields.normals(index))[:, None]
        else:
            directions = _vectors("orientations", orientations)
            if directions.shape != local.shape[:2] or not directions.any(axis=1).all():
                raise InputError(
                    "Give one orientation per position, and a forward that is not fixed."
                )
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        topographies = np.einsum("nk,nkr->nr", directions, local)
        directions = fields.in_head_frame(directions, index)
        sensors = take_courses(contrast, points, directions, topographies, covariance, joint)
        sensors = replace(sensors, noise=_passed_noise(contrast, sensors.weights))
    settings = question.settings() | {"covariance": covariance, "joint": joint}
    return replace(sensors, notes=notes, settings=settings)


def _passed_noise(contrast: Contrast, weights: Array) -> Array:
    space, trials = contrast.space, contrast.trials
    whitener = contrast.evidence.common if trials is None else Folds.of(cosines(trials)).whitener
    types = np.array(channel_types(contrast.recording.info, space.ch_names))
    reduced = np.linalg.lstsq(space.matrix.T, weights.T)[0].T
    return Basis.of(whitener, space.matrix, types).passed(reduced)


def _vectors(name: str, value: Any) -> Array:
    try:
        vectors = np.array(value, float, ndmin=2)
    except (TypeError, ValueError):
        vectors = np.empty(0)
    if (
        vectors.ndim != 2
        or vectors.shape[1] != 3
        or not vectors.size
        or not np.isfinite(vectors).all()
    ):
        raise InputError(f"{name} must be finite numbers of shape (sources, 3).")
    return vectors


def fields_at(fields: Fields, points: Array) -> tuple[Array, Array, Array]:
    """The positions that are used, their nearest locations, and their fields."""
    layout = fields.lead.layout
    used, nearest, local = [], [], []
    for point in points:
        distances = np.linalg.norm(layout.positions - point, axis=1)
        index = int(distances.argmin())
        if distances[index] > (1.5 * REACH * layout.spacing if layout.spacing else OFF_SURFACE):
            hint = " Positions are in metres: were these mm?" if np.abs(point).max() > 1 else ""
            raise InputError(
                f"The position ({', '.join(f'{x:g}' for x in point * 1000)}) mm is "
                f"{distances[index] * 1000:.0f} mm from the nearest source location. "
                f"Give positions inside the brain, in the head frame.{hint}"
            )
        between = distances[index] > 1e-6 and fields.directions > 1
        patch = fit_patch(
            layout.positions, fields.__getitem__, index, layout.spacing if between else None
        )
        used.append(layout.positions[index] if patch is None else point)
        local.append((fields[np.array([index])] if patch is None else patch.at(point[None]))[0])
        nearest.append(index)
    return np.array(used), np.array(nearest), np.array(local)


def _best_orientations(
    contrast: Contrast, fields: Fields, points: Array, local: Array, joint: bool
) -> Array:
    whitener = contrast.evidence.quiet
    design = residual_design(whitener, contrast.evidence.signal(whitener))
    visible, whitened = fields.then(whitener).visible(), local @ whitener
    sources: dict[int, Source] = {}
    for _ in range(8 if joint else 1):
        for k, point in enumerate(points):
            others = [source for j, source in sources.items() if joint and j != k]
            gain = Gain(design, whitened[[k]], visible)
            (value,), (best,) = gain.given(others)
            best = best if best.any() else gain.given([]).orientations[0]
            sources[k] = Source(point, best, best @ whitened[k], value)
    return np.array([source.orientation for source in sources.values()])


def take_courses(
    contrast: Contrast,
    positions: Array,
    orientations: Array,
    topographies: Array,
    covariance: str = "noise",
    joint: bool = True,
) -> VirtualSensors:
    """Unit-gain time courses of sources whose topographies are known in the reduced space."""
    moments = contrast.evidence.moments
    # Loaded, the control predicts the noise that filters pass of new data. Bare, it flatters them.
    background = matrix = moments.control + moments.ridge(max(moments.loading, 1e-6))
    if covariance == "full":
        matrix = background + (moments.active - moments.control) / (moments.averaged or 1)
    weights = topographies
    if len(topographies):
        weights = (joint_weights if joint else single_weights)(topographies, matrix)
    trials = contrast.project(weights)
    recording = contrast.recording
    active, _ = contrast.question.windows(recording)

    noise = np.sum(weights @ background * weights, axis=1) / (moments.averaged or 1)
    if moments.averaged is None:
        outputs = np.hstack([trials[t, :, a:b] for t, a, b in recording.spans(active)])
        excess = np.maximum(np.sum(weights @ moments.active * weights, axis=1) - noise, 0)
        strengths = np.sqrt(excess)
    else:
        outputs = trials[..., active].mean(axis=0)
        if len(trials) > 2:
            noise = trials[..., active].var(axis=0, ddof=1).mean(axis=1) / len(trials)
        excess = np.maximum(np.mean(outputs**2, axis=1) - noise, 0)
        strengths = np.abs(outputs).max(axis=1)
    outputs = outputs - outputs.mean(axis=1, keepdims=True)
    outputs *= inverse(np.linalg.norm(outputs, axis=1, keepdims=True))
    return VirtualSensors(
        positions,
        orientations,
        recording.tmin + np.arange(recording.n_times) / recording.sfreq,
        trials,
        strengths,
        excess * inverse(noise),
        outputs @ outputs.T,
        weights @ contrast.space.matrix,
        list(contrast.space.ch_names),
    )
