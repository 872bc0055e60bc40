"""Work whose warnings and choices are not the analysis's own."""

import warnings
from collections.abc import Callable
from contextvars import Context
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")


def quietly(
    function: Callable[Arguments, Outcome], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Outcome:
    """Call a function where no one collects its notes, as for a stand-in model of the head."""
    with warnings.catch_warnings(action="ignore"):
        return Context().run(function, *args, **kwargs)
