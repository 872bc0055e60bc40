"""A study's overview: ``index.html`` to read, and ``recordings.tsv`` to compute with."""

from collections import defaultdict
from typing import Any

from ..base.errors import listing
from ..base.files import atomic_file
from ..base.heuristics import CLUSTER_FORMING
from ..base.notes import Notes
from ..io.tables import write_table
from ..report.alignment import KEY
from ..report.fit import percent
from ..report.page import Card, Link, Page
from ..report.sketch import Picture
from .group import FIGURES
from .job import GLANCE, read_record
from .outcome import Outcome, outliers
from .people import left_out_lines
from .plan import Plan
from .study import GroupTest

_PEAK_COLUMNS = [
    "No.",
    "MNI x (mm)",
    "y",
    "z",
    "Effect",
    "t",
    "p",
    "Volume (ml)",
    "Cluster",
    "Region",
]
_GLANCE = {
    "anatomy": "Head",
    "scalp_mm": "Scalp (mm)",
    "coregistration_mm": "Error (mm)",
    "trials": "Trials",
    "rejected": "Rejected",
    "peaks": "Peaks",
    "dipoles_fit": "Dipoles fit",
    "mni_mm": "MNI (mm)",
    "p_value": "p",
    "radius_mm": "Radius (mm)",
}
_MOST_BYTES = 4_200_000  # of all pictures, so that the page stays under 5 MB
_METHODS = (
    "Each recording was analysed as its report describes. Its image was brought to MNI305 space "
    "through the participant's MRI or, without one, through a template fitted to the head, which "
    "is approximate. A participant's recordings were averaged. Group tests used the square root of "
    "each image, at the voxels covered in everyone. They controlled the family-wise error by the "
    "permutation distribution of the largest t or, where a test says so, of the largest sum "
    f"of t in a cluster formed at a one-sided p of {CLUSTER_FORMING:g} (Nichols and Holmes, 2002), "
    "with a tenth of the "
    "largest variance added to each voxel's (Ridgway et al., 2012). A one-sample test is "
    "one-sided, on each image less the image of the same data with the response cancelled or "
    "reversed. The other tests are two-sided. Covariates were regressed out before relabelling. "
    "Two-group tests and regressions used a t that allows unequal variances, and report the larger "
    "of two p-values: from reordering the participants, and from flipping their residuals' signs."
)
_WORKS = (
    "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: "
    "a primer with examples. Human Brain Mapping 15(1):1-25.",
    "Ridgway GR, Litvak V, Flandin G, Friston KJ, Penny WD (2012). The problem of low variance "
    "voxels in statistical parametric mapping; a new hat avoids a 'haircut'. NeuroImage "
    "59(3):2131-2141.",
)


def write_index(plan: Plan, outcomes: list[Outcome], groups: list[Outcome], title: str) -> int:
    """Write both files. Returns the number of outliers."""
    remarks = _remarks(plan, outcomes)
    _write_table(plan, outcomes, remarks)
    failed = [outcome for outcome in outcomes if outcome.error]
    page = Page(title, "Study overview")
    page.summary(
        f"{len(outcomes) - len(failed)} of {len(outcomes)} analyses of recordings succeeded. "
        f"Failures: {len(failed)}. Outliers: {sum(map(bool, remarks))}. "
        f"With warnings: {sum(bool(outcome.summary.get('said')) for outcome in outcomes)}.",
        *(_verdict(outcome) for outcome in groups if outcome.job.test),
    )
    said = [f"Test {o.job.name}: {text}" for o in groups for text in o.summary.get("warnings", ())]
    page.record(Notes(said))
    if failed:
        page.section("Failures", "These are left out of the group results.")
        page.table(
            ["Recording", "Analysis", "Error"], ([*_named(plan, o), o.error] for o in failed)
        )
    if any(remarks):
        page.section("Outliers", "These are in the group results. Look at their reports.")
        apart = (
            [*_named(plan, o), text] for o, text in zip(outcomes, remarks, strict=True) if text
        )
        page.table(["Recording", "Analysis", "Why"], apart)
    for outcome in groups:
        _group_section(page, outcome)
    page.section("Recordings")
    if names := ", ".join(path.name for path in plan.passed_over):
        page.text(f"Passed over, for another file of the same run: {names}.")
    rows = ([*_named(plan, o), *map(o.summary.get, _GLANCE)] for o in outcomes if not o.error)
    page.table(
        ["Recording", "Analysis", *_GLANCE.values()],
        rows,
        "Scalp is the median distance of the digitised points from the MRI's scalp, and error that "
        "of the coregistration. The place, p and radius are the top peak's.",
    )
    _add_glances(page, plan, outcomes, remarks, _figure_bytes(groups))
    if told := _warnings(outcomes):
        page.section("Warnings about recordings")
        page.table(["Warning", "Recordings"], told)
    page.methods(_METHODS, _WORKS)
    page.write(plan.out / "index.html", overwrite=True)
    return sum(map(bool, remarks))


