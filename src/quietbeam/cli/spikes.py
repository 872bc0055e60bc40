"""``quietbeam spikes``."""

from typing import Annotated

import typer

from ..workflow.settings import Head, Output, Reading, Span
from .options import Recording, command_options
from .terminal import print_table

Band = Annotated[
    Span | None,
    typer.Option(help="In Hz. Default: 20 70, or 10 70 for marked spikes.", metavar="LOW HIGH"),
    "band",
]
Window = Annotated[
    float | None,
    typer.Option(
        help="Average the kurtosis over windows, such as 0.5, which favours frequent spikes.",
        metavar="SECONDS",
    ),
]
Threshold = Annotated[
    float | None,
    typer.Option(help="In standard deviations. Default: 6, or 5 for marked spikes.", metavar="Z"),
]
Marks = Annotated[
    list[str] | None,
    typer.Option(help="Image the spikes that these events mark, and seek none.", metavar="NAMES"),
]


@command_options
def command(
    recording: Recording,
    output: Output,
    reading: Reading,
    head: Head,
    band: Band = None,
    window: Window = None,
    threshold: Threshold = None,
    events: Marks = None,
    average: Annotated[
        bool, typer.Option("--average", help="Image the marked spikes' average, not each one.")
    ] = False,
    extent: Annotated[
        bool, typer.Option("--extent", help="Fit cortical patches. Needs --src or --forward.")
    ] = False,
) -> None:
    """Find and place interictal spikes in continuous data, or place marked ones."""
    from ..workflow.clinical import Job, without_anatomy
    from ..workflow.spikes import SpikeOptions, spike_columns, spikes_to_folder

    options = SpikeOptions(
        band=band,
        window=window,
        threshold=threshold,
        events=tuple(events or ()),
        average=average,
        extent=extent,
    )
    job = Job(recording, reading, head, output)
    result = spikes_to_folder(job, options)
    if result.peaks:
        print_table(without_anatomy(spike_columns(result)))
    else:
        print("No spikes stand out from the background, so peaks.tsv has no rows.")
    print(job.closing())
