import shlex
import shutil

import mne
import nibabel
import numpy as np
import pytest
from test_exports import mri_slices, saved

import quietbeam as qb
from quietbeam.io.tables import read_positions, read_table

WINDOWS = ["--active", 0.05, 0.15, "--control", -0.2, 0]
QUICK = ["--channels", "mag", "--spacing", 12, "--no-report"]
# tests/release holds the default method to the same places, at the default spacing.
PREWHITENING = ("--method", "prewhitening", "--no-report", "--spacing", 8)
LEFT_FIELD = (15, -66, 69)


@pytest.fixture
def raw_file(shared):
    return shared / "audvis" / "audvis_raw.fif"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def peaks(run, out):
    """Run localize, and return the peaks in mm."""

    def peaks(*words):
        done = run("localize", *words, "--out", out, "--overwrite")
        assert done.code == 0, done.err
        return read_positions(out / "peaks.tsv")[1] * 1e3

    return peaks


def distance(points, reference):
    return np.linalg.norm(points - np.array(reference), axis=-1)


@pytest.mark.parametrize(("event", "reference"), [(3, LEFT_FIELD), (4, (-20, -61, 67))])
def test_visual_cortex(peaks, raw_file, event, reference):
    found = peaks(raw_file, "--events", event, *WINDOWS, *PREWHITENING)
    assert distance(found[0], reference) < 20


def test_somatosensory_cortex_in_the_4d_average(peaks, shared):
    windows = ["--active", 0.035, 0.07, "--control", "start", -0.005]
    found = peaks(shared / "somatosensory" / "magnes248-ave.fif", *windows, *PREWHITENING)
    assert distance(found[0], (-49, -3, 80)) < 15


def test_somatosensory_cortex_in_the_ctf_average(peaks, shared):
    windows = ["--active", 0.02, 0.07, "--control", -0.05, -0.005]
    x, y, z = peaks(shared / "somatosensory" / "somMDYO-18av.ds", *windows, *PREWHITENING)[0]
    assert -60 <= x <= -20 and -20 <= y <= 20 and 85 <= z <= 120


@pytest.mark.long
def test_the_files_agree_with_each_other_and_the_recorded_command_repeats_them(
    run, raw_file, shared, out, tmp_path
):
    named = shutil.copyfile(raw_file, tmp_path / "<b>run & 1.dat")
    trans = shared / "audvis" / "audvis-trans.fif"
    anatomy = ["--subject", "sample", "--subjects-dir", shared / "subjects", "--trans", trans]
    done = run("localize", named, "--events", 3, *WINDOWS, "--spacing", 10, *anatomy, "--out", out)
    assert done.code == 0
    assert done.err.startswith("Warning: MEG 2443 is") and done.err.count("\n") == 1
    result, table = qb.load(out), read_table(out / "peaks.tsv", [["x_mm"]])
    header = (out / "peaks.tsv").read_text()
    assert header.startswith("x_mm\ty_mm\tz_mm\tvalue\tp_value\tradius_mm\tmoment_nAm\t")
    top = result.peaks[0]
    assert table.numbers("x_mm")[0] == pytest.approx(top.position[0] * 1e3, abs=0.05)
    assert table.text("mni_approximate")[0] == "no"

    image = nibabel.load(out / "image.nii.gz")
    voxel = np.unravel_index(image.get_fdata().argmax(), image.shape)
    in_mri = [table.numbers(f"mri_{axis}_mm")[0] for axis in "xyz"]
    assert distance(nibabel.affines.apply_affine(image.affine, voxel), in_mri) < 10
    estimate = mne.read_source_estimate(out / "image-stc.h5")
    np.testing.assert_allclose(estimate.data[:, 0], result.image.values)
    courses = np.loadtxt(out / "time_courses.tsv", skiprows=1)
    np.testing.assert_allclose(courses[:, 1:].T, result.time_courses * 1e9, rtol=1e-6)

    page = (out / "report.html").read_text()
    assert "MEG 2443" in page and "not high-passed" in page
    assert "&lt;b&gt;run &amp; 1.dat" in page and "<b>run" not in page
    again = tmp_path / "again"
    run(*shlex.split(result.settings["command"])[1:], "--no-report", "--out", again)
    assert (again / "peaks.tsv").read_text() == (out / "peaks.tsv").read_text()


