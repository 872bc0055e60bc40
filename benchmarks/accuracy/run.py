"""Run draws, and keep each one's outcome as a line of JSON."""

import json
import warnings
from pathlib import Path

import mne
import numpy as np

import quietbeam as qb

from .cases import CASES, CLEAR, draw, errors, localize
from .peers import peers

OTHERS = ("lcmv", "sam", "eigenspace", "prewhitening", "pfa")
# With the count given, these move no peak of the default. They rank the other methods' maxima.
QUICK = qb.Statistics(permutations=19, bootstraps=20)
FLOOR_GAIN = 20
KEPT_PEERS = Path(__file__).with_name("peers.jsonl")


def scored(item, positions):
    """Each source's error in mm: as delivered, and with the peaks moved to the grid."""
    grid = item.forward["source_rr"]
    snapped = [grid[np.linalg.norm(grid - position, axis=1).argmin()] for position in positions]
    return [errors(item.truth, found)[0].round(2).tolist() for found in (positions, snapped)]


def fingerprint(item):
    """What changes when the draw does."""
    return f"{np.sum(item.truth):.6f} {item.epochs.get_data().std():.3e}"


def run_peers(item):
    found = {}
    for name, peer in peers(item).items():
        try:
            found[name] = scored(item, peer())
        except Exception as error:
            if "No active dipoles" not in str(error):  # how a sparse solver finds nothing
                raise
            found[name] = scored(item, [])
    return {"mne": mne.__version__, "errors": found}


def run_others(item):
    found = {}
    for method in OTHERS:
        result = localize(item, method=method, n_sources=item.case.count, statistics=QUICK)
        found[method] = scored(item, [peak.position for peak in result.peaks])
    return {"errors": found}


def run_auto(item):
    peaks = localize(item, n_sources=item.case.count).peaks
    positions = [peak.position for peak in peaks]
    paired = errors(item.truth, positions)[1]
    radii = [(paired[k], 1000 * peak.radius) for k, peak in enumerate(peaks) if peak.radius]
    return {"errors": {"auto": scored(item, positions)}, "radii": radii}


def run_floor(item):
    """The default on the same sources far above the background, which leaves the models' errors."""
    peaks = localize(item, n_sources=item.case.count, statistics=QUICK).peaks
    return {"errors": {"floor": scored(item, [peak.position for peak in peaks])}}


def run_count(item):
    return {"count": len(localize(item).peaks)}


PARTS = {
    "auto": run_auto,
    "floor": run_floor,
    "count": run_count,
    "others": run_others,
    "peers": run_peers,
}


def jobs(part, draws, first_seed):
    """Cases with seeds, in an order that fills every case evenly."""
    for index in range(4 * draws):
        for name, case in (CLEAR if part == "count" else CASES).items():
            if index < draws or not case.count:  # a rate of 5 % needs more draws
                yield name, first_seed + index


def path_of(folder, part):
    return KEPT_PEERS if part == "peers" else folder / f"{part}.jsonl"


def read(folder, part):
    path = path_of(folder, part)
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def run(folder, part, draws, first_seed, resume):
    """The peers always resume. To run them anew, delete `KEPT_PEERS`."""
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    folder.mkdir(parents=True, exist_ok=True)
    resume = resume or part == "peers"
    done = {(row["case"], row["seed"]) for row in read(folder, part)} if resume else set()
    with path_of(folder, part).open("a" if resume else "w") as file:
        for name, seed in jobs(part, draws, first_seed):
            if (name, seed) not in done:
                item = draw(name, seed, FLOOR_GAIN if part == "floor" else 1)
                row = {"case": name, "seed": seed, "draw": fingerprint(item)} | PARTS[part](item)
                print(json.dumps(row, separators=(",", ":")), file=file, flush=True)
