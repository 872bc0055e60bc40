import warnings
from functools import cache

import mne
import numpy as np
import pytest
from conformance.subjects import helmet
from mne.beamformer import make_dics
from release.surface import run
from scenes import LEFT, QUICK, RIGHT, cross_spectrum, dipole, miss

import quietbeam as qb
from benchmarks.trust import coherence as bench
from quietbeam import simulate
from quietbeam.analysis.coherence.spectra import COHERENCE_TAPER
from quietbeam.commands.coherence import CoherenceOptions
from quietbeam.commands.command import build
from quietbeam.core.covariance import scatter
from quietbeam.core.power import fourier_terms
from quietbeam.io.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::quietbeam.QuietbeamWarning")
TIMES = np.arange(6000) / 200
DRIVE, OTHER = (bench.rhythm(TIMES, np.random.default_rng(seed)) for seed in (1, 2))
EMG = bench.muscle(DRIVE, 200, np.random.default_rng(3))
NEAR = RIGHT + np.array([-0.012, -0.026, 0.009])  # 30 mm away
forward = cache(lambda: qb.make_forward(helmet(), spacing=0.012))
background = cache(lambda: simulate.raw(helmet(), duration=30))


def scene(*sources, **channels):
    raw = simulate.add(background(), [dipole(*source) for source in sources])
    return bench.with_channels(raw, **{"EMG": EMG} | channels)


def analyse(data, **more):
    given = dict(reference="EMG", band=(15, 30), statistics=QUICK) | more
    return qb.coherence(data, forward(), **given)


@pytest.fixture(scope="module")
def driven():
    return analyse(scene((RIGHT, 40, DRIVE)))


def test_a_peak_has_the_planted_coherence_moment_phase_and_delay(driven):
    (peak,) = driven.peaks
    assert miss(driven) < 4 and peak.p_value == 0.01 and peak.noise_radius < peak.radius < 0.02
    assert peak.value == pytest.approx(bench.SHARE, abs=0.06)
    assert peak.moment == pytest.approx(40e-9 * np.sqrt(bench.SHARE), rel=0.15)
    assert abs(peak.delay - bench.DELAY) < peak.delay_error < 0.005
    assert peak.phase == pytest.approx(2 * np.pi * peak.frequency * bench.DELAY, abs=0.2)
    spectrum, hz = np.abs(driven.coherency[0]) ** 2, driven.frequencies
    assert spectrum[(hz > 17) & (hz < 28)].min() > driven.chance
    assert np.mean(spectrum[(hz < 12) | (hz > 34)] > driven.chance) < 0.2
    assert driven.explained_variance > 0.9


@pytest.mark.parametrize("nam", [12, 150, 1200])
def test_a_source_of_any_size_is_one_peak_with_a_wrong_head_model(nam):
    wrong = mne.make_sphere_model((0.003, 0.003, 0.043), None)
    raw = simulate.add(background(), [dipole(RIGHT, nam, DRIVE)], head_model=wrong)
    result = analyse(bench.with_channels(raw, EMG=EMG))
    assert len(result.peaks) == 1 and miss(result) < 8
    gaps, values = np.linalg.norm(result.image.positions - RIGHT, axis=1), result.image.values
    # The top of a strong source's image is flat, since coherence saturates.
    assert values[gaps < 0.02].max() > 0.99 * values.max() > 2 * np.median(values)


def test_12_nam_in_the_real_background_are_found_within_8_mm(shared):
    error, radius, count, *_ = bench.driven("MEG", 12, False, 1000)
    assert error < min(8, radius) and count == 1


def test_the_noise_in_a_weak_sources_field_is_no_second_source(shared):
    assert bench.driven("EEG", 14, False, 107)[2] == bench.driven("MEG", 6, False, 101)[2] == 1


def test_two_sources_that_follow_one_reference_are_both_found():
    result = analyse(scene((RIGHT, 30, DRIVE), (LEFT, 30, bench.delayed(DRIVE, 200, 0.01))))
    assert len(result.peaks) == 2 and max(miss(result, RIGHT), miss(result, LEFT)) < 6
    assert sorted(peak.delay for peak in result.peaks) == pytest.approx([0.006, 0.016], abs=0.004)


