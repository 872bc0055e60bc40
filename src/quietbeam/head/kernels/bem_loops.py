"""The loops of a boundary-element lead field, compiled."""

import numpy as np

from ...base.jit import compiled
from ...base.types import Array

_TILE = 128  # sources at a time: their sums stay in the first-level cache


@compiled(fastmath=True)
def free_potentials(sources: Array, vertices: Array, out: Array) -> None:
    """Fill ``out`` (sources, 3, vertices) with d / |d|³, where d leads from source to vertex.

    That is 4π times the potential of unit dipoles in an unbounded medium of unit conductivity.
    ``vertices`` is (3, n), and all are in single precision.
    """
    xs, ys, zs = vertices[0], vertices[1], vertices[2]
    for s in range(len(sources)):
        x, y, z = sources[s, 0], sources[s, 1], sources[s, 2]
        along_x, along_y, along_z = out[s, 0], out[s, 1], out[s, 2]
        for v in range(len(xs)):
            dx, dy, dz = xs[v] - x, ys[v] - y, zs[v] - z
            square = dx * dx + dy * dy + dz * dz
            scale = np.float32(1) / (square * np.sqrt(square))
            along_x[v], along_y[v], along_z[v] = dx * scale, dy * scale, dz * scale


@compiled(fastmath=True)
def free_fields(sources: Array, points: Array, normals: Array, edges: Array) -> Array:
    """Fields (sources, 3, coils) of unit dipoles in empty space, by the law of Biot and Savart.

    All are in single precision.
    """
    out = np.empty((len(sources), 3, len(edges) - 1), np.float32)
    work = np.empty(6 * _TILE, np.float32)
    for first in range(0, len(sources), _TILE):
        size = min(_TILE, len(sources) - first)
        for s in range(_TILE):
            for k in range(3):
                work[k * _TILE + s] = sources[first + min(s, size - 1), k]
        for coil in range(len(edges) - 1):
            work[3 * _TILE :] = 0.0
            for j in range(edges[coil], edges[coil + 1]):
                px, py, pz = points[j, 0], points[j, 1], points[j, 2]
                nx, ny, nz = normals[j, 0], normals[j, 1], normals[j, 2]
                for s in range(_TILE):
                    dx, dy, dz = px - work[s], py - work[_TILE + s], pz - work[2 * _TILE + s]
                    square = dx * dx + dy * dy + dz * dz
                    scale = np.float32(1e-7) / (square * np.sqrt(square))
                    work[3 * _TILE + s] += (dy * nz - dz * ny) * scale
                    work[4 * _TILE + s] += (dz * nx - dx * nz) * scale
                    work[5 * _TILE + s] += (dx * ny - dy * nx) * scale
            for s in range(size):
                for k in range(3):
                    out[first + s, k, coil] = work[(3 + k) * _TILE + s]
    return out


@compiled()
def crosses_oddly(points: Array, corners: Array, spans: Array) -> Array:
    """Whether the ray up from each point crosses an odd number of triangles (n, 3, 3).

    Points are sorted by x, and ``spans`` (n, 2) holds the range of them below each triangle.
    """
    odd = np.zeros(len(points), np.bool_)
    for t in range(len(corners)):
        ys = corners[t, 0, 1], corners[t, 1, 1], corners[t, 2, 1]
        middle, half = (max(ys) + min(ys)) / 2, (max(ys) - min(ys)) / 2 + 1e-9
        for p in range(spans[t, 0], spans[t, 1]):
            x, y = points[p, 0], points[p, 1]
            if abs(y - middle) > half:
                continue
            # The plane through the point at this y cuts two edges. Each edge is taken from its
            # lower end, so that the two triangles that share it agree to the last bit.
            x0 = z0 = x1 = z1 = np.nan
            for k in range(3):
                a, b = k, (k + 1) % 3
                if corners[t, a, 1] > corners[t, b, 1]:
                    a, b = b, a
                if corners[t, a, 1] <= y < corners[t, b, 1]:
                    share = (y - corners[t, a, 1]) / (corners[t, b, 1] - corners[t, a, 1])
                    x0, z0 = x1, z1
                    x1 = corners[t, a, 0] + share * (corners[t, b, 0] - corners[t, a, 0])
                    z1 = corners[t, a, 2] + share * (corners[t, b, 2] - corners[t, a, 2])
            if (x0 <= x) != (x1 <= x) and z0 + (z1 - z0) * (x - x0) / (x1 - x0) > points[p, 2]:
                odd[p] = not odd[p]
    return odd
