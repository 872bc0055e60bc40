"""The steps of `prepare` that bring every run to one head position, and join them."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import mne
import numpy as np

from ..base.advice import advice
from ..base.errors import InputError
from ..base.heuristics import HEAD_MOVED
from ..base.notes import quietly, record_choice, warn
from ..base.treatment import BRIDGED, MOVED, PROJECTED, RUN_STARTS
from ..base.types import Array, Band
from ..core.covariance import scatter
from ..core.power import PowerResponse
from ..core.sensor_noise import noise_levels, shortfalls, with_noise
from ..head.forward.movement import field_maps
from ..sensors.channels import at_grade, channel_types
from ..sensors.covariance import CovarianceEstimate
from ..sensors.filtering import BandPass
from ..sensors.position import distance, head_position, placed
from ..sensors.rank import empty_directions
from ..sensors.reader import DataReader
from ..sensors.recording import Recording, open_reader
from ..sensors.runs import Runs, joined, runs_of
from ..sensors.stimulus import Surroundings
from ..sensors.windows import check_band
from .spec import EMPTY_ROOM, ContrastSpec

EARLIEST_RESPONSE = 0.013  # s at which the cortex may answer; nothing later is projected out
STIMULUS_IN_WINDOW = 0.25  # share of the active window; an artefact that fills more is asked about
SAME_POSITION = 0.0005  # m; head coils are located no better
TOO_FAR_TO_MAP = 0.025  # m; a longer mapping gets a warning, and one twice as long is not made
MAXWELL_EMPTY = 0.4  # share of the directions that only Maxwell filtering leaves empty
Moves = Sequence[tuple[float, Array | None]]
"""For each run of a recording, its number of samples and the matrix that moved it, if one did."""


@dataclass(frozen=True)
class Run:
    """One recording of an analysis.

    Attributes
    ----------
    side
        0 for the data, and 1 for a second condition or a control.
    name
        What messages call it. It is empty for the data, if they are one run.
    """

    data: Recording
    side: int
    name: str

    @property
    def info(self) -> mne.Info:
        """The run's description."""
        return self.data.info


def centred(spec: ContrastSpec, position: Array | None) -> ContrastSpec:
    """The contrast, with runs that need mapping sent to a forward's position, or the middle."""
    if not isinstance(spec.data, Runs):
        return spec
    own = [at for part in spec.data.parts if (at := head_position(part.info)) is not None]
    if not own or max(distance(own[0], at) for at in own) <= SAME_POSITION:
        return spec
    if position is None or min(distance(position, at) for at in own) > 3 * HEAD_MOVED:
        position = min(own, key=lambda one: max(distance(one, at) for at in own))
    info = placed(spec.info, position)
    return replace(spec, info=info, data=replace(spec.data, info=info))


def listed(spec: ContrastSpec, grade: int | None) -> list[Run]:
    """Every run of the analysis, at one compensation grade: the given one, or else the first's."""
    runs: list[Run] = []
    second = "the second condition" if spec.is_versus else "the control"
    if spec.response == "ongoing":
        second = EMPTY_ROOM
    for side, recording in enumerate(r for r in (spec.data, spec.other) if r is not None):
        for k, data in enumerate(parts := runs_of(recording), 1):
            name = " of ".join([f"run {k}"] * (len(parts) > 1) + [second] * side)
            if runs:
                _compare_filters(runs[0].info, data.info, spec.band)
                data = at_grade(data, runs[0].info.compensation_grade, "the active recording")
            runs.append(Run(data if runs else at_grade(data, grade, "the forward"), side, name))
    return runs


def _compare_filters(info: mne.Info, other: mne.Info, band: Band | None) -> None:
    check_band(band, other)
    low, high = band or (None, None)
    passed = [
        (max(i["highpass"], low or 0), min(i["lowpass"], high or np.inf)) for i in (info, other)
    ]
    if not np.allclose(passed[0], passed[1], rtol=0.1, atol=0.2):
        warn(
            "The two recordings pass different frequencies ({:.3g} to {:.3g} Hz and {:.3g} to "
            "{:.3g} Hz). Give a band that both hold.".format(*passed[0], *passed[1])
        )


def warn_of_copies(
    runs: Sequence[Run], readers: Sequence[DataReader], estimates: Sequence[CovarianceEstimate]
) -> None:
    """Warn of continuous runs or averages that are copies. Trials are compared one by one."""
    whole = [k for k, reader in enumerate(readers) if reader.kind != "epochs"]
    for j, k in combinations(whole, 2):
        powers = np.diag(estimates[j].matrix), np.diag(estimates[k].matrix)
        if runs[j].side == runs[k].side and np.allclose(*powers, rtol=1e-5, atol=0):
            warn(
                f"The data of {runs[k].name} repeat those of {runs[j].name}. They count as new "
                "evidence, so p-values are too small. Give each run once."
            )


