"""The one door: every analysis gets its channels, trials, band, rank and nulls from `prepare`."""

from dataclasses import replace

import mne
import numpy as np

from ..base.advice import advice
from ..base.errors import InputError
from ..base.heuristics import HEAD_MOVED
from ..base.notes import replay, warn
from ..base.progress import step
from ..base.types import Band
from ..head.anatomy import Anatomy
from ..head.leadfield import LeadField, as_lead_field, make_lead_field
from ..sensors.channels import at_grade, common_channels
from ..sensors.covariance import from_covariance
from ..sensors.recording import Recording, open_reader
from ..sensors.space import build_space, suspects_in
from ..sensors.windows import check_band
from .null_constraints import Null, null_fields
from .prepared import PreparedData
from .screening import screen
from .spec import ContrastSpec


def prepare(
    spec: ContrastSpec,
    forward: mne.Forward | LeadField | None = None,
    *,
    null: Null | None = None,
    rank: int | None = None,
    needs_forward: bool = True,
) -> PreparedData:
    """Reconcile the recordings, covariances and lead field in one reduced sensor space.

    Parameters
    ----------
    forward
        By default, a 5 mm grid in a fitted sphere.
    null
        Regions or topographies that no filter may pass.
    rank
        Keep only so many principal directions of the data.
    """
    # 1. The lead field, and the recordings at its compensation grade.
    lead = lead_field_for(spec.info, forward) if needs_forward else None
    if lead is not None and spec.data is not None:
        lead = with_anatomy(lead, spec.info)
    recordings = _at_one_grade(spec, lead)
    info = recordings[0].info if recordings else spec.info

    # 2. The channels that all of them have, and that none marks as bad.
    inputs = {"the second recording": recordings[1].info} if recordings[1:] else {}
    inputs |= spec.covariances
    others = {} if lead is None else {"the forward": lead.ch_names}
    others |= {name: given.ch_names for name, given in inputs.items()}
    names = common_channels(
        info, others, [bad for given in inputs.values() for bad in given["bads"]]
    )

    # 3. Each one's covariance, without bad segments. Trials are cut and filtered on the way.
    readers = [open_reader(data, spec.band).use(names) for data in recordings]
    active, control = spec.windows(readers[0]) if readers else (slice(None), None)
    windows = [[*filter(None, (active, control))], []]
    with step("Checking the channels"):
        estimates = [r.covariance(*own) for r, own in zip(readers, windows, strict=False)]
    estimates += [from_covariance(given, names, info) for given in spec.covariances.values()]

    # 4. Without the trials and stretches that are rejected.
    projectors = [projector for given in inputs.values() for projector in given["projs"]]
    with step("Looking for artefacts"):
        broken = list(suspects_in(info, names, estimates))
        for k in np.flatnonzero(screen(spec, readers, names, broken, projectors, lead)):
            estimates[k] = readers[k].covariance(*windows[k])

    # 5. The space that is left without broken channels, projectors, nulls and empty directions.
    space, reduced = build_space(
        info,
        names,
        estimates,
        projectors=projectors,
        null=None if lead is None else null_fields(null, lead, info),
        rank=rank,
    )
    # A covariance is at the grade of the info that came with it.
    grades = None if space.grade is None else spec.info.compensation_grade, lead and lead.grade
    if spec.covariances and None not in grades and grades[0] != grades[1]:
        raise InputError(
            "The data are at compensation grade {} and the forward at grade {}. A covariance "
            "cannot be converted: make the forward from this recording.".format(*grades)
        )
    readers = [reader.use(space.ch_names) for reader in readers]
    return PreparedData(spec, space, readers, reduced, active, control, lead)


def lead_field_for(info: mne.Info, forward: mne.Forward | LeadField | None) -> LeadField:
    """The forward's lead field, or the default one, with its notes passed on."""
    lead = make_lead_field(info) if forward is None else as_lead_field(forward)
    replay(lead.notes)
    if lead.dev_head_t is not None and info["dev_head_t"] is not None:
        corners = np.array([[0.07, 0, 0, 1], [-0.07, 0, 0, 1], [0, 0.07, 0, 1], [0, 0, 0.07, 1]])
        shift = np.linalg.norm(corners @ (info["dev_head_t"]["trans"] - lead.dev_head_t).T, axis=1)
        if shift.max() > HEAD_MOVED:
            warn(
                f"The forward was made for a head position {shift.max() * 1000:.0f} mm from this "
                "recording's, and locations may be off by as much. "
                + advice("Make it from this recording.", "Leave out --forward, or give its own.")
            )
    return lead


def with_anatomy(lead: LeadField, info: mne.Info) -> LeadField:
    """The lead field, with the anatomy of a fitted template if it has none."""
    return replace(lead, anatomy=lead.anatomy or Anatomy.from_template(info))


def _at_one_grade(spec: ContrastSpec, lead: LeadField | None) -> list[Recording]:
    if spec.data is None:
        return []
    data = at_grade(spec.data, None if lead is None else lead.grade, "the forward")
    if spec.other is None:
        return [data]
    _compare_filters(data.info, spec.other.info, spec.band)
    return [data, at_grade(spec.other, data.info.compensation_grade, "the active recording")]


def _compare_filters(info: mne.Info, other: mne.Info, band: Band | None) -> None:
    check_band(band, other)
    low, high = band or (None, None)
    passed = [
        (max(i["highpass"], low or 0), min(i["lowpass"], high or np.inf)) for i in (info, other)
    ]
    if not np.allclose(passed[0], passed[1], rtol=0.1, atol=0.2):
        warn(
            "The two recordings pass different frequencies ({:.3g} to {:.3g} Hz and {:.3g} to "
            "{:.3g} Hz). Give a band that both hold.".format(*passed[0], *passed[1])
        )
