"""Coregistrations are found and checked, and decide which head model is the default."""

import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose

import quietbeam as qb
from benchmarks.mri import digitisation
from quietbeam.base.treatment import treatment
from quietbeam.commands.head import lead_field
from quietbeam.commands.options import HeadOptions
from quietbeam.head.anatomy.coregistration import displacement
from quietbeam.head.forward.leadfield import make_lead_field

pytestmark = pytest.mark.filterwarnings("error::quietbeam.QuietbeamWarning")
WRONG = dict(expected_warning=qb.QuietbeamWarning, match="coregistration looks wrong")
NAMES = ("lpa", "nasion", "rpa")


def moved(anatomy, shift=(0, 0, 0), degrees=(0, 0, 0)):
    """Turned about the middle of the head, where the scalp shows it least."""
    about = mne.transforms.translation(0, 0.01, 0.05)
    turn = about @ mne.transforms.rotation(*np.radians(degrees)) @ np.linalg.inv(about)
    affine = anatomy.head_to_mri @ mne.transforms.translation(*np.array(shift) / 1e3) @ turn
    return replace(anatomy, head_to_mri=affine)


def lead(info, **options):
    return make_lead_field(info, **{"spacing": 0.03} | options)


def with_points(info, *kinds):
    info = info.copy()
    info["dig"][:] = [point for point in info["dig"] if point["kind"] in kinds]
    return info


def discrete(points):
    src = mne.setup_volume_source_space(pos=dict(rr=np.array(points), nn=np.ones((len(points), 3))))
    src[0]["coord_frame"] = FIFF.FIFFV_COORD_HEAD
    return src


def fiducials_of(info):
    return np.array([point["r"] for point in info["dig"][:3]], float)


@pytest.fixture
def subjects(shared, tmp_path):
    shutil.copytree(shared / "subjects/sample", tmp_path / "sample")
    return tmp_path


@pytest.mark.parametrize(
    "change",
    [
        *(dict(shift=15 * sign * axis) for axis in np.eye(3) for sign in (1, -1)),
        *(dict(degrees=18 * axis) for axis in np.eye(3)),
    ],
    ids=str,
)
def test_a_displaced_coregistration_is_told_and_widens_the_error(meg, sample, change):
    wrong = moved(sample, **change)
    with pytest.warns(**WRONG):
        found = lead(meg, anatomy=wrong)
    assert found.notes.choices["head_model"] == "sphere"
    truth = displacement(wrong.head_to_mri, sample.head_to_mri)
    assert found.anatomy.coregistration_error > 0.7 * truth


@pytest.mark.parametrize("kinds", [(1, 3, 4), (1,), ()], ids=["all", "fiducials", "none"])
def test_the_labs_coregistration_passes_and_the_identity_and_inverse_do_not(meg, sample, kinds):
    info = with_points(meg, *kinds)
    assert lead(info, anatomy=sample).anatomy.coregistration_error is None
    for affine in (np.eye(4), np.linalg.inv(sample.head_to_mri)):
        with pytest.warns(qb.QuietbeamWarning) as said:
            lead(info, anatomy=replace(sample, head_to_mri=affine))
        assert "coregistration looks wrong" in str(said[0].message)


def test_sensors_inside_the_head_are_told(meg, sample):
    info = meg.copy()
    info["dev_head_t"]["trans"][0, 3] += 0.04
    with pytest.warns(qb.QuietbeamWarning) as said:
        lead(info, anatomy=sample)
    assert "sensors lie inside the head" in str(said[0].message)


def test_a_bem_or_a_cortex_checks_it_without_an_mri(meg, bem, bem3, cortex, sample, trans):
    few, shifted = mne.pick_info(meg, range(0, 306, 10)), moved(sample, (0, 25, 0)).trans
    for model in (bem, bem3):
        lead(few, head_model=model, trans=trans)
        with pytest.warns(**WRONG):
            lead(few, head_model=model, trans=shifted)
    template = lead(few, trans="fsaverage").anatomy.trans
    lead(few, src=cortex, spacing=0.005, trans=template)
    with pytest.warns(qb.QuietbeamWarning) as said:
        lead(few, src=cortex, spacing=0.005, trans=mne.Transform("head", "mri"))
    assert any("coregistration looks wrong" in str(warning.message) for warning in said)


def test_simulated_head_shapes_are_fitted_within_2_mm(meg, sample, shared):
    to_head, marks = np.linalg.inv(sample.head_to_mri), sample.to_mri(fiducials_of(meg))
    rng, errors = np.random.default_rng(0), []
    for _ in range(4):
        info = digitisation(meg, shared / "subjects/sample", to_head, marks, 200, True, None, rng)
        found = qb.Anatomy.from_subject("sample", shared / "subjects", info=info)
        errors.append(displacement(found.head_to_mri, sample.head_to_mri))
        assert errors[-1] < found.coregistration_error < 0.007
    assert np.median(errors) < 0.002


@pytest.mark.parametrize("kinds", [(1, 3, 4), (3, 4)], ids=["with fiducials", "without"])
def test_the_real_head_is_fitted_near_the_labs_transform(meg, sample, shared, kinds):
    found = qb.Anatomy.from_subject("sample", shared / "subjects", info=with_points(meg, *kinds))
    assert displacement(found.head_to_mri, sample.head_to_mri) < 0.008
    assert 0.004 < found.coregistration_error < 0.008


