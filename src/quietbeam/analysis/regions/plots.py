"""Figures of region filters."""

from typing import Any

import numpy as np

from ...base.heuristics import LEAK_LIMITS
from ...core.nulling import off_diagonal
from ...plotting.canvas import plain

MOST_CURVES = 6  # regions whose curves fit one figure
TRADE_HEIGHT = 5.0  # inches


def quality_height(filters: Any) -> float:
    """The height in inches that `draw_quality` needs."""
    return float(np.clip(2.6 + 0.3 * len(filters.names), 3, 9))


def draw_quality(filters: Any, figure: Any) -> Any:
    """The cross-talk matrix, with bars of gain and SNR beside its rows."""
    figure.clear()
    count, names = len(filters.names), list(map(plain, filters.names))
    matrix, gain, snr = figure.subplots(1, 3, sharey=True, width_ratios=[5, 1, 1])
    percent = np.where(np.eye(count, dtype=bool), np.nan, 100 * filters.crosstalk)
    shown = matrix.imshow(percent, vmin=0, vmax=100, cmap="YlOrRd", aspect="auto")
    matrix.set_facecolor("#dddddd")
    for (p, q), value in np.ndenumerate(percent) if count <= 12 else ():
        colour, text = "white" if value > 60 else "black", "" if p == q else f"{value:.0f}"
        matrix.text(q, p, text, ha="center", va="center", fontsize=9, color=colour)
    size, rows = float(np.clip(380 / count, 2, 9)), np.arange(count)
    matrix.set_xticks(rows, names, rotation=90 if count > 3 else 0, fontsize=size)
    matrix.set_yticks(rows, names, fontsize=size)
    matrix.set(xlabel="Active region", ylabel="Filter")
    figure.colorbar(shown, location="top", label="Cross-talk (%)", extend="max", aspect=40)
    for ax, values, name in ((gain, filters.gain, "Gain"), (snr, filters.snr, "SNR at 10 nAm")):
        ax.barh(rows, values, color="#0b63a8")
        ax.set_xlabel(name)
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def draw_trade(filters: Any, figure: Any) -> Any:
    """Leak and SNR over α at each region's k, and over k at its α. Dots mark what is used."""
    figure.clear()
    trade, names = filters.trade, list(map(plain, filters.names))
    over_alpha = [True] * (len(trade.alphas) > 1)
    columns = over_alpha + [False] * (len(trade.components) > 1) or [False]
    axes = figure.subplots(2, len(columns), sharex="col", sharey="row", squeeze=False)
    leakiest = np.argsort(-off_diagonal(filters.crosstalk).max(axis=1))[:MOST_CURVES]
    for column, is_alpha in zip(axes.T, columns, strict=True):
        for p in np.sort(leakiest):
            i = np.searchsorted(trade.components, filters.components[p])
            j = np.searchsorted(trade.alphas, filters.alpha[p])
            x, at = (trade.alphas, j) if is_alpha else (trade.components, i)
            cut = np.s_[i, :, p] if is_alpha else np.s_[:, j, p]
            curves = np.maximum(100 * trade.leak[cut], 0.1), np.abs(trade.snr[cut])
            for ax, curve in zip(column, curves, strict=True):
                ax.semilogy(x, curve, "o-", markevery=[int(at)])
        column[0].axhline(100 * LEAK_LIMITS[0], color="grey", linestyle=":")
        column[1].set_xlabel("α, at each region's k" if is_alpha else "k, at each region's α")
        column[1].locator_params(axis="x", integer=not is_alpha)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    axes[0, 0].set_ylabel("Largest cross-talk (%)")
    axes[1, 0].set_ylabel("SNR at 10 nAm")
    shown = [names[p] for p in np.sort(leakiest)]
    figure.legend(axes[1, 0].lines, shown, loc="outside upper center", ncols=3, frameon=False)
    return figure
