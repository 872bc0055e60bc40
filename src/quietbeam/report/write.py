"""Reports of results.

A module of this package adds a kind of report by registering a function that returns a `Page`::

    @page_of.register
    def _(result: MyResult) -> Page: ...

It builds the page from `heading.start_page`, `where.add_where` and `fit.add_fit`. `write_report`
adds the result's ``quality``, coregistration, ``notes`` and ``settings``.
"""

import pkgutil
from functools import singledispatch
from importlib import import_module
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..base.files import PathLike
from ..base.notes import Notes
from ..results.archive import Saveable
from .alignment import add_alignment
from .page import Page
from .parts import anatomy_and_quality
from .quality import add_quality


@singledispatch
def page_of(result: Any) -> Page:
    """The page of a result, without what every report ends with."""
    raise InputError(
        f"There is no report for a {type(result).__name__}. "
        "Give the result of an analysis, such as quietbeam.localize."
    )


def write_report(
    result: Saveable, path: PathLike, *, title: str | None = None, overwrite: bool = False
) -> Path:
    """Write a result as one HTML file that works offline.

    Parameters
    ----------
    result : Result, or the result of any other analysis
        What to report.
    path : path
        The file to write.
    title : str, optional
        A heading of your own. The one that names the condition and the sources then goes below it.
    overwrite : bool, default=False
        Whether to replace a file that exists.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), amplitude=40e-9)
    >>> epochs = qb.simulate.epochs(info, [source])
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> result = qb.localize(epochs, forward, active=(0.05, 0.15), control=(-0.3, 0))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = qb.write_report(result, Path(folder, "report.html"), title="Left ear")
    ...     print("Left ear" in file.read_text("utf-8"))
    True
    """
    page = report_of(result)
    if title is not None:
        told = [page.title, page.places, page.subtitle]
        page.title, page.places, page.subtitle = title, "", ". ".join(filter(None, told))
    return page.write(path, overwrite=overwrite)


def report_of(result: Any) -> Page:
    """The whole page of a result."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if page_of.dispatch(type(result)) is not page_of.dispatch(object):
            break
        import_module(f".{module.name}", __package__)
    page, notes = page_of(result), getattr(result, "notes", Notes())
    anatomy, quality = anatomy_and_quality(result)
    add_quality(page, quality, notes)
    add_alignment(page, anatomy, quality)
    page.record(notes, getattr(result, "settings", None))
    return page
