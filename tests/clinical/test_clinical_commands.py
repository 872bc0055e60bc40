"""Each command, from a file to its folder. Every archive must load and draw its report again."""

import shlex

import mne
import nibabel
import numpy as np
import pytest
from clinical import cases
from clinical.cases import HAND, REBOUND, millimetres

import quietbeam as qb
from quietbeam.commands.app import main
from quietbeam.io.tables import read_positions, read_table

FALL = "--active -0.5 0 --control -1.2 -0.7 --spacing 10"


@pytest.fixture(scope="module")
def files(tmp_path_factory, movement, two_foci, quiet, onsets):
    folder = tmp_path_factory.mktemp("clinical")
    movement.save(folder / "move-epo.fif")
    two_foci.copy().set_annotations(mne.Annotations(onsets, 0, "IED")).save(
        folder / "spikes_raw.fif"
    )
    quiet.save(folder / "quiet_raw.fif")
    return folder


@pytest.fixture
def quietbeam(files, tmp_path, monkeypatch, capsys):
    """Run a command, and return its folder; or, if it is to fail, what it said."""
    monkeypatch.chdir(files)

    def run(line, fails=False):
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        with pytest.raises(SystemExit) as ending:
            main([*shlex.split(line), "--out", str(out)])
        said = capsys.readouterr().err
        assert bool(ending.value.code) == fails and out.exists() != fails, said
        return said if fails else out

    return run


def positions(out):
    assert (out / "peaks.tsv").read_text().startswith("x_mm\ty_mm\tz_mm\t")
    return read_positions(out / "peaks.tsv")[1]


def column(path, name):
    return read_table(path, [[name]]).numbers(name)


def reloaded(out, words):
    result = qb.load(out)
    page = qb.write_report(result, out / "again.html").read_text("utf-8")
    assert words in page and result.settings["command"].startswith("quietbeam ")
    return result


def test_spikes_needs_no_flag(quietbeam, onsets):
    out = quietbeam("spikes spikes_raw.fif")
    found = positions(out)
    assert len(found) == 2 and min(millimetres(at, HAND) for at in found) < 3
    assert (np.diff(column(out / "peaks.tsv", "value")) <= 0).all()
    volume = nibabel.load(out / "image.nii.gz")
    top = np.unravel_index(volume.get_fdata().argmax(), volume.shape)
    assert millimetres((volume.affine @ [*top, 1])[:3] / 1e3, found[0]) < 7
    np.testing.assert_allclose(
        mne.read_annotations(out / "spikes-annot.fif").onset, onsets, atol=0.01
    )
    sensors = mne.io.read_raw_fif(out / "sensors_raw.fif")
    assert sensors.get_data().shape == (2, 6000) and len(sensors.annotations) == 24
    assert "24 candidate spikes" in (out / "report.html").read_text("utf-8")
    table = shlex.quote(str(out / "spikes.tsv"))
    again = quietbeam(
        f"spikes spikes_raw.fif --event-table {table} --events spike/1 --average --spacing 10"
    )
    assert millimetres(positions(again)[0], found[0]) < 3


def test_no_spikes_is_a_result(quietbeam):
    out = quietbeam("spikes quiet_raw.fif --spacing 12 --no-report")
    assert len((out / "peaks.tsv").read_text().splitlines()) == 1
    assert not reloaded(out, "no spikes stand out").peaks


def test_marked_spikes(quietbeam):
    out = quietbeam("spikes spikes_raw.fif --events IED --spacing 10 --no-report")
    assert millimetres(positions(out)[0], HAND) < 3
    assert nibabel.load(out / "images.nii.gz").shape[3] == len(column(out / "spikes.tsv", "x_mm"))
    assert reloaded(out, "24 marked spikes, at 2 places").peaks[1].count == 12
    page = (out / "again.html").read_text("utf-8")
    assert "spikes together" in page and "root mean square" not in page and "[null]" not in page


def test_extent(quietbeam, real_raw, cortex_file, files):
    forward = qb.make_forward(real_raw.info, src=cortex_file, trans="fsaverage")
    patch = qb.simulate.Patch(forward["src"], HAND, 10e-4, 4e-6, cases.spike_train([3, 8, 14, 20]))
    qb.simulate.add(real_raw, [patch]).save(files / "patch_raw.fif")
    src = shlex.quote(str(cortex_file))
    out = quietbeam(f"spikes patch_raw.fif --extent --src {src} --trans fsaverage --no-report")
    assert 5 < column(out / "peaks.tsv", "area_cm2")[0] < 20
    extent = reloaded(out, "from a patch of").peaks[0].extent
    assert "best patch covers" in qb.write_report(extent, out / "extent.html").read_text("utf-8")
    assert qb.load(extent.save(out / "extent.h5")).area == extent.area