@pytest.mark.long
def test_dicom_is_written_with_the_rest_or_nothing_is(run, raw_file, shared, out, tmp_path):
    trans = shared / "audvis" / "audvis-trans.fif"
    anatomy = ["--subject", "sample", "--subjects-dir", shared / "subjects", "--trans", trans]
    words = ["localize", raw_file, "--events", 3, *WINDOWS, *QUICK, *anatomy, "--out", out]
    assert run(*words, "--dicom", tmp_path).code == 1 and not out.exists()
    slices = mri_slices(shared)
    series = saved(slices, tmp_path / "series")
    assert run(*words, "--dicom", series).code == 0
    assert len(list((out / "dicom").iterdir())) == len(slices)
    assert run(*words, "--overwrite").code == 0 and not (out / "dicom").exists()


def test_background_alone_gives_a_table_without_rows(run, raw_file, out, tmp_path):
    onsets = np.random.default_rng(0).uniform(0, 0.3, 30) + 1 + 0.7 * np.arange(30)
    (table := tmp_path / "events.csv").write_text("Onset\n" + "\n".join(map(str, onsets)))
    events = ["--event-table", table, "--events", "event"]
    done = run("localize", raw_file, *events, *WINDOWS, *QUICK, "--out", out)
    assert done.code == 0 and "No source stands out" in done.out
    (header,) = (out / "peaks.tsv").read_text().splitlines()
    assert header.startswith("x_mm\ty_mm\tz_mm\t")


def test_a_contrast_of_the_visual_fields_finds_both_sides(peaks, raw_file):
    options = ["--spacing", 10, "--n-sources", 2, "--no-report"]
    found = peaks(raw_file, "--events", 3, "--versus", 4, *WINDOWS, *options)
    assert sorted(np.sign(found[:, 0])) == [-1, 1] and (found[:, 1] < -40).all()


def test_the_control_may_be_a_covariance_or_a_recording(peaks, raw_file, shared):
    for control in (shared / "audvis" / "baseline-cov.fif", raw_file):
        options = ["--control-file", control, "--spacing", 10, "--no-report"]
        found = peaks(raw_file, "--events", 3, "--active", 0.05, 0.15, *options)
        assert distance(found[0], LEFT_FIELD) < 15


def test_a_bem_and_the_forward_made_from_it_give_the_same_peak(peaks, raw_file, shared, tmp_path):
    bem = shared / "subjects" / "sample" / "bem" / "sample-1280-bem-sol.fif"
    trans = shared / "audvis" / "audvis-trans.fif"
    common = [raw_file, "--events", 3, *WINDOWS, "--channels", "mag", "--no-report"]
    found = peaks(*common, "--bem", bem, "--trans", trans, "--spacing", 12)
    info = mne.io.read_raw(raw_file).pick("mag").info
    qb.make_forward(info, spacing=0.012, head_model=bem, trans=trans).save(tmp_path / "a-fwd.fif")
    assert distance(peaks(*common, "--forward", tmp_path / "a-fwd.fif")[0], found[0]) < 0.5
    assert found[0, 0] > 0 and found[0, 1] < -40


def test_a_null_hides_one_auditory_cortex_and_leaves_the_other(peaks, raw_file):
    options = ["--spacing", 10, "--null", "58,13,64:25", "--no-report"]
    found = peaks(raw_file, "--events", "1,2", *WINDOWS, *options)
    assert found[0, 0] < -40 and distance(found, (58, 13, 64)).min() > 25


