"""Forward solutions."""

from dataclasses import asdict
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ...base.errors import InputError
from ...base.files import PathLike
from ...base.notes import collect
from ...base.types import Array
from ..anatomy.anatomy import Anatomy
from ..geometry.coils import device_to_head
from ..geometry.frames import Trans
from .build import Model, build_model, head_model_of
from .head_model import Conductor
from .leadfield import EXTRA


def make_forward(
    info: mne.Info,
    *,
    spacing: float = 0.005,
    head_model: Conductor | None = None,
    src: mne.SourceSpaces | PathLike | None = None,
    trans: Trans | None = None,
    anatomy: Anatomy | None = None,
) -> mne.Forward:
    """Compute a forward solution for the MEG and EEG channels of a recording.

    Parameters
    ----------
    info : mne.Info
        The recording's description. Compensated CTF data need their reference channels.
    spacing : float, default=0.005
        The step of the volume grid, in metres.
    head_model : "sphere", "local-spheres", mne.bem.ConductorModel or path, optional
        By default, with the subject's ``anatomy``, its BEM or one made from its MRI; and else
        "sphere". That is fitted to the head shape; without one, to the EEG electrodes, the
        fiducials or the helmet, with a warning. "local-spheres" gives each MEG sensor its own
        sphere. A conductor model is an MNE sphere or BEM, and a path is a BEM solution.
    src : mne.SourceSpaces or path, optional
        Locations to use in place of the grid.
    trans : mne.Transform, path or "fsaverage", optional
        The coregistration, which a BEM and a source space made from an MRI need.
    anatomy : Anatomy, optional
        The subject's MRI. It supplies ``trans``, which is checked. Results made with this forward
        are shown on it and given in its coordinates.

    Returns
    -------
    mne.Forward
        With free orientations, in the head frame.

    References
    ----------
    Sarvas J (1987). Basic mathematical and electromagnetic concepts of the biomagnetic inverse
    problem. Physics in Medicine and Biology 32:11-22.

    Huang MX, Mosher JC, Leahy RM (1999). A sensor-weighted overlapping-sphere head model and
    exhaustive head model comparison for MEG. Physics in Medicine and Biology 44:423-440.

    Examples
    --------
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> channels, columns = forward["sol"]["data"].shape
    >>> print(channels, "channels,", columns // forward["nsource"], "orientations a location")
    151 channels, 3 orientations a location
    """
    with collect() as notes:
        model = build_model(info, spacing, head_model, src, trans, anatomy, copies=2, lazy=False)
    forward = as_forward(model)
    forward[EXTRA] = {"notes": asdict(notes), "anatomy": model.anatomy and asdict(model.anatomy)}
    forward[EXTRA]["is_bem"] = model.is_bem
    return forward


def dipole_fields(
    info: mne.Info,
    positions: Array,
    head_model: Conductor | None = None,
    trans: Trans | None = None,
) -> tuple[list[str], Array]:
    """Channel names, and fields (n, 3, channels) of unit dipoles along x, y and z.

    ``positions`` are in the head frame, in metres, and must lie inside the head model.
    """
    positions = np.atleast_2d(np.asarray(positions, float))
    if positions.shape[1:] != (3,) or not len(positions) or not np.isfinite(positions).all():
        raise InputError("positions must be finite, with shape (n, 3), in metres.")
    head = head_model_of(info, head_model, trans)
    index, fields = head.fields(positions)
    if len(index) < len(positions):
        outside = np.delete(positions, index, axis=0)
        x, y, z = 1e3 * outside[0]
        raise InputError(
            f"{len(outside)} of {len(positions)} positions lie outside the head model, the first "
            f"at ({x:.0f}, {y:.0f}, {z:.0f}) mm. Give positions in metres, in the head frame."
        )
    return head.ch_names, fields


def as_forward(model: Model) -> mne.Forward:
    """MNE's object for a model whose fields are held."""
    n, names = len(model.positions), model.ch_names
    gain = np.asarray(model.gain).reshape(3 * n, len(names)).T
    src = model.src
    if model.grid is not None:
        has_mri = model.anatomy is not None and not model.anatomy.approximate
        to_scanner = model.anatomy.mri_to_scanner if model.anatomy and has_mri else np.eye(4)
        src = model.grid.source_spaces(model.head_to_mri, to_scanner)
    mri_head_t = mne.transforms.Transform("mri", "head", np.linalg.inv(model.head_to_mri))
    return mne.Forward(
        sol=dict(data=gain, nrow=len(names), ncol=3 * n, row_names=list(names), col_names=[]),
        sol_grad=None,
        source_ori=FIFF.FIFFV_MNE_FREE_ORI,
        surf_ori=False,
        coord_frame=FIFF.FIFFV_COORD_HEAD,
        nsource=n,
        nchan=len(names),
        source_rr=model.positions,
        source_nn=np.tile(np.eye(3), (n, 1)),
        src=src,
        mri_head_t=mri_head_t,
        info=_forward_info(model.info, names, mri_head_t),
        _orig_sol=gain.copy(order="K"),
        _orig_sol_grad=None,
        _orig_source_ori=FIFF.FIFFV_MNE_FREE_ORI,
    )


def _forward_info(info: mne.Info, names: list[str], mri_head_t: Any) -> Any:
    """The short description of the recording that a Forward carries."""
    channels = {channel["ch_name"]: channel for channel in info["chs"]}
    return mne.Info(
        chs=[{**channels[name], "loc": channels[name]["loc"].copy()} for name in names],
        ch_names=list(names),
        nchan=len(names),
        bads=[name for name in info["bads"] if name in names],
        comps=[],
        dev_head_t=mne.transforms.Transform("meg", "head", device_to_head(info).copy()),
        mri_head_t=mri_head_t,
        mri_file="",
        mri_id=dict(machid=np.zeros(2, np.int32), version=0, secs=0, usecs=0),
        meas_file="",
        meas_id=None,
    )
