"""Left is left in every export.

One source, off every midline, is simulated by MNE and localised. Each export is read back
without quietbeam, and must put it where MNE's own transforms say that it is.
"""

import gzip
import re
import shutil
import struct
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import highdicom
import mne
import nibabel
import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from report.browser import browser, coloured_centre, visit  # noqa: F401
from scipy.spatial.transform import Rotation

import quietbeam as qb
from quietbeam.commands.tables import write_image
from quietbeam.head.source_space.volume import to_mni_grid

SOURCE = np.array([-0.045, 0.025, 0.085])


@pytest.fixture(scope="module")
def setting(shared):
    info = mne.io.read_info(shared / "audvis" / "audvis_raw.fif")
    info = mne.pick_info(info, mne.pick_types(info, meg="grad"))
    trans = mne.read_trans(shared / "audvis" / "audvis-trans.fif")
    return info, trans, qb.Anatomy.from_subject("sample", shared / "subjects", trans)


@pytest.fixture(scope="module")
def truth(setting, shared):
    """The source in each frame, in mm."""
    arguments = (SOURCE[None], "sample", setting[1], shared / "subjects")
    return {
        "head": 1e3 * SOURCE,
        "surface": mne.head_to_mri(*arguments)[0],
        "mri": mne.head_to_mri(*arguments, kind="ras")[0],
        "mni": mne.head_to_mni(*arguments)[0],
        "mni152": mne.head_to_mni(*arguments)[0] + [0, 1, 1.5],  # roughly, in this part
    }


@pytest.fixture(scope="module")
def evoked(setting):
    info = setting[0].copy()
    info["projs"].clear()
    dipole = mne.Dipole([0], [SOURCE], [1], [[0, 1, 0]], [1])
    sphere = mne.make_sphere_model("auto", None, info)
    field = mne.make_forward_dipole(dipole, sphere, info)[0]["sol"]["data"]
    wave = np.r_[np.zeros(500), 40e-9 * np.sin(np.linspace(0, 6 * np.pi, 300))]
    noise = np.random.default_rng(0).normal(scale=5e-13, size=(len(field), len(wave)))
    return mne.EvokedArray(field * wave + noise, info, tmin=-500 / info["sfreq"])


def localize(evoked, **head):
    forward = qb.make_forward(evoked.info, **head)
    options = dict(active=(0, None), control=(None, -0.01), method="whitened", n_sources=1)
    return qb.localize(evoked, forward, **options)


@pytest.fixture(scope="module")
def result(setting, evoked):
    return localize(evoked, anatomy=setting[2], head_model="sphere")


@pytest.fixture(scope="module")
def image(result):
    return result.image


def assert_near(found, expected, millimetres=5.0):
    assert expected[0] < -30
    assert np.linalg.norm(found - expected) < millimetres, (found, expected)


def nifti_peak(nifti, path):
    """The brightest voxel by the sform and by the qform, and their codes, from the bytes alone."""
    nibabel.save(nifti, path)
    raw = path.read_bytes()
    shape = struct.unpack_from("<3h", raw, 42)
    flip, *zooms = struct.unpack_from("<4f", raw, 76)
    (start,) = struct.unpack_from("<f", raw, 108)
    q_code, s_code, b, c, d, *offset = struct.unpack_from("<2h6f", raw, 252)
    rows = np.reshape(struct.unpack_from("<12f", raw, 280), (3, 4))
    voxel = np.unravel_index(np.frombuffer(raw, "<f4", offset=int(start)).argmax(), shape, "F")
    turn = Rotation.from_quat([b, c, d, np.sqrt(max(1 - b * b - c * c - d * d, 0))])
    by_qform = turn.apply(np.multiply(voxel, zooms) * [1, 1, flip]) + offset
    return rows @ [*voxel, 1], by_qform, (s_code, q_code)


