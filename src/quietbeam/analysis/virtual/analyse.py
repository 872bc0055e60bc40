"""Taking time courses at a few sources."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import cast

import mne
import numpy as np
from numpy.typing import ArrayLike

from ...base.checks import as_vectors
from ...base.choices import COVARIANCES
from ...base.errors import InputError, check_choice
from ...base.heuristics import LEAST_LOADING
from ...base.types import Array, Band, Reject, Window
from ...core.covariance import CovariancePair, loaded_whitener
from ...core.evoked import trial_covariance
from ...core.multi_source import joint_weights, residual_design, single_weights
from ...core.response import Fold
from ...core.scan import QuadraticForm, polarity, safe_reciprocal
from ...core.search import ConditionalLocalizer, Source
from ...core.temporal import window_coefs
from ...core.trials import Trials
from ...prepare.lead_field import ProjectedLeadField, fields_at
from ...prepare.null_constraints import Null, described
from ...prepare.prepare import prepare
from ...prepare.prepared import PreparedData
from ...prepare.quality import data_quality
from ...prepare.spec import ContrastSpec
from ...prepare.unfiltered import warn_if_filtered_in
from ...sensors.recording import Control, Recordings
from ..run import analysis
from .result import VirtualSensors


@analysis
def virtual_sensors(
    data: Recordings,
    forward: mne.Forward | None,
    positions: ArrayLike | Mapping[str, ArrayLike],
    *,
    active: Window,
    control: Control | None = None,
    band: Band | None = None,
    response: str = "evoked",
    orientations: ArrayLike | None = None,
    covariance: str = "noise",
    joint: bool = True,
    versus: Recordings | None = None,
    null: Null | None = None,
    reject: Reject = "auto",
) -> VirtualSensors:
    """Take time courses at given positions (Moiseev et al., 2015).

    Parameters
    ----------
    data : mne.Epochs, mne.Evoked or mne.io.Raw, or a list of runs of one kind
        The recording, which is never modified.
    forward : mne.Forward or None
        The head model and the source locations. None is a 5 mm grid in a fitted sphere.
    positions : array-like, shape (sources, 3), or a dict of positions by name
        In metres, in the head frame. On a volume grid they may lie between its points. Otherwise
        the nearest location is used.
    active : (float, float)
        The window of the response, in seconds. None stands for an end of the data.
    control : (float, float), recording or mne.Covariance, optional
        Background without the response: a window of the data, all of a second recording, or a
        covariance.
    band : (float, float), optional
        The frequencies to use, in Hz.
    response : {"evoked", "increase", "decrease"}, default="evoked"
        Whether the response is phase-locked, or a rise or a fall of power.
    orientations : array-like, shape (sources, 3), optional
        By default, those that fit the response best.
    covariance : {"noise", "full"}, default="noise"
        Make weights from the ``"noise"`` covariance, which survives a small error of position, or
        from the ``"full"`` single-trial covariance, which also suppresses sources not listed.
    joint : bool, default=True
        Whether each filter nulls the other sources.
    versus : mne.Epochs or mne.Evoked, optional
        A second condition, as in `~quietbeam.localize`.
    null : region or topography, or a list of them, optional
        What no filter may pass, as in `~quietbeam.localize`.
    reject : "auto", dict or None, default="auto"
        Which trials or stretches to leave out, as in `~quietbeam.localize`.

    Returns
    -------
    VirtualSensors
        Each position's single trials and average, in A·m.

    References
    ----------
    Moiseev A, Doesburg SM, Grunau RE, Ribary U (2015). Minimum variance beamformer weights
    revisited. NeuroImage 120:201-213.

    Examples
    --------
    The simulated moment is 40 nAm, at 100 ms.

    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), amplitude=40e-9)
    >>> epochs = qb.simulate.epochs(info, [source])
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> sensors = qb.virtual_sensors(
    ...     epochs, forward, {"right": (0.05, 0, 0.07)}, active=(0.05, 0.15), control=(-0.3, 0)
    ... )
    >>> sensors.names, sensors.trials.shape
    (['right'], (60, 1, 121))
    >>> print(f"{sensors.moments[0]:.0e} A·m")
    4e-08 A·m
    """
    check_choice("covariance", covariance, COVARIANCES)
    named = {}
    if isinstance(positions, Mapping):
        named, positions = (
            {"names": list(map(str, positions))},
            cast(ArrayLike, [*positions.values()]),
        )
    points = as_vectors("positions", positions)
    spec = ContrastSpec.of(data, active, control, band, response, versus, reject=reject)
    prepared = prepare(spec, forward, null=null)
    fields = prepared.fields()
    points, index, local = fields_at(fields, points)
    response_data, refit = prepared.response.sparing(fields.sample()), None
    if orientations is None:
        whitener = response_data.noise_whitener
        directions = _best_orientations(
            whitener, response_data.signal(whitener), fields, local, joint
        )
        directions *= polarity(directions, fields.normals(index))[:, None]
        if response_data.spared is None:  # A strong change fixes the orientation by itself.
            refit = partial(_refitted, prepared, fields, local, directions, joint)
    else:
        directions = as_vectors("orientations", orientations)
        if directions.shape != local.shape[:2] or not directions.any(axis=1).all():
            raise InputError("Give one orientation per position, and a forward that is not fixed.")
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    topographies = np.einsum("nk,nkr->nr", directions, local)
    directions = fields.in_head_frame(directions, index)
    sensors = take_courses(prepared, points, directions, topographies, covariance, joint, refit)
    settings = spec.settings() | {"covariance": covariance, "joint": joint, "null": described(null)}
    noise, quality = _passed_noise(prepared, sensors.weights), data_quality(prepared)
    return replace(sensors, noise=noise, settings=settings | named, quality=quality)


def _refitted(
    prepared: PreparedData,
    fields: ProjectedLeadField,
    local: Array,
    overall: Array,
    joint: bool,
    fold: Fold,
) -> Array:
    """Topographies at the orientations that the other folds give, signed like the overall ones.

    With no strong source, an orientation chosen for its response would show one by chance.
    """
    pair = fold.covariances
    whitener = loaded_whitener(pair.control, max(pair.loading, LEAST_LOADING))
    if prepared.spec.response == "evoked":
        rest = whitener.T @ _average_without(prepared.trials, fold)[:, prepared.active]
        signal = QuadraticForm(np.ones(rest.shape[1]), rest)
    else:
        change = whitener.T @ (pair.active - pair.control) @ whitener
        signal = QuadraticForm(*np.linalg.eigh(change))
    directions = _best_orientations(whitener, signal, fields, local, joint)
    directions *= np.where(np.sum(directions * overall, axis=1) < 0, -1, 1)[:, None]
    return np.einsum("nk,nkr->nr", directions, local)


def _average_without(trials: Trials, fold: Fold) -> Array:
    if fold.is_of_terms:
        return trials.mean() - fold.part(trials.mean()[None])[0]
    weights = 1 - fold.part(np.ones((len(trials), 1, 1)))[:, 0].T
    return trials.combined(weights / weights.sum())[0]


def _passed_noise(prepared: PreparedData, weights: Array) -> Array:
    if prepared.spec.response == "evoked":
        whitener = trial_covariance(prepared.trials, window_coefs(prepared.trials)).whitener
    else:
        whitener = prepared.response.pooled_whitener
    return prepared.noise_basis(whitener).passed(prepared.space.reduce_weights(weights))


def _best_orientations(
    whitener: Array, signal: QuadraticForm, fields: ProjectedLeadField, local: Array, joint: bool
) -> Array:
    """The orientations that explain most of a signal, for lead fields (sources, axes, rank)."""
    design = residual_design(whitener, signal)
    visible, whitened = fields.transform(whitener).visible(), local @ whitener
    sources: dict[int, Source] = {}
    # Each orientation in turn, given the others. A few sweeps settle them.
    for _ in range(8 if joint else 1):
        for k in range(len(local)):
            others = [source for j, source in sources.items() if joint and j != k]
            localizer = ConditionalLocalizer(design, whitened[[k]], visible)
            (value,), (best,) = localizer.given(others)
            best = best if best.any() else localizer.given([]).orientations[0]
            sources[k] = Source(np.zeros(3), best, best @ whitened[k], value)
    return np.array([source.orientation for source in sources.values()])


def take_courses(
    prepared: PreparedData,
    positions: Array,
    orientations: Array,
    topographies: Array,
    covariance: str = "noise",
    joint: bool = True,
    refit: Callable[[Fold], Array] | None = None,
) -> VirtualSensors:
    """Unit-gain time courses of sources whose topographies are known in the reduced space.

    Weights pass less of the samples that they were made from, so each part of the data gets those
    of the other folds. ``refit`` gives the topographies for a fold.
    """

    def background(pair: CovariancePair) -> Array:
        return pair.control + pair.ridge(max(pair.loading, 1e-6))

    def weights_of(pair: CovariancePair, fields: Array) -> Array:
        matrix = background(pair)
        if covariance == "full":
            matrix = matrix + (pair.active - pair.control) / (pair.averaged or 1)
        return (
            (joint_weights if joint else single_weights)(fields, matrix) if len(fields) else fields
        )

    def passed(weights: Array, matrix: Array) -> Array:
        return np.sum(weights @ matrix * weights, axis=1)

    covariances, reader, active = prepared.covariances, prepared.reader, prepared.active
    weights, folds = weights_of(covariances, topographies), prepared.response.folds()
    by_fold = [weights_of(f.covariances, refit(f) if refit else topographies) for f in folds]
    trials = prepared.time_courses(np.vstack(by_fold or [weights]))
    if folds:
        each = zip(folds, np.split(trials, len(folds), axis=1), strict=True)
        trials = np.asarray(sum(fold.part(courses) for fold, courses in each))

    # Loaded, the control predicts the noise that filters pass of new data. Bare, it flatters them.
    noise = passed(weights, background(covariances)) / (covariances.averaged or 1)
    if covariances.averaged is None:
        outputs = np.hstack([trials[t, :, a:b] for t, a, b in reader.segments(active)])
        power = passed(weights, covariances.active)
        if held := [(w, f.held_out) for w, f in zip(by_fold, folds, strict=True) if f.held_out]:
            power = np.mean([passed(w, pair.active) for w, pair in held], axis=0)
            noise = np.mean([passed(w, pair.control) for w, pair in held], axis=0)
        excess = np.maximum(power - noise, 0)
        strengths = np.sqrt(excess)
    else:
        warn_if_filtered_in(prepared, weights @ prepared.space.matrix, trials.mean(axis=0))
        outputs = trials[..., active].mean(axis=0)
        if len(trials) > 2:
            noise = trials[..., active].var(axis=0, ddof=1).mean(axis=1) / len(trials)
        elif folds:
            noise = np.mean(trials[..., prepared.control].mean(axis=0) ** 2, axis=1)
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
        anatomy=prepared.lead.anatomy,
    )
