"""From head settings to a lead field."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError, check_choice
from ..base.progress import step
from ..head.anatomy import Anatomy
from ..head.leadfield import LeadField, as_lead_field, make_lead_field
from ..io.fif import fif_kind, is_fif
from ..io.guard import reading
from .settings import Head, flag

_SPACING = 5.0  # mm
_REPLACES = {
    "forward": ("spacing", "head_model", "bem", "src"),
    "bem": ("head_model",),
    "src": ("spacing",),
}


def check_head(head: Head) -> None:
    """Refuse settings that contradict each other, without reading any file."""
    for name, others in _REPLACES.items():
        for other in others:
            if getattr(head, name) is not None and getattr(head, other) is not None:
                raise InputError(
                    f"{flag(name)} takes the place of {flag(other)}. Give one of them."
                )
    if head.head_model is not None:
        check_choice("head model", head.head_model, ("sphere", "local-spheres"))
    if head.spacing is not None and not 0.1 <= head.spacing <= 50:
        raise InputError(f"--spacing is in mm, from 0.1 to 50, not {head.spacing:g}.")
    if head.subjects_dir and not head.subject:
        raise InputError("--subjects-dir needs --subject, the name of a folder in it.")
    if not head.trans and not head.forward and (head.subject or head.bem):
        raise InputError(
            f"{'--bem' if head.bem else '--subject'} needs the coregistration. "
            "Give --trans, a -trans.fif file or fsaverage."
        )
    if head.forward and head.trans:
        raise InputError("--forward holds its own coregistration. Leave out --trans.")


def lead_field(info: Any, head: Head) -> LeadField:
    """The lead field that the settings describe, with its anatomy if they name a subject."""
    check_head(head)
    with step("Building the head model"):
        if head.forward:
            return _from_file(head)
        if lacks_montage(info):
            raise InputError(
                "The EEG channels have no positions. Give --montage: a file of positions, or a "
                "template such as standard_1020."
            )
        anatomy = _anatomy(head, head.trans)
        return make_lead_field(
            info,
            spacing=(head.spacing or _SPACING) / 1e3,
            head_model=head.bem or head.head_model,
            src=read_source_space(head),
            trans=None if anatomy else head.trans,
            anatomy=anatomy,
        )


def lacks_montage(info: Any) -> bool:
    """Whether there is EEG and no MEG, and no electrode has a position."""
    places = [info["chs"][at]["loc"][:3] for at in mne.pick_types(info, eeg=True, exclude=[])]
    has_meg = len(mne.pick_types(info, meg=True, exclude=[])) > 0
    return bool(places) and not has_meg and not np.nan_to_num(places).any()


def read_source_space(head: Head) -> Any:
    """The source space that ``--src`` names, or None."""
    if head.src is None:
        return None
    with reading(head.src, "a source space"):
        return mne.read_source_spaces(head.src)


def _anatomy(head: Head, trans: Any) -> Anatomy | None:
    return Anatomy.from_subject(head.subject, head.subjects_dir, trans) if head.subject else None


def _from_file(head: Head) -> LeadField:
    assert head.forward is not None
    with reading(head.forward, "a forward solution"):
        if is_fif(head.forward):
            fif_kind(head.forward)
        forward = mne.read_forward_solution(head.forward)
    found = as_lead_field(forward)
    return replace(found, anatomy=_anatomy(head, forward["mri_head_t"]) or found.anatomy)
