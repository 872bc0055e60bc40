"""The outcomes as Markdown tables."""

from collections import defaultdict

import numpy as np

from ..tables import interval, table
from .cases import CASES, CLEAR, MISS
from .run import KEPT_PEERS, OTHERS, read

PEERS = ("LCMV", "DICS", "sLORETA", "TRAP-MUSIC", "mixed-norm", "gamma-MAP", "dipole fit")
DELIVERED, ON_GRID = 0, 1
FAR = 20.0


def collect(folder, part):
    """Errors as (draws, frames, sources) by case and method, on the draws that a part shares
    with the peers. Each peer gets the setting that was best in that case."""
    theirs = {(row["case"], row["seed"]): row for row in read(folder, "peers")}
    values = defaultdict(lambda: defaultdict(list))
    for row in read(folder, part):
        if other := theirs.get((row["case"], row["seed"])):
            if other["draw"] != row["draw"]:
                raise SystemExit(f"The draws have changed. Delete {KEPT_PEERS} and run again.")
            for method, errors in (row["errors"] | other["errors"]).items():
                values[row["case"]][method].append(errors)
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


def versus_table(cases, floors):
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
            np.mean(floors[name]) if floors[name] else "",
        ]
    header = ["quietbeam", "Best peer", "Which", "Our lead", "quietbeam on grid", "Best on grid"]
    return with_means([*header, "Floor"], rows)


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


def radius_table(folder):
    pairs = defaultdict(list)
    for row in read(folder, "auto"):
        for group in (row["case"].rsplit(",", 1)[0].split(", eyes")[0], "**All**"):
            pairs[group] += row["radii"]
    rows = []
    for group in sorted(pairs, reverse=True):
        error, radius = np.transpose(pairs[group])
        rows.append(
            [group, len(error), f"{np.median(radius):.1f}", f"{np.mean(error <= radius):.0%}"]
        )
    return table(["Data", "Peaks", "Median radius (mm)", "Holds the truth"], rows)


def count_table(folder):
    rows = []
    for name, case in CLEAR.items():
        counts = [row["count"] for row in read(folder, "count") if row["case"] == name]
        if len(excess := np.array(counts) - case.count):
            shares = (np.mean(part) for part in (excess == 0, excess > 0, excess < 0))
            rows.append([name, len(excess), *(f"{share:.0%}" for share in shares)])
    return table(["Case", "Draws", "Right", "Too many", "Too few"], rows)


def tables(folder):
    auto = collect(folder, "auto")
    others = {name: case for name, case in collect(folder, "others").items() if "LCMV" in case}
    floors = defaultdict(list)
    for row in read(folder, "floor"):
        floors[row["case"]] += row["errors"]["floor"][DELIVERED]
    return [
        versus_table(auto, floors),
        summary_table(auto, PEERS),
        methods_table(auto, PEERS),
        methods_table(others, (*OTHERS, "LCMV")),
        methods_table(others, (*OTHERS, "LCMV"), ON_GRID),
        leads_table(others),
        count_table(folder),
        radius_table(folder),
    ]