@pytest.mark.parametrize(
    ("frame", "codes"),
    [("head", (2, 2)), ("mri", (1, 1)), (None, (1, 1)), ("mni", (5, 5)), ("mni152", (4, 4))],
)
def test_nifti(image, truth, tmp_path, frame, codes):
    by_sform, by_qform, written = nifti_peak(image.to_nifti(frame), tmp_path / "a.nii")
    assert written == codes
    assert_near(by_sform, truth[frame or "mri"])
    assert_allclose(by_qform, by_sform, atol=0.05)


def test_an_mni_image_has_right_angles_and_keeps_its_peak_and_its_slopes(image):
    nifti, top = image.to_nifti("mni"), image.values.argmax()
    gram = nifti.affine[:3, :3].T @ nifti.affine[:3, :3]
    assert_allclose(gram, np.diag(gram.diagonal()), atol=1e-4)
    assert_allclose(brightest(nifti), 1e3 * image.anatomy.to_mni(image.positions[top]), atol=1e-3)
    assert nifti.get_fdata().max() == pytest.approx(image.values[top], rel=1e-5)
    ramp = replace(image, values=1e3 * image.anatomy.to_mni(image.positions)[:, 1]).to_nifti("mni")
    middle = np.array(ramp.shape) // 2
    place = nibabel.affines.apply_affine(ramp.affine, middle)
    assert ramp.get_fdata()[*middle] == pytest.approx(place[1], abs=0.01)


def test_common_mni_grid(image, truth, tmp_path):
    nifti, _ = to_mni_grid(image.layout, image.values, image.anatomy, 0.003)
    by_sform, by_qform, codes = nifti_peak(nifti, tmp_path / "a.nii")
    assert codes == (5, 5)
    assert_near(by_sform, truth["mni"])
    assert_near(by_qform, truth["mni"])


def test_peak_coordinates(result, truth):
    anatomy, position = result.image.anatomy, result.peaks[0].position
    assert_near(1e3 * position, truth["head"])
    assert_near(1e3 * anatomy.to_mri(position), truth["surface"])
    assert_near(1e3 * anatomy.to_scanner(position), truth["mri"])
    assert_near(1e3 * anatomy.to_mni(position), truth["mni"])


def test_volume_estimate(image, setting, truth, tmp_path):
    image.to_stc().save(tmp_path / "a")
    estimate = mne.read_source_estimate(tmp_path / "a-vl.stc")
    few = mne.pick_info(setting[0], range(2))
    src = qb.make_forward(few, anatomy=setting[2], head_model="sphere")["src"]
    assert_near(1e3 * src[0]["rr"][estimate.get_peak()[0]], truth["head"])
    volume = estimate.as_volume(src)
    voxel = np.unravel_index(volume.get_fdata().argmax(), volume.shape)[:3]
    assert_near(nibabel.affines.apply_affine(volume.affine, voxel), truth["mri"])


def brightest(volume):
    values = volume.get_fdata()
    voxel = np.argwhere(values == values.max()).mean(axis=0)[:3]
    return nibabel.affines.apply_affine(volume.affine, voxel)


def test_mne_reads_an_atlas_of_the_subject_through_the_written_grid(image, truth, tmp_path):
    write_image(image, tmp_path)
    estimate = mne.read_source_estimate(tmp_path / "image-stc.h5")
    src, t1 = (
        mne.read_source_spaces(tmp_path / "image-src.fif"),
        nibabel.load(image.anatomy.mri_path),
    )
    places = nibabel.affines.apply_affine(t1.affine, np.moveaxis(np.indices(t1.shape), 0, -1))
    balls = [np.linalg.norm(places - truth["mri"] * [x, 1, 1], axis=-1) < 8 for x in (1, -1)]
    atlas = nibabel.MGHImage((balls[0] + 2 * balls[1]).astype(np.int32), t1.affine)
    atlas.to_filename(tmp_path / "atlas.mgz")
    for is_fine in (True, False):
        labels = tmp_path / "atlas.mgz", {"source": 1, "mirror": 2}
        own, mirror = mne.extract_label_time_course(estimate, labels, src, mri_resolution=is_fine)
        near = np.linalg.norm(image.positions - SOURCE, axis=1) < 0.008
        assert own[0] == pytest.approx(image.values[near].mean(), rel=0.15) and own > 2 * mirror


