import base64
import shutil
import zlib

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose, assert_array_equal

from quietbeam import Image, InputError, QuietbeamWarning
from quietbeam.head.anatomy.anatomy import Anatomy
from quietbeam.head.forward.leadfield import make_lead_field
from quietbeam.head.geometry.frames import mne_data
from quietbeam.head.source_space.volume import to_mni_grid, to_nifti
from quietbeam.report.slices import Volumes, browser_data

POINTS = np.array([[-0.05, 0.01, 0.06], [0.02, -0.06, 0.07], [0.03, 0.07, 0.05], [0, 0, 0.11]])


def test_subject_coordinates_equal_mnes(sample, shared, trans):
    arguments = (POINTS, "sample", trans, shared / "subjects")
    assert_allclose(1e3 * sample.to_mni(POINTS), mne.head_to_mni(*arguments), atol=0.01)
    assert_allclose(1e3 * sample.to_mri(POINTS), mne.head_to_mri(*arguments), atol=0.01)
    assert_allclose(
        1e3 * sample.to_scanner(POINTS), mne.head_to_mri(*arguments, kind="ras"), atol=0.01
    )
    backwards = mne.transforms.invert_transform(trans)
    again = Anatomy.from_subject("sample", shared / "subjects", backwards)
    assert_allclose(again.head_to_mri, sample.head_to_mri, atol=1e-7)


def test_missing_files_are_named(shared, trans, tmp_path):
    with pytest.raises(InputError, match=r"T1\.mgz"):
        Anatomy.from_subject("nobody", tmp_path, trans)
    (tmp_path / "s" / "mri").mkdir(parents=True)
    (tmp_path / "s/mri/T1.mgz").symlink_to(shared / "subjects/sample/mri/T1.mgz")
    with pytest.warns(QuietbeamWarning, match="no MNI coordinates"):
        assert np.isnan(Anatomy.from_subject("s", tmp_path, trans).to_mni(POINTS)).all()
    (tmp_path / "s/mri/T1.mgz").unlink()
    shutil.copy(__file__, tmp_path / "s/mri/T1.mgz")
    with pytest.raises(InputError, match="Cannot read the MRI"):
        Anatomy.from_subject("s", tmp_path, trans)


def test_template_fit_recovers_a_stretched_head_despite_misplaced_ears(meg):
    to_head = np.linalg.inv(mne.read_trans(mne_data("fsaverage/fsaverage-trans.fif"))["trans"])
    to_head = to_head @ np.diag([0.88, 0.95, 0.91, 1])
    scalp = mne.read_bem_surfaces(mne_data("fsaverage/fsaverage-head.fif"))[0]["rr"]
    scalp = mne.transforms.apply_trans(to_head, scalp[scalp[:, 2] > -0.03][::7])
    marks = [
        p["r"] for p in mne.io.read_fiducials(mne_data("fsaverage/fsaverage-fiducials.fif"))[0]
    ]
    marks = mne.transforms.apply_trans(to_head, marks) + np.outer([1, 0, 1], [0, 0.008, 0])
    info = meg.copy()
    info["dig"][:] = [
        dict(kind=kind, ident=k + 1, r=r, coord_frame=FIFF.FIFFV_COORD_HEAD)
        for kind, points in ((FIFF.FIFFV_POINT_CARDINAL, marks), (FIFF.FIFFV_POINT_EXTRA, scalp))
        for k, r in enumerate(points)
    ]
    truth = mne.transforms.apply_trans(np.linalg.inv(to_head), POINTS)
    assert np.linalg.norm(Anatomy.from_template(info).to_mni(POINTS) - truth, axis=1).max() < 0.004


def test_template_is_roughly_right_for_a_real_head(meg, sample):
    template = Anatomy.from_template(meg)
    assert template.approximate
    assert np.linalg.norm(template.to_mni(POINTS) - sample.to_mni(POINTS), axis=1).mean() < 0.02


def test_subjects_share_one_mni_grid_and_values_do_not_fade_at_the_edge(meg, sample):
    layout = make_lead_field(meg, spacing=0.01).layout
    values = np.column_stack([np.full(len(layout), 3.0), np.full(len(layout), -1.0)])
    own, mask = to_mni_grid(layout, values, sample, 0.008)
    other, _ = to_mni_grid(layout, values[:, 0], Anatomy.from_template(meg), 0.008)
    assert_array_equal(own.affine, other.affine)
    assert own.shape == (*other.shape, 2)
    covered = mask.get_fdata() > 0
    assert_allclose(own.get_fdata()[covered] / [3, -1], 1, rtol=1e-5)
    assert not own.get_fdata()[~covered].any()
    assert 0.3 < covered.mean() < 0.8


def test_an_overlay_keeps_to_the_template_brain_unless_a_peak_is_outside(meg):
    layout, anatomy = make_lead_field(meg, spacing=0.01).layout, Anatomy.from_template(meg)

    def share_drawn(peak):
        values = 1 / (0.01 + np.linalg.norm(layout.positions - peak, axis=1))
        volumes = Volumes()
        layer = browser_data({"": Image(layout, values, "", anatomy)}, (), None, volumes)["layers"]
        levels = zlib.decompress(base64.b64decode(volumes.encoded[layer[0]["id"]]))
        return np.sum(np.frombuffer(levels, "<i2") > 0) / len(layout)

    assert 0.6 < share_drawn([-0.045, 0, 0.07]) < 0.85
    assert share_drawn([0.03, 0.08, -0.01]) == 1


def test_nifti_keeps_every_value_and_the_time_step(meg):
    layout = make_lead_field(meg, spacing=0.02).layout
    values = np.arange(1.0, 2 * len(layout) + 1).reshape(-1, 2)
    image = to_nifti(layout, values, tstep=0.004)
    assert_array_equal(np.unique(image.get_fdata())[1:], values.ravel())
    assert_allclose(image.header.get_zooms(), [20, 20, 20, 0.004])
    assert image.header.get_xyzt_units() == ("mm", "sec")


def test_frames_that_cannot_be_given_are_refused(meg):
    layout = make_lead_field(meg, spacing=0.02).layout
    values = np.ones(len(layout))
    for anatomy, frame in [(None, "mni"), (Anatomy.from_template(meg), "mri"), (None, "MNI")]:
        with pytest.raises(InputError, match="frame"):
            to_nifti(layout, values, anatomy, frame)
