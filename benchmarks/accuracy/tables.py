"""The outcomes as Markdown tables."""

from collections import defaultdict

import numpy as np

from .cases import CASES, CLEAR
from .peers import LCMV_LOADINGS
from .run import OTHERS, PARTS, read

PEERS = ("MNE LCMV", "DICS", "dSPM", "eLORETA", "RAP-MUSIC", "dipole fit")


def collect(folder):
    """Each case's values by name. MNE's LCMV gets the loading that was better in that case."""
    values = defaultdict(lambda: defaultdict(list))
    for part in PARTS:
        for row in read(folder, part):
            for key, value in row.items():
                values[row["case"]][key].append(value)
    for name in CASES:
        if tried := [v for reg in LCMV_LOADINGS if (v := values[name][f"MNE LCMV {reg}"])]:
            values[name]["MNE LCMV"] = min(tried, key=np.mean)
    return values


def interval(sample):
    if len(sample) < 2:
        return ""
    return f"{np.mean(sample):.1f} ± {1.96 * np.std(sample, ddof=1) / np.sqrt(len(sample)):.1f}"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def errors_table(values, methods):
    rows = [[name, *(interval(values[name][method]) for method in methods)] for name in CASES]
    means = [
        f"**{np.mean([np.mean(values[name][method]) for name in CASES]):.1f}**"
        if all(values[name][method] for name in CASES)
        else ""
        for method in methods
    ]
    return table(["Case", *methods], [*rows, ["**Mean**", *means]])


def radius_table(values):
    rows, right = [], []
    for name, case in CASES.items():
        if pairs := [pair for draw in values[name]["radii"] for pair in draw]:
            error, radius = np.transpose(pairs)
            rows.append([name, f"{np.median(radius):.1f}", f"{np.mean(error <= radius):.0%}"])
            right.extend([] if case.mismatch else error <= radius)
    rows.append(["**All with the right head model**", "", f"**{np.mean(right or [0]):.0%}**"])
    return table(["Case", "Median radius (mm)", "Covers the truth"], rows)


def count_table(values):
    rows = []
    for name, case in CLEAR.items():
        if len(excess := np.array(values[name]["count"]) - case.count):
            shares = (np.mean(part) for part in (excess == 0, excess > 0, excess < 0))
            rows.append([name, len(excess), *(f"{share:.0%}" for share in shares)])
    return table(["Case", "Draws", "Right", "Too many", "Too few"], rows)


def tables(folder):
    values = collect(folder)
    return {
        "peers": errors_table(values, ("auto", "auto, on grid", *PEERS)),
        "methods": errors_table(values, OTHERS),
        "count": count_table(values),
        "radius": radius_table(values),
    }
