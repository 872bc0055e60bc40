"""What `coherence` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...base.notes import Notes
from ...base.types import Array
from ...plotting.spectra import coherence_spectra
from ...prepare.quality import DataQuality
from ...results.archive import Saveable
from ...results.columns import Columns, peak_columns
from ...results.field_fit import FieldFit, WithFit
from ...results.image import Image
from ...results.peak import Peak
from ...results.shown import NewFigure
from ...results.shown_peaks import ShownPeaks


@dataclass(frozen=True, eq=False, kw_only=True)
class CoherencePeak(Peak):
    """A source that is coherent with the reference.

    Attributes
    ----------
    position, orientation, p_value, radius, noise_radius, region
        As in `Peak`, like its other figures of how sure these are. It has no ``latency``.
    value : float
        Its squared coherence in the band, from 0 to 1, with the other sources nulled.
    moment : float
        In A·m, the root mean square of the part of its activity that the reference explains.
    frequency : float
        In Hz, the centre of its cross-spectrum within the band.
    phase : float
        In radians, by how much it leads the reference at that frequency. The opposite orientation
        would add π.
    delay, delay_error : float or None
        In seconds, by how much it leads the reference, from the slope of the phase; and the half
        width of a 95 % interval. None if the coupling is too narrow in frequency to have a slope.
    """

    frequency: float
    phase: float
    delay: float | None
    delay_error: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Coherence(ShownPeaks, WithFit, Saveable):
    """The sources that are coherent with a reference.

    Attributes
    ----------
    peaks : tuple of CoherencePeak
        The clearest first. Empty if nothing stands out.
    image : Image
        The squared coherence in the band at each location, or its imaginary part alone.
    reference : str
        The name of the channel or region.
    band : (float, float)
        In Hz.
    frequencies : ndarray, shape (frequencies,)
        Those of the spectra, which reach beyond the band.
    coherency : ndarray, shape (peaks, frequencies)
        Each peak's complex coherency. Its squared size is the coherence spectrum, and its angle the
        phase by which the peak leads.
    chance : float
        What that spectrum would exceed at a share ``alpha`` of the frequencies, without coupling.
    seed : ndarray, shape (3,), or None
        For a reference in the brain, where its activity was found.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        The arguments that were used.
    quality : DataQuality or None
        What the report draws of the data.
    field_fit : FieldFit or None
        What it draws of the measured and the modelled fields.
    posteriors : tuple of Image
        For each peak, the probability of every location.
    """

    peaks: tuple[CoherencePeak, ...]
    image: Image
    reference: str
    band: tuple[float, float]
    frequencies: Array
    coherency: Array
    chance: float
    seed: Array | None = None
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)
    quality: DataQuality | None = None
    field_fit: FieldFit | None = None
    posteriors: tuple[Image, ...] = field(default=(), kw_only=True)

    _views = (*ShownPeaks._views, "spectra")

    def _columns(self) -> Columns:
        def rounded(name: str, scale: float, digits: int) -> list[float | None]:
            values = (getattr(peak, name) for peak in self.peaks)
            return [None if value is None else round(scale * value, digits) for value in values]

        own = {
            "frequency_Hz": rounded("frequency", 1, 1),
            "phase_rad": rounded("phase", 1, 2),
            "delay_ms": rounded("delay", 1e3, 1),
            "delay_error_ms": rounded("delay_error", 1e3, 1),
        }
        return peak_columns(self, ["latency_s"], own)

    def _spectra(self) -> Columns:
        """One row for each peak and frequency."""
        peak, at = np.indices(self.coherency.shape).reshape(2, -1)
        return {
            "peak": (peak + 1).tolist(),
            "frequency_Hz": self.frequencies[at].tolist(),
            "coherence": (np.abs(self.coherency.ravel()) ** 2).tolist(),
            "phase_rad": np.angle(self.coherency.ravel()).tolist(),
        }

    def _connections(self) -> Columns:
        """One row for each peak, in the columns that a study joins over its analyses."""
        own, count = self._columns(), len(self.peaks)
        return {
            "from": [self.reference] * count,
            "to": [name or f"peak {k}" for k, name in enumerate(own["region"], 1)],
            "band": ["{:g} to {:g} Hz".format(*self.band)] * count,
            "measure": [self.image.quantity] * count,
            **{name: own[name] for name in ("value", "p_value", "delay_ms")},
        }

    def _can_draw(self, view: str) -> bool:
        return bool(self.peaks) if view == "spectra" else super()._can_draw(view)

    def _draw_spectra(self, new_figure: NewFigure) -> Any:
        return coherence_spectra(self, new_figure)

    def __repr__(self) -> str:
        return f"<Coherence with {self.reference}, peaks: {len(self.peaks)}>"
