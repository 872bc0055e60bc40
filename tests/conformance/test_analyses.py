"""Each kind of flawed input, run against every analysis that can be given it."""

import pkgutil
import tracemalloc
from functools import cache
from importlib import import_module

import mne
import numpy as np
import pytest
from conformance.subjects import (
    DIRECTION,
    MIRROR,
    PLACE,
    SUBJECTS,
    assert_right,
    assert_same,
    covariance,
    cut,
    helmet,
    record,
    train,
    with_follower,
)
from scenes import tangential
from scipy.spatial.transform import Rotation

import quietbeam as qb
from quietbeam import simulate
from quietbeam.analysis.run import ANALYSES
from quietbeam.base.notes import collect

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
SPACING = 0.01


def every(fits=lambda subject: True):
    return pytest.mark.parametrize("subject", list(filter(fits, SUBJECTS)), ids=str)


def taking(*parameters):
    return every(lambda subject: any(map(subject.has, parameters)))


on_a_grid = every(lambda subject: subject.has("forward") and not subject.on_cortex)
continuous = every(lambda subject: subject.takes == "raw")


@pytest.fixture
def forward_for(subject, request):
    """A function from an info to the forward that the subject needs."""
    src = None
    if subject.on_cortex:
        src = request.getfixturevalue("shared") / "subjects/fsaverage5/bem/fsaverage5-ico-3-src.fif"

    def make(info):
        key = src, *info.ch_names, info.compensation_grade, info["dig"] is None
        if key not in FORWARDS:
            where = dict(src=src, trans="fsaverage") if src else dict(spacing=SPACING)
            FORWARDS[key] = qb.make_forward(info, **where)
        return FORWARDS[key]

    return make


FORWARDS, REFERENCES = {}, {}
scene = cache(lambda nam, name="mag148", step=2, seed=0: record(helmet(name, step), nam, seed))


@pytest.fixture
def raw(subject):
    return scene(subject.nam).copy()


@pytest.fixture
def forward(forward_for):
    return forward_for(helmet())


@pytest.fixture
def reference(subject, forward):
    """The answer on the scene without a flaw."""
    if str(subject) not in REFERENCES:
        REFERENCES[str(subject)] = subject.answer(subject.data(scene(subject.nam)), forward)
    return REFERENCES[str(subject)]


def with_data(raw, data):
    return mne.io.RawArray(data, raw.info)


def test_every_analysis_is_a_subject():
    for module in pkgutil.walk_packages(
        import_module("quietbeam.analysis").__path__, "quietbeam.analysis."
    ):
        import_module(module.name)
    assert {subject.function for subject in SUBJECTS} == set(ANALYSES.values())


@every()
def test_good_data_give_the_source_and_no_warning(subject, raw, forward):
    data, before = subject.data(raw), raw.get_data()
    with collect() as notes:
        result = subject.run(data, forward)
    assert_right(subject.read(result, data))
    assert not [text for text in notes.warnings if not subject.on_cortex or "atch" not in text]
    np.testing.assert_array_equal(raw.get_data(), before)
    if hasattr(result, "settings"):
        assert result.settings["heuristics"]["SAME_SOURCE"] == 0.01
        assert result.notes.choices["rank"] == 74


def without_components(raw, count):
    """Remove components obliquely, as ICA does, and round to single precision."""
    mixing = np.eye(74) + 0.01 * np.random.default_rng(0).normal(size=(74, 74))
    cleaner = mixing[:, count:] @ np.linalg.inv(mixing)[count:]
    return with_data(raw, (cleaner @ raw.get_data()).astype(np.float32))


@every()
def test_the_rank_is_found_after_components_were_removed(subject, raw, forward):
    with collect() as notes:
        assert_right(subject.answer(subject.data(without_components(raw, 4)), forward))
    assert notes.choices["rank"] == 70


@cache
def maxwell_filtered(nam):
    info = simulate.helmet("vectorview", 200)
    raw = mne.preprocessing.maxwell_filter(record(info, nam), origin=(0, 0, 0.04), regularize=None)
    raw.info["proc_history"].clear()
    return with_data(raw, raw.get_data().astype(np.float32))


@every()
def test_the_rank_is_found_after_maxwell_filtering_without_its_history(subject, forward_for):
    raw = maxwell_filtered(subject.nam)
    with collect() as notes:
        assert_right(subject.answer(subject.data(raw), forward_for(raw.info)))
    assert notes.choices["rank"] == 80  # the terms of an expansion of order 8