def test_the_image_is_the_coherence_of_the_filters_of_make_dics():
    raw, lead = scene((RIGHT, 20, DRIVE)), qb.make_forward(helmet(), spacing=0.03)
    raw.info["line_freq"] = 1000  # so that no hum is taken out
    given = dict(reference="EMG", band=(15, 30), max_delay=0, loading=0.05, reject=None)
    image = qb.coherence(raw, lead, statistics=QUICK, **given).image
    segments = raw.get_data().reshape(75, 30, 200).swapaxes(0, 1)
    terms = fourier_terms(segments, 200, (15, 30), COHERENCE_TAPER)
    options = dict(pick_ori="vector", reduce_rank=True, depth=None)
    peer = make_dics(helmet(), lead, cross_spectrum(helmet(), terms[:, :74]), **options)
    weights = (peer["weights"][0] @ peer["whitener"]).reshape(-1, 3, 74)
    cross = scatter(terms)
    along, power = weights @ cross[:74, 74], weights @ cross[:74, :74].real @ weights.swapaxes(1, 2)
    explained = (along[:, :, None] * along[:, None].conj()).real / cross[74, 74].real
    best = np.linalg.eigvals(np.linalg.pinv(power, 1e-8) @ explained).real.max(axis=1)
    np.testing.assert_allclose(image.values, best, atol=1e-4 * best.max())


@pytest.mark.long
def test_false_alarms_are_near_their_level():
    """At a level of 30 %, 40 draws tell a test that is far too bold or too timid."""
    coarse, raw = qb.make_forward(helmet(), spacing=0.025), background().copy().crop(0, 12)
    statistics = qb.Statistics(permutations=39, alpha=0.3, bootstraps=20)
    given = dict(reference="EMG", band=(15, 30), reject=None, statistics=statistics)
    noises = np.random.default_rng(0).normal(size=(40, raw.n_times))
    results = (qb.coherence(bench.with_channels(raw, EMG=emg), coarse, **given) for emg in noises)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Peak . is pressed|Two sources fit")
        assert 5 <= sum(bool(result.peaks) for result in results) <= 19


@pytest.mark.parametrize("nam", [30, 300])
def test_neighbours_are_connected_only_if_one_follows_the_other_with_a_lag(nam):
    def pair(course):
        return analyse(scene((RIGHT, nam, DRIVE), (NEAR, nam, course)), reference=RIGHT)

    assert not pair(OTHER).peaks and not pair(OTHER + DRIVE).peaks
    result = pair(OTHER + bench.delayed(DRIVE, 200, 0.01))
    assert len(result.peaks) == 1 and miss(result, NEAR) < 6
    assert result.peaks[0].delay == pytest.approx(-0.01, abs=0.004)
    assert np.linalg.norm(result.seed - RIGHT) < 0.012


def test_the_imaginary_form_ignores_cross_talk():
    data = scene((RIGHT, 40, DRIVE), (LEFT, 40, OTHER), EMG=EMG + OTHER)
    assert len(analyse(data).peaks) == 2
    result = analyse(data, imaginary=True)
    assert len(result.peaks) == 1 and miss(result) < 6
    assert result.image.quantity == "imaginary coherence"


def test_a_confound_is_partialled_out():
    data = scene((RIGHT, 40, DRIVE), (LEFT, 40, OTHER), EMG=EMG + OTHER, EOG=OTHER)
    result = analyse(data, confounds="EOG")
    assert len(result.peaks) == 1 and miss(result) < 4


def test_a_drive_in_the_envelope_needs_rectifying():
    emg = np.random.default_rng(0).normal(size=6000) * np.exp(0.4 * DRIVE)
    data = scene((RIGHT, 40, DRIVE), EMG=emg)
    assert not analyse(data).peaks and miss(analyse(data, rectify=True)) < 5


def test_each_events_own_response_does_not_pass_for_coupling():
    onsets, codes = np.arange(0.5, 29.5, 0.5), np.tile([1, 2], 29)
    train = bench.pulses(TIMES, onsets[codes == 1] + 0.1)
    raw = scene((RIGHT, 100, train), EMG=EMG + 8 * train)
    events = np.c_[200 * onsets, 0 * codes, codes].astype(int)
    epochs = mne.Epochs(raw, events, tmin=-0.1, tmax=0.35, baseline=None, preload=True)
    assert not analyse(epochs).peaks and miss(analyse(epochs, subtract_average=False)) < 5


