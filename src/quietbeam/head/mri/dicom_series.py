"""Reading an MRI series from DICOM."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import from_matvec

from ...base.advice import install_command
from ...base.errors import InputError, listing
from ...base.files import PathLike
from ...base.notes import record_choice
from ...base.types import Array

FEWEST_SLICES = 30  # of a series that can hold a whole head in thin slices
_T1 = r"t1|mp2?.?rage|spgr|bravo|tfe|tfl"
_NO_T1 = r"t2|flair|inv1|t1.?(map|images)|scout|locali[sz]er|survey|tof|phase"
_AGENT = r"post|gad|[_ ]gd|\+ ?c|[_ ]km"
_LPS_MM_TO_RAS = np.diag([-1e-3, -1e-3, 1e-3, 1.0])


@dataclass(frozen=True)
class Series:
    """Slices in spatial order. ``frames`` lists, for each file, the slices that it holds."""

    datasets: list[Any]
    frames: list[Array]
    pixels: Array  # (slice, row, column)
    affine: Array  # from those indices to scanner RAS, in metres


def is_dicom(path: Path) -> bool:
    """Whether a file begins as DICOM files do."""
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM"
    except OSError:
        return False


def read_series(folder: PathLike) -> Series:
    """Read the only series under a folder or else its T1, or one multi-frame file."""
    try:
        import highdicom
    except ImportError as error:
        raise InputError(f"DICOM needs highdicom. Run: {install_command('highdicom')}") from error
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

    if not folder.is_dir() and not is_dicom(folder):
        raise InputError(f"{folder} is not a folder. Give the folder that holds the MRI series.")
    series = defaultdict(list)
    for path in sorted(folder.rglob("*")) if folder.is_dir() else [folder]:
        try:
            if is_dicom(path) and "Rows" in (own := pydicom.dcmread(path, defer_size="64 KB")):
                series[own.get("SeriesInstanceUID")].append(own)
        except Exception as error:  # pydicom fails in many ways on a damaged file
            raise InputError(f"Cannot read {path}: {error}") from error
    volumes = [own for own in map(_parallel, series.values()) if own]
    if len(volumes) == 1:
        return volumes[0]
    names = listing([_name(own[0]) for own in series.values()])
    if not (ranked := sorted(filter(_is_t1, volumes), key=_preference)):
        found = (
            f"{len(series)} series ({names}), and none is a 3D T1" if series else "no DICOM images"
        )
        raise InputError(f"{folder} holds {found}. Give a folder with one MRI series.")
    if len({own[0].get("PatientID") or "" for own in ranked}) > 1:
        raise InputError(f"{folder} holds scans of several people. Give one person's folder.")
    record_choice("MRI series", _name(ranked[0][0]), f"It is the best T1 among {names}.")
    return ranked[0]


def _name(dataset: Any) -> str:
    return str(dataset.get("SeriesDescription") or f"series {dataset.get('SeriesNumber', '?')}")


def _parallel(datasets: list[Any]) -> list[Any]:
    """A series without its localisers, which some scanners put among the slices."""
    kept = [own for own in datasets if "LOCALIZER" not in own.get("ImageType", ())]
    planes = [tuple(np.round(own.get("ImageOrientationPatient") or (), 2) + 0) for own in kept]
    counts = Counter(planes)
    return [own for own, plane in zip(kept, planes, strict=True) if 10 * counts[plane] > len(kept)]


def _slices(datasets: list[Any]) -> int:
    return sum(int(own.get("NumberOfFrames") or 1) for own in datasets)


def _is_t1(datasets: list[Any]) -> bool:
    first = datasets[0]
    words = " ".join(str(first.get(key, "")) for key in ("SeriesDescription", "ProtocolName"))
    is_short = 0 < float(first.get("EchoTime") or 0) < 12 and first.get("MRAcquisitionType") == "3D"
    is_named = re.search(_T1, words, re.IGNORECASE) or is_short
    is_other = re.search(_NO_T1, words, re.IGNORECASE) or first.get("Modality", "MR") != "MR"
    return bool(is_named and not is_other and _slices(datasets) >= FEWEST_SLICES)


def _preference(datasets: list[Any]) -> tuple[bool, bool, int]:
    """Scans as they were taken come first, then those without contrast agent, then fine ones."""
    first = datasets[0]
    has_agent = first.get("ContrastBolusAgent") or re.search(_AGENT, _name(first), re.IGNORECASE)
    return "DERIVED" in first.get("ImageType", ()), bool(has_agent), -_slices(datasets)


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
