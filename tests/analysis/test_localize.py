import tracemalloc
from dataclasses import replace

import mne
import numpy as np
import pytest
from scenes import (
    BETA,
    LEFT,
    RIGHT,
    WINDOWS,
    array,
    dipole,
    locate,
    miss,
    nearest,
    tangential,
    trials,
    window_covariances,
)

import quietbeam as qb
from quietbeam import simulate
from quietbeam.analysis.localize import analyse as module
from quietbeam.core.methods import METHODS
from quietbeam.prepare.prepare import prepare
from quietbeam.prepare.spec import ContrastSpec

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
LOCALIZERS = [qb.MCMV(localizer=name) for name in ("mai", "mpz", "mer", "rmer")]


@pytest.fixture(scope="module")
def one():
    return trials([dipole(nam=100)])


@pytest.mark.parametrize("method", ["auto", *METHODS, *LOCALIZERS], ids=str)
def test_every_method_finds_an_evoked_source(one, method):
    before = one.get_data()
    result = locate(one, method=method)
    assert np.linalg.norm(result.peaks[0].position - RIGHT) < 0.008
    assert result.peaks[0].p_value <= 0.01
    assert np.linalg.norm(result.image.positions[result.image.values.argmax()] - RIGHT) < 0.015
    np.testing.assert_array_equal(one.get_data(), before)


def test_a_peak_is_refined_and_described(one):
    result = locate(one)
    (peak,) = result.peaks
    assert miss(result) < 2.5 < 1000 * np.linalg.norm(result.image.positions - RIGHT, axis=1).min()
    assert peak.orientation @ tangential(RIGHT) > 0.99
    assert peak.moment == pytest.approx(100e-9, rel=0.15)
    assert peak.latency == pytest.approx(0.1, abs=0.011)
    assert np.corrcoef(result.time_courses[0], simulate.Pulse()(result.times))[0, 1] > 0.97
    assert "trials" in result.notes.reasons["method"]
    assert {"rank", "loading", "dropped channels"} <= set(result.notes.choices)
    with pytest.raises(ValueError, match="read-only"):
        peak.position[0] = 0


@pytest.mark.parametrize("method", ["auto", "sam", "prewhitening", "whitened"])
@pytest.mark.parametrize("response", ["increase", "decrease"])
def test_increases_and_decreases_are_told_apart(method, response):
    up, down = simulate.Oscillation(), simulate.Oscillation(inside=0.2, outside=1)
    data = trials([dipole(RIGHT, 30, up), dipole(LEFT, 30, down)], n_trials=60)
    result = locate(data, response=response, band=BETA, method=method)
    assert len(result.peaks) == 1
    assert miss(result, RIGHT if response == "increase" else LEFT) < 6


@pytest.mark.parametrize("nam", [30, 100, 300, 3000, 100_000])
@pytest.mark.parametrize("response", ["evoked", "increase", "decrease"])
def test_a_source_does_not_cancel_itself_however_strong(response, nam):
    source = {
        "evoked": dipole(nam=2 * nam),
        "increase": dipole(RIGHT, nam, simulate.Oscillation()),
        "decrease": dipole(RIGHT, 1.5 * nam, simulate.Oscillation(inside=0.4, outside=1)),
    }[response]
    band = None if response == "evoked" else BETA
    result = locate(trials([source], n_trials=12), response=response, band=band)
    assert len(result.peaks) == 1
    assert miss(result) < 8


def test_fully_correlated_sources_that_one_beamformer_loses_are_both_found():
    forward, plain = array()[1], qb.SAM(normalization="unit-gain", loading=0.001)
    index = [nearest(forward, place) for place in (LEFT, RIGHT)]
    places = forward["source_rr"][index]
    sources, power = [dipole(place, 60, simulate.Oscillation()) for place in places], []
    for correlation in (0.0, 1.0):
        data = trials(sources, n_trials=60, correlation=correlation)
        filters = qb.make_filters(data.info, forward, window_covariances(data)[0], method=plain)
        power.append(filters.image.values[index])
    assert np.all(power[1] < 0.2 * power[0])
    options = {"response": "increase", "band": BETA, "n_sources": 2}
    for method in ("auto", qb.MCMV(localizer="mai")):
        result = locate(data, method=method, **options)
        assert max(miss(result, place) for place in places) < 4
        assert abs(result.sensors.correlation[0, 1]) > 0.9
        for peak, image in zip(result.peaks, result.maps, strict=True):
            assert np.linalg.norm(image.positions[image.values.argmax()] - peak.position) < 0.015


