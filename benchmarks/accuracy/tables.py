"""The outcomes as Markdown tables."""

from collections import defaultdict

import numpy as np

from ..cohort.draws import MISS
from ..jobs import read
from ..tables import interval, table
from .cases import CASES
from .run import KEPT_PEERS, OTHERS

PEERS = ("LCMV", "DICS", "sLORETA", "TRAP-MUSIC", "mixed-norm", "gamma-MAP", "dipole fit")
PEERS += ("FLEX-AP", "SESAME")
DELIVERED, ON_GRID = 0, 1
FAR = 20.0


def shared_draws(paths, part):
    """The case, our outcome and the peers', for the draws that a part shares with them."""
    theirs = {tuple(job[1:]): outcome for job, outcome in read(paths["peers"])}
    for (_, *key), ours in read(paths[part]):
        if other := theirs.get(tuple(key)):
            if other["draw"] != ours["draw"]:
                raise SystemExit(f"The draws have changed. Delete {KEPT_PEERS} and run again.")
            yield key[0], ours, other


def collect(paths, part):
    """Errors as (draws, frames, sources) by case and method. A peer gets its best setting."""
    values = defaultdict(lambda: defaultdict(list))
    for name, ours, other in shared_draws(paths, part):
        for method, errors in (ours["errors"] | other["errors"]).items():
            values[name][method].append(errors)
    cases = {}
    for name in filter(values.get, CASES):
        worst_first = sorted(values[name].items(), key=lambda item: -np.mean(item[1]))
        cases[name] = {method.split(",")[0]: np.array(errors) for method, errors in worst_first}
    return cases


def best_peer(case, frame):
    return min((peer for peer in PEERS if peer in case), key=lambda p: case[p][:, frame].mean())


def with_means(header, rows):
    """A table of means. The last row's are of the columns that have every case."""
    columns = list(zip(*rows.values(), strict=True))
    means = [
        f"**{np.mean(column):.1f}**" if all(isinstance(x, float) for x in column) else ""
        for column in columns
    ]
    cells = [
        [name, *(f"{x:.1f}" if isinstance(x, float) else x for x in row)]
        for name, row in rows.items()
    ]
    return table(["Case", *header], [*cells, ["**Mean**", *means]])


def versus_table(cases):
    rows = {}
    for name, case in cases.items():
        peer, ours = best_peer(case, DELIVERED), case["auto"]
        lead = (case[peer] - ours)[:, DELIVERED].mean(axis=1)
        rows[name] = [
            ours[:, DELIVERED].mean(),
            case[peer][:, DELIVERED].mean(),
            peer,
            interval(lead),
            ours[:, ON_GRID].mean(),
            case[best_peer(case, ON_GRID)][:, ON_GRID].mean(),
        ]
    header = ["quietbeam", "Best peer", "Which", "Our lead", "quietbeam on grid", "Best on grid"]
    return with_means(header, rows)


def methods_table(cases, methods, frame=DELIVERED):
    rows = {
        name: [case[method][:, frame].mean() if method in case else "" for method in methods]
        for name, case in cases.items()
    }
    return with_means(methods, rows)


def leads_table(cases):
    """Our other methods against LCMV on the grid, draw by draw."""
    rows = []
    for method in OTHERS:
        leads = {n: (c["LCMV"] - c[method])[:, ON_GRID].mean(axis=1) for n, c in cases.items()}
        if leads:
            worst = min(leads, key=lambda name: leads[name].mean())
            behind = sum(lead.mean() < 0 for lead in leads.values())
            overall = interval(np.concatenate(list(leads.values())))
            rows.append([method, overall, behind, worst, interval(leads[worst])])
    return table(["Method", "Lead", "Cases behind", "Worst case", "Lead there"], rows)


def summary_table(cases, methods):
    """Each method over the sources of the cases where it applies, and the default on the same."""
    rows = []
    for method in methods:
        shared = [case for case in cases.values() if method in case]
        pair = [[case[m][:, DELIVERED].ravel() for case in shared] for m in (method, "auto")]
        if shared:
            figures = [
                [f"{np.mean([errors.mean() for errors in each]):.1f}" for each in pair],
                [f"{np.median(np.concatenate(each)):.1f}" for each in pair],
                [f"{np.mean(np.concatenate(each) > FAR):.0%}" for each in pair],
                [f"{np.mean(np.concatenate(each) >= MISS):.0%}" for each in pair],
            ]
            rows.append([method, len(shared), *(" / ".join(cell) for cell in figures)])
    return table(["Peer", "Cases", "Mean", "Median", f"Beyond {FAR:.0f} mm", "Misses"], rows)


def sesame_table(paths):
    """The two methods that count sources and say how sure they are, neither told the number."""
    rows, draws = [], [own for own in shared_draws(paths, "unaided") if "SESAME" in own[2]]
    for sensors in ("MEG", "EEG"):
        own = [draw for draw in draws if draw[0].startswith("EEG") == (sensors == "EEG")]
        for side, method, key in ((1, "quietbeam", "unaided"), (2, "SESAME", "SESAME")):
            excess = np.array([draw[side][method]["count"] - CASES[draw[0]].count for draw in own])
            error, radius = np.transpose([x for draw in own for x in draw[side][method]["radii"]])
            mean = np.mean([np.mean(draw[side]["errors"][key][DELIVERED]) for draw in own])
            shares = (f"{np.mean(x):.0%}" for x in (excess == 0, excess > 0, excess < 0))
            sure = f"{np.median(radius):.1f}", f"{np.mean(error <= radius):.0%}"
            rows.append([f"{sensors}, {method}", len(own), f"{mean:.1f}", *shares, *sure])
    header = ["", "Draws", "Mean error", "Count right", "Too many", "Too few", "Median radius"]
    return table([*header, "Radius holds"], rows)


def tables(paths):
    auto = collect(paths, "auto")
    others = {name: case for name, case in collect(paths, "others").items() if "LCMV" in case}
    found = (
        [versus_table(auto), summary_table(auto, PEERS), methods_table(auto, PEERS)] if auto else []
    )
    found += [sesame_table(paths)] if paths["unaided"].exists() else []
    return found + (
        [methods_table(others, (*OTHERS, "LCMV"), ON_GRID), leads_table(others)] if others else []
    )
