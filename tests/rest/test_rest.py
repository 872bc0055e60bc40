"""Maps, time courses and networks of known sources, and of a real person's alpha rhythm."""

import csv
from functools import cache

import mne
import numpy as np
import pytest
from batch.studies import write_study
from numpy.testing import assert_allclose
from release.surface import run
from scenes import LEFT, RIGHT, moved, tangential
from scipy.signal import hilbert

import quietbeam as qb
from quietbeam import simulate
from quietbeam.simulate.sources import coloured

INFO = mne.pick_info(simulate.helmet("mag148", 100), np.arange(0, 148, 2))
BESIDE = RIGHT + np.array([0, -0.026, 0])
REGIONS = {"right": RIGHT, "left": LEFT, "beside": BESIDE}
REGIONS = {name: qb.Sphere(at, 0.012) for name, at in REGIONS.items()}
forward = cache(lambda spacing=0.012: qb.make_forward(INFO, spacing=spacing))


def rhythm(hz, seconds=40, seed=0):
    times, rng = np.arange(100 * seconds) / 100, np.random.default_rng(seed)
    (course,) = coloured(lambda f: np.exp(-((f - hz) ** 2)), times, (1,), rng)
    return course / course.std()


def record(*sources, info=INFO, seconds=40, **more):
    dipoles = [simulate.Dipole(at, tangential(at), 1e-9, course) for at, course in sources]
    return simulate.raw(info, dipoles, duration=seconds, n_background=60, **more)


def rest(data, **more):
    return qb.rest(data, forward(), **dict(regions=None, reject=None) | more)


def at(image, position):
    return image.values[np.linalg.norm(image.positions - position, axis=1).argmin()]


def miss(image, position):
    return 1e3 * np.linalg.norm(image.positions[image.values.argmax()] - position)


@pytest.fixture(scope="module")
def raw():
    return record((RIGHT, 60 * rhythm(11.8)), (LEFT, 60 * rhythm(6.6, seed=1)))


@pytest.fixture(scope="module")
def result(raw):
    return rest(raw, regions=REGIONS)


def test_two_rhythms_are_mapped_with_their_own_frequencies(result):
    for band, place, hz in (("alpha", RIGHT, 11.8), ("theta", LEFT, 6.6)):
        assert miss(result.absolute[band], place) < 13 and miss(result.relative[band], place) < 13
        assert at(result.peak_frequency, place) == pytest.approx(hz, abs=0.4)
    assert_allclose(sum(image.values for image in result.relative.values()), 1, atol=1e-3)
    rows = result.to_data_frame().set_index(["region", "band"])
    assert rows.peak_hz["left", "beta"] == pytest.approx(6.6, abs=0.4)
    assert rows.power_nAm2["right", "alpha"] > 2 * rows.power_nAm2["left", "alpha"]


def test_absolute_power_is_proportional_and_a_strong_source_is_not_cancelled():
    course, powers = rhythm(20), []
    for nam in (30, 3000):
        found = rest(record((RIGHT, nam * course)), bands="beta", regions=REGIONS)
        powers.append(at(found.image, RIGHT))
        assert np.corrcoef(found.regions.time_courses[0, 0], course)[0, 1] > 0.7
    floor = at(rest(record(), bands="beta").image, RIGHT)
    assert (powers[1] - floor) / (powers[0] - floor) == pytest.approx(1e4, rel=0.15)


def test_sensor_noise_has_no_centre_and_no_peak_and_an_empty_room_removes_it():
    noise, room = record(background=0), record(background=0, seed=1, seconds=30)
    plain, less = rest(noise), rest(noise, empty_room=room)
    is_deep = np.linalg.norm(plain.image.positions - [0, 0, 0.04], axis=1) < 0.03
    for image in (plain.image, plain.relative["alpha"]):
        assert image.values[is_deep].mean() < 1.1 * image.values[~is_deep].mean()
    assert np.isfinite(plain.peak_frequency.values).mean() < 0.02
    assert less.image.values.mean() < 0.1 * plain.image.values.mean()


