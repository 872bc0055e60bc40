"""Rerun the papers' experiments, and write their claims, figures and page."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mne
from threadpoolctl import threadpool_limits

from ..base import progress
from ..base.errors import InputError, QuietbeamWarning, check_choice
from ..base.notes import Notes
from ..io.folder import output_folder
from ..io.recording import read_recording
from ..io.tables import write_table
from ..papers import PAPERS
from ..papers.bench import Setup, seated
from ..papers.findings import Finding
from ..papers.rana import read_regions
from ..report.papers import draw, page_of_findings

# The papers that use each kind of geometry.
USERS = {"--helmet": ("sekihara", "talk", "moiseev"), "--parcellation": ("rana",)}


def reproduce_to_folder(
    out: Path,
    papers: Sequence[str] = (),
    *,
    helmet: Path | None = None,
    parcellation: Path | None = None,
    seed: int = 0,
    quick: bool = False,
    overwrite: bool = False,
) -> list[Finding]:
    """Run the experiments of some papers, by default of all."""
    for name in papers:
        check_choice("paper", name, PAPERS)
    chosen = [name for name in PAPERS if name in papers or not papers]
    for (flag, users), path in zip(USERS.items(), (helmet, parcellation), strict=True):
        if path is not None and not set(users) & set(chosen):
            raise InputError(f"{flag} is used only by {', '.join(users)}. Leave it out.")
    if seed < 0:
        raise InputError(f"--seed must be zero or more, not {seed}.")
    sensors = None if helmet is None else seated(_read_info(helmet))
    setup = Setup(
        sensors, None if parcellation is None else read_regions(parcellation), seed, quick
    )
    with output_folder(out, overwrite=overwrite) as folder:
        findings = _run([one for name in chosen for one in PAPERS[name]], setup)
        settings = {
            "papers": chosen,
            "helmet": helmet.name if helmet else "generated",
            "parcellation": parcellation.name if parcellation else "generated",
            "seed": seed,
            "quick": quick,
        }
        _write(findings, folder, settings)
    return findings


def _read_info(path: Path) -> Any:
    """A FIF file may hold a description and no data, which the recording reader refuses."""
    try:
        return mne.io.read_info(path, verbose="error")
    except Exception:  # MNE's reader fails in many ways on another kind of file
        return read_recording(path).parts[0].info


def _run(experiments: Sequence[Callable[[Setup], Finding]], setup: Setup) -> list[Finding]:
    findings = []
    # The matrices are small, so more threads only get in each other's way.
    with threadpool_limits(1), warnings.catch_warnings():
        # The experiments provoke the very failures that the analyses warn of.
        warnings.simplefilter("ignore", QuietbeamWarning)
        for experiment in progress.track(experiments, "Experiments"):
            with progress.listen(lambda *_: None):
                findings.append(experiment(setup))
    return findings


def _write(findings: Sequence[Finding], folder: Path, settings: dict[str, Any]) -> None:
    rows = [(finding.source, claim) for finding in findings for claim in finding.claims]
    columns = {"source": [source for source, _ in rows]} | {
        name: [getattr(claim, name) for _, claim in rows]
        for name in ("claim", "published", "measured", "holds")
    }
    write_table(folder / "claims.tsv", columns)
    (folder / "figures").mkdir()
    figures = {finding.name: folder / "figures" / f"{finding.name}.png" for finding in findings}
    for finding in progress.track(findings, "Figures"):
        draw(finding).savefig(figures[finding.name], dpi=110)
    basis = "Helmet: {helmet}. Regions: {parcellation}.".format(**settings)
    if settings["quick"]:
        basis += " This quick run made one draw of each experiment, so chance sways its verdicts."
    page = page_of_findings(findings, figures, basis)
    page.record(Notes(), settings)
    page.write(folder / "report.html")
