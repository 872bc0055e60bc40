"""The step of `prepare` that rejects trials and stretches."""

import warnings
from collections.abc import Mapping, Sequence
from contextvars import Context
from functools import partial
from typing import Any

import mne
import numpy as np

from ..base.advice import advice
from ..base.errors import InputError
from ..base.heuristics import BRAIN_LOCATIONS, BRAIN_SHARE, SPIKE_SHARE
from ..base.notes import warn
from ..base.types import Array
from ..head.leadfield import LeadField, make_lead_field
from ..sensors.names import locate
from ..sensors.reader import DataReader
from ..sensors.rejection import OutlierRule, above_limits, leave_out
from ..sensors.space import projected_directions
from .spec import ContrastSpec


def screen(
    spec: ContrastSpec,
    readers: Sequence[DataReader],
    names: Sequence[str],
    broken: Sequence[str],
    projectors: Sequence[Any],
    lead: LeadField | None,
) -> list[bool]:
    """Drop from each reader what ``spec.reject`` asks for, and return which of them changed."""
    good = [name for name in names if name not in broken]
    judged = [reader for reader in readers if reader.kind != "evoked"]
    if spec.reject is None or not judged or len(good) < len(names) / 2:
        return [False] * len(readers)
    if isinstance(spec.reject, Mapping):
        rule = "above the limits"
        verdicts = [above_limits(r, spec.reject, broken, r is judged[0]) for r in judged]
    else:
        rule = "outliers that no brain source explains"
        outliers = OutlierRule(
            good,
            projected_directions(readers[0].info, good, projectors),
            spec.band,
            partial(brain_fields, readers[0].info, good, lead),
            SPIKE_SHARE if spec.response == "spikes" else BRAIN_SHARE,
        )
        windows = [window for window in spec.windows(readers[0]) if window is not None]
        judged = [reader.use(good) for reader in judged]
        # Variances are comparable only between pieces of one length.
        shapes = {(r.kind, r.sfreq, r.kind == "raw" or r.n_times) for r in judged}
        verdicts = [
            found
            for pool in ([judged] if len(shapes) == 1 else [[reader] for reader in judged])
            for found in outliers.judge(pool, windows if pool[0] is readers[0] else [])
        ]
    second = " of the second condition" if spec.is_versus else " of the control"
    for reader, found in zip(judged, verdicts, strict=True):
        leave_out(reader.use(names), found, rule, "" if reader is readers[0] else second)
    if spec.response == "spikes" and spec.reject == "auto" and verdicts[0]:
        warn(
            "Some loud stretches fit no source in the brain, and were not searched for spikes. "
            f"To search them too, give {advice('reject=None', '--reject none')}."
        )
    return [reader in judged and bool(verdicts[judged.index(reader)]) for reader in readers]


def brain_fields(info: mne.Info, names: Sequence[str], lead: LeadField | None) -> Array | None:
    """Lead fields from all over the brain, as (locations, axes, channels), if any can be had."""
    fewest, most = BRAIN_LOCATIONS
    if lead is None or len(lead.layout) < fewest:
        try:  # What is said of this stand-in would only confuse, so no one hears it.
            with warnings.catch_warnings(action="ignore"):
                lead = Context().run(make_lead_field, info, spacing=0.012)
        except InputError:
            return None
    index = np.arange(len(lead.layout))
    index = index[index * 0.6180339887 % 1 < most / len(index)]  # evenly, by the golden ratio
    if (picks := locate(names, lead.ch_names)).min() < 0:
        return None
    fields = lead.columns(index)[:, picks].reshape(len(index), lead.n_axes, len(picks))
    return np.nan_to_num(fields, copy=False, posinf=0, neginf=0)
