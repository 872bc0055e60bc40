"""What `differential` and `time_frequency_image` return."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.errors import InputError
from ...base.notes import Notes
from ...base.types import Array, Band
from ...head.source_space.volume import to_nifti
from ...prepare.quality import DataQuality
from ...results.archive import Saveable
from ...results.columns import RADII, Columns, peak_columns
from ...results.field_fit import FieldFit, WithFit
from ...results.image import Image
from ...results.peak import Peak
from ...results.shown_peaks import ShownPeaks

if TYPE_CHECKING:
    from nibabel import Nifti1Image


@dataclass(frozen=True, eq=False, repr=False)
class Differential(ShownPeaks, WithFit, Saveable):
    """A change of power in a band.

    Attributes
    ----------
    peaks : tuple of Peak
        Maxima and minima beyond the threshold, largest in size first. A fall has a negative value.
        ``moment`` is the root of the change of power.
    image : Image
        The statistic, with its sign.
    threshold : float
        The size beyond which a value is significant, family-wise over the image and both signs.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        The arguments that were used.
    """

    peaks: tuple[Peak, ...]
    image: Image
    threshold: float
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)
    quality: DataQuality | None = field(default=None, kw_only=True)
    field_fit: FieldFit | None = field(default=None, kw_only=True)

    def _columns(self) -> Columns:
        return peak_columns(self, without=(*RADII, "latency_s"))

    def _threshold(self) -> float:
        return self.threshold

    def __repr__(self) -> str:
        return f"<Differential ({self.image.quantity}), peaks: {len(self.peaks)}>"


@dataclass(frozen=True, eq=False)
class BandPeak(Peak):
    """A `~quietbeam.Peak` in one band. Its ``latency`` is the middle of its window.

    Attributes
    ----------
    band : (float, float)
        In Hz.
    """

    band: Band = (None, None)


@dataclass(frozen=True, eq=False, repr=False)
class TimeFrequencyImage(ShownPeaks, WithFit, Saveable):
    """Changes of power in sliding windows and several bands.

    Attributes
    ----------
    peaks : tuple of BandPeak
        In each band, every place's largest rise and fall beyond the threshold. Those farthest
        beyond it come first.
    image : Image
        That of the window and band that go farthest beyond their threshold.
    times : ndarray
        The middles of the windows.
    bands : tuple of (float, float)
        In Hz.
    values : ndarray, shape (locations, bands, times)
        The statistic, with its sign.
    thresholds : ndarray, shape (bands,)
        Family-wise over all locations, windows, bands and both signs.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        The arguments that were used.
    """

    peaks: tuple[BandPeak, ...]
    image: Image
    times: Array
    bands: tuple[Band, ...]
    values: Array
    thresholds: Array
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)
    quality: DataQuality | None = field(default=None, kw_only=True)
    field_fit: FieldFit | None = field(default=None, kw_only=True)

    def at(self, time: float, band: Band) -> Image:
        """Take the image of one window and band.

        Parameters
        ----------
        time : float
            In seconds. The window whose middle is nearest is taken.
        band : (float, float)
            One of ``bands``.

        Returns
        -------
        Image
            The statistic, with its sign.
        """
        reach = self.settings["length"] / 2
        if not self.times[0] - reach <= time <= self.times[-1] + reach:
            raise InputError(
                f"No window holds {time:g} s. Their middles run from {self.times[0]:.4g} to "
                f"{self.times[-1]:.4g} s."
            )
        values = self._band(band)[:, np.abs(self.times - time).argmin()]
        threshold = float(self.thresholds[self.bands.index(tuple(band))])
        return replace(self.image, values=values.astype(float), threshold=threshold)

    def to_nifti(self, band: Band, frame: str | None = None) -> "Nifti1Image":
        """Convert one band's images to a 4-D volume.

        Parameters
        ----------
        band : (float, float)
            One of ``bands``.
        frame : {"head", "mri", "mni", "mni152"}, optional
            What the volume's affine leads to, as in `quietbeam.Image.to_nifti`.

        Returns
        -------
        nibabel.Nifti1Image
            With one volume for each window.
        """
        step = float(np.diff(self.times).mean()) if len(self.times) > 1 else None
        volume = to_nifti(self.image.layout, self._band(band), self.image.anatomy, frame, step)
        volume.header["toffset"] = self.times[0]
        return volume

    def _band(self, band: Band) -> Array:
        if not np.iterable(band) or tuple(band) not in self.bands:
            raise InputError(f"There is no band {band!r}. Choose from {self.bands}.")
        return self.values[:, self.bands.index(tuple(band))]

    def _columns(self) -> Columns:
        columns = peak_columns(self, without=RADII)
        regions, ends = columns.pop("region"), {"low_Hz": 0, "high_Hz": 1}
        bands = {name: [peak.band[at] for peak in self.peaks] for name, at in ends.items()}
        return columns | bands | {"region": regions}

    def _shown(self) -> tuple[int, int]:
        """The band and the window of ``image``."""
        gaps = np.abs(self.values - self.image.values[:, None, None]).max(axis=0)
        band, window = np.unravel_index(gaps.argmin(), gaps.shape)
        return int(band), int(window)

    def _threshold(self) -> float:
        return float(self.thresholds[self._shown()[0]])

    def _caption(self) -> str:
        band, window = self._shown()
        low, high = self.bands[band]
        about = f"The image is of {low or 0:g} Hz " + (f"to {high:g} Hz" if high else "and above")
        about += f", in the window around {self.times[window]:.3g} s."
        return super()._caption() or about + " The peaks are those of all windows and bands."

    def __repr__(self) -> str:
        shape = f"{len(self.bands)} bands, {len(self.times)} windows"
        return f"<TimeFrequencyImage ({self.image.quantity}): {shape}, peaks: {len(self.peaks)}>"
