"""No analysis lists a source that lies at another time, in another band or outside the brain."""

from functools import cache

import mne
import numpy as np
import pytest
from conformance.subjects import ONSETS, SUBJECTS, assert_right, cut, helmet, record, with_follower
from scenes import LEFT, QUICK, RIGHT, dipole, locate, miss, trials
from scipy.signal import find_peaks

import quietbeam as qb
from benchmarks import real
from benchmarks.cohort.recordings import eegmat, eegmmi
from benchmarks.subject import audvis
from benchmarks.trust import leaks
from benchmarks.trust.coherence import with_channels
from quietbeam import simulate
from quietbeam.base.notes import collect
from quietbeam.core import overlap
from quietbeam.core.trials import StoredTrials
from quietbeam.sensors.epoching import EventTrials

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
forward = cache(lambda: qb.make_forward(helmet(), spacing=0.014))


def every(fits):
    chosen = [s for s in SUBJECTS if s.takes == "epochs" and not s.on_cortex and fits(s)]
    return pytest.mark.parametrize("subject", chosen, ids=str)


def says(result, words):
    return any(words in said for said in result.notes.warnings)


@pytest.mark.long
@pytest.mark.parametrize("case", leaks.CASES)
def test_what_should_stay_out_is_not_listed_in_silence(case):
    """Chance gives 0.6 of these 12, and a leak nearly all."""
    wheres = ["simulated eeg64", "simulated mag148"] * 3
    outcomes = [leaks.leak(case, 400, where, seed) for seed, where in enumerate(wheres)]
    assert sum(listed and not told for own in outcomes for listed, told in own) <= 3
    if "user" not in case and "sharp" not in case:
        assert not any(told for own in outcomes for _, told in own)


@pytest.mark.parametrize(
    ("latency", "width", "active"),
    [
        (0.02, 0.004, (0.012, 0.03)),
        (0.1, 0.02, (0.05, 0.15)),
        (0.4, 0.08, (0.3, 0.55)),
        (0.9, 0.2, (0.6, 1.1)),
    ],
    ids=["N20", "N100", "P3", "slow"],
)
def test_the_automatic_band_keeps_early_and_slow_waves_whole_in_data_that_drift(
    latency, width, active
):
    info, onsets = simulate.helmet("eeg64", 500), np.arange(1, 78, 2.0)
    wave = simulate.Pulse(latency, width)
    source = dipole(nam=300, waveform=lambda times: sum(wave(times - at) for at in onsets))
    raw, rng = simulate.raw(info, [source], duration=80), np.random.default_rng(0)
    drift = 2e-8 * rng.normal(size=(64, raw.n_times)).cumsum(axis=1)
    drift += 1e-5 * rng.normal(size=(64, 1)) * (raw.times + 100)
    raw = mne.io.RawArray(raw.get_data() + drift, info)
    data = EventTrials.of(raw, raw.time_as_index(onsets), (-0.3, active[1] + 0.1))
    result = locate(data, qb.make_forward(info, spacing=0.015), active=active)
    assert len(result.peaks) == 1 and miss(result) < 8 and not says(result, "unfiltered")
    assert result.peaks[0].moment == pytest.approx(300e-9, rel=0.2)


@every(
    lambda subject: subject.function in (qb.localize, qb.virtual_sensors, qb.clinical.event_related)
)
def test_a_high_pass_that_makes_a_source_is_told(subject):
    def waves(times):
        return sum(simulate.Pulse(0.5, 0.1)(times - at) for at in np.arange(1, 39, 1.6))

    raw = simulate.raw(helmet(), [dipole(nam=400, waveform=waves)], duration=40)
    data = EventTrials.of(raw, np.arange(200, 7800, 320), (-0.2, 0.2))
    assert says(subject.run(data, forward(), band=(1, 40)), "unfiltered")
    assert not says(
        subject.run(cut(record(helmet(), subject.nam)), forward(), band=(5, 40)), "unfiltered"
    )


