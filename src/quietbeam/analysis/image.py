"""One value per location."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ..base.types import Array
from ..head.anatomy import Anatomy
from ..head.layout import Layout
from .archive import Saveable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne import SourceSpaces
    from nibabel import Nifti1Image

    from ..head.layout import SourceEstimate


@dataclass(frozen=True, eq=False, repr=False)
class Image(Saveable):
    """A source image.

    Attributes
    ----------
    values : ndarray, shape (locations,)
    quantity : str
        What the values are.
    anatomy : Anatomy or None
        How the head frame relates to an MRI and to MNI space.
    """

    layout: Layout
    values: Array
    quantity: str = ""
    anatomy: Anatomy | None = None

    @property
    def positions(self) -> Array:
        """The locations in metres, in the head frame."""
        return self.layout.positions

    def to_stc(self) -> "SourceEstimate":
        """The image as an MNE source estimate with one time point."""
        return self.layout.to_stc(self.values.copy())

    def to_src(self) -> "SourceSpaces":
        """The volume grid that `to_stc` numbers, with which MNE draws and morphs the estimate."""
        from ..head.grid import source_spaces_of

        return source_spaces_of(self.layout, self.anatomy)

    def to_nifti(self, frame: str | None = None) -> "Nifti1Image":
        """The image as a nibabel volume in the frame "head", "mri", "mni" or "mni152".

        "mni" is MNI305. The default is the subject's MRI if there is one, else the head frame.
        """
        from ..head.volume import to_nifti

        return to_nifti(self.layout, self.values, self.anatomy, frame)

    def plot(self, marks: ArrayLike = (), *, axes: "Sequence[Axes] | None" = None) -> "Figure":
        """Draw three maximum projections in the head frame, and return the Matplotlib figure.

        Parameters
        ----------
        marks : array-like, shape (n, 3)
            Positions to mark, in metres.
        axes : three Matplotlib axes, optional
        """
        from .plotting import draw_projections

        return draw_projections(self, marks, axes)

    def __repr__(self) -> str:
        return f"<Image of {self.quantity or 'values'} at {len(self.values)} locations>"
