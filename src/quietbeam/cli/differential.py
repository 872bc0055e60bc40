"""``quietbeam differential``."""

from typing import Annotated

import typer

from ..workflow.settings import Head, Output, Reading
from .options import (
    Active,
    Band,
    Control,
    ControlFile,
    Events,
    Permutations,
    Recording,
    Seed,
    Versus,
    command_options,
)
from .terminal import print_table


def _sliding(text: str, metavar: str = "SECONDS") -> object:
    return typer.Option(help=text, rich_help_panel="Sliding windows", metavar=metavar)


@command_options
def command(
    recording: Recording,
    active: Active,
    output: Output,
    reading: Reading,
    head: Head,
    control: Control = None,
    control_file: ControlFile = None,
    events: Events = None,
    versus: Versus = None,
    band: Band = None,
    statistic: Annotated[
        str, typer.Option(help="pseudo-t, pseudo-f or pseudo-z.", metavar="NAME")
    ] = "pseudo-t",
    bands: Annotated[
        str | None, _sliding("Slide windows through --active in these bands.", "8-13,15-30")
    ] = None,
    length: Annotated[float | None, _sliding("Each window's length. Default: 0.3.")] = None,
    step: Annotated[float | None, _sliding("From one window to the next. Default: 0.1.")] = None,
    permutations: Permutations = None,
    seed: Seed = None,
) -> None:
    """Image a change of power between two windows or conditions (differential SAM)."""
    from ..workflow.clinical import Job, without_anatomy
    from ..workflow.differential import (
        DifferentialOptions,
        differential_columns,
        differential_to_folder,
    )

    options = DifferentialOptions(
        active=active,
        control=control,
        control_file=control_file,
        events=tuple(events or ()),
        versus=tuple(versus or ()),
        band=band,
        statistic=statistic,
        bands=bands,
        length=length,
        step=step,
        permutations=permutations,
        seed=seed,
    )
    job = Job(recording, reading, head, output)
    result = differential_to_folder(job, options)
    if result.peaks:
        print_table(without_anatomy(differential_columns(result)))
    else:
        print("No change of power stands out, so peaks.tsv has no rows.")
    print(job.closing())
