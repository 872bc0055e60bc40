"""An image as a DICOM series in the study of the subject's own MRI."""

from copy import deepcopy
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, check_choice
from ..base.files import PathLike
from ..base.notes import warn
from ..base.types import Array
from ..head.anatomy.transforms import head_to
from ..head.mri.dicom_series import Series, read_series
from ..head.source_space.volume import resample
from ..plotting.canvas import default_threshold
from ..results.image import Image
from .dicom_alignment import check_alignment
from .folder import output_folder

# Stored values of an overlay: anatomy from 0 to _WHITE, and activity from _LOW to _HIGH.
_WHITE, _LOW, _HIGH = 2000, 3000, 4000
_DESCRIPTION = "quietbeam {}, research use only"
_OWN_FILES = r"(overlay|map)-\d{4}\.dcm"  # Importers stumble over any file that is no slice.
_STALE = (
    "SmallestImagePixelValue",
    "LargestImagePixelValue",
    "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries",
    "PixelPaddingValue",
    "ModalityLUTSequence",
    "VOILUTSequence",
    "RealWorldValueMappingSequence",
    "IconImageSequence",
    "WindowCenterWidthExplanation",
)
# How the scanner acquired its frames, which a derived multi-frame image must not say.
_ACQUISITION = """
    PulseSequenceName MRAcquisitionType EchoPulseSequence MultipleSpinEcho MultiPlanarExcitation
    PhaseContrast VelocityEncodingAcquisitionSequence TimeOfFlightContrast
    ArterialSpinLabelingContrast SteadyStatePulseSequence EchoPlanarPulseSequence SaturationRecovery
    SpectrallySelectedSuppression OversamplingPhase GeometryOfKSpaceTraversal
    RectilinearPhaseEncodeReordering SegmentedKSpaceTraversal CoverageOfKSpace
    NumberOfKSpaceTrajectories BulkMotionCompensationTechnique BulkMotionSignalSource
    VelocityEncodingDirection MRSpatialSaturationSequence
"""


