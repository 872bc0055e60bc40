"""``quietbeam localize``."""

from ..workflow.settings import Analysis, Head, Output, Reading
from .options import Dicom, Recording, command_options
from .terminal import print_table


@command_options
def command(
    recording: Recording,
    analysis: Analysis,
    output: Output,
    reading: Reading,
    head: Head,
    dicom: Dicom = None,
) -> None:
    """Find the sources of a response, from a recording to a report."""
    from ..workflow.localize import localize_to_folder
    from ..workflow.write import peak_columns

    result = localize_to_folder(recording, reading, head, analysis, output, dicom)
    if result.peaks:
        columns = peak_columns(result)
        print_table(
            {name: columns[name] for name in columns if not name.startswith(("mri", "mni"))}
        )
    else:
        print("No source stands out from the background, so peaks.tsv has no rows.")
    print(f"Results are in {output.out}" + (": open report.html." if output.report else "."))
