"""Real schedulers and workers, all on loopback."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import dask
import nibabel
import numba
import numpy as np
import psutil
import pytest
from batch.studies import write_study
from distributed import Client, LocalCluster, Status

from quietbeam.batch.cluster import open_runner
from quietbeam.batch.workers import ClusterLostError, WorkerDiedError, Workers

LOOPBACK = "127.0.0.1"
QUIET = ["--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]


def start(stack, *words, **options):
    process = subprocess.Popen([sys.executable, "-m", *map(str, words)], text=True, **options)
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def test_two_workers_match_a_serial_run_though_one_is_killed_and_a_recording_corrupt(run, tmp_path):
    test = '[tests.t]\nkind = "one-sample"\nanalyses = "tone"\npermutations = 200\n'
    serial = write_study(tmp_path / "serial", [30e-9] * 6, more=test)
    corrupt = serial.parent / "raw" / "sub-03" / "meg" / "sub-03_task-a_meg.fif"
    corrupt.write_bytes(corrupt.read_bytes()[:300_000])
    study = shutil.copytree(serial.parent, tmp_path / "cluster") / "study.toml"
    assert run("batch", serial, "--serial").code == 3

    with ExitStack() as stack:
        options = dict(dashboard=False, dashboard_address=f"{LOOPBACK}:0")
        cluster = stack.enter_context(
            LocalCluster(
                n_workers=0, host=LOOPBACK, dashboard_address=None, scheduler_kwargs=options
            )
        )
        address = cluster.scheduler_address
        worker = ["distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", *QUIET]
        workers = [
            start(stack, *worker, "--name", name, stderr=subprocess.DEVNULL) for name in "ab"
        ]
        wait_for(lambda: len(cluster.scheduler.workers) == 2)
        pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        batch = start(stack, "quietbeam", "batch", study, "--scheduler", address, **pipes)
        wait_for(lambda: list(study.parent.glob("derived/*/meg/*_localize.json")))
        with Client(address, set_as_default=False) as watcher:
            victim = next(a for a, w in cluster.scheduler.workers.items() if w.name == "a")
            wait_for(lambda: watcher.processing()[victim])
        workers[0].kill()
        assert len(list(study.parent.glob("derived/*/meg/*_localize.json"))) < 5
        out, err = batch.communicate(timeout=120)

    assert batch.returncode == 3 and "5 done, 0 up to date, 1 failed" in out
    assert "Failed: sub-03_task-a, tone" in err and "truncated" in err
    ours, theirs = study.parent / "derived", serial.parent / "derived"
    files = sorted(path.relative_to(theirs) for path in theirs.rglob("*"))
    assert sorted(path.relative_to(ours) for path in ours.rglob("*")) == files
    images = [name for name in files if name.suffix == ".gz"]
    assert len(images) == 5 * 4 + 5
    for name in images:
        first, second = (nibabel.load(folder / name).get_fdata() for folder in (ours, theirs))
        np.testing.assert_allclose(first, second, rtol=1e-4, atol=1e-5)


def test_the_local_cluster_listens_on_loopback_limits_threads_and_survives_a_crash(monkeypatch):
    def task(name):
        import numba
        from threadpoolctl import threadpool_info

        if name == "crash":
            os._exit(1)
        return numba.config.NUMBA_NUM_THREADS, {pool["num_threads"] for pool in threadpool_info()}

    monkeypatch.setenv("NUMBA_NUM_THREADS", "4")
    settings = {
        "distributed.deploy.lost-worker-timeout": "1ms",  # as if a worker were slow to start
        "distributed.nanny.pre-spawn-environ.OPENBLAS_NUM_THREADS": 2,
    }
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with dask.config.set(settings), open_runner(1, None, 2) as runner:
        results = dict(runner(task, ["crash", "fine"]))
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
    assert results["fine"] == (1, {1})
    assert isinstance(results["crash"], WorkerDiedError)
    assert len(listening) >= 3 and {c.laddr.ip for c in listening} == {LOOPBACK}


@pytest.fixture
def in_process():
    """A client, and its cluster of one worker, which runs in this process."""
    options = dict(dashboard=False, dashboard_address=f"{LOOPBACK}:0")
    with (
        dask.config.set(
            {"distributed.worker.memory.pause": False, "distributed.comm.timeouts.connect": "2s"}
        ),
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host=LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs=options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("fault", ["leaves", "pauses", "loses its scheduler"])
def test_a_cluster_that_stops_working_is_given_up(in_process, monkeypatch, fault):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", numba.config.NUMBA_NUM_THREADS)
    workers, cluster = Workers(in_process, 1.5), in_process.cluster
    seconds = 2 * (fault == "leaves")  # A long task is no fault.
    assert list(workers.run(time.sleep, [seconds])) == [(seconds, None)]
    if fault == "pauses":  # as for want of memory
        in_process.run(lambda dask_worker: setattr(dask_worker, "status", Status.paused))
    elif fault == "leaves":
        cluster.scale(0)
        wait_for(lambda: not in_process.nthreads())
    else:
        cluster.sync(cluster.scheduler.close)
    message = "went away" if "scheduler" in fault else "nothing for 1.5 s"
    with pytest.raises(ClusterLostError, match=message):
        list(workers.run(abs, [1, 2, 3]))


def test_options_that_exclude_each_other_are_refused(run, small):
    done = run("batch", small, "--serial", "--workers", 2)
    assert done.code == 1 and "exclude each other" in done.err


@pytest.mark.filterwarnings("ignore")
def test_an_address_that_is_no_scheduler_gets_one_line(run, small):

    with socket.socket() as own, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        own.bind((LOOPBACK, 0))
        done = run("batch", small, "--scheduler", f"tcp://{LOOPBACK}:{own.getsockname()[1]}")
    assert done.code == 1 and "Error: Cannot reach a Dask scheduler" in done.err
