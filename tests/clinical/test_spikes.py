import tracemalloc
from dataclasses import replace

import mne
import numpy as np
import pytest
from clinical import cases
from clinical.cases import BROCA, HAND, detection, millimetres, spike_times, spiking

import quietbeam as qb
from benchmarks.cohort.recordings import eegmmi
from benchmarks.trust.backgrounds import background
from quietbeam.analysis.clinical.spikes import stream
from quietbeam.clinical import marked_spikes, patch_extent, spikes
from quietbeam.report.write import report_of

RIGHT = BROCA * (-1, 1, 1)


def test_two_foci_are_told_apart(two_foci, forward, onsets):
    before = two_foci.get_data()
    result = spikes(two_foci, forward)
    assert len(result.peaks) == 2 and result.peaks[0].value >= result.peaks[1].value
    for truth, own in ((HAND, onsets[::2]), (RIGHT, onsets[1::2])):
        k = np.argmin([millimetres(peak.position, truth) for peak in result.peaks])
        assert millimetres(result.peaks[k].position, truth) < 4
        assert detection(result.times[result.sources == k], own, 0.01) == (12, 0)
        loudest = result.sensors.times[np.abs(result.sensors.data[k]).argmax()]
        assert np.abs(loudest - own).min() < 0.01
    np.testing.assert_array_equal(two_foci.get_data(), before)


@pytest.mark.filterwarnings("ignore:Transients")
@pytest.mark.parametrize(("nam", "count"), [(400, 4), (400, 40), (4000, 10)])
def test_rare_frequent_and_huge_spikes_on_real_background(real_raw, real_forward, nam, count):
    onsets = spike_times(23, count, np.random.default_rng(count))
    result = spikes(qb.simulate.add(real_raw, [spiking(RIGHT, nam, onsets)]), real_forward)
    hits, false = detection(result.times, onsets)
    assert millimetres(result.peaks[0].position, RIGHT) < 5
    assert hits >= 0.75 * count and false <= 1


@pytest.mark.filterwarnings("ignore:Transients")
@pytest.mark.parametrize(
    ("position", "nam", "fewest"),
    [((-0.055, 0.01, 0.055), 300, 7), ((0.04, 0.01, 0.03), 500, 9), ((0.04, 0, 0.08), 1500, 9)],
)
def test_spikes_on_heartbeats_make_no_spikes_of_the_other_beats(
    real_raw, real_forward, position, nam, fewest
):
    events = mne.preprocessing.find_ecg_events(real_raw)[0][:, 0]
    beats = (events - real_raw.first_samp) / real_raw.info["sfreq"]
    onsets = np.r_[beats[[3, 9, 15]], beats[[1, 5, 7, 11, 17, 19]] + 0.4]
    train = sum(qb.simulate.Pulse(at, width=0.01)(real_raw.times) for at in onsets)
    source = qb.simulate.Dipole(position, (0, 1, 0), 1e-9 * nam, train)
    result = spikes(qb.simulate.add(real_raw, [source]), real_forward)
    hits, false = detection(result.times, onsets)
    assert hits >= fewest and not false and len(result.views) == hits
    assert result.explained_variance > 0.5


def test_background_alone_has_no_spikes(real_raw, real_forward, quiet, forward):
    for raw, model in ((real_raw, real_forward), (quiet, forward)):
        result = spikes(raw, model)
        assert not result.peaks and not len(result.annotations)


def test_a_report_does_not_call_a_place_without_spikes_one_of_theirs(two_foci, forward):
    result = spikes(two_foci, forward)
    first, second = result.peaks
    one = replace(result, peaks=(first, replace(second, count=0, region="elsewhere")))
    page = report_of(one)
    assert "at 1 place" in page.render() and "without a spike" in page.render()
    assert "elsewhere" not in page.places
    none = replace(
        one, peaks=(replace(first, count=0), one.peaks[1]), sources=result.sources * 0 - 1, views=()
    )
    assert "no candidate spike, but high kurtosis at 2 places" in report_of(none).render()


def test_events_as_brief_as_muscle_are_kept_with_a_warning(quiet, forward, onsets):
    def with_pulses(width):
        train = sum(qb.simulate.Pulse(at, width=width)(quiet.times) for at in onsets)
        source = qb.simulate.Dipole(HAND, cases.tangent(HAND), 500e-9, train)
        return spikes(qb.simulate.add(quiet, [source]), forward)

    with pytest.warns(qb.QuietbeamWarning, match="peak 1 are briefer"):
        assert detection(with_pulses(0.003).times, onsets) == (24, 0)
    assert not with_pulses(0.007).notes.warnings


def test_eeg_at_a_low_sampling_rate():
    info, onsets = qb.simulate.helmet("eeg64", 128), np.arange(1.0, 30, 2.3)
    raw = qb.simulate.raw(info, [spiking(HAND, 400, onsets)], duration=30)
    result = spikes(raw, qb.make_forward(info, spacing=0.012))
    assert result.settings["band"] == pytest.approx((20, 51.2))
    assert millimetres(result.peaks[0].position, HAND) < 6
    assert detection(result.times, onsets) == (len(onsets), 0)


