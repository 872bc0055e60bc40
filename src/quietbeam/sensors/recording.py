"""The kinds of recording that analyses take, and the reader of each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import mne
import numpy as np

from ..base.errors import InputError, listing
from ..base.notes import warn
from ..base.types import Band, Window
from .continuous import ContinuousReader
from .edf_edges import with_own_edges
from .epoching import EventTrials
from .reader import DataReader
from .runs import Runs
from .trials import TrialReader

Recording: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked
Recordings: TypeAlias = Recording | Sequence[Recording]
"""One recording, or several runs of one person."""
Control: TypeAlias = Window | Recordings | mne.Covariance
"""Background without the response: a window of the data, a second recording or a covariance."""


def kind_of(value: object) -> str | None:
    """Which of "raw", "epochs" and "evoked" something is, if it is a recording or its runs."""
    if isinstance(value, Runs):
        value = value.parts
    if isinstance(value, list | tuple) and value:
        value = value[0]
    if isinstance(value, mne.io.BaseRaw):
        return "raw"
    if isinstance(value, mne.BaseEpochs | EventTrials):
        return "epochs"
    return "evoked" if isinstance(value, mne.Evoked) else None


def check_recording(name: str, value: object) -> None:
    """Refuse anything but one Raw, Epochs or Evoked."""
    if kind_of(value) is None or isinstance(value, list | tuple):
        raise InputError(
            f"{name} must be an mne Raw, Epochs or Evoked, not {type(value).__name__}. "
            "Read a file with MNE first, and pick one condition from a list."
        )


def as_recording(name: str, value: Recordings) -> Recording:
    """An argument as one recording. A list becomes `Runs`, once they are checked to fit."""
    parts = tuple(value) if isinstance(value, list | tuple) and value else (value,)
    for part in parts:
        check_recording(name if len(parts) == 1 else f"Each run of {name}", part)
    first = parts[0]
    for k, part in enumerate(parts[1:], 2):
        if fault := _misfit(first, part):
            raise InputError(f"Runs 1 and {k} {fault}")
        if any(part is earlier for earlier in parts[: k - 1]):
            raise InputError(
                f"Run {k} is given twice, which would count as new evidence. Give it once."
            )
    if kind_of(first) == "evoked" and len(comments := {str(p.comment): 0 for p in parts}) > 1:
        said = f"The averages are named {listing(comments)}, and a list is taken for runs of one"
        dates = {part.info["meas_date"] for part in parts}
        if len(dates) == 1 and None not in dates:
            raise InputError(
                f"{said} condition, but these are of one recording. Pick one condition."
            )
        warn(f"{said} condition. They were averaged.")
    parts = tuple(map(_with_own_edges, parts))
    return parts[0] if len(parts) == 1 else Runs(parts, parts[0].info)


def _with_own_edges(part: Recording) -> Recording:
    if isinstance(part, EventTrials):
        return replace(part, raw=with_own_edges(part.raw))
    return with_own_edges(part) if isinstance(part, mne.io.BaseRaw) else part


def _misfit(first: Recording, other: Recording) -> str | None:
    kinds, rates = (kind_of(first), kind_of(other)), (first.info["sfreq"], other.info["sfreq"])
    if kinds[0] != kinds[1]:
        return "are of different kinds, {} and {}. Give runs that were prepared alike.".format(
            *kinds
        )
    if not np.isclose(*rates, rtol=1e-4):
        return "are sampled at {:g} and {:g} Hz. Resample them to one rate.".format(*rates)
    if kinds[0] == "raw":
        return None
    if (
        len(first.times) != len(other.times)
        or abs(first.times[0] - other.times[0]) > 0.5 / rates[0]
    ):
        ends = *first.times[[0, -1]], *other.times[[0, -1]]
        return "span {:.4g} to {:.4g} s and {:.4g} to {:.4g} s. Crop them alike.".format(*ends)
    return None


def open_reader(data: Recording, band: Band | None = None, gap: range | None = None) -> DataReader:
    """A reader of all channels. Of several runs it reads the longest, which serves for windows.

    The samples of ``gap``, counted from each event, are bridged. Trials that have yet to be cut are
    then filtered to the band.
    """
    if isinstance(data, Runs):
        data = data.longest
    if isinstance(data, EventTrials):
        return data.cut(band, gap)
    if kind_of(data) == "raw":
        return ContinuousReader(data)
    return TrialReader.of(data).bridged(gap) if gap else TrialReader.of(data)
