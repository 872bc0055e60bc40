"""Time courses at a few sources, as results hold them."""

from dataclasses import dataclass, field, replace
from typing import Any

import mne
from numpy.typing import ArrayLike

from ...base.errors import InputError
from ...base.notes import Notes
from ...base.types import Array, Window
from ...head.anatomy.anatomy import Anatomy
from ...head.labels.naming import region_of
from ...plotting.markers import Marker
from ...prepare.quality import DataQuality
from ...results.archive import Saveable
from ...results.columns import Columns, anatomy_columns, position_columns
from ...results.shown_courses import ShownCourses, source_names
from .spectrogram import CYCLES, default_frequencies, wavelet_power


@dataclass(frozen=True, eq=False, repr=False)
class VirtualSensors(ShownCourses, Saveable):
    """Time courses of sources, in A·m.

    Attributes
    ----------
    positions, orientations : ndarray, shape (sources, 3)
        In the head frame.
    times : ndarray
        In seconds.
    trials : ndarray, shape (trials, sources, times)
        A single trial for an average or for continuous data.
    moments : ndarray, shape (sources,)
        The largest deflection of the average in the active window or, for a change of power, the
        root of that change.
    snr : ndarray, shape (sources,)
        Signal power over noise power in the active window. For an evoked response it is that of the
        average; for a change of power, the change over the lower power.
    correlation : ndarray, shape (sources, sources)
        In the active window, of the averages or, for a change of power, of the single trials.
    weights : ndarray, shape (sources, channels)
        On `ch_names`, from all trials, for use on new data. `trials` has each trial through weights
        that were made without it.
    noise : ndarray, shape (sources,), or None
        The root mean square of the sensor noise that each filter passes in a single trial.
    anatomy : Anatomy or None
        How the head frame relates to an MRI and to MNI space.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        The arguments that were used.
    """

    positions: Array
    orientations: Array
    times: Array
    trials: Array
    moments: Array
    snr: Array
    correlation: Array
    weights: Array
    ch_names: list[str]
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)
    noise: Array | None = None
    quality: DataQuality | None = field(default=None, kw_only=True)
    anatomy: Anatomy | None = field(default=None, kw_only=True)

    @property
    def data(self) -> Array:
        """The average over trials, of shape (sources, times)."""
        return self.trials.mean(axis=0)

    @property
    def names(self) -> list[str]:
        """The names that the positions were given, or else "source 1", "source 2", …"""
        return list(self.settings.get("names") or source_names(len(self.positions)))

    @property
    def pseudo_z(self) -> Array:
        """`data` over `noise`, which puts deep and shallow sources on one scale."""
        if self.noise is None:
            raise InputError(
                "These virtual sensors have no estimate of the sensor noise. "
                "Give their positions to quietbeam.virtual_sensors."
            )
        return self.data / self.noise[:, None]

    def time_frequency(
        self,
        frequencies: ArrayLike | None = None,
        *,
        cycles: float = CYCLES,
        baseline: Window | None = None,
    ) -> "mne.time_frequency.AverageTFR":
        """Compute the single trials' mean power in Morlet wavelets.

        Parameters
        ----------
        frequencies : array-like, optional
            In Hz. By default the band, or 4 to 40 Hz, as far as the trials' length allows.
        cycles : float, default=4.0
            The number of cycles in each wavelet.
        baseline : (float, float), optional
            Give the change from this window as a share of its power, in place of (A·m)².

        Returns
        -------
        mne.time_frequency.AverageTFR
            With a channel for each source.
        """
        if frequencies is None:
            frequencies = default_frequencies(self.times, cycles, self.settings.get("band"))
        return wavelet_power(self.trials, self.times, frequencies, cycles, baseline)

    def _columns(self) -> Columns:
        axes = zip("xyz", self.orientations.T.round(3).tolist(), strict=True)
        noise = [None] * len(self.snr) if self.noise is None else (1e9 * self.noise).tolist()
        return {
            **position_columns(self.positions),
            "name": self.names,
            **{f"orientation_{axis}": parts for axis, parts in axes},
            "snr": self.snr.tolist(),
            "noise_nAm": noise,
            **anatomy_columns(self.positions, self.anatomy),
            "region": self._regions(),
        }

    def _regions(self) -> list[str | None]:
        known = self._context().get("regions")
        return known or [region_of(position, None, self.anatomy) for position in self.positions]

    def _context(self) -> dict[str, Any]:
        return vars(self).get("_of_result", self.settings)

    def _courses(self) -> tuple[Array, Array, list[str], dict[str, Any]]:
        return self.trials, self.times, self.names, self._context()

    def _anatomy(self) -> Anatomy | None:
        return self.anatomy

    def _markers(self) -> list[Marker]:
        names = self.settings.get("names") or self._regions()
        sources = zip(self.positions, self.orientations, names, strict=True)
        return [
            Marker(k, at, axis, name=name, noun="Position")
            for k, (at, axis, name) in enumerate(sources, 1)
        ]

    def __repr__(self) -> str:
        return "<VirtualSensors: {} trials, {} sources, {} times>".format(*self.trials.shape)


def sensors_of(result: Any) -> VirtualSensors:
    """A result's virtual sensors, told what they need to show themselves apart from it."""
    known = {key: result.settings[key] for key in ("active", "response") if key in result.settings}
    sensors, regions = result.sensors, [peak.region for peak in result.peaks]
    if any(regions) and len(regions) == len(sensors.positions):
        known["regions"] = regions
    sensors = replace(sensors, anatomy=result.image.anatomy)
    object.__setattr__(sensors, "_of_result", known)  # no field: files open as they were saved
    return sensors
