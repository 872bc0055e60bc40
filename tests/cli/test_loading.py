"""What the commands make of a file before any analysis."""

import tracemalloc

import mne
import numpy as np
import pytest

from quietbeam.base.errors import InputError
from quietbeam.base.notes import collect
from quietbeam.commands.load import load
from quietbeam.commands.options import ReadOptions
from quietbeam.prepare.spec import ContrastSpec
from quietbeam.sensors import trial_store

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.base.errors.QuietbeamWarning")
WINDOWS = [(0.05, 0.15), (-0.2, 0.0)]


def noise(seconds, onsets, sfreq=500.0):
    data = np.random.default_rng(0).normal(5e-5, 1e-5, (20, round(seconds * sfreq)))
    raw = mne.io.RawArray(data, mne.create_info(20, sfreq, "eeg"), first_samp=777)
    return raw.set_annotations(mne.Annotations(onsets, 0, "tone"))


def found(raw, tmp_path):
    raw.save(tmp_path / "a_raw.fif", fmt="double", overwrite=True)
    return load(tmp_path / "a_raw.fif", ReadOptions(), events=["tone"], windows=WINDOWS)[0]


@pytest.fixture(params=["as they are", "compact"])
def tolerance(request, monkeypatch):
    """Hold trials as few are held, and as many are. The second lacks the filter's stop band."""
    if request.param == "compact":
        monkeypatch.setattr(trial_store, "SMALL", 0)
    return 5e-8 if request.param == "compact" else 1e-13


@pytest.mark.parametrize("band", [(1, 40), (None, 30), (15, None), (0.3, 245), (15, 30)])
def test_trials_equal_those_of_mne_filtering_the_whole_recording(tmp_path, band, tolerance):
    first = noise(80, np.arange(0.4, 79.7, 1.1))
    raw = mne.concatenate_raws([first, noise(20, [0.5, 10, 19.6])])
    trials = found(raw, tmp_path)
    ours = trials.to_epochs(band)
    theirs = mne.Epochs(raw.filter(*band), tmin=ours.tmin, tmax=ours.tmax, baseline=None)
    np.testing.assert_allclose(ours.get_data(), theirs.get_data(), rtol=0, atol=tolerance)
    np.testing.assert_array_equal(trials.events + 777, theirs.events[:, 0])
    for edge in ("highpass", "lowpass"):
        assert ours.info[edge] == theirs.info[edge]


def test_trials_in_bad_segments_or_past_an_end_are_left_out_and_nan_does_not_spread(
    tmp_path, tolerance
):
    raw = noise(20, [0.1, 3, 6, 9])
    raw.annotations.append(raw.first_time + 5.9, 0.5, "BAD_lost")
    raw[:, 3000:3100] = np.nan
    with collect() as notes:
        trials = found(raw, tmp_path)
    assert trials.events.tolist() == [1500, 4500]
    assert np.isfinite(trials.to_epochs((1, 40)).get_data()).all()
    assert "1 reach past an end of the recording, and 1 into a segment" in notes.warnings[0]


def test_an_unmarked_gap_spoils_only_its_own_channel_and_trial(tmp_path, tolerance):
    raw = noise(20, [3, 6, 9])
    raw[4, 3010], raw[7, 2000] = np.inf, np.nan
    data = found(raw, tmp_path).to_epochs((1, 40)).get_data()
    assert np.argwhere(~np.isfinite(data).all(axis=2)).tolist() == [[1, 4]]


@pytest.mark.parametrize("is_true", [True, False])
def test_a_low_pass_in_the_header_makes_trials_compact_only_if_it_is_true(
    tmp_path, monkeypatch, is_true
):
    monkeypatch.setattr(trial_store, "SMALL", 0)
    raw = noise(20, [3, 6, 9, 12]).filter(1, 40)
    raw[3] = raw.get_data()[3] + (0 if is_true else 1e-6) * np.sin(2 * np.pi * 120 * raw.times)
    trials = found(raw, tmp_path)
    assert trials.cut(None).trials(np.eye(20)).highest == (50 if is_true else 250)
    theirs = mne.Epochs(raw, tmin=trials.times[0], tmax=trials.times[-1], baseline=None)
    np.testing.assert_allclose(trials.to_epochs(None).get_data(), theirs.get_data(), atol=5e-8)


