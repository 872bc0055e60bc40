"""Warnings about input that can be analysed, but is unlikely to be what it claims."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import mne
import numpy as np

from ..base.advice import advice
from ..base.errors import InputError, listing
from ..base.heuristics import MOST_MOMENT
from ..base.notes import quietly, warn
from ..base.types import Array
from ..head.forward.leadfield import LeadField
from ..head.geometry.digitisation import read_geometry
from ..sensors.arrangement import sampled_terms, smoothness
from ..sensors.bipolar import electrode_pairs
from ..sensors.channels import channel_types, positions_of
from ..sensors.covariance import CovarianceEstimate
from ..sensors.names import locate
from ..sensors.reader import DataReader
from .runs import Run

# T, T/m and V: from an average of thousands of trials to a poorly shielded room
PLAUSIBLE_SIZES = {"mag": (1e-17, 1e-7), "grad": (1e-15, 1e-6), "eeg": (1e-9, 5e-3)}
LEAST_MOMENT = 1e-11  # A·m; the background of even such an average is larger
SENSORS_MOVED = 0.003  # m of root mean square, which move a source by more than a clear one's error
LEAST_SMOOTHNESS = 0.7  # share of the power in the smooth directions; real data have far more
_WORDS = {
    "mag": ("magnetometers", "T", "fT"),
    "grad": ("gradiometers", "T/m", "fT/cm"),
    "eeg": ("EEG channels", "V", "µV or mV"),
}
_GAIN_LOCATIONS = 20


def check_input(
    info: mne.Info,
    names: Sequence[str],
    runs: Sequence[Run],
    readers: Sequence[DataReader],
    estimates: Sequence[CovarianceEstimate],
    lead: LeadField | None,
) -> None:
    """Check the runs, and the covariances that follow theirs, on the named channels."""
    types, own = np.array(channel_types(info, names)), positions_of(info, names)
    if lead is not None and lead.sensor_positions is not None:
        theirs, seconds = np.hsplit(lead.sensor_positions[locate(names, lead.ch_names)], 2)
        _check_pairs(info, names, seconds)
        if _shift(own, theirs, types) and (shift := _shift(_mended(info, names), theirs, types)):
            warn(
                f"The forward was made for sensor positions {shift} from this recording's, and "
                "locations may be off by as much. "
                + advice("Make it from this recording.", "Leave out --forward, or give its own.")
            )
    for run in runs[1:]:
        if shift := _shift(own, positions_of(run.info, _spelled(names, run.info)), types):
            warn(
                f"The sensor positions of {run.name} are {shift} from those that are analysed, "
                "which may pass for a source. Give recordings of one person and one cap or helmet."
            )
    for k, estimate in enumerate(estimates):
        whose = (runs[k].name or "the data") if k < len(runs) else "the covariance"
        _check_units(np.diag(estimate.matrix), names, types, lead, whose)
    if set(types) != {"eeg"} and any(i.get("maxshield") for i in (info, *(r.info for r in runs))):
        warn(
            "The data were recorded with active shielding (MaxShield), which distorts the fields "
            "and so the locations. Apply mne.preprocessing.maxwell_filter first."
        )
    if runs:
        _check_order(readers[0].use(names), info, names, types)


def check_moments(result: Any) -> None:
    """Warn of sources in a result that are stronger than any in a brain."""
    moments = [getattr(peak, "moment", 0) or 0 for peak in getattr(result, "peaks", ())]
    if (largest := np.abs([0, *moments, *getattr(result, "moments", ())]).max()) > MOST_MOMENT:
        warn(
            f"A source of {1e9 * largest:,.0f} nAm is stronger than any that a brain produces. It "
            "may be an artefact, or the data or the forward may be in the wrong unit."
        )


def _check_pairs(info: mne.Info, names: Sequence[str], seconds: Array) -> None:
    """Refuse a forward that has one reference for bipolar channels, as MNE's solver gives them."""
    pairs = electrode_pairs(info)
    is_paired, seconds = np.isin(names, list(pairs)), np.nan_to_num(seconds)
    is_eeg = np.array(channel_types(info, names)) == "eeg"
    if is_paired.any() and not np.ptp(seconds[is_eeg], axis=0).any():
        raise InputError(
            f"The channels {listing(list(pairs))} are bipolar, and the forward takes them for "
            "single electrodes. "
            + advice("Make it with quietbeam.make_forward.", "Leave out --forward.")
        )


def _mended(info: mne.Info, names: Sequence[str]) -> Array:
    """The positions in metres and in their proper frame, as a head model takes them."""
    with suppress(InputError):
        info = quietly(read_geometry, info).info
    return positions_of(info, names)


def _spelled(names: Sequence[str], info: mne.Info) -> list[str]:
    return [info["ch_names"][at] for at in locate(names, info["ch_names"])]


def _shift(own: Array, theirs: Array, types: Array) -> str | None:
    """How far apart two sets of positions are, if that matters. Unknown ones do not count."""
    known = np.all([np.isfinite(at).all(axis=1) & at.any(axis=1) for at in (own, theirs)], axis=0)
    squares = np.sum((own - theirs) ** 2, axis=1)
    shifts = [np.sqrt(squares[known & (types == kind)].mean()) for kind in set(types[known])]
    return f"about {1e3 * max(shifts):.0f} mm" if max(shifts, default=0) > SENSORS_MOVED else None


def _check_units(
    variances: Array, names: Sequence[str], types: Array, lead: LeadField | None, whose: str
) -> None:
    for kind in sorted(set(types)):
        size, (least, most) = np.sqrt(np.median(variances[types == kind])), PLAUSIBLE_SIZES[kind]
        if least <= size <= most:
            continue
        if lead is not None:  # Any unit will do if the forward has it too.
            index = lead.probe(_GAIN_LOCATIONS)
            gains = lead.columns(index)[:, locate(names, lead.ch_names)[types == kind]]
            if LEAST_MOMENT <= size / np.sqrt(np.mean(gains**2)) <= MOST_MOMENT:
                continue
        sensors, unit, usual = _WORDS[kind]
        cause = f"Is their unit {usual}?" if size > most else "Was their unit converted twice?"
        warn(
            f"The {sensors} of {whose} vary by about {size:.2g} {unit}, which no head produces. "
            f"{cause} Scale them to {unit}, or the moments will be wrong."
        )


def _check_order(reader: DataReader, info: mne.Info, names: Sequence[str], types: Array) -> None:
    if (terms := sampled_terms(reader)) is None:
        return
    rough = []
    for kind in sorted(set(types) - ({"eeg"} if electrode_pairs(info) else set())):
        own = [name for name, other in zip(names, types, strict=True) if other == kind]
        share = smoothness(terms[:, types == kind], info, own, kind)
        if share is not None and share < LEAST_SMOOTHNESS:
            rough.append(_WORDS[kind][0])
    if rough:
        warn(
            f"The data of the {listing(rough)} do not fit their positions: neighbours are hardly "
            "more alike than any two. If the channels are in the wrong order or under the wrong "
            "names, every location is wrong. Check how the file and the positions were read."
        )
