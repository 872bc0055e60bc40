"""The methods of a result that is a set of time courses."""

from collections.abc import Sequence
from typing import Any, ClassVar

import mne

from ..base.errors import InputError
from ..base.types import Array
from ..plotting.courses import time_courses
from ..plotting.scene import VIEWS
from .shown import NewFigure, Shown


class ShownCourses(Shown):
    """A result with ``trials`` in A·m, of shape (trials, sources, times), ``times``, ``names`` and
    ``settings``."""

    _views: ClassVar[tuple[str, ...]] = ("courses", *VIEWS)

    def to_evoked(self) -> mne.Evoked:
        """The average over trials, with a channel of the type ``"dipole"`` for each source.

        Returns
        -------
        mne.Evoked
            In A·m. MNE-Python's functions take such channels if given ``picks="dipole"``.
        """
        trials, times, names, _ = self._courses()
        return as_evoked(trials, times, names, self)

    def to_epochs(self) -> mne.BaseEpochs:
        """The single trials, with the channels of `to_evoked`.

        Returns
        -------
        mne.Epochs
            The trials that the analysis kept, in order, without the recording's events.
        """
        trials, times, names, _ = self._courses()
        return mne.EpochsArray(
            trials.astype(float), _info(names, times), tmin=times[0], verbose="error"
        )

    def to_raw(self) -> mne.io.BaseRaw:
        """Continuous time courses, with the channels of `to_evoked`.

        Returns
        -------
        mne.io.Raw
            In A·m.
        """
        trials, times, names, _ = self._courses()
        if len(trials) > 1 or times[0] < 0:
            raise InputError("These are trials or their average. Use to_epochs or to_evoked.")
        return mne.io.RawArray(trials[0].astype(float), _info(names, times), verbose="error")

    def _courses(self: Any) -> tuple[Array, Array, list[str], dict[str, Any]]:
        return self.trials, self.times, self.names, self.settings

    def _can_draw(self, view: str) -> bool:
        return bool(self._courses()[2]) and super()._can_draw(view)

    def _draw_courses(self, new_figure: NewFigure) -> Any:
        return time_courses(*self._courses(), new_figure)


def source_names(count: int) -> list[str]:
    """Names for sources that the user has not named."""
    return [f"source {number}" for number in range(1, count + 1)]


def as_evoked(trials: Array, times: Array, names: Sequence[str], result: Any) -> mne.Evoked:
    """The average of a result's (trials, sources, times). A lone trial may be an average itself."""
    count, quality = len(trials), getattr(result, "quality", None)
    if count == 1 and quality is not None and quality.kind != "raw":
        count = int(quality.counts[0])
    average = trials.mean(axis=0, dtype=float)
    return mne.EvokedArray(average, _info(names, times), times[0], nave=count, verbose="error")


def _info(names: Sequence[str], times: Array) -> mne.Info:
    if not names:
        raise InputError("There is no time course, as there is no source.")
    sfreq = (len(times) - 1) / (times[-1] - times[0]) if len(times) > 1 else 1.0
    return mne.create_info(list(names), float(f"{sfreq:.12g}"), "dipole")
