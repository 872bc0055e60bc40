"""Running draws on every core, with each outcome kept as a line of JSON."""

import json
import warnings
from functools import partial
from multiprocessing import Pool

import mne
from threadpoolctl import threadpool_limits


def _one(work, job):
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        return [list(job), work(*job)]


def read(path):
    """The pairs of job and outcome that a file holds."""
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def run(work, jobs, path, workers=None, resume=False, in_a_row=6):
    """Do ``work(*job)`` for each job, and return those pairs."""
    path.parent.mkdir(parents=True, exist_ok=True)
    done = [job for job, _ in read(path)] if resume else []
    todo = [job for job in jobs if list(job) not in done]
    with Pool(workers) as pool, path.open("a" if resume else "w") as file:
        for pair in pool.imap(partial(_one, work), todo, in_a_row):
            print(json.dumps(pair, separators=(",", ":")), file=file, flush=True)
    return read(path)