def position_maps(
    spec: ContrastSpec,
    runs: Sequence[Run],
    estimates: Sequence[CovarianceEstimate],
    names: Sequence[str],
    projected: Array,
) -> tuple[list[Array | None], Array | None]:
    """For each run, the matrix that brings it to the head position of the analysis, if any.

    Also returned, in rows, are the fields that those matrices leave in doubt.
    """
    maps: list[Array | None] = [None] * len(runs)
    target, types = head_position(spec.info), np.array(channel_types(spec.info, names))
    if not runs or target is None or set(types) == {"eeg"}:
        return maps, None
    moved = {}
    for k, run in enumerate(runs):
        if run.side and spec.response == "ongoing":  # An empty room's file may name any position.
            continue
        shift = distance(head_position(run.info), target)
        far = f"In {run.name}, the head was {1e3 * shift:.0f} mm from the position that is analysed"
        remedy = f"analyse it {advice('in a call', 'in a command')} of its own."
        if shift > 2 * TOO_FAR_TO_MAP:
            warn(f"{far}, too far to correct. Unless it is an empty room, {remedy}")
        elif shift > SAME_POSITION:
            moved[k] = round(1e3 * shift, 1)
            if shift > TOO_FAR_TO_MAP:
                warn(f"{far}. So large a correction may leave false sources, so {remedy}")
    if not moved:
        return maps, None
    named = ", ".join(f"{runs[k].name} by {mm:g} mm" for k, mm in moved.items())
    spaces = [own for e in estimates[: len(runs)] if (own := _subspace(e, types)) is not None]
    is_maxwell = len(spaces) == len(runs)
    try:
        infos, common = [runs[k].info for k in moved], placed(runs[0].info, target)
        matrices, lost = quietly(field_maps, infos, common, names, projected, not is_maxwell)
    except InputError as error:
        warn(f"The head moved ({named}). Uncorrected, that may pass for a source. {error}")
        return maps, None
    if is_maxwell and runs[-1].side and spec.response not in ("evoked", "ongoing"):
        warn(
            f"The head moved ({named}), and Maxwell filtering leaves different noise at each "
            "position, which may pass for a change of power. Compare each recording with a "
            "window of its own, or give the data from before Maxwell filtering."
        )
    # Maxwell's subspaces at two positions hold nearly the same fields, but share few directions.
    home = next((k for k in range(len(runs)) if k not in moved), 0)
    for k, matrix in zip(moved, matrices, strict=True):
        maps[k] = spaces[home] @ matrix @ spaces[k] if is_maxwell else matrix
    record_choice(MOVED, [*moved.values()], f"Fields were mapped to one head position: {named}.")
    return maps, None if is_maxwell else lost


def _subspace(estimate: CovarianceEstimate, types: Array) -> Array | None:
    """The projector onto a run's data, if Maxwell filtering has left them a small subspace."""
    variance = np.diag(estimate.matrix)
    scale = np.array([variance[types == kind].mean() for kind in types]) ** -0.5
    empty = empty_directions(replace(estimate, matrix=estimate.matrix * np.outer(scale, scale)))
    if empty.shape[1] < MAXWELL_EMPTY * np.sum(types != "eeg"):
        return None
    return np.eye(len(scale)) - (empty / scale[:, None]) @ (empty.T * scale)


def mapped(estimate: CovarianceEstimate, matrix: Array | None) -> CovarianceEstimate:
    """A run's covariance at the common head position."""
    return (
        estimate
        if matrix is None
        else replace(estimate, matrix=matrix @ estimate.matrix @ matrix.T)
    )


def pooled(estimates: Sequence[CovarianceEstimate]) -> CovarianceEstimate:
    """The covariance of several runs."""
    counts = [estimate.count for estimate in estimates]
    matrix = np.average([estimate.matrix for estimate in estimates], 0, counts)
    return replace(estimates[0], matrix=matrix, count=sum(counts))


def by_side(runs: Sequence[Run], items: Sequence[Any]) -> list[list[Any]]:
    """One item for each run, as a list for the data and one for any second recording."""
    sides = sorted({run.side for run in runs})
    return [[i for run, i in zip(runs, items, strict=True) if run.side == s] for s in sides]


def joined_sides(
    runs: Sequence[Run], readers: Sequence[DataReader], maps: Sequence[Array | None]
) -> list[DataReader]:
    """The reader of the data, and that of any second recording."""
    own = by_side(runs, readers)[0] if runs else []
    if len(own) > 1 and own[0].kind == "raw":
        starts = np.cumsum([0, *(r.n_times / r.sfreq for r in own[:-1])]).round(6).tolist()
        why = "Times in the results count through the runs, which start at {} s."
        record_choice(RUN_STARTS, starts, why.format(", ".join(f"{at:g}" for at in starts)))
    return list(map(joined, by_side(runs, readers), by_side(runs, maps)))


