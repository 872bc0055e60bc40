"""Activity that dipoles do not describe, and which of them then stand for it."""

import numpy as np

from ...base.advice import argument
from ...base.notes import record_choice, warn
from ...inverse.radius import total_radius
from ...inverse.source_selection import FittedSource

DISTRIBUTED_MISFIT = 0.02  # m of median misfit radius, beyond which dipoles do not fit; tuned
DISTRIBUTED_NOISE = 0.5  # share of that, below which a noise radius cannot be its cause; tuned
DISTRIBUTED_DIPOLES = 3  # at least; fewer stand for wide sources, and their radii say so


def is_distributed(found: list[FittedSource], is_high_snr: bool) -> bool:
    """Whether there are many dipoles, most misfit the data badly, and noise cannot be the cause."""
    misfit = _misfit(found)
    noise = [item.radii.noise for item in found if item.radii.noise]
    is_clear = is_high_snr or min(noise, default=np.inf) < DISTRIBUTED_NOISE * misfit
    return len(found) >= DISTRIBUTED_DIPOLES and misfit > DISTRIBUTED_MISFIT and is_clear


def _misfit(found: list[FittedSource]) -> float:
    return float(np.median([item.radii.misfit for item in found])) if found else 0.0


def separate_places(found: list[FittedSource], allowance: float) -> list[int]:
    """Which of the dipoles of distributed activity to list, with a warning.

    They are only a way to approximate it, and other trials would give others. One whose radius
    reaches a stronger one is not a place of its own.
    """
    kept: list[int] = []
    for k, item in enumerate(found):
        distances = [np.linalg.norm(item.source.position - found[j].source.position) for j in kept]
        if min(distances, default=np.inf) > total_radius(item.radii, allowance):
            kept.append(k)
    why = f"the misfit is as large as a shift of {1e3 * _misfit(found):.0f} mm would cause"
    record_choice("distributed", True, why)
    record_choice("number of sources", len(kept), f"the separate places among {len(found)} dipoles")
    warn(
        "Dipoles do not describe these data: the activity is widespread, or the head model is far "
        "off. The peaks mark where it is strongest, and are not separate focal sources. Read the "
        f"image, try a shorter window, or set {argument('n_sources')} if you know the number."
    )
    return kept
