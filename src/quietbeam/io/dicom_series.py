"""Reading an MRI series from DICOM, and checking that it is the subject's."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import from_matvec

from ..base.errors import InputError, listing
from ..base.files import PathLike
from ..base.types import Array

_LPS_MM_TO_RAS = np.diag([-1e-3, -1e-3, 1e-3, 1.0])
_NUDGE_METRES, _NUDGE_DEGREES = 0.003, 3.0


@dataclass(frozen=True)
class Series:
    """Slices in spatial order. ``frames`` lists, for each file, the slices that it holds."""

    datasets: list[Any]
    frames: list[Array]
    pixels: Array  # (slice, row, column)
    affine: Array  # from those indices to scanner RAS, in metres


def read_series(folder: PathLike) -> Series:
    """Read the one series in a folder, of single slices or enhanced multi-frame files."""
    try:
        import highdicom
    except ImportError as error:
        raise InputError("DICOM export needs highdicom: pip install 'quietbeam[dicom]'.") from error
    datasets = _datasets(Path(folder))
    planes, pixels, counts = [], [], []
    try:
        for dataset in datasets:
            image = highdicom.Image.from_dataset(dataset, copy=False)
            counts.append(image.number_of_frames)
            for frame in range(1, image.number_of_frames + 1):
                place = highdicom.spatial.PixelToReferenceTransformer.for_image(
                    image, frame if "NumberOfFrames" in dataset else None
                )
                planes.append(_LPS_MM_TO_RAS @ place.affine)
                pixels.append(
                    image.get_frame(frame, dtype=np.float32, apply_real_world_transform=False)
                )
        stack = np.array(pixels)
    except Exception as error:  # missing attributes, absent decoders and damage fail in many ways
        raise InputError(f"Cannot read the MRI series in {folder}: {error}") from error
    order, affine = _stacked(np.array(planes), folder)
    frames = np.split(np.argsort(order), np.cumsum(counts)[:-1])
    files = np.argsort([numbers[0] for numbers in frames])
    return Series([datasets[k] for k in files], [frames[k] for k in files], stack[order], affine)


def _datasets(folder: Path) -> list[Any]:
    import pydicom

    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that holds the MRI series.")
    datasets = []
    for path in sorted(folder.iterdir()):
        try:
            if path.is_file() and pydicom.misc.is_dicom(path):
                datasets.append(pydicom.dcmread(path))
        except Exception as error:  # pydicom fails in many ways on a damaged file
            raise InputError(f"Cannot read {path}: {error}") from error
    datasets = [dataset for dataset in datasets if "Rows" in dataset]
    names = {d.get("SeriesInstanceUID"): str(d.get("SeriesDescription", "?")) for d in datasets}
    if len(names) != 1:
        found = f"{len(names)} series ({listing(names.values())})" if names else "no DICOM images"
        raise InputError(f"{folder} holds {found}. Give a folder with one MRI series.")
    return datasets


def _stacked(planes: Array, folder: PathLike) -> tuple[Array, Array]:
    """The order of slices along their normal, and the affine of that stack."""
    order = np.argsort(planes[:, :3, 3] @ planes[0, :3, 2])
    origins = planes[order, :3, 3]
    step = (origins[-1] - origins[0]) / max(len(origins) - 1, 1)
    evenly = origins[0] + np.arange(len(origins))[:, None] * step
    if (
        np.linalg.norm(step) < 1e-5
        or np.abs(origins - evenly).max() > 0.1 * np.linalg.norm(step)
        or np.abs(planes[:, :3, :2] - planes[0, :3, :2]).max() > 1e-6
    ):
        raise InputError(
            f"The slices in {folder} are not one evenly spaced volume: some may be missing or "
            "repeated. Export the whole series again."
        )
    axes = np.column_stack([step, planes[0, :3, 1], planes[0, :3, 0]])
    return order, from_matvec(axes, origins[0])


def check_alignment(series: Series, mri_path: str) -> None:
    """Refuse a series that would match the subject's MRI better if it were moved or mirrored.

    A scan from another visit has another scanner frame, and activity would land in the wrong
    place. Mutual information lets a series of another contrast from the same visit pass.
    """
    import nibabel
    from scipy.ndimage import map_coordinates

    try:
        mri = nibabel.load(mri_path)
        volume = np.asarray(mri.dataobj, np.float32)
    except Exception as error:  # moved, or damaged in one of many ways, since the analysis
        raise InputError(f"Cannot read the subject's MRI {mri_path}: {error}.") from error
    to_voxel = np.linalg.inv(np.diag([1e-3, 1e-3, 1e-3, 1]) @ mri.affine)
    indices = np.random.default_rng(0).random((100_000, 3)) * (np.array(series.pixels.shape) - 1)
    points = apply_trans(series.affine, indices)
    theirs = map_coordinates(series.pixels, indices.T, order=1)
    scores = []
    for nudge in _nudges(points.mean(axis=0)):
        ours = map_coordinates(volume, apply_trans(to_voxel @ nudge, points).T, order=1)
        scores.append(_shared_information(theirs, ours))
    if scores[0] < 0.15 or scores[0] <= max(scores[1:]):
        raise InputError(
            f"This DICOM series does not line up with the subject's MRI, {mri_path}. "
            "Give the series from which the FreeSurfer subject was made."
        )


def _nudges(centre: Array) -> list[Array]:
    """No motion first; then a mirror, small turns and small shifts."""
    from scipy.spatial.transform import Rotation

    both_ways = np.vstack([np.eye(3), -np.eye(3)])
    turns = Rotation.from_rotvec(_NUDGE_DEGREES * both_ways, degrees=True).as_matrix()
    linear = [np.eye(3), np.diag([-1.0, 1, 1]), *turns]
    return [from_matvec(matrix, centre - matrix @ centre) for matrix in linear] + [
        from_matvec(np.eye(3), _NUDGE_METRES * direction) for direction in both_ways
    ]


def _shared_information(a: Array, b: Array) -> float:
    """Mutual information as a share of the mean entropy, from 0 to 1."""
    from sklearn.metrics import normalized_mutual_info_score

    def levels(values: Array) -> Array:
        values = values.clip(None, np.percentile(values, 99.5))
        return np.digitize(values, np.histogram_bin_edges(values, 32)[1:-1])

    first, second = levels(a), levels(b)
    # Two blank images agree perfectly by that score, and here that is no evidence.
    return float(normalized_mutual_info_score(first, second)) if np.ptp(first) else 0.0
