"""What `quietbeam regions` does."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..analysis.contrast import NO_OFFSET
from ..analysis.regions.make import check_options, make_region_filters
from ..analysis.regions.result import RegionFilters, RegionTimeCourses
from ..base.errors import InputError
from ..base.notes import choose, collect
from ..base.progress import step
from ..core.shrinkage import scatter
from ..head.forward import make_forward
from ..head.leadfield import EXTRA
from ..io.folder import output_folder
from ..io.tables import write_table
from ..sensors.channels import SENSOR_TYPES, at_grade, channel_types
from ..sensors.recording import Recording
from ..sensors.windows import apart, filtered
from .head import check_head, lead_field, read_source_space
from .load import check_reading, load, load_control
from .places import read_regions
from .settings import Head, Output, Reading, Span
from .write import position_columns, with_record, write_page, write_time_courses


@dataclass(frozen=True)
class Extraction:
    """Which regions `quietbeam regions` extracts, from which data, and how."""

    regions: tuple[str, ...]
    active: Span | None = None
    control: Span | None = None
    control_file: Path | None = None
    events: tuple[str, ...] = ()
    band: Span | None = None
    method: str = "auto"
    components: int | None = None
    alpha: float | None = None
    orientation: str = "auto"
    loading: float | None = None

    def options(self) -> dict[str, Any]:
        """The arguments that go to `make_region_filters` as they are."""
        names = ("method", "components", "alpha", "orientation", "loading")
        return {name: getattr(self, name) for name in names}


def regions_to_folder(
    recording: Path, reading: Reading, head: Head, asked: Extraction, output: Output
) -> RegionTimeCourses:
    """Extract the regions, and write every output or none."""
    check_reading(reading)
    check_head(head)
    check_options(**asked.options())
    if asked.control and asked.control_file:
        raise InputError("--control and --control-file each give the control. Keep one of them.")
    if asked.control and not asked.active:
        raise InputError("--control needs --active, the window of interest.")
    with output_folder(output.out, overwrite=output.overwrite) as folder:
        with collect() as notes:
            courses = _extract(recording, reading, head, asked)
        filters = with_record(courses.filters, notes, "regions", recording, asked, reading, head)
        courses = replace(courses, filters=filters)
        with step("Writing"):
            write_table(folder / "regions.tsv", region_columns(filters))
            leaks = zip(filters.names, filters.crosstalk.T, strict=True)
            columns = {f"from_{name}": column for name, column in leaks}
            write_table(folder / "crosstalk.tsv", {"region": filters.names} | columns)
            write_time_courses(
                folder / "time_courses.tsv", courses.times, courses.names, courses.data
            )
            courses.save(folder)
        if output.report:
            write_page(courses, folder, recording.name)
    return courses


def region_columns(filters: RegionFilters) -> dict[str, list[Any]]:
    """The columns of ``regions.tsv``."""
    return filters.table() | position_columns(filters.positions)


def _extract(recording: Path, reading: Reading, head: Head, asked: Extraction) -> RegionTimeCourses:
    regions = read_regions(asked.regions, head)
    loaded = load(
        recording,
        reading,
        events=asked.events,
        windows=[asked.active, asked.control],
        band=asked.band,
        response="evoked" if asked.events else "increase",
    )
    lead = lead_field(loaded.data.info, head)
    data = _prepared(at_grade(loaded.data, lead.grade, "the forward"), loaded.band, asked.control)
    reader = Recording(data, _sensors(data))
    active = reader.window("active", asked.active or (None, None))
    noise_cov = None
    if asked.control:
        control = reader.window("control", asked.control)
        noise_cov = _covariance(data, apart(active, control))
    elif asked.control_file:
        noise_cov = load_control(asked.control_file, reading)
        if not isinstance(noise_cov, mne.Covariance):
            other = at_grade(noise_cov, lead.grade, "the forward")
            noise_cov = _covariance(_prepared(other, loaded.band, None), slice(None))
    forward = _as_forward(data.info, head, lead) if asked.method == "minimum-norm" else lead
    filters = make_region_filters(
        data.info,
        forward,
        regions,
        _covariance(data, active),
        noise_cov=noise_cov,
        **asked.options(),
    )
    return filters.apply(data)


def _sensors(data: Any) -> list[str]:
    types = channel_types(data.info, data.ch_names)
    return [name for name, kind in zip(data.ch_names, types, strict=True) if kind in SENSOR_TYPES]


def _prepared(data: Any, band: Span | None, control: Span | None) -> Any:
    """The data in the band, and trials without their offsets. They were read for this run alone."""
    info = data.info
    is_raw = isinstance(data, mne.io.BaseRaw)
    if hasattr(data, "load_data") and (band or not is_raw):
        data.load_data(**({"verbose": "error"} if is_raw else {}))
    if band:
        data.apply_function(
            lambda x: filtered(x, info, band, check=True),
            _sensors(data),
            channel_wise=False,
            verbose="error",
        )
    if not is_raw and info["highpass"] < NO_OFFSET and (control or data.tmin < 0):
        window = Recording(data, []).window("baseline", control or (None, 0))
        choose("baseline", "subtracted", f"the data are not high-passed at {NO_OFFSET} Hz or above")
        data.apply_function(
            lambda x: x - x[..., window].mean(axis=-1, keepdims=True),
            _sensors(data),
            channel_wise=False,
            verbose="error",
        )
    return data


def _covariance(data: Any, window: slice) -> Any:
    """Of single trials about zero, which keeps their evoked part; or of good continuous data."""
    names = _sensors(data)
    reader = Recording(data, names)
    spans = reader.spans(window)
    if reader.kind == "raw":
        sample = reader.sample(spans)
        matrix, count = sample.matrix, sample.count
    else:
        count = sum(span.stop - span.start for span in spans)
        with np.errstate(invalid="ignore"):
            matrix = np.asarray(sum(scatter(reader.read(span)) for span in spans)) / count
    bads = [name for name in data.info["bads"] if name in names]
    return mne.Covariance(matrix, names, bads, data.info["projs"], int(count), verbose="error")


def _as_forward(info: Any, head: Head, lead: Any) -> Any:
    """The same head model as an ``mne.Forward``, which MNE's minimum norm needs."""
    if head.forward:
        forward = mne.read_forward_solution(head.forward, verbose="error")
        forward[EXTRA] = {"anatomy": lead.anatomy and asdict(lead.anatomy)}
        return forward
    return make_forward(
        info,
        head_model=head.bem or head.head_model,
        src=read_source_space(head),
        trans=None if lead.anatomy else head.trans,
        anatomy=lead.anatomy,
        **({"spacing": head.spacing / 1e3} if head.spacing else {}),
    )
