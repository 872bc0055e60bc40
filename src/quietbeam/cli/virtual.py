"""``quietbeam virtual``."""

from pathlib import Path
from typing import Annotated

import typer

from ..workflow.settings import Head, Output, Reading
from .options import Active, Band, Control, ControlFile, Events, Recording, command_options
from .terminal import print_table


@command_options
def command(
    recording: Recording,
    active: Active,
    output: Output,
    reading: Reading,
    head: Head,
    at: Annotated[
        tuple[float, float, float] | None,
        typer.Option(help="A position: mm, head frame.", metavar="X Y Z"),
    ] = None,
    positions: Annotated[
        Path | None, typer.Option(help="A table of positions, such as peaks.tsv.", metavar="PATH")
    ] = None,
    control: Control = None,
    control_file: ControlFile = None,
    events: Events = None,
    band: Band = None,
    response: Annotated[
        str, typer.Option(help="evoked, or increase or decrease of power.", metavar="NAME")
    ] = "evoked",
    covariance: Annotated[
        str, typer.Option(help="Make weights from the noise or the full one.", metavar="NAME")
    ] = "noise",
    unit: Annotated[
        str, typer.Option(help="Of time_courses.tsv: nAm or pseudo-z.", metavar="NAME")
    ] = "nAm",
) -> None:
    """Take time courses at given positions, with their time-frequency power."""
    from ..workflow.clinical import Job
    from ..workflow.virtual import VirtualOptions, sensor_columns, virtual_to_folder

    options = VirtualOptions(
        active=active,
        at=at,
        positions=positions,
        control=control,
        control_file=control_file,
        events=tuple(events or ()),
        band=band,
        response=response,
        covariance=covariance,
        unit=unit,
    )
    job = Job(recording, reading, head, output)
    print_table(sensor_columns(virtual_to_folder(job, options)))
    print(job.closing())
