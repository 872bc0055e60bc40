"""A stronger source is no harder to find, and its radius allows for the head model."""

import numpy as np
import pytest
from scenes import BETA, LEFT, QUICK, RIGHT, WINDOWS, array, dipole, locate, miss, trials

from benchmarks.trust.coverage import covered
from benchmarks.trust.strength import ANALYSES, FALL, sweep_point
from quietbeam import QuietbeamWarning, clinical

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")


@pytest.mark.parametrize(
    ("analysis", "nam"), [(name, 400 if name == "erb" else 2000) for name in ANALYSES]
)
def test_a_strong_source_is_found_in_a_wrong_head_model(analysis, nam):
    for seed, where in [(4, "simulated mag148"), (5, "simulated eeg64")]:
        error, _ = sweep_point(analysis, nam, where, seed)
        assert error is not None and error < 15, where


@pytest.mark.parametrize("nam", [100, 400, 2000])
def test_a_strong_side_is_the_dominant_one(nam):
    data = trials([dipole(LEFT, nam, FALL), dipole(RIGHT, 15, FALL)], n_trials=60)
    result = clinical.laterality(data, array()[1], **WINDOWS, band=BETA, statistics=QUICK)
    assert result.verdict == "left"


def test_a_source_beside_a_much_stronger_one_is_found_or_named():
    result = locate(trials([dipole(LEFT, 1500), dipole(RIGHT, 100)]))
    assert len(result.peaks) == 1 and miss(result, LEFT) < 3
    assert np.linalg.norm(result.notes.choices["left out (mm)"] - 1e3 * RIGHT) < 10


def test_the_radius_is_the_noise_and_the_model_in_quadrature():
    result = locate(trials([dipole(nam=200)]))
    peak, model = result.peaks[0], result.notes.choices["model radius (mm)"]
    assert 1e3 * peak.radius == pytest.approx(np.hypot(1e3 * peak.noise_radius, model), abs=0.1)
    assert model > 1e3 * peak.noise_radius


def test_the_radius_holds_patches_of_cortex(shared):
    outcomes = [covered("MEG, no MRI", True, seed) for seed in range(100, 112)]
    error, radius, noise = np.transpose(list(filter(None, outcomes)))
    assert len(error) >= 8
    assert np.mean(error <= radius) >= 0.75 > np.mean(error <= noise)
    assert np.median(radius) <= 3 * np.median(error)


@pytest.mark.parametrize("nam", [35, 200])
def test_equal_sources_at_unequal_depths_are_bilateral(nam):
    deeper = np.array([-0.036, 0.009, 0.066])
    data = trials([dipole(deeper, nam, FALL), dipole(RIGHT, nam, FALL)], n_trials=120)
    result = clinical.laterality(data, array()[1], **WINDOWS, band=BETA, statistics=QUICK)
    assert result.verdict == "bilateral" and abs(result.index) < 0.4


def test_the_event_related_beamformer_warns_of_few_trials():
    with pytest.warns(QuietbeamWarning, match="only 9 independent trials"):
        clinical.event_related(trials([dipole()], n_trials=9), array()[1], **WINDOWS)
