"""Run the draws of each part, and print its tables."""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np

from ..cohort import people
from ..jobs import run
from ..rest import maps, networks, scenes
from ..tables import table
from . import coherence, coverage, false_alarms, groups, halves, leaks, spikes, strength
from .backgrounds import PUBLISHED, TUNING, cohort

DRAWS = {"false alarms": 30, "strength": 6, "coverage": 6, "halves": 3, "spikes": 1}
DRAWS |= {"groups": 200, "coherence": 48}
DRAWS |= {"leaks": 12, "rhythms": 2, "networks": 1}
WORK = {
    "false alarms": false_alarms.false_alarm,
    "strength": strength.sweep_point,
    "coverage": coverage.covered,
    "leaks": leaks.leak,
    "halves": halves.split,
    "spikes": spikes.false_spikes,
    "groups": groups.studies,
    "coherence": coherence.draw,
    "rhythms": maps.rhythm,
    "networks": networks.compare,
}


def jobs(part, draws, is_tuning):
    places, first = (TUNING, 0) if is_tuning else (PUBLISHED, 2000)
    if part == "groups":  # Studies share a pool of participants, so one job runs many.
        for where in (places := groups.TUNING if is_tuning else groups.PUBLISHED):
            yield from ((case, where, first, draws // len(places)) for case in groups.CASES)
        return
    if part == "coherence":
        yield from coherence.jobs(draws, places, first, is_tuning)
        return
    if part == "coverage":
        yield from coverage.jobs(people.TUNING if is_tuning else people.PUBLISHED, draws)
        return
    places = cohort(is_tuning)
    for seed in range(first, first + draws):
        where = places[seed % len(places)]
        if part == "false alarms":
            yield from (
                (a, k, where, seed) for a in false_alarms.ANALYSES for k in false_alarms.KINDS
            )
        elif part == "strength":
            yield from ((a, nam, where, seed) for a in strength.ANALYSES for nam in strength.NAM)
        elif part == "leaks":
            yield from ((case, nam, where, seed) for case in leaks.CASES for nam in leaks.NAM)
        elif part == "rhythms":
            names, sizes = maps.TUNING if is_tuning else maps.PUBLISHED, maps.NAM[seed > first :]
            yield from ((name, nam, seed) for name in names for nam in sizes)
        elif part == "networks":
            names = scenes.TUNING if is_tuning else scenes.PUBLISHED
            yield from ((name, nam, seed + nam) for name in names for nam in networks.NAM)
        else:
            module = halves if part == "halves" else spikes
            cases = module.TUNING if is_tuning else module.PUBLISHED
            yield from ((case, is_tuning, seed) for case in cases)


def false_alarm_table(cells):
    def shares(side, heading):
        groups = defaultdict(list)
        for key, outcomes in cells.items():
            groups[key[side]] += outcomes
        rows = [[name, len(own), f"{np.mean(own):.1%}"] for name, own in groups.items()]
        return table([heading, "Draws", "False alarms"], rows)

    return f"{shares(0, 'Analysis')}\n\n{shares(1, 'Flaw')}"


def strength_table(cells):
    def cell(name, outcomes):
        found = [(error, count) for error, count in outcomes if error is not None and error < 30]
        if name == "laterality" or not found:
            return f"{len(found) / len(outcomes):.0%}"
        errors, counts = np.transpose(found)
        return f"{len(found) / len(outcomes):.0%}, {np.median(errors):.1f} mm, {counts.mean():.1f}"

    names = dict.fromkeys(name for name, _ in cells)
    rows = [[name, *(cell(name, cells[name, nam]) for nam in strength.NAM)] for name in names]
    return table(["Analysis", *(f"{nam} nAm" for nam in strength.NAM)], rows)


def halves_table(cells):
    rows = []
    for (case, _), outcomes in cells.items():
        lonely, radii, unexplained = zip(*outcomes, strict=True)
        radii = np.concatenate(radii)
        share = f"{np.min(unexplained):.0%} to {np.max(unexplained):.0%}"
        rows.append([case, len(radii), sum(lonely), f"{np.median(radii):.0f}", share])
    header = ["Case", "Peaks", "Without a partner", "Median radius (mm)", "Unexplained"]
    return table(header, rows)


def spikes_table(cells):
    rows = [[case, *outcomes[0]] for (case, _), outcomes in cells.items()]
    return table(["Recording", "Seconds", "Spikes", "Peaks"], rows)


TABLES = {
    "false alarms": false_alarm_table,
    "strength": strength_table,
    "coverage": coverage.tables,
    "leaks": leaks.tables,
    "halves": halves_table,
    "spikes": spikes_table,
    "groups": groups.tables,
    "coherence": coherence.tables,
    "rhythms": maps.tables,
    "networks": networks.tables,
}


def main():
    parser = argparse.ArgumentParser(description="Whether p-values, radii and verdicts hold.")
    parser.add_argument("--out", type=Path, default=Path("build/trust"))
    parser.add_argument("--parts", nargs="*", choices=DRAWS, default=list(DRAWS))
    parser.add_argument("--draws", type=int, help="for each cell")
    parser.add_argument("--only", default="", help="the analyses or cases whose names hold this")
    parser.add_argument("--tuning", action="store_true", help="other backgrounds and seeds")
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    parser.add_argument("--resume", action="store_true", help="keep the draws already in --out")
    given = parser.parse_args()
    if {"false alarms", "strength", "coverage", "leaks", "halves"} & {*given.parts}:
        list(map(people.person, people.TUNING if given.tuning else people.PUBLISHED))
    for part in given.parts:
        chosen = jobs(part, given.draws or DRAWS[part], given.tuning)
        todo, path = [job for job in chosen if given.only in job[0]], given.out / f"{part}.jsonl"
        cells = defaultdict(list)
        for job, outcome in run(WORK[part], todo, path, given.workers, given.resume):
            cells[*job[:2]].append(outcome)
        print(TABLES[part](cells), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
