"""Reports of results.

A module of this package adds a kind of report by registering a function that returns a `Page`::

    @page_of.register
    def _(result: MyResult) -> Page: ...

`write_report` adds the result's ``notes`` and ``settings`` to it.
"""

import pkgutil
from functools import singledispatch
from importlib import import_module
from pathlib import Path
from typing import Any

from ..analysis.archive import Saveable
from ..base.errors import InputError
from ..base.files import PathLike
from ..base.notes import Notes
from .alignment import add_alignment
from .page import Page


@singledispatch
def page_of(result: Any) -> Page:
    """The page of a result, without its notes and settings."""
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
    path : path
    title : str, optional
        The page's heading, such as the recording's name.
    overwrite : bool

    Returns
    -------
    Path
    """
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if page_of.dispatch(type(result)) is not page_of.dispatch(object):
            break
        import_module(f".{module.name}", __package__)
    page = page_of(result)
    add_alignment(page, getattr(getattr(result, "image", result), "anatomy", None))
    if title is not None:
        page.title, page.subtitle = title, ". ".join(filter(None, [page.title, page.subtitle]))
    page.record(getattr(result, "notes", Notes()), getattr(result, "settings", None))
    return page.write(path, overwrite=overwrite)
