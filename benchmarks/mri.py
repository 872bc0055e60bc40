"""Registration and coregistration from a plain MRI, on MNE's sample subject.

The first optional argument is the folder of the real recordings. Any further ones are more
T1-weighted heads that are already in MNI152 space, such as Colin 27.
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import mne
import nibabel
import numpy as np
from dipy.align.imaffine import AffineRegistration
from dipy.align.transforms import AffineTransform3D, RigidTransform3D
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

import quietbeam as qb
from quietbeam.head.anatomy.check import checked
from quietbeam.head.geometry.digitisation import read_geometry
from quietbeam.head.geometry.frames import MNI305_TO_152
from quietbeam.head.geometry.mesh import Mesh
from quietbeam.head.mri.scan import mni152, read_scan
from quietbeam.head.mri.survey import check_survey, survey

DATA = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data"
SUBJECT = DATA / "subjects" / "sample"
MM = np.diag([1e3, 1e3, 1e3, 1])
BROW = np.array([0, 0.09, 0.02])
BESIDE_DIPY = ("as it is", "turned, defaced, shaded and noisy")


def brain_points():
    """Points all through the brain, in MNI305."""
    voxels = np.argwhere(mni152().data > 0)[::199]
    return apply_trans(np.linalg.inv(MNI305_TO_152) @ mni152().affine, voxels)


def copies(scan, from_mni, rng):
    """Names, and the data, affine and true affine from MNI of damaged copies of a scan."""
    data, affine = scan.data.astype(np.float32), scan.affine
    voxels = np.indices(data.shape, np.float32).reshape(3, -1).T
    x, y, z = apply_trans(np.linalg.inv(from_mni) @ affine, voxels).T.reshape(3, *data.shape)
    white = np.percentile(data[x**2 + (y + 0.02) ** 2 + (z - 0.02) ** 2 < 0.05**2], 80)
    shading = np.exp(2.5 * x - 2 * y + 3 * z - 20 * (x**2 + y**2)).astype(np.float32)
    defaced = np.where((y > 0.045) & (z < -0.03), 0, data)

    def noisy(image, level):
        return np.hypot(*(level * white * rng.normal(size=(2, *image.shape)) + [image, 0 * image]))

    def turned(image, degrees):
        """The head turns about the brain's middle, in a field of view that stays."""
        turn = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
        middle = apply_trans(from_mni, [0, -0.02, 0])
        move = from_matvec(turn, middle - turn @ middle + [0.004, -0.003, -0.005])
        pull = np.linalg.inv(move @ affine) @ affine
        return ndimage.affine_transform(image, pull, order=1), affine, move @ from_mni

    def cropped(image, keep):
        box = ndimage.find_objects(keep.astype(int))[0]
        return image[box], affine @ from_matvec(np.eye(3), [s.start for s in box]), from_mni

    yield "as it is", data, affine, from_mni
    yield "turned by 25°, 15° and 20°", *turned(data, [25, -15, 20])
    yield "turned by 35° the other way", *turned(data, [-35, 0, 0])
    order = np.eye(4)[:, [2, 0, 1, 3]]
    yield "stored in another order", data.transpose(2, 0, 1), affine @ order, from_mni
    yield "defaced", defaced, affine, from_mni
    tight = (x / 0.082) ** 2 + ((y + 0.017) / 0.1) ** 2 + ((z - 0.025) / 0.065) ** 2 < 1
    yield "cropped through the cerebellum", *cropped(data, tight)
    yield "shaded twofold", data * shading, affine, from_mni
    yield "with noise of 10 %", noisy(data, 0.1), affine, from_mni
    hole = (x + 0.04) ** 2 + (y - 0.0) ** 2 + (z - 0.02) ** 2 < 0.025**2
    yield "with a cavity of 65 ml", np.where(hole, 0.2 * white, data), affine, from_mni
    small = np.diag([0.85, 0.85, 0.85, 1])
    yield "15 % smaller", data, small @ affine, small @ from_mni
    image, *frames = turned(defaced * shading, [-15, 10, -25])
    yield "turned, defaced, shaded and noisy", noisy(image, 0.07), *frames
    is_brain = mni152().at(apply_trans(MNI305_TO_152, np.stack([x, y, z], -1).reshape(-1, 3))) > 0
    is_brain = is_brain.reshape(data.shape)
    yield "skull-stripped", data * is_brain, affine, None
    yield "of inverted contrast", np.where(is_brain, 1.5 * white - data, data), affine, None
    blobs = ndimage.gaussian_filter(
        rng.normal(size=data.shape), 0.004 / np.abs(affine[:3, :3]).max()
    )
    mush = white * (0.8 + 0.2 * blobs / blobs.std())
    yield "with blobs for a brain", np.where(is_brain, mush, data), affine, None
    yield "noise alone", noisy(0 * data, 0.5), affine, None


