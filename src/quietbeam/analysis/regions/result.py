"""Region filters, and the time courses that they give."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.errors import InputError, listing
from ...base.notes import Notes
from ...base.types import Array
from ...core.nulling import off_diagonal
from ...head.anatomy.anatomy import Anatomy
from ...plotting.canvas import window
from ...plotting.markers import Marker
from ...plotting.scene import VIEWS, Scene
from ...prepare.quality import DataQuality
from ...results.archive import Record, Saveable
from ...results.columns import Columns, anatomy_columns, position_columns
from ...results.image import Image
from ...results.shown import NewFigure, Shown
from ...results.shown_courses import ShownCourses
from ...sensors.recording import Recording
from ...sensors.segments import Segment
from ...sensors.space import SensorSpace
from ..run import with_record
from . import plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class RegionTrade(Record):
    """Leak and SNR at every setting that was tried.

    Attributes
    ----------
    components, alphas : ndarray
        The values of k and of α.
    leak, snr : ndarray, shape (components, alphas, regions)
        The largest cross-talk from another region, and the SNR. NaN where there are too many
        constraints.
    """

    components: Array
    alphas: Array
    leak: Array
    snr: Array


@dataclass(frozen=True, eq=False, repr=False)
class RegionFilters(Shown, Saveable):
    """One spatial filter for each region.

    Attributes
    ----------
    names : list of str
        The regions, in the order given.
    method : str
        The method that was used.
    positions : ndarray, shape (regions, 3)
        The regions' centres in the head frame, in metres.
    orientations : ndarray, shape (regions, 3), or None
        The direction of each output in the head frame; None if it follows the normals.
    sizes : ndarray
        The number of source locations in each region.
    gain : ndarray
        The output for a unit moment of the region's activity. It is measured where ``data_cov``
        shows that activity clearly, and is ``even_gain`` otherwise.
    even_gain : ndarray or None
        The output for a unit moment spread evenly over the region. A saved result that lacks it has
        it as ``gain``.
    snr : ndarray
        The output for 10 nAm spread evenly, over the standard deviation of the noise in one sample.
        The noise is that of ``noise_cov``, or without one, all of ``data_cov``.
    crosstalk : ndarray, shape (regions, regions)
        ``[p, q]`` is what even activity in q gives in p's output, as a share of what the same
        moment in p gives.
    focal_crosstalk : ndarray, shape (regions, regions)
        The same for single dipoles, as the root mean square over each region's locations.
    noise_correlation : ndarray, shape (regions, regions)
        The correlation of the outputs for that noise alone. Weak sources will seem to have it.
    similarity : ndarray, shape (regions, regions)
        How alike two regions' fields are, whatever the filters: from 0 to 1.
    components, alpha : ndarray or None
        The k and α of each region's filter, if the method has them.
    trade : RegionTrade or None
        Leak and SNR over k and α, which `plot_trade` draws.
    region_map : Image or None
        The number of each location's region, counted from 1, and 0 outside them all.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        The arguments that were used.
    """

    names: list[str]
    method: str
    positions: Array
    orientations: Array | None
    sizes: Array
    gain: Array
    snr: Array
    crosstalk: Array
    focal_crosstalk: Array
    noise_correlation: Array
    similarity: Array
    components: Array | None
    alpha: Array | None
    trade: RegionTrade | None
    weights: Array
    space: SensorSpace
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)
    even_gain: Array | None = field(default=None, kw_only=True)
    quality: DataQuality | None = field(default=None, kw_only=True)
    region_map: Image | None = field(default=None, kw_only=True)

    _views = ("crosstalk", *VIEWS)

    @property
    def ch_names(self) -> list[str]:
        """The channels of ``weights``, which has the shape (regions, channels)."""
        return list(self.space.ch_names)

    def apply(self, data: Recording) -> "RegionTimeCourses":
        """Take the regions' time courses from a recording.

        Parameters
        ----------
        data : mne.Evoked, mne.Epochs or mne.io.Raw
            It must have the channels `ch_names`. Continuous data are streamed.

        Returns
        -------
        RegionTimeCourses
            Each region's total moment in A·m.
        """
        reader = self.space.open(data)
        trials = reader.project(self.weights)
        if not (finite := np.isfinite(trials[:, 0])).all():
            trial, sample = np.argwhere(~finite)[0].tolist()
            values = reader.read(Segment(trial, sample, sample + 1))
            broken = [self.ch_names[k] for k in np.flatnonzero(~np.isfinite(values))]
            raise InputError(
                f"There are NaN or infinite values in {listing(broken)}. Mend or crop the data."
            )
        return RegionTimeCourses(trials, reader.tmin, reader.sfreq, self)

    def table(self) -> dict[str, list[Any]]:
        """Describe each region's filter.

        Returns
        -------
        dict of list
            Columns with one row for each region, as ``pandas.DataFrame`` takes them.
        """
        leaks, none = off_diagonal(self.crosstalk), [None] * len(self.names)
        return {
            "region": list(self.names),
            "locations": self.sizes.tolist(),
            "components": none if self.components is None else self.components.tolist(),
            "alpha": none if self.alpha is None else self.alpha.tolist(),
            "gain": self.gain.tolist(),
            "snr": self.snr.tolist(),
            "leak": leaks.max(axis=1).tolist(),
            "leak_from": [self.names[row.argmax()] if row.any() else None for row in leaks],
            "focal_leak": off_diagonal(self.focal_crosstalk).max(axis=1).tolist(),
            "noise_correlation": np.abs(off_diagonal(self.noise_correlation)).max(axis=1).tolist(),
        }

    def plot_trade(self) -> "Figure":
        """Draw leak and SNR over α and over k, of the six leakiest regions.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        if self.trade is None:
            raise InputError(f"The method {self.method!r} has no k or α to trade leak for SNR.")
        return plots.draw_trade(self, window(plots.TRADE_HEIGHT))

    def _columns(self) -> Columns:
        places = anatomy_columns(self.positions, self._anatomy())
        return self.table() | position_columns(self.positions) | places

    def _anatomy(self) -> Anatomy | None:
        return None if self.region_map is None else self.region_map.anatomy

    def _markers(self) -> list[Marker]:
        regions = enumerate(zip(self.positions, self.names, strict=True), 1)
        return [
            Marker(number, centre, name=name, noun="Region") for number, (centre, name) in regions
        ]

    def _caption(self) -> str:
        return "The marks are the regions' centres."

    def _draw_crosstalk(self, new_figure: NewFigure) -> Any:
        return plots.draw_quality(self, new_figure(plots.quality_height(self), "constrained"))

    def __repr__(self) -> str:
        return f"<RegionFilters ({self.method}) for {listing(self.names, 4)}>"