def test_windows_favour_frequent_spikes_and_the_whole_record_rare_ones(quiet, forward, onsets):
    raw = qb.simulate.add(quiet, [spiking(HAND, 500, onsets[:2]), spiking(RIGHT, 300, onsets[2:])])
    assert millimetres(spikes(raw, forward).peaks[0].position, HAND) < 5
    assert millimetres(spikes(raw, forward, window=0.5).peaks[0].position, RIGHT) < 5


def test_a_sensor_jump_is_no_source(two_foci, forward, onsets):
    data = two_foci.get_data()
    gap = np.diff(onsets).argmax()
    data[40, round(200 * onsets[gap : gap + 2].mean()) :][:2] += 5e-11
    with pytest.warns(qb.QuietbeamWarning, match="fit no source"):
        result = spikes(mne.io.RawArray(data, two_foci.info), forward)
    assert len(result.peaks) == 2 and detection(result.times, onsets) == (24, 0)


def test_bad_segments_are_skipped_and_annotations_land_on_the_spikes(two_foci, forward, onsets):
    data = two_foci.get_data()
    data[:, 2100:2900] = np.nan
    raw = mne.io.RawArray(data, two_foci.info, first_samp=12345)
    raw.set_annotations(mne.Annotations([10], [5], ["bad"]))
    result = spikes(raw, forward)
    kept = onsets[(onsets < 9.8) | (onsets > 15.2)]
    assert detection(result.times, kept) == (len(kept), 0)
    events, _ = mne.events_from_annotations(raw.set_annotations(result.annotations))
    np.testing.assert_allclose((events[:, 0] - raw.first_samp) / 200, kept, atol=0.01)


@pytest.mark.parametrize("window", [None, 0.5])
def test_streamed_from_disk_equals_whole_in_memory(tmp_path, monkeypatch, window):
    info = qb.simulate.helmet("mag148", 400)
    raw = qb.simulate.raw(info, [spiking(HAND, 400, [2, 5.3, 7, 11])], duration=15)
    raw.save(tmp_path / "raw.fif", fmt="double")
    forward, results = qb.make_forward(info, spacing=0.015), []
    for data, piece in ((raw, 10**6), (mne.io.read_raw_fif(tmp_path / "raw.fif"), 173)):
        monkeypatch.setattr(stream, "_CHUNK", piece)
        results.append(spikes(data, forward, window=window))
    whole, streamed = results
    assert len(whole.times) == 4 and not data.preload
    np.testing.assert_allclose(streamed.image.values, whole.image.values, rtol=1e-3, atol=1e-4)
    np.testing.assert_array_equal(streamed.times, whole.times)
    np.testing.assert_allclose(streamed.sensors.data, whole.sensors.data, atol=1e-11)


def test_memory_does_not_grow_with_duration(two_foci, tmp_path):
    forward, peaks = qb.make_forward(two_foci.info, spacing=0.015), []
    for copies in (2, 6):
        longer = mne.io.RawArray(np.tile(two_foci.get_data(), copies), two_foci.info)
        longer.save(tmp_path / f"{copies}_raw.fif")
        raw = mne.io.read_raw_fif(tmp_path / f"{copies}_raw.fif")
        tracemalloc.start()
        assert len(spikes(raw, forward).times) == 24 * copies
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.2 * 4 * two_foci.get_data().nbytes


def test_marked_spikes_are_clustered_and_an_empty_mark_is_not_placed(two_foci, forward, onsets):
    gap = np.diff(onsets).argmax()
    empty = onsets[gap : gap + 2].mean()
    marks = [*(onsets + np.random.default_rng(0).uniform(-0.02, 0.02, 24)), empty, 0.05]
    with pytest.warns(qb.QuietbeamWarning) as said:
        result = marked_spikes(two_foci, forward, times=marks)
    assert any("marks at 0.05 s" in str(warning.message) for warning in said)
    placed = result.sources >= 0
    assert list(result.sources[placed]) == [0, 1] * 12
    np.testing.assert_allclose(result.times[placed], onsets, atol=0.011)
    assert result.times[~placed] == pytest.approx([empty], abs=0.04)
    for k, (peak, truth) in enumerate(zip(result.peaks, (HAND, RIGHT), strict=True)):
        assert millimetres(peak.position, truth) < 3 and 0 < peak.spread < 0.008
        best = result.image.positions[result.maps[result.sources == k].argmax(axis=1)]
        assert np.linalg.norm(best - truth, axis=1).max() < 0.018
        near = np.linalg.norm(result.image.positions - truth, axis=1) < 0.015
        assert 0.85 * peak.value < result.peak_image.values[near].max() < 1.01 * peak.value


