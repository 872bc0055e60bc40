import csv

import mne
import nibabel
import numpy as np
import pytest

import quietbeam as qb
from quietbeam.analysis.regions.analyse import region_time_courses
from quietbeam.analysis.regions.options import RegionMethod
from quietbeam.commands.options import HeadOptions
from quietbeam.commands.region_spec import read_nulls, read_regions
from quietbeam.commands.spellings import REGION

WINDOWS = ("--active", 0, 0.3, "--control", -0.3, 0)


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture(scope="module")
def files(grid, tmp_path_factory):
    folder = tmp_path_factory.mktemp("regions")
    grid.epochs.save(folder / "two-epo.fif")
    grid.epochs.average().save(folder / "two-ave.fif")
    mne.io.RawArray(np.hstack(grid.epochs.get_data()), grid.epochs.info).save(
        folder / "two_raw.fif"
    )
    grid.noise_cov.save(folder / "noise-cov.fif")
    mne.write_forward_solution(folder / "grid-fwd.fif", grid.forward)
    rows = [f"{s.name}\t" + "\t".join(f"{x * 1000:g}" for x in s.position) for s in grid.spheres]
    (folder / "places.tsv").write_text("\n".join(["name\tx_mm\ty_mm\tz_mm", *rows]))
    return folder


def test_the_command_gives_what_the_library_gives(run, grid, files, tmp_path):
    regions = [
        f"{s.name}=" + ",".join(f"{x * 1000:g}" for x in s.position) + ":11" for s in grid.spheres
    ]
    done = run(
        *("regions", files / "two-epo.fif", "--regions", regions[0], "--regions", regions[1]),
        *(*WINDOWS, "--spacing", 10, "--out", tmp_path / "out"),
    )
    assert done.code == 0, done.err
    rows = read(tmp_path / "out/time_courses.tsv")
    epochs = mne.read_epochs(files / "two-epo.fif")
    direct = region_time_courses(
        epochs, grid.forward, grid.spheres, RegionMethod(), active=(0, 0.3), control=(-0.3, 0)
    )
    by_covariances = grid.make().apply(grid.epochs).data
    for name, expected, alike in zip("ab", direct.data * 1e9, by_covariances, strict=True):
        course = [float(row[f"{name}_nAm"]) for row in rows]
        assert course == pytest.approx(expected, abs=0.005 * np.abs(expected).max())
        assert np.corrcoef(course, alike)[0, 1] > 0.97
    saved = qb.load(tmp_path / "out")
    assert saved.trials.shape == (60, 2, 121)
    assert regions[0] in saved.settings["command"]
    assert [row["region"] for row in read(tmp_path / "out/regions.tsv")] == ["a", "b"]
    leak = float(read(tmp_path / "out/crosstalk.tsv")[0]["from_b"])
    assert leak == pytest.approx(saved.filters.crosstalk[0, 1])
    assert "Leak against SNR" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "words",
    [
        "two-ave.fif --active 0 0.3 --control -0.3 0 --band 2 40 --spacing 10",
        "two_raw.fif --band 1 40 --spacing 10",
        "two_raw.fif --control-file noise-cov.fif --spacing 10 --method minimum-norm",
        "two-epo.fif --control-file two_raw.fif --forward grid-fwd.fif --method minimum-norm",
    ],
)
def test_other_recordings_controls_and_heads(run, files, tmp_path, monkeypatch, words):
    monkeypatch.chdir(files)
    out = ("--no-report", "--out", tmp_path / "out")
    done = run("regions", *words.split(), "--regions", "places.tsv:11", *out)
    assert done.code == 0, done.err
    average = qb.load(tmp_path / "out").data.reshape(2, -1, 121).mean(axis=1)
    np.testing.assert_allclose(np.abs(average).argmax(axis=1) / 200 - 0.3, [0.08, 0.2], atol=0.02)