@pytest.mark.long
def test_mne_draws_and_morphs_the_written_estimate(image, setting, truth, shared, tmp_path):
    write_image(image, tmp_path)
    estimate = mne.read_source_estimate(tmp_path / "image-stc.h5")
    src = mne.read_source_spaces(tmp_path / "image-src.fif")
    assert_near(1e3 * src[0]["rr"][estimate.get_peak()[0]], truth["surface"])
    assert_near(brightest(estimate.as_volume(src, mri_resolution=True)), truth["mri"])
    written = mne.read_trans(tmp_path / "head-trans.fif")
    assert_allclose(
        mne.head_to_mri(SOURCE, "sample", written, shared / "subjects"), truth["surface"], atol=0.01
    )

    brain = nibabel.load(shared / "subjects/sample/mri/brain.mgz").slicer[::4, ::4, ::4]
    shift = np.array([0, 12, -8])
    for name, offset in (("sample", 0 * shift), ("other", shift)):
        (tmp_path / name / "mri").mkdir(parents=True)
        affine = nibabel.affines.from_matvec(np.eye(3), offset) @ brain.affine
        nibabel.MGHImage(brain.dataobj, affine).to_filename(tmp_path / name / "mri/brain.mgz")
    quick = dict(zooms=8, niter_affine=(5,), niter_sdr=(1,))
    morph = mne.compute_source_morph(src, subject_to="other", subjects_dir=tmp_path, **quick)
    assert_near(brightest(morph.apply(estimate, output="nifti1")), truth["mri"] + shift, 8)


def test_the_grid_of_an_image_without_an_mri_is_in_the_head_frame(evoked):
    image = localize(evoked, spacing=0.02).image
    src = image.to_src()
    assert_allclose(src[0]["rr"][image.to_stc().vertices[0]], image.positions, atol=1e-9)
    with pytest.raises(qb.InputError, match="volume grid"):
        replace(image, layout=replace(image.layout, kind="discrete")).to_src()


def test_surface_estimate_and_its_volume(evoked, shared, tmp_path):
    src = shared / "subjects/fsaverage5/bem/fsaverage5-ico-4-src.fif"
    image = localize(evoked, src=src, trans="fsaverage").image
    image.to_stc().save(tmp_path / "a")
    estimate = mne.read_source_estimate(tmp_path / "a-lh.stc")
    assert estimate.lh_data.max() > 2 * estimate.rh_data.max()
    white = nibabel.freesurfer.read_geometry(shared / "subjects/fsaverage5/surf/lh.white")[0]
    vertex = white[estimate.get_peak("lh")[0]]
    assert_near(nifti_peak(image.to_nifti("mni"), tmp_path / "a.nii")[0], vertex)
    assert_near(nifti_peak(image.to_nifti(), tmp_path / "b.nii")[0], 1e3 * SOURCE, 10)


def test_template_is_labelled_and_keeps_the_side(evoked, truth, tmp_path):
    image = localize(evoked, spacing=0.007).image
    assert nifti_peak(image.to_nifti(), tmp_path / "a.nii")[2] == (2, 2)
    assert_near(nifti_peak(image.to_nifti("mni"), tmp_path / "b.nii")[0], truth["mni"], 20)
    assert b"approximate" in (tmp_path / "b.nii").read_bytes()[:348]


