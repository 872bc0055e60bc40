"""Input that breaks beamformers. Faults of files and of head geometry are tested with those."""

import tracemalloc

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import (
    BETA,
    LEFT,
    RIGHT,
    array,
    covariance,
    dipole,
    exact,
    locate,
    miss,
    nearest,
    trials,
    window_covariances,
)
from scipy.spatial.transform import Rotation

import quietbeam as qb
from quietbeam import simulate
from quietbeam.core.methods import METHODS
from quietbeam.core.methods.sam import NORMALIZATIONS

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
FEW = settings(max_examples=3)


@pytest.fixture(scope="module")
def one():
    return trials([dipole(nam=100)])


@pytest.fixture(scope="module")
def reference(one):
    return locate(one)


def assert_same(result, reference, rtol=1e-5):
    top = reference.image.values.max()
    np.testing.assert_allclose(result.image.values, reference.image.values, atol=rtol * top)
    assert len(result.peaks) == len(reference.peaks) > 0
    assert result.peaks[0].p_value == reference.peaks[0].p_value


def with_data(epochs, data, info=None):
    return mne.EpochsArray(data, info or epochs.info, tmin=epochs.tmin)


def scaled(forward, factors):
    forward = forward.copy()
    forward["sol"]["data"] = forward["sol"]["data"] * np.reshape(factors, (-1, 1))
    return forward


def test_the_rank_is_found_after_maxwell_filtering_and_float32(audvis, tmp_path):
    place = np.array([0.04, 0.02, 0.085])
    source = dipole(place, 80, lambda t: simulate.Pulse(0.3)(t % 0.5))
    raw = simulate.add(audvis.copy().pick("meg").del_proj().resample(200), [source])
    sss = mne.preprocessing.maxwell_filter(raw, origin=(0, 0.01, 0.05), regularize=None)
    forward = qb.make_forward(sss.info, spacing=0.012)
    for name in ("history_raw.fif", "bare_raw.fif"):
        sss.save(tmp_path / name, fmt="single")
        sss.info["proc_history"].clear()
        epochs = mne.make_fixed_length_epochs(mne.io.read_raw(tmp_path / name), 0.5)
        result = locate(epochs, forward, active=(0.22, 0.4), control=(0, 0.2))
        assert result.notes.choices["rank"] == 80  # the terms of an expansion of order 8
        assert np.linalg.norm(result.peaks[0].position - place) < 0.006


def without_components(data, count):
    """Remove components obliquely, as ICA does, and round to float32."""
    rng = np.random.default_rng(0)
    mixing = np.eye(148) + 0.02 * rng.normal(size=(148, 148))
    return (mixing[:, count:] @ np.linalg.inv(mixing)[count:] @ data).astype(np.float32)


def test_the_rank_is_found_after_ica(one):
    result = locate(with_data(one, without_components(one.get_data(), 4)))
    assert result.notes.choices["rank"] == 144
    # An oblique removal also bends the source's field, which the lead field cannot know.
    assert miss(result) < min(8, 1e3 * result.peaks[0].radius)


@pytest.mark.parametrize("method", ["sam", "prewhitening"])
def test_a_control_of_lower_rank_sets_the_common_subspace(one, method):
    active, _ = window_covariances(one)
    _, control = window_covariances(with_data(one, without_components(one.get_data(), 10)))
    filters = qb.make_filters(one.info, array()[1], active, noise_cov=control, method=method)
    assert filters.notes.choices["rank"] == 138
    result = locate(one, control=control, method=method)
    assert result.notes.choices["rank"] == 138
    assert np.linalg.norm(result.peaks[0].position - RIGHT) < 0.008


