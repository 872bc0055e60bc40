"""SESAME (Sommariva and Sorrentino, 2014), which also counts sources and gives their posterior."""

import sys
from contextlib import redirect_stdout
from unittest.mock import MagicMock

import numpy as np

from ..cohort.draws import SPACING
from .peers import evoked_inputs


def sesame(item):
    """The dipoles' positions, and for each the radius that holds 95 % of its posterior."""
    for viewer in ("pyvista", "pyvistaqt"):  # It imports them for figures, and lists neither.
        sys.modules.setdefault(viewer, MagicMock())
    vars(np).setdefault("in1d", np.isin)  # which NumPy 2.4 removed
    from sesameeg.mne import prepare_sesame

    np.random.seed(0)  # noqa: NPY002, since it draws from NumPy's global generator
    _, average, noise = evoked_inputs(item)
    with redirect_stdout(None):
        fit = prepare_sesame(
            item.forward, average, subsample=2, noise_cov=noise, radius=1.5 * SPACING
        )
        fit.apply_sesame(estimate_dip_mom=False)
    grid = item.forward["source_rr"]
    positions, radii = grid[np.array(fit.est_locs[-1], int)], []
    for position, weights in zip(positions, fit.pmap[-1], strict=False):
        distances = np.linalg.norm(grid - position, axis=1)
        reach = np.quantile(distances, 0.95, weights=weights, method="inverted_cdf")
        radii.append(float(reach) + SPACING / 2)  # A grid point stands for its cell.
    return positions, radii
