"""From covariances and regions to region filters."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ...base.errors import InputError, check_choice, listing
from ...base.notes import choose, collect, warn
from ...base.progress import step
from ...base.types import Array
from ...core import nulling
from ...core.design import Moments, check_count, check_share
from ...core.minimum_variance import SAM
from ...core.scan import polarity
from ...core.shrinkage import loaded_whitener, loading_for
from ...head.forward import make_forward
from ...head.regions import Members, check_apart, locate_regions
from ..covariances import prepare_covariances
from ..fields import Fields, lead_field_for
from .minimum_norm import minimum_norm_weights
from .result import RegionFilters
from .tuning import REFERENCE, Solution, solve

# Each method, with the options that it uses.
METHODS = {
    "auto": ("components", "alpha"),
    "suppression": ("components", "alpha"),
    "nulling": ("components",),
    "soft": (),
    "lcmv": (),
    "minimum-norm": (),
}
LEAST_LOADING = 0.01
# Noise added to the data covariance, per dimension and independent sample: measured, or white.
BLEND, BLEND_WHITE = 2.0, 0.5
ALIKE = 0.8
LEAKY = 0.25
FAINT = 0.1


def make_region_filters(
    info: Any,
    forward: Any,
    regions: Any,
    data_cov: Any,
    *,
    noise_cov: Any = None,
    method: str = "auto",
    components: int | None = None,
    alpha: float | None = None,
    orientation: str = "auto",
    loading: float | None = None,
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
    data_cov, noise_cov : mne.Covariance
        Of single trials: in the window of interest, and in the baseline.
    method : str
        ``"suppression"`` (subspace suppression), ``"nulling"`` (truncated SVD), or ``"soft"``
        (penalties in place of nulls); or for comparison, ``"lcmv"`` or MNE-Python's
        ``"minimum-norm"``. ``"auto"`` is suppression, unless that fails for most of the regions,
        as it does for a whole parcellation. Then it is soft.
    components : int, optional
        k, the most singular vectors that any region keeps.
    alpha : float, optional
        α, the penalty on a vector's overlap with the other regions. By default k and α are chosen
        for each region's filter, from the trade between leak and SNR.
    orientation : {"auto", "normal", "free"}
        Currents flow along the normals, or in any direction. Free ones are read out along the
        direction in which the region is most active. "auto" is "normal" on a surface.
    loading : float, optional
        Added to each covariance's diagonal, as a share of its mean. By default 0.01, or more if
        there are few samples; and the fewer there are, the more noise is mixed into ``data_cov``.

    Returns
    -------
    RegionFilters

    References
    ----------
    Hui, Pantazis, Bressler and Leahy (2010), NeuroImage 49:3161. Rana, Vaina and Hämäläinen, A
    method for reducing cross-talk in MEG data with subspace suppression and the nulling beamformer.
    """
    check_options(method, components, alpha, orientation, loading)
    with collect() as notes:
        if forward is None and method == "minimum-norm":
            forward = make_forward(info)
        lead = lead_field_for(info, forward)
        members = locate_regions(regions, lead, info)
        check_apart(members)
        space, moments = prepare_covariances(info, lead, data_cov, noise_cov)
        fields = _oriented(lead, space, info, orientation)
        with step("Region filters"):
            basis, problem = _problem(fields, moments, members, loading)
            names, indices = (list(column) for column in zip(*members, strict=True))
            orientations = problem.directions if fields.n_axes == 3 else None
            if method == "minimum-norm":
                root = space.expand(np.linalg.inv(basis).T)
                noise = None if noise_cov is None else root @ root.T
                rows = minimum_norm_weights(
                    info, forward, lead, space, noise, indices, orientations
                )
                solved = Solution(method, rows @ root)
            else:
                solved = solve(problem, names, method, components, alpha)
        quality = problem.quality(solved.weights)
        filters = RegionFilters(
            names,
            solved.method,
            np.array([lead.layout.positions[index].mean(axis=0) for index in indices]),
            orientations,
            np.array([len(index) for index in indices]),
            quality.gain,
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
        )
        _warn(filters)
    options = dict(components=components, alpha=alpha, orientation=orientation, loading=loading)
    return replace(filters, notes=notes, settings={"method": method, **options})


