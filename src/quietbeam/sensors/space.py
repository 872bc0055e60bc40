"""The reduced sensor space: bad channels out, projectors applied, one scale, full rank."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import mne
import numpy as np

from ..base.checks import check_count
from ..base.errors import InputError, listing
from ..base.heuristics import HEAD_MOVED
from ..base.notes import record_choice, warn
from ..base.threads import parallel_map
from ..base.types import Array
from .bipolar import electrode_pairs
from .channels import FEWEST, at_grade, channel_types
from .covariance import CovarianceEstimate
from .names import locate
from .position import distance, head_position
from .quality import NOT_FINITE, suspect_channels
from .rank import empty_directions
from .reader import DataReader
from .recording import Recording, check_recording, open_reader

SAME_DIRECTION = 0.05  # sine up to which two covariances show one empty direction


@dataclass(frozen=True, eq=False)
class SensorSpace:
    """A linear map from named channels to the space in which all the mathematics is done.

    Attributes
    ----------
    ch_names
    matrix
        Of shape (rank, channels). Data, covariances and lead fields all pass through it.
    projected
        Orthonormal columns that span the projectors and the EEG reference.
    grade
        The compensation grade of the MEG channels.
    head_position
        The device-to-head affine that they were analysed at, if it is known.
    """

    ch_names: list[str]
    matrix: Array
    projected: Array
    grade: int | None
    head_position: Array | None = None

    @property
    def rank(self) -> int:
        """The number of dimensions."""
        return len(self.matrix)

    def reduce(self, covariance: Array) -> Array:
        """A covariance of this space's channels, in the reduced space."""
        return self.matrix @ covariance @ self.matrix.T

    def expand(self, reduced: Array) -> Array:
        """Columns of the reduced space, back on the channels with the projectors applied."""
        size = np.linalg.norm(self.matrix, axis=0)
        size[size == 0] = 1
        scaled = self.matrix / size
        columns = scaled.T @ np.linalg.solve(scaled @ scaled.T, reduced) / size[:, None]
        return columns - self.projected @ (self.projected.T @ columns)

    def reduce_weights(self, weights: Array) -> Array:
        """Rows of weights on the channels, as the same filters of the reduced space."""
        return np.linalg.lstsq(self.matrix.T, weights.T)[0].T

    def reducer(self, names: Sequence[str]) -> Array:
        """The matrix (names, rank) that reduces rows over other channels, such as lead fields."""
        padded = np.zeros((len(names), self.rank))
        padded[locate(self.ch_names, names)] = self.matrix.T
        return padded

    def open(self, data: Recording) -> DataReader:
        """A reader of this space's channels from new data, once they are checked to fit it."""
        check_recording("data", data)
        index = locate(self.ch_names, data.ch_names)
        if absent := [name for name, i in zip(self.ch_names, index, strict=True) if i < 0]:
            raise InputError(
                f"The data lack {listing(absent)}, which the filters use. "
                "Make the filters from the channels that both have."
            )
        if bad := [data.ch_names[i] for i in index if data.ch_names[i] in data.info["bads"]]:
            raise InputError(
                f"The data mark {listing(bad)} as bad, which the filters use. "
                "Mark the same channels as bad before making the filters."
            )
        for projector in data.info["projs"]:
            vectors = _projector_vectors([projector], self.ch_names)
            left = vectors - self.projected @ (self.projected.T @ vectors)
            if projector["active"] and np.linalg.norm(left) > 1e-3:
                raise InputError(
                    f"The projector {projector['desc']!r} was applied to the data, but the filters "
                    "were made without it. Make the filters from this recording's info."
                )
        if (shift := distance(head_position(data.info), self.head_position)) > HEAD_MOVED:
            warn(
                f"The head position in these data is {1e3 * shift:.0f} mm from the one that the "
                "filters were made for, so sources will be misplaced and weakened. Make filters "
                "for this recording, or give all runs as a list to an analysis."
            )
        return open_reader(at_grade(data, self.grade, "the filters")).use(self.ch_names)


