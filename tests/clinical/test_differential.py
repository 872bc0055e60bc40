import mne
import numpy as np
import pytest
from clinical import cases
from clinical.cases import BETA, HAND, REBOUND, millimetres

import quietbeam as qb
from quietbeam.clinical import differential, laterality, time_frequency_image

FALL = dict(active=(-0.5, 0), control=(-1.2, -0.7), band=BETA)
TASK = dict(active=(0, None), control=(None, 0), band=BETA)


@pytest.mark.parametrize("statistic", ["pseudo-t", "pseudo-f"])
def test_fall_and_rebound_15_mm_apart(movement, forward, statistic):
    before = movement.get_data()
    for active, truth, sign in (((-0.5, 0), HAND, -1), ((0.4, 0.9), REBOUND, 1)):
        result = differential(movement, forward, **FALL | {"active": active}, statistic=statistic)
        peak = result.peaks[0]
        assert millimetres(peak.position, truth) < 4
        assert sign * peak.value > result.threshold and peak.p_value < 0.01
        assert peak.moment == pytest.approx(15e-9 * np.sqrt(1 - 0.4**2), rel=0.25)
        assert abs(peak.orientation @ cases.tangent(truth)) > 0.98
    np.testing.assert_array_equal(movement.get_data(), before)


def test_sliding_windows_find_each_at_its_time_and_in_its_band(movement, forward):
    result = time_frequency_image(
        movement, forward, active=(-0.7, 1.2), control=(-1.3, -0.7), bands=[(4, 10), BETA], step=0.2
    )
    for truth, sign, (start, stop) in ((HAND, -1, (-0.5, 0)), (REBOUND, 1, (0.4, 0.9))):
        peak = next(peak for peak in result.peaks if sign * peak.value > 0)
        assert millimetres(peak.position, truth) < 4 and peak.band == BETA
        assert start < peak.latency < stop
        nearest = np.linalg.norm(result.image.positions - truth, axis=1).argmin()
        significant = result.times[sign * result.values[nearest, 1] > result.thresholds[1]]
        assert (
            len(significant) > 1 and start - 0.15 < significant[0] < significant[-1] < stop + 0.15
        )
        assert abs(result.at(peak.latency, BETA).values).max() >= abs(peak.value)
    assert result.to_nifti(BETA).shape[3] == len(result.times)
    with pytest.raises(qb.InputError, match="no band"):
        result.at(0, (1, 2))


def test_fall_and_rebound_on_real_background(real_trials, real_forward):
    for truth, inside, outside in ((HAND, 0.3, 1), (REBOUND, 1, 0.3)):
        wave = qb.simulate.Oscillation(BETA, (0, np.inf), inside, outside)
        source = qb.simulate.Dipole(truth, cases.tangent(truth), 50e-9, wave)
        peak = differential(qb.simulate.add(real_trials, [source]), real_forward, **TASK).peaks[0]
        assert millimetres(peak.position, truth) < 6
        assert np.sign(peak.value) == np.sign(inside - outside)


def test_two_conditions_a_second_recording_and_continuous_data(quiet, forward):
    wave = qb.simulate.Oscillation(BETA, (0, 15))
    raw = qb.simulate.add(quiet, [qb.simulate.Dipole(HAND, cases.tangent(HAND), 30e-9, wave)])
    trials = mne.make_fixed_length_epochs(raw, 0.5, preload=True)
    for data, arguments in (
        (raw, dict(active=(0, 15), control=(15, None))),
        (raw, dict(active=(0, 15), control=raw.copy().crop(16))),
        (trials[:30], dict(active=(None, None), versus=trials[35:])),
    ):
        peak = differential(data, forward, band=BETA, statistic="pseudo-f", **arguments).peaks[0]
        assert millimetres(peak.position, HAND) < 4 and peak.value > 0