@pytest.mark.long
def test_report(result, truth, tmp_path, browser):  # noqa: F811
    page = visit(browser, qb.write_report(result, tmp_path / "report.html"))
    assert "left hemisphere" in page.inner_text("#summary")
    cells = page.locator("table").first.locator("td").all_inner_texts()[1:4]
    shown = re.findall(r"\(([-\d, ]+)\) mm", page.inner_text(".readout"))
    for frame, cell, readout in zip(("head", "mri", "mni"), cells, shown, strict=True):
        assert_near(np.array(cell.split(","), float), truth[frame])
        assert_near(np.array(readout.split(","), float), truth[frame])
    for view in (0, 1):
        frame = page.locator(".frame").nth(view)
        across, down = coloured_centre(frame)
        left, right = (frame.get_by_text(side, exact=True).bounding_box()["x"] for side in "LR")
        assert left < right
        assert across < 0.4
    assert down < 0.45  # the coronal view: high in the head


# DICOM


def mri_slices(shared, shift=(0, 0, 0), mirror=1, contrast=lambda x: x):
    """The sample MRI as a sagittal series, as a scanner would write it."""
    mri = nibabel.load(shared / "subjects/sample/mri/T1.mgz")
    volume = contrast(np.asarray(mri.dataobj, np.int16))[10:76, :80, 4:84]
    lps = np.diag([-mirror, -1, 1, 1]) @ mri.slicer[10:76, :80, 4:84].affine
    common = dict(
        SOPClassUID=MRImageStorage,
        StudyInstanceUID=generate_uid(),
        SeriesInstanceUID=generate_uid(),
        FrameOfReferenceUID=generate_uid(),
        PositionReferenceIndicator="",
        SpecificCharacterSet="ISO_IR 192",
        PatientName="Sämple^Subject",
        PatientID="sample",
        PatientBirthDate="",
        PatientSex="",
        AccessionNumber="",
        ReferringPhysicianName="",
        StudyID="1",
        StudyDate="20020101",
        StudyTime="120000",
        Manufacturer="",
        Modality="MR",
        SeriesNumber=3,
        SeriesDescription="T1",
        ImageType=["ORIGINAL", "PRIMARY", "OTHER"],
        ImageOrientationPatient=[round(x, 6) for x in (*lps[:3, 2] / 3, *lps[:3, 1] / 3)],
        PixelSpacing=[3, 3],
        SliceThickness=3,
        RescaleSlope=2,
        RescaleIntercept=0,
        WindowCenter=100,
        WindowWidth=200,
    )
    slices = []
    for k, pixels in enumerate(volume):
        dataset = pydicom.Dataset()
        dataset.update(common)
        dataset.file_meta = pydicom.FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        dataset.set_pixel_data(np.ascontiguousarray(pixels, np.uint16), "MONOCHROME2", 12)
        dataset.InstanceNumber = k + 1
        origin = lps[:3, 3] + k * lps[:3, 0] + shift
        dataset.ImagePositionPatient = [round(x, 4) for x in origin]
        slices.append(dataset)
    return slices


def saved(datasets, folder):
    folder.mkdir()
    for dataset in datasets:  # names in no spatial order
        dataset.save_as(folder / dataset.SOPInstanceUID[-12:], enforce_file_format=True)
    return folder


@pytest.fixture(scope="module")
def series(shared, tmp_path_factory):
    return saved(mri_slices(shared), tmp_path_factory.mktemp("mri") / "t1")


def planes_of(dataset):
    """Each frame's pixels, origin, orientation and spacing, from the tags alone."""
    if "NumberOfFrames" not in dataset:
        tags = ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing")
        return [(dataset.pixel_array, *(np.array(dataset.get(tag), float) for tag in tags))]
    common = dataset.PerFrameFunctionalGroupsSequence[0]
    if "PixelMeasuresSequence" not in common:
        common = dataset.SharedFunctionalGroupsSequence[0]
    return [
        (
            pixels,
            np.array(own.PlanePositionSequence[0].ImagePositionPatient, float),
            np.array(common.PlaneOrientationSequence[0].ImageOrientationPatient, float),
            np.array(common.PixelMeasuresSequence[0].PixelSpacing, float),
        )
        for pixels, own in zip(
            dataset.pixel_array, dataset.PerFrameFunctionalGroupsSequence, strict=True
        )
    ]