def build_space(
    info: mne.Info,
    names: Sequence[str],
    samples: Sequence[CovarianceEstimate],
    *,
    projectors: Sequence[Any] = (),
    null: Callable[[list[str]], Array] | None = None,
    lost: Array | None = None,
    rank: int | None = None,
) -> tuple[SensorSpace, list[CovarianceEstimate]]:
    """The space of some healthy channels, with the samples reduced to it.

    Parameters
    ----------
    info, names
        The recording's description, and the channels of the samples.
    samples
        Covariances. The space is what they have in common, and the last sets each type's scale.
    projectors
        Any beyond those of ``info``.
    null
        Given the final channels, returns topographies in rows that no filter shall pass.
    lost
        More topographies in rows, which the data cannot be trusted in.
    rank
        Keep only so many principal directions of the first sample.
    """
    names, types = list(names), np.array(channel_types(info, names))

    # 1. Projectors and the EEG reference, as orthonormal columns U.
    projected = projected_directions(info, names, projectors)
    described = {projector["desc"] for projector in (*info["projs"], *projectors)}
    record_choice("projectors", sorted(described), "applied")
    if _is_referential(info, names).any():
        record_choice(
            "EEG reference",
            "average",
            "the mean of the electrodes in use is taken from data and lead field",
        )

    # 2. Each type's scale, from the diagonal of (I − UUᵀ) C (I − UUᵀ).
    covariance = samples[-1].matrix
    mixed = covariance @ projected
    variance = np.diag(covariance) - np.sum(
        projected * (2 * mixed - projected @ (projected.T @ mixed)), 1
    )
    scale = np.ones(len(names))
    for kind in set(types):
        scale[types == kind] = max(variance[types == kind].mean(), 1e-300) ** -0.5

    # 3. Rows that span what the projectors leave, as (rank, channels).
    # A basis built in the order of the names is the same however the channels are ordered.
    order = np.argsort(names)
    matrix = _without((projected / scale[:, None])[order], np.diag(scale)[order])
    matrix -= matrix @ projected @ projected.T

    reduced = list(parallel_map(lambda s: replace(s, matrix=matrix @ s.matrix @ matrix.T), samples))

    # 4. Less the nulls, and the directions that any of the samples leaves empty.
    nulls = np.zeros((len(matrix), 0))
    if unwanted := [f for f in (null and null(names), lost) if f is not None and len(f)]:
        fields = np.vstack(unwanted)
        nulls = matrix @ fields.T  # those that a projector has removed already leave only rounding
        nulls = nulls[
            :, np.linalg.norm(nulls, axis=0) > 1e-6 * np.linalg.norm(fields * scale, axis=1)
        ]
    turn = _restriction(reduced, nulls, rank)
    if turn is not None:
        matrix = turn @ matrix
        reduced = [replace(sample, matrix=turn @ sample.matrix @ turn.T) for sample in reduced]
    record_choice(
        "channels", len(names), ", ".join(f"{np.sum(types == t)} {t}" for t in sorted(set(types)))
    )
    record_choice("rank", len(matrix), "what projectors, nulls and earlier cleaning have left")
    grade = None if set(types) == {"eeg"} else info.compensation_grade
    return SensorSpace(names, matrix, projected, grade), reduced


def projected_directions(info: mne.Info, names: Sequence[str], more: Sequence[Any] = ()) -> Array:
    """Orthonormal columns that span the recording's projectors, more, and the EEG reference."""
    vectors = _projector_vectors([*info["projs"], *more], names)
    if (is_eeg := _is_referential(info, names)).any():
        vectors = np.column_stack([vectors, is_eeg / np.sqrt(is_eeg.sum())])
    return _span(vectors)


def _is_referential(info: mne.Info, names: Sequence[str]) -> Array:
    is_eeg = np.array(channel_types(info, names)) == "eeg"
    return is_eeg & ~np.isin(names, list(electrode_pairs(info)))