def test_a_band_is_chosen_only_for_an_evoked_response_in_drifting_data(tmp_path):
    def band(raw, *asked):
        return ContrastSpec.of(found(raw, tmp_path), *WINDOWS, *asked).band

    raw = noise(20, [3, 6, 9])
    with collect() as notes:
        assert band(raw) == (None, 40)
    assert notes.choices["band (Hz)"] == [0, 40]
    assert band(raw, None, "increase") is None
    assert band(raw, (None, None)) == (None, None)
    assert band(raw.filter(2, None)) is None


def test_memory_does_not_grow_with_the_recording(tmp_path):
    peaks = []
    for seconds in (100, 1000):
        noise(seconds, np.linspace(5, seconds - 5, 20)).save(
            path := tmp_path / f"{seconds}_raw.fif"
        )
        tracemalloc.start()
        load(path, ReadOptions(), events=["tone"], windows=WINDOWS)[0].to_epochs((1, 40))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_averages_are_chosen_by_name_and_combined_by_their_trials(tmp_path):
    info = mne.create_info(4, 100.0, "eeg")
    averages = [
        mne.EvokedArray(np.full((4, 9), value), info, comment=name, nave=nave)
        for name, value, nave in [("aud/left", 1.0, 30), ("aud/right", 5.0, 10), ("vis", 7.0, 5)]
    ]
    mne.write_evokeds(path := tmp_path / "a-ave.fif", averages)
    first, second = load(path, ReadOptions(), events=["aud"], versus=["vis"])
    assert (first.data[0, 0], first.nave, second.data[0, 0]) == (2, 40, 7)
    with pytest.raises(InputError, match=r"1: aud/left \(30×\), 2: aud/right.*--condition"):
        load(path, ReadOptions())
    with pytest.raises(InputError, match="share trials"):
        load(path, ReadOptions(), events=["aud"], versus=["left"])


def test_a_tag_takes_no_average_that_was_made_from_others(tmp_path, shared):
    path = shared / "formats" / "erp-core-p3-ave.fif"
    theirs = mne.read_evokeds(path, proj=False)
    for name, at in {"target": 0, "non-target": 1, "1": 0, "3": 2}.items():
        ours = load(path, ReadOptions(), events=[name])[0]
        np.testing.assert_array_equal(ours.data, theirs[at].get_data("eeg"))
    assert load(path, ReadOptions(), events=["stimulus"])[0].nave == pytest.approx(200)
    left, right = theirs[:2]
    left.comment, right.comment = "aud/left", "aud/right"
    made = [mne.combine_evoked([left, right], weights) for weights in ("nave", [1, -1])]
    mne.write_evokeds(path := tmp_path / "a-ave.fif", [left, right, *made])
    assert load(path, ReadOptions(), events=["aud"])[0].nave == pytest.approx(200)
    assert load(path, ReadOptions(), events=["right"])[0].nave == 160


def test_a_number_is_a_name_where_averages_are_named_by_numbers(tmp_path):
    info = mne.create_info(4, 100.0, "eeg")
    averages = [mne.EvokedArray(np.ones((4, 9)), info, comment=name) for name in "31"]
    mne.write_evokeds(path := tmp_path / "a-ave.fif", averages)
    assert [load(path, ReadOptions(), events=[n])[0].comment for n in ("1", "no.1")] == ["1", "3"]
    with pytest.raises(InputError, match=r"no\.2: 1"):
        load(path, ReadOptions(), events=["2"])


def test_epochs_are_chosen_by_name_or_code(shared):
    path = shared / "formats" / "eeg-words-epo.fif"
    theirs = mne.read_epochs(path)["related"]
    for name in ("related", str(theirs.event_id["related"])):
        ours = load(path, ReadOptions(), events=[name])[0]
        np.testing.assert_array_equal(ours.get_data(), theirs.get_data())
    assert len(load(path, ReadOptions())[0]) == 200


@pytest.mark.parametrize(
    ("channels", "count"), [(None, 306), ("grad", 204), ("EEG", 60), ("meg,eeg", 366)]
)
def test_only_the_chosen_channels_are_kept_and_bad_ones_marked(shared, channels, count):
    reading = ReadOptions(channels=channels, bads=("MEG2443, eeg 053",))
    raw = load(shared / "audvis" / "audvis_raw.fif", reading)[0]
    assert len(raw.ch_names) == count + 1 and raw.ch_names[-1] == "EOG 061"
    assert raw.info["bads"] == [name for name in ("MEG 2443", "EEG 053") if name in raw.ch_names]
    assert not raw.preload
