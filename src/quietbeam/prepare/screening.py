"""The step of `prepare` that rejects trials and stretches."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import mne
import numpy as np

from ..base.advice import advice
from ..base.errors import InputError
from ..base.notes import quietly, warn
from ..base.types import Array
from ..core.subset import even_subset
from ..head.forward.leadfield import LeadField, make_lead_field
from ..results.archive import Record
from ..sensors.names import locate
from ..sensors.reader import DataReader
from ..sensors.rejection import Judgement, OutlierRule, above_limits, leave_out
from ..sensors.space import projected_directions
from .runs import Run
from .spec import ContrastSpec

BRAIN_SHARE = 0.9  # of an outlier that dipoles must explain for it to stay; the jaw's muscles fail
SPIKE_SHARE = 0.6  # of an outlier that they must explain where spikes are sought
BRAIN_LOCATIONS = (200, 1500)  # at least, to cover the brain, and at most, for speed


@dataclass(frozen=True, eq=False)
class Screening(Record):
    """The trials of one run, or the segments of a continuous one, as they were judged.

    Attributes
    ----------
    name
        What messages call the run. It is empty if it is the only one of the data.
    sizes
        Each one's loudest channel, as a multiple of its usual size or of the limit that was given.
    rejected
        Whether each was left out.
    seconds
        The middles of segments of continuous data. None for trials.
    """

    name: str
    sizes: Array
    rejected: Array
    seconds: Array | None


def screen(
    spec: ContrastSpec,
    runs: Sequence[Run],
    readers: Sequence[DataReader],
    windows: Sequence[Sequence[slice]],
    names: Sequence[str],
    broken: Sequence[str],
    projectors: Sequence[Any],
    lead: LeadField | None,
) -> dict[int, Screening]:
    """Drop from each run's reader what ``spec.reject`` asks for, and say how each was judged."""
    good = [name for name in names if name not in broken]
    judged = [k for k, reader in enumerate(readers) if reader.kind != "evoked"]
    if spec.reject is None or not judged or len(good) < len(names) / 2:
        return {}
    if isinstance(spec.reject, Mapping):
        rule = "exceeding the limits"
        verdicts = {k: above_limits(readers[k], spec.reject, broken, not k) for k in judged}
    else:
        rule, info, verdicts = "artefacts", runs[0].info, {}
        outliers = OutlierRule(
            good,
            projected_directions(info, good, projectors),
            spec.band,
            partial(brain_fields, info, good, lead),
            SPIKE_SHARE if spec.response == "spikes" else BRAIN_SHARE,
        )
        pools = defaultdict(list)  # Variances are comparable only between segments of one length.
        for k in judged:
            reader = readers[k].use(good)
            pools[reader.sfreq, reader.kind == "raw" or reader.n_times].append(k)
        for pool in pools.values():
            found = outliers.judge([readers[k] for k in pool], [windows[k] for k in pool])
            verdicts |= zip(pool, found, strict=True)
    for k in judged:
        whose = runs[k].name and f" of {runs[k].name}"
        leave_out(readers[k].use(names), verdicts[k].verdicts, rule, whose)
    changed = any(judgement.verdicts for judgement in verdicts.values())
    if changed and spec.response == "spikes" and spec.reject == "auto":
        warn(
            "Some loud stretches fit no source in the brain, and were not searched for spikes. "
            f"To search them too, give {advice('reject=None', '--reject none')}."
        )
    return {k: _screening(runs[k].name, readers[k], verdicts[k]) for k in judged}


def _screening(name: str, reader: DataReader, judged: Judgement) -> Screening:
    middles = np.reshape(judged.pieces, (-1, 3))[:, 1:].mean(axis=1) / reader.sfreq
    rejected = np.array([segment in judged.verdicts for segment in judged.pieces], bool)
    return Screening(name, judged.sizes, rejected, middles if reader.kind == "raw" else None)


def brain_fields(info: mne.Info, names: Sequence[str], lead: LeadField | None) -> Array | None:
    """Lead fields from all over the brain, as (locations, axes, channels), if any can be had."""
    fewest, most = BRAIN_LOCATIONS
    if lead is None or len(lead.layout) < fewest:
        try:
            lead = quietly(make_lead_field, info, spacing=0.012)
        except InputError:
            return None
    index = even_subset(len(lead.layout), most)
    if (picks := locate(names, lead.ch_names)).min() < 0:
        return None
    fields = lead.columns(index)[:, picks].reshape(len(index), lead.n_axes, len(picks))
    return np.nan_to_num(fields, copy=False, posinf=0, neginf=0)