@every(lambda subject: subject.has("control") or subject.takes == "covariances")
def test_a_control_of_lower_rank_sets_the_common_subspace(subject, raw, forward):
    patterns = np.linalg.qr(np.random.default_rng(0).normal(size=(74, 6)))[0]
    control = with_data(raw, raw.get_data() - patterns @ patterns.T @ raw.get_data())
    given = dict(control=control.copy().crop(13))
    if subject.takes == "covariances":
        given = dict(noise_cov=covariance(cut(control), (-0.2, 0)))
    with collect() as notes:
        assert_right(subject.answer(subject.data(raw), forward, **given))
    assert notes.choices["rank"] == 68


@every(lambda subject: subject.too_many)
def test_asking_for_more_than_the_data_hold_is_refused(subject, raw, forward):
    with pytest.raises(qb.InputError, match=r"=500 is more than the data hold.*7\d at most"):
        subject.run(subject.data(raw), forward, **subject.too_many)


@every(lambda subject: subject.takes != "raw")
def test_fewer_samples_than_channels_give_finite_answers(subject, forward_for):
    raw = scene(subject.nam, "vectorview", 1)
    windows = dict(active=(0.07, 0.135), control=(-0.065, 0))  # 8 trials of 14 samples each
    changes = windows if subject.takes == "epochs" else dict(windows=windows)
    if subject.takes == "epochs" and not subject.has("active"):
        changes = {}
    if subject.has("length"):
        changes["length"] = 0.06
    answer = subject.answer(cut(raw)[:8], forward_for(raw.info), **changes)
    assert np.isfinite(answer.values).all() and answer.values.any()
    assert all(np.linalg.norm(place - PLACE) < 0.02 for place in answer.places[:1]), answer.places


@on_a_grid
def test_a_grid_point_at_the_spheres_centre_is_silent(subject, raw):
    sphere = mne.make_sphere_model((0, 0, 0.042), None)
    grid = mne.setup_volume_source_space(pos=14, sphere=(0, 0, 0.042, 0.075), mindist=0, exclude=0)
    forward = qb.make_forward(raw.info, head_model=sphere, src=grid)
    (centre,) = np.flatnonzero(np.linalg.norm(forward["source_rr"] - sphere["r0"], axis=1) < 1e-6)
    assert_right(answer := subject.answer(subject.data(raw), forward))
    assert answer.image is None or answer.image.values[centre] == 0


@pytest.fixture(scope="module")
def ctf_info(shared):
    raw = mne.io.read_raw_ctf(shared / "somatosensory" / "somMDYO-18av.ds", preload=True)
    raw.info["bads"] = []
    kinds = np.array(raw.get_channel_types())
    picks = [*np.flatnonzero(kinds == "ref_meg"), *np.flatnonzero(kinds == "mag")[::2]]
    return raw.pick(picks).resample(200).info


@taking("forward")
def test_compensation_grades_are_reconciled_or_refused(subject, ctf_info, forward_for):
    compensated, forward = record(ctf_info, subject.nam), forward_for(ctf_info)
    references = mne.pick_types(ctf_info, meg=False, ref_meg=True)
    compensated[references] = 1e-12 * np.random.default_rng(0).normal(size=(len(references), 5000))
    plain = compensated.copy().apply_gradient_compensation(0)
    refused = plain if subject.takes == "covariances" else plain.copy().pick("mag")
    with pytest.raises(qb.InputError, match="grade 0 and the forward at grade 3"):
        subject.run(subject.data(refused), forward)
    if subject.takes != "covariances":
        with collect() as notes:
            answers = [subject.answer(subject.data(raw), forward) for raw in (plain, compensated)]
        assert_same(*answers)
        assert notes.choices["channels"] == len(ctf_info.ch_names) - len(references)


@every()
def test_the_order_and_spelling_of_channels_do_not_matter(subject, raw, forward, reference):
    raw.reorder_channels(list(np.random.default_rng(0).permutation(raw.ch_names)))
    raw.rename_channels(lambda name: name.replace(" ", ""))
    assert_same(subject.answer(subject.data(raw), forward), reference)


@taking("forward")
def test_channels_that_the_forward_lacks_are_listed(subject, raw, forward):
    fewer = mne.pick_channels_forward(forward, raw.ch_names[1:])
    with pytest.warns(qb.QuietbeamWarning, match="Left out MEG 001: not in the forward"):
        assert_right(subject.answer(subject.data(raw), fewer))


@cache
def three_types(nam):
    meg, eeg = (record(helmet(name, step), nam) for name, step in (("vectorview", 4), ("eeg64", 2)))
    raw = meg.add_channels([eeg], force_update_info=True)
    for channel, placed in zip(raw.info["chs"][-32:], eeg.info["chs"], strict=True):
        channel["loc"] = placed["loc"]
    return raw


