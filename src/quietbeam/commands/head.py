"""From head settings to a lead field."""

from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import mne
import numpy as np

from ..analysis.clinical.extent import cortex_of
from ..base.errors import InputError
from ..base.notes import quietly
from ..base.progress import step
from ..head.anatomy.anatomy import Anatomy
from ..head.anatomy.check import checked
from ..head.forward.forward import make_forward
from ..head.forward.leadfield import EXTRA, LeadField, as_lead_field, make_lead_field
from ..head.geometry.digitisation import read_geometry
from ..head.source_space.cortex import Cortex
from ..io.fif import fif_kind, is_fif
from ..io.guard import reading
from ..io.lead_fields import import_forward
from ..io.tables import read_positions
from .options import HeadOptions

_SPACING = 5.0  # mm


def lead_field(info: mne.Info, head: HeadOptions) -> LeadField:
    """The lead field that the settings describe, with its anatomy if they name an MRI."""
    with step("Building the head model"):
        if head.forward:
            return _from_file(info, head)
        if lacks_montage(info):
            raise InputError(
                "The EEG channels have no positions. Give --montage: a file of positions, or a "
                "template such as standard_1020."
            )
        anatomy = _anatomy(info, head, head.trans)
        return make_lead_field(
            info,
            spacing=(head.spacing or _SPACING) / 1e3,
            head_model=head.bem or head.head_model,
            src=read_source_space(head),
            trans=None if anatomy else head.trans,
            anatomy=anatomy,
        )


def lacks_montage(info: mne.Info) -> bool:
    """Whether there is EEG and no MEG, and no electrode has a position."""
    places = [info["chs"][at]["loc"][:3] for at in mne.pick_types(info, eeg=True, exclude=[])]
    has_meg = len(mne.pick_types(info, meg=True, exclude=[])) > 0
    return bool(places) and not has_meg and not np.nan_to_num(places).any()


def read_source_space(head: HeadOptions) -> Any:
    """The source space that ``--src`` names, or None."""
    if head.src is None:
        return None
    with reading(head.src, "a source space"):
        return mne.read_source_spaces(head.src)


def _anatomy(info: mne.Info, head: HeadOptions, trans: Any) -> Anatomy | None:
    marks: Any = head.fiducials
    if marks and not is_fif(marks):
        marks = dict(zip(*read_positions(marks), strict=True))
    if head.mri:
        return Anatomy.from_mri(head.mri, info, trans=trans, fiducials=marks)
    if head.subject:
        folder = head.subjects_dir
        return Anatomy.from_subject(head.subject, folder, trans, info=info, fiducials=marks)
    return None


def _read_forward(info: mne.Info, head: HeadOptions) -> mne.Forward:
    assert head.forward is not None
    if head.forward.suffix.lower() == ".mat":
        return import_forward(info, head.forward)
    with reading(head.forward, "a forward solution"):
        if is_fif(head.forward):
            fif_kind(head.forward)
        return mne.read_forward_solution(head.forward)


def _from_file(info: mne.Info, head: HeadOptions) -> LeadField:
    forward = _read_forward(info, head)
    found = as_lead_field(forward)
    anatomy = _anatomy(info, head, head.trans if EXTRA in forward else forward["mri_head_t"])
    if anatomy is None:
        return found
    with suppress(InputError):  # the forward has its own positions, and the recording needs none
        anatomy = checked(anatomy, quietly(read_geometry, info))[0]
    return replace(found, anatomy=anatomy)


def as_forward(info: mne.Info, head: HeadOptions, lead: LeadField) -> mne.Forward:
    """The same head model as an ``mne.Forward``, which MNE's minimum norm needs."""
    if head.forward:
        forward = quietly(_read_forward, info, head)
        forward[EXTRA] = {"anatomy": lead.anatomy and asdict(lead.anatomy)}
        return forward
    return make_forward(
        info,
        head_model=head.bem or head.head_model,
        src=read_source_space(head),
        trans=None if lead.anatomy else head.trans,
        anatomy=lead.anatomy,
        **({"spacing": head.spacing / 1e3} if head.spacing else {}),
    )


def read_cortex(head: HeadOptions, lead: LeadField) -> Cortex:
    """The cortex that ``--forward`` or ``--src`` holds."""
    if head.forward:
        return cortex_of(mne.read_forward_solution(head.forward))
    return Cortex.of(read_source_space(head), head.trans or (lead.anatomy and lead.anatomy.trans))