def test_an_empty_room_takes_a_hum_out_of_the_maps_and_leaves_the_brain():
    hum = (LEFT * [1, 1, 0.5], 200 * np.sin(2 * np.pi * 16.7 * np.arange(4000) / 100))
    data, room = record((RIGHT, 40 * rhythm(20)), hum), record(hum, background=0, seed=1)
    assert miss(rest(data, bands="beta").image, RIGHT) > 50
    assert miss(rest(data, bands="beta", empty_room=room).image, RIGHT) < 13


def test_signs_agree_between_people_and_can_be_aligned(result):
    course = rhythm(11.8, seed=2)
    info = moved(INFO, (4, -6, 5), 8)
    grid = qb.make_forward(info, spacing=0.012)
    other = qb.rest(record((RIGHT, 60 * course), info=info, seed=3), grid, regions=REGIONS).regions
    for regions, truth in ((result.regions, rhythm(11.8)), (other, course)):
        assert np.corrcoef(regions.time_courses[0, 0], truth)[0, 1] > 0.7
    flipped = type(other)(**vars(other) | dict(orientations=-other.orientations))
    aligned = flipped.aligned_to(result.regions)
    assert_allclose(aligned.orientations[0], other.orientations[0])
    assert_allclose(aligned.time_courses[0, 0], -other.time_courses[0, 0])


@pytest.mark.parametrize(
    ("nam", "leakage"), [(30, "multi-source"), (300, "multi-source"), (30, "pairwise")]
)
def test_coupling_is_found_and_a_neighbours_leak_is_not(nam, leakage):
    slow = np.exp(0.6 * np.array([rhythm(0, 90, seed) for seed in (5, 6)]))
    first, second, third = (hilbert(rhythm(10.5, 90, seed)) for seed in range(3))
    courses = slow[[0, 0, 1]] * np.real([first, 0.6j * first + 0.8 * second, third])
    data = record(*zip((RIGHT, LEFT, BESIDE), nam * courses / 1.4, strict=True), seconds=90)
    options = dict(bands="alpha", regions=REGIONS, leakage=leakage, reject=None)
    network = qb.rest(data, forward(0.007), **options).networks["alpha"]
    assert network.envelope_correlation[0, 1] > 0.3 and network.phase_lag_index[0, 1] > 0.6
    assert abs(network.envelope_correlation[0, 2]) < 0.2 and network.phase_lag_index[0, 2] < 0.25


def test_gaps_are_marked_and_nothing_rings_out_of_them(raw, result):
    spoilt = raw.copy().set_annotations(mne.Annotations(20, 2, "BAD"))
    spoilt[:, 2050:2100] = 1e-6
    regions = rest(spoilt, regions=REGIONS).regions
    (gap,) = regions.to_raw().annotations
    assert (gap["onset"], gap["duration"]) == pytest.approx((20, 2), abs=0.02)
    assert np.isnan(regions.time_courses[0, :, 2000:2200]).all()
    assert np.nanmax(np.abs(regions.time_courses)) < 1.5 * result.regions.time_courses.max()


def test_time_courses_keep_their_timing_when_they_are_thinned(raw):
    regions = rest(raw.copy().resample(500), regions=REGIONS).regions
    truth = np.interp(regions.times, np.arange(4000) / 100, rhythm(11.8))
    assert regions.sfreq == pytest.approx(500 / 3)
    assert np.corrcoef(regions.time_courses[0, 0], truth)[0, 1] > 0.8


def test_trials_give_the_maps_of_the_continuous_data(raw, result):
    found = rest(mne.make_fixed_length_epochs(raw, 4), regions=REGIONS)
    assert_allclose(found.image.values, result.image.values, rtol=0.2)
    assert len(found.regions.to_epochs()) == 10