@every(
    lambda subject: subject.function in (qb.localize, qb.virtual_sensors, qb.clinical.event_related)
)
def test_a_cue_in_the_control_is_kept_out_of_the_baseline(subject):
    def cues(times):
        return sum(simulate.Pulse(-0.06, 0.015)(times - at) for at in ONSETS)

    data = cut(simulate.add(record(helmet(), subject.nam), [dipole(LEFT, 400, cues)]))
    with collect() as notes:
        answer = subject.answer(data, forward(), active=(0.04, 0.2))
    assert notes.choices["response in the control"]
    assert all(np.linalg.norm(place - LEFT) > 0.03 for place in answer.places)
    assert answer.places == [] or np.linalg.norm(answer.places[0] - RIGHT) < 0.012


@every(lambda subject: subject.has("statistics") or subject.has("permutations"))
def test_trials_that_repeat_count_once_wherever_they_stand(subject):
    once = cut(record(helmet(), 2 * subject.nam))
    order = np.random.default_rng(0).permutation(48) % 24
    events = once.events[order] + np.arange(48)[:, None] * [2 * 10**4, 0, 0]
    once = with_follower(once, subject.carries) if subject.carries else once
    data = mne.EpochsArray(once.get_data()[order], once.info, events, once.tmin)
    with collect() as notes:
        assert_right(subject.answer(data, forward()))
    assert notes.choices["independent runs of trials"] == 24
    assert any("24 of 48 trials repeat" in said for said in notes.warnings)


def test_shared_samples_are_found_among_many_trials_with_few_comparisons(monkeypatch):
    rng, compared, lags = np.random.default_rng(0), [], overlap._lags
    monkeypatch.setattr(overlap, "_lags", lambda *own: compared.append(len(own[1])) or lags(*own))
    record, starts = rng.normal(size=(12, 400_000)), np.r_[0:399_000:200, 30:399_000:200]
    data = np.array([record[:, at : at + 100] for at in rng.shuffle(starts) or starts])
    data += 0.1 * rng.normal(size=data.shape)
    found = overlap.trial_starts(StoredTrials(data, np.arange(12), np.eye(12), None, 100, 50))
    gaps = np.diff(found[np.argsort(starts)])
    assert np.mean(gaps[::2] == 30) > 0.98 and np.abs(gaps[1::2]).min() > 100
    assert sum(compared) < 3 * len(data)


def test_a_copy_of_a_continuous_run_is_told():
    raw = record(helmet(), 130)
    windows = dict(active=(0, 12.5), control=(13, None), band=(10, 40))
    assert says(locate([raw, raw.copy()], forward(), **windows), "repeat those of run 1")


@every(lambda subject: subject.options.get("band") and not subject.carries)
def test_a_window_too_short_for_its_band_is_told(subject):
    windows = dict(active=(0.05, 0.15), control=(-0.15, -0.05), band=(15, 25))
    assert says(subject.run(cut(record(helmet(), 100)), forward(), **windows), "too short to tell")


def test_a_steady_state_that_is_removed_is_told_and_the_mains_are_not():
    for hertz, is_told in ((40, True), (50, False)):
        data = trials([dipole(nam=40, waveform=lambda t, f=hertz: np.sin(2 * np.pi * f * t))])
        assert says(locate(data), "steady-state") == is_told


@cache
def blinks():
    raw = eegmmi(3).filter(1, 40)
    frontal = raw.copy().filter(1, 8).get_data(["Fp1", "Fp2"]).mean(axis=0)
    at = find_peaks(frontal, height=150e-6, distance=60)[0] - 48
    events = np.c_[at, 0 * at, 0 * at + 1]
    data = mne.Epochs(raw, events, tmin=-0.3, tmax=0.45, baseline=None, preload=True)
    return data, qb.make_forward(raw.info, spacing=0.012)


