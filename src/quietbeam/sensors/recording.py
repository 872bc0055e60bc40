"""The kinds of recording that analyses take, and the reader of each."""

from collections.abc import Sequence
from typing import TypeAlias

import mne

from ..base.errors import InputError
from ..base.types import Band, Window
from .continuous import ContinuousReader
from .epoching import EventTrials
from .reader import DataReader
from .trials import TrialReader

Recording: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked
Recordings: TypeAlias = Recording | Sequence[Recording]
"""One recording, or several runs of one person."""
Control: TypeAlias = Window | Recordings | mne.Covariance
"""Background without the response: a window of the data, a second recording or a covariance."""


def kind_of(value: object) -> str | None:
    """Which of "raw", "epochs" and "evoked" something is, if it is a recording."""
    if isinstance(value, mne.io.BaseRaw):
        return "raw"
    if isinstance(value, mne.BaseEpochs | EventTrials):
        return "epochs"
    return "evoked" if isinstance(value, mne.Evoked) else None


def check_recording(name: str, value: object) -> None:
    """Refuse anything but Raw, Epochs or Evoked."""
    if kind_of(value) is None:
        raise InputError(
            f"{name} must be an mne Raw, Epochs or Evoked, not {type(value).__name__}. "
            "Read a file with MNE first, and pick one condition from a list."
        )


def as_recording(name: str, value: Recordings) -> Recording:
    """An argument as one recording."""
    check_recording(name, value)
    return value


def open_reader(data: Recording, band: Band | None = None) -> DataReader:
    """A reader of all channels. Trials that have yet to be cut are filtered to the band first."""
    if isinstance(data, EventTrials):
        return data.cut(band)
    return ContinuousReader(data) if kind_of(data) == "raw" else TrialReader.of(data)