def test_differential_then_virtual_sensors_at_its_peaks(quietbeam):
    out = quietbeam(f"differential move-epo.fif {FALL} --band 15 30 --no-report")
    assert millimetres(positions(out)[0], HAND) < 4
    assert nibabel.load(out / "image.nii.gz").get_fdata().min() < -reloaded(out, "a fall").threshold
    line = f"virtual move-epo.fif {FALL} --positions {shlex.quote(str(out / 'peaks.tsv'))}"
    line += " --response decrease --band 15 30 --no-report"
    moments, scores = quietbeam(line), quietbeam(line + " --unit pseudo-z")
    times = column(moments / "time_courses.tsv", "time_s")
    size = column(moments / "time_courses.tsv", "position_1_rms_nam")
    assert size[abs(times + 1) < 0.2].mean() == pytest.approx(15, rel=0.25)
    noise = 1e9 * reloaded(moments, "change of power from the control").noise[0]
    z = column(scores / "time_courses.tsv", "position_1_rms_pseudo_z")
    np.testing.assert_allclose(z, size / noise, rtol=1e-5)
    table = read_table(moments / "time_frequency.tsv", [["time_s"]])
    change = table.numbers("position_1_percent", missing=np.nan)
    assert change[abs(table.numbers("time_s") + 0.25) < 0.1].mean() < -50


def test_sliding_windows(quietbeam):
    line = "differential move-epo.fif --active 0.1 1 --control -1.2 -0.7 --spacing 10 --no-report"
    out = quietbeam(f"{line} --bands 5-10,15-30 --step 0.3")
    assert millimetres(positions(out)[0], REBOUND) < 4
    assert column(out / "peaks.tsv", "low_hz")[0] == 15
    assert nibabel.load(out / "images_15-30Hz.nii.gz").shape[3] == 3
    assert reloaded(out, "a rise").at(0.55, (15, 30)).values.max() > 1


def test_laterality(quietbeam):
    out = quietbeam(
        f"laterality move-epo.fif {FALL} --band 15 30 --regions 38,11,87:25 --no-report"
    )
    assert (out / "laterality.tsv").read_text().splitlines()[1].startswith("left\t")
    np.testing.assert_allclose(
        column(out / "curve.tsv", "index"), reloaded(out, "verdict is “left").curve
    )


def test_erb_on_a_real_visual_response(quietbeam, shared):
    recording = shlex.quote(str(shared / "audvis" / "audvis_raw.fif"))
    out = quietbeam(
        f"erb {recording} --events 3 --active 0.05 0.11 --control -0.2 0 --spacing 10 --no-report"
    )
    assert min(millimetres(at, np.array([15, -66, 69]) / 1e3) for at in positions(out)) < 15
    result = reloaded(out, "data:image/gif")
    assert nibabel.load(out / "images.nii.gz").shape[3] == len(result.times)
    half = nibabel.load(out / "half_maximum.nii.gz").get_fdata()
    assert half[half > 0].min() >= half.max() / 2
    assert (out / "movie.gif").read_bytes().startswith(b"GIF")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("spikes move-epo.fif", "continuous"),
        ("spikes spikes_raw.fif --average", "--events"),
        ("spikes spikes_raw.fif --events IED --window 0.5", "Give one"),
        ("spikes spikes_raw.fif --events spike", "IED"),
        ("spikes spikes_raw.fif --extent", "--src"),
        (f"differential move-epo.fif {FALL}", "--band"),
        (f"differential move-epo.fif {FALL} --band 15 30 --step 0.1", "sliding"),
        (f"differential move-epo.fif {FALL} --bands beta", "8-13"),
        ("laterality move-epo.fif --active 0 1 --band 15 30", "one control"),
        (f"virtual move-epo.fif {FALL}", "--at"),
        (f"virtual move-epo.fif {FALL} --at 0.04 0 0.08", "metres"),
        ("erb quiet_raw.fif --active 1 2 --control 0 1 --spacing 15", "single trials"),
    ],
)
def test_mistakes_get_one_line_and_no_folder(quietbeam, line, message):
    said = quietbeam(line, fails=True)
    assert message in said and len(said.splitlines()) == 1