def test_averaging_places_spikes_too_weak_to_place_alone(quiet, forward, onsets):
    raw = qb.simulate.add(quiet, [spiking(HAND, 50, onsets)])
    (peak,) = marked_spikes(raw, forward, times=onsets, average=True).peaks
    assert millimetres(peak.position, HAND) < 8 and peak.count == 24
    with pytest.warns(qb.QuietbeamWarning, match="only"):
        assert not marked_spikes(quiet, forward, times=onsets, average=True).peaks


@pytest.fixture(scope="module")
def cortical(real_raw, cortex_file):
    finer = cortex_file.with_name("fsaverage5-ico-4-src.fif")
    return qb.make_forward(real_raw.info, src=finer, trans="fsaverage")


@pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
@pytest.mark.parametrize(("area", "density"), [(1, 4e-3), (6, 1e-3), (44, 4e-3)])
def test_patches_are_imaged_and_sized(real_raw, cortical, area, density):
    centre = cortical["source_rr"][np.linalg.norm(cortical["source_rr"] - HAND, axis=1).argmin()]
    train = cases.spike_train(np.arange(1.0, 23, 1.7))
    patch = qb.simulate.Patch(cortical["src"], centre, area * 1e-4, area * 1e-4 * density, train)
    peak = spikes(qb.simulate.add(real_raw, [patch]), cortical, extent=True).peaks[0]
    reach = 0.005 + np.sqrt(1e-4 * area / np.pi) / 2  # a wide patch's dipole may lie beside it
    assert np.linalg.norm(patch.elements()[0] - peak.position, axis=1).min() < reach
    assert area / 2.1 < 1e4 * peak.extent.area < 2.1 * area
    assert millimetres(peak.extent.position, centre) < 10


def test_patch_extent_of_an_evoked_response(real_trials, cortical):
    centre = cortical["source_rr"][np.linalg.norm(cortical["source_rr"] - RIGHT, axis=1).argmin()]
    data = qb.simulate.add(real_trials, [qb.simulate.Patch(cortical["src"], centre, 15e-4, 750e-9)])
    fixed = mne.convert_forward_solution(cortical, force_fixed=True, use_cps=False)
    windows = dict(active=(0.06, 0.14), control=(None, 0))
    extent = patch_extent(data, cortical, **windows)
    assert extent.area == pytest.approx(15e-4, rel=0.3)
    assert extent.density == pytest.approx(0.5e-3, rel=0.3)
    assert extent.latency == pytest.approx(0.1, abs=0.01)
    assert extent.field_fit.maps[0].explained > 0.9
    page = report_of(extent)
    assert f"{len(data)} trials" in page.title and "right" in page.places
    assert all(f">{name}</h2>" in page.render() for name in ("Where", "Fit", "Data quality"))
    assert millimetres(patch_extent(data, fixed, **windows).position, centre) < 15
    with pytest.warns(qb.QuietbeamWarning, match="far off|not determined"):
        patch_extent(real_trials, cortical, **windows)


def test_refusals(quiet, forward, movement):
    for call, message in (
        (lambda: spikes(movement, forward), "continuous"),
        (lambda: spikes(quiet, forward, window=500), "in seconds"),
        (lambda: spikes(quiet, forward, threshold=0.05), "standard deviations"),
        (lambda: spikes(quiet, forward, band=(20, 150)), "Nyquist"),
        (lambda: spikes(quiet, forward, band=(None, 70)), "both ends"),
        (lambda: spikes(quiet, forward, extent=True), "cortical surface"),
        (lambda: spikes(quiet.copy().crop(0, 3), forward), "5 s or more"),
        (lambda: spikes(quiet.copy().filter(None, 15), forward), "nothing above 15 Hz"),
        (lambda: marked_spikes(quiet, forward, times=[]), "one or more"),
        (lambda: marked_spikes(quiet, forward, times=[1500]), "first sample"),
    ):
        with pytest.raises(qb.InputError, match=message):
            call()


@pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
def test_a_volunteer_at_rest_has_no_spikes_but_planted_ones_are_found(shared):
    raw = eegmmi(1)
    forward = qb.make_forward(raw.info, spacing=0.01)
    assert len(qb.clinical.spikes(raw, forward).times) <= 2
    onsets = np.arange(3.0, 58, 6)
    planted = qb.simulate.add(raw, [cases.spiking(HAND, 600, onsets)])
    hits, extra = cases.detection(qb.clinical.spikes(planted, forward).times, onsets)
    assert hits >= 9 and extra <= 2


@pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
def test_heartbeats_in_eeg_are_no_spikes_but_periodic_discharges_are(shared):
    raw = background("real EEG, sample")
    forward = qb.make_forward(raw.info, spacing=0.01)
    assert not spikes(raw, forward).peaks
    onsets = np.arange(1.3, 23, 0.8)
    found = spikes(qb.simulate.add(raw, [spiking(HAND, 400, onsets)]), forward)
    hits, extra = detection(found.times, onsets)
    assert hits >= len(onsets) - 2 and extra <= 1
