"""What is done with each draw."""

from pathlib import Path

import numpy as np

import quietbeam as qb

from ..cohort.draws import draw, errors
from .cases import CASES
from .peers import peers
from .sesame import sesame

OTHERS = ("lcmv", "sam", "eigenspace", "prewhitening", "pfa")
# With the count given, these move no peak of the default. They rank the other methods' maxima.
QUICK = qb.Statistics(permutations=19, bootstraps=20)
KEPT_PEERS = Path(__file__).with_name("peers.jsonl")


def scored(item, positions):
    """Each source's error in mm: as delivered, and with the peaks moved to the grid."""
    grid = item.forward["source_rr"]
    snapped = [grid[np.linalg.norm(grid - position, axis=1).argmin()] for position in positions]
    return [errors(item.truth, found)[0].round(2).tolist() for found in (positions, snapped)]


def judged(item, positions, radii):
    """How many sources a method finds by itself, and the error and radius of each, in mm."""
    pairs = errors(item.truth, positions)[1].items()
    own = [[round(error, 2), round(1e3 * radii[k], 2)] for k, (_, error) in pairs if radii[k]]
    return {"count": len(positions), "radii": own}


def run_peers(item):
    found, more = {}, {}
    for name, peer in peers(item).items():
        try:
            found[name] = scored(item, peer())
        except Exception as error:
            if "No active dipoles" not in str(error):  # how a sparse solver finds nothing
                raise
            found[name] = scored(item, [])
    if item.case.response == "evoked":
        positions, radii = sesame(item)
        found["SESAME"], more = scored(item, positions), {"SESAME": judged(item, positions, radii)}
    return {"errors": found} | more


def _positions(item, **options):
    return [peak.position for peak in item.localize(n_sources=item.case.count, **options).peaks]


def run_others(item):
    each = {method: _positions(item, method=method, statistics=QUICK) for method in OTHERS}
    return {"errors": {method: scored(item, found) for method, found in each.items()}}


def run_auto(item):
    return {"errors": {"auto": scored(item, _positions(item, statistics=QUICK))}}


def run_unaided(item):
    """The default when it is not told the number, as SESAME is not."""
    peaks = item.localize().peaks
    positions = [peak.position for peak in peaks]
    own = judged(item, positions, [peak.radius for peak in peaks])
    return {"errors": {"unaided": scored(item, positions)}, "quietbeam": own}


PARTS = {"auto": run_auto, "unaided": run_unaided, "others": run_others, "peers": run_peers}


def work(part, name, number, seed):
    item = draw(CASES[name], number, seed)
    # The truth moves with our coregistration, so the sources and the data name the draw.
    return {"draw": f"{np.sum(item.sources)} {item.epochs.get_data().std():.2e}"} | PARTS[part](
        item
    )


def jobs(part, people, draws):
    """The people take turns, so that each case has another person in each of its draws."""
    return [
        (part, name, people[(k + turn) % len(people)], turn // len(people))
        for turn in range(draws)
        for k, name in enumerate(CASES)
    ]
