"""An average has no trials to test with, and must still not show what is not there."""

import mne
import numpy as np
import pytest
from scenes import RIGHT, array, dipole, locate, miss, trials

import quietbeam as qb
from benchmarks.trust.backgrounds import background, lead_field
from benchmarks.trust.false_alarms import false_alarm, null_trials

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")


@pytest.mark.parametrize("where", ["simulated mag148", "simulated eeg64"])
def test_outlying_trials_in_an_average_are_no_sources(where):
    alarms = [false_alarm("localize, average", "outlying trials", where, s) for s in range(20, 28)]
    assert sum(alarms) <= 1


def test_a_source_is_found_beside_a_jump_which_is_named():
    average = trials([dipole(nam=80)]).average()
    clean = locate(average)
    assert not any("jump" in text for text in clean.notes.warnings)
    average.data[40, average.times > 0.08] += 3e-13
    result = locate(average)
    assert len(result.peaks) == 1 and miss(result, clean.peaks[0].position) < 4
    assert any("jump" in text for text in result.notes.warnings)


def test_a_short_control_gives_no_false_sources():
    where, alarms = "simulated mag148", 0
    for seed in range(30, 46):
        average = null_trials("plain", background(where), np.random.default_rng(seed)).average()
        average.crop(-0.025).apply_baseline((None, 0))
        windows = dict(active=(0.035, 0.07), control=(None, 0))
        alarms += bool(qb.localize(average, lead_field(where, 0.016), **windows).peaks)
    assert alarms <= 2


def test_the_somatosensory_average_has_no_peak_at_the_ears(shared):
    (average,) = mne.read_evokeds(shared / "somatosensory" / "magnes248-ave.fif")
    forward = qb.make_forward(average.info, spacing=0.008)
    result = qb.localize(average, forward, active=(0.035, 0.07), control=(None, -0.005))
    assert len(result.peaks) == 1 and miss(result, np.array([-0.049, -0.003, 0.08])) < 15


def test_a_virtual_sensor_of_an_average_is_as_loud_before_the_event_as_after():
    powers = []
    for seed in range(12):
        windows = dict(active=(0, None), control=(None, 0))
        sensors = qb.virtual_sensors(trials([], seed=seed).average(), array()[1], RIGHT, **windows)
        after = sensors.times > 0
        powers.append([np.mean(sensors.data[:, part] ** 2) for part in (after, ~after)])
    after, before = np.sum(powers, axis=0)
    assert 0.6 < after / before < 1.7
