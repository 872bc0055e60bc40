"""What Raw, Epochs and Evoked have in common: they are read in chunks, and never changed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

import mne
import numpy as np

from ..base.types import Array, Band, Window
from ..core.trials import TimeMap
from .covariance import CovarianceEstimate
from .names import locate
from .segments import Segment
from .windows import window_samples


class DataReader(ABC):
    """Some channels of a recording. Open one with `open_reader`.

    Attributes
    ----------
    kind
        "raw", "epochs" or "evoked".
    n_averaged
        How many trials each of the reader's trials is the average of.
    """

    def __init__(
        self, info: mne.Info, kind: str, tmin: float, n_times: int, n_averaged: int = 1
    ) -> None:
        self.info, self.kind, self.sfreq = info, kind, float(info["sfreq"])
        self.tmin, self.n_times, self.n_averaged = tmin, n_times, n_averaged
        self.picks = np.arange(len(info["ch_names"]))

    def use(self, names: Sequence[str]) -> Self:
        """Read these channels from now on."""
        self.picks = locate(names, self.info["ch_names"])
        return self

    @property
    def times(self) -> Array:
        """The times in seconds, at the recording's own sampling."""
        return self.tmin + np.arange(self.n_times) / self.sfreq

    def window(self, name: str, window: Window) -> slice:
        """The samples of a window in seconds."""
        return window_samples(name, window, self.tmin, self.n_times, self.sfreq)

    @property
    @abstractmethod
    def n_trials(self) -> int:
        """The number of epochs, or 1."""

    @abstractmethod
    def read(self, segment: Segment) -> Array:
        """The data of a segment, as (channels, samples)."""

    @abstractmethod
    def segments(self, samples: slice = slice(None)) -> list[Segment]:
        """A window in every trial; or in continuous data, its good and unbroken parts."""

    def trial_name(self, trial: int) -> str:
        """What messages call a trial."""
        return f"trial {trial}"

    @abstractmethod
    def drop(self, segments: Sequence[Segment]) -> None:
        """Leave these trials, or these stretches of continuous data, out from now on."""

    @abstractmethod
    def batch_reader(
        self, segments: Sequence[Segment], along_time: TimeMap, is_costly: bool
    ) -> Callable[[slice], Callable[[], Array]]:
        """A function that reads some of the segments, which are in order and of one length.

        What it returns maps them along time, to (segments, channels, terms), and any thread may
        call.
        """

    @abstractmethod
    def covariance(self, *windows: slice) -> CovarianceEstimate:
        """The channels' covariance: of whole trials, or of continuous data in any windows given."""

    @abstractmethod
    def project(self, matrix: Array, band: Band | None = None) -> Array:
        """A matrix of a few rows times all of the data, in a band, as (trials, rows, times)."""
