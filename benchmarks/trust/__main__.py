"""Run the draws on every core, keep each outcome as a line of JSON, and print the tables."""

import argparse
import json
import warnings
from collections import defaultdict
from multiprocessing import Pool
from pathlib import Path

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from ..rest import maps, networks, scenes
from ..tables import table
from . import coherence, coverage, false_alarms, groups, halves, spikes, strength
from .backgrounds import PUBLISHED, TUNING

DRAWS = {"false alarms": 200, "strength": 12, "coverage": 60, "halves": 6, "spikes": 1}
DRAWS |= {"groups": 200, "coherence": 48}
DRAWS |= {"rhythms": 2, "networks": 1}
WORK = {
    "false alarms": false_alarms.false_alarm,
    "strength": strength.sweep_point,
    "coverage": coverage.covered,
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
    for seed in range(first, first + draws):
        where = places[seed % len(places)]
        if part == "false alarms":
            yield from (
                (a, k, where, seed) for a in false_alarms.ANALYSES for k in false_alarms.KINDS
            )
        elif part == "strength":
            yield from ((a, nam, where, seed) for a in strength.ANALYSES for nam in strength.NAM)
        elif part == "coverage":
            yield from ((case, is_tuning, seed) for case in coverage.CASES)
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


def work(job):
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        return [job[1], WORK[job[0]](*job[1])]


def false_alarm_table(cells):
    rows = []
    for name in dict.fromkeys(name for name, _ in cells):
        own = [cells[name, kind] for kind in false_alarms.KINDS]
        rows.append([name, *(f"{np.mean(x):.1%}" for x in [*own, np.concatenate(own)])])
    return table(["Analysis", *false_alarms.KINDS, "all"], rows)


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


def coverage_table(cells):
    rows = []
    for (case, _), outcomes in cells.items():
        error, radius, noise = np.transpose(list(filter(None, outcomes)))
        shares = (f"{np.mean(error <= bound):.0%}" for bound in (radius, noise))
        rows.append(
            [case, len(error), f"{np.median(error):.1f}", f"{np.median(radius):.1f}", *shares]
        )
    header = [
        "Case",
        "Found",
        "Median error (mm)",
        "Median radius (mm)",
        "Radius holds",
        "Noise radius holds",
    ]
    return table(header, rows)


def halves_table(cells):
    rows = []
    for (case, _), outcomes in cells.items():
        lonely, radii, distributed = zip(*outcomes, strict=True)
        radii = np.concatenate(radii)
        share = f"{sum(distributed) / len(outcomes) / 2:.0%}"
        rows.append([case, len(radii), sum(lonely), f"{np.median(radii):.0f}", share])
    header = ["Case", "Peaks", "Without a partner", "Median radius (mm)", "Called distributed"]
    return table(header, rows)


def spikes_table(cells):
    rows = [[case, *outcomes[0]] for (case, _), outcomes in cells.items()]
    return table(["Recording", "Seconds", "Spikes", "Peaks"], rows)


TABLES = {
    "false alarms": false_alarm_table,
    "strength": strength_table,
    "coverage": coverage_table,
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
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    for part in given.parts:
        chosen = jobs(part, given.draws or DRAWS[part], given.tuning)
        todo = [(part, job) for job in chosen if given.only in job[0]]
        cells = defaultdict(list)
        with Pool(given.workers) as pool, (given.out / f"{part}.jsonl").open("w") as file:
            for job, outcome in pool.imap(work, todo, chunksize=4):
                print(json.dumps([job, outcome]), file=file, flush=True)
                cells[job[:2]].append(outcome)
        print(TABLES[part](cells), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
