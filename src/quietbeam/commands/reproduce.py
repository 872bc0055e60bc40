"""``quietbeam reproduce``."""

from dataclasses import dataclass
from pathlib import Path

from .command import Command, option, values_of
from .spellings import COUNT, FILE, FOLDER, NAME, SWITCH


def _paper_names() -> list[str]:
    from ..papers import PAPERS

    return list(PAPERS)


@dataclass(frozen=True, kw_only=True)
class ReproduceOptions(Command):
    """Rerun the experiments of the papers behind the methods, and say which claims hold."""

    name = "reproduce"

    out: Path = option(FOLDER, "The folder for the results.", needed=True)
    paper: tuple[str, ...] = option(NAME, "A paper. Default: all.", (), choices=_paper_names)
    helmet: Path | None = option(
        FILE, "A recording or -info.fif whose magnetometers replace the generated 148."
    )
    parcellation: Path | None = option(
        FILE, "fsaverage's rh.aparc.a2009s.annot or rh.aparc.annot, in place of generated regions."
    )
    seed: int = option(COUNT, "Of the random numbers.", 0)
    quick: bool = option(SWITCH, "One draw of each experiment.", False)
    overwrite: bool = option(SWITCH, "Replace the results of an earlier run.", False)

    def execute(self) -> None:
        from .reproduce_run import reproduce_to_folder

        options = values_of(self)
        findings = reproduce_to_folder(options.pop("out"), options.pop("paper"), **options)
        verdicts = [claim.holds for finding in findings for claim in finding.claims]
        for finding in findings:
            held = sum(claim.holds for claim in finding.claims)
            print(f"{held} of {len(finding.claims)}  {finding.source}: {finding.title}")
        print(
            f"{sum(verdicts)} of {len(verdicts)} claims hold. "
            f"Results are in {self.out}: open report.html."
        )