def test_a_shared_heartbeat_is_bridged_and_named(shared):
    data, options = bench.null_case(
        "a heartbeat, and no ECG", "real MEG", np.random.default_rng(1000)
    )
    with pytest.warns(qb.QuietbeamWarning, match="heartbeat.*ECG channel"):
        result = qb.coherence(
            data, bench.lead_field("real MEG", 0.016), reference="EMG", statistics=QUICK, **options
        )
    assert not result.peaks and 20 <= result.notes.choices["heartbeats bridged"] <= 26


def test_shared_mains_are_removed():
    hum = np.sin(2 * np.pi * 50.02 * TIMES)
    result = analyse(scene((RIGHT, 100, hum), EMG=EMG + 10 * hum), band=(35, 65))
    assert not result.peaks and result.notes.choices["mains removed (Hz)"] == [50, 60]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(reference="EMC"), "EMG"),
        (dict(reference="MEG 001"), "would count as a sensor"),
        (dict(reference=EMG), "add it to the data as a channel"),
        (dict(reference=None), "one channel's name"),
        (dict(reference=(43, 11, 71)), "metres"),
        (dict(reference=[qb.Sphere(RIGHT), qb.Sphere(LEFT)]), "is 2 regions"),
        (dict(reference=RIGHT, rectify=True), "muscle's fast activity"),
        (dict(band=(15, None)), "two ends"),
        (dict(max_delay=20), "in seconds"),
        (dict(max_delay=2), "Give more data"),
        (dict(confounds=[3]), "names of channels"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(qb.InputError, match=message):
        analyse(scene(), **change)


def test_a_result_is_saved_shown_and_reported(driven, tmp_path):
    again = qb.load(driven.save(tmp_path))
    np.testing.assert_array_equal(again.coherency, driven.coherency)
    assert again.to_data_frame().equals(driven.to_data_frame())
    assert again.to_data_frame().delay_ms[1] == pytest.approx(16, abs=4)
    np.testing.assert_allclose(again.to_dipole().pos[0], driven.peaks[0].position)
    page = qb.write_report(again, tmp_path / "a.html").read_text("utf-8")
    assert "1 source is coherent with EMG" in page and "leads by 1" in page
    curve = again.plot("spectra").axes[0].lines[0]
    np.testing.assert_allclose(curve.get_ydata(), np.abs(driven.coherency[0]) ** 2)


@pytest.mark.parametrize(
    ("text", "channel"),
    [
        ("EMG 061", "EMG 061"),
        ("UADC001-2104", "UADC001-2104"),
        ("12", "12"),
        ("channel:EMG:L", "EMG:L"),
        ("-40,10,80", None),
        ("mni:40 10 80", None),
        ("aal:left insula", None),
        ("lh.hand.label", None),
    ],
)
def test_the_command_tells_a_channel_from_a_place(text, channel):
    given = dict(recording="a.fif", out="o", band=(15, 30), confounds=("ECG, EOG",))
    command = build(CoherenceOptions, given | dict(reference=text))
    assert command.carried == (*[channel] * bool(channel), "ECG", "EOG")


def test_pooled_events_of_a_continuous_file_get_a_warning(tmp_path):
    marks = mne.Annotations(np.arange(1, 29), 0, ["a", "b"] * 14)
    scene().set_annotations(marks).save(tmp_path / "a_raw.fif")
    line = f"coherence {tmp_path}/a_raw.fif --reference EMG --band 15 30 --active 0 0.9"
    line += f" --forward absent.fif --out {tmp_path}/o --events"
    assert "common average" in run(f"{line} a,b")[1] and "common" not in run(f"{line} a")[1]


def test_a_study_gives_one_table_of_connections_with_channels_and_seeds(tmp_path):
    scene((RIGHT, 40, DRIVE), (LEFT, 40, OTHER + np.roll(DRIVE, 2))).save(tmp_path / "a_raw.fif")
    (tmp_path / "study.toml").write_text("""
        out = "o"
        report = false
        defaults = { command = "coherence", band = [15, 30], spacing = 14, permutations = 99 }
        recordings = [{ path = "a_raw.fif", participant = "1" }]
        analyses = { muscle = { reference = "EMG" }, seed = { reference = [43, 11, 71] } }
    """)
    code, said = run(f"batch {tmp_path}/study.toml --serial")
    assert code == 0, said
    table = read_table(tmp_path / "o/group/connectivity.tsv", [["value"]])
    assert table.text("analysis") == ["muscle", "muscle", "seed"]
    assert table.text("from")[0] == "EMG" and "left" in table.text("to")[2]
    assert table.numbers("delay_ms")[2] == pytest.approx(-10, abs=4)