def registration(path, from_mni, folder):
    print(
        f"\n| {path.name} | Match | Median (mm) | 95 % (mm) | Time (s) "
        "| DIPY, median (mm) | 95 % (mm) | Time (s) |\n|---|---|---|---|---|---|---|---|"
    )
    points, scan = brain_points(), read_scan(path)
    if np.abs(scan.affine[:3, :3]).max() < 0.0015:
        scan = scan.resampled(0.0015)
        np.nan_to_num(scan.data, copy=False)
    for name, data, affine, truth in copies(scan, from_mni, np.random.default_rng(1000)):
        nibabel.Nifti1Image(data.astype(np.float32), MM @ affine).to_filename(folder / "t1.nii")
        truth = from_mni if truth is None else truth
        start, found = time.process_time(), None
        try:
            check_survey(found := survey(folder / "t1.nii"), name)
            cells = scores(found.from_mni, truth, points, start)
        except qb.InputError:
            cells = f"refused | refused | {time.process_time() - start:.1f}"
        match, theirs = f"{found.match:.2f}" if found else "", " | | "
        if name in BESIDE_DIPY:
            start = time.process_time()
            theirs = scores(dipy_affine(folder / "t1.nii", truth), truth, points, start)
        print(f"| {name} | {match} | {cells} | {theirs} |", flush=True)


def scores(from_mni, truth, points, start):
    seconds = time.process_time() - start
    misses = apply_trans(np.linalg.inv(from_mni) @ truth, points) - points
    return "{:.1f} | {:.1f} | {:.1f}".format(*1e3 * np.percentile(norms(misses), [50, 95]), seconds)


def dipy_affine(path, truth):
    """DIPY's affine from MNI305 to the scanner, with the template's brain as the mask.

    It is told where the middle of the brain is. From the centres of mass, it ends 5 cm off.
    """
    template, scan = mni152(), read_scan(path)
    (box,) = ndimage.find_objects((template.data > 0).astype(int))
    brain, corner = template.data[box], from_matvec(np.eye(3), [side.start for side in box])
    given = dict(
        static_grid2world=MM @ template.affine @ corner,
        moving_grid2world=MM @ scan.affine,
        static_mask=(brain > 0).astype(np.int32),
    )
    middle = np.array([0, -0.02, 0.01])
    affine = from_matvec(np.eye(3), 1e3 * (apply_trans(truth, middle) - middle))
    for kind, steps in [(RigidTransform3D, [100, 20, 0]), (AffineTransform3D, [100, 50, 10])]:
        fit = AffineRegistration(level_iters=steps, verbosity=0)
        found = fit.optimize(brain, scan.data, kind(), None, starting_affine=affine, **given)
        affine = found.affine
    return np.linalg.inv(MM) @ affine @ MM @ MNI305_TO_152


def norms(vectors):
    return np.linalg.norm(vectors, axis=1)


def digitisation(info, subject, mri_to_head, marks, count, has_nose, flaw, rng):
    """Points of FreeSurfer's scalp: 1.5 mm of noise, hair of up to 2 mm, and one stray in 20.

    Fiducials are digitised 2 mm off along each axis.
    """
    head = Mesh.of(mne.read_bem_surfaces(subject / "bem/sample-head.fif")[0]).moved(mri_to_head)
    x, y, z = head.vertices.T
    is_nose = (np.abs(x) < 0.02) & (y > 0.08) & (z > -0.03)
    chosen = rng.choice(np.flatnonzero((z > 0.02) | is_nose & has_nose), count, replace=False)
    points = head.vertices[chosen] + rng.uniform(0, 0.002) * head.normals[chosen]
    points += rng.normal(scale=0.0015, size=points.shape)
    points[::20] += rng.uniform(0.01, 0.05, (len(points[::20]), 1)) * head.normals[chosen[::20]]
    if flaw == "slipped":  # The receiver on the brow turned by 5 to 15 degrees.
        turn, brow = Rotation.from_euler("x", rng.choice([-1, 1]) * rng.uniform(5, 15), True), BROW
        points = turn.apply(points - brow) + brow
    if flaw == "over hair":
        is_hair = z[chosen] - 0.5 * y[chosen] > 0.03
        points += rng.uniform(0.004, 0.012) * is_hair[:, None] * head.normals[chosen]
    marks = apply_trans(mri_to_head, marks) + rng.normal(scale=0.002, size=(3, 3))
    if flaw == "ears elsewhere":
        marks[::2] += rng.uniform(0.01, 0.02) * Rotation.from_euler("x", rng.uniform(0, 7)).apply(
            [0, 1, 0]
        )
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    info["dig"][:] = [
        dict(kind=kind, ident=k + 1, r=r, coord_frame=FIFF.FIFFV_COORD_HEAD)
        for kind, group in ((FIFF.FIFFV_POINT_CARDINAL, marks), (FIFF.FIFFV_POINT_EXTRA, points))
        for k, r in enumerate(group)
    ]
    return info


