"""What `event_related` returns."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.errors import InputError
from ...base.notes import Notes
from ...base.types import Array
from ...head.source_space.volume import to_nifti
from ...prepare.quality import DataQuality
from ...results.archive import Saveable
from ...results.columns import RADII, Columns, peak_columns
from ...results.field_fit import FieldFit, WithFit
from ...results.image import Image
from ...results.peak import Peak
from ...results.shown_peaks import ShownResponse

if TYPE_CHECKING:
    from nibabel import Nifti1Image

    from ...head.source_space.layout import SourceEstimate


@dataclass(frozen=True, eq=False, repr=False)
class EventRelated(ShownResponse, WithFit, Saveable):
    """An image for every sample of an evoked response.

    Attributes
    ----------
    peaks : tuple of Peak
        Maxima in space and time that exceed the noise floor, strongest first. Each has the image's
        value at its maximum, and a position refined from there.
    image : Image
        The size of the values at the instant when they are largest in the active window.
    times : ndarray
        In seconds.
    values : ndarray, shape (locations, times)
        Signed pseudo-Z: the filtered average over the sensor noise that the filter passes.
    time_courses : ndarray, shape (peaks, times)
        In A·m, from noise-covariance weights.
    plus_minus : ndarray, shape (times,)
        The largest size anywhere in the image of the odd trials less the even ones.
    noise_floor : float
        What noise exceeds anywhere in the active window in 5 % of recordings.
    active : (float, float)
        The window in which peaks were sought, in seconds.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        The arguments that were used.
    """

    peaks: tuple[Peak, ...]
    image: Image
    times: Array
    values: Array
    time_courses: Array
    plus_minus: Array
    noise_floor: float
    active: tuple[float, float]
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)
    quality: DataQuality | None = field(default=None, kw_only=True)
    field_fit: FieldFit | None = field(default=None, kw_only=True)

    def at(self, time: float, *, half_maximum: bool = False) -> Image:
        """Take the image of one instant.

        Parameters
        ----------
        time : float
            In seconds.
        half_maximum : bool, default=False
            Whether to set values below half the largest to zero.

        Returns
        -------
        Image
            The size of the values.
        """
        if not self.times[0] - self._step <= time <= self.times[-1] + self._step:
            raise InputError(
                f"There is no image at {time:g} s. Times are in seconds, and run from "
                f"{self.times[0]:.4g} to {self.times[-1]:.4g}."
            )
        sizes = np.abs(self.values[:, np.abs(self.times - time).argmin()]).astype(float)
        return replace(self.image, values=sizes * (sizes >= half_maximum * sizes.max() / 2))

    def to_stc(self) -> "SourceEstimate":
        """Convert the signed values to a source estimate of MNE-Python's.

        Returns
        -------
        source estimate
            Of the kind that the source space calls for, over all of ``times``.
        """
        return self.image.layout.to_stc(self.values.copy(), self.times[0], self._step)

    def to_nifti(self, frame: str | None = None) -> "Nifti1Image":
        """Convert the size of the values to a 4-D volume.

        Parameters
        ----------
        frame : {"head", "mri", "mni", "mni152"}, optional
            What the volume's affine leads to, as in `quietbeam.Image.to_nifti`.

        Returns
        -------
        nibabel.Nifti1Image
            With one volume for each sample.
        """
        layout, anatomy = self.image.layout, self.image.anatomy
        volume = to_nifti(layout, np.abs(self.values), anatomy, frame, self._step)
        volume.header["toffset"] = self.times[0]
        return volume

    @property
    def _step(self) -> float:
        return float(self.times[1] - self.times[0])

    def _columns(self) -> Columns:
        return peak_columns(self, without=RADII)

    def _caption(self) -> str:
        top = self.image.values.argmax()
        time = self.times[np.abs(np.abs(self.values[top]) - self.image.values[top]).argmin()]
        about = f"The image is that at {1e3 * time:.0f} ms. Each peak has its own latency."
        return super()._caption() or about

    def __repr__(self) -> str:
        return f"<EventRelated: {len(self.times)} images, peaks: {len(self.peaks)}>"
