"""From covariances and regions to region filters."""

from dataclasses import asdict

import mne
import numpy as np

from ...base.advice import advice, argument
from ...base.errors import InputError, listing
from ...base.heuristics import ALIKE, LEAKY, LEAST_LOADING
from ...base.notes import record_choice, warn
from ...base.progress import step
from ...base.types import Array, Band, Reject, Window
from ...core import nulling
from ...core.covariance import CovariancePair, loaded_whitener, loading_for
from ...core.methods.sam import SAM
from ...core.scan import polarity
from ...head.forward.forward import make_forward
from ...head.labels.regions import Members, Regions, check_apart, locate_regions
from ...prepare.lead_field import ProjectedLeadField
from ...prepare.null_constraints import Null, described
from ...prepare.prepare import prepare
from ...prepare.prepared import PreparedData
from ...prepare.quality import data_quality
from ...prepare.spec import ContrastSpec
from ...sensors.recording import Control, Recordings, kind_of
from ..run import analysis
from .activity import actual_gains
from .minimum_norm import minimum_norm_weights
from .options import RegionMethod
from .result import RegionFilters, RegionTimeCourses
from .tuning import REFERENCE, Solution, solve

NOISE_BLEND = 2.0  # of measured noise for each dimension and sample, against cancelling; tuned
WHITE_BLEND = 0.5  # of white noise in its place, if none was measured; tuned
CANCELLED_GAIN = 0.5  # share of the even gain, below which a filter cancels the activity
FAINT_GAIN = 0.1  # below which a region's amplitude is warned of


@analysis
def make_region_filters(
    info: mne.Info,
    forward: mne.Forward | None,
    regions: Regions,
    data_cov: mne.Covariance,
    *,
    noise_cov: mne.Covariance | None = None,
    method: str = "auto",
    components: int | None = None,
    alpha: float | None = None,
    orientation: str = "auto",
    loading: float | None = None,
    null: Null | None = None,
) -> RegionFilters:
    """Make a filter for each region that passes its total moment and nulls the other regions.

    Parameters
    ----------
    info : mne.Info
        Of the recording that the covariances come from.
    forward : mne.Forward or None
        Free or fixed. Labels need a surface source space. None is a 5 mm grid in a fitted sphere.
    regions : mne.Label, Sphere, Parcellation or Atlas; a list of those, or a dict by name
        They must not overlap. What a dict holds under one name is merged into one region.
    data_cov : mne.Covariance
        Of single trials, in the window of interest.
    noise_cov : mne.Covariance, optional
        Of single trials, in the baseline.
    method : str, default="auto"
        ``"suppression"`` (subspace suppression), ``"nulling"`` (truncated SVD), or ``"soft"``
        (penalties in place of nulls); or for comparison, ``"lcmv"`` or MNE-Python's
        ``"minimum-norm"``. ``"auto"`` is suppression, unless that fails for most of the regions, as
        it does for a whole parcellation. Then it is soft.
    components : int, optional
        k, the most singular vectors that any region keeps.
    alpha : float, optional
        α, the penalty on a vector's overlap with the other regions. By default k and α are chosen
        for each region's filter, from the trade between leak and SNR.
    orientation : {"auto", "normal", "free"}, default="auto"
        Currents flow along the normals, or in any direction. Free ones are read out along the
        direction in which the region is most active. "auto" is "normal" on a surface.
    loading : float, optional
        Added to each covariance's diagonal, as a share of its mean. By default 0.01, or more if
        there are few samples; and the fewer there are, the more noise is mixed into ``data_cov``.
    null : region or topography, or a list of them, optional
        Further regions or topographies that no filter may pass, as in `localize`.

    Returns
    -------
    RegionFilters
        The filters and their cross-talk. `RegionFilters.apply` gives the regions' time courses.

    References
    ----------
    Hui, Pantazis, Bressler and Leahy (2010), NeuroImage 49:3161. Rana, Vaina and Hämäläinen, A
    method for reducing cross-talk in MEG data with subspace suppression and the nulling beamformer.

    Examples
    --------
    Only the right region is active, and little of it leaks into the left one.

    >>> import mne
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), amplitude=100e-9)
    >>> epochs = qb.simulate.epochs(info, [source])
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> regions = {
    ...     "left": qb.Sphere((-0.05, 0, 0.07), radius=0.02),
    ...     "right": qb.Sphere((0.05, 0, 0.07), radius=0.02),
    ... }
    >>> active = mne.compute_covariance(epochs, tmin=0.05, tmax=0.15, verbose="error")
    >>> control = mne.compute_covariance(epochs, tmax=0, verbose="error")
    >>> filters = qb.make_region_filters(info, forward, regions, active, noise_cov=control)
    >>> courses = filters.apply(epochs)
    >>> courses.names, courses.trials.shape
    (['left', 'right'], (60, 2, 121))
    >>> left, right = abs(courses.data).max(axis=1)
    >>> print(left < right / 10)
    True
    """
    options = RegionMethod(method, components, alpha, orientation, loading)
    if forward is None and method == "minimum-norm":
        forward = make_forward(info)
    prepared = prepare(ContrastSpec.of_covariances(info, data_cov, noise_cov), forward, null=null)
    return _filters(prepared, prepared.covariances, forward, regions, options, null)