def _figure_bytes(groups: list[Outcome]) -> int:
    """What the groups' figures take in the page, as Base64."""
    files = (outcome.job.folder / name for outcome in groups for name in FIGURES)
    return sum(file.stat().st_size for file in files if file.exists()) * 4 // 3


def _add_glances(
    page: Page, plan: Plan, outcomes: list[Outcome], remarks: list[str], size: int
) -> None:
    """Pictures of each analysis or, in a large study, of those most in need of a look.

    ``size`` is that of the page's other pictures.
    """

    def concern(at: int) -> tuple[bool, int, float]:
        summary = outcomes[at].summary
        return not remarks[at], -summary["warnings"], summary.get("explained_variance") or 0

    done = [at for at, outcome in enumerate(outcomes) if not outcome.error]
    cards, is_cut = {}, False
    for at in sorted(done, key=concern):
        outcome = outcomes[at]
        stored = read_record(outcome.job.file(GLANCE)).get("Pictures", [])
        groups = [[Picture(*picture) for picture in group] for group in stored]
        size += sum(len(picture.source) + 200 for group in groups for picture in group)
        if is_cut := size > _MOST_BYTES:
            break
        if groups:
            link, name = _named(plan, outcome)
            cards[at] = Card(f"{link.text}, {name}", _told(outcome, remarks[at]), groups, link)
    if cards:
        page.section(
            "At a glance",
            "Each row shows the head in the helmet, the trials with a cross on the rejected ones, "
            "and the first source's measured and modelled fields.",
            is_cut * f"Only {len(cards)} of the {len(done)} are drawn: the outliers, then those "
            "with the most warnings, then those with the poorest fit.",
        )
        page.cards([cards[at] for at in sorted(cards)], KEY)


def _told(outcome: Outcome, remark: str) -> str:
    summary, parts = outcome.summary, [f"Outlier: {remark}."] * bool(remark)
    if summary.get("anatomy") == "template":
        parts.append("A template stands in for the MRI.")
    if (scalp := summary.get("scalp_mm")) is not None:
        parts.append(f"Half of the digitised points are within {scalp:g} mm of the scalp.")
    if (share := summary.get("explained_variance")) is not None:
        parts.append(f"The dipoles explain {percent(share)}.")
    return " ".join(parts + ["Nothing stands out."] * (summary.get("peaks") == 0))


def _warnings(outcomes: list[Outcome]) -> list[tuple[str, str]]:
    """Each warning with those who got it, the rarest first."""
    whose = defaultdict(list)
    for outcome in outcomes:
        for warning in outcome.summary.get("said", ()):
            whose[warning].append(f"{outcome.job.stem} ({outcome.job.name})")
    return [(text, listing(whose[text])) for text in sorted(whose, key=lambda k: len(whose[k]))]


def _remarks(plan: Plan, outcomes: list[Outcome]) -> list[str]:
    remarks = [""] * len(outcomes)
    for name in plan.study.analyses:
        if plan.study.command_of(name) != "localize":
            continue
        rows = [at for at, o in enumerate(outcomes) if o.job.name == name and not o.error]
        for at, ways in zip(rows, outliers([outcomes[at].summary for at in rows]), strict=True):
            remarks[at] = "; ".join(ways)
    return remarks


