"""``quietbeam reproduce``."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Out, Overwrite

Papers = Annotated[
    list[str] | None,
    typer.Option(
        help="sekihara, talk, moiseev, rana or cheyne; repeat it for several. Default: all.",
        metavar="NAME",
    ),
]
Helmet = Annotated[
    Path | None,
    typer.Option(
        help="A recording or -info.fif whose magnetometers replace the generated 148.",
        metavar="FILE",
    ),
]
Parcellation = Annotated[
    Path | None,
    typer.Option(
        help="fsaverage's rh.aparc.a2009s.annot or rh.aparc.annot, in place of generated regions.",
        metavar="FILE",
    ),
]


def command(
    out: Out,
    paper: Papers = None,
    helmet: Helmet = None,
    parcellation: Parcellation = None,
    seed: Annotated[int, typer.Option(help="Of the random numbers.")] = 0,
    quick: Annotated[bool, typer.Option("--quick", help="One draw of each experiment.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Rerun the experiments of the papers behind the methods, and say which claims hold."""
    from ..workflow.reproduce import reproduce_to_folder

    findings = reproduce_to_folder(
        out,
        paper or (),
        helmet=helmet,
        parcellation=parcellation,
        seed=seed,
        quick=quick,
        overwrite=overwrite,
    )
    verdicts = [claim.holds for finding in findings for claim in finding.claims]
    for finding in findings:
        held = sum(claim.holds for claim in finding.claims)
        print(f"{held} of {len(finding.claims)}  {finding.source}: {finding.title}")
    print(
        f"{sum(verdicts)} of {len(verdicts)} claims hold. Results are in {out}: open report.html."
    )
