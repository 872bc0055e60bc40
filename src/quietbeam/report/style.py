"""The look that all report figures share."""

from typing import Any

COLOURS = ("#0b63a8", "#d1600a", "#19855a", "#a3408f", "#7a6a00", "#555555")
ACTIVE, CONTROL = "#f6c177", "#a9c9e8"


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.0, **options: Any) -> Any:
    """A figure as wide as the page and its (rows, columns) axes. Pyplot's state is not touched."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_prop_cycle(color=COLOURS)
        ax.tick_params(labelsize=9)
    return figure, axes


def plain(name: object) -> str:
    """A name that Matplotlib will draw as it is, and not as mathematics."""
    return str(name).replace("$", r"\$")
