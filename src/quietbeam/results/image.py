"""One value per location."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError, check_choice
from ..base.types import Array
from ..head.anatomy.anatomy import Anatomy
from ..head.source_space.layout import Layout
from ..plotting.canvas import window
from ..plotting.markers import as_markers
from ..plotting.scene import Scene
from .archive import Saveable
from .columns import Columns, anatomy_columns, position_columns
from .shown import Shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne import SourceSpaces
    from nibabel import Nifti1Image

    from ..head.source_space.layout import SourceEstimate
    from .peak import Peak


@dataclass(frozen=True, eq=False, repr=False)
class Image(Shown, Saveable):
    """A source image.

    Attributes
    ----------
    values : ndarray, shape (locations,)
        One for each of `positions`.
    quantity : str
        What the values are.
    anatomy : Anatomy or None
        How the head frame relates to an MRI and to MNI space.
    threshold : float or None
        The size below which the analysis takes values for noise. It is infinite if no source stands
        out. Figures and DICOM overlays mark nothing below it, unless they are given another.
    """

    layout: Layout
    values: Array
    quantity: str = ""
    anatomy: Anatomy | None = None
    threshold: float | None = field(default=None, kw_only=True)

    _views = ("glass", "cortex")

    @property
    def positions(self) -> Array:
        """The locations in metres, in the head frame."""
        return self.layout.positions

    def to_stc(self) -> "SourceEstimate":
        """Convert the image to a source estimate of MNE-Python's.

        Returns
        -------
        mne.VolSourceEstimate, mne.SourceEstimate or mne.MixedSourceEstimate
            Of the kind that the source space calls for, with one time point.
        """
        return self.layout.to_stc(self.values.copy())

    def to_src(self) -> "SourceSpaces":
        """Make the volume grid that `to_stc` numbers.

        Returns
        -------
        mne.SourceSpaces
            With it, MNE-Python draws and morphs the estimate.
        """
        from ..head.source_space.grid import source_spaces_of

        return source_spaces_of(self.layout, self.anatomy)

    def to_nifti(self, frame: str | None = None) -> "Nifti1Image":
        """Convert the image to a volume.

        Parameters
        ----------
        frame : {"head", "mri", "mni", "mni152"}, optional
            What the volume's affine leads to. "mni" is MNI305. The default is the subject's MRI if
            there is one, else the head frame.

        Returns
        -------
        nibabel.Nifti1Image
            The volume, which ``to_filename`` writes.
        """
        from ..head.source_space.volume import to_nifti

        return to_nifti(self.layout, self.values, self.anatomy, frame)

    def plot(  # type: ignore[override]
        self,
        marks: "ArrayLike | Peak | Sequence[Peak]" = (),
        *,
        axes: "Sequence[Axes] | None" = None,
        view: str = "projections",
        threshold: float | None = None,
    ) -> "Figure":
        """Draw the image.

        Parameters
        ----------
        marks : sequence of Peak, or array-like of shape (n, 3), default=()
            Peaks, such as ``result.peaks``, or positions in metres.
        axes : three Matplotlib axes, optional
            For the projections.
        view : str, default="projections"
            ``"projections"`` are three maximum projections in the head frame. ``"glass"`` and
            ``"cortex"`` are on the anatomy, as in `Result.plot`.
        threshold : float, optional
            On the glass brain and the cortex, values of a smaller size are hidden.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ..plotting.projections import draw_projections

        if isinstance(marks, str):  # the view comes first for every other result
            return self.plot(axes=axes, view=marks, threshold=threshold)
        check_choice("view", view, ("projections", *self._views))
        self._check_threshold(view, threshold)
        if view == "projections":
            return draw_projections(self, marks, axes)
        if axes is not None:
            raise InputError(f"axes would be ignored: the view {view!r} makes its own.")
        return Scene(self, as_markers(marks), self.anatomy, threshold).draw(view, window)

    def _image(self) -> "Image":
        return self

    def _columns(self) -> Columns:
        values = {"value": self.values.tolist()}
        places = anatomy_columns(self.positions, self.anatomy)
        return position_columns(self.positions) | values | places

    def _brief(self) -> tuple[Columns, list[str]]:
        low, high = np.nanmin(self.values), np.nanmax(self.values)
        return {}, [f"The values run from {low:.4g} to {high:.4g}."]

    def __repr__(self) -> str:
        return f"<Image of {self.quantity or 'values'} at {len(self.values)} locations>"
