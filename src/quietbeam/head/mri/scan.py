"""An MRI volume, from NIfTI, MGZ or DICOM."""

from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import from_matvec, voxel_sizes

from ...base.errors import InputError
from ...base.files import PathLike
from ...base.notes import warn
from ...base.types import Array
from ...core.smoothing import local_mean

COARSEST_VOXEL = 0.0051  # m; slices farther apart do not show the skull
SAME_SIZE = 0.01  # share by which a header's two transforms may scale a head differently
_FROM_MM = np.diag([1e-3, 1e-3, 1e-3, 1.0])


@dataclass(frozen=True, eq=False)
class Scan:
    """Voxels, and the affine from their indices to scanner RAS in metres."""

    data: Array
    affine: Array

    @property
    def surface_to_scanner(self) -> Array:
        """The shift from the frame that FreeSurfer would give this scan, MNE's MRI frame."""
        return from_matvec(np.eye(3), apply_trans(self.affine, np.array(self.data.shape) / 2))

    def at(self, points: Array) -> Array:
        """Values at points (..., 3) by linear interpolation, and NaN beyond the field of view."""
        from scipy.ndimage import map_coordinates

        voxels = apply_trans(np.linalg.inv(self.affine), points.reshape(-1, 3))
        return map_coordinates(self.data, voxels.T, order=1, cval=np.nan).reshape(points.shape[:-1])

    def smoothed(self, sigma: float) -> "Scan":
        """Blurred by a Gaussian. Voxels that are NaN stay so, and do not darken the others."""
        seen = np.isfinite(self.data)
        blurred = local_mean(self.data, seen, sigma / voxel_sizes(self.affine))
        return Scan(np.where(seen, blurred, np.nan), self.affine)

    def resampled(self, step: float) -> "Scan":
        """The scan in cubic voxels along the scanner's axes, with NaN beyond the field of view."""
        from scipy.ndimage import affine_transform, gaussian_filter

        widths = 0.4 * np.sqrt(((step / voxel_sizes(self.affine)) ** 2 - 1).clip(0))
        data = gaussian_filter(self.data.astype(np.float32), widths, truncate=3)
        corners = apply_trans(self.affine, list(product(*[(0, n - 1) for n in data.shape])))
        affine = from_matvec(step * np.eye(3), corners.min(axis=0) + step / 100)
        shape = tuple((np.ptp(corners, axis=0) / step).astype(int) + 1)
        to_own = np.linalg.inv(self.affine) @ affine
        return Scan(affine_transform(data, to_own, 0, shape, order=1, cval=np.nan), affine)


def read_scan(path: PathLike) -> Scan:
    """Read a volume that nibabel knows, or the T1 in a DICOM folder or file."""
    from .dicom_series import is_dicom, read_series

    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"There is no MRI {path}. Give a NIfTI or MGZ file, or a DICOM folder.")
    if path.is_dir() or is_dicom(path):
        series = read_series(path)
        return Scan(series.pixels, series.affine)
    import nibabel

    try:
        image = nibabel.load(path)
        data = np.asanyarray(image.dataobj)
    except Exception as error:  # nibabel fails in many ways on a damaged file
        raise InputError(
            f"Cannot read the MRI {path}: {error}. Give a NIfTI or MGZ file, or a DICOM folder."
        ) from error
    if data.ndim < 3 or data.size != np.prod(data.shape[:3]) or data.dtype.kind not in "iuf":
        raise InputError(
            f"{path} is not one volume of grey values: its shape is {data.shape}, of {data.dtype}. "
            "Give a T1-weighted scan of the head."
        )
    if not _is_oriented(image):
        raise InputError(
            f"The header of {path} does not say which side is left. Convert the scan again from "
            "DICOM, or give the DICOM folder."
        )
    affine = _scanner_affine(image, path)
    data = data.reshape(data.shape[:3])
    return Scan(np.nan_to_num(data, posinf=0, neginf=0) if data.dtype.kind == "f" else data, affine)


def _is_oriented(image: Any) -> bool:
    import nibabel

    if isinstance(image.header, nibabel.Nifti1Header):
        return bool(image.header["sform_code"] or image.header["qform_code"])
    return not isinstance(image, nibabel.AnalyzeImage)


def _scanner_affine(image: Any, path: Path) -> Array:
    """From voxels to metres. NIfTI's qform is the scanner's, and its sform may be a template's."""
    import nibabel

    if not isinstance(header := image.header, nibabel.Nifti1Header):
        return _FROM_MM @ image.affine
    affine, (qform, q_code), s_code = image.affine, header.get_qform(True), header["sform_code"]
    if q_code and s_code:
        between = (affine @ np.linalg.inv(qform))[:3, :3]
        if np.linalg.det(between) < 0:
            raise InputError(
                f"The qform and the sform of {path} disagree on left and right. Convert the scan "
                "again from DICOM, or give the DICOM folder."
            )
        if np.abs(np.linalg.svd(between, compute_uv=False) - 1).max() > SAME_SIZE:
            affine = qform
            warn(
                f"The sform of {path.name} changes the size of the head, so its qform was used. "
                "Exports are in that frame, and viewers that follow the sform will misplace them."
            )
    elif s_code > 2:
        warn(
            f"{path.name} is in a template's space, so the head may not have its own size. Give "
            "the scan as it was taken."
        )
    return np.array(affine, float) if header["xyzt_units"] & 7 == 1 else _FROM_MM @ affine


def check_geometry(scan: Scan, path: PathLike) -> None:
    """Refuse a volume that cannot hold a head, or is too coarse to show one."""
    sizes = voxel_sizes(scan.affine)
    view = sizes * scan.data.shape
    if not (view.min() > 0.08 and view.max() < 0.6 and abs(np.linalg.det(scan.affine)) > 0):
        raise InputError(
            "{} spans {:.0f} x {:.0f} x {:.0f} mm, which is no scan of a whole head. Check the "
            "voxel sizes in its header.".format(path, *1e3 * view)
        )
    if sizes.max() > COARSEST_VOXEL:
        raise InputError(
            f"The slices of {path} are {1e3 * sizes.max():.1f} mm apart, too far to find the scalp "
            "and the brain. Give a 3D T1-weighted scan."
        )


@cache
def mni152() -> Scan:
    """The T1-weighted brain of nilearn's MNI152 template, at 2 mm."""
    import nibabel

    spec = find_spec("nilearn")  # importing nilearn.datasets would take longer than a report
    files = sorted(Path(str(spec and spec.origin)).parent.glob("datasets/data/mni_icbm152_t1*"))
    if files:
        image = nibabel.load(files[0])
    else:
        from nilearn.datasets import load_mni152_template

        image = load_mni152_template()
    data = np.array(image.dataobj[::2, ::2, ::2], np.float32)
    return Scan(data, _FROM_MM @ image.affine @ np.diag([2, 2, 2, 1]))
