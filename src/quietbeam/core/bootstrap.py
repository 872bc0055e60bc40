"""How far the sources may be from their peaks: by resampling, and by what the dipoles leave."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..base.progress import track
from ..base.threads import parallel_map
from ..base.types import Array
from .permutation import cache_blocks
from .response import Imager, ResponseData
from .search import Search, Source, orthonormal, remainder

WIDEST_RADIUS = 0.1  # m, which take in most of a brain
WIDEST_MISFIT = 0.03  # m; misfit is sought near a peak, and says nothing of greater distances
MISFIT_PATTERNS = 10  # in which misfit is sought, which hold far less noise than all; tuned
MISFIT_REACH = 0.02  # m around a peak, whose lead fields give those patterns; tuned
REFIT_CANDIDATES = 800  # locations that a refit may land on, for speed
REFIT_LEVEL = 0.25  # share of the image's top that those reach, for speed


class Radii(NamedTuple):
    """Two distances from a peak.

    Attributes
    ----------
    noise
        It holds 95 % of the refits to resampled trials, and is never below what the grid resolves.
        None if the trials are too few.
    misfit
        A dipole this far off would misfit a point source as much as the peak misfits the data. It
        grows with the source's extent and with the head model's error, where the data show them.
    """

    noise: float | None
    misfit: float


def confidence_radii(
    response: ResponseData, search: Search, counts: Array | None, peaks: Array, fields: Array
) -> list[Radii]:
    """The radii of each peak, given the whitened topographies of dipoles fitted near them.

    In each resample, every source is sought anew. Each search holds the others still, and one
    Gauss–Newton step of all together then adds what their moving changes.
    """
    besides = [np.delete(fields, k, axis=0) for k in range(len(peaks))]
    fits = [
        search.propose([Source(peak, peak, field, 0.0) for field in others], peak)
        for peak, others in zip(peaks, besides, strict=True)
    ]
    span = np.linalg.qr(np.transpose([fit.field for fit in fits]))[0].T
    if counts is not None:
        image = response.bootstrapped(search.design.basis, span)
        pulls = _pulls(search, fits, image, counts)
    radii = []
    for k in track(range(len(peaks)), "Confidence radii"):
        offsets, candidates, floor = _candidates(search, peaks[k], besides[k])
        noise = None
        if counts is not None:
            moves = np.linalg.norm(offsets[_best(image, candidates, counts)] + pulls[k], axis=1)
            noise = float(np.clip(np.quantile(moves, 0.95), floor, WIDEST_RADIUS))

        own = np.linalg.qr(np.vstack([besides[k], fits[k].field]).T)[0][:, -1]
        share = _misfit(response, search, peaks[k], own, span)
        alike = np.sum((candidates @ own) ** 2, axis=1) >= 1 - share
        misfit = min(np.linalg.norm(offsets[alike], axis=1).max(initial=0), WIDEST_MISFIT)
        radii.append(Radii(noise, float(misfit)))
    return radii


def _cloud(reach: float) -> Array:
    """Offsets on a spiral, about evenly spread in direction and in the logarithm of distance."""
    index = np.arange(REFIT_CANDIDATES)
    # The two multipliers are those of the R₂ low-discrepancy sequence.
    height, angle = 2 * (index * 0.7548776662 % 1) - 1, 2 * np.pi * index * 0.5698402910
    ring = np.sqrt(1 - height**2)
    radius = reach * np.geomspace(1 / 40, 1, REFIT_CANDIDATES)
    return radius[:, None] * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def _candidates(search: Search, peak: Array, others: Array) -> tuple[Array, Array, float]:
    """Where a refit may land: offsets, what their fields add to the others, and their resolution.

    That is wherever the image is high, so that a doubtful peak gets a large radius, and in a cloud
    around the peak.
    """
    grid, values = search.grid, search.localizer.beyond(others).values
    best = np.argsort(-values)[:REFIT_CANDIDATES]
    best = best[values[best] >= min(REFIT_LEVEL * values.max(), values.max())]
    floor = np.sort(grid.distances(peak))[:2][-1] / 2
    fields, offsets = search.localizer.fields[best], search.positions[best] - peak
    if (local_fit := grid.local_fit(peak)) is not None:
        cloud, floor = _cloud(2 * local_fit.spacing), local_fit.spacing / 10
        cloud = cloud[local_fit.holds(peak + cloud)]
        fields = np.concatenate([fields, local_fit.at(peak + cloud)])
        offsets = np.concatenate([offsets, cloud])
    return offsets, remainder(orthonormal(fields, grid.visible), others), floor


def _best(image: Imager, fields: Array, counts: Array) -> Array:
    """The index of each resample's best field."""
    blocks = cache_blocks(len(fields), len(counts))
    return np.vstack(list(parallel_map(lambda at: image(fields[at], counts), blocks))).argmax(0)