def test_sources_are_counted_and_the_strongest_comes_first():
    back = np.array([0.004, -0.052, 0.063])
    sources = [dipole(LEFT, 200), dipole(RIGHT, 120, simulate.Pulse(0.14))]
    sources.append(simulate.Dipole(back, (1, 0, 0), 70e-9, simulate.Pulse(0.06)))
    result = locate(trials(sources))
    found = [peak.position for peak in result.peaks]
    np.testing.assert_allclose(found, [LEFT, RIGHT, back], atol=0.005)


def test_a_source_that_turns_is_one_source():
    second = simulate.Dipole(RIGHT, tangential(RIGHT, (0, 0, 1)), 150e-9, simulate.Pulse(0.16))
    result = locate(trials([dipole(nam=150), second]))
    assert len(result.peaks) == 1
    assert miss(result) < 6


@pytest.mark.parametrize("response", ["evoked", "increase"])
@pytest.mark.long
def test_p_values_are_uniform_on_background_alone(response):
    few = qb.make_forward(array("eeg64")[0], spacing=0.025)
    p_values = [
        locate(trials([], "eeg64", 12, seed=seed), few, response=response, n_sources=1)
        .peaks[0]
        .p_value
        for seed in range(40)
    ]
    assert np.sum(np.array(p_values) <= 0.05) <= 6  # a valid test exceeds this once in 300 times
    assert abs(np.mean(p_values) - 0.5) < 0.14  # three standard errors


def test_nothing_to_find_gives_no_peaks(tmp_path):
    result = locate(trials([]), statistics=qb.Statistics(alpha=0.005))
    assert result.peaks == ()
    assert result.time_courses.shape == (0, 81)
    assert qb.load(result.save(tmp_path)).peaks == ()


@pytest.mark.long
def test_the_radius_covers_the_truth_and_shrinks_with_the_noise():
    radii, covered = {}, []
    for nam in (50, 200):
        draws = (trials([dipole(nam=nam)], n_trials=20, seed=seed) for seed in range(15))
        options = dict(n_sources=1, statistics=qb.Statistics(permutations=19, bootstraps=60))
        peaks = [locate(data, **options).peaks[0] for data in draws]
        radii[nam] = np.median([peak.noise_radius for peak in peaks])
        covered += [np.linalg.norm(peak.position - RIGHT) <= peak.noise_radius for peak in peaks]
    assert sum(covered) >= 27
    assert radii[200] < radii[50] / 2 < 0.01


def test_statistics_are_seeded():
    data = trials([dipole(nam=12)])
    first, again, other = (
        locate(data, n_sources=1, statistics=qb.Statistics(seed=seed)).peaks[0]
        for seed in (1, 1, 2)
    )
    assert (first.p_value, first.radius) == (again.p_value, again.radius)
    assert (first.p_value, first.radius) != (other.p_value, other.radius)


def test_an_average_says_what_it_could_not_assess(one):
    result = locate(one.average())
    assert miss(result) < 6
    assert result.peaks[0].p_value is None and miss(result) < 1e3 * result.peaks[0].radius < 25
    assert not result.notes.warnings
    assert sum("no p-values" in why for why in result.notes.reasons.values()) == 1


@pytest.mark.parametrize("kind", ["covariance", "raw", "epochs"])
@pytest.mark.parametrize("case", ["trials", "average", "power"])
def test_the_control_may_be_a_recording_or_a_covariance(one, kind, case):
    control = simulate.raw(array()[0], duration=20)
    if kind != "raw":
        make = mne.compute_raw_covariance if kind == "covariance" else mne.make_fixed_length_epochs
        control = make(control)
    data, response = (one.average(), "evoked") if case == "average" else (one, "evoked")
    if case == "power":
        data, response = trials([dipole(RIGHT, 80, simulate.Oscillation())], seed=0), "increase"
    result = locate(data, control=control, response=response)
    assert np.linalg.norm(result.peaks[0].position - RIGHT) < 0.006


