"""The magnetic field of a current dipole in a sphere (Sarvas 1987), compiled."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from ...base.jit import compiled
from ...base.types import Array

_PER_THREAD = 384  # more than half a scan's block, since a scan has threads already
_TILE = 128  # sources at a time: their sums stay in the first-level cache


@compiled(fastmath=True)
def _fill(
    sources: Array, points: Array, normals: Array, edges: Array, centres: Array, out: Array
) -> None:
    # With r0 the source, p a point of a coil and n its weighted normal, all from the sphere's
    # centre, the field of a moment q is q . (r0 x (n / F - p (grad F . n) / F^2)).
    # The innermost loop runs over sources, so that it becomes vector instructions.
    work = np.empty(6 * _TILE)
    for first in range(0, len(sources), _TILE):
        size = min(_TILE, len(sources) - first)
        for coil in range(len(centres)):
            if coil == 0 or (
                centres[coil, 0] != centres[coil - 1, 0]
                or centres[coil, 1] != centres[coil - 1, 1]
                or centres[coil, 2] != centres[coil - 1, 2]
            ):
                for s in range(_TILE):
                    for k in range(3):
                        source = first + min(s, size - 1)
                        work[k * _TILE + s] = sources[source, k] - centres[coil, k]
            for s in range(3 * _TILE):
                work[3 * _TILE + s] = 0.0
            for j in range(edges[coil], edges[coil + 1]):
                px = points[j, 0] - centres[coil, 0]
                py = points[j, 1] - centres[coil, 1]
                pz = points[j, 2] - centres[coil, 2]
                nx, ny, nz = normals[j, 0], normals[j, 1], normals[j, 2]
                r = np.sqrt(px * px + py * py + pz * pz)
                pn = px * nx + py * ny + pz * nz
                pn_r = pn / r
                for s in range(_TILE):
                    ax, ay, az = px - work[s], py - work[_TILE + s], pz - work[2 * _TILE + s]
                    a2 = ax * ax + ay * ay + az * az
                    a = np.sqrt(a2)
                    ap = ax * px + ay * py + az * pz
                    an = ax * nx + ay * ny + az * nz
                    f_a = r * a + ap
                    inverse = 1.0 / (a * f_a)
                    slope = a2 * pn_r + a * pn + (a + 2 * r + ap * f_a * inverse) * an
                    radial = slope * inverse * inverse
                    work[3 * _TILE + s] += nx * inverse - px * radial
                    work[4 * _TILE + s] += ny * inverse - py * radial
                    work[5 * _TILE + s] += nz * inverse - pz * radial
            for s in range(size):
                x, y, z = work[s], work[_TILE + s], work[2 * _TILE + s]
                u, v, w = work[3 * _TILE + s], work[4 * _TILE + s], work[5 * _TILE + s]
                out[first + s, 0, coil] = 1e-7 * (y * w - z * v)
                out[first + s, 1, coil] = 1e-7 * (z * u - x * w)
                out[first + s, 2, coil] = 1e-7 * (x * v - y * u)


def sphere_fields(
    sources: Array, points: Array, normals: Array, edges: Array, centres: Array
) -> Array:
    """Fields (sources, 3, coils) of coils that own ``points[edges[i]:edges[i + 1]]``.

    The kernel releases the GIL and is spread over plain threads. Numba's own thread pool is
    avoided because its default layer aborts the process when two threads enter it at once.
    """
    sources = np.require(sources, float, ["C", "W"])
    out = np.empty((len(sources), 3, len(centres)))
    n_threads = min(numba.config.NUMBA_NUM_THREADS, len(sources) // _PER_THREAD)
    if n_threads <= 1:
        _fill(sources, points, normals, edges, centres, out)
        return out
    size = -(-len(sources) // (n_threads * _TILE)) * _TILE

    def fill(first: int) -> None:
        part = slice(first, first + size)
        _fill(sources[part], points, normals, edges, centres, out[part])

    with ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(fill, range(0, len(sources), size)))
    return out
