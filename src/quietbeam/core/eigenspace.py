"""The eigenspace-projected beamformer (Sekihara et al., 2006, equation 3)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..base.types import Array
from .design import Design, Moments, Solved, check_count
from .minimum_variance import SAM, scalar_design
from .pencil import Pencil
from .scan import Best, Visible


@dataclass(frozen=True, kw_only=True)
class Eigenspace(SAM):
    """`SAM` with its weights projected onto the signal subspace of the whitened data.

    Parameters
    ----------
    components : int or None
        The size of the subspace. By default, the eigenvalues that noise does not explain.
    normalization, loading, orientation, reduce_rank
        As in `SAM`.
    """

    name: ClassVar[str] = "eigenspace"
    components: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("components", self.components)

    def design(self, moments: Moments) -> Design:
        """Turn covariances into kernels."""
        pencil = Pencil.of(moments.loaded())
        scalar = scalar_design(pencil, self.normalization, self.loading)
        return ProjectedDesign(**vars(scalar), size=pencil.size(self.components))


@dataclass(frozen=True)
class ProjectedDesign(Design):
    """Weights cut to the first basis vectors. The image is the power that they let through."""

    size: int = 1

    def scan(self, fields: Array, visible: Visible) -> Best:
        """The image and the best orientations."""
        return Best(*self.solve(fields, visible)[:2])

    def solve(self, fields: Array, visible: Visible, normals: Array | None = None) -> Solved:
        """The image and the weights."""
        _, orientations, weights = super().solve(fields, visible, normals)
        weights[..., self.size :] = 0
        return Solved(np.sum(weights[:, 0] ** 2 / self.precision.weights, 1), orientations, weights)