def test_continuous_data_are_imaged_as_power():
    source = dipole(RIGHT, 20, simulate.Oscillation(window=(15, 30)))
    raw = simulate.raw(array()[0], [source], duration=30)
    result = locate(raw, active=(15, 30), control=(0, 15), band=BETA)
    assert result.response == "increase"
    assert miss(result) < 4
    assert result.peaks[0].p_value < 0.05
    assert result.peaks[0].moment == pytest.approx(20e-9, rel=0.25)
    truth = simulate.time_courses([source], raw.times)[0, 0]
    assert np.corrcoef(result.time_courses[0], truth)[0, 1] > 0.7


@pytest.mark.parametrize("response", ["evoked", "increase"])
def test_what_two_conditions_share_drops_out(response):
    wave, control = (
        (None, WINDOWS["control"]) if response == "evoked" else (simulate.Oscillation(), None)
    )
    shared = dipole(LEFT, 150, wave)
    both = trials([shared], n_trials=71)
    first, second = simulate.add(both[:30], [dipole(RIGHT, 100, wave)], seed=1), both[30:]
    result = locate(first, versus=second, control=control, response=response)
    assert len(result.peaks) == 1
    assert miss(result) < 6


@pytest.mark.parametrize("fixed", [False, True])
def test_a_cortical_surface(shared, fixed):
    info = array()[0]
    src = mne.read_source_spaces(shared / "subjects/fsaverage5/bem/fsaverage5-ico-3-src.fif")
    forward = qb.make_forward(info, src=src, trans="fsaverage")
    normal = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
    near = np.linalg.norm(forward["source_rr"] - RIGHT, axis=1) < 0.015
    index = np.argmax(near * np.linalg.norm(normal["sol"]["data"], axis=0))
    source = simulate.Dipole(forward["source_rr"][index], normal["source_nn"][index], 150e-9)
    result = locate(trials([source]), normal if fixed else forward)
    np.testing.assert_allclose(result.peaks[0].position, source.position)
    assert result.time_courses[0, 60] == pytest.approx(150e-9, rel=0.25)  # outward is positive
    assert isinstance(result.image.to_stc(), mne.SourceEstimate)


@pytest.mark.parametrize("channels", ["meg", "eeg", ["meg", "eeg"]], ids=str)
def test_meg_eeg_and_both_on_real_background(audvis, channels):
    raw = audvis.copy().pick(channels).resample(150)
    epochs = mne.make_fixed_length_epochs(raw, 0.55, preload=True).shift_time(-0.25)
    place = np.array([0.035, 0.02, 0.09])
    data = simulate.add(epochs, [dipole(place, 80)])
    assert miss(locate(data, qb.make_forward(raw.info, spacing=0.012)), place) < 6


@pytest.mark.parametrize("method", ["auto", "sam"])
def test_a_grid_too_fine_to_hold_gives_the_same_image(one, monkeypatch, method):
    whole = locate(one, method=method)
    monkeypatch.setattr(module, "SEARCH_LOCATIONS", 400)
    monkeypatch.setattr(module, "FILTER_LOCATIONS", 400)
    streamed = locate(one, method=method)
    np.testing.assert_allclose(streamed.image.values, whole.image.values, rtol=1e-6, atol=1e-9)
    assert len(streamed.filters.weights) == streamed.notes.choices["filter locations"] <= 400


@pytest.mark.parametrize("method", ["prewhitening", "pfa"])
def test_denoising_brings_an_average_closer_to_the_truth(one, method):
    truth = trials([dipole(nam=100)], background=0, sensor_noise=0).average().data
    for data in (one, one.average()):
        clean = qb.denoise(data, method=method, **WINDOWS)
        assert type(clean) is type(data)
        average = clean if isinstance(clean, mne.Evoked) else clean.average()
        assert np.linalg.norm(average.data - truth) < 0.6 * np.linalg.norm(
            one.average().data - truth
        )


def test_windows_of_nearly_equal_length_weigh_the_same_in_a_swap():
    """Otherwise the lighter one looks louder after whitening, and p-values come out too small."""
    data = trials([])
    evidence = prepare(
        ContrastSpec.of(data, (0.02, 0.2), (-0.2, 0), BETA, "increase"), needs_forward=False
    ).response
    swapped = replace(
        evidence, high_power=evidence.low_power, low_power=evidence.high_power
    ).pooled_whitener
    expected = evidence.pooled_whitener @ evidence.pooled_whitener.T
    np.testing.assert_allclose(swapped @ swapped.T, expected, atol=1e-6 * expected.max())