def with_like_noise(
    response: PowerResponse, maps: Sequence[Moves], reducer: Array, types: Array
) -> PowerResponse:
    """A change of power between two recordings, without what moving them did to their noise.

    ``maps`` are those of the high and the low power, and ``reducer`` leads to their space.
    """

    def shapes(matrix: Array | None) -> Array:
        rows = reducer if matrix is None else reducer @ matrix
        return np.array([scatter(rows[:, types == kind]) for kind in sorted(set(types))])

    sides = [response.high_power, response.low_power]
    if all(matrix is None for moves in maps for _, matrix in moves):
        return response
    covariances = [scatter(side) / len(side) for side in sides]
    noises, gains = [], []
    for k, moves in enumerate(maps):
        counts, matrices = zip(*moves, strict=True)
        moved = np.average([shapes(matrix) for matrix in matrices], 0, counts)
        levels = noise_levels(covariances[k], moved, covariances[1 - k])
        noises.append(np.tensordot(levels, moved, 1))
        gains.append(noises[k] - np.tensordot(levels, shapes(None), 1))
    if not np.any(gains):
        return response
    roots, rng = shortfalls(gains[0] - gains[1], noises[0] + noises[1]), np.random.default_rng(0)
    high, low = (with_noise(side, root, rng) for side, root in zip(sides, roots, strict=True))
    return replace(response, high_power=high, low_power=low)


def opened(
    spec: ContrastSpec, runs: Sequence[Run], names: Sequence[str]
) -> tuple[list[DataReader], list[mne.Projection]]:
    """A reader of each run, and projectors for what outlasts an artefact.

    An artefact in any run is bridged in all that are alike, so that conditions stay comparable.
    """
    is_ongoing = spec.response == "ongoing"
    band = None if is_ongoing else spec.band
    readers = [open_reader(run.data, band).use(names) for run in runs]
    if not runs or readers[0].kind == "raw":
        return readers, []
    sfreq = readers[0].sfreq
    alike = [k for k, r in enumerate(readers) if r.kind != "raw" and r.sfreq == sfreq]
    around = [Surroundings.of(runs[k].data, readers[k]) for k in alike]
    found = [(near, gap) for near in around if near and (gap := near.gap())]
    if not found:
        return readers, []
    gap = range(min(own.start for _, own in found), max(own.stop for _, own in found))
    zero = round(-readers[0].tmin * sfreq)
    active, control = (
        range(w.start - zero, w.stop - zero) if w else range(0) for w in spec.windows(readers[0])
    )
    if active.start < 0 < active.stop and not is_ongoing:
        return readers, []  # The event itself is asked about, as when trials are cut around spikes.

    tails = []
    if len(set(gap) & set(active)) > STIMULUS_IN_WINDOW * len(active):
        gap = range(gap.start, active.start)
    elif spec.response == "evoked" and gap.stop <= EARLIEST_RESPONSE * sfreq:
        tails = [tail for near, own in found for tail in near.remains(own)]
    if tails:
        why = "A stimulus artefact decays slowly, so its topography was projected out."
        record_choice(PROJECTED, sum(tail["data"]["nrow"] for tail in tails), why)
    if gap and (BandPass.of(spec.info, spec.band).reach or set(gap) & {*active, *control}):
        ends = [1e3 * gap[0] / sfreq, 1e3 * gap[-1] / sfreq]
        why = "A stimulus artefact from {:.3g} to {:.3g} ms was bridged by a straight line."
        record_choice(BRIDGED, ends, why.format(*ends))
        for k in alike:
            readers[k] = open_reader(runs[k].data, band, gap).use(names)
    return readers, tails


def carried_reader(
    names: Sequence[str], runs: Sequence[Run], readers: Sequence[DataReader]
) -> DataReader | None:
    """One reader of the named channels in the data's runs, without what their readers left out."""
    if not names:
        return None
    own = []
    for run, reader in zip(runs, readers, strict=True):
        if run.side:
            continue
        own.append(copy(reader).use(names))
        where = f" in {run.name}" if run.name else ""
        for name, variance in zip(names, np.diag(own[-1].covariance().matrix), strict=True):
            if not np.isfinite(variance):
                raise InputError(
                    f"{name} holds NaN or infinite values{where}. Drop the trials, or annotate "
                    "the segments as bad, in which they occur."
                )
            if variance == 0:
                raise InputError(f"{name} is flat{where}. Choose a channel that was recorded.")
    return joined(own, [None] * len(own))
