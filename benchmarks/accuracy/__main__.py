import argparse
from pathlib import Path

from ..cohort.people import PUBLISHED, TUNING, person
from ..jobs import run
from .run import KEPT_PEERS, PARTS, jobs, work
from .tables import tables

parser = argparse.ArgumentParser(description="Localisation error on known sources.")
parser.add_argument("--out", type=Path, default=Path("build/accuracy"))
parser.add_argument("--parts", nargs="*", choices=PARTS, help="by default, all but the kept peers")
parser.add_argument("--draws", type=int, default=4, help="for each case")
parser.add_argument("--tuning", action="store_true", help="the other half of the people")
parser.add_argument("--workers", type=int, help="by default, one for each core")
parser.add_argument("--resume", action="store_true", help="keep the draws already in --out")
given = parser.parse_args()
people = TUNING if given.tuning else PUBLISHED
paths = {part: given.out / f"{part}.jsonl" for part in PARTS}
paths |= {} if given.tuning else {"peers": KEPT_PEERS}  # To run them anew, delete that file.
list(map(person, people))
is_kept = paths["peers"].exists()
for part in given.parts or [part for part in PARTS if part != "peers" or not is_kept]:
    resume = given.resume or part == "peers"
    run(work, jobs(part, people, given.draws), paths[part], given.workers, resume, 1)
print("\n\n".join(tables(paths)))