def _tangents(search: Search, source: Source) -> Array:
    """How a source's field changes as it moves along x, y and z, and as it turns, in rows.

    Off a lattice, fields have no derivative, and a source can only turn.
    """
    if (local_fit := search.grid.local_fit(source.position)) is None:
        index = search.grid.distances(source.position).argmin()
        turning = search.grid.fields[np.array([index])]
        moving = np.zeros((3, len(source.field)))
    else:
        steps = np.eye(3) * local_fit.spacing / 10
        turning = local_fit.at(source.position[None])
        change = local_fit.at(source.position + steps) - local_fit.at(source.position - steps)
        moving = source.orientation @ change / (2 * steps[0, 0])
    axes = orthonormal(turning, search.grid.visible)[0]
    return np.vstack([moving, axes * np.linalg.norm(source.field)])


def _pulls(search: Search, sources: list[Source], image: Imager, counts: Array) -> Array:
    """How far the others' refits move each source's, as (sources, resamples, 3)."""
    if len(sources) == 1 or not all(source.field.any() for source in sources):
        return np.zeros((len(sources), len(counts), 3))
    signal = search.design.numerator
    assert signal is not None
    fields = np.array([source.field for source in sources])
    filters = np.linalg.pinv(fields).T  # W, with WHᵀ = I
    # 1. D: the tangents, less what the sources' fields H span. Row i is that of source a(i).
    tangents = np.array([_tangents(search, source) for source in sources])
    n_sources, n_each, _ = tangents.shape
    owner = np.repeat(np.arange(n_sources), n_each)
    tangents = tangents.reshape(len(owner), -1)
    lengths = np.linalg.norm(tangents, axis=1)
    tangents -= tangents @ filters.T @ fields
    lengths[lengths == 0] = 1
    tangents /= lengths[:, None]

    # 2. The gradient of the explained signal in a resample S is dᵢᵀ S w, by polarisation.
    norms = np.linalg.norm(filters, axis=1)
    units = (filters / norms[:, None])[owner]
    plus, minus = (image((units + sign * tangents)[:, None], counts) for sign in (1, -1))
    gradients = (plus - minus) / 4 * norms[owner, None]
    gradients -= gradients.mean(axis=1, keepdims=True)

    # 3. The Hessian is (dᵢ·dⱼ) times the covariance WSWᵀ of their sources.
    values, vectors = np.linalg.eigh(signal.dot(filters) @ filters.T)
    hessian = tangents @ tangents.T * (vectors * np.abs(values) @ vectors.T)[np.ix_(owner, owner)]
    scale = np.sqrt(np.abs(values) @ vectors.T**2)[owner]
    hessian /= np.outer(scale, scale)
    alone = block_diag(*(hessian[np.ix_(owner == k, owner == k)] for k in range(n_sources)))
    together, apart = (np.linalg.pinv(part, 1e-6, hermitian=True) for part in (hessian, alone))
    steps = (together - apart) @ (gradients / scale[:, None]) / (scale * lengths)[:, None]
    return steps.reshape(n_sources, n_each, -1)[:, :3].swapaxes(1, 2)


def _misfit(response: ResponseData, search: Search, peak: Array, own: Array, span: Array) -> float:
    """The signal that the dipoles leave in the fields around a peak, as a share of its own."""
    whitener = search.design.basis
    near = np.linalg.norm(search.positions - peak, axis=1) < MISFIT_REACH
    if not near.any():
        return 0.0
    fields = orthonormal(search.localizer.fields[near], search.grid.visible).reshape(-1, len(own))
    fields -= fields @ span.T @ span
    sizes, patterns = np.linalg.eigh(fields.T @ fields)
    patterns = patterns[:, sizes > 1e-6].T[-MISFIT_PATTERNS:]
    gain = response.excess(whitener, own[None])
    return max(response.excess(whitener, patterns), 0) / gain if gain > 0 else 0.0
