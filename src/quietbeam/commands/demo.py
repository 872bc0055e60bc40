"""``quietbeam demo``."""

from dataclasses import dataclass
from pathlib import Path

from .command import Command, option
from .spellings import COUNT, FOLDER
from .terminal import format_table


@dataclass(frozen=True, kw_only=True)
class DemoOptions(Command):
    """Find a weak simulated source under strong background. Needs no data."""

    name = "demo"

    out: Path = option(
        FOLDER,
        "The folder for the results. An earlier demo in it is replaced.",
        Path("quietbeam-demo"),
    )
    seed: int = option(COUNT, "Draws another background.", 0, least=0)

    def execute(self) -> None:
        from .demo_run import run_demo

        comparison, report = self.out / "comparison.html", self.out / "report.html"
        errors = run_demo(self.out, self.seed, overwrite=comparison.exists())
        print(
            format_table(
                {"image": list(errors), "error_mm": [round(e, 1) for e in errors.values()]}
            )
        )
        print(f"Open {comparison} for the images side by side, then {report}.")
