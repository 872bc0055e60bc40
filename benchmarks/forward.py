"""Sphere lead fields: quietbeam against MNE-Python, on the same locations and channels.

Each measurement has a process of its own, warmed up on a small grid. Memory is the growth of
that process's peak resident size. ``--quick`` leaves out the large grid.
"""

import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import mne
import numpy as np

import quietbeam as qb
from quietbeam.head.leadfield import make_lead_field

SPACING = 0.0058  # about 11,000 locations; at ten times as many, MNE takes a minute


def setup():
    mne.set_log_level("ERROR")
    info = mne.channels.read_meg_canonical_info("neuromag")
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", np.eye(4))
    info["dev_head_t"]["trans"][2, 3] = 0.05
    return info, mne.make_sphere_model((0, 0.015, 0.04), 0.09)


def peak_megabytes():
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def measure(who, spacing, repeats):
    info, sphere = setup()

    def job(step):
        if who == "quietbeam":
            return lambda: qb.make_forward(info, spacing=step, head_model=sphere)
        points = make_lead_field(info, spacing=step, head_model=sphere).layout.positions
        src = mne.setup_volume_source_space(pos=dict(rr=points, nn=np.ones_like(points)))
        return lambda: mne.make_forward_solution(info, None, src, sphere)

    job(0.03)()
    run, before, times = job(spacing), peak_megabytes(), []
    for _ in range(repeats):
        forward = None
        start = time.perf_counter()
        forward = run()
        times.append(time.perf_counter() - start)
    memory = peak_megabytes() - before
    return min(times), memory, forward["nsource"], forward["sol"]["data"][:, ::17].copy()


def first_call():
    info, sphere = setup()
    start = time.perf_counter()
    qb.make_forward(info, spacing=0.03, head_model=sphere)
    return time.perf_counter() - start


def alone(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    print(
        "| Locations, 306 channels | MNE (s) | quietbeam (s) | Times faster | MNE (MB) "
        "| quietbeam (MB) | Largest relative difference |\n|---|---|---|---|---|---|---|"
    )
    for spacing in [SPACING] if "--quick" in sys.argv else [SPACING, SPACING / 10 ** (1 / 3)]:
        their_time, their_memory, n, theirs = alone(measure, "mne", spacing, 1)
        our_time, our_memory, _, ours = alone(measure, "quietbeam", spacing, 4)
        difference = (np.abs(ours - theirs).max(axis=1) / np.abs(theirs).max(axis=1)).max()
        assert difference < 1e-5, difference
        print(
            f"| {n:,} | {their_time:.2f} | {our_time:.3f} | {their_time / our_time:.0f} "
            f"| {their_memory:.0f} | {our_memory:.0f} | {difference:.0e} |",
            flush=True,
        )
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        cold, warm = alone(first_call), alone(first_call)
    print(f"\nA process's first call takes {cold:.1f} s when it compiles, then {warm:.1f} s.")


if __name__ == "__main__":
    main()
