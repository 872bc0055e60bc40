"""What `rest` returns."""

from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np

from ...base.errors import InputError, listing
from ...base.notes import Notes
from ...base.types import Array
from ...prepare.quality import DataQuality
from ...results.archive import Record, Saveable
from ...results.columns import Columns, brief, position_columns
from ...results.image import Image
from ...results.shown import NewFigure, Shown
from ...results.shown_courses import ShownCourses
from .plots import MEASURES, draw_networks


@dataclass(frozen=True, eq=False, repr=False)
class Network(Record):
    """How the regions are coupled in one band.

    Attributes
    ----------
    envelope_correlation : ndarray, shape (regions, regions)
        Pearson's r of the amplitudes of each orthogonalised pair, with its sign.
    phase_lag_index : ndarray, shape (regions, regions)
        The weighted phase lag index, from 0 to 1. Both matrices are symmetric, with zeros on the
        diagonal.
    positions : ndarray, shape (regions, 3)
        Where each region's dipole lies in this band, in metres in the head frame.
    """

    envelope_correlation: Array
    phase_lag_index: Array
    positions: Array


@dataclass(frozen=True, eq=False, repr=False)
class RestRegions(ShownCourses, Record):
    """The regions, each with the time course of one dipole.

    Attributes
    ----------
    names : list of str
    locations : list of ndarray
        Each region's indices into the maps.
    positions, orientations : ndarray, shape (regions, 3)
        The dipoles, in the head frame. A positive moment is current along the orientation.
    time_courses : ndarray, shape (trials, regions, times)
        In A·m, and NaN where the data were bad or rejected. Continuous data are one trial.
    tmin, sfreq : float
    """

    names: list[str]
    locations: list[Array]
    positions: Array
    orientations: Array
    time_courses: Array
    tmin: float
    sfreq: float

    _views = ("courses",)

    @property
    def times(self) -> Array:
        """The times of the samples, in seconds."""
        return self.tmin + np.arange(self.time_courses.shape[-1]) / self.sfreq

    def aligned_to(self, other: "RestRegions") -> "RestRegions":
        """A copy in which each dipole points the way of its namesake in another person."""
        if absent := [name for name in self.names if name not in other.names]:
            raise InputError(f"The other result lacks {listing(absent)}. Use the same regions.")
        theirs = other.orientations[[other.names.index(name) for name in self.names]]
        signs = np.where(np.sum(self.orientations * theirs, axis=1) < 0, -1, 1).astype(np.int8)
        signs = signs[:, None]
        return replace(
            self, orientations=signs * self.orientations, time_courses=signs * self.time_courses
        )

    def to_raw(self) -> mne.io.BaseRaw:
        """Continuous time courses as MNE's Raw, in which gaps are zero and annotated as bad."""
        steps = np.diff(np.isnan(self.time_courses[0, 0]), prepend=False, append=False)
        starts, stops = np.flatnonzero(steps).reshape(-1, 2).T / self.sfreq
        gaps = mne.Annotations(starts, stops - starts, "BAD_skipped")
        return super().to_raw().set_annotations(gaps, verbose="error")

    def _courses(self) -> tuple[Array, Array, list[str], dict[str, Any]]:
        return np.nan_to_num(self.time_courses), self.times, self.names, {"response": "ongoing"}

    def _columns(self) -> Columns:
        axes = zip("xyz", self.orientations.T.round(3).tolist(), strict=True)
        turned = {f"orientation_{axis}": parts for axis, parts in axes}
        return {"region": list(self.names), **position_columns(self.positions), **turned}

    def __repr__(self) -> str:
        return f"<RestRegions: {len(self.names)} time courses at {self.sfreq:g} Hz>"


@dataclass(frozen=True, eq=False, repr=False)
class Rest(Shown, Saveable):
    """Maps and networks of ongoing activity. ``plot("networks")`` draws the matrices.

    Attributes
    ----------
    bands : dict
        Each band's edges in Hz. The dicts below have the same names.
    absolute : dict of Image
        Power in (A·m)²: that of a background from all over the brain that would be as loud at this
        location. It is proportional to the sources' power, but is not a dipole's moment.
    relative : dict of Image
        The band's share of all power in ``settings["span"]``, which is 1 to 45 Hz by default.
    peak_frequency : Image
        In Hz, and NaN where the spectrum has no clear peak.
    regions : RestRegions or None
        Names, dipoles and time courses.
    networks : dict of Network
        Empty if there are no regions.
    seconds : float
        How much good data there was.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        The arguments that were used.
    """

    bands: dict[str, tuple[float, float]]
    absolute: dict[str, Image]
    relative: dict[str, Image]
    peak_frequency: Image
    regions: RestRegions | None
    networks: dict[str, Network]
    seconds: float
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)
    quality: DataQuality | None = field(default=None, kw_only=True)

    _views = ("glass", "cortex", "networks")

    @property
    def image(self) -> Image:
        """The absolute power of alpha, or without that band, of the first."""
        return self.absolute.get("alpha") or next(iter(self.absolute.values()))

    def table(self) -> Columns:
        """Summarise the maps by region and band.

        Returns
        -------
        dict of list
            Columns with a row for each band in the whole brain, and then in each region. Power is
            the mean over the locations. The peak frequency is the median, if most have one.
        """
        parts: dict[str, Array | slice] = {"whole brain": slice(None)}
        if self.regions is not None:
            parts |= zip(self.regions.names, self.regions.locations, strict=True)
        rows = []
        for region, index in parts.items():
            peaks = self.peak_frequency.values[index]
            peak = round(float(np.nanmedian(peaks)), 2) if np.isnan(peaks).mean() < 0.5 else None
            for band, edges in self.bands.items():
                absolute, relative = (
                    float(maps[band].values[index].mean())
                    for maps in (self.absolute, self.relative)
                )
                rows.append((region, band, *edges, 1e18 * absolute, relative, peak))
        return _as_columns("region band low_hz high_hz power_nAm2 relative_power peak_hz", rows)

    def connections(self) -> Columns:
        """List the networks' connections.

        Returns
        -------
        dict of list
            Columns with a row for each band, measure and pair of regions.
        """
        names = [] if self.regions is None else self.regions.names
        rows = [
            (names[p], names[q], edges, label.lower(), float(getattr(network, key)[p, q]), band)
            for band, network in self.networks.items()
            for edges in ["{:g} to {:g} Hz".format(*self.bands[band])]
            for key, label in MEASURES.items()
            for p, q in zip(*np.triu_indices(len(names), 1), strict=True)
        ]
        return _as_columns("from to band measure value band_name", rows)

    def _columns(self) -> Columns:
        return self.table()

    def _brief(self) -> tuple[Columns, list[str]]:
        whole = {name: cells[: len(self.bands)] for name, cells in self.table().items()}
        return brief(whole), ["to_data_frame() has the regions too."] * bool(self.networks)

    def _can_draw(self, view: str) -> bool:
        return bool(self.networks) if view == "networks" else super()._can_draw(view)

    def _draw_networks(self, new_figure: NewFigure) -> Any:
        if self.regions is None:
            raise InputError("There are no networks to draw, as there are no regions.")
        return draw_networks(self.networks, self.regions.positions, new_figure)

    def __repr__(self) -> str:
        count = 0 if self.regions is None else len(self.regions.names)
        return f"<Rest of {self.seconds:.0f} s in {listing(self.bands)}, with {count} regions>"


def _as_columns(header: str, rows: list[Any]) -> Columns:
    return {name: [row[at] for row in rows] for at, name in enumerate(header.split())}
