"""Scans and digitisations as hospitals and labs have them."""

import json

import mne
import nibabel
import numpy as np
import pydicom
import pytest
from mne.transforms import apply_trans
from scipy import ndimage
from scipy.spatial.transform import Rotation

import quietbeam as qb
from quietbeam import simulate
from quietbeam.head.geometry.digitisation import read_geometry
from quietbeam.head.mri.scan import read_scan
from quietbeam.head.mri.survey import survey
from quietbeam.io.recording import read_recording

VOXELS = np.random.default_rng(0).integers(0, 999, (32, 6, 8)).astype(np.uint16)


def nifti(folder, sform, code):
    image = nibabel.Nifti1Image(VOXELS, np.diag([2.0, 2, 2, 1]))
    image.set_qform(image.affine, "scanner")
    image.set_sform(np.diag([*sform, 1.0]), code)
    image.to_filename(folder / "t1.nii")
    return folder / "t1.nii"


def test_of_niftis_two_transforms_the_scanners_gives_the_size(tmp_path):
    with pytest.warns(qb.QuietbeamWarning, match="its qform was used"):
        assert read_scan(nifti(tmp_path, [2.2, 2.1, 2.3], "mni")).affine[0, 0] == 0.002
    assert read_scan(nifti(tmp_path, [-2, -2, 2], "aligned")).affine[0, 0] == -0.002
    with pytest.raises(qb.InputError, match="left and right"):
        read_scan(nifti(tmp_path, [-2, 2, 2], "aligned"))


def test_minc_is_read(tmp_path):
    from scipy.io import netcdf_file

    with netcdf_file(tmp_path / "t1.mnc", "w") as file:
        for name, size in zip(("zspace", "yspace", "xspace"), VOXELS.shape, strict=True):
            file.createDimension(name, size)
            axis = file.createVariable(name, "d", ())
            axis.spacing, axis.step, axis.start = b"regular__", 2.0, -10.0
        image = file.createVariable("image", "f", ("zspace", "yspace", "xspace"))
        image[:], image.signtype = VOXELS, b"signed__"
        for name in ("image-max", "image-min"):
            file.createVariable(name, "d", ())
    scan = read_scan(tmp_path / "t1.mnc")
    np.testing.assert_allclose(apply_trans(scan.affine, [1, 2, 3]), [-0.004, -0.006, -0.008])


def write_series(folder, name, voxels, **more):
    folder.mkdir(parents=True)
    uid = pydicom.uid.generate_uid()
    for k, pixels in enumerate(voxels):
        own = pydicom.Dataset()
        own.SOPClassUID, own.SOPInstanceUID = pydicom.uid.MRImageStorage, f"{uid[:50]}.{k + 1}"
        own.update(dict(SeriesInstanceUID=uid, SeriesDescription=name, Modality="MR", **more))
        own.FrameOfReferenceUID, own.PixelSpacing = uid, [1, 1]
        own.ImagePositionPatient, own.ImageOrientationPatient = [0, 0, k], [1, 0, 0, 0, 1, 0]
        own.set_pixel_data(pixels, "MONOCHROME2", 16, generate_instance_uid=False)
        own.save_as(folder / f"IM{k}", enforce_file_format=True)


def as_jpeg_lossless(path):
    import gdcm

    reader, change, writer = (
        gdcm.ImageReader(),
        gdcm.ImageChangeTransferSyntax(),
        gdcm.ImageWriter(),
    )
    reader.SetFileName(str(path))
    assert reader.Read()
    change.SetTransferSyntax(gdcm.TransferSyntax(gdcm.TransferSyntax.JPEGLosslessProcess14_1))
    change.SetInput(reader.GetImage())
    assert change.Change()
    writer.SetFileName(str(path))
    writer.SetFile(reader.GetFile())
    writer.SetImage(change.GetOutput())
    assert writer.Write()