@pytest.mark.parametrize(
    "analysis",
    [qb.localize, qb.clinical.event_related, qb.clinical.differential, qb.clinical.laterality],
)
def test_real_blinks_are_named(shared, analysis):
    is_power = analysis in (qb.clinical.differential, qb.clinical.laterality)
    result = analysis(
        *blinks(), active=(0.15, 0.45), control=(-0.3, 0), band=(2, 12) if is_power else None
    )
    assert says(result, "Blinks") and result.notes.choices["share of the eyes"] > 0.8


@pytest.mark.parametrize(
    ("place", "axis"), [((0.02, 0.065, 0.02), (0, 0.3, 1)), ((-0.045, 0.04, 0), (1, 0.5, 0.3))]
)
def test_a_source_beside_the_eyes_is_found_with_and_without_blinks(shared, place, axis):
    (data, lead), windows = blinks(), dict(active=(0.25, 0.35), control=(-0.3, 0))
    source = simulate.Dipole(place, axis, 500e-9, simulate.Pulse(0.3, 0.02))
    result = locate(simulate.add(data, [source]), lead, **windows)
    assert says(result, "Blinks") and miss(result, np.array(place)) < 15
    anywhen = mne.make_fixed_length_epochs(eegmmi(3).filter(1, 40), 2, preload=True)
    result = locate(
        simulate.add(anywhen.shift_time(-0.3).crop(None, 0.45), [source]), lead, **windows
    )
    assert not says(result, "Blinks") and miss(result, np.array(place)) < 10


def test_real_heartbeats_are_named_by_their_field_in_meg_and_by_the_ecg_in_eeg(shared):
    meg = audvis().filter(1, 40).pick("meg")
    eeg = eegmat(0)
    ecg = mne.io.read_raw_edf(shared / "eegmat" / "Subject00_1.edf").get_data("ECG ECG")
    eeg = with_channels(eeg, ECG=1e5 * ecg[0]).set_channel_types({"ECG": "ecg"}).crop(0, 60)
    for raw in (meg, eeg):
        beats = mne.preprocessing.find_ecg_events(raw)[0]
        data = mne.Epochs(raw, beats, tmin=-0.35, tmax=0.1, baseline=None, preload=True)
        lead = qb.make_forward(raw.info, spacing=0.014)
        result = locate(data, lead, active=(-0.04, 0.04), control=(-0.35, -0.2))
        assert says(result, "Heartbeats") and result.notes.choices["share of the heart"] > 0.3


@pytest.mark.parametrize("is_averaged", [False, True])
def test_an_emg_that_shares_the_reference_electrode_is_told(shared, is_averaged):
    raw = eegmmi(3).filter(1, 60).crop(0, 100).set_annotations(None)
    electrode = raw.get_data("FCz")[0]
    raw = raw.set_eeg_reference("average" if is_averaged else ["FCz"]).drop_channels("FCz")
    muscle = 20e-6 * np.random.default_rng(0).normal(size=raw.n_times)
    lead, given = qb.make_forward(raw.info, spacing=0.015), dict(band=(15, 30), statistics=QUICK)
    for lag, is_told in ((0, True), (3, False)):  # The second has the delay of a nerve.
        data = with_channels(raw, EMG=1e5 * (muscle - np.roll(electrode, lag)))
        result = qb.coherence(data, lead, reference="EMG", **given)
        assert result.peaks and says(result, "reference electrode") == is_told


@pytest.mark.long
def test_laterality_agrees_with_localize_on_the_real_fist(shared):
    data, options, _ = real.fist()
    lead = qb.make_forward(data.info, spacing=0.012)
    assert qb.localize(data, lead, **options).peaks[0].position[0] < -0.02
    assert qb.clinical.laterality(data, lead, **options).verdict == "left"


@pytest.mark.long
@pytest.mark.parametrize("name", real.RECORDINGS)
def test_good_recordings_get_none_of_these_warnings(shared, name):
    data, options, _ = real.RECORDINGS[name][0]()
    result = locate(data, qb.make_forward(data.info, spacing=0.014), **{"control": None} | options)
    causes = "Blinks", "Heartbeats", "unfiltered", "too short", "steady-state", "repeat"
    assert [cause for cause in causes if says(result, cause)] == []
