import mne
import numpy as np
import pytest
from scenes import LEFT, RIGHT, array, dipole, trials

import quietbeam as qb
from quietbeam import simulate

TIMES = np.arange(-100, 200) / 200


@pytest.mark.parametrize("name", ["vectorview", "eeg64"])
def test_a_dipole_gives_the_field_that_mne_computes(name):
    info, source = simulate.helmet(name, 200), dipole()
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.09)
    ours = simulate.epochs(
        info, [source], n_trials=1, background=0, sensor_noise=0, head_model=sphere
    )
    theirs = mne.Dipole([0], [RIGHT], [1], [source.orientation], [1])
    field = mne.make_forward_dipole(theirs, sphere, info)[0]["sol"]["data"]
    expected = field * 60e-9 * simulate.Pulse()(ours.times)
    np.testing.assert_allclose(ours.get_data()[0], expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("correlation", [-0.4, 0.0, 0.8, 1.0])
def test_sources_have_the_correlation_asked_for(correlation):
    sources = [dipole(waveform=simulate.Oscillation(outside=1))] * 3
    courses = np.hstack(simulate.time_courses(sources, TIMES, 20, correlation=correlation))
    np.testing.assert_allclose(np.corrcoef(courses)[np.triu_indices(3, 1)], correlation, atol=0.01)


def test_an_oscillation_has_its_band_and_its_amplitudes():
    wave = simulate.Oscillation((15, 25), (0, 1), inside=0.5, outside=1)
    courses = simulate.time_courses([dipole(nam=10, waveform=wave)], TIMES, 400)[:, 0] * 1e9
    assert courses[:, TIMES < 0].std() == pytest.approx(10, rel=0.05)
    assert courses[:, TIMES > 0.05].std() == pytest.approx(5, rel=0.05)
    assert np.abs(courses.mean(axis=0)).max() < 2.5
    power, hertz = np.abs(np.fft.rfft(courses)) ** 2, np.fft.rfftfreq(300, 1 / 200)
    assert power[:, (hertz > 13) & (hertz < 27)].sum() > 0.95 * power.sum()


def test_jitter_spreads_the_latency():
    courses = simulate.time_courses([dipole(jitter=0.02)], TIMES, 500)[:, 0]
    assert TIMES[courses.argmax(axis=1)].std() == pytest.approx(0.02, rel=0.15)


def test_sensor_noise_has_the_stated_density():
    assert trials([], background=0).get_data().std() == pytest.approx(4e-14, rel=0.02, abs=0)


def test_adding_leaves_the_original_and_follows_its_projectors():
    data = trials([])
    data.add_proj(mne.compute_proj_epochs(data, n_mag=2))
    before = data.get_data()
    projected_after = simulate.add(data, [dipole(LEFT)]).apply_proj().get_data()
    np.testing.assert_array_equal(data.get_data(), before)
    projected_before = simulate.add(data.apply_proj(), [dipole(LEFT)]).get_data()
    np.testing.assert_allclose(projected_before, projected_after, atol=1e-20)


def test_a_patch_has_its_area_and_folds_cancel(shared):
    src = mne.read_source_spaces(shared / "subjects/fsaverage5/bem/fsaverage5-ico-3-src.fif")
    small, large = (
        simulate.Patch(src, RIGHT, area, trans="fsaverage").elements() for area in (1e-4, 2e-3)
    )
    assert len(large[0]) / len(small[0]) == pytest.approx(20, rel=0.4)
    assert np.linalg.norm(small[0] - RIGHT, axis=1).max() < 0.025
    assert np.linalg.norm(large[1].sum(axis=0)) < 0.7 * np.linalg.norm(small[1].sum(axis=0))


def test_wrong_units_are_refused():
    with pytest.raises(qb.InputError, match="20e-9"):
        trials([simulate.Dipole(RIGHT, (0, 1, 0), 20)])
    with pytest.raises(qb.InputError, match="metres"):
        simulate.raw(array()[0], [simulate.Dipole((43, 11, 71), (0, 1, 0))])
