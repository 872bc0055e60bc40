"""``quietbeam regions``."""

from typing import Annotated

import typer

from ..workflow.settings import Head, Output, Reading, Span
from .options import Band, Control, ControlFile, Events, Recording, command_options
from .terminal import print_table

Regions = Annotated[
    list[str],
    typer.Option(
        help="A parcellation (aparc, or aparc:NAME,NAME), a .label file, an atlas (.nii.gz, .mgz), "
        "a sphere in mm (X,Y,Z or X,Y,Z:RADIUS) or a table of positions. NAME= in front names it, "
        "and mni152: or mri: gives its frame. Repeat it for more.",
        show_default=False,
    ),
]
Window = Annotated[
    Span | None,
    typer.Option(
        help="The window of interest, in seconds. Default: all of the data.", metavar="FROM TO"
    ),
    "window",
]


def _method(text: str) -> object:
    return typer.Option(help=text, rich_help_panel="Method", show_default=False)


@command_options
def command(
    recording: Recording,
    regions: Regions,
    output: Output,
    reading: Reading,
    head: Head,
    active: Window = None,
    control: Control = None,
    control_file: ControlFile = None,
    events: Events = None,
    band: Band = None,
    method: Annotated[
        str, _method("auto, suppression, nulling, soft, lcmv or minimum-norm.")
    ] = "auto",
    components: Annotated[int | None, _method("k, for each region. Default: chosen.")] = None,
    alpha: Annotated[float | None, _method("α, of suppression. Default: chosen.")] = None,
    orientation: Annotated[
        str, _method("normal or free. Default: normal on a surface, else free.")
    ] = "auto",
    loading: Annotated[float | None, _method("Diagonal loading, as a fraction.")] = None,
) -> None:
    """Extract one time course for each region, with little cross-talk between them."""
    from ..workflow.regions import Extraction, regions_to_folder

    data = (active, control, control_file, tuple(events or ()), band)
    asked = Extraction(tuple(regions), *data, method, components, alpha, orientation, loading)
    print_table(regions_to_folder(recording, reading, head, asked, output).filters.table())
    print(f"Results are in {output.out}" + (": open report.html." if output.report else "."))