def brightest_ras(paths):
    planes = [plane for path in paths for plane in planes_of(pydicom.dcmread(path))]
    pixels, origin, orientation, spacing = max(planes, key=lambda plane: plane[0].max())
    row, column = np.unravel_index(pixels.argmax(), pixels.shape)
    lps = origin + column * spacing[1] * orientation[:3] + row * spacing[0] * orientation[3:]
    return lps * [-1, -1, 1]


@pytest.mark.parametrize("kind", ["overlay", "map"])
@pytest.mark.parametrize("enhanced", [False, True])
@pytest.mark.long
def test_dicom(image, truth, shared, tmp_path, kind, enhanced):
    sources = mri_slices(shared)
    if enhanced:
        sources = [
            highdicom.legacy.LegacyConvertedEnhancedMRImage(
                sources, generate_uid(), 4, generate_uid(), 1
            )
        ]
    paths = qb.write_dicom(image, saved(sources, tmp_path / "t1"), tmp_path / "out", kind=kind)
    assert_near(brightest_ras(paths), truth["mri"])
    assert sorted((tmp_path / "out").iterdir()) == paths
    written = [pydicom.dcmread(path) for path in paths]
    for tag in ("PatientName", "PatientID", "StudyInstanceUID", "FrameOfReferenceUID"):
        assert written[0].get(tag) == sources[0].get(tag)
    assert len({d.SeriesInstanceUID for d in written} - {sources[0].SeriesInstanceUID}) == 1
    assert len({d.SOPInstanceUID for d in written + sources}) == len(written) + len(sources)
    assert written[0].ImageType[0] == "DERIVED"
    if kind == "map":
        values = highdicom.imread(paths[0]).get_volume().array
        assert 0.6 * image.values.max() < values.max() <= 1.001 * image.values.max()
    else:
        pixels = np.array([d.pixel_array for d in written])
        assert 0 < np.mean(pixels >= 3000) < 0.01 < np.mean((pixels > 500) & (pixels <= 2000))


@pytest.mark.parametrize("n_sources", [None, 1])
def test_nothing_is_marked_without_a_finding(setting, series, tmp_path, n_sources):
    info = mne.pick_info(setting[0], range(0, setting[0]["nchan"], 3))
    forward = qb.make_forward(info, spacing=0.02, anatomy=setting[2], head_model="sphere")
    noise = qb.simulate.epochs(info, n_trials=12, tmin=-0.1, tmax=0.1)
    found = qb.localize(noise, forward, active=(0, 0.1), control=(-0.1, 0), n_sources=n_sources)
    image = qb.load(found.save(tmp_path)).image
    with pytest.warns(qb.QuietbeamWarning, match="No source stands out"):
        written = list(map(pydicom.dcmread, qb.write_dicom(image, series, tmp_path / "out")))
    assert max(dataset.pixel_array.max() for dataset in written) == 2000
    assert "NO FINDING" in written[0].SeriesDescription
    glass = image.plot(view="glass")
    assert "colour bar" not in [ax.get_label() for own in glass.subfigs for ax in own.axes]


def test_an_overlay_marks_nothing_that_is_not_significant(image, series, tmp_path):
    def marked(threshold):
        paths = qb.write_dicom(
            replace(image, threshold=threshold), series, tmp_path / "out", overwrite=True
        )
        return sum(np.sum(pydicom.dcmread(path).pixel_array >= 3000) for path in paths)

    assert 0 < marked(0.75 * image.values.max()) < marked(None) / 2


