"""The methods that every result has for a notebook."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from ..base.errors import InputError, check_choice
from ..head.anatomy.anatomy import Anatomy
from ..plotting.canvas import blank, window
from ..plotting.markers import Marker
from ..plotting.scene import VIEWS, Scene
from .columns import Columns, brief, legend
from .markup import fragment

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import Report
    from pandas import DataFrame

NewFigure = Callable[..., Any]
"""`blank` or `window`: a figure from its height in inches and its layout engine."""

_TYPES = {"name": "string", "region": "string", "leak_from": "string", "mni_approximate": "boolean"}


class Shown:
    """A result that draws itself, and is a table, a notebook's output and a part of a report.

    A subclass gives `_columns`. By default its ``image`` is what is drawn on the anatomy. For a
    figure of another kind, it lists a name in `_views` and gives ``_draw_<name>(new_figure)``.
    """

    _views: ClassVar[tuple[str, ...]] = VIEWS  # the first that can be drawn is the default

    def __post_init__(self) -> None:
        """Give the image its threshold, since it is drawn and exported without its result."""
        super().__post_init__()  # type: ignore[misc]
        if (image := getattr(self, "image", None)) and (low := self._noise_level()) is not None:
            object.__setattr__(self, "image", replace(image, threshold=float(low)))

    def plot(self, view: str | None = None, *, threshold: float | None = None) -> "Figure":
        """Draw the result.

        Parameters
        ----------
        view : str, optional
            ``"glass"`` is a glass brain, ``"cortex"`` the inflated cortex, and ``"slices"`` three
            slices of the MRI through each source. A result with time courses also has
            ``"courses"``. The default is the glass brain; but time courses draw themselves, region
            filters their ``"crosstalk"``, an extent the cortex, and a resolution its ``"kernel"``.
        threshold : float, optional
            On the glass brain and the cortex, values of a smaller size are hidden.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return self._figure(self._default_view() if view is None else view, window, threshold)

    def to_data_frame(self) -> "DataFrame":
        """The result's table, with each unit in its column's name.

        Returns
        -------
        pandas.DataFrame
            Rows are numbered from 1, as the sources are in figures. ``x_mm``, ``y_mm`` and ``z_mm``
            are in the head frame, ``mri_`` columns in scanner RAS and ``mni_`` ones in MNI305.
            What is not known is missing.
        """
        import pandas as pd

        frame = pd.DataFrame(self._columns())
        frame.index = pd.RangeIndex(1, len(frame) + 1, name="number")
        # A column has the same type whether or not anything is known, so that tables concatenate.
        types = {name: "float" for name in frame if frame[name].isna().all()}
        return frame.astype(types | {name: _TYPES[name] for name in _TYPES if name in frame})

    def add_to_report(
        self, report: "Report", title: str, *, section: str | None = None, replace: bool = False
    ) -> None:
        """Add the warnings, the table and the figures to a report of MNE-Python's.

        Parameters
        ----------
        report : mne.Report
            The report to add to.
        title : str
            The entry's heading. The entry has the tag ``quietbeam``.
        section : str, optional
            The section to put it in, as in ``mne.Report.add_html``.
        replace : bool, default=False
            Whether to replace an entry with the same title.
        """
        if not hasattr(report, "add_html"):
            raise InputError(
                f"report must be an mne.Report, not a {type(report).__name__}. "
                "For a page of its own, use quietbeam.write_report."
            )
        html = self._html([view for view in self._views if self._can_draw(view)])
        report.add_html(html, title, tags=("quietbeam",), section=section, replace=replace)

    def _repr_html_(self) -> str:
        return self._html([view for view in self._views if self._can_draw(view)][:1])

    def _columns(self) -> Columns:
        """The table."""
        raise NotImplementedError

    def _image(self) -> Any:
        """The image to draw on the anatomy, or None."""
        return getattr(self, "image", None)

    def _anatomy(self) -> Anatomy | None:
        return getattr(self._image(), "anatomy", None)

    def _markers(self) -> list[Marker]:
        """The sources to number in figures."""
        return []

    def _threshold(self) -> float | None:
        """The size beyond which the image is significant, if the analysis has one."""
        return None

    def _noise_level(self) -> float | None:
        """The size below which the image holds no finding, if that is known."""
        return self._threshold()

    def _caption(self) -> str:
        """What a reader must know to read the image rightly."""
        return ""

    def _heading(self) -> str:
        return repr(self).partition("\n")[0].removeprefix("<").removesuffix(">")

    def _brief(self) -> tuple[Columns, list[str]]:
        """The table for a reader, and the sentences that go under it."""
        columns = self._columns()
        return brief(columns), legend(columns, getattr(self._image(), "quantity", ""))

    def _scene(self, threshold: float | None = None) -> Scene:
        low, caption = self._threshold() if threshold is None else threshold, self._caption()
        if threshold is None and low is not None and low < float("inf"):
            caption += " Only significant values are coloured."
        return Scene(self._image(), self._markers(), self._anatomy(), low, caption.strip())

    def _can_draw(self, view: str) -> bool:
        return view not in VIEWS or self._scene().can_draw(view)

    def _default_view(self) -> str:
        return next(filter(self._can_draw, self._views), self._views[0])

    def _check_threshold(self, view: str, threshold: float | None) -> None:
        if threshold is not None and (view not in ("glass", "cortex") or self._image() is None):
            raise InputError(f"threshold would be ignored: the view {view!r} hides no values.")

    def _figure(self, view: str, new_figure: NewFigure, threshold: float | None = None) -> Any:
        check_choice("view", view, self._views)
        self._check_threshold(view, threshold)
        if view in VIEWS:
            return self._scene(threshold).draw(view, new_figure)
        return getattr(self, f"_draw_{view}")(new_figure)

    def _html(self, views: list[str]) -> str:
        warnings = self.notes.warnings if hasattr(self, "notes") else []
        name = type(self).__name__
        figures = {f"{name}, in the view '{view}'": self._figure(view, blank) for view in views}
        return fragment(self._heading(), warnings, *self._brief(), figures)
