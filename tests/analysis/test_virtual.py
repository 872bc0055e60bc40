import numpy as np
import pytest
from scenes import LEFT, RIGHT, WINDOWS, array, dipole, tangential, trials

import quietbeam as qb
from benchmarks.time_courses import compare
from quietbeam import simulate
from quietbeam.head.forward.forward import dipole_fields

SOURCES = [dipole(LEFT, 150, simulate.Pulse(0.08)), dipole(RIGHT, 100, simulate.Pulse(0.13))]


@pytest.fixture(scope="module")
def two():
    return trials(SOURCES)


@pytest.mark.parametrize("error_mm", [2, 5])
@pytest.mark.long
def test_noise_weights_beat_traditional_ones_under_an_error_of_position(shared, error_mm):
    draws = [compare(100, error_mm, seed) for seed in range(2)]
    noise, full = (np.mean([draw[kind] for draw in draws], axis=0) for kind in ("noise", "full"))
    assert noise[0] > full[0]
    assert noise[1] > 1.5 * full[1]
    assert noise[2] < full[2]


@pytest.mark.parametrize("covariance", ["noise", "full"])
def test_joint_weights_pass_their_own_source_and_null_the_other_between_grid_points(
    two, covariance
):
    orientations = [tangential(LEFT), tangential(RIGHT)]
    options = WINDOWS | {"orientations": orientations, "covariance": covariance}
    fields = np.einsum("nk,nkm->mn", orientations, dipole_fields(two.info, [LEFT, RIGHT])[1])
    joint = qb.virtual_sensors(two, array()[1], [LEFT, RIGHT], **options)
    np.testing.assert_allclose(joint.weights @ fields, np.eye(2), atol=0.02)
    single = qb.virtual_sensors(two, array()[1], [LEFT, RIGHT], joint=False, **options)
    np.testing.assert_allclose(np.diag(single.weights @ fields), 1, atol=0.02)
    assert not np.allclose(single.weights / joint.weights, 1, atol=0.01)


def test_trials_snr_and_correlation_describe_the_sources(two):
    sensors = qb.virtual_sensors(two, array()[1], [LEFT, RIGHT], **WINDOWS)
    truth = simulate.time_courses(SOURCES, two.times)[0]
    active = two.times >= 0.02
    assert sensors.trials.shape == (30, 2, 81)
    np.testing.assert_allclose(sensors.data, truth, atol=20e-9)
    assert sensors.correlation[0, 1] == pytest.approx(np.corrcoef(truth[:, active])[0, 1], abs=0.1)
    noise = np.var(sensors.trials[..., active], axis=0).mean(axis=1) / 30
    np.testing.assert_allclose(sensors.snr, np.mean(truth[:, active] ** 2, 1) / noise, rtol=0.5)


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ([RIGHT * 1000], "were these mm"),
        ([[0, 0, 0.2]], "inside the brain"),
        ([RIGHT] * 3, "apart"),
        ([[0, 0]], "shape"),
    ],
)
def test_bad_positions_are_refused(two, positions, message):
    with pytest.raises(qb.InputError, match=message):
        qb.virtual_sensors(two, array()[1], positions, **WINDOWS)
