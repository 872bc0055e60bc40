import numpy as np
import pytest
from clinical import cases
from clinical.cases import BROCA, HAND, millimetres, tangent
from PIL import Image

import quietbeam as qb
from quietbeam.clinical import event_related, write_movie
from quietbeam.simulate import Dipole, Pulse

WINDOWS = dict(active=(0, 0.25), control=(-0.2, 0))


@pytest.fixture(scope="module")
def trials(info):
    early = Dipole(HAND, tangent(HAND), 40e-9, Pulse(0.07, 0.015))
    late = Dipole(BROCA, tangent(BROCA), 30e-9, Pulse(0.17, 0.015))
    return qb.simulate.epochs(info, [early, late], seed=3)


@pytest.fixture(scope="module")
def result(trials, forward):
    return event_related(trials, forward, **WINDOWS)


def test_peaks_in_space_and_time(result):
    by_time = sorted(
        zip(result.peaks[:2], result.time_courses, strict=False), key=lambda p: p[0].latency
    )
    for (peak, course), truth, latency, moment in zip(
        by_time, (HAND, BROCA), (0.07, 0.17), (40e-9, 30e-9), strict=True
    ):
        assert millimetres(peak.position, truth) < 5
        assert peak.latency == pytest.approx(latency, abs=0.011)
        signed = course[np.abs(result.times - latency).argmin()] * peak.orientation @ tangent(truth)
        assert signed == pytest.approx(moment, rel=0.2)
    assert result.plus_minus.max() < 1.3 * result.noise_floor < result.peaks[1].value


def test_pseudo_z_of_white_noise_is_that_of_an_average(info, forward):
    noise = qb.simulate.epochs(info, n_trials=50, background=0)
    assert event_related(noise, forward, **WINDOWS).values.std() == pytest.approx(
        50**-0.5, rel=0.15
    )


@pytest.mark.long
def test_background_alone_rarely_exceeds_the_floor():
    info = qb.simulate.helmet("mag148", 100)
    forward = qb.make_forward(info, spacing=0.02)
    draws = (qb.simulate.epochs(info, n_trials=30, seed=seed) for seed in range(50))
    assert sum(bool(event_related(data, forward, **WINDOWS).peaks) for data in draws) <= 5


@pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
@pytest.mark.parametrize("position", [HAND, BROCA])
def test_a_moving_dental_artefact_100_times_the_response(real_trials, real_forward, position):
    data = cases.braces_case(real_trials, position, seed=4)
    assert data.get_data("mag").std() > 20 * real_trials.get_data("mag").std()
    peak = event_related(data, real_forward, **WINDOWS).peaks[0]
    assert millimetres(peak.position, position) < 10
    assert peak.latency == pytest.approx(0.1, abs=0.015)


def test_a_huge_response_does_not_cancel_itself(info, forward):
    data = qb.simulate.epochs(info, [Dipole(HAND, tangent(HAND), 3000e-9)], n_trials=30)
    result = event_related(data, forward, **WINDOWS)
    assert millimetres(result.peaks[0].position, HAND) < 3 and not result.notes.warnings
    assert result.peaks[0].moment == pytest.approx(3000e-9, rel=0.1)


def test_a_huge_pattern_that_is_not_the_brains_is_cancelled_and_announced(info, forward):
    data = qb.simulate.epochs(info, n_trials=30)
    pattern = 5e-12 * np.random.default_rng(0).normal(size=(len(info.ch_names), 1))
    data.apply_function(lambda x: x + pattern * qb.simulate.Pulse()(data.times), channel_wise=False)
    with pytest.warns(qb.QuietbeamWarning, match="use localize"):
        result = event_related(data, forward, **WINDOWS)
    assert "patterns spared" not in result.notes.choices


def test_half_maximum_volume_and_estimate_agree(result):
    peak = result.peaks[0]
    whole, half = (result.at(peak.latency, half_maximum=cut).values for cut in (False, True))
    assert whole.max() == pytest.approx(peak.value)
    np.testing.assert_array_equal(half, np.where(whole >= whole.max() / 2, whole, 0))
    volume = result.to_nifti()
    *voxel, sample = np.unravel_index(volume.get_fdata().argmax(), volume.shape)
    assert millimetres((volume.affine @ [*voxel, 1])[:3] / 1e3, peak.position) < 12
    time = volume.header["toffset"] + sample * volume.header.get_zooms()[3]
    assert time == pytest.approx(peak.latency, abs=1e-5)
    assert result.to_stc().get_peak()[1] == pytest.approx(peak.latency)
    with pytest.raises(qb.InputError, match="in seconds"):
        result.at(100)


def test_the_movie_is_brightest_at_the_peak(result, tmp_path):
    with Image.open(write_movie(result, tmp_path / "movie.gif")) as movie:
        yellow = []
        for frame in range(movie.n_frames):
            movie.seek(frame)
            red, green, blue = np.array(movie.convert("RGB"))[:220, :720].T
            yellow.append(np.sum((red > 200) & (green > 160) & (blue < 120)))
    times = np.linspace(result.times[0], result.times[-1], len(yellow))
    assert len(yellow) > 30
    assert min(abs(times[np.argmax(yellow)] - peak.latency) for peak in result.peaks[:2]) < 0.02
    with pytest.raises(qb.InputError, match="gif"):
        write_movie(result, tmp_path / "movie.mp4")


def test_refusals(trials, forward):
    for data, change, message in (
        (trials.average(), {}, "single trials"),
        (trials[:5], {}, "too few"),
        (trials, {"control": None}, "Give a control"),
    ):
        with pytest.raises(qb.InputError, match=message):
            event_related(data, forward, **WINDOWS | change)


def test_virtual_sensors_in_pseudo_z(info, forward):
    data = qb.simulate.epochs(info, [Dipole(HAND, tangent(HAND))], background=0, seed=5)
    sensors = qb.virtual_sensors(data, forward, [HAND, (0.01, 0, 0.065)], **WINDOWS)
    noise = sensors.trials[..., sensors.times < 0].std(axis=(0, 2))
    np.testing.assert_allclose(sensors.noise, noise, rtol=0.15)
    assert sensors.noise[1] > 2 * sensors.noise[0]
    assert abs(sensors.pseudo_z[0]).max() == pytest.approx(20e-9 / noise[0], rel=0.2)


def test_time_frequency_of_virtual_sensors(info, forward):
    def wave(times):
        return np.sin(2 * np.pi * 20 * times) * np.where(times > 0, 1, 0.5)

    source = Dipole(HAND, tangent(HAND), 200e-9, wave)
    data = qb.simulate.epochs(info, [source], n_trials=10, tmin=-0.6, tmax=0.6, seed=6)
    control = qb.simulate.epochs(info, seed=6)
    sensors = qb.virtual_sensors(data, forward, HAND, active=(0.1, 0.5), control=control)
    power = sensors.time_frequency([10, 20, 40]).crop(0.2, 0.4).data[0].mean(axis=1)
    assert power[1] == pytest.approx(200e-9**2 / 2, rel=0.15, abs=0) and power.argmax() == 1
    change = sensors.time_frequency([20], baseline=(-0.4, -0.2)).crop(0.2, 0.4).data.mean()
    assert change == pytest.approx(3, rel=0.15)
    assert sensors.time_frequency().freqs[-1] == 40
    with pytest.raises(qb.InputError, match="fewer cycles"):
        sensors.time_frequency([1])
