"""From a plain MRI to an anatomy, a head model and results."""

import json

import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans
from numpy.testing import assert_allclose
from test_exports import brightest, brightest_ras, mri_slices, saved

import quietbeam as qb
from benchmarks.mri import MM, brain_points, copies
from quietbeam.commands.app import main
from quietbeam.head.anatomy.coregistration import displacement
from quietbeam.head.anatomy.surfaces import skin_of
from quietbeam.head.forward.forward import dipole_fields
from quietbeam.head.geometry.template import template_points
from quietbeam.head.mri import register
from quietbeam.head.mri.layers import make_layers
from quietbeam.head.mri.scan import Scan, read_scan
from quietbeam.io.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::quietbeam.QuietbeamWarning")


@pytest.fixture(scope="module")
def from_mni(sample):
    return sample.mri_to_scanner @ np.linalg.inv(sample.mri_to_mni)


@pytest.fixture(scope="module")
def files(sample, from_mni, tmp_path_factory):
    """Each damaged copy's file, and its true affine from MNI space."""
    whole, folder, found = read_scan(sample.mri_path), tmp_path_factory.mktemp("copies"), {}
    corner = mne.transforms.translation(10, 0, 4)
    scan = Scan(whole.data[10:76, :68, 4:84], whole.affine @ corner)
    for k, (name, data, affine, truth) in enumerate(
        copies(scan, from_mni, np.random.default_rng(0))
    ):
        nibabel.Nifti1Image(data.astype(np.float32), MM @ affine).to_filename(folder / f"{k}.nii")
        found[name] = folder / f"{k}.nii", truth
    return found


@pytest.fixture(scope="module")
def own(files, meg):
    return qb.Anatomy.from_mri(files["as it is"][0], meg)


def mni_error(anatomy, from_mni):
    points = brain_points()
    to_mni = anatomy.mri_to_mni @ np.linalg.inv(anatomy.mri_to_scanner)
    return np.median(np.linalg.norm(apply_trans(to_mni @ from_mni, points) - points, axis=1))


def to_scanner(anatomy):
    return anatomy.mri_to_scanner @ anatomy.head_to_mri


def test_registration_and_coregistration_are_near_freesurfers_and_the_labs(own, sample, from_mni):
    assert mni_error(own, from_mni) < 0.003
    assert displacement(to_scanner(own), to_scanner(sample)) < 0.007


def test_the_mri_frame_is_freesurfers(sample):
    assert_allclose(read_scan(sample.mri_path).surface_to_scanner, sample.mri_to_scanner, atol=1e-6)


def test_a_turned_defaced_shaded_and_noisy_copy(files, meg, own, from_mni):
    path, truth = files["turned, defaced, shaded and noisy"]
    found = qb.Anatomy.from_mri(path, meg)
    assert mni_error(found, truth) < 0.003
    back = from_mni @ np.linalg.inv(truth) @ to_scanner(found)
    assert displacement(back, to_scanner(own)) < 0.008


def test_a_cropped_scan_with_negative_air_and_a_wrong_header_is_registered_and_told(
    files, meg, tmp_path
):
    path, truth = files["cropped through the cerebellum"]
    image, turn = nibabel.load(path), mne.transforms.rotation(np.pi / 2, 0, np.pi)
    nibabel.MGHImage(image.get_fdata(dtype="f4") - 50, turn @ image.affine).to_filename(
        tmp_path / "t1.mgz"
    )
    with pytest.warns(qb.QuietbeamWarning, match="left and right may be swapped"):
        assert mni_error(qb.Anatomy.from_mri(tmp_path / "t1.mgz", meg), turn @ truth) < 0.003


@pytest.mark.parametrize(
    ("name", "message"),
    [("skull-stripped", "No scalp"), ("with blobs for a brain", "cannot be registered")],
)
def test_what_is_no_head_is_refused(files, meg, name, message, monkeypatch):
    starts = register._starts
    monkeypatch.setattr(register, "_starts", lambda *core: [next(starts(*core))])
    with pytest.raises(qb.InputError, match=message):
        qb.Anatomy.from_mri(files[name][0], meg)


@pytest.mark.parametrize(
    ("shape", "sizes", "code", "message"),
    [
        ((30, 30, 30), (4, 4, 4), 1, "No head"),
        ((30, 30, 30, 2), (4, 4, 4), 1, "not one volume"),
        ((30, 30, 30), (4, 4, 4), 0, "which side is left"),
        ((30, 30, 30), (4, 4, 7), 1, "7.0 mm apart"),
        ((30, 30, 30), (1, 1, 1), 1, "no scan of a whole head"),
    ],
)
def test_volumes_that_cannot_serve_are_refused(meg, tmp_path, shape, sizes, code, message):
    image = nibabel.Nifti1Image(np.zeros(shape, np.int16), None)
    image.set_sform(np.diag([*sizes, 1]), code)
    image.to_filename(tmp_path / "t1.nii.gz")
    with pytest.raises(qb.InputError, match=message):
        qb.Anatomy.from_mri(tmp_path / "t1.nii.gz", meg)