@every(lambda subject: subject.takes != "info")
def test_the_unit_of_one_sensor_type_does_not_matter(subject, forward_for):
    raw = three_types(subject.nam)
    factors = np.where(np.array(raw.get_channel_types()) == "mag", 1e6, 1.0)[:, None]
    forward, rescaled = forward_for(raw.info), forward_for(raw.info).copy()
    rescaled["sol"]["data"] = forward["sol"]["data"] * factors
    answer = subject.answer(subject.data(with_data(raw, raw.get_data() * factors)), rescaled)
    assert_same(answer, subject.answer(subject.data(raw), forward))


@every()
def test_the_eeg_reference_does_not_matter(subject, forward_for):
    raw = scene(2 * subject.nam, "eeg64", 1)
    single, average = (
        subject.answer(
            subject.data(raw.copy().set_eeg_reference(to).drop_channels("P3")),
            forward_for(raw.info),
        )
        for to in (["Cz"], "average")
    )
    assert_same(single, average)


@every()
def test_polarity_does_not_depend_on_the_noise(subject, forward):
    assert_right(answer := subject.answer(subject.data(scene(subject.nam, seed=1)), forward))
    assert answer.orientation is None or answer.orientation @ DIRECTION > 0.7


@pytest.fixture(scope="module")
def on_disk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    for seconds in (100, 300):
        raw = record(helmet(), 250, duration=seconds, n_background=40)
        with_follower(raw, "EMG").save(folder / f"{seconds}_raw.fif")
    return folder


@every(lambda subject: subject.takes == "raw" and subject.has("forward"))
def test_continuous_data_are_streamed(subject, forward, on_disk):
    peaks = []
    for seconds in (100, 300):
        raw = mne.io.read_raw(on_disk / f"{seconds}_raw.fif")
        halves = dict(active=(0, seconds / 2), control=(seconds / 2, None))
        tracemalloc.start()
        subject.run(raw, forward, **halves if subject.has("active") else {})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.5 * 74 * 200 * 200 * 8  # of the 200 s that were added


@every(lambda subject: subject.has("band") and subject.takes == "raw" and subject.has("active"))
def test_two_sources_a_quarter_cycle_apart_are_both_seen(subject, forward):
    def rhythm(phase):
        return lambda times: np.sin(40 * np.pi * times + phase) * (times < 12.5)

    pairs = (PLACE, 0), (MIRROR, np.pi / 2)
    sources = [simulate.Dipole(at, tangential(at), 20e-9, rhythm(phase)) for at, phase in pairs]
    answer = subject.answer(simulate.raw(helmet(), sources, duration=25), forward)
    assert np.isrealobj(answer.values) and np.isfinite(answer.values).all()
    if answer.image is not None:
        near = [np.linalg.norm(answer.image.positions - at, axis=1) < 0.015 for at, _ in pairs]
        tops = [answer.image.values[mask].max() for mask in near]
        assert min(tops) > np.quantile(answer.image.values, 0.98)


@every(lambda subject: subject.read.__name__ in ("peaks", "sensors", "filters"))
def test_an_oblique_source_keeps_its_weak_direction(subject):
    rng = np.random.default_rng(0)
    points = np.vstack([PLACE, rng.uniform(-0.04, 0.04, (20, 3)) + np.array([0, 0, 0.06])])
    src = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})
    forward = qb.make_forward(helmet(), src=src)
    turns = Rotation.random(len(points), np.random.default_rng(0)).as_matrix()
    left = np.linalg.qr(rng.normal(size=(len(points), 74, 3)))[0] * [1, 0.5, 0.05]
    forward["sol"]["data"] = 1e-5 * np.hstack(left @ turns)
    orientation = np.ones(3) / np.sqrt(3) @ turns[0]
    signal = np.outer(forward["sol"]["data"][:, :3] @ orientation, train(np.arange(5000) / 200))
    raw = mne.io.RawArray(1e-7 * signal + 1e-14 * rng.normal(size=signal.shape), helmet())
    # Without its weak direction this would be 0.82.
    assert abs(subject.answer(subject.data(raw), forward).orientation @ orientation) > 0.95


@every(lambda subject: subject.ignored)
def test_an_argument_that_would_be_ignored_is_refused(subject, raw, forward):
    with pytest.raises(qb.InputError):
        subject.run(subject.data(raw), forward, **subject.ignored)


@every(lambda subject: subject.read.__name__ in ("peaks", "filters", "side", "rhythms"))
def test_sensor_noise_leaves_no_blob_at_the_centre(subject, forward):
    image = subject.answer(subject.data(record(helmet(), 0, background=0)), forward).image
    depth, sizes = np.linalg.norm(image.positions - [0, 0, 0.04], axis=1), np.abs(image.values)
    assert sizes[depth < 0.025].mean() < 2 * sizes[depth > 0.05].mean()