def test_default_bands_are_those_that_the_data_hold(raw):
    found = rest(raw.copy().filter(7, 25))
    assert found.bands == {"alpha": (8, 13), "beta": (13, 25)} and not found.notes.warnings
    assert np.isnan(rest(raw.copy().filter(13, 30)).peak_frequency.values).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(bands="alfa"), "alpha"),
        (dict(bands=(8, 13)), "pair|two"),
        (dict(bands=[]), "names or pairs"),
        (dict(bands={"../a": (8, 13)}), "names of files"),
        (dict(bands=["alpha", "alpha"]), "given once"),
        (dict(bands=[(10, 10.2)]), "Widen it"),
        (dict(peak_band=(None, 12)), "above zero"),
        (dict(leakage="none"), "multi-source"),
        (dict(regions="aal"), "A region is"),
        (dict(empty_room=mne.make_ad_hoc_cov(INFO)), "no spectrum"),
    ],
)
def test_bad_options_are_named(raw, options, message):
    with pytest.raises(qb.InputError, match=message):
        rest(raw, **options)


@pytest.mark.filterwarnings("ignore:The two recordings pass")
def test_too_little_data_are_refused(raw):
    with pytest.raises(qb.InputError, match="4 segments of 2 s"):
        rest(raw.copy().crop(0, 5))
    with pytest.raises(qb.InputError, match="empty room has too few"):
        rest(raw, empty_room=raw.copy().crop(0, 5))
    with pytest.raises(qb.InputError, match="Filter it as the data"):
        rest(raw, empty_room=raw.copy().filter(None, 30))


def test_a_saved_result_is_whole_and_reports_itself(result, tmp_path):
    loaded = qb.load(result.save(tmp_path))
    assert loaded.table() == result.table() and loaded.connections() == result.connections()
    assert_allclose(loaded.regions.time_courses, result.regions.time_courses)
    page = qb.write_report(loaded, tmp_path / "report.html").read_text("utf-8")
    assert "The coupling of 3 regions" in page and "Hipp JF" in page


def test_a_study_joins_the_matrices(tmp_path):
    study = write_study(tmp_path, [30e-9] * 2)
    start = study.read_text().partition("[defaults]")[0]
    study.write_text(
        f'{start}[analyses.quiet]\ncommand = "rest"\nspacing = 16\nbands = ["alpha", [15, 25]]\n'
        'regions = ["a=-45,0,75:20", "b=40,-25,75:20"]\n'
    )
    code, said = run(f"batch {study} --serial")
    assert code == 0, said
    with (tmp_path / "derived/group/connectivity.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert len(rows) == 8 and {(row["from"], row["to"]) for row in rows} == {("a", "b")}
    assert {row["band"] for row in rows} == {"8 to 13 Hz", "15 to 25 Hz"}
    assert (tmp_path / "derived/group/tables-quiet/power.tsv").is_file()


@pytest.mark.filterwarnings("ignore:.*montage")
def test_alpha_is_posterior_and_stronger_with_the_eyes_closed(shared):
    runs = [mne.io.read_raw_edf(shared / f"eegmmi/S001R0{number}.edf") for number in (1, 2)]
    for raw in runs:
        mne.datasets.eegbci.standardize(raw)
        raw.set_montage("colin27_1005")
    grid = qb.make_forward(runs[0].info, spacing=0.012)
    opened, closed = (qb.rest(raw, grid, bands="alpha") for raw in runs)
    for kind, ratio in (("absolute", 5), ("relative", 2)):
        before, after = (getattr(own, kind)["alpha"] for own in (opened, closed))
        top = after.values.argmax()
        assert after.anatomy.to_mni(after.positions[top])[1] < -0.06
        assert after.values[top] > ratio * before.values[top]
    assert closed.peak_frequency.values[top] == pytest.approx(10, abs=0.5)
    assert not closed.notes.warnings
    # With as many regions as channels, the first dipoles explain some regions altogether.
    assert np.isfinite(closed.networks["alpha"].envelope_correlation).all()
    assert np.isfinite(closed.regions.time_courses[..., :1000]).all()