def _write_table(plan: Plan, outcomes: list[Outcome], remarks: list[str]) -> None:
    places = [outcome.summary.get("mni_mm") or [None] * 3 for outcome in outcomes]
    keys = ("trials", "channels", "peaks", "p_value", "warnings")
    later = (
        "anatomy",
        "scalp_mm",
        "coregistration_mm",
        "radius_mm",
        "region",
        "explained_variance",
    )
    columns = {
        "recording": [outcome.job.stem for outcome in outcomes],
        "analysis": [outcome.job.name for outcome in outcomes],
        "status": ["failed" if outcome.error else "done" for outcome in outcomes],
        **{key: [outcome.summary.get(key) for outcome in outcomes] for key in keys},
        **{f"mni_{axis}_mm": [place[at] for place in places] for at, axis in enumerate("xyz")},
        "outlier": [text or None for text in remarks],
        "error": [outcome.error for outcome in outcomes],
        "rejected_trials": [outcome.summary.get("rejected") for outcome in outcomes],
        **{key: [outcome.summary.get(key) for outcome in outcomes] for key in later},
    }
    with atomic_file(plan.out / "recordings.tsv", overwrite=True) as scratch:
        write_table(scratch, columns)


def _named(plan: Plan, outcome: Outcome) -> tuple[Any, str]:
    job = outcome.job
    pages = (job.file(name) for name in ("report.html", "peaks.tsv"))
    target = next((page for page in pages if page.exists()), job.record).relative_to(plan.out)
    return job.stem if outcome.error else Link(job.stem, target.as_posix()), job.name


def _verdict(outcome: Outcome) -> str:
    name, summary = outcome.job.name, outcome.summary
    if outcome.error:
        return f"The test {name} failed."
    peaks = summary["peaks"]
    if not peaks["t"]:
        return (
            f"The test {name} found nothing (smallest corrected p = {summary['smallest_p']:.2g})."
        )
    place = ", ".join(f"{peaks[f'mni_{axis}_mm'][0]:.0f}" for axis in "xyz")
    return (
        f"The test {name} found an effect, largest at MNI ({place}) mm "
        f"({peaks['region'][0]}; corrected p = {peaks['p_value'][0]:.2g})."
        + ((" The recordings differ too, which may explain it.") if (summary["warnings"]) else "")
    )


def _question(test: GroupTest) -> str:
    text = " minus ".join(test.analyses)
    if test.groups:
        text += f" ({' minus '.join(test.groups)})"
    if test.predictor:
        text += f" on {test.predictor}"
    return text + (f", adjusted for {', '.join(test.covariates)}," if test.covariates else "")


def _group_section(page: Page, outcome: Outcome) -> None:
    job, summary, test = outcome.job, outcome.summary, outcome.job.test
    page.section(f"Test: {job.name}" if test else f"Mean: {job.name}", outcome.error or "")
    if lines := left_out_lines(job.roster.left_out):
        page.text(f"Left out: {'; '.join(lines)}.")
    if outcome.error:
        return
    people = f"{' and '.join(map(str, summary['participants']))} participant"
    people += "s" if sum(summary["participants"]) != 1 else ""
    if test:
        page.text(
            f"A {test.kind} test of {_question(test)} in {people}, with {test.permutations} "
            f"permutations and {test.smoothing:g} mm of smoothing. {_verdict(outcome)}",
            ("Each p is that of a whole cluster, and does not show where in it the effect lies.")
            if (test.inference == "cluster")
            else "",
        )
        if summary["peaks"]["t"]:
            numbers = range(1, len(summary["peaks"]["t"]) + 1)
            rows = zip(numbers, *summary["peaks"].values(), strict=True)
            page.table(_PEAK_COLUMNS, rows, "Each local peak of the significant regions.")
        caption = f"The effect wherever the corrected p is at most {test.alpha:g}."
    else:
        place = ", ".join(f"{x:.0f}" for x in summary["peak_mm"])
        page.text(f"The mean image of {people} is largest at MNI ({place}) mm.")
        caption = f"Mean {summary['quantity']}, above halfway from its median to its maximum."
    for name, words in zip(FIGURES, (caption, "The same on the inflated cortex."), strict=True):
        if (job.folder / name).exists():
            page.figure(
                job.folder / name, words, folded="Inflated cortex" if name != FIGURES[0] else ""
            )