@analysis
def region_time_courses(
    data: Recordings,
    forward: mne.Forward,
    regions: Regions,
    options: RegionMethod,
    *,
    active: Window = (None, None),
    control: Control | None = None,
    band: Band | None = None,
    versus: Recordings | None = None,
    null: Null | None = None,
    reject: Reject = "auto",
) -> RegionTimeCourses:
    """Make region filters from a recording's own covariances, and apply them to it.

    With ``versus``, both conditions make the filters, and the time courses are their difference.
    """
    response = "increase" if kind_of(data) == "raw" else "evoked"
    spec = ContrastSpec.of(
        data, active, control, band, response, versus, reject=reject, needs_control=False
    )
    prepared = prepare(spec, forward, null=null)
    filters = _filters(prepared, prepared.second_moments(), forward, regions, options, null)
    trials = prepared.time_courses(prepared.space.reduce_weights(filters.weights))
    return RegionTimeCourses(trials, prepared.reader.tmin, prepared.reader.sfreq, filters)


def _filters(
    prepared: PreparedData,
    covariances: CovariancePair,
    forward: mne.Forward,
    regions: Regions,
    options: RegionMethod,
    null: Null | None,
) -> RegionFilters:
    info, lead, space = prepared.spec.info, prepared.lead, prepared.space
    members = locate_regions(regions, lead, info)
    check_apart(members)
    fields = _oriented(prepared, options.orientation)
    with step("Region filters"):
        basis, problem = _problem(fields, covariances, members, options.loading)
        names, indices = (list(column) for column in zip(*members, strict=True))
        orientations = problem.directions if fields.n_axes == 3 else None
        if options.method == "minimum-norm":
            root = space.expand(np.linalg.inv(basis).T)
            noise = root @ root.T if covariances.has_control else None
            rows = minimum_norm_weights(info, forward, lead, space, noise, indices, orientations)
            solved = Solution(options.method, rows @ root)
        else:
            solved = solve(problem, names, options.method, options.components, options.alpha)
    quality = problem.quality(solved.weights)
    gains = actual_gains(
        quality.gain, solved.weights, problem, fields.transform(basis), indices, covariances, basis
    )
    numbers = np.zeros(len(fields))
    for number, index in enumerate(indices, 1):
        numbers[index] = number
    filters = RegionFilters(
        names,
        solved.method,
        np.array([lead.layout.positions[index].mean(axis=0) for index in indices]),
        orientations,
        np.array([len(index) for index in indices]),
        gains,
        quality.snr * REFERENCE,
        quality.crosstalk,
        quality.focal,
        problem.noise_correlation(solved.weights),
        problem.similarity,
        solved.components,
        solved.alpha,
        solved.trade,
        solved.weights @ basis.T @ space.matrix,
        space,
        settings=asdict(options) | {"null": described(null)},
        even_gain=quality.gain,
        quality=data_quality(prepared),
        region_map=fields.image(numbers, "region"),
    )
    _warn(filters)
    return filters


def _oriented(prepared: PreparedData, orientation: str) -> ProjectedLeadField:
    lead = prepared.lead
    if orientation == "free" and lead.n_axes == 1:
        raise InputError(
            f"{argument('orientation', 'free')} needs a forward with free orientations."
        )
    if orientation == "auto":
        orientation = "normal" if lead.layout.kind == "surface" or lead.n_axes == 1 else "free"
        record_choice(
            "orientation", orientation, "along the normals on a surface or a fixed forward"
        )
    return prepared.fields(SAM(orientation="normal") if orientation == "normal" else None)


