"""Data with no source, and data whose flaw once passed for one."""

import mne
import numpy as np
import pytest
from scenes import BETA, QUICK, RIGHT, WINDOWS, array, dipole, locate, miss, trials

import quietbeam as qb
from benchmarks.trust.false_alarms import ANALYSES, KINDS, false_alarm
from quietbeam import simulate
from quietbeam.core.lines import line_basis, locked_lines, without_lines
from quietbeam.core.overlap import independent_groups

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")


def test_false_alarms_are_rare():
    tested = 4 * [name for name in ANALYSES if name != "localize, average"]
    alarms = {
        kind: sum(false_alarm(name, kind, "simulated eeg64", k) for k, name in enumerate(tested))
        for kind in KINDS
    }
    # A rate of 5 % exceeds each limit, of 24 and of 168 draws, about once in 200 runs.
    assert max(alarms.values()) <= 5 and sum(alarms.values()) <= 16, alarms


def test_a_jump_in_one_trial_is_no_change_of_power():
    alarms, forward = 0, qb.make_forward(array()[0], spacing=0.025)
    for seed in range(48):
        epochs = trials([], seed=seed)
        data = epochs.get_data()
        data[seed % 30, 3 * seed, epochs.times > 0.1] += 14e-12
        jumped = mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)
        alarms += bool(locate(jumped, forward, band=BETA, response="increase").peaks)
    assert alarms <= 6  # a rate of 5 % exceeds this once in 100 runs, and 25 % nearly always


@pytest.mark.parametrize("covariance", ["noise", "full"])
def test_a_virtual_sensor_is_as_loud_before_the_event_as_after(covariance):
    ratios = []
    for seed in range(6):
        options = dict(WINDOWS, band=BETA, response="increase", covariance=covariance)
        sensors = qb.virtual_sensors(trials([], seed=seed), array()[1], RIGHT, **options)
        power, after = sensors.trials**2, sensors.times > 0
        ratios.append(power[..., after].mean() / power[..., ~after].mean())
    assert 0.85 < np.mean(ratios) < 1.18


def test_a_bouncing_trigger_counts_once_and_is_named():
    raw = simulate.raw(array()[0], duration=20)
    samples = (np.arange(100, 3800, 200)[:, None] + [0, 2, 4]).ravel()
    events = np.c_[samples, 0 * samples, 0 * samples + 1]
    epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=0.2, baseline=None, preload=True)
    with pytest.warns(qb.QuietbeamWarning, match="bounc"):
        result = locate(epochs)
    assert "of 19 trials" in result.notes.reasons["permutations"]


def test_runs_end_where_windows_stop_overlapping():
    starts = np.array([2, 1095, 0, 1000, 1145, 4])
    assert independent_groups(starts, 100).tolist() == [0, 2, 0, 1, 2, 0]
    chain = independent_groups(50 * np.arange(20), 100)
    assert np.bincount(chain).tolist() == [8, 8, 4]


@pytest.mark.parametrize("hertz", [50, 60, 37.3])
def test_a_locked_sinusoid_is_found_and_removed(hertz):
    rng, times = np.random.default_rng(0), np.arange(241) / 400
    noise = rng.normal(size=(60, 241))
    hum = np.outer(rng.normal(size=60), np.sin(2 * np.pi * hertz * times + 1))
    lines = locked_lines(noise + hum, slice(0, 120), 400, 200)
    assert lines == pytest.approx([hertz], abs=0.25)
    assert np.abs(without_lines(hum, line_basis(lines, 241, 400))).max() < 0.05 * hum.max()
    assert locked_lines(noise + hum * (times > 0.3), slice(0, 120), 400, 200) == []


def test_locked_mains_add_no_source():
    info, forward = array()
    epochs = trials([dipole(nam=60)])
    pattern = 100e-15 * np.random.default_rng(0).normal(size=len(info.ch_names))
    data = epochs.get_data() + np.outer(pattern, np.sin(2 * np.pi * 50 * epochs.times))
    result = qb.localize(
        mne.EpochsArray(data, info, tmin=epochs.tmin), forward, **WINDOWS, statistics=QUICK
    )
    assert len(result.peaks) == 1 and miss(result) < 8
    assert result.notes.choices["sinusoids removed (Hz)"] == pytest.approx([50], abs=0.5)


def test_a_virtual_sensor_of_continuous_data_has_equal_power_in_both_windows():
    info, forward = array()
    powers = []
    for seed in range(6):
        raw = qb.simulate.raw(info, duration=24, seed=seed)
        windows = dict(active=(12, 24), control=(0, 12), band=(15, 25), response="increase")
        course = qb.virtual_sensors(raw, forward, RIGHT, orientations=(0, 1, 0), **windows).data[0]
        powers.append([np.mean(half**2) for half in np.split(course, 2)])
    before, after = np.sum(powers, axis=0)
    assert 0.85 < after / before < 1.18
