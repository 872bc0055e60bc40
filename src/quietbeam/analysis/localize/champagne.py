"""Champagne's image of a response, from points or patches."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...base.progress import step
from ...base.types import Array
from ...core.champagne import posterior_moments
from ...core.linalg3 import combine
from ...core.methods.champagne import Champagne
from ...core.search import Source
from ...inverse.significance import SourceTest
from ...prepare.lead_field import ProjectedLeadField, fields_at
from ...results.image import Image

CHAMPAGNE_NOISE = 1.5  # times the most that noise explains; less switches sources on; tuned
CHAMPAGNE_STRONGEST = 0.5  # share of what one dipole explains, which the noise stays below; tuned


@dataclass(frozen=True)
class SourceMap:
    """The moments at all locations, as (locations, axes, columns), and their whitened fields."""

    fields: ProjectedLeadField
    moments: Array

    @classmethod
    def of(cls, fields: ProjectedLeadField, test: SourceTest, options: Champagne) -> "SourceMap":
        """Fit a response with the background's whitener."""
        from scipy.sparse import eye_array

        whitener = test.response.noise_whitener
        fields = fields.transform(whitener)
        signal = test.response.signal(whitener)
        noise = min(CHAMPAGNE_NOISE * test.noise_threshold, CHAMPAGNE_STRONGEST * test.strongest)
        assert signal.factors is not None
        data = signal.factors * np.sqrt(signal.weights.clip(0) / (noise if noise > 0 else np.inf))

        # Each row of `shapes` spreads one source over the locations.
        points = fields.at(np.arange(len(fields)))
        shapes = eye_array(len(points), format="csr")
        if options.extent_mm is not None:
            shapes = _patches(fields.positions, 1e-3 * options.extent_mm)
        sources = (shapes @ points.reshape(len(points), -1)).reshape(-1, *points.shape[1:])
        axes = fields.visible().unit_axes(sources)
        with step("Champagne"):
            kept, moments = posterior_moments(combine(axes, sources), data)
        moments = axes[kept].swapaxes(1, 2) @ moments
        spread = shapes[kept].T @ moments.reshape(len(kept), np.prod(moments.shape[1:]))
        return cls(fields, spread.reshape(len(points), *moments.shape[1:]))

    @cached_property
    def image(self) -> Image:
        """The size of the moments, against the largest."""
        sizes = np.linalg.norm(self.moments, axis=(1, 2))
        return self.fields.image(sizes / (sizes.max() or 1), Champagne().quantity)

    def peak(self, index: int) -> Source:
        """The source at a maximum. One between the points of a lattice is shared among them."""
        image, spacing = self.image, self.fields.lead.layout.spacing or 0
        centre, value = image.positions[index], float(image.values[index])
        near = np.linalg.norm(image.positions - centre, axis=1) <= 1.8 * spacing
        if value:
            centre = np.average(image.positions[near], axis=0, weights=image.values[near])
        (position,), _, (fields,) = fields_at(self.fields, centre[None])
        total = self.moments[near].sum(axis=0)
        orientation = np.linalg.eigh(total @ total.T)[1][:, -1] * bool(value)
        return Source(position, orientation, orientation @ fields, value)


def _patches(positions: Array, extent: float) -> Any:
    """Sparse Gaussian weights in rows, around centres about one standard deviation apart."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    cells = np.floor(positions / extent).astype(int)
    centres = KDTree(positions[np.unique(cells, axis=0, return_index=True)[1]])
    pairs = centres.sparse_distance_matrix(KDTree(positions), 2 * extent, output_type="ndarray")
    heights = np.exp(-0.5 * (pairs["v"] / extent) ** 2)
    heights /= np.bincount(pairs["i"], heights)[pairs["i"]]
    return csr_array((heights, (pairs["i"], pairs["j"])), (centres.n, len(positions)))
