"""``quietbeam regions``."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.choices import ORIENTATIONS, REGION_METHODS
from ..base.errors import InputError
from .analysis import ACTIVE_HELP, PREFIXES, REGION_SPELLINGS, ContrastCommand
from .command import group, option
from .options import OutputOptions, method_option
from .spellings import COUNT, NAME, NUMBER, REGION, WINDOW
from .terminal import format_sources

if TYPE_CHECKING:
    from ..analysis.regions.options import RegionMethod
    from ..analysis.regions.result import RegionTimeCourses
    from ..base.types import Window


@dataclass(frozen=True, kw_only=True)
class RegionOptions(ContrastCommand):
    """Extract one time course for each region, with little cross-talk between them."""

    name = "regions"
    needs_control = False

    active: Window = option(WINDOW, f"{ACTIVE_HELP} Default: all of the data.")
    regions: tuple[str, ...] = option(
        REGION, f"A region: {REGION_SPELLINGS}. {PREFIXES}", (), needed=True
    )
    method: str = method_option(NAME, "The method.", "auto", choices=REGION_METHODS)
    components: int | None = method_option(COUNT, "k, for each region. Default: chosen.")
    alpha: float | None = method_option(NUMBER, "α, of suppression. Default: chosen.")
    orientation: str = method_option(
        NAME, "auto is normal on a surface, else free.", "auto", choices=ORIENTATIONS
    )
    loading: float | None = method_option(NUMBER, "Diagonal loading, as a fraction.")
    output: OutputOptions = group(OutputOptions)

    @property
    def sought(self) -> str:
        return "evoked" if self.events else "increase"

    def _method(self) -> RegionMethod:
        from ..analysis.regions.options import RegionMethod

        return RegionMethod(
            self.method, self.components, self.alpha, self.orientation, self.loading
        )

    def check(self) -> None:
        super().check()
        self._method()
        if self.control and not self.active:
            raise InputError("--control needs --active, the window of interest.")

    def run(self) -> RegionTimeCourses:
        from ..analysis.regions.analyse import region_time_courses
        from .head import as_forward
        from .region_spec import read_regions

        regions, inputs = read_regions(self.regions, self.head), dict(self.inputs)
        if self.method == "minimum-norm":
            inputs["forward"] = as_forward(inputs["data"].info, self.head, inputs["forward"])
        return region_time_courses(**inputs, regions=regions, options=self._method())

    def write(self, result: RegionTimeCourses, folder: Path) -> None:
        from ..io.tables import write_table
        from .tables import position_columns, write_time_courses

        filters = result.filters
        write_table(folder / "regions.tsv", filters.table() | position_columns(filters.positions))
        leaks = zip(filters.names, filters.crosstalk.T, strict=True)
        columns = {f"from_{name}": column for name, column in leaks}
        write_table(folder / "crosstalk.tsv", {"region": filters.names} | columns)
        write_time_courses(folder / "time_courses.tsv", result.times, result.names, result.data)

    def summary(self, result: RegionTimeCourses) -> str:
        return format_sources(result._columns())
