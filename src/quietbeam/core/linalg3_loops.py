"""The compiled loops behind `linalg3`, which imports them on first use: Numba is slow to load."""

import math

import numpy as np

from ..base.jit import compiled
from ..base.types import Array

Vector = tuple[float, float, float]


@compiled(fastmath={"reassoc", "contract"})
def gram_loop(fields: Array, weights: Array, out: Array) -> None:
    for n in range(fields.shape[0]):
        for i in range(fields.shape[1]):
            for j in range(i + 1):
                total = 0.0
                for m in range(fields.shape[2]):
                    total += fields[n, i, m] * weights[m] * fields[n, j, m]
                out[n, i, j] = out[n, j, i] = total


@compiled()
def _rotation(a: float, b: float, d: float) -> tuple[float, float, float, float]:
    """Both eigenvalues of [[a, b], [b, d]], and the eigenvector of the larger."""
    half = 0.5 * (a - d)
    radius = math.hypot(half, b)
    if radius == 0.0:
        return a, a, 1.0, 0.0
    x, y = (half + radius, b) if half >= 0 else (b, radius - half)  # never a difference of equals
    norm = math.hypot(x, y)
    return 0.5 * (a + d) + radius, 0.5 * (a + d) - radius, x / norm, y / norm


@compiled()
def eigh2_loop(stack: Array, values: Array, vectors: Array) -> None:
    for n in range(len(stack)):
        values[n, 0], values[n, 1], x, y = _rotation(stack[n, 0, 0], stack[n, 0, 1], stack[n, 1, 1])
        vectors[n, 0, 0], vectors[n, 0, 1], vectors[n, 1, 0], vectors[n, 1, 1] = x, y, -y, x


@compiled()
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@compiled()
def _cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@compiled()
def _mix(a: float, u: Vector, b: float, v: Vector) -> Vector:
    return a * u[0] + b * v[0], a * u[1] + b * v[1], a * u[2] + b * v[2]


@compiled()
def _unit(u: Vector) -> Vector:
    return _mix(1.0 / math.sqrt(_dot(u, u)), u, 0.0, u)


@compiled()
def _isolated(x: Vector, y: Vector, z: Vector) -> tuple[float, Vector]:
    """The eigenpair farthest from the other two, for rows with trace 0 and squared norm 6.

    Its gap is at least √3, so the cubic's root and the cross product are both well conditioned.
    """
    half_det = 0.5 * _dot(x, _cross(y, z))
    value = math.copysign(2.0 * math.cos(math.acos(min(abs(half_det), 1.0)) / 3.0), half_det)
    x, y, z = (x[0] - value, x[1], x[2]), (y[0], y[1] - value, y[2]), (z[0], z[1], z[2] - value)
    best = _cross(x, y)
    for other in (_cross(x, z), _cross(y, z)):
        if _dot(other, other) > _dot(best, best):
            best = other
    return value, _unit(best)


@compiled()
def eigh3_loop(stack: Array, values: Array, vectors: Array) -> None:
    """Take out the isolated eigenpair, then solve the 2 x 2 problem that is left."""
    for n in range(len(stack)):
        a = stack[n]
        mean = (a[0, 0] + a[1, 1] + a[2, 2]) / 3.0
        drift = ((a[0, 0] - mean) + (a[1, 1] - mean) + (a[2, 2] - mean)) / 3.0  # mean's rounding
        x = (a[0, 0] - mean - drift, a[0, 1], a[0, 2])
        y = (a[0, 1], a[1, 1] - mean - drift, a[1, 2])
        z = (a[0, 2], a[1, 2], a[2, 2] - mean - drift)
        size = math.sqrt((_dot(x, x) + _dot(y, y) + _dot(z, z)) / 6.0)
        if size == 0.0:
            x, y, z = (2.0, 0.0, 0.0), (0.0, -1.0, 0.0), (0.0, 0.0, -1.0)
        else:
            x, y, z = (
                _mix(1 / size, x, 0.0, x),
                _mix(1 / size, y, 0.0, y),
                _mix(1 / size, z, 0.0, z),
            )
        lone, w = _isolated(x, y, z)
        u = _unit((-w[2], 0.0, w[0]) if abs(w[0]) > abs(w[1]) else (0.0, w[2], -w[1]))
        v = _cross(w, u)
        au, av = (_dot(x, u), _dot(y, u), _dot(z, u)), (_dot(x, v), _dot(y, v), _dot(z, v))
        high, low, c, s = _rotation(_dot(u, au), _dot(u, av), _dot(v, av))
        u, v = _mix(c, u, s, v), _mix(-s, u, c, v)
        order, rows = ((lone, high, low), (w, u, v)) if lone > 0 else ((high, low, lone), (u, v, w))
        for i in range(3):
            values[n, i] = mean + size * order[i]
            for j in range(3):
                vectors[n, i, j] = rows[i][j]


@compiled(fastmath={"reassoc", "contract"})
def draw_grams_loop(roots: Array, out: Array) -> None:
    total = np.empty(roots.shape[3], roots.dtype)
    for n in range(roots.shape[0]):
        for i in range(roots.shape[1]):
            for j in range(i + 1):
                total[:] = 0
                for m in range(roots.shape[2]):
                    for draw in range(roots.shape[3]):
                        total[draw] += roots[n, i, m, draw] * roots[n, j, m, draw]
                for draw in range(roots.shape[3]):
                    out[n, draw, i, j] = out[n, draw, j, i] = total[draw]


@compiled(fastmath={"reassoc", "contract"})
def combine_loop(axes: Array, fields: Array, out: Array) -> None:
    for n in range(fields.shape[0]):
        for i in range(axes.shape[1]):
            for m in range(fields.shape[2]):
                out[n, i, m] = axes[n, i, 0] * fields[n, 0, m]
            for j in range(1, axes.shape[2]):
                for m in range(fields.shape[2]):
                    out[n, i, m] += axes[n, i, j] * fields[n, j, m]