def coregistration(info, lab):
    t1, to_head = SUBJECT / "mri/T1.mgz", np.linalg.inv(lab.head_to_mri)
    cortex = apply_trans(np.linalg.inv(lab.mri_to_mni @ lab.head_to_mri), brain_points())
    marks = lab.to_mri(np.array([point["r"] for point in info["dig"][:3]]))
    named = dict(zip(("lpa", "nasion", "rpa"), apply_trans(lab.mri_to_scanner, marks), strict=True))
    print(
        "\n| Digitised | MRI fiducials | Error (mm), median | 95 % | Stated | Within it | Warned |"
        "\n|---|---|---|---|---|---|---|"
    )
    rng = np.random.default_rng(1000)
    for name, count, has_nose, is_marked in [
        ("300 points with the nose", 300, True, False),
        ("80 points with the nose", 80, True, False),
        ("80 points above the brow", 80, False, False),
        ("80 points above the brow", 80, False, True),
        ("Fiducials alone", 0, False, True),
        ("Fiducials alone", 0, False, False),
        *(
            (f"80 points with the nose, {flaw}", 80, True, is_marked)
            for flaw in ("slipped", "over hair", "ears elsewhere")
            for is_marked in (True, False)
        ),
    ]:
        errors, stated, warned = [], [], 0
        for _ in range(20):
            drawn = digitisation(
                info, SUBJECT, to_head, marks, count, has_nose, name.partition(", ")[2], rng
            )
            given = {k: v + rng.normal(scale=0.002, size=3) for k, v in named.items()}
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                found = qb.Anatomy.from_mri(t1, drawn, fiducials=given if is_marked else None)
            errors.append(norms(found.to_scanner(cortex) - lab.to_scanner(cortex)))
            stated.append([found.coregistration_error])
            warned += bool(said)
        middle, high = 1e3 * np.percentile(errors, [50, 95])
        print(
            f"| {name} | {'marked' if is_marked else 'estimated'} | {middle:.1f} | {high:.1f} "
            f"| {1e3 * np.median(stated):.1f} | {np.mean(np.less(errors, stated)):.0%} "
            f"| {warned} of 20 |",
            flush=True,
        )
    print("\n| The real digitisation | To the scalp (mm) | From the lab's (mm) | Stated (mm) |")
    print("|---|---|---|---|")
    for name, anatomy in [
        ("The lab's transform", lab),
        ("From the T1", qb.Anatomy.from_mri(t1, info)),
        ("From the subject", qb.Anatomy.from_subject("sample", SUBJECT.parent, info=info)),
    ]:
        gap = np.nanmedian(np.abs(checked(anatomy, read_geometry(info))[0].alignment["heights"]))
        apart = np.median(norms(anatomy.to_scanner(cortex) - lab.to_scanner(cortex)))
        stated = 1e3 * (anatomy.coregistration_error or np.nan)
        print(f"| {name} | {1e3 * gap:.1f} | {1e3 * apart:.1f} | {stated:.1f} |")


def main():
    mne.set_log_level("ERROR")
    info = mne.io.read_info(DATA / "audvis/audvis_raw.fif")
    lab = qb.Anatomy.from_subject("sample", SUBJECT.parent, DATA / "audvis/audvis-trans.fif")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["QUIETBEAM_CACHE"] = folder
        coregistration(info, lab)
        from_mni = lab.mri_to_scanner @ np.linalg.inv(lab.mri_to_mni)
        registration(SUBJECT / "mri/T1.mgz", from_mni, Path(folder))
        for path in sys.argv[2:]:
            registration(Path(path), MNI305_TO_152, Path(folder))


if __name__ == "__main__":
    main()
