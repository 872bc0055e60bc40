"""A source's extent, from patches of cortex fitted to its field."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ...base.advice import advice
from ...base.errors import InputError
from ...base.heuristics import OFF_SURFACE, USUAL_RADIUS
from ...base.notes import Notes, warn
from ...base.progress import track
from ...base.types import Array, Band, Reject, Window
from ...core.common_filter import strongest, z_score_design
from ...core.scan import safe_reciprocal
from ...head.labels.naming import region_of
from ...head.source_space.cortex import Cortex
from ...inverse.beamformer import Beamformer
from ...plotting.markers import Marker
from ...prepare.body import without_body
from ...prepare.lead_field import ProjectedLeadField
from ...prepare.null_constraints import Null, described
from ...prepare.prepare import prepare
from ...prepare.quality import DataQuality, data_quality
from ...prepare.spec import ContrastSpec
from ...results.archive import Saveable
from ...results.columns import Columns, anatomy_columns, position_columns
from ...results.field_fit import DipoleModel, FieldFit
from ...results.image import Image
from ...results.shown import Shown
from ...sensors.recording import Control, Recordings, kind_of
from ..run import analysis

PATCH_SEARCH = 0.045  # m from the best dipole, within which patches are centred
PATCH_POLISH = 0.008  # m from the best of those centres, for a finer search
PATCH_CENTRES = 400  # centres in each search, for speed
GOOD_PATCH = 0.75  # share of the field; a patch that explains less gets a warning; tuned
PLAUSIBLE_MISFIT = 1.1  # times the least misfit, within which an area is not ruled out; tuned
AREAS = np.geomspace(0.5e-4, 64e-4, 22)
PATCH_RADIUS = 0.065  # along the cortex; enough for the largest area


@dataclass(frozen=True, eq=False, repr=False)
class Extent(Shown, Saveable):
    """The patch of cortex, with a uniform current along its normals, that best explains a field.

    Attributes
    ----------
    position : ndarray, shape (3,)
        The patch's centre on the cortex, in the head frame.
    area : float
        In m².
    plausible : (float, float)
        The smallest and largest areas whose misfit is within a tenth of the least. This is no
        confidence interval: errors of coregistration or of the patch's shape can exceed it.
    density : float
        The current's moment per area at its peak, in A·m/m². 1 nAm/mm² is 1e-3.
    areas, fits : ndarray
        The areas tried, and the share of the whitened field that each one's best patch explains.
    image : Image
        One at the locations in the patch, and zero elsewhere.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        The arguments that were used.
    latency : float or None
        When the patch's current is largest, in seconds. None for the patch of a spike source.
    """

    position: Array
    area: float
    plausible: tuple[float, float]
    density: float
    areas: Array
    fits: Array
    image: Image
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)
    latency: float | None = field(default=None, kw_only=True)
    quality: DataQuality | None = field(default=None, kw_only=True)
    field_fit: FieldFit | None = field(default=None, kw_only=True)

    _views = ("cortex", "glass", "slices")

    def _columns(self) -> Columns:
        centre = self.position[None]
        return {
            **position_columns(centre),
            **area_columns([self]),
            "density_nAm_per_mm2": [1e3 * self.density],
            **anatomy_columns(centre, self.image.anatomy),
            "region": [self.region],
        }

    @property
    def region(self) -> str | None:
        """The anatomical name of the patch, as for a `~quietbeam.Peak`."""
        radius = max(float(np.sqrt(self.area / np.pi)), USUAL_RADIUS)
        return region_of(self.position, radius, self.image.anatomy)

    def _markers(self) -> list[Marker]:
        return [Marker(1, self.position, name=self.region, noun="Patch")]

    def __repr__(self) -> str:
        low, high = 1e4 * np.array(self.plausible)
        return f"<Extent: {1e4 * self.area:.3g} cm², plausibly {low:.3g} to {high:.3g}>"


def area_columns(extents: list[Extent]) -> Columns:
    """Each patch's area, and the least and most that are plausible."""
    areas = np.reshape([(extent.area, *extent.plausible) for extent in extents], (-1, 3)).T * 1e4
    names = ("area_cm2", "least_area_cm2", "most_area_cm2")
    return dict(zip(names, areas.round(2).tolist(), strict=True))


