"""Potentials of many dipoles, summed over many vertices, with the far vertices in a series.

Within a ball of dipoles, the potential of all the vertices well outside it is a short series of
solid harmonics: the local expansion of Greengard and Rokhlin (1987), J Comput Phys 73:325. Only the
near vertices are then summed for each dipole.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from ...base.types import Array
from ..geometry.mesh import even_directions

# Vertices beyond _FAR radii of the ball enter the series. Its terms fall as that ratio to the power
# of their degree, so those beyond _VERY_FAR radii need only the low degrees.
_FAR, _DEGREE = 1.75, 16
_VERY_FAR, _LOW_DEGREE = 2.7, 9
_CLUSTER = 600  # about so many dipoles share a series
_FEWEST = 150  # fewer are quicker without one


def summed_potentials(
    positions: Array, vertices: Array, weights: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield indices of some positions, and their `free_potentials` times ``weights``.

    ``vertices`` (3, vertices), ``weights`` (vertices, channels) and the sums (n, 3, channels) are
    in single precision.
    """
    for index in _clusters(positions):
        dipoles = np.array(positions[index], np.float32, order="C")
        total = _directly if len(index) < _FEWEST else _by_series
        yield index, total(dipoles, vertices, weights)


def _directly(dipoles: Array, vertices: Array, weights: Array) -> Array:
    from ..kernels.bem_loops import free_potentials  # Numba is slow to import

    potentials = np.empty((3 * len(dipoles), len(weights)), np.float32)
    by_dipole = potentials.reshape(len(dipoles), 3, len(weights))
    free_potentials(dipoles, np.ascontiguousarray(vertices), by_dipole)
    return (potentials @ weights).reshape(len(dipoles), 3, -1)


def _by_series(dipoles: Array, vertices: Array, weights: Array) -> Array:
    centre = dipoles.mean(axis=0)
    radius = max(float(np.linalg.norm(dipoles - centre, axis=1).max()), 1e-3)
    offsets = (vertices - centre[:, None]) / radius
    squares = np.sum(offsets**2, axis=0)
    order = np.argsort(squares)
    n_near, n_middle = np.searchsorted(squares[order], [_FAR**2, _VERY_FAR**2])
    if n_near > 0.7 * len(order):
        return _directly(dipoles, vertices, weights)
    near, middle, far = np.split(order, [n_near, n_middle])
    # 1 / |v - r| is the sum over all harmonics H of H(r) H(v / |v|²) / |v|, wherever |r| < |v|.
    series = np.zeros(((_DEGREE + 1) ** 2, weights.shape[1]), np.float32)
    for group, degree in ((middle, _DEGREE), (far, _LOW_DEGREE)):
        terms = _harmonics(offsets[:, group] / squares[group], degree, squares[group] ** -0.5)
        series[: len(terms)] += terms @ weights[group]
    # A dipole's potential is the gradient of a charge's.
    gradient = (_derivatives() @ series).reshape(_DEGREE**2, -1)  # (terms, 3 * channels)
    terms = _harmonics((dipoles - centre).T / radius, _DEGREE - 1, radius**-2)
    sums = _directly(dipoles, vertices[:, near], weights[near])
    sums += (terms.T @ gradient).reshape(sums.shape)
    return sums


def _harmonics(points: Array, degree: int, scale: Array | float = 1.0) -> Array:
    """Real solid harmonics (terms, n) at points (3, n), in Schmidt's normalisation, times a scale.

    Those of degree k start at row k²: order 0, and then the cosine and sine of each further order.
    """
    x, y, z = np.ascontiguousarray(points)
    squares = x * x + y * y + z * z
    rows = np.empty(((degree + 1) ** 2, len(x)), points.dtype)
    rows[0] = scale
    rows[1:4] = rows[0] * [z, x, y]
    for k in range(2, degree + 1):
        before, last, new = (rows[j**2 : (j + 1) ** 2] for j in (k - 2, k - 1, k))
        # Legendre's recurrence raises the degree of each order, and x + iy makes the new order.
        orders = (np.arange(1, 2 * k, dtype=points.dtype) // 2)[:, None]
        np.multiply(last, (2 * k - 1) * z, out=new[:-2])
        new[:-4] -= before * squares * np.sqrt((k - 1) ** 2 - orders[:-2] ** 2)
        new[:-2] *= (k**2 - orders**2) ** -0.5
        cosine, sine = last[-2:] * (1 - 0.5 / k) ** 0.5
        new[-2], new[-1] = x * cosine - y * sine, x * sine + y * cosine
    return rows


@cache
def _derivatives() -> Any:
    """The sparse map (terms * 3, terms) from a series to those of its derivatives along each axis.

    A harmonic's derivative is a sum of at most two of the degree below, whose factors are fitted.
    """
    from scipy import sparse

    points = even_directions(2 * _DEGREE**2).T
    steps = 1e-6 * np.eye(3)[:, :, None]
    slopes = np.vstack(
        [_harmonics(points + s, _DEGREE) - _harmonics(points - s, _DEGREE) for s in steps]
    )
    lower = _harmonics(points, _DEGREE - 1)
    factors = np.linalg.solve(lower @ lower.T, lower @ slopes.T / 2e-6).reshape(3 * len(lower), -1)
    return sparse.csr_array(np.where(np.abs(factors) > 1e-3, factors, 0).astype(np.float32))


def _clusters(positions: Array) -> Iterator[Array]:
    """Indices of round clusters: boxes of equal counts, then a few steps of k-means."""
    from scipy.cluster.vq import vq

    for part in _halved(positions, np.arange(len(positions)), 50 * _CLUSTER):
        points = positions[part]
        groups = list(_halved(points, np.arange(len(part)), 1.4 * _CLUSTER))
        for _ in range(5 if len(groups) > 2 else 0):
            nearest = vq(points, np.array([points[group].mean(axis=0) for group in groups]))[0]
            groups = [np.flatnonzero(nearest == k) for k in np.unique(nearest)]
        yield from (part[group] for group in groups)


def _halved(positions: Array, index: Array, most: float) -> Iterator[Array]:
    """Halve some positions across their longest side, until the parts are small."""
    if len(index) > most:
        own = positions[index]
        order = np.argsort(own[:, own.var(axis=0).argmax()], kind="stable")
        for half in np.array_split(index[order], 2):
            yield from _halved(positions, half, most)
    elif len(index):
        yield index
