"""``quietbeam laterality``."""

from typing import Annotated

import typer

from ..workflow.settings import Head, Output, Reading, Span
from .options import (
    Active,
    Control,
    ControlFile,
    Events,
    Permutations,
    Recording,
    Seed,
    Versus,
    command_options,
)

Band = Annotated[Span, typer.Option(help="In Hz, such as 15 30.", metavar="LOW HIGH"), "band"]
Regions = Annotated[
    list[str] | None,
    typer.Option(
        help="One sphere in mm (X,Y,Z:RADIUS), which is mirrored; or two regions, written as for "
        "quietbeam regions. Default: the hemispheres.",
        metavar="REGION",
    ),
]


@command_options
def command(
    recording: Recording,
    active: Active,
    band: Band,
    output: Output,
    reading: Reading,
    head: Head,
    control: Control = None,
    control_file: ControlFile = None,
    events: Events = None,
    versus: Versus = None,
    regions: Regions = None,
    response: Annotated[
        str, typer.Option(help="decrease or increase of power.", metavar="NAME")
    ] = "decrease",
    permutations: Permutations = None,
    seed: Seed = None,
) -> None:
    """Say whether power changes more on the left or on the right."""
    from ..workflow.clinical import Job
    from ..workflow.laterality import LateralityOptions, laterality_to_folder

    options = LateralityOptions(
        active=active,
        control=control,
        control_file=control_file,
        events=tuple(events or ()),
        versus=tuple(versus or ()),
        band=band,
        regions=tuple(regions or ()),
        response=response,
        permutations=permutations,
        seed=seed,
    )
    job = Job(recording, reading, head, output)
    result = laterality_to_folder(job, options)
    print(f"Verdict: {result.verdict}. {result.reason}")
    print("Index {:.2f}, 95 % interval {:.2f} to {:.2f}.".format(result.index, *result.interval))
    print(job.closing())
