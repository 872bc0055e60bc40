"""Automatic coregistration: which fiducials and which skin to fit a recording to."""

from collections.abc import Callable
from dataclasses import replace

import mne

from ...base.advice import advice, argument
from ...base.errors import InputError
from ...base.notes import warn
from ...base.progress import step
from ...base.types import Array
from ..geometry.digitisation import read_geometry
from .check import checked
from .coregistration import Marks, coregister, fiducials_or_typical, from_fiducials, has_shape
from .fiducials import Fiducials, check_fiducials, read_fiducials
from .surfaces import estimated_marks, skin_of
from .transforms import AnyTransforms, Transforms

MARKED_FIDUCIAL_ERROR = 0.003  # m along each axis, of one marked on the MRI and digitised


def placed(
    anatomy: AnyTransforms,
    info: mne.Info,
    fiducials: Fiducials | None,
    stored: Callable[[], Array | None],
) -> AnyTransforms:
    """The anatomy, coregistered with a recording. ``stored`` reads the MRI's own fiducials."""
    geometry, skin = read_geometry(info), skin_of(anatomy)
    marks = _marks(anatomy, estimated_marks(anatomy, skin), fiducials, stored)
    if geometry.fiducials is None and (skin is None or not has_shape(geometry)):
        raise InputError(
            "The recording has no fiducials, and no head shape that can be fitted to the MRI. "
            + f"Give {argument('trans')}: a -trans.fif file, or scanner if the sensors' positions "
            "are in the MRI's scanner frame."
        )
    start = from_fiducials(fiducials_or_typical(geometry), marks.points)
    with step("Coregistering"):
        fit = coregister(geometry, skin, marks, start)
    if fit.slip:
        warn(
            f"The head shape and the fiducials give coregistrations {1e3 * fit.slip:.0f} mm apart, "
            "so the stated error was widened. The digitiser's receiver may have slipped, or a "
            "fiducial is marked elsewhere on the MRI. Check both."
        )
    found = replace(anatomy, head_to_mri=fit.head_to_mri, coregistration_error=fit.error)
    return checked(found, geometry)[0]


def _marks(
    anatomy: Transforms,
    estimate: Marks | None,
    given: Fiducials | None,
    stored: Callable[[], Array | None],
) -> Marks:
    expected = None if estimate is None else estimate.points
    try:
        points = stored() if given is None else read_fiducials(given, anatomy.mri_to_scanner)
        if points is not None:
            check_fiducials(points, expected)
            # A subject's file often holds the template's, which `mne coreg` starts from.
            return Marks(points, MARKED_FIDUCIAL_ERROR, given is not None or not anatomy.subject)
    except InputError as error:
        if given is not None:
            raise
        warn(f"The fiducials that are stored with the MRI were not used. {error}")
    if estimate is None:
        raise InputError(
            "Without talairach.xfm, the MRI's fiducials cannot be estimated. "
            + advice("Give fiducials or trans.", "Give --fiducials or --trans.")
        )
    return estimate
