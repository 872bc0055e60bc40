"""How the head frame relates to an MRI and to MNI space."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.transforms import apply_trans

from ..base.advice import advice
from ..base.errors import InputError
from ..base.files import PathLike
from ..base.notes import warn
from ..base.types import Array
from .frames import Trans, read_head_to_mri
from .template import fit_template, template_points

# FreeSurfer's published map from MNI305, which fsaverage and talairach.xfm use, to MNI152.
_MNI305_TO_152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429e-3],
        [0.0146, 1.0009, -0.0024, 1.5496e-3],
        [-0.0130, -0.0093, 0.9971, 1.1840e-3],
        [0.0, 0.0, 0.0, 1.0],
    ]
)


@dataclass(frozen=True, eq=False)
class Anatomy:
    """The link from the head frame to a subject's MRI, or to a template fitted to the head.

    Make one with `from_subject` or `from_template`. All affines are 4 x 4, in metres.

    Attributes
    ----------
    head_to_mri : ndarray
        To FreeSurfer's surface RAS, which MNE calls the MRI frame.
    mri_to_scanner : ndarray
        From there to scanner RAS, the frame of NIfTI files and other viewers.
    mri_to_mni : ndarray or None
        From surface RAS to MNI space (MNI305, as ``mne.head_to_mni``); None if unknown.
    mri_path : str or None
        The subject's MRI volume.
    approximate : bool
        True if the MRI is a template, not the subject's.
    subject : str or None
    """

    head_to_mri: Array
    mri_to_scanner: Array
    mri_to_mni: Array | None
    mri_path: str | None = None
    approximate: bool = False
    subject: str | None = None

    @classmethod
    def from_subject(cls, subject: str, subjects_dir: PathLike | None, trans: Trans) -> "Anatomy":
        """Read a FreeSurfer subject's ``mri/T1.mgz`` and ``mri/transforms/talairach.xfm``.

        Parameters
        ----------
        subject : str
        subjects_dir : path or None
            None takes MNE's ``SUBJECTS_DIR`` setting.
        trans : mne.Transform, path or "fsaverage"
            The coregistration.
        """
        head_to_mri = read_head_to_mri(trans)
        root = Path(subjects_dir or mne.get_config("SUBJECTS_DIR") or ".").expanduser().resolve()
        volumes = [root / subject / "mri" / f"{name}.mgz" for name in ("T1", "orig", "brain")]
        path = next((volume for volume in volumes if volume.is_file()), None)
        if subject.startswith("fsaverage") and subject[9:] in ("", *"3456"):
            return cls(head_to_mri, np.eye(4), np.eye(4), None, True, subject)
        if path is None:
            raise InputError(
                f"There is no {volumes[0]}. "
                + advice(
                    "Check the subject and subjects_dir.", "Check --subject and --subjects-dir."
                )
            )
        to_scanner = _surface_to_scanner(path)
        scanner_to_mni = _read_talairach(path.parent / "transforms" / "talairach.xfm")
        to_mni = None if scanner_to_mni is None else scanner_to_mni @ to_scanner
        return cls(head_to_mri, to_scanner, to_mni, str(path), False, subject)

    @classmethod
    def from_template(cls, info: mne.Info) -> "Anatomy | None":
        """Fit fsaverage to the head shape, electrodes and fiducials; the result is approximate.

        Returns None if the recording says too little about the head.
        """
        affine = fit_template(info)
        return None if affine is None else cls(affine, np.eye(4), np.eye(4), None, True)

    def to_mri(self, points: Array) -> Array:
        """Head-frame points in MNE's MRI frame (surface RAS), in metres."""
        return apply_trans(self.head_to_mri, points)

    def to_scanner(self, points: Array) -> Array:
        """Head-frame points in scanner RAS, as an MRI viewer shows them, in metres."""
        return apply_trans(self.mri_to_scanner, self.to_mri(points))

    def to_mni(self, points: Array) -> Array:
        """Head-frame points in MNI space, in metres; NaN if the subject's map is unknown."""
        if self.mri_to_mni is None:
            return np.full(np.shape(points), np.nan)
        return apply_trans(self.mri_to_mni, self.to_mri(points))


def head_to(frame: str, anatomy: Anatomy | None) -> Array:
    """The affine from the head frame to "head", "mri" (scanner RAS), "mni" or "mni152"."""
    if frame == "head":
        return np.eye(4)
    if anatomy is None or (frame == "mri" and anatomy.approximate):
        needs = "the subject's MRI" if frame == "mri" else "an MRI, a head shape or fiducials"
        raise InputError(
            f"The frame {frame!r} needs {needs}. "
            + advice(
                "Give anatomy=Anatomy.from_subject(...), or choose another frame.",
                "Give --subject and --trans, or choose another frame.",
            )
        )
    if frame == "mri":
        return anatomy.mri_to_scanner @ anatomy.head_to_mri
    if anatomy.mri_to_mni is None:
        raise InputError("MNI space needs the subject's mri/transforms/talairach.xfm.")
    to_mni = anatomy.mri_to_mni @ anatomy.head_to_mri
    return _MNI305_TO_152 @ to_mni if frame == "mni152" else to_mni


def inner_skull(anatomy: Anatomy) -> Array:
    """Points of the inner skull in the head frame: the subject's own, or else the template's."""
    if anatomy.mri_path is not None:
        path = Path(anatomy.mri_path).parents[1] / "bem" / "inner_skull.surf"
        if path.is_file():
            points = mne.read_surface(path, verbose="error")[0] / 1e3
            return apply_trans(np.linalg.inv(anatomy.head_to_mri), points)
    return apply_trans(
        np.linalg.inv(head_to("mni", anatomy)), template_points("inner_skull-bem")[:2562]
    )


def scalp(anatomy: Anatomy | None) -> Array | None:
    """Points of the template's upper scalp, moved onto a subject's own MRI, in the head frame."""
    if anatomy is None or anatomy.approximate or anatomy.mri_to_mni is None:
        return None
    points = apply_trans(np.linalg.inv(head_to("mni", anatomy)), template_points("head"))
    return points[points[:, 2] > 0]


def _surface_to_scanner(path: Path) -> Array:
    import nibabel

    try:
        header = nibabel.load(path).header
        affine = header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr().astype(float))
    except Exception as error:  # nibabel fails in many ways on a damaged file
        raise InputError(f"Cannot read the MRI {path}: {error}.") from error
    affine[:3, 3] /= 1e3
    return affine


def _read_talairach(path: Path) -> Array | None:
    """Scanner RAS to MNI. MNE's reader would need a second volume, at the original resolution."""
    try:
        numbers = path.read_text().split("Linear_Transform")[1].replace("=", " ").split(";")[0]
        affine = np.vstack([np.array(numbers.split(), float).reshape(3, 4), [0, 0, 0, 1]])
    except (OSError, IndexError, ValueError):
        warn(f"{path} is missing or damaged, so there are no MNI coordinates.")
        return None
    affine[:3, 3] /= 1e3
    return affine