def test_asking_for_more_than_the_data_hold(one):
    with pytest.raises(qb.InputError, match=r"n_sources=200.*147 at most"):
        locate(one, n_sources=200)
    with pytest.raises(qb.InputError, match=r"components=149.*148 at most"):
        locate(one, method=qb.Prewhitening(components=149))
    with pytest.raises(qb.InputError, match=r"rank=149.*148 at most"):
        qb.make_filters(one.info, array()[1], window_covariances(one)[0], rank=149)
    filters = qb.make_filters(one.info, array()[1], window_covariances(one)[0], rank=50)
    assert np.linalg.matrix_rank(filters.weights) == 50


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_fewer_samples_than_channels(method):
    short = trials([dipole(nam=200)]).average().crop(-0.1, 0.15)
    result = locate(short, active=(0.05, 0.15), control=(-0.1, 0), method=method, n_sources=1)
    assert result.notes.choices["rank"] == 148
    assert result.notes.choices["loading"] > 0
    assert np.isfinite(result.image.values).all()
    assert np.isfinite(result.filters.weights).all()
    assert miss(result) < 12


@pytest.mark.parametrize(
    "method",
    [*(m for m in METHODS if m not in ("mcmv", "champagne")), qb.SAM(normalization="unit-gain")],
    ids=str,
)
def test_a_grid_point_at_the_centre_of_the_sphere(one, method):
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    points = np.array([[0, 0, 0.04], RIGHT, LEFT])
    src = mne.setup_volume_source_space(pos={"rr": points, "nn": np.eye(3)})
    forward = qb.make_forward(one.info, head_model=sphere, src=src)
    active, control = window_covariances(one)
    filters = qb.make_filters(one.info, forward, active, noise_cov=control, method=method)
    assert filters.weights.dtype == float
    assert np.isfinite(filters.weights).all()
    assert filters.image.values[0] == 0
    assert filters.image.values.argmax() == 1


@pytest.fixture(scope="module")
def ctf(shared):
    raw = mne.io.read_raw_ctf(shared / "somatosensory" / "somMDYO-18av.ds", preload=True)
    raw.pick(["mag", "ref_meg"])
    return mne.EvokedArray(raw.get_data()[:, :313], raw.info, tmin=-62 / raw.info["sfreq"])


def test_compensation_is_reconciled_or_refused(ctf):
    forward, windows = qb.make_forward(ctf.info, spacing=0.012), {"control": (None, -0.005)}
    raw = mne.io.RawArray(ctf.data.copy(), ctf.info).apply_gradient_compensation(0)
    uncompensated = mne.EvokedArray(raw.get_data(), raw.info, ctf.tmin)
    result = locate(ctf, forward, **windows)
    assert set(ctf.get_channel_types(result.filters.ch_names)) == {"mag"}
    assert_same(locate(uncompensated, forward, **windows), result)
    expected = result.filters.apply(ctf).data
    np.testing.assert_allclose(result.filters.apply(uncompensated).data, expected, atol=1e-6)
    assert uncompensated.compensation_grade == 0

    stripped = uncompensated.copy().pick("mag")
    with pytest.raises(qb.InputError, match="grade 0 and the forward at grade 3"):
        locate(stripped, forward, **windows)
    with pytest.raises(qb.InputError, match="grade 0 and the filters at grade 3"):
        result.filters.apply(stripped)
    with pytest.raises(qb.InputError, match="grade 0 and the forward at grade 3"):
        qb.make_filters(stripped.info, forward, mne.make_ad_hoc_cov(stripped.info))


@FEW
@given(st.randoms(use_true_random=False), st.sampled_from(["auto", "pfa"]))
def test_channel_order_and_spelling_do_not_matter(one, random, method):
    names = random.sample(one.ch_names, len(one.ch_names))
    shuffled = (
        one.copy().reorder_channels(names).rename_channels(lambda name: name.replace(" ", ""))
    )
    assert_same(locate(shuffled, method=method), locate(one, method=method))


