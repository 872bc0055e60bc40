"""The one door: every analysis gets its channels, trials, band, rank and nulls from `prepare`."""

from dataclasses import replace

import mne

from ..base.advice import advice
from ..base.errors import InputError
from ..base.heuristics import HEAD_MOVED
from ..base.notes import replay, warn
from ..base.progress import step
from ..head.anatomy.anatomy import Anatomy
from ..head.forward.leadfield import LeadField, as_lead_field, make_lead_field
from ..sensors.channels import common_channels
from ..sensors.covariance import from_covariance
from ..sensors.position import distance, head_position
from ..sensors.recording import open_reader
from ..sensors.space import build_space, healthy_channels, projected_directions, suspects_in
from .interference import room_projectors
from .null_constraints import Null, null_fields
from .plausibility import check_input
from .prepared import PreparedData
from .runs import (
    by_side,
    carried_reader,
    centred,
    joined_sides,
    listed,
    mapped,
    opened,
    pooled,
    position_maps,
    warn_of_copies,
)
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
    # 1. The lead field, and the runs at its compensation grade.
    forward = None if forward is None else as_lead_field(forward)
    spec = centred(spec, None if forward is None else forward.dev_head_t)
    lead = lead_field_for(spec.info, forward) if needs_forward else None
    if lead is not None and spec.data is not None:
        lead = with_anatomy(lead, spec.info)
    runs = listed(spec, None if lead is None else lead.grade)
    info = runs[0].info if runs else spec.info

    # 2. The channels that all of them have, and that none marks as bad.
    inputs = {run.name: run.info for run in runs[1:]} | dict(spec.covariances)
    others = {} if lead is None else {"the forward": lead.ch_names}
    others |= {name: given.ch_names for name, given in inputs.items()}
    names = common_channels(
        info, others, [bad for given in inputs.values() for bad in given["bads"]]
    )
    projectors = [projector for given in inputs.values() for projector in given["projs"]]

    # 3. Each one's covariance, without bad segments. Trials are cut and filtered on the way.
    readers, tails = opened(spec, runs, names)
    projectors += tails
    active, control = spec.windows(open_reader(spec.data)) if runs else (slice(None), None)
    windows = [[] if run.side else [*filter(None, (active, control))] for run in runs]
    with step("Checking the channels"):
        estimates = [reader.covariance(*own) for reader, own in zip(readers, windows, strict=True)]
    estimates += [from_covariance(given, names, info) for given in spec.covariances.values()]

    # 4. Without the trials and stretches that are rejected, and then without broken channels.
    with step("Looking for artefacts"):
        broken = list(suspects_in(info, names, estimates))
        judged = screen(spec, runs, readers, windows, names, broken, projectors, lead)
        for k in (k for k in judged if judged[k].rejected.any()):
            estimates[k] = readers[k].covariance(*windows[k])
    names, estimates = healthy_channels(info, names, estimates)
    check_input(info, names, runs, readers, estimates, lead)
    warn_of_copies(runs, readers, estimates)
    if spec.reject is not None:
        projectors += room_projectors(info, names, estimates, projectors)

    # 5. All at one head position, and each side's runs end to end.
    projected = projected_directions(info, names, projectors)
    maps, lost = position_maps(spec, runs, estimates, names, projected)
    own, given = list(map(mapped, estimates, maps)), estimates[len(runs) :]
    with step("Joining the runs"):
        carried = carried_reader(spec.carried, runs, readers)
        readers = joined_sides(runs, [reader.use(names) for reader in readers], maps)
    shares = [estimate.count for estimate in own]
    moves = by_side(runs, list(zip(shares, maps, strict=True)))
    estimates = [*map(pooled, by_side(runs, own)), *given]

    # 6. The space that is left without projectors, nulls and directions that any run leaves empty.
    space, reduced = build_space(
        info,
        names,
        [*own, *estimates] if len(runs) > len(readers) else estimates,
        projectors=projectors,
        null=None if lead is None else null_fields(null, lead, info),
        lost=lost,
        rank=rank,
    )
    # A covariance is at the grade of the info that came with it.
    grades = None if space.grade is None else spec.info.compensation_grade, lead and lead.grade
    if spec.covariances and None not in grades and grades[0] != grades[1]:
        raise InputError(
            "The data are at compensation grade {} and the forward at grade {}. A covariance "
            "cannot be converted: make the forward from this recording.".format(*grades)
        )
    if space.grade is not None:
        space = replace(space, head_position=head_position(spec.info))
    reduced = reduced[-len(estimates) :]
    screenings = tuple(judged.values())
    return PreparedData(
        spec, space, readers, reduced, active, control, lead, moves, carried, screenings
    )


def lead_field_for(info: mne.Info, forward: mne.Forward | LeadField | None) -> LeadField:
    """The forward's lead field, or the default one, with its notes passed on."""
    lead = make_lead_field(info) if forward is None else as_lead_field(forward)
    replay(lead.notes)
    if lead.dev_head_t is not None and info["dev_head_t"] is not None:
        shift = distance(info["dev_head_t"]["trans"], lead.dev_head_t)
        if shift > HEAD_MOVED:
            warn(
                f"The forward was made for a head position {shift * 1000:.0f} mm from this "
                "recording's, and locations may be off by as much. "
                + advice("Make it from this recording.", "Leave out --forward, or give its own.")
            )
    return lead


def with_anatomy(lead: LeadField, info: mne.Info) -> LeadField:
    """The lead field, with the anatomy of a fitted template if it has none."""
    return replace(lead, anatomy=lead.anatomy or Anatomy.from_template(info))