def test_a_parcellation_on_a_real_recording(run, shared, tmp_path):
    subjects = shared / "subjects"
    done = run(
        *("regions", shared / "audvis/audvis_raw.fif", "--events", "1,2", "--bads", "MEG 2443"),
        *("--active", 0, 0.2, "--control", -0.2, 0, "--no-report", "--out", tmp_path / "out"),
        *("--regions", "aparc:transversetemporal-*,cuneus-*,-cuneus-lh", "--trans", "fsaverage"),
        *("--subject", "fsaverage5", "--subjects-dir", subjects),
        *("--src", subjects / "fsaverage5/bem/fsaverage5-ico-3-src.fif"),
    )
    assert done.code == 0, done.err
    names = ["transversetemporal-lh", "transversetemporal-rh", "cuneus-rh"]
    assert qb.load(tmp_path / "out").names == names


def test_localize_takes_a_null(run, grid, files, tmp_path):
    done = run(
        *("localize", files / "two-epo.fif", "--active", 0, 0.12, "--control", -0.3, 0),
        *("--null", ",".join(f"{x * 1000:g}" for x in grid.a) + ":11", "--spacing", 10),
        *("--permutations", 19, "--no-report", "--out", tmp_path / "out"),
    )
    assert done.code == 0, done.err
    weights = qb.load(tmp_path / "out").filters.weights
    field = qb.simulate.epochs(
        grid.info, grid.sources[:1], n_trials=1, background=0, sensor_noise=0
    )
    field = field.average().get_data(tmin=0.08)[:, 0]
    assert np.all(
        np.abs(weights @ field) <= 0.01 * np.linalg.norm(weights, axis=1) * np.linalg.norm(field)
    )


def test_files_that_name_regions_and_nulls(grid, cortex, files, tmp_path):
    nibabel.Nifti1Image(np.ones((2, 2, 2), np.int16), np.eye(4)).to_filename(tmp_path / "a.nii.gz")
    (tmp_path / "a.tsv").write_text("index\tname\n1\tthalamus\n")
    cortex.aud.save(tmp_path / "aud-rh.label")
    mne.write_proj(tmp_path / "ecg-proj.fif", cortex.info["projs"])
    texts = [f"mni152:{tmp_path}/a.nii.gz:thal*", f"{tmp_path}/aud-rh.label", "mri:-40,-20,10"]
    atlas, label, sphere = read_regions(texts, HeadOptions())
    assert (atlas.frame, atlas.names, atlas.pick) == ("mni152", {1: "thalamus"}, ["thal*"])
    np.testing.assert_array_equal(label.vertices, cortex.aud.vertices)
    assert (sphere.position, sphere.radius, sphere.frame) == ([-0.04, -0.02, 0.01], 0.01, "mri")
    projectors, (evoked,) = read_nulls(
        [f"{tmp_path}/ecg-proj.fif", f"{files}/two-ave.fif"], HeadOptions()
    )
    assert len(projectors) == 3
    assert evoked.nave == 60
    assert list(map(REGION.file, texts)) == [f"{tmp_path}/a.nii.gz", texts[1], None]
    with pytest.raises(qb.InputError, match="neither projectors nor an average"):
        read_nulls([f"{files}/noise-cov.fif"], HeadOptions())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--regions 50,0", "not three numbers"),
        ("--regions 0.05,0,0.07", "looks like metres"),
        ("--regions 50,0,70:0.01", "radius is in mm"),
        ("--regions 50,0,70 --regions 50,10,70", "overlap: (50, 0, 70) mm with (50, 10, 70) mm"),
        ("--regions aparc", "--src"),
        ("--regions mni:aparc", "would be ignored"),
        ("--regions absent.label", "does not exist"),
        ("--regions blink-ave.fif", "is not a region"),
        ("--regions 50,0,70 --method lcmv --alpha 1", "would ignore --alpha"),
        ("--regions 50,0,70 --control -0.3 0", "needs --active"),
    ],
)
def test_mistakes_end_in_one_line_and_no_files(run, files, tmp_path, words, message):
    out = tmp_path / "out"
    done = run("regions", files / "two-ave.fif", *words.split(), "--spacing", 10, "--out", out)
    assert done.code == 1
    assert message in done.err.splitlines()[-1]
    assert not out.exists()