@analysis
def patch_extent(
    data: Recordings,
    forward: mne.Forward,
    *,
    active: Window,
    control: Control,
    band: Band | None = None,
    null: Null | None = None,
    reject: Reject = "auto",
) -> Extent:
    """Estimate how much cortex is behind the strongest field pattern of an evoked response.

    Parameters
    ----------
    data : mne.Epochs or mne.Evoked, or a list of runs
        Cut around spikes, for example.
    forward : mne.Forward
        On the subject's cortical surface. Free orientations give the more exact patches.
    active : (float, float)
        The window of the response, in seconds. None stands for an end of the data.
    control : (float, float), recording or mne.Covariance
        Background without the response: a window of the data, all of a second recording, or a
        covariance.
    band : (float, float), optional
        The frequencies to use, in Hz.
    null : region or topography, or a list of them, optional
        What no filter may pass, as in `~quietbeam.localize`.
    reject : "auto", dict or None, default="auto"
        Which trials or stretches to leave out, as in `~quietbeam.localize`.

    Returns
    -------
    Extent
        The patch that fits best, with its area and the range of plausible areas.

    Examples
    --------
    The cortex here is fsaverage5, which nilearn ships, and the simulated patch has 8 cm².

    >>> import tempfile
    >>> from pathlib import Path
    >>> import mne
    >>> from nilearn.datasets import load_fsaverage
    >>> import quietbeam as qb
    >>> meshes = load_fsaverage("fsaverage5")
    >>> with tempfile.TemporaryDirectory() as subjects:
    ...     surf = Path(subjects, "fsaverage5", "surf")
    ...     surf.mkdir(parents=True)
    ...     for name, kind in (("white", "white_matter"), ("sphere", "sphere")):
    ...         for side, mesh in meshes[kind].parts.items():
    ...             mne.write_surface(surf / f"{side[0]}h.{name}", mesh.coordinates, mesh.faces)
    ...     src = mne.setup_source_space(
    ...         "fsaverage5", "ico4", subjects_dir=subjects, add_dist=False, verbose="error"
    ...     )
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> forward = qb.make_forward(info, src=src, trans="fsaverage")
    >>> patch = qb.simulate.Patch(forward["src"], (0.04, 0.01, 0.09), 8e-4, amplitude=400e-9)
    >>> epochs = qb.simulate.epochs(info, [patch])
    >>> extent = qb.clinical.patch_extent(epochs, forward, active=(0.05, 0.15), control=(-0.3, 0))
    >>> print(f"{1e4 * extent.area:.0f} cm²")
    8 cm²
    """
    if kind_of(data) == "raw":
        raise InputError("patch_extent needs Epochs or Evoked. For Raw, use marked_spikes.")
    spec = ContrastSpec.of(data, active, control, band, "evoked", reject=reject)
    cortex = cortex_of(forward)
    prepared = without_body(prepare(spec, forward, null=null))
    whitener = prepared.response.noise_whitener
    beamformer = Beamformer.of(prepared.fields(), z_score_design(whitener))
    average, times = prepared.trials.mean(), prepared.reader.times
    whitened = whitener.T @ average[:, prepared.active]
    extent, patch_field = fit_extent(beamformer, cortex, whitened)
    latency = float(times[prepared.active][np.abs(patch_field @ whitened).argmax()])
    model = DipoleModel(prepared.space, whitener, np.linalg.solve(whitener.T, patch_field)[None])
    return replace(
        extent,
        settings=spec.settings() | {"null": described(null)},
        latency=latency,
        quality=data_quality(prepared),
        field_fit=model.of_average(average, times, prepared.active, [latency]),
    )


def cortex_of(forward: mne.Forward) -> Cortex:
    """The cortex that a forward lies on."""
    if not isinstance(forward, mne.Forward) or forward["src"].kind != "surface":
        raise InputError(
            "An extent needs a forward on the cortical surface. "
            + advice(
                "Use quietbeam.make_forward(info, src=..., trans=...).", "Give --src and --trans."
            )
        )
    return Cortex.of(forward["src"], forward["mri_head_t"])


