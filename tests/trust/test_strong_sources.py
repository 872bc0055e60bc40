"""A stronger source is no harder to find."""

import mne
import numpy as np
import pytest
from scenes import BETA, LEFT, QUICK, RIGHT, WINDOWS, array, dipole, locate, miss, trials

import quietbeam as qb
from benchmarks.trust.strength import ANALYSES, FALL, sweep_point
from quietbeam import QuietbeamWarning, clinical

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_strong_source_is_found_in_a_wrong_head_model(analysis):
    for seed, where in [(4, "simulated mag148"), (5, "simulated eeg64")]:
        error, _ = sweep_point(analysis, 2000, where, seed)
        assert error is not None and error < 15, where


@pytest.mark.parametrize("nam", [100, 400, 2000])
def test_a_strong_side_is_the_dominant_one(nam):
    data = trials([dipole(LEFT, nam, FALL), dipole(RIGHT, 15, FALL)], n_trials=60)
    result = clinical.laterality(data, array()[1], **WINDOWS, band=BETA, statistics=QUICK)
    assert result.verdict == "left"


def test_a_source_beside_a_much_stronger_one_is_found():
    result = locate(trials([dipole(LEFT, 1500), dipole(RIGHT, 150)]))
    assert len(result.peaks) == 2 and miss(result, LEFT) < 3 and miss(result, RIGHT) < 10


@pytest.mark.parametrize("analysis", ["localize", "differential"])
def test_a_slight_change_of_a_huge_rhythm_is_not_placed_in_the_background(shared, analysis):
    draws = [sweep_point(f"{analysis}, decrease by 30 %", 1000, "real MEG", k) for k in range(4, 8)]
    found = [(error, count) for error, count in draws if count]
    assert len(found) >= 3 and all(count == 1 and error < 5 for error, count in found)


def test_a_decrease_is_found_at_every_strength_among_heartbeats(shared):
    for nam in (30, 60, 100, 2000):
        error, _ = sweep_point("differential", nam, "real MEG", 1000)
        assert error is not None and error < 5, nam


@pytest.mark.parametrize(("nam", "offset"), [(50, 0), (50, 0.006), (300, 0.006)])
def test_a_regions_gain_describes_its_output(nam, offset):
    position = RIGHT + offset * np.array([0, 1, 0])
    data, (info, forward) = trials([dipole(position, nam)], n_trials=60), array()
    active, control = (
        mne.compute_covariance(data, tmin=start, tmax=stop) for start, stop in WINDOWS.values()
    )
    spheres = [qb.Sphere(RIGHT, 0.014), qb.Sphere(LEFT, 0.014)]
    filters = qb.make_region_filters(info, forward, spheres, active, noise_cov=control)
    output = np.abs(filters.apply(data).data[0]).max()
    assert abs(1e9 * output - nam * filters.gain[0]) < 0.15 * nam
    assert filters.gain[1] == filters.even_gain[1]
    is_lost = filters.gain[0] < filters.even_gain[0] / 2
    assert is_lost == any("cancels" in text for text in filters.notes.warnings)


@pytest.mark.parametrize("nam", [35, 200])
def test_equal_sources_at_unequal_depths_are_bilateral(nam):
    deeper = np.array([-0.036, 0.009, 0.066])
    data = trials([dipole(deeper, nam, FALL), dipole(RIGHT, nam, FALL)], n_trials=120)
    result = clinical.laterality(data, array()[1], **WINDOWS, band=BETA, statistics=QUICK)
    assert result.verdict == "bilateral" and abs(result.index) < 0.4


def test_the_event_related_beamformer_warns_of_few_trials():
    with pytest.warns(QuietbeamWarning, match="only 9 independent trials"):
        clinical.event_related(trials([dipole()], n_trials=9), array()[1], **WINDOWS)