def test_covariances_are_aligned_by_name_and_dropped_channels_listed():
    info, forward = array("ctf151")
    _, active, control = exact(forward, 900, np.array([0.0, 1, 0]))
    order = np.arange(150, 0, -1)
    bare = [info.ch_names[i].split("-")[0] for i in order]
    other = covariance(control.data[np.ix_(order, order)], bare)
    filters = qb.make_filters(info, forward, active, noise_cov=other)
    assert filters.notes.choices["channels not in noise_cov"] == info.ch_names[:1]
    expected = qb.make_filters(mne.pick_info(info, order[::-1]), forward, active, noise_cov=control)
    np.testing.assert_allclose(filters.weights, expected.weights)


def test_filters_refuse_data_that_they_do_not_fit(one, reference):
    with pytest.raises(qb.InputError, match="lack MEG 007"):
        reference.filters.apply(one.average().drop_channels("MEG 007"))
    projected = one.average().add_proj(mne.compute_proj_evoked(one.average(), n_mag=1)).apply_proj()
    with pytest.raises(qb.InputError, match="made without it"):
        reference.filters.apply(projected)


@pytest.mark.long
def test_one_sensor_type_in_other_units_gives_the_same_map(audvis):
    raw = audvis.copy().pick(["meg", "eeg"]).resample(100)
    epochs = mne.make_fixed_length_epochs(raw, 0.55, preload=True).shift_time(-0.25)
    epochs = simulate.add(epochs, [dipole(np.array([0.035, 0.02, 0.09]), 80)])
    forward = qb.make_forward(raw.info, spacing=0.02)
    factors = np.where(np.array(epochs.get_channel_types()) == "mag", 1e6, 1.0)
    rescaled = with_data(epochs, epochs.get_data() * factors[:, None])
    assert forward.ch_names == epochs.ch_names
    for method in ("auto", "prewhitening"):
        expected = locate(epochs, forward, method=method)
        assert_same(locate(rescaled, scaled(forward, factors), method=method), expected)


@FEW
@given(st.integers(-6, 15))
def test_a_common_unit_does_not_matter(one, reference, exponent):
    result = locate(
        with_data(one, one.get_data() * 10.0**exponent), scaled(array()[1], 10.0**exponent)
    )
    assert_same(result, reference)
    assert result.peaks[0].moment == pytest.approx(reference.peaks[0].moment, rel=1e-3, abs=0)


@FEW
@given(st.integers(0, 1000))
def test_a_rigid_motion_of_everything_moves_the_peak_with_it(one, reference, seed):
    motion = np.eye(4)
    motion[:3, :3] = Rotation.random(None, np.random.default_rng(seed)).as_matrix()
    motion[:3, 3] = np.random.default_rng(seed).normal(0, 0.01, 3)
    moved = one.copy()
    moved.info["dev_head_t"]["trans"] = motion @ one.info["dev_head_t"]["trans"]
    points = mne.transforms.apply_trans(motion, array()[1]["source_rr"])
    src = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})
    sphere = mne.make_sphere_model(mne.transforms.apply_trans(motion, [0, 0, 0.04]), None)
    result = locate(moved, qb.make_forward(moved.info, head_model=sphere, src=src))
    assert_same(result, reference, rtol=1e-3)
    assert miss(result, mne.transforms.apply_trans(motion, reference.peaks[0].position)) < 0.3


def test_the_eeg_reference_does_not_matter():
    data, forward = trials([dipole(nam=150)], "eeg64"), array("eeg64")[1]
    single, average = (
        locate(data.copy().set_eeg_reference(reference).drop_channels("P3"), forward)
        for reference in (["Cz"], "average")
    )
    assert_same(single, average)
    assert miss(single) < 6


@pytest.mark.long
def test_polarity_does_not_depend_on_the_noise():
    for seed in range(4):
        assert locate(trials([dipole(nam=100)], seed=seed)).time_courses[0, 60] > 50e-9


