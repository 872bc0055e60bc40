"""Run draws, and keep each one's outcome as a line of JSON."""

import json
import warnings

import mne
import numpy as np

import quietbeam as qb

from .cases import CASES, CLEAR, draw, errors, localize
from .peers import peers

OTHERS = ("lcmv", "sam", "eigenspace", "prewhitening", "whitened", "pfa")
QUICK = qb.Statistics(permutations=19, bootstraps=20)  # with the count given, they move no peak


def mean_error(item, positions):
    return float(errors(item.truth, positions)[0].mean())


def run_peers(item):
    return {name: mean_error(item, positions) for name, positions in peers(item)}


def run_others(item):
    results = {
        m: localize(item, method=m, n_sources=item.case.count, statistics=QUICK) for m in OTHERS
    }
    return {m: mean_error(item, [peak.position for peak in r.peaks]) for m, r in results.items()}


def run_auto(item):
    peaks = localize(item, n_sources=item.case.count).peaks
    positions = [peak.position for peak in peaks]
    grid = item.forward["source_rr"]
    snapped = [grid[np.linalg.norm(grid - position, axis=1).argmin()] for position in positions]
    paired = errors(item.truth, positions)[1]
    radii = [(paired[k], 1000 * peak.noise_radius) for k, peak in enumerate(peaks) if peak.radius]
    return {
        "auto": mean_error(item, positions),
        "auto, on grid": mean_error(item, snapped),
        "radii": radii,
    }


def run_count(item):
    return {"count": len(localize(item).peaks)}


PARTS = {"auto": run_auto, "count": run_count, "others": run_others, "peers": run_peers}


def jobs(part, draws, first_seed):
    """Cases with seeds, in an order that fills every case evenly."""
    for index in range(4 * draws):
        for name, case in (CLEAR if part == "count" else CASES).items():
            if index < draws or not case.count:  # a rate of 5 % needs more draws
                yield name, first_seed + index


def read(folder, part):
    path = folder / f"{part}.jsonl"
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def run(folder, part, draws, first_seed, resume):
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    folder.mkdir(parents=True, exist_ok=True)
    done = {(row["case"], row["seed"]) for row in read(folder, part)} if resume else set()
    with (folder / f"{part}.jsonl").open("a" if resume else "w") as file:
        for name, seed in jobs(part, draws, first_seed):
            if (name, seed) not in done:
                row = {"case": name, "seed": seed} | PARTS[part](draw(name, seed))
                print(json.dumps(row), file=file, flush=True)