def test_the_t1_is_chosen_from_a_hospitals_export(tmp_path):
    write_series(
        tmp_path / "a/1", "t1_scout", VOXELS[:3], ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"]
    )
    write_series(tmp_path / "a/2", "T2 FLAIR 3D", VOXELS + 1)
    write_series(tmp_path / "a/3", "DWI", VOXELS + 2)
    with pytest.raises(qb.InputError, match="none is a 3D T1"):
        read_scan(tmp_path)
    write_series(tmp_path / "a/4", "MPRAGE post", VOXELS + 3)
    write_series(tmp_path / "b/c/5", "MPRAGE", VOXELS)
    for path in (tmp_path / "b/c/5").iterdir():
        as_jpeg_lossless(path)
    assert pydicom.dcmread(path).file_meta.TransferSyntaxUID.is_compressed
    np.testing.assert_array_equal(read_scan(tmp_path).data, VOXELS)


@pytest.mark.long
def test_the_bright_air_of_an_mp2rage_does_not_move_the_skin(shared, tmp_path):
    image = nibabel.load(t1 := shared / "subjects/sample_ecog/mri/T1.mgz")
    data = np.asarray(image.dataobj, np.float32)
    noise = np.random.default_rng(0).normal(70, 35, data.shape).clip(0, 140).astype(np.float32)
    noisy = np.where(ndimage.gaussian_filter(data, 0.7) > 18, data, noise)
    nibabel.Nifti1Image(noisy, image.affine).to_filename(tmp_path / "uni.nii")
    heights = survey(t1).skin.heights(survey(tmp_path / "uni.nii").skin.points)[0]
    assert np.nanpercentile(np.abs(heights), 90) < 0.0015


@pytest.mark.long
def test_a_head_shape_that_slipped_is_told_and_within_the_error(shared):
    t1, info = (
        shared / "subjects/sample/mri/T1.mgz",
        mne.io.read_info(shared / "audvis/audvis_raw.fif"),
    )
    info = mne.pick_info(info, mne.pick_types(info, meg=True))
    clean, brow = qb.Anatomy.from_mri(t1, info), np.array([0, 0.09, 0.02])
    marks = clean.to_scanner(np.array([point["r"] for point in info["dig"][:3]]))
    for point in info["dig"][3:]:
        point["r"] = Rotation.from_euler("x", 10, True).apply(point["r"] - brow) + brow
    with pytest.warns(qb.QuietbeamWarning, match="slipped|may be"):
        found = qb.Anatomy.from_mri(
            t1, info, fiducials=dict(zip(("lpa", "nas", "rpa"), marks, strict=True))
        )
    back = np.array([0, -0.06, 0.05])
    assert (
        0.01
        < np.linalg.norm(found.to_scanner(back) - clean.to_scanner(back))
        < found.coregistration_error
    )


@pytest.mark.parametrize("source", ["coordsystem.json", "headshape.pos"])
def test_bids_tells_the_landmarks_from_the_coils(tmp_path, source):
    info, folder = simulate.helmet("ctf151", 200), tmp_path / "sub-1/meg"
    true = read_geometry(info)
    del info["dig"][3:]
    folder.mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    simulate_data = np.random.default_rng(0).normal(size=(151, 50))
    mne.io.RawArray(1e-13 * simulate_data, info).save(folder / "sub-1_task-a_meg.fif")
    marks = true.fiducials + np.array([[0, -0.015, -0.005], [0, 0, -0.02], [0, -0.015, -0.005]])
    turn = 100 * np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])  # to CTF's axes, in cm

    def named(names, points):
        return dict(zip(names, (points @ turn).tolist(), strict=True))

    landmarks = named(("LPA", "NAS", "RPA"), marks)
    coils = named(("LPA", "NAS", "RPA"), true.fiducials)
    text = json.dumps(dict(HeadCoilCoordinates=coils, AnatomicalLandmarkCoordinates=landmarks))
    if source == "headshape.pos":
        rows = named(("HPI-L", "HPI-N", "HPI-R"), true.fiducials) | landmarks
        rows |= named(range(len(true.shape)), true.shape)
        text = "\n".join(["80", *(" ".join(map(str, [name, *at])) for name, at in rows.items())])
    (folder / f"sub-1_{source}").write_text(text)
    found = read_geometry(read_recording(folder / "sub-1_task-a_meg.fif").parts[0].info)
    np.testing.assert_allclose(found.fiducials, marks, atol=1e-6)
    np.testing.assert_allclose(found.shape, true.shape[: 80 * source.endswith("pos")], atol=1e-6)
