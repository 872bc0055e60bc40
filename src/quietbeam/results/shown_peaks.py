"""The methods of a result that has peaks."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from ..head.labels.naming import name_of
from ..plotting.courses import time_courses
from ..plotting.markers import Marker, as_markers
from ..plotting.scene import VIEWS
from .columns import Columns, peak_columns
from .shown import NewFigure, Shown
from .shown_courses import as_evoked, source_names


class ShownPeaks(Shown):
    """A result with ``peaks``, an ``image`` and ``settings``."""

    peaks: tuple[Any, ...]
    image: Any
    settings: dict[str, Any]

    def to_dipole(self) -> mne.Dipole:
        """The peaks as MNE-Python's dipoles, in their order and in the head frame.

        Returns
        -------
        mne.Dipole
            ``amplitude`` is the moment. At a peak's latency, ``ori`` is the direction of the
            current. A peak without one, as of a change of power, is given the middle of the active
            window, and the sign of its ``ori`` means nothing. ``gof`` is the percentage of the
            whitened field that the dipole explains alone, or NaN if the result does not hold it.
        """
        if not self.peaks:
            raise InputError("There is no dipole, as nothing stands out. Check result.peaks first.")
        ends: Any = self.settings.get("active") or (None,)
        middle = 0.0 if None in ends else float(np.mean(ends))
        markers = self._markers()
        return mne.Dipole(
            [middle if time is None else time for time in self._latencies()],
            [marker.position for marker in markers],
            np.array([peak.moment for peak in self.peaks], float),
            [marker.orientation for marker in markers],
            100 * self._fits(),
            "quietbeam",
        )

    def _latencies(self) -> list[float | None]:
        return [peak.latency for peak in self.peaks]

    def _signs(self) -> Array:
        """The sign of each peak's current along its orientation, or 0 if it has none."""
        return np.zeros(len(self.peaks))

    def _fits(self) -> Array:
        maps = getattr(getattr(self, "field_fit", None), "maps", ())
        return np.array([own.alone for own in maps] + [np.nan] * (len(self.peaks) - len(maps)))

    def _columns(self) -> Columns:
        return peak_columns(self)

    def _markers(self) -> list[Marker]:
        return [
            replace(
                marker,
                orientation=(sign or 1) * peak.orientation,
                name=name_of(peak, self._anatomy()),
                directed=bool(sign),
            )
            for marker, peak, sign in zip(
                as_markers(self.peaks), self.peaks, self._signs(), strict=True
            )
        ]

    def _threshold(self) -> float | None:
        return None if self.peaks else np.inf  # or the largest noise would look like a source

    def _noise_level(self) -> float | None:
        """Peaks that are listed only because their number was given are no finding either."""
        alpha = self.settings.get("statistics", {}).get("alpha", 1)
        is_asked = self.settings.get("n_sources") is not None
        if not self.peaks or (is_asked and all((p.p_value or 0) > alpha for p in self.peaks)):
            return np.inf
        return self._threshold()

    def _caption(self) -> str:
        if not self.peaks:
            return "Nothing stands out from the background."
        is_fall = self.settings.get("response") == "decrease"
        return "Larger values mean a larger decrease of power." if is_fall else ""


class ShownResponse(ShownPeaks):
    """A result that also has ``time_courses`` in A·m, one for each peak, at ``times``."""

    _views = (*VIEWS, "courses")

    def to_evoked(self) -> mne.Evoked:
        """The peaks' time courses, with a channel of the type ``"dipole"`` for each.

        Returns
        -------
        mne.Evoked
            In A·m. MNE-Python's functions take such channels if given ``picks="dipole"``.
        """
        trials, times = self._trials()
        return as_evoked(trials, times, source_names(len(self.peaks)), self)

    def _trials(self: Any) -> tuple[Array, Array]:
        """The time courses as (trials, peaks, times), and their times."""
        return self.time_courses[None], self.times

    def _signs(self) -> Array:
        return signs_at(self._latencies(), *self._trials())

    def _can_draw(self, view: str) -> bool:
        return bool(self.peaks) if view == "courses" else super()._can_draw(view)

    def _draw_courses(self, new_figure: NewFigure) -> Any:
        names = [": ".join(filter(None, [f"Source {m.number}", m.name])) for m in self._markers()]
        return time_courses(*self._trials(), names, self.settings, new_figure)


def signs_at(latencies: list[float | None], trials: Array, times: Array) -> Array:
    """The sign of each source's average at its latency, or 0 if it has none."""
    return np.sign(
        [
            0 if time is None else trials[:, k, np.abs(times - time).argmin()].mean()
            for k, time in enumerate(latencies)
        ]
    )