def fit_extent(beamformer: Beamformer, cortex: Cortex, average: Array) -> tuple[Extent, Array]:
    """Fit patches to the strongest pattern of an average, given in the basis of z-scores.

    The best patch is returned with its field, in the same basis.
    """
    patterns, sizes, courses = np.linalg.svd(average, full_matrices=False)
    pattern, positions = patterns[:, 0], beamformer.fields.positions

    # 1. Patches of every area around the best dipole, then more finely around the best of them.
    scan = beamformer.scan(lambda _, filters: strongest(filters, pattern[:, None])[0], "Scan")
    dipole = np.concatenate(list(scan))
    vertex_fields, owners = _vertex_fields(beamformer.fields, cortex)
    tree = KDTree(cortex.positions)
    around = np.linalg.norm(positions - positions[np.abs(dipole).argmax()], axis=1) < PATCH_SEARCH
    centres = _thinned(tree.query(positions[around])[1], PATCH_CENTRES)
    fits = _fits(cortex, vertex_fields, centres, pattern)
    leaders = centres[fits.argmax(axis=0)[np.argsort(-fits.max(axis=0))[:8]]]
    close = np.concatenate(tree.query_ball_point(cortex.positions[leaders], PATCH_POLISH))
    close = _thinned(close, PATCH_CENTRES)
    centres = np.concatenate([centres, close])
    fits = np.vstack([fits, _fits(cortex, vertex_fields, close, pattern)])

    # 2. The best, and the areas that fit nearly as well.
    row, column = np.unravel_index(fits.argmax(), fits.shape)
    best, position = fits.max(axis=0), cortex.positions[centres[row]]
    plausible = AREAS[1 - best <= (1 - best[column]) * PLAUSIBLE_MISFIT][[0, -1]]
    plausible *= (AREAS[1] / AREAS[0]) ** np.array([-0.5, 0.5])
    if plausible[-1] > 8 * plausible[0]:
        warn(
            f"Patches from {1e4 * plausible[0]:.2g} to {1e4 * plausible[-1]:.2g} cm² fit about "
            "equally well, so the extent is not determined. Average more events."
        )
    elif best[column] < GOOD_PATCH:
        warn(
            f"No patch explains more than {best[column]:.0%} of the field, so the extent may be "
            "far off. Average more events, check the coregistration, or use a finer cortex."
        )
    members = cortex.patch(position, AREAS[column])
    unit = vertex_fields[members].sum(axis=0, dtype=float)
    density = abs(unit @ pattern) / (unit @ unit) * sizes[0] * np.abs(courses[0]).max()
    inside = np.isin(tree.query(positions)[1], members)
    inside[owners[centres[row]]] = True
    extent = Extent(
        position,
        float(AREAS[column]),
        (float(plausible[0]), float(plausible[-1])),
        float(density),
        AREAS,
        best,
        beamformer.fields.image(inside.astype(float), "patch"),
    )
    return extent, unit


def _thinned(index: Array, most: int) -> Array:
    index = np.unique(index).astype(int)
    return index[np.unique(np.linspace(0, len(index) - 1, most).astype(int))]


def _vertex_fields(fields: ProjectedLeadField, cortex: Cortex) -> tuple[Array, Array]:
    """Every vertex's topography at unit density, and the index of its nearest location."""
    layout = fields.lead.layout
    distances, owners = KDTree(layout.positions).query(cortex.positions)
    moments = cortex.normals * (cortex.areas * (distances < OFF_SURFACE))[:, None]
    if fields.n_axes == 1:
        assert layout.normals is not None
        moments = np.sum(moments * layout.normals[owners], axis=1, keepdims=True)
    count, axes = moments.shape
    columns = (owners[:, None] * axes + np.arange(axes)).ravel()
    spread = sparse.csr_matrix(
        (moments.ravel(), columns, axes * np.arange(count + 1)), (count, axes * len(layout))
    )
    flat = fields[:].reshape(spread.shape[1], -1)
    return spread.astype(np.float32) @ flat.astype(np.float32), owners


def _grown(cortex: Cortex, centres: Array) -> Iterator[Array]:
    """For each centre, the vertices around it, nearest first along the cortex."""
    for part in track(np.array_split(centres, len(centres) // 32 + 1), "Patches"):
        for along in dijkstra(cortex.edges, indices=part, limit=PATCH_RADIUS):
            reached = np.flatnonzero(np.isfinite(along))
            yield reached[np.argsort(along[reached])]


def _fits(cortex: Cortex, vertex_fields: Array, centres: Array, pattern: Array) -> Array:
    """The share of a unit pattern that each patch explains, as (centres, areas)."""
    fits = np.empty((len(centres), len(AREAS)))
    for row, order in enumerate(_grown(cortex, centres)):
        covered = np.cumsum(cortex.areas[order])
        last = np.abs(covered - AREAS[:, None]).argmin(axis=1)
        inside = np.arange(last[-1] + 1) <= last[:, None]
        patches = (inside.astype(np.float32) @ vertex_fields[order[: last[-1] + 1]]).astype(float)
        fits[row] = (patches @ pattern) ** 2 * safe_reciprocal(np.sum(patches**2, axis=1))
    return fits