@pytest.fixture(scope="module")
def philips(shared, tmp_path_factory):
    """The sample MRI under the header of a real enhanced series, which nibabel ships."""
    with gzip.open(Path(nibabel.__path__[0]) / "nicom/tests/data/philips_mprage.dcm.gz") as file:
        dataset, slices = pydicom.dcmread(file), mri_slices(shared)
    frames = dataset.PerFrameFunctionalGroupsSequence[: len(slices)]
    for frame, own in zip(frames, slices, strict=True):
        frame.remove_private_tags()
        frame.PlanePositionSequence[0].ImagePositionPatient = own.ImagePositionPatient
        frame.PlaneOrientationSequence[0].ImageOrientationPatient = own.ImageOrientationPatient
        frame.PixelMeasuresSequence[0].PixelSpacing = own.PixelSpacing
        frame.PixelMeasuresSequence[0].SliceThickness = 3
    dataset.PerFrameFunctionalGroupsSequence, dataset.PatientName = frames, "Sample^Subject"
    dataset.SpacingBetweenSlices = 3
    dataset.set_pixel_data(np.array([own.pixel_array for own in slices]), "MONOCHROME2", 12)
    return saved([dataset], tmp_path_factory.mktemp("philips") / "t1")


@pytest.mark.parametrize("kind", ["overlay", "map"])
def test_dicom_against_a_philips_enhanced_series(image, truth, philips, tmp_path, kind):
    (path,) = qb.write_dicom(image, philips, tmp_path / "out", kind=kind)
    assert_near(brightest_ras([path]), truth["mri"])
    assert "PulseSequenceName" not in pydicom.dcmread(path)
    if shutil.which("dciodvfy"):
        said = subprocess.run(["dciodvfy", path], capture_output=True, text=True).stderr
        assert [line for line in said.splitlines() if line.startswith("Error")] == []


def test_dicom_accepts_another_contrast_of_the_same_visit(image, truth, shared, tmp_path):
    other = mri_slices(shared, contrast=lambda x: np.where(x > 20, 300 - x, 0))
    paths = qb.write_dicom(image, saved(other, tmp_path / "t2"), tmp_path / "out")
    assert_near(brightest_ras(paths), truth["mri"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: mri_slices(s, shift=(0, 4, 0)), "does not line up"),
        (lambda s: mri_slices(s, shift=(40, -30, 20)), "does not line up"),
        (lambda s: mri_slices(s, shift=(0, 0, 900)), "does not line up"),
        (lambda s: mri_slices(s, mirror=-1), "does not line up"),
        (lambda s: [d for d in mri_slices(s) if d.InstanceNumber != 30], "missing"),
        (lambda s: mri_slices(s)[:1], "not one evenly spaced volume"),
        (lambda s: mri_slices(s)[:3] + mri_slices(s)[:3], "2 series"),
        (lambda s: [], "no DICOM images"),
    ],
)
def test_dicom_refuses_the_wrong_series(image, shared, tmp_path, change, message):
    with pytest.raises(qb.InputError, match=message):
        qb.write_dicom(image, saved(change(shared), tmp_path / "t1"), tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["t1"]


def test_dicom_refuses_what_it_cannot_do(image, setting, series, tmp_path, monkeypatch):
    on_template = replace(image, anatomy=qb.Anatomy.from_template(setting[0]))
    out = tmp_path / "out"
    with pytest.raises(qb.InputError, match="never a template"):
        qb.write_dicom(on_template, series, out)
    with pytest.raises(qb.InputError, match="own folder"):
        qb.write_dicom(image, series, series, overwrite=True)
    with pytest.raises(qb.InputError, match="threshold"):
        qb.write_dicom(image, series, out, kind="map", threshold=1)
    with pytest.raises(qb.InputError, match="threshold"):
        qb.write_dicom(image, series, out, threshold=2 * image.values.max())
    monkeypatch.setitem(sys.modules, "highdicom", None)
    with pytest.raises(qb.InputError, match=r"-m pip install highdicom$"):
        qb.write_dicom(image, series, out)
    assert not out.exists()
