"""The minimum-variance beamformer's resolution kernel (Sekihara et al., 2006, section III)."""

import numpy as np

from ..base.types import Array
from .scan import OrientationRank


def resolution(
    fields: Array,
    source: Array,
    gram: Array,
    snr: float,
    background: float,
    visible: OrientationRank,
) -> Array:
    """Equation (13) at each location's best orientation, as a share of ‖f‖.

    Everything is in a space where sensor noise is white. ``fields`` has the shape (locations,
    axes, sensors), ``source`` is f, ``snr`` is σ₁‖f‖ / σ₀√M and ``background`` is σc / σ₁.
    """
    power = snr**2 * len(source) / (source @ source)  # σ₁² / σ₀²
    values, vectors = np.linalg.eigh(gram)
    # Whiten by D = I + σc² G / σ₀², the background plus the sensor noise.
    whitener = vectors / np.sqrt(1 + background**2 * power * np.maximum(values, 0))
    target = source @ whitener
    seen = visible.axes(fields)[0] @ fields @ whitener
    basis = OrientationRank().unit_axes(seen) @ seen
    size = np.linalg.norm(target)
    # The generalised cosine cos(l, f | D⁻¹), at the orientation where it is largest.
    cosine = np.minimum(np.linalg.norm(basis @ target, axis=1) / size, 1)
    return size / np.linalg.norm(source) * cosine / (1 + power * size**2 * (1 - cosine**2))


def full_width(offsets: Array, values: Array) -> float:
    """The width at half maximum of a profile's highest peak; NaN if it ends before it halves."""
    peak = int(np.nanargmax(values))
    half, ends = values[peak] / 2, []
    for side in (slice(peak, None, -1), slice(peak, None)):
        places, profile = offsets[side], values[side]
        stop = int(np.argmin(profile > half))
        if stop == 0 or np.isnan(profile[stop]):
            return np.nan
        ends.append(np.interp(half, profile[[stop, stop - 1]], places[[stop, stop - 1]]))
    return float(abs(ends[1] - ends[0]))