def check_options(method: str, components: Any, alpha: Any, orientation: str, loading: Any) -> None:
    """Refuse options that are wrong, or that the method would ignore."""
    check_choice("method", method, METHODS)
    check_choice("orientation", orientation, ("auto", "normal", "free"))
    check_count("components", components)
    for name, value in (("alpha", alpha), ("loading", loading)):
        if not isinstance(value, Real | None):
            raise InputError(f"{name} must be one number, not {value!r}.")
    check_share("alpha", alpha)
    check_share("loading", loading)
    for name, value in (("components", components), ("alpha", alpha)):
        if value is not None and name not in METHODS[method]:
            users = " or ".join(
                key for key, used in METHODS.items() if name in used and key != "auto"
            )
            raise InputError(f"The method {method} would ignore {name}. Drop it, or use {users}.")


def _oriented(lead: Any, space: Any, info: Any, orientation: str) -> Fields:
    if orientation == "free" and lead.n_axes == 1:
        raise InputError("orientation='free' needs a forward with free orientations.")
    if orientation == "auto":
        orientation = "normal" if lead.layout.kind == "surface" or lead.n_axes == 1 else "free"
        choose("orientation", orientation, "along the normals on a surface or a fixed forward")
    return Fields.of(
        lead, space, info, SAM(orientation="normal") if orientation == "normal" else None
    )


def _whitened(moments: Moments, loading: float | None) -> tuple[Array, Array]:
    """The basis that whitens the noise, and the regularised data covariance in it."""
    needed, blend = loading_for(moments.active, moments.samples[0]), 0.0
    if moments.has_control:
        needed = max(needed, moments.loading)
    if loading is None:
        loading = max(needed, LEAST_LOADING)
        choose("loading", loading, "added to each covariance, as a share of its mean variance")
        blend = BLEND if moments.has_control else BLEND_WHITE
        blend *= len(moments.active) / moments.samples[0]
        why = "noise added to the data covariance, as with few samples filters cancel the signal"
        choose("share of noise", blend, why)
    elif needed and not loading:
        raise InputError("A covariance has too few samples to invert. Give a loading above zero.")
    basis = loaded_whitener(moments.control, loading)
    identity = np.eye(len(basis))
    active = (
        basis.T @ (moments.active + loading * moments.active.diagonal().mean() * identity) @ basis
    )
    return basis, active + blend * active.diagonal().mean() * identity


def _problem(
    fields: Fields, moments: Moments, members: Members, loading: float | None
) -> tuple[Array, nulling.Problem]:
    """The basis that whitens the noise, and the regions in it."""
    basis, active = _whitened(moments, loading)
    whitener, fields = loaded_whitener(active, 0.0), fields.then(basis)
    regions = [nulling.Region.of(fields[index]) for _, index in members]
    floor = 1e-14 * fields.visible().strength
    powers = [np.sum(region.values**2) / region.size for region in regions]
    if silent := [name for (name, _), power in zip(members, powers, strict=True) if power <= floor]:
        raise InputError(f"The sensors see nothing of {listing(silent)}. Enlarge or omit it.")
    directions = np.ones((len(regions), 1))
    if fields.n_axes == 3:
        directions = nulling.best_directions(regions, whitener, fields.directions)
        directions *= polarity(directions, None)[:, None]
    noise = np.eye(len(basis)) if moments.has_control else active
    return basis, nulling.Problem(regions, directions, whitener, noise)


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
    faint = [name for name, gain in zip(names, filters.gain, strict=True) if gain < FAINT]
    if faint and filters.trade is not None:
        warn(
            f"The gain is below {FAINT} for {listing(faint, 5)}, so amplitudes are far too small, "
            "and reversed if it is negative. Even activity cancels in a large, folded region: "
            "use a smaller one, or free orientations."
        )