def test_a_close_pair_does_not_hide_a_weaker_source_elsewhere():
    beside = RIGHT + np.array([0, -0.036, 0])
    sources = [dipole(RIGHT, 400), dipole(beside, 400, simulate.Pulse(0.16))]
    result = locate(trials([*sources, dipole(LEFT, 150, simulate.Pulse(0.05))]))
    assert len(result.peaks) == 3
    assert max(miss(result, place) for place in (RIGHT, beside, LEFT)) < 6


@pytest.mark.long
def test_epochs_take_less_than_their_own_size_again():
    info = simulate.helmet("mag148", 600)
    forward = qb.make_forward(info, spacing=0.015)
    data = simulate.epochs(info, [dipole()], n_trials=400, n_background=20)
    locate(data[:8], forward)  # what is imported and compiled once does not count
    for options in ({}, dict(band=(1, 40)), dict(band=BETA, response="increase")):
        tracemalloc.start()
        result = locate(data, forward, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 0.7 * data.get_data(copy=False).nbytes
        np.testing.assert_array_equal(result.times.round(9), data.times.round(9))


@pytest.mark.parametrize("versus", [False, True])
@pytest.mark.long
def test_compact_trials_in_batches_give_what_whole_ones_give(monkeypatch, versus):
    data = simulate.epochs(simulate.helmet("mag148", 600), [dipole()], n_trials=75)
    other = simulate.add(data[40:], [dipole(nam=-60)])
    given = dict(band=(None, 40), versus=other if versus else None)
    monkeypatch.setattr("quietbeam.sensors.trial_store.SMALL", 10**9)
    monkeypatch.setattr("quietbeam.core.trials.BATCH_VALUES", 10**9)
    whole = locate(data[:40], **given)
    monkeypatch.setattr("quietbeam.sensors.trial_store.SMALL", 0)
    monkeypatch.setattr("quietbeam.core.trials.BATCH_VALUES", 70_000)
    compact = locate(data[:40], **given)
    assert miss(compact, whole.peaks[0].position) < 0.2
    assert compact.peaks[0].latency == whole.peaks[0].latency
    assert compact.peaks[0].radius == pytest.approx(whole.peaks[0].radius, rel=0.1)
    size = np.abs(whole.sensors.trials).max()
    np.testing.assert_allclose(compact.sensors.trials, whole.sensors.trials, atol=0.02 * size)


def test_threads_change_nothing():
    from threadpoolctl import threadpool_limits

    data, results = trials([dipole()]), []
    for count in (1, 2):
        with threadpool_limits(count):
            results.append(locate(data))
    np.testing.assert_allclose(results[0].image.values, results[1].image.values, rtol=1e-9)
    assert results[0].peaks[0].radius == pytest.approx(results[1].peaks[0].radius)


@pytest.mark.parametrize("method", ["eigenspace", "prewhitening", "whitened", "pfa"])
def test_a_signal_subspace_has_room_for_a_weaker_source(method):
    sources = [dipole(RIGHT, 120, simulate.Pulse(0.07)), dipole(LEFT, 50, simulate.Pulse(0.15))]
    for n_sources in (2, None):
        result = locate(trials(sources), method=method, n_sources=n_sources)
        assert result.notes.choices["components"] >= 4
        assert max(miss(result, RIGHT), miss(result, LEFT)) < 12


def test_pfa_whitens_in_localize_unless_asked_not_to(one):
    for options, expected in [
        ({}, True),
        ({"whiten": False}, False),
        ({"control_factors": 9}, False),
    ]:
        result = locate(one, method=qb.PFA(**options))
        assert result.notes.choices["whitened"] is expected and miss(result) < 10


def test_the_record_has_the_source_directions_that_were_used(one):
    result = locate(one, method=qb.SAM(reduce_rank=False))
    assert result.notes.choices["source directions"] == 3


@pytest.mark.parametrize("method", ["sam", "lcmv", "prewhitening"])
def test_a_source_in_every_trial_comes_before_a_higher_maximum_from_one(method):
    once = np.zeros((30, 81))
    once[7] = qb.simulate.Pulse(0.15)(np.linspace(-0.2, 0.2, 81))
    data = trials([dipole(RIGHT, 50), dipole(LEFT, 3000, once)])
    first, second = locate(data, method=method, n_sources=2, reject=None).peaks
    assert np.linalg.norm(first.position - RIGHT) < 0.01 and first.p_value <= 0.05
    assert np.linalg.norm(second.position - LEFT) < 0.01 and second.p_value > 0.05
    assert second.value > first.value