def test_method_options_reach_the_method(peaks, raw_file, out):
    options = ["--method", "prewhitening", "--components", 3, "--permutations", 99, "--seed", 5]
    peaks(raw_file, "--events", 3, *WINDOWS, *QUICK, *options, "--n-sources", 1)
    settings = qb.load(out).settings
    assert settings["options"]["components"] == 3
    assert (settings["statistics"]["permutations"], settings["statistics"]["seed"]) == (99, 5)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--events 3 --active 50 150 --control -200 0", "were these milliseconds"),
        ("--events 9 {windows}", "no event '9'. Choose from: 1 (7×), 2 (8×)"),
        ("--events 3 {windows} --band 1 400", "Nyquist frequency, 300.307 Hz"),
        ("{windows}", "choose events with --events. It has: 1 (7×)"),
        ("--events 3 --active 0.15 0.05 --control -0.2 0", "smaller first"),
        ("--events 3 --active -0.1 0.1 --control -0.2 0", "overlap"),
        ("--events 3 --active 0.05 0.15 --control start 0", "not as start or end"),
        ("--events 3 --active 0.05 0.15", "There is no control"),
        ("--events 3 {windows} --control-file a.fif", "each give the control"),
        ("--events 3 {windows} --bads MEG2444", "Did you mean 'MEG 244"),
        ("--events 3 {windows} --channels ecog", "Choose from: meg, mag, grad, eeg"),
        ("--events 3 {windows} --method prewhiten", "Did you mean 'prewhitening'"),
        ("--events 3 {windows} --method lcmv --components 3", "ignored by the method lcmv"),
        ("--events 3 {windows} --loading 0.1", "ignored by the method auto"),
        ("--events 3 {windows} --spacing 0.005", "--spacing is in mm"),
        ("--events 3 {windows} --spacing 0.1", "GB of memory"),
        ("--events 3 {windows} --permutations 99999999", "GB of memory"),
        ("--events 3 {windows} --forward a.fif --spacing 5", "takes the place of --spacing"),
        ("--events 3 {windows} --bem a.fif", "needs the coregistration"),
        ("--events 3 {windows} --null 0.05,0,0.06", "looks like metres"),
        ("--events 3 {windows} --dicom .", "needs the subject's own MRI"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(run, raw_file, tmp_path, out, words, cause):
    words = words.format(windows=" ".join(map(str, WINDOWS))).split()
    done = run("localize", raw_file, *words, "--out", out)
    assert done.code == 1
    assert done.err.startswith("Error: ") and cause in done.err and done.err.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("active", "cause"), [((35, 70), "milliseconds"), ((0.1, 0.3), "0.1946")])
def test_a_window_outside_an_average_names_the_range(run, shared, out, active, cause):
    path = shared / "somatosensory" / "magnes248-ave.fif"
    done = run("localize", path, "--active", *active, "--control", "start", 0, "--out", out)
    assert done.code == 1 and cause in done.err and "-0.04522 to 0.1946 s" in done.err


def test_a_window_that_is_no_number_is_a_usage_error(run, raw_file, out):
    done = run("localize", raw_file, "--active", "50ms", "150ms", "--out", out)
    assert done.code == 2 and "'50ms' is not a number of seconds" in done.err


def test_damaged_input_and_impossible_output_get_one_line(run, raw_file, shared, tmp_path, out):
    (cut := tmp_path / "cut_raw.fif").write_bytes(raw_file.read_bytes()[:9_000_000])
    name = "somMDYO-18av.ds"
    partial = tmp_path / name
    shutil.copytree(
        shared / "somatosensory" / name, partial, ignore=shutil.ignore_patterns("*.res4")
    )
    before = sorted(tmp_path.rglob("*"))
    for recording, folder, cause in [
        (cut, out, "is truncated"),
        (partial, out, "lacks somMDYO-18av.res4"),
        (raw_file, cut / "out", "is a file"),
        (raw_file, tmp_path, "already holds"),
    ]:
        done = run("localize", recording, "--events", 3, *WINDOWS, "--out", folder)
        assert done.code == 1 and cause in done.err and done.err.count("\n") == 1
        assert sorted(tmp_path.rglob("*")) == before
