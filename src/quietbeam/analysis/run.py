"""What surrounds every analysis: threads, and the record of what was said and chosen."""

from collections.abc import Callable
from dataclasses import replace
from functools import singledispatch, wraps
from typing import Any, ParamSpec, TypeVar

from ..base.notes import Notes, collect
from ..base.source import code_version, heuristics
from ..base.threads import block_threads
from ..head.labels.naming import with_regions
from ..prepare.plausibility import check_moments
from ..results.archive import Saveable

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

ANALYSES: dict[str, Callable[..., object]] = {}
"""Every analysis that has been imported. The conformance suite runs them all."""


def analysis(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """Register an analysis, and give its result its notes, and the code's version and constants."""

    @wraps(function)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Outcome:
        with collect() as notes, block_threads():
            result = function(*args, **kwargs)
            check_moments(result)
        if not isinstance(result, Saveable):  # cleaned data, in MNE's own classes
            return result
        record = {"version": code_version(), "heuristics": dict(heuristics())}
        return with_record(with_regions(result), notes, record)

    ANALYSES[function.__name__] = run
    return run


@singledispatch
def with_record(result: Any, notes: Notes, settings: dict[str, Any]) -> Any:
    """A result with these notes in place of its own, and with more settings."""
    return replace(result, notes=notes, settings=settings | result.settings)
