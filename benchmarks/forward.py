"""Sphere and BEM lead fields: quietbeam against MNE-Python, on the same locations and channels.

Each measurement has a process of its own, warmed up on a small grid. Memory is the growth of
that process's peak resident size. ``--quick`` leaves out the large grid, and ``--bem`` the spheres.
BEMs are timed in processor seconds on one thread, from the solved model to the ``mne.Forward``,
and each side's better of two runs counts.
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
from threadpoolctl import threadpool_limits

import quietbeam as qb
from quietbeam.head.forward.bem import solve_bem
from quietbeam.head.forward.leadfield import make_lead_field
from quietbeam.head.geometry.mesh import Mesh
from quietbeam.head.geometry.template import template_points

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


def bem_cases():
    """fsaverage's inner skull at 2,562 vertices, alone and inside two coarser copies of itself."""
    skull = template_points("inner_skull-bem")[:2562]
    middle = skull.mean(axis=0)
    outer = [Mesh.around(middle + scale * (skull[:642] - middle)) for scale in (1.08, 1.16)]
    cap = mne.channels.make_standard_montage("GSN-HydroCel-256")
    yield "MEG, 306 channels", setup()[0], solve_bem([Mesh.around(skull)])
    eeg = mne.create_info(cap.ch_names, 1000, "eeg").set_montage(cap)
    yield "EEG, 256 channels", eeg, solve_bem([Mesh.around(skull), *outer])


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def compare_bems():
    print(
        "| BEM | Vertices | Locations | MNE (s) | quietbeam (s) | Times faster "
        "| Largest difference, of a channel | Of a location |\n|---|---|---|---|---|---|---|---|"
    )
    for name, info, bem in bem_cases():
        our_time = their_time = np.inf
        for spacing in (0.014, 0.0055, 0.0055):  # the first warms both up
            options = dict(spacing=spacing, head_model=bem, trans="fsaverage")
            ours = theirs = None
            ours, first = timed(qb.make_forward, info, **options)
            theirs, second = timed(mne.make_forward_solution, info, "fsaverage", ours["src"], bem)
            if spacing < 0.01:
                our_time, their_time = min(our_time, first), min(their_time, second)
        n, ours, theirs = ours["nsource"], ours["sol"]["data"], theirs["sol"]["data"]
        difference = largest_difference(ours, theirs)
        assert difference < 1e-4, difference
        gaps, sizes = (np.linalg.norm(a.T.reshape(n, -1), axis=1) for a in (ours - theirs, theirs))
        print(
            f"| {name} | {len(bem['solution']):,} | {n:,} | {their_time:.1f} | {our_time:.2f} "
            f"| {their_time / our_time:.1f} | {difference:.0e} | {(gaps / sizes).max():.0e} |",
            flush=True,
        )


def largest_difference(ours, theirs):
    """Over all channels, as a share of that channel's largest field."""
    return (np.abs(ours - theirs).max(axis=1) / np.abs(theirs).max(axis=1)).max()


def compare_spheres():
    print(
        "| Locations, 306 channels | MNE (s) | quietbeam (s) | Times faster | MNE (MB) "
        "| quietbeam (MB) | Largest relative difference |\n|---|---|---|---|---|---|---|"
    )
    for spacing in [SPACING] if "--quick" in sys.argv else [SPACING, SPACING / 10 ** (1 / 3)]:
        their_time, their_memory, n, theirs = alone(measure, "mne", spacing, 1)
        our_time, our_memory, _, ours = alone(measure, "quietbeam", spacing, 4)
        difference = largest_difference(ours, theirs)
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
    if "--bem" not in sys.argv:
        compare_spheres()
    with threadpool_limits(1):
        compare_bems()