@dataclass(frozen=True, eq=False, repr=False)
class RegionTimeCourses(ShownCourses, Saveable):
    """The regions' total moments in A·m, each scaled by its filter's gain.

    Attributes
    ----------
    trials : ndarray, shape (trials, regions, times)
        A single trial for an average or for continuous data.
    tmin, sfreq : float
        The time of the first sample in seconds, and the sampling rate in Hz.
    filters : RegionFilters
        The filters that gave them.
    """

    trials: Array
    tmin: float
    sfreq: float
    filters: RegionFilters

    @property
    def names(self) -> list[str]:
        """The regions, in the order given."""
        return list(self.filters.names)

    @property
    def data(self) -> Array:
        """The average over trials, of shape (regions, times)."""
        return self.trials.mean(axis=0)

    @property
    def times(self) -> Array:
        """The times of the samples, in seconds."""
        return self.tmin + np.arange(self.trials.shape[-1]) / self.sfreq

    @property
    def notes(self) -> Notes:
        """The filters' warnings and automatic choices."""
        return self.filters.notes

    @property
    def settings(self) -> dict[str, Any]:
        """The filters' arguments."""
        return self.filters.settings

    def _columns(self) -> Columns:
        return self.filters._columns()

    def _scene(self, threshold: float | None = None) -> Scene:
        return self.filters._scene(threshold)

    def __repr__(self) -> str:
        return "<RegionTimeCourses: {} trials, {} regions, {} times>".format(*self.trials.shape)


@with_record.register
def _(courses: RegionTimeCourses, notes: Notes, settings: dict[str, Any]) -> RegionTimeCourses:
    return replace(courses, filters=with_record(courses.filters, notes, settings))
