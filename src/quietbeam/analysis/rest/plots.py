"""Matrices of coupling."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...base.types import Array

MEASURES = {"envelope_correlation": "Envelope correlation", "phase_lag_index": "Phase lag index"}


def draw_networks(
    networks: Mapping[str, Any], positions: Array, new_figure: Callable[..., Any]
) -> Any:
    """A matrix for each measure and band, with each side's regions from the back to the front."""
    is_right = positions[:, 0] >= 0
    order, lefts = np.lexsort((positions[:, 1], is_right)), int(np.sum(~is_right))
    sides = {"left": (0, lefts), "right": (lefts, len(order))}
    ticks = {side: (start + stop - 1) / 2 for side, (start, stop) in sides.items() if start < stop}
    is_lone = len(networks) == 1  # its two measures then stand side by side
    figure = new_figure(3.9 if is_lone else 1 + 2 * min(7.5 / len(networks), 2.8), "compressed")
    shape = (1, 2) if is_lone else (2, len(networks))
    axes = figure.subplots(*shape, sharex=True, sharey=True).reshape(2, -1)
    for row, (measure, label) in zip(axes, MEASURES.items(), strict=True):
        matrices = [getattr(network, measure) for network in networks.values()]
        top = np.abs(matrices).max() or 1.0
        is_signed = measure == "envelope_correlation"
        colours = dict(cmap="RdBu_r" if is_signed else "Reds", vmin=-top * is_signed, vmax=top)
        for ax, band, matrix in zip(row, networks, matrices, strict=True):
            shown = ax.imshow(matrix[np.ix_(order, order)], interpolation="none", **colours)
            ax.set_xticks(list(ticks.values()), list(ticks), size=9)
            ax.set_yticks(list(ticks.values()), list(ticks), size=9, rotation=90, va="center")
            ax.tick_params(length=0)
            ax.set_title(band, size=10)
            if len(ticks) == 2:
                for line in (ax.axhline, ax.axvline):
                    line(lefts - 0.5, color="#4a545e", linewidth=0.6)
        figure.colorbar(shown, ax=row, label=label, shrink=0.85, aspect=12)
    note = "On each side, the regions run from the back of the head to the front."
    figure.supxlabel(note, size=8, x=0.01, ha="left", color="#4a545e")
    return figure
