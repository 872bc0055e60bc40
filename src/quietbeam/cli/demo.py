"""``quietbeam demo``."""

from pathlib import Path
from typing import Annotated

import typer

from .terminal import print_table


def command(
    out: Annotated[
        Path, typer.Option(help="Folder for the results. An earlier demo in it is replaced.")
    ] = Path("quietbeam-demo"),
    seed: Annotated[int, typer.Option(min=0, help="Draws another background.")] = 0,
) -> None:
    """Find a weak simulated source under strong background. Needs no data."""
    from ..workflow.demo import run_demo

    errors = run_demo(out, seed, overwrite=(out / "comparison.html").exists())
    print_table({"image": list(errors), "error_mm": [round(e, 1) for e in errors.values()]})
    print(
        f"Open {out / 'comparison.html'} for the images side by side, then {out / 'report.html'}."
    )
