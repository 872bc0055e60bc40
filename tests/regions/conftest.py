from types import SimpleNamespace

import mne
import numpy as np
import pytest
from cli.conftest import run  # noqa: F401

import quietbeam as qb


@pytest.fixture(scope="session")
def cortex(shared):
    """fsaverage5 under the real Vectorview array, with that recording's baseline as the noise."""
    subjects = shared / "subjects"
    src = mne.read_source_spaces(subjects / "fsaverage5/bem/fsaverage5-ico-4-src.fif")
    info = mne.io.read_info(shared / "audvis/audvis_raw.fif")
    info = mne.pick_info(info, mne.pick_types(info, meg=True, exclude=["MEG 2443"]))
    free = qb.make_forward(info, src=src, trans="fsaverage")
    fixed = mne.convert_forward_solution(free, force_fixed=True)
    noise = mne.read_cov(shared / "audvis/baseline-cov.fif")
    noise = mne.pick_channels_cov(noise, info.ch_names, exclude=[])
    read = mne.read_labels_from_annot
    labels = {label.name: label for label in read("fsaverage5", "aparc", subjects_dir=subjects)}
    aud, sts = labels["transversetemporal-rh"], labels["bankssts-rh"]

    def fields(label, forward=fixed):
        part = mne.forward.restrict_forward_to_label(forward, label)
        return part["sol"]["data"].astype(float)

    def with_activity(*active, moment=30e-9):
        even = np.array([fields(label).mean(axis=1) for label in active])
        covariance = noise.copy()
        covariance["data"] = noise.data + moment**2 * even.T @ even
        return covariance

    return SimpleNamespace(**locals())


@pytest.fixture(scope="session")
def grid():
    """Two dipoles 30 mm apart under 148 magnetometers, with a 10 mm grid."""
    info = qb.simulate.helmet("mag148", sfreq=200)
    forward = qb.make_forward(info, spacing=0.01)
    points = forward["source_rr"]
    wanted = [(0.05, -0.01, 0.07), (0.05, 0.02, 0.07)]
    a, b = (points[np.linalg.norm(points - point, axis=1).argmin()] for point in wanted)
    sources = [
        qb.simulate.Dipole(a, (0, 1, 0), 40e-9, qb.simulate.Pulse(0.08)),
        qb.simulate.Dipole(b, np.cross(b - (0, 0, 0.04), (0, 1, 0)), 40e-9, qb.simulate.Pulse(0.2)),
    ]
    epochs = qb.simulate.epochs(info, sources, n_trials=60, n_background=60)
    data_cov = mne.compute_covariance(epochs, tmin=0, verbose="error")
    noise_cov = mne.compute_covariance(epochs, tmax=0, verbose="error")
    spheres = [qb.Sphere(a, 0.011, name="a"), qb.Sphere(b, 0.011, name="b")]

    def make(regions=spheres, **options):
        options = {"noise_cov": noise_cov} | options
        return qb.make_region_filters(epochs.info, forward, regions, data_cov, **options)

    return SimpleNamespace(**locals())
