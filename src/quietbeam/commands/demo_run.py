"""A weak simulated source under strong background, localised as a user's recording would be."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .. import simulate
from ..base.errors import QuietbeamWarning
from ..base.progress import step
from ..base.types import Array
from ..head.geometry.sphere_fit import fit_sphere
from ..io.folder import output_folder
from ..report.demo import comparison_page
from .command import build
from .folder import run_recorded, write_outputs
from .localize import LocalizeOptions

TRUTH = np.array([0.0473, 0.0121, 0.0768])
_RECORDING = "simulated-epo.fif"
_WINDOWS: dict[str, Any] = dict(active=(0.05, 0.15), control=(-0.3, 0.0), n_sources=1)
RUNS: dict[str, dict[str, str]] = {
    "conventional": dict(method="sam"),
    "prewhitened": dict(method="prewhitening"),
    "default": {},
}


def run_demo(out: Path, seed: int, overwrite: bool) -> dict[str, float]:
    """Write the recording, each method's results and a comparison. Return the errors in mm."""
    with output_folder(out, overwrite=overwrite) as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", QuietbeamWarning)  # each report lists its own
        with step("Simulating"):
            ratio = _simulate(folder / _RECORDING, seed)
        results = {}
        for name, method in RUNS.items():
            # The record names the recording where it will be once the folder is in place.
            files = dict(recording=out / _RECORDING, out=out / "again")
            command = build(LocalizeOptions, _WINDOWS | method | files)
            results[name] = run_recorded(command, replace(command, recording=folder / _RECORDING))
        found = {name: result.peaks[0].position for name, result in results.items()}
        with step("Fitting a dipole with MNE-Python"), mne.use_log_level("error"):
            found["dipole_fit"] = _dipole_fit(mne.read_epochs(folder / _RECORDING))
        errors = {name: float(1000 * np.linalg.norm(at - TRUTH)) for name, at in found.items()}
        write_outputs(command, results["default"], folder, "Demo")
        with step("Drawing the comparison"):
            page, figure = comparison_page(results, errors, TRUTH, ratio)
            figure.savefig(folder / "comparison.png", dpi=110)
            page.write(folder / "comparison.html")
    return errors


def _dipole_fit(trials: mne.BaseEpochs) -> Array:
    """MNE-Python's dipole at the peak of the whitened field, with the benchmark's settings."""
    noise = mne.compute_covariance(trials.copy().subtract_evoked(), rank="info")
    noise = mne.cov.regularize(noise, trials.info, rank="info")
    average = trials.average().crop(*_WINDOWS["active"])
    time = average.times[np.sum(mne.whiten_evoked(average, noise).data ** 2, axis=0).argmax()]
    sphere = mne.make_sphere_model(fit_sphere(trials.info)[0], None)
    return mne.fit_dipole(average.crop(time, time), noise, sphere)[0].pos[0]


def _simulate(path: Path, seed: int) -> float:
    """Save the trials, and return the size of their background over that of the source."""
    info = simulate.helmet("ctf275", 300)
    source = simulate.Dipole(TRUTH, (-0.2, 1, 0), 25e-9, simulate.Pulse(0.1, 0.025, 10))
    timing: dict[str, Any] = {"tmin": -0.3, "tmax": 0.2}
    trials = simulate.epochs(info, [source], n_trials=120, background=12e-9, seed=seed, **timing)
    trials.save(path, verbose="error")
    alone = simulate.epochs(info, [source], n_trials=1, background=0, sensor_noise=0, **timing)
    both, signal = (data.get_data(tmin=0.05, tmax=0.15) for data in (trials, alone))
    return float((both - signal).std() / signal.std())
