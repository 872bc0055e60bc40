"""Spikes in filter outputs: excess kurtosis at the best orientation, and threshold crossings."""

from math import factorial, prod

import numpy as np

from ..base.jit import compiled
from ..base.threads import parallel_map, slices
from ..base.types import Array
from .scan import batch_matmul, safe_reciprocal

RINGING = 0.2  # share of a filter's response to a spike that its side lobes stay below
_BLOCK = 256


class Kurtosis:
    """m₄ / m₂² − 3 of outputs with zero mean, gathered segment by segment.

    The moments of every orientation follow from a few joint ones of a location's filters, so it is
    chosen at the end. With ``hop``, the image is the mean of the positive values in windows of
    two hops. Segments then hold whole hops, except the last before a gap.
    """

    def __init__(self, filters: Array, hop: int | None = None) -> None:
        self._filters, self._hop = filters, hop
        self._orientations = _orientations(filters.shape[1])
        self._powers = [_powers(filters.shape[1], order) for order in (2, 4)]
        terms = sum(map(len, self._powers))
        self._sums = np.zeros((len(filters), terms if hop is None else len(self._orientations)))
        self._last = np.zeros((len(filters), 1, terms))
        self._count, self._is_joined = 0, False

    def add(self, data: Array, follows: bool) -> None:
        """Take in a segment (dimensions, samples), which may directly follow the one before."""
        hop = self._hop or data.shape[1]
        hops, joined = data.shape[1] // hop, follows and self._is_joined
        self._is_joined = hops > 0
        if not hops:
            return
        data = np.ascontiguousarray(data[:, : hops * hop], np.float32)

        def gather(block: slice) -> None:
            # (locations, hops, joint moments of the second and the fourth order)
            moments = self._moments(batch_matmul(self._filters[block], data), hops)
            if self._hop is None:
                self._sums[block] += moments[:, 0]
                return
            # A window is two hops, the first of which may be the last segment's last.
            moments = np.concatenate([self._last[block], moments], axis=1)[:, 1 - joined :]
            self._last[block] = moments[:, -1:]
            if moments.shape[1] > 1:
                excess = self._excess(moments[:, 1:] + moments[:, :-1], 2 * hop)
                self._sums[block] += excess.clip(0).sum(axis=1)

        list(parallel_map(gather, slices(len(self._filters), _BLOCK)))
        self._count += hop if self._hop is None else hops - 1 + joined

    def result(self) -> tuple[Array, Array]:
        """Each location's largest value, and the orientation that reaches it."""
        count = max(self._count, 1)
        values = self._excess(self._sums, count) if self._hop is None else self._sums / count
        return values.max(axis=1), self._orientations[values.argmax(axis=1)]

    def _moments(self, outputs: Array, hops: int) -> Array:
        locations, directions, _ = outputs.shape
        outputs = outputs.reshape(locations, directions, hops, -1)
        moments = np.empty((locations, hops, self._last.shape[-1]))
        if directions == 2:
            _plane_moments(outputs, moments)
        else:
            factors = [np.repeat(range(directions), row) for row in self._powers[1]]
            pairs = [np.repeat(range(directions), row) for row in self._powers[0]]
            _any_moments(outputs, np.array(pairs), np.array(factors), moments)
        return moments

    def _excess(self, moments: Array, count: int) -> Array:
        parts = np.split(moments, [len(self._powers[0])], axis=-1)
        second, fourth = (
            batch_matmul(part, _expansion(self._orientations, powers))
            for part, powers in zip(parts, self._powers, strict=True)
        )
        return (count * fourth - 3 * second**2) * safe_reciprocal(second**2, 1e-20)


def _orientations(directions: int) -> Array:
    """Unit vectors over half a circle or half a sphere."""
    if directions == 1:
        return np.ones((1, 1))
    if directions == 2:
        angles = np.pi * np.arange(24) / 24
        return np.column_stack([np.cos(angles), np.sin(angles)])
    heights, angles = (np.arange(96) + 0.5) / 96, np.pi * (3 - np.sqrt(5)) * np.arange(96)
    rings = np.sqrt(1 - heights**2)
    return np.column_stack([rings * np.cos(angles), rings * np.sin(angles), heights])


def _powers(directions: int, order: int) -> Array:
    """The exponents of every monomial of an order, with the first output's falling."""
    every = np.array(list(np.ndindex((order + 1,) * directions)))[::-1]
    return every[every.sum(axis=1) == order]


def _expansion(orientations: Array, powers: Array) -> Array:
    """The multinomial theorem: from joint moments to those of each orientation."""
    ways = [factorial(sum(row)) / prod(map(factorial, row)) for row in powers.tolist()]
    return (ways * np.prod(orientations[:, None] ** powers, axis=-1)).T


@compiled(fastmath={"reassoc", "contract"})
def _plane_moments(outputs: Array, out: Array) -> None:
    """`_any_moments` for two outputs, the case of MEG, in one sweep."""
    for n in range(outputs.shape[0]):
        for hop in range(outputs.shape[2]):
            a = b = c = aa = ab = bb = bc = cc = 0.0
            for t in range(outputs.shape[3]):
                x, y = np.float64(outputs[n, 0, hop, t]), np.float64(outputs[n, 1, hop, t])
                xx, xy, yy = x * x, x * y, y * y
                a, b, c = a + xx, b + xy, c + yy
                aa, ab, bb = aa + xx * xx, ab + xx * xy, bb + xy * xy
                bc, cc = bc + xy * yy, cc + yy * yy
            for term, total in enumerate((a, b, c, aa, ab, bb, bc, cc)):
                out[n, hop, term] = total


@compiled(fastmath={"reassoc", "contract"})
def _any_moments(outputs: Array, pairs: Array, fours: Array, out: Array) -> None:
    for n in range(outputs.shape[0]):
        for hop in range(outputs.shape[2]):
            for term in range(len(pairs)):
                a, b = outputs[n, pairs[term, 0], hop], outputs[n, pairs[term, 1], hop]
                total = 0.0
                for t in range(len(a)):
                    total += a[t] * b[t]
                out[n, hop, term] = total
            for term in range(len(fours)):
                a, b = outputs[n, fours[term, 0], hop], outputs[n, fours[term, 1], hop]
                c, d = outputs[n, fours[term, 2], hop], outputs[n, fours[term, 3], hop]
                total = 0.0
                for t in range(len(a)):
                    total += a[t] * b[t] * c[t] * d[t]
                out[n, hop, len(pairs) + term] = total


def deviations(course: Array, background: Array | None = None) -> Array:
    """A course in standard deviations of a background, by default its own. Zeros count as gaps."""
    background = course if background is None else background
    sizes = np.abs(background[background != 0])
    # The median size of a standard normal value is 0.6745.
    return course * (0.6745 / np.median(sizes)) if len(sizes) else course


def crossings(sizes: Array, threshold: float, gap: int, reach: int) -> Array:
    """Samples of maxima above a threshold, at least ``gap`` apart, in order.

    Those that the ringing of a far larger one within ``reach`` would explain are left out.
    """
    from scipy.ndimage import maximum_filter1d
    from scipy.signal import find_peaks

    found = find_peaks(sizes, threshold, distance=max(gap, 1))[0]
    return found[sizes[found] > RINGING * maximum_filter1d(sizes, 2 * reach + 1)[found]]