def write_dicom(
    image: Image,
    mri_series_dir: PathLike,
    out_dir: PathLike,
    *,
    kind: str = "overlay",
    threshold: float | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write an image as a new series with the patient, study and slices of an MRI series.

    Parameters
    ----------
    image : Image
        Made with the subject's anatomy (`Anatomy.from_mri` or `from_subject`).
    mri_series_dir : path
        A folder with the one DICOM series from which that anatomy was made. It is compared with the
        subject's MRI, and refused if the two do not line up.
    out_dir : path
        The folder for the new series.
    kind : {"overlay", "map"}, default="overlay"
        "overlay" is an MR series with the activity drawn in, brighter than any tissue, for systems
        that load only plain MR. "map" is a DICOM Parametric Map of the image's values.
    threshold : float, optional
        An overlay shows values at least this large in size. By default, halfway from the image's
        median to its largest value, and never below ``image.threshold``. So if no source stands
        out, the series shows the anatomy alone, and its description says why.
    overwrite : bool, default=False
        Whether to replace an earlier output in that folder.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    This example needs a person's files. The folder ``t1-dicom`` holds their MRI series, and
    ``found`` a saved result that was made with their anatomy.

    >>> import quietbeam as qb
    >>> result = qb.load("found")  # doctest: +SKIP
    >>> files = qb.write_dicom(result.image, "t1-dicom", "activity-dicom")  # doctest: +SKIP
    >>> files[0].name  # doctest: +SKIP
    'overlay-0001.dcm'
    """
    check_choice("kind", kind, ("overlay", "map"))
    if kind == "map" and threshold is not None:
        raise InputError('A map holds every value, so threshold is only for kind="overlay".')
    if np.ndim(image.values) != 1:
        raise InputError("DICOM export takes one value at each location. Choose a time first.")
    if image.anatomy is None or image.anatomy.approximate or not image.anatomy.mri_path:
        raise InputError(
            "DICOM export needs the subject's own MRI, never a template. "
            "Make the forward with anatomy=Anatomy.from_mri(...) or from_subject(...)."
        )
    if Path(out_dir).resolve() == Path(mri_series_dir).resolve():
        raise InputError("out_dir is the MRI's own folder. Choose another.")
    limits = _limits(image, threshold) if kind == "overlay" else None
    is_noise = np.nanmax(np.abs(image.values)) < (image.threshold or 0)
    if is_noise and limits and threshold is None:
        warn("No source stands out, so the DICOM series shows the anatomy without marks.")
    with output_folder(out_dir, overwrite=overwrite, own=_OWN_FILES) as folder:
        series = read_series(mri_series_dir)
        check_alignment(series, image.anatomy.mri_path)
        values = _on_slices(image, series)
        datasets = _overlay(series, values, *limits) if limits else [_map(series, values)]
        names = [f"{kind}-{number:04d}.dcm" for number in range(1, len(datasets) + 1)]
        for name, dataset in zip(names, datasets, strict=True):
            dataset.SeriesDescription = _DESCRIPTION.format(
                f"{kind}, NO FINDING" if is_noise else kind
            )
            dataset.save_as(folder / name, enforce_file_format=True)
    return [Path(out_dir) / name for name in names]


def _limits(image: Image, threshold: float | None) -> tuple[float, float]:
    top = float(np.abs(image.values[np.isfinite(image.values)]).max(initial=0))
    if top == 0 and not image.threshold:
        raise InputError("The image is zero everywhere, so there is nothing to draw.")
    if threshold is not None and not 0 < threshold <= top:
        raise InputError(f"threshold must be above 0 and at most the image's largest, {top:.3g}.")
    return threshold or default_threshold(image, []), top


def _on_slices(image: Any, series: Series) -> Array:
    to_scanner = head_to("mri", image.anatomy)
    affine = series.affine
    values, covered = resample(image.layout, image.values, to_scanner, affine, series.pixels.shape)
    if not covered.any():
        raise InputError("The image lies outside the MRI series. Check the coregistration.")
    return values


def _overlay(series: Series, values: Array, low: float, top: float) -> list[Any]:
    from pydicom.uid import generate_uid

    black, white = np.percentile(series.pixels[:, ::2, ::2], [0.5, 99.8])
    pixels = ((series.pixels - black) * (_WHITE / (white - black))).clip(0, _WHITE).astype("<u2")
    active = np.abs(values) >= low
    if not active.any() and low <= top:
        raise InputError("No voxel of the MRI series reaches the threshold. Choose a lower one.")
    heights = (np.abs(values[active]) - low) / ((top - low) or 1)
    pixels[active] = _LOW + np.rint((_HIGH - _LOW) * heights.clip(0, 1))
    uid, now = generate_uid(), datetime.now()
    datasets = []
    for number, (source, frames) in enumerate(zip(series.datasets, series.frames, strict=True)):
        dataset = _derived(source, pixels[frames])
        dataset.SeriesInstanceUID, dataset.InstanceNumber = uid, number + 1
        dataset.SeriesDate, dataset.SeriesTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
        dataset.DerivationDescription = (
            f"Source image drawn into the MRI: sizes {low:.4g} to {top:.4g} are stored as "
            f"{_LOW} to {_HIGH}, and anatomy as 0 to {_WHITE}."
            if low <= top
            else f"No source stands out, so nothing is marked. Anatomy is stored as 0 to {_WHITE}."
        )
        datasets.append(dataset)
    return datasets


def _derived(source: Any, pixels: Array) -> Any:
    """A copy of an MR instance with other pixels, marked as derived from it."""
    from pydicom import Dataset, FileMetaDataset
    from pydicom.uid import ExplicitVRLittleEndian, generate_uid

    dataset = Dataset({item.tag: deepcopy(item) for item in source if item.tag.group != 0x7FE0})
    dataset.remove_private_tags()
    dataset.walk(_reset_display)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.SOPInstanceUID = generate_uid()
    dataset.SeriesNumber = _series_number(source)
    dataset.PhotometricInterpretation = "MONOCHROME2"
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 16, 12, 11
    dataset.PixelRepresentation = 0
    dataset.add_new("PixelData", "OW", pixels.tobytes())
    if "NumberOfFrames" in dataset:
        dataset.ImageType = ["DERIVED", *source.ImageType[1:]]
        dataset.walk(_drop_acquisition)
    else:
        dataset.ImageType = ["DERIVED", "SECONDARY", "OTHER"]
        dataset.WindowCenter, dataset.WindowWidth = _HIGH // 2, _HIGH
        reference = Dataset()
        reference.ReferencedSOPClassUID = source.SOPClassUID
        reference.ReferencedSOPInstanceUID = source.SOPInstanceUID
        dataset.SourceImageSequence = [reference]
    return dataset


def _reset_display(dataset: Any, element: Any) -> None:
    """Undo what told viewers how to scale the original pixels, wherever in the file it is."""
    plain = dict(RescaleSlope=1, RescaleIntercept=0, WindowCenter=_HIGH // 2, WindowWidth=_HIGH)
    if element.keyword in plain:
        element.value = plain[element.keyword]
    elif element.keyword == "PresentationLUTShape":
        element.value = "IDENTITY"
    elif element.keyword == "FrameType":
        element.value = ["DERIVED", *element.value[1:]]
    elif element.keyword in _STALE:
        del dataset[element.tag]


def _drop_acquisition(dataset: Any, element: Any) -> None:
    if element.keyword in _ACQUISITION.split():
        del dataset[element.tag]


def _with_shared_planes(source: Any) -> Any:
    """The instance, with the spacing and orientation that its frames repeat stated once as well.

    Philips and Siemens state them for each frame, where highdicom does not look.
    """
    from pydicom import Dataset

    if "PerFrameFunctionalGroupsSequence" in source:
        if not source.get("SharedFunctionalGroupsSequence"):
            source.SharedFunctionalGroupsSequence = [Dataset()]
        first = source.PerFrameFunctionalGroupsSequence[0]
        for keyword in ("PixelMeasuresSequence", "PlaneOrientationSequence"):
            if keyword in first:
                source.SharedFunctionalGroupsSequence[0].add(first[keyword])
    return source


def _series_number(source: Any) -> int:
    return 9000 + int(source.get("SeriesNumber") or 0) % 1000


def _map(series: Series, values: Array) -> Any:
    import highdicom
    from pydicom import Dataset
    from pydicom.sr.codedict import codes

    low, high = float(values.min()), float(values.max())
    slope = (high - low) / 65535 or 1.0
    stored = np.rint((values.astype(float) - low) / slope).astype(np.uint16)
    mapping = highdicom.pm.RealWorldValueMapping(
        "IMAGE", "Source image value", codes.UCUM.NoUnits, (0, 65535), slope=slope, intercept=low
    )
    dataset = highdicom.pm.ParametricMap(
        source_images=[_with_shared_planes(source) for source in series.datasets],
        pixel_array=stored[np.concatenate(series.frames)],
        series_instance_uid=highdicom.UID(),
        series_number=_series_number(series.datasets[0]) + 1000,
        sop_instance_uid=highdicom.UID(),
        instance_number=1,
        manufacturer="quietbeam",
        manufacturer_model_name="quietbeam",
        software_versions=metadata.version("quietbeam"),
        device_serial_number="none",
        contains_recognizable_visual_features=False,
        real_world_value_mappings=[mapping],
        voi_lut_transformations=[highdicom.VOILUTTransformation(32768, 65536)],
    )
    # A map must say which side of the body it shows. The brain is unpaired.
    anatomy = Dataset()
    anatomy.AnatomicRegionSequence = [highdicom.sr.CodedConcept.from_code(codes.SCT.Brain)]
    anatomy.FrameLaterality = "U"
    dataset.SharedFunctionalGroupsSequence[0].FrameAnatomySequence = [anatomy]
    dataset.pop("Laterality", None)
    return dataset