def suspects_in(
    info: mne.Info, names: Sequence[str], samples: Sequence[CovarianceEstimate]
) -> dict[str, str]:
    """The channels that are broken in any of the covariances, with the reasons."""
    suspects: dict[str, str] = {}
    for sample in samples:
        suspects |= suspect_channels(sample.matrix, names, info)
    return suspects


def healthy_channels(
    info: mne.Info, names: Sequence[str], samples: Sequence[CovarianceEstimate]
) -> tuple[list[str], list[CovarianceEstimate]]:
    """The channels that are not broken, and their covariances. The others are named."""
    suspects = suspects_in(info, names, samples)
    broken = [name for name, why in suspects.items() if why == NOT_FINITE]
    if len(broken) > len(names) / 4:
        raise InputError(
            f"{listing(broken)} hold NaN or infinite values. "
            "Drop the trials, or annotate the segments as bad, in which they occur."
        )
    if len(names) - len(suspects) < FEWEST:
        raise InputError(
            f"Too few channels are left, since {listing(suspects)} are flat or broken."
        )
    record_choice("dropped channels", list(suspects), "not finite, flat, dead or wildly noisy")
    if suspects:
        reasons = [f"{name} {why}" for name, why in suspects.items()]
        warn(f"{listing(reasons)}, so {'it was' if len(reasons) == 1 else 'they were'} left out.")
    keep = np.flatnonzero([name not in suspects for name in names])
    return [name for name in names if name not in suspects], [s.take(keep) for s in samples]


def _restriction(samples: list[CovarianceEstimate], nulls: Array, rank: int | None) -> Array | None:
    """Orthonormal rows for the subspace to work in, or None for all of it."""
    size = len(samples[0].matrix)
    # Two samples show one empty direction with small differences, which must count once.
    removed = _span(np.hstack(list(parallel_map(empty_directions, samples))), SAME_DIRECTION)
    if nulls.size:
        removed = _span(np.hstack([removed, nulls / np.linalg.norm(nulls, axis=0)]))
    if size - removed.shape[1] < 2:
        raise InputError(
            "No sensor space is left after removing nulls and empty directions. Null less, or use "
            "a control that was processed like the data."
        )
    if rank is None and not removed.size:
        return None
    turn = _without(removed, np.eye(size))
    check_count("rank", rank, len(turn))
    if rank is not None and rank < len(turn):
        turn = np.linalg.eigh(turn @ samples[0].matrix @ turn.T)[1][:, -rank:].T @ turn
    return turn


def _without(vectors: Array, rows: Array) -> Array:
    """Rows in an orthonormal basis of the vectors' complement, which stays close to the old one.

    These are Householder reflections. `scipy.linalg.qr` would form the whole square basis, and a
    reflection costs one outer product.
    """
    vectors = vectors.copy()
    rows = rows.copy()
    for k in range(vectors.shape[1]):
        mirror = vectors[k:, k] / np.linalg.norm(vectors[k:, k])
        mirror[0] += np.copysign(1.0, mirror[0])
        mirror *= np.sqrt(2) / np.linalg.norm(mirror)
        for block in (vectors[k:], rows[k:]):
            block -= np.outer(mirror, mirror @ block)
    return rows[vectors.shape[1] :]


def _span(vectors: Array, tolerance: float = 1e-4) -> Array:
    if not vectors.size:
        return vectors
    basis, values, _ = np.linalg.svd(vectors, full_matrices=False)
    return basis[:, values > tolerance * values[0]]


def _projector_vectors(projectors: Sequence[Any], names: Sequence[str]) -> Array:
    """Unit columns over the named channels."""
    columns = [np.zeros((len(names), 0))]
    find = cache(lambda theirs: locate(names, theirs))  # most projectors share their channels
    for projector in projectors:
        index = find(tuple(projector["data"]["col_names"]))
        vectors = np.asarray(projector["data"]["data"], float)[:, index].T * (index >= 0)[:, None]
        norms = np.linalg.norm(vectors, axis=0)
        columns.append(vectors[:, norms > 0] / norms[norms > 0])
    return np.hstack(columns)