@pytest.mark.long
def test_memory_does_not_grow_with_the_length_of_a_file(tmp_path):
    info, peaks = simulate.helmet("eeg64", 500), []
    forward = qb.make_forward(info, spacing=0.03)
    for seconds in (100, 400):
        simulate.raw(info, duration=seconds, n_background=10).save(tmp_path / f"{seconds}_raw.fif")
        raw = mne.io.read_raw(tmp_path / f"{seconds}_raw.fif")
        tracemalloc.start()
        locate(raw, forward, active=(seconds / 2, None), control=(0, seconds / 2), band=BETA)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.15 * 64 * 500 * 300 * 8  # of the 300 s that were added


def test_estimates_too_large_to_hold_are_refused(reference, monkeypatch, one):
    monkeypatch.setattr("quietbeam.analysis.filters.MOST_BYTES", 1e6)
    with pytest.raises(qb.InputError, match=r"GB.*stream"):
        reference.filters.apply(one)


def test_two_sources_a_quarter_cycle_apart():
    times = np.arange(-40, 41) / 200
    phase = 2 * np.pi * (20 * times + np.random.default_rng(0).random((60, 1)))
    waves = [np.sin(phase) * (times > 0), np.cos(phase) * (times > 0)]
    data = trials([dipole(LEFT, 40, waves[0]), dipole(RIGHT, 40, waves[1])], n_trials=60)
    for method in ("auto", "sam", "prewhitening"):
        result = locate(data, band=BETA, response="increase", method=method)
        assert result.image.values.dtype == float
        assert result.image.values.min() >= 0
        assert max(miss(result, LEFT), miss(result, RIGHT)) < 6


@pytest.mark.parametrize("normalization", NORMALIZATIONS)
def test_an_oblique_source_keeps_its_weak_direction(normalization):
    info, forward = array()
    forward, rng = forward.copy(), np.random.default_rng(0)
    left = np.linalg.qr(rng.normal(size=(forward["nsource"], 148, 3)))[0] * [1, 0.5, 0.05]
    turns = Rotation.random(forward["nsource"], np.random.default_rng(0)).as_matrix()
    forward["sol"]["data"] = 1e-5 * np.hstack(left @ turns)
    orientation = np.ones(3) / np.sqrt(3) @ turns[7]
    field = forward["sol"]["data"][:, 21:24] @ orientation
    data = covariance(1e-14 * np.outer(field, field) + 1e-28 * np.eye(148), info.ch_names)
    filters = qb.make_filters(
        info, forward, data, method=qb.SAM(normalization=normalization, loading=0)
    )
    # Without its weak direction this would be 0.82. Noise turns the unit-gain solution by a degree.
    assert abs(filters.orientations[7] @ orientation) > 0.999


def test_arguments_that_would_be_ignored_are_refused(one):
    active, _ = window_covariances(one)
    with pytest.raises(TypeError, match="components"):
        qb.SAM(components=3)
    with pytest.raises(qb.InputError, match="surface"):
        locate(one, method=qb.SAM(orientation="normal"))
    with pytest.raises(qb.InputError, match="for evoked responses"):
        locate(one, method=qb.MCMV(localizer="mer"), response="increase")
    with pytest.raises(qb.InputError, match="versus is the control"):
        locate(one, versus=one, response="increase")
    with pytest.raises(qb.InputError, match="needs a control"):
        qb.make_filters(one.info, array()[1], active, method="prewhitening")
    with pytest.raises(qb.InputError, match="virtual_sensors"):
        qb.make_filters(one.info, array()[1], active, method="mcmv")


@pytest.mark.parametrize("method", ["auto", "sam", "lcmv", "prewhitening"])
def test_noise_alone_leaves_no_blob_at_the_centre(method):
    image = locate(trials([], background=0), method=method).image
    depth = np.linalg.norm(image.positions - [0, 0, 0.04], axis=1)
    assert image.values[depth < 0.02].mean() < 2 * image.values[depth > 0.05].mean()


