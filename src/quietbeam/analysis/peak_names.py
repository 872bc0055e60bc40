"""Anatomical names for the peaks of any result."""

from dataclasses import replace
from typing import Any

from ..head.naming import region_of


def with_regions(result: Any) -> Any:
    """The result, with the ``region`` of each peak filled in. One without peaks stays as it is."""
    peaks = getattr(result, "peaks", ())
    if not peaks or not hasattr(peaks[0], "region"):
        return result
    anatomy = result.image.anatomy
    radii = (getattr(peak, "radius", None) for peak in peaks)
    named = (
        replace(peak, region=region_of(peak.position, radius, anatomy))
        for peak, radius in zip(peaks, radii, strict=True)
    )
    return replace(result, peaks=tuple(named))
