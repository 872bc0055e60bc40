"""``quietbeam localize``."""

from __future__ import annotations

from dataclasses import Field, dataclass, fields
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from ..base.advice import flag
from ..base.errors import InputError
from .analysis import PermutationCommand
from .command import Option, found_later
from .options import method_option, response_option
from .spellings import COUNT, NAME, NUMBER, SWITCH

if TYPE_CHECKING:
    from ..analysis.localize.result import Result
    from ..core.design import Method


def _method_names() -> list[str]:
    from ..core.methods import METHODS

    return ["auto", *METHODS]


@cache
def _method_fields() -> dict[str, dict[str, Field[Any]]]:
    """For each option of a method that has help, the methods that take it."""
    from ..core.methods import METHODS

    found: dict[str, dict[str, Field[Any]]] = {}
    for method, kind in METHODS.items():
        for item in fields(kind):
            if "help" in item.metadata:
                found.setdefault(item.name, {})[method] = item
    return found


def _method_options() -> dict[str, Option]:
    options = {}
    for name, users in _method_fields().items():
        first = next(iter(users.values()))
        kinds = (first.type, *get_args(first.type))
        spelling = next(known for known in (COUNT, NUMBER, NAME, SWITCH) if known.kind in kinds)
        choices = {word: 0 for item in users.values() for word in item.metadata.get("choices", ())}
        text = f"{first.metadata['help']} For {', '.join(users)}."
        options[name] = Option(spelling, text, choices=list(choices), panel="Method")
    return options


@dataclass(frozen=True, kw_only=True)
class LocalizeOptions(PermutationCommand):
    """Find the sources of a response, from a recording to a report."""

    name = "localize"

    response: str = response_option()
    method: str = method_option(NAME, "The method.", "auto", choices=_method_names)
    n_sources: int | None = method_option(
        COUNT, "How many peaks to report. Default: those that stand out."
    )
    method_options: dict[str, Any] = found_later(_method_options)

    def check(self) -> None:
        from ..base.checks import check_count

        super().check()
        check_count("n_sources", self.n_sources)
        self._method()

    def _method(self) -> str | Method:
        from ..core.methods import METHODS

        for name in self.method_options:
            if self.method not in (users := _method_fields()[name]):
                raise InputError(
                    f"{flag(name)} would be ignored by the method {self.method}. Leave it out, or "
                    f"set --method to one of: {', '.join(users)}."
                )
        return METHODS[self.method](**self.method_options) if self.method_options else self.method

    def arguments(self) -> dict[str, Any]:
        """The arguments of `quietbeam.localize`."""
        own = dict(response=self.response, method=self._method(), n_sources=self.n_sources)
        return self.inputs | own | dict(statistics=self.statistics)

    def run(self) -> Result:
        from ..analysis.localize.analyse import localize

        return localize(**self.arguments())

    def write(self, result: Result, folder: Path) -> None:
        from ..io.tables import write_table
        from .tables import write_image, write_peak_courses, write_posteriors

        write_table(folder / "peaks.tsv", result._columns())
        write_peak_courses(folder, result.times, result.time_courses)
        write_image(result.image, folder)
        write_posteriors(result.posteriors, folder)
        if result.distributed is not None:
            write_image(result.distributed, folder, "distributed")

    def summary(self, result: Result) -> str:
        from .tables import result_summary

        return result_summary(result, "No source stands out from the background")
