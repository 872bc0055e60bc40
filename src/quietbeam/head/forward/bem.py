"""Lead fields from a solved boundary-element model (Mosher, Leahy and Lewis 1999).

Every channel is linear in the potentials that a dipole would make at the model's vertices in an
unbounded medium. So after one set-up, a block of locations costs one matrix product.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ...base.progress import step
from ...base.threads import slices
from ...base.types import Array
from ..cache import cached
from ..geometry.coils import Coils, coils_of
from ..geometry.digitisation import Geometry
from ..geometry.mesh import Mesh
from .far_field import summed_potentials

CONDUCTIVITIES = (0.3, 0.006, 0.3)  # S/m of brain, skull and scalp; MNE's defaults
_BLOCK = 512  # columns of the solution that are held in single precision at a time
_LAYERS = (FIFF.FIFFV_BEM_SURF_ID_BRAIN, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_HEAD)


def solve_bem(layers: Sequence[Mesh]) -> Any:
    """MNE's solution for an inner skull in the MRI frame, alone or with outer skull and scalp.

    It is kept on disk.
    """
    surfaces = [
        dict(id=name, sigma=sigma, coord_frame=FIFF.FIFFV_COORD_MRI)
        | dict(rr=layer.vertices.copy(), np=len(layer.vertices), nn=layer.normals)
        | dict(tris=layer.triangles, ntri=len(layer.triangles))
        for layer, name, sigma in zip(layers, _LAYERS, CONDUCTIVITIES, strict=False)
    ]
    surfaces = [mne.surface.complete_surface_info(s, verbose="error") for s in surfaces[::-1]]

    def compute() -> dict[str, Array]:
        with step("Solving the BEM"):
            bem = mne.make_bem_solution(surfaces, verbose="error")
        return {key: bem[key] for key in ("solution", "source_mult", "field_mult", "bem_method")}

    parts = [surface[key] for surface in surfaces for key in ("rr", "tris", "sigma")]
    return mne.bem.ConductorModel(cached("bem", parts, compute), surfs=surfaces, is_sphere=False)


@dataclass(frozen=True)
class BemFields:
    """Call it on head-frame positions for fields (n, 3, channels), with MEG before EEG."""

    vertices: Array  # (3, vertices), head frame
    transfer: Array  # (vertices, channels): what the volume currents add to each channel
    coils: Coils | None

    @classmethod
    def of(cls, geometry: Geometry, bem: Any, head_to_mri: Array) -> "BemFields":
        """Set up for some channels. ``bem`` is MNE's solution by linear collocation."""
        from scipy import sparse

        layers = [Mesh.of(surface).moved(np.linalg.inv(head_to_mri)) for surface in bem["surfs"]]
        sizes = [len(layer.vertices) for layer in layers]
        vertices = np.vstack([layer.vertices for layer in layers])
        solution, coils, parts = bem["solution"], None, []
        if geometry.meg:
            # Geselowitz's formula: each vertex is a dipole pointing inwards, as strong as its
            # potential times its area times the jump in conductivity.
            coils = coils_of(geometry.info, geometry.meg)
            moments = np.vstack([layer.areas for layer in layers])
            moments *= -np.repeat(bem["field_mult"], sizes)[:, None]
            weights = np.einsum(
                "vk,vkc->vc", moments.astype(np.float32), coils.in_free_space(vertices)
            )
            blocks = (solution[:, block] for block in slices(len(solution), _BLOCK))
            parts.append(np.vstack([block.astype(np.float32).T @ weights for block in blocks]))
        if geometry.eeg:
            ends = np.array([channel["loc"][:6] for channel in geometry.eeg])
            weights = layers[0].interpolation(ends[:, :3])
            has_reference = np.isfinite(ends[:, 3:]).all(axis=1) & ends[:, 3:].any(axis=1)
            references, which = np.unique(ends[has_reference, 3:], axis=0, return_inverse=True)
            weights[has_reference] -= layers[0].interpolation(references)[which.ravel()]
            parts.append((sparse.csr_array(weights) @ solution[: sizes[0]]).T)
        transfer = np.ascontiguousarray(np.hstack(parts, dtype=np.float32))
        transfer *= np.repeat(bem["source_mult"] / (4 * np.pi), sizes)[:, None]
        return cls(np.ascontiguousarray(vertices.T, np.float32), transfer, coils)

    def __call__(self, positions: Array) -> Array:
        fields = np.empty((len(positions), 3, self.transfer.shape[1]))
        for index, block in summed_potentials(positions, self.vertices, self.transfer):
            if self.coils:
                primary = self.coils.in_free_space(positions[index])
                block[:, :, : primary.shape[2]] += primary
            fields[index] = block
        return fields