def test_files_that_are_no_mri_are_refused(meg, tmp_path):
    for path, message in [
        (tmp_path / "absent.nii", "There is no"),
        (tmp_path, "no DICOM images"),
        (__file__, "Cannot read"),
    ]:
        with pytest.raises(qb.InputError, match=message):
            qb.Anatomy.from_mri(path, meg)


def test_bids_landmarks_place_bare_fiducials_and_the_survey_is_kept(
    files, own, meg, sample, tmp_path, monkeypatch
):
    monkeypatch.setattr(register, "register", None)
    image, info = nibabel.load(files["as it is"][0]), meg.copy()
    image.to_filename(path := tmp_path / "sub-01_T1w.nii.gz")
    del info["dig"][3:]
    marks = 1e3 * sample.to_scanner(np.array([point["r"] for point in info["dig"]]))
    voxels = apply_trans(np.linalg.inv(image.affine), marks).tolist()
    named = dict(zip(("LPA", "NAS", "RPA"), voxels, strict=True))
    (side := tmp_path / "sub-01_T1w.json").write_text(
        json.dumps(dict(AnatomicalLandmarkCoordinates=named))
    )
    assert displacement(to_scanner(qb.Anatomy.from_mri(path, info)), to_scanner(sample)) < 1e-4
    side.write_text("{")
    with pytest.warns(qb.QuietbeamWarning, match="were not used"):
        assert_allclose(qb.Anatomy.from_mri(path, meg).head_to_mri, own.head_to_mri)


def test_its_bem_is_nearer_the_subjects_than_a_sphere(own, meg, bem, sample):
    trans = np.linalg.inv(own.mri_to_scanner) @ to_scanner(sample)
    anatomy = qb.Anatomy.from_mri(own.mri_path, trans=mne.Transform("head", "mri", trans))
    forward = qb.make_forward(meg, spacing=0.025, anatomy=anatomy)
    inner = np.linalg.norm(forward["source_rr"] - [0, 0.01, 0.055], axis=1) < 0.055
    at, ours = forward["source_rr"][inner], forward["sol"]["data"].T.reshape(-1, 3, 306)[inner]
    truth, sphere = dipole_fields(meg, at, bem, sample.trans)[1], dipole_fields(meg, at)[1]
    misses = np.median(np.linalg.norm([ours - truth, sphere - truth], axis=(2, 3)), axis=1)
    assert misses[0] < 0.5 * misses[1]


def test_layers_for_eeg_are_closed_and_nested(own):
    from_mni, skin = np.linalg.inv(own.mri_to_mni), skin_of(own)
    skull = apply_trans(from_mni, template_points("inner_skull-bem"))
    inner, outer, scalp = make_layers(skin.points, skull, from_mni, 640)
    assert outer.contains(inner.vertices).all() and scalp.contains(outer.vertices).all()
    assert_allclose(scalp.areas.sum(axis=0), 0, atol=1e-12)
    top = scalp.vertices[apply_trans(own.mri_to_mni, scalp.vertices)[:, 2] > 0]
    assert np.nanpercentile(np.abs(skin.heights(top)[0]), 90) < 0.001


def test_from_a_dicom_folder_to_a_report_and_exports(shared, sample, tmp_path, capsys):
    series, out = saved(mri_slices(shared), tmp_path / "t1"), tmp_path / "out"
    words = f"""localize {shared}/audvis/audvis_raw.fif --events 3 --active 0.05 0.15 --band 1 40
        --control -0.2 0 --spacing 12 --permutations 19 --n-sources 1"""
    with pytest.raises(SystemExit) as ending:
        main([*words.split(), *map(str, ("--mri", series, "--dicom", series, "--out", out))])
    said = capsys.readouterr()
    assert not ending.value.code and "coregistration" not in said.err
    assert "1-layer BEM. It was made from the subject's MRI." in said.out
    table, result = read_table(out / "peaks.tsv", [["x_mm"]]), qb.load(out)
    found = np.array([table.numbers(f"mri_{axis}_mm")[0] for axis in "xyz"])
    position = result.peaks[0].position
    assert np.linalg.norm(position - [0.015, -0.066, 0.069]) < 0.015
    assert np.linalg.norm(found - 1e3 * sample.to_scanner(position)) < 12
    assert np.linalg.norm(brightest(nibabel.load(out / "image.nii.gz")) - found) < 12
    assert np.linalg.norm(brightest_ras((out / "dicom").iterdir()) - found) < 12
    region, page = result.peaks[0].region, (out / "report.html").read_text("utf-8")
    assert any(word in region for word in ("cuneus", "calcarine", "occipital"))
    assert table.text("region")[0] == region and region in said.out and region in page
    assert "Coregistration" in page and "Shown on the subject" in page
    assert result.peaks[0].radius > result.image.anatomy.coregistration_error
