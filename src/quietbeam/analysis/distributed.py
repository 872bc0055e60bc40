"""Activity that dipoles do not describe, and which of them then stand for it."""

import numpy as np

from ..base.advice import argument
from ..base.heuristics import DISTRIBUTED_MISFIT, DISTRIBUTED_NOISE
from ..base.notes import record_choice, warn
from .model_error import total_radius
from .source_selection import FittedSource


def listed(found: list[FittedSource], allowance: float, is_high_snr: bool) -> list[int]:
    """Which sources to list: all of them, unless the activity is distributed.

    Dipoles are then only a way to approximate it, and other trials would give others. One whose
    radius reaches a stronger one is not a place of its own.
    """
    radii = [item.radii for item in found]
    misfit = np.median([own.misfit for own in radii]) if radii else 0.0
    is_clear = is_high_snr or any(r.noise and r.noise < DISTRIBUTED_NOISE * misfit for r in radii)
    if misfit <= DISTRIBUTED_MISFIT or not is_clear:
        return list(range(len(found)))
    kept: list[int] = []
    for k, item in enumerate(found):
        distances = [np.linalg.norm(item.source.position - found[j].source.position) for j in kept]
        if min(distances, default=np.inf) > total_radius(radii[k], allowance):
            kept.append(k)
    why = f"dipoles misfit the data as a shift of {1e3 * misfit:.0f} mm would"
    record_choice("distributed", True, why)
    record_choice("number of sources", len(kept), f"the separate places among {len(found)} dipoles")
    warn(
        "Dipoles do not describe these data: the activity is widespread, or the head model is far "
        "off. The peaks mark where it is strongest, and are not separate focal sources. Read the "
        f"image, try a shorter window, or set {argument('n_sources')} if you know the number."
    )
    return kept