def _whitened(covariances: CovariancePair, loading: float | None) -> tuple[Array, Array]:
    """The basis that whitens the noise, and the regularised data covariance in it."""
    needed, blend = loading_for(covariances.active, covariances.samples[0]), 0.0
    if covariances.has_control:
        needed = max(needed, covariances.loading)
    if loading is None:
        loading = max(needed, LEAST_LOADING)
        record_choice(
            "loading", loading, "added to each covariance, as a share of its mean variance"
        )
        blend = NOISE_BLEND if covariances.has_control else WHITE_BLEND
        blend *= len(covariances.active) / covariances.samples[0]
        why = "noise added to the data covariance, as with few samples filters cancel the signal"
        record_choice("share of noise", blend, why)
    elif needed and not loading:
        raise InputError("A covariance has too few samples to invert. Give a loading above zero.")
    basis = loaded_whitener(covariances.control, loading)
    identity = np.eye(len(basis))
    active = (
        basis.T
        @ (covariances.active + loading * covariances.active.diagonal().mean() * identity)
        @ basis
    )
    return basis, active + blend * active.diagonal().mean() * identity


def _problem(
    fields: ProjectedLeadField, covariances: CovariancePair, members: Members, loading: float | None
) -> tuple[Array, nulling.NullingBeamformer]:
    """The basis that whitens the noise, and the regions in it."""
    basis, active = _whitened(covariances, loading)
    whitener, fields = loaded_whitener(active, 0.0), fields.transform(basis)
    regions = [nulling.Region.of(fields[index]) for _, index in members]
    floor = 1e-14 * fields.visible().strength
    powers = [np.sum(region.values**2) / region.size for region in regions]
    if silent := [name for (name, _), power in zip(members, powers, strict=True) if power <= floor]:
        raise InputError(f"The sensors see nothing of {listing(silent)}. Enlarge or omit it.")
    directions = np.ones((len(regions), 1))
    if fields.n_axes == 3:
        directions = nulling.best_directions(regions, whitener, fields.directions)
        directions *= polarity(directions, None)[:, None]
    noise = np.eye(len(basis)) if covariances.has_control else active
    return basis, nulling.NullingBeamformer(regions, directions, whitener, noise)


def _warn(filters: RegionFilters) -> None:
    names, alike = filters.names, np.triu(filters.similarity, 1)
    pairs = sorted(np.argwhere(alike > ALIKE).tolist(), key=lambda pair: -alike[tuple(pair)])
    if pairs:
        named = [f"{names[p]} from {names[q]} ({alike[p, q]:.2f})" for p, q in pairs]
        warn(
            f"The sensors cannot tell apart regions with such similar fields: {listing(named, 5)}. "
            "Separating them costs most of the SNR, and trusts every detail of the forward. "
            "Merge each pair, or keep one of it."
        )
    leaks = nulling.off_diagonal(filters.crosstalk)
    worst = [p for p in np.argsort(-leaks.max(axis=1)) if leaks[p].max() > LEAKY]
    if named := [f"{names[p]} ({leaks[p].max():.0%} of {names[leaks[p].argmax()]})" for p in worst]:
        warn(
            f"Cross-talk is above {LEAKY:.0%} in {listing(named, 5)}. "
            "Do not take these time courses, or their connectivity, as the regions' own."
        )
    assert filters.even_gain is not None
    faint = [names[p] for p in np.flatnonzero(filters.even_gain < FAINT_GAIN)]
    lost = (filters.gain < CANCELLED_GAIN * filters.even_gain) & (filters.even_gain >= FAINT_GAIN)
    if named := [f"{names[p]} (gain {filters.gain[p]:.2f})" for p in np.flatnonzero(lost)]:
        warn(
            f"The filter cancels most of the activity of {listing(named, 5)}, which is strong and "
            "focal. Centre a smaller region on it, or take its time course with "
            f"{advice('virtual_sensors', 'quietbeam virtual')}."
        )
    if faint and filters.trade is not None:
        warn(
            f"The gain is below {FAINT_GAIN} for {listing(faint, 5)}, so amplitudes are far too "
            "small, "
            "and reversed if it is negative. Even activity cancels in a large, folded region: "
            "use a smaller one, or free orientations."
        )
