import mne
import numpy as np
import pytest
from clinical import cases

import quietbeam as qb


@pytest.fixture(scope="session")
def info():
    return qb.simulate.helmet("ctf151", 200)


@pytest.fixture(scope="session")
def forward(info):
    return qb.make_forward(info, spacing=0.01)


@pytest.fixture(scope="session")
def movement():
    return cases.movement(qb.simulate.helmet("ctf151", 100), seed=1)


@pytest.fixture(scope="session")
def quiet(info):
    """Half a minute of simulated background."""
    return qb.simulate.raw(info, duration=30, seed=1)


@pytest.fixture(scope="session")
def onsets():
    return cases.spike_times(30, 24, np.random.default_rng(1))


@pytest.fixture(scope="session")
def two_foci(quiet, onsets):
    """Spikes that alternate between HAND, which has the larger, and the right of BROCA."""
    sources = [
        cases.spiking(cases.HAND, 600, onsets[::2]),
        cases.spiking(cases.BROCA * (-1, 1, 1), 250, onsets[1::2]),
    ]
    return qb.simulate.add(quiet, sources)


@pytest.fixture(scope="session")
def real_trials(audvis):
    return cases.real_trials(audvis)


@pytest.fixture(scope="session")
def real_raw(shared):
    raw = mne.io.read_raw_fif(shared / "audvis" / "audvis_raw.fif", preload=True).pick("meg")
    raw.info["bads"] = ["MEG 2443"]
    return raw


@pytest.fixture(scope="session")
def real_forward(real_raw):
    return qb.make_forward(real_raw.info, spacing=0.01)


@pytest.fixture(scope="session")
def cortex_file(shared):
    return shared / "subjects" / "fsaverage5" / "bem" / "fsaverage5-ico-3-src.fif"