@every()
def test_broken_channels_are_left_out_and_named(subject, raw, forward):
    data, names = raw.get_data(), [raw.ch_names[at] for at in (10, 20, 30, 40)]
    data[10, 390:410], data[20], data[40, 590:610] = np.nan, 0, np.inf
    data[30] = 1e-10 * np.random.default_rng(0).normal(size=5000)
    pattern = f"{names[0]} holds NaN.*{names[1]} is flat.*{names[2]} is .* times.*{names[3]} holds"
    with pytest.warns(qb.QuietbeamWarning, match=pattern):
        result = subject.run(subject.data(with_data(raw, data)), forward)
    fewer = subject.data(raw.drop_channels(names))
    assert_same(subject.read(result, fewer), subject.answer(fewer, forward))


@continuous
def test_nothing_inside_a_bad_segment_matters(subject, raw, forward):
    marks = mne.Annotations([4.25, 17], [0.15, 1], ["BAD_lost", "bad jump"])
    expected = subject.answer(raw.copy().set_annotations(marks), forward)
    data = raw.get_data()
    data[:, 850:881], data[7, 3400:3600], data[9, 3450:3500] = np.nan, np.inf, 1e-8
    with collect() as notes:
        answer = subject.answer(with_data(raw, data).set_annotations(marks), forward)
    assert not notes.choices["dropped channels"]
    assert np.isfinite(answer.values).all()
    if answer.image is not None:
        assert_same(answer, expected)
    assert_right(answer)


@continuous
@pytest.mark.parametrize("name", ["boundary", "EDGE boundary"])
def test_a_join_is_no_signal(subject, raw, forward, name):
    """The field steps at each join. EEGLAB gives one the duration of what was cut out."""
    joins = np.array([3.3, 6.8, 9.8, 18.2])
    marks = mne.Annotations(joins, 2.0 * (name == "boundary"), name)
    step = simulate.Dipole(
        MIRROR, tangential(MIRROR), 3e-6, lambda t: np.searchsorted(joins - 1e-6, t) % 2
    )
    plain = subject.run(raw.copy().set_annotations(marks), forward)
    with collect() as notes:
        stepped = subject.run(simulate.add(raw, [step]).set_annotations(marks), forward)
    answer, expected = subject.read(stepped, raw), subject.read(plain, raw)
    assert not any("skipped" in choice for choice in notes.choices)
    assert len(answer.places) == len(expected.places)
    if subject.has("forward"):
        assert_same(answer, expected, 0.05)
    else:  # Cleaned data are not filtered, so compare them before the first step.
        np.testing.assert_allclose(stepped[:, :600][0], plain[:, :600][0], atol=1e-16)


@taking("active")
@pytest.mark.parametrize(
    ("windows", "message"),
    [
        (dict(active=(150, 200)), "not within the data, which run from.*milliseconds"),
        (dict(control=(-3, -1)), "control window.*which run from"),
        (dict(active=(0.15, 0.05)), "smaller first"),
    ],
)
def test_a_wrong_window_names_its_cause(subject, raw, forward, windows, message):
    with pytest.raises(qb.InputError, match=message):
        subject.run(subject.data(raw), forward, **windows)


@taking("band", "bands")
def test_a_band_above_nyquist_names_the_limit(subject, raw, forward):
    band = dict(band=(20, 150)) if subject.has("band") else dict(bands=[(20, 150)])
    with pytest.raises(qb.InputError, match="Nyquist frequency, 100 Hz"):
        subject.run(subject.data(raw), forward, **band)


@every(lambda subject: not subject.on_cortex and subject.function is not qb.denoise)
def test_an_unknown_head_gets_a_warning_or_says_what_to_supply(subject, raw, forward_for):
    bare = mne.io.RawArray(raw.get_data(), mne.Info({**raw.info, "dig": None}))
    result = subject.run(subject.data(bare), forward_for(bare.info))
    assert any("head shape" in text for text in result.notes.warnings)
    eeg = mne.io.RawArray(raw.get_data() * 1e7, mne.create_info(74, 200, "eeg"))
    with pytest.raises(qb.InputError, match="montage"):
        subject.run(subject.data(eeg), None)


@taking("forward")
def test_a_forward_for_another_head_position_is_flagged(subject, raw, forward):
    raw.info["dev_head_t"]["trans"][2, 3] += 0.01
    assert any(
        "10 mm from" in text for text in subject.run(subject.data(raw), forward).notes.warnings
    )


@taking("null")
def test_a_null_removes_an_artefact(subject, raw, forward):
    pattern = np.random.default_rng(0).normal(size=74)
    null = dict(zip(raw.ch_names, pattern, strict=True))
    spoilt = with_data(raw, raw.get_data() + 3e-13 * np.outer(pattern, train(raw.times - 0.03)))
    answer, expected = (subject.answer(subject.data(r), forward, null=null) for r in (spoilt, raw))
    assert_same(answer, expected, 0.02)
    assert_right(answer)
