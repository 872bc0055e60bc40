"""Throughput and the client's memory in `quietbeam batch`, on simulated BIDS studies.

Usage: python benchmarks/batch.py [SMALL LARGE]   (numbers of recordings; 20 and 200 by default)
       python benchmarks/batch.py full            (full-size recordings with default settings)

Each run is a whole `quietbeam batch` process with its own local cluster on loopback. Rates
include starting the cluster, the mean image and the index.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "batch"))

import mne
import numpy as np
import psutil
from studies import LEFT, write_participant, write_study

from quietbeam import simulate

TARGET = 10_000


def measure(study, workers):
    """Seconds, and the peak resident MB of the process that holds the client and the scheduler."""
    own = study.with_name(f"study{workers}.toml")
    own.write_text(study.read_text().replace('"derived"', f'"derived{workers}"'))
    command = [sys.executable, "-m", "quietbeam", "batch", own, "--workers", str(workers)]
    start, peak = time.perf_counter(), 0
    client = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while client.poll() is None:
        peak = max(peak, client.memory_info().rss)
        time.sleep(0.05)
    if client.returncode:
        sys.exit(f"The run of {own} failed.")
    return time.perf_counter() - start, peak / 1e6


def full_size(count=3):
    """Processor seconds for each recording, on one core and with the command's start."""
    mne.set_log_level("ERROR")
    onsets = np.arange(2.0, 298)
    dipole = simulate.Dipole(LEFT, (0, 1, 0), 25e-9, lambda times: simulate.Pulse()(times % 1))
    raw = simulate.raw(simulate.helmet("vectorview", 600.0), [dipole], duration=300)
    with tempfile.TemporaryDirectory() as folder:
        study = write_study(Path(folder), [])
        for label in range(count):
            write_participant(Path(folder, "raw"), label, raw, onsets, ["tone"] * len(onsets))
        for ending in ("channels.tsv", "meg.json"):  # These describe the small recordings.
            for side_file in Path(folder).glob(f"raw/*/meg/*{ending}"):
                side_file.unlink()
        kept = 'out = "o"\n[bids]\nroot = "raw"\n[analyses.tone]\nevents = "tone"\n'
        study.write_text(kept + "active = [0.05, 0.15]\ncontrol = [-0.2, 0]\n")
        command = [sys.executable, "-m", "quietbeam", "batch", study, "--serial"]
        subprocess.run(command, check=True, env=os.environ | {"NUMBA_NUM_THREADS": "1"})
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{(used.ru_utime + used.ru_stime) / count:.1f} s for each recording")


def main(small=20, large=200):
    mne.set_log_level("ERROR")
    runs = {}
    with tempfile.TemporaryDirectory() as folder:
        measure(write_study(Path(folder, "compile"), [25e-9]), 1)
        for size in (small, large):
            study = write_study(Path(folder, str(size)), [25e-9] * size)
            runs |= {(size, workers): measure(study, workers) for workers in (1, 2)}
    print("| Recordings | Workers | Time (s) | Recordings a minute | Client's peak memory (MB) |")
    print("|---|---|---|---|---|")
    for (size, workers), (seconds, memory) in runs.items():
        print(f"| {size} | {workers} | {seconds:.0f} | {60 * size / seconds:.0f} | {memory:.0f} |")
    each = {n: (runs[large, n][0] - runs[small, n][0]) / (large - small) for n in (1, 2)}
    print(
        f"\n**Estimate, not a measurement.** Each further recording took {each[1]:.2f} s on one "
        f"worker and {each[2]:.2f} s on two. At those rates, {TARGET:,} such recordings would take "
        f"{TARGET * each[1] / 60:.0f} minutes on one worker and {TARGET * each[2] / 60:.0f} on two."
    )


if __name__ == "__main__":
    if sys.argv[1:] == ["full"]:
        full_size()
    else:
        main(*map(int, sys.argv[1:]))