def test_a_time_course_keeps_its_sign():
    def wave(times):
        return np.sin(2 * np.pi * 10 * times) * (times > 0)

    result = locate(trials([dipole(RIGHT, 100, wave)]))
    stc = result.filters.apply(trials([dipole(RIGHT, 100, wave)]).average())
    for course in (result.time_courses[0], stc.data[nearest(array()[1], RIGHT)]):
        assert np.corrcoef(course, wave(result.times))[0, 1] > 0.8


def test_broken_channels_are_left_out_and_named(one):
    data = one.get_data()
    data[3, 10, 5], data[:, 20], data[0, 40, 0] = np.nan, 0, np.inf
    data[:, 30] = 1e-10 * np.random.default_rng(0).normal(size=data[:, 30].shape)
    names = ["MEG 011", "MEG 021", "MEG 031", "MEG 041"]
    with pytest.warns(qb.QuietbeamWarning, match="MEG 011 holds NaN.*MEG 021 is flat.*MEG 031 is"):
        result = locate(with_data(one, data))
    assert result.notes.choices["dropped channels"] == names
    assert_same(result, locate(one.copy().drop_channels(names)))
    data[0, :, 0] = np.nan
    with pytest.raises(qb.InputError, match=r"MEG 001.*NaN"):
        locate(with_data(one, data))


def test_segments_annotated_bad_are_skipped():
    clean = simulate.raw(
        array()[0], [dipole(RIGHT, 25, simulate.Oscillation(window=(10, 20)))], duration=20
    )
    data = clean.get_data()
    data[:, 2450:2550] = np.nan
    raw = mne.io.RawArray(data, clean.info, first_samp=1234)
    raw.set_annotations(mne.Annotations([12], [1], ["BAD_jump"]))
    result = locate(raw, active=(10, 20), control=(0, 10), band=BETA)
    assert miss(result) < 5
    assert np.isfinite(result.time_courses).all()
    assert any(name.startswith("seconds skipped") for name in result.notes.choices)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"active": (50, 150)}, "-0.2 to 0.2 s.*milliseconds"),
        ({"control": (-0.5, 0)}, "control window.*-0.2 to 0.2 s"),
        ({"active": (0.15, 0.05)}, "smaller first"),
        ({"active": 0.1}, "two numbers"),
        ({"control": (-0.2, 0.1)}, "overlap"),
        ({"control": None}, "Give a control"),
        ({"band": (20, 150)}, "Nyquist frequency, 100 Hz"),
        ({"band": (13.5, 15), "response": "increase", "active": (0.1, 0.2)}, "Widen the band"),
        ({"response": "induced"}, "evoked, increase, decrease"),
        ({"method": "prewhiten"}, "Did you mean 'prewhitening'"),
        ({"n_sources": 0}, "at least 1"),
    ],
)
def test_mistakes_name_their_cause(one, arguments, message):
    with pytest.raises(qb.InputError, match=message):
        locate(one, **arguments)


def test_too_many_permutations_are_refused_with_their_memory():
    with pytest.raises(qb.InputError, match=r"GB.*100000"):
        qb.Statistics(permutations=10**7)


def test_a_forward_for_another_head_position_is_flagged(one):
    moved = one.copy()
    moved.info["dev_head_t"]["trans"][2, 3] += 0.01
    assert any("10 mm from" in warning for warning in locate(moved).notes.warnings)


def test_offsets_are_not_a_response(one, reference):
    offsets = 1e-11 * np.random.default_rng(0).normal(size=(148, 1))
    assert_same(locate(with_data(one, one.get_data() + offsets)), reference)


def test_a_source_outside_the_grid_is_flagged(one, reference):
    grid = mne.setup_volume_source_space(pos=8.0, sphere=(0, 0, 0.04, 0.04), mindist=0)
    small = locate(one, qb.make_forward(one.info, src=grid))
    assert any("edge of the grid" in warning for warning in small.notes.warnings)
    assert not reference.notes.warnings