def test_fiducials_alone_need_those_of_the_mri(meg, sample, subjects):
    info = with_points(meg, FIFF.FIFFV_POINT_CARDINAL)
    marks = dict(zip(NAMES, sample.to_scanner(fiducials_of(meg)), strict=True))
    file = subjects / "sample/bem/sample-fiducials.fif"
    file.unlink()

    def find(**options):
        return qb.Anatomy.from_subject("sample", subjects, info=info, **options)

    with pytest.warns(qb.QuietbeamWarning, match="from the fiducials alone, may be"):
        guessed = find()
    assert displacement(guessed.head_to_mri, sample.head_to_mri) < guessed.coregistration_error
    assert_allclose(find(fiducials=marks).head_to_mri, sample.head_to_mri, atol=1e-4)
    points = [dict(p, r=sample.to_mri(p["r"]), coord_frame=5) for p in info["dig"]]
    mne.io.write_fiducials(file, points, "mri")
    for found in (find(), find(fiducials=file)):
        assert_allclose(found.head_to_mri, sample.head_to_mri, atol=1e-4)
    for wrong, message in [
        (marks | dict(lpa=marks["rpa"], rpa=marks["lpa"]), "left is left"),
        ({name: 1e3 * point for name, point in marks.items()}, "metres"),
        (dict(lpa=marks["lpa"]), "LPA, nasion and RPA"),
        (subjects / "absent.fif", "Cannot read"),
    ]:
        with pytest.raises(qb.InputError, match=message):
            find(fiducials=wrong)


def test_the_command_line_finds_it_from_a_table_and_checks_a_forwards(
    meg, sample, shared, tmp_path
):
    info = with_points(mne.pick_info(meg, range(0, 306, 10)), FIFF.FIFFV_POINT_CARDINAL)
    rows = zip(("LPA", "Nasion", "RPA"), 1e3 * sample.to_scanner(fiducials_of(meg)), strict=True)
    lines = ["name,x,y,z", *(",".join([name, *map(str, at)]) for name, at in rows)]
    (table := tmp_path / "marks.csv").write_text("\n".join(lines))
    subject = dict(subject="sample", subjects_dir=shared / "subjects")
    found = lead_field(info, HeadOptions(**subject, fiducials=table, spacing=30))
    assert_allclose(found.anatomy.head_to_mri, sample.head_to_mri, atol=1e-4)
    qb.make_forward(meg, spacing=0.04).save(file := tmp_path / "uncoregistered-fwd.fif")
    with pytest.warns(**WRONG):
        lead_field(meg, HeadOptions(**subject, forward=file))
    for options in (dict(fiducials=table), dict(subject, mri=table), dict(bem=table)):
        with pytest.raises(qb.InputError, match=r"--mri|--subject"):
            HeadOptions(**options)


def test_what_cannot_be_coregistered_is_refused(meg, shared, trans):
    for options, message in [
        ({}, "Give info"),
        (dict(trans=trans, fiducials={}), "ignored"),
        (dict(info=with_points(meg)), "no fiducials"),
    ]:
        with pytest.raises(qb.InputError, match=message):
            qb.Anatomy.from_subject("sample", shared / "subjects", **options)


def test_the_subjects_finest_bem_for_the_channels_is_the_default(meg, both, sample, bem):
    for info, name in ((meg, "sample-1280-bem"), (both, "sample-320-320-320-bem")):
        found = lead(info, anatomy=sample)
        assert found.ch_names == [n for n in info["ch_names"] if n.startswith(("MEG", "EEG"))]
        assert name in " ".join(treatment(found.notes))
    named = lead(meg, anatomy=sample, head_model=bem)
    assert_allclose(lead(meg, anatomy=sample).columns(slice(None)), named.columns(slice(None)))
    assert lead(meg, anatomy=sample, head_model="sphere").notes.choices["head_model"] == "sphere"


def test_a_damaged_bem_is_passed_over_for_one_from_the_skull(meg, subjects, trans, bem):
    for file in (subjects / "sample/bem").glob("*-sol.fif"):
        file.write_bytes(b"damaged")
    anatomy = qb.Anatomy.from_subject("sample", subjects, trans)
    src = discrete([[-0.045, 0, 0.08], [0.02, -0.05, 0.07], [0.03, 0.05, 0.07]])
    with pytest.warns(qb.QuietbeamWarning, match="cannot be read"):
        ours = qb.make_forward(meg, src=src, anatomy=anatomy)["sol"]["data"]
    theirs = qb.make_forward(meg, src=src, head_model=bem, trans=trans)["sol"]["data"]
    assert np.linalg.norm(ours - theirs) < 0.05 * np.linalg.norm(theirs)


def test_the_default_does_not_cost_a_source_space_its_locations(meg, sample):
    found = make_lead_field(meg, src=discrete([[0, 0, 0.06], [0.074, 0, 0.04]]), anatomy=sample)
    assert len(found.layout) == 2 and "outside the BEM" in found.notes.reasons["head_model"]