def test_an_empty_result_says_so_if_another_statistic_finds_something(quiet, forward):
    wave = qb.simulate.Oscillation(BETA, (0, 15))
    faint = qb.simulate.add(quiet, [qb.simulate.Dipole(HAND, cases.tangent(HAND), 5e-9, wave)])
    trials = mne.make_fixed_length_epochs(faint, 0.5, preload=True)
    arguments = dict(active=(None, None), versus=trials[35:], band=BETA, statistic="pseudo-z")
    with pytest.warns(qb.QuietbeamWarning, match="but pseudo-F does"):
        assert not differential(trials[:30], forward, **arguments).peaks


def test_pseudo_z_is_one_for_sensor_noise_and_peaks_at_a_source(info, forward):
    source = qb.simulate.Dipole(HAND, cases.tangent(HAND), 3e-9, qb.simulate.Oscillation(BETA))
    data = qb.simulate.epochs(info, [source], background=0, n_trials=100, tmin=-0.5, tmax=0.5)
    result = differential(data, forward, **TASK, statistic="pseudo-z")
    assert np.median(result.image.values) == pytest.approx(1, rel=0.15)
    assert millimetres(result.peaks[0].position, HAND) < 5


def test_unequal_windows_give_no_false_change():
    info = qb.simulate.helmet("mag148", 100)
    forward, found, means = qb.make_forward(info, spacing=0.02), 0, []
    for seed in range(36):
        epochs = qb.simulate.epochs(info, n_trials=24, tmin=-1.2, tmax=0.3, seed=seed)
        result = differential(epochs, forward, **TASK, statistic="pseudo-f")
        found += bool(result.peaks)
        means.append(np.sign(result.image.values).mean())
    assert found <= 4 and abs(np.mean(means)) < 0.25


@pytest.mark.parametrize(
    ("left", "right", "verdict"),
    [(35, 0, "left"), (0, 35, "right"), (35, 35, "bilateral"), (0, 0, "undetermined")],
)
def test_verdicts_on_real_background(real_trials, real_forward, left, right, verdict):
    result = laterality(cases.language(real_trials, left, right, seed=7), real_forward, **TASK)
    assert result.verdict == verdict
    assert result.interval[0] <= result.index <= result.interval[1]


def test_the_stronger_side_dominates_and_regions_confine_the_index(info, forward):
    background = qb.simulate.epochs(info, n_trials=60, tmin=-0.5, tmax=0.5, seed=2)
    data = cases.language(background, 7, 14, seed=2)
    right = qb.Sphere(cases.BROCA * (-1, 1, 1), 0.025)
    mirrored = laterality(data, forward, regions=right, **TASK)
    assert mirrored.verdict == "right" and max(mirrored.p_values) < 0.05
    assert (np.diff(mirrored.curve[2:]) < 1e-9).all()
    paired = laterality(data, forward, regions=[right, qb.Sphere(cases.BROCA, 0.025)], **TASK)
    assert paired.index == mirrored.index
    elsewhere = qb.Sphere((0.03, -0.05, 0.05), 0.02)
    assert laterality(data, forward, regions=elsewhere, **TASK).verdict == "undetermined"
    assert laterality(data, forward, response="increase", **TASK).verdict == "undetermined"
    for regions in ([right], qb.Sphere((0.005, 0, 0.07), 0.02), [right, elsewhere]):
        with pytest.raises(qb.InputError, match=r"each hemisphere|overlap"):
            laterality(data, forward, regions=regions, **TASK)


def test_what_cannot_be_tested_is_refused(movement, forward):
    covariance = mne.make_ad_hoc_cov(movement.info)
    for data, change, message in (
        (movement.average(), {}, "needs trials"),
        (movement, {"control": covariance}, "needs trials"),
        (movement[:5], {}, "too few"),
        (movement, {"statistic": "t"}, "Unknown statistic"),
        (movement, {"active": (-500, 0)}, "milliseconds"),
        (movement, {"band": (15, 300)}, "Nyquist"),
    ):
        with pytest.raises(qb.InputError, match=message):
            differential(data, forward, **FALL | change)
    windows = dict(active=(0, 1), control=(-1.2, -0.7))
    for change, message in (({"bands": BETA}, "list of pairs"), ({"length": 300}, "in seconds")):
        with pytest.raises(qb.InputError, match=message):
            time_frequency_image(movement, forward, **windows | {"bands": [BETA]} | change)
