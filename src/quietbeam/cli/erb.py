"""``quietbeam erb``."""

from typing import Annotated

import typer

from ..workflow.settings import Head, Output, Reading, Span
from .options import Active, Band, Events, Recording, Seed, Versus, command_options
from .terminal import print_table

Baseline = Annotated[
    Span, typer.Option(help="The baseline window, in seconds.", metavar="FROM TO"), "window"
]


@command_options
def command(
    recording: Recording,
    active: Active,
    control: Baseline,
    output: Output,
    reading: Reading,
    head: Head,
    events: Events = None,
    versus: Versus = None,
    band: Band = None,
    seed: Seed = None,
) -> None:
    """Image an evoked response sample by sample (the event-related beamformer)."""
    from ..workflow.clinical import Job, without_anatomy
    from ..workflow.event_related import ErbOptions, erb_columns, erb_to_folder

    options = ErbOptions(
        active=active,
        control=control,
        events=tuple(events or ()),
        versus=tuple(versus or ()),
        band=band,
        seed=seed,
    )
    job = Job(recording, reading, head, output)
    result = erb_to_folder(job, options)
    if result.peaks:
        print_table(without_anatomy(erb_columns(result)))
    else:
        print("Nothing exceeds the noise floor, so peaks.tsv has no rows.")
    print(job.closing())
