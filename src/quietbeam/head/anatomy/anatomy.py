"""How the head frame relates to an MRI and to MNI space."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np

from ...base.advice import advice, argument
from ...base.errors import InputError
from ...base.files import PathLike
from ...base.notes import quietly, warn
from ...base.types import Array
from ..geometry.coils import device_to_head
from ..geometry.digitisation import read_geometry
from ..geometry.frames import Trans, read_head_to_mri
from ..geometry.template import fit_template
from .fiducials import Fiducials, bids_landmarks, read_fiducials
from .placement import placed
from .transforms import Transforms


@dataclass(frozen=True, eq=False)
class Anatomy(Transforms):
    """The link from the head frame to a subject's MRI, or to a template fitted to the head.

    Make one with `from_mri`, `from_subject` or `from_template`. All affines are 4 x 4, in metres.

    Attributes
    ----------
    head_to_mri : ndarray
        To FreeSurfer's surface RAS, which MNE calls the MRI frame.
    mri_to_scanner : ndarray
        From there to scanner RAS, the frame of NIfTI files and other viewers.
    mri_to_mni : ndarray or None
        From surface RAS to MNI space (MNI305, as ``mne.head_to_mni``); None if unknown.
    mri_path : str or None
        The subject's MRI volume, or its DICOM folder.
    approximate : bool
        True if the MRI is a template, not the subject's.
    subject : str or None
        The FreeSurfer subject.
    coregistration_error : float or None
        The distance within which an automatic coregistration places 95 % of the cortex. None for
        one that was given, unless it failed its check.
    alignment : dict or None
        What the report draws of that check. Its content may change.
    """

    @classmethod
    def from_mri(
        cls,
        path: PathLike,
        info: mne.Info | None = None,
        *,
        trans: Trans | None = None,
        fiducials: Fiducials | None = None,
    ) -> "Anatomy":
        """Find the scalp in a T1-weighted scan, register its brain to MNI space, and coregister.

        This takes some seconds the first time. A failed registration is refused.

        Parameters
        ----------
        path : path
            A NIfTI, MGZ or MINC file, or a DICOM folder. The face may be removed.
        info : mne.Info, optional
            The recording, whose fiducials, head shape and electrodes are fitted to the scalp.
        trans : mne.Transform, path or "scanner", optional
            A coregistration to use instead, to the frame that FreeSurfer would give this scan.
            "scanner" says that the sensors' own positions are in this scan's scanner RAS.
        fiducials : dict or path, optional
            The MRI's "lpa", "nasion" and "rpa" in scanner RAS, in metres; or a ``-fiducials.fif``
            file. By default those of a BIDS side file, or else the template's.

        Returns
        -------
        Anatomy
            For the ``anatomy`` of `make_forward`.
        """
        from ..mri.survey import check_survey, survey

        _check_sources(trans, info, fiducials)
        if isinstance(trans, str) and trans == "fsaverage":
            raise InputError(
                "The coregistration fsaverage is the template's, not this MRI's. "
                f"Leave out {argument('trans')} to have it found."
            )
        path = Path(path).expanduser().absolute()
        found = survey(path)
        check_survey(found, path)
        to_scanner = found.from_surface.copy()
        anatomy = cls(np.eye(4), to_scanner, np.linalg.inv(found.from_mni) @ to_scanner, str(path))
        voxel_to_mri = np.linalg.inv(to_scanner) @ found.from_voxels
        return anatomy._placed(trans, info, fiducials, lambda: bids_landmarks(path, voxel_to_mri))

    @classmethod
    def from_subject(
        cls,
        subject: str,
        subjects_dir: PathLike | None,
        trans: Trans | None = None,
        *,
        info: mne.Info | None = None,
        fiducials: Fiducials | None = None,
    ) -> "Anatomy":
        """Read a FreeSurfer subject's ``mri/T1.mgz`` and ``mri/transforms/talairach.xfm``.

        Parameters
        ----------
        subject : str
            The name of the subject's folder.
        subjects_dir : path or None
            The folder that holds it. None takes MNE's ``SUBJECTS_DIR`` setting.
        trans : mne.Transform, path, "fsaverage" or "scanner", optional
            The coregistration. Without it, one is found as `from_mri` does.
        info : mne.Info, optional
            The recording to coregister.
        fiducials : dict or path, optional
            As in `from_mri`. By default the subject's ``bem/*-fiducials.fif``, if there is one.

        Returns
        -------
        Anatomy
            For the ``anatomy`` of `make_forward`.
        """
        _check_sources(trans, info, fiducials)
        root = Path(subjects_dir or mne.get_config("SUBJECTS_DIR") or ".").expanduser().resolve()
        volumes = [root / subject / "mri" / f"{name}.mgz" for name in ("T1", "orig", "brain")]
        path = next((volume for volume in volumes if volume.is_file()), None)
        if subject.startswith("fsaverage") and subject[9:] in ("", *"3456"):
            template = cls(np.eye(4), np.eye(4), np.eye(4), None, True, subject)
            return template._placed(trans, info, fiducials, lambda: None)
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
        marked = sorted(path.parents[1].glob("bem/*-fiducials.fif"))
        return cls(np.eye(4), to_scanner, to_mni, str(path), False, subject)._placed(
            trans,
            info,
            fiducials,
            lambda: read_fiducials(marked[0], to_scanner) if marked else None,
        )

    @classmethod
    def from_template(cls, info: mne.Info) -> "Anatomy | None":
        """Fit fsaverage to the head shape, electrodes and fiducials; the result is approximate.

        Parameters
        ----------
        info : mne.Info
            The recording to fit.

        Returns
        -------
        Anatomy or None
            None if the recording says too little about the head.
        """
        affine = fit_template(info)
        return None if affine is None else cls(affine, np.eye(4), np.eye(4), None, True)

    def _placed(
        self,
        trans: Trans | None,
        info: mne.Info | None,
        fiducials: Fiducials | None,
        stored: Callable[[], Array | None],
    ) -> "Anatomy":
        if trans is None:
            return placed(self, info, fiducials, stored)
        name = trans if isinstance(trans, str) else None
        if name == "scanner":
            head_to_scanner = np.eye(4) if info is None else np.linalg.inv(device_to_head(info))
            return replace(self, head_to_mri=np.linalg.inv(self.mri_to_scanner) @ head_to_scanner)
        affine = read_head_to_mri(trans)
        if name == "fsaverage" and info is not None:
            with suppress(InputError):  # Those who need positions say that there are none.
                affine = affine @ quietly(read_geometry, info).upright
        return replace(self, head_to_mri=affine)


def _check_sources(trans: Trans | None, info: mne.Info | None, fiducials: Fiducials | None) -> None:
    if trans is None and info is None:
        raise InputError("Give info, the recording to coregister; or trans, its coregistration.")
    if trans is not None and fiducials is not None:
        raise InputError("fiducials would be ignored, because trans is given. Give one of them.")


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
