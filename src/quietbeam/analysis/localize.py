"""From a recording to its sources."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.notes import choose, collect
from ..base.progress import step
from ..base.threads import block_threads
from ..base.types import Array
from ..core.design import Design, Method, check_count
from ..core.mcmv import MCMV
from ..core.minimum_variance import SAM
from ..core.scan import polarity
from ..core.search import Gain, Model, Search
from ..head.anatomy import Anatomy
from .contrast import Contrast, prepare_contrast
from .fields import Fields, lead_field_for
from .filters import scan_filters
from .finding import Finder, Found
from .image import Image
from .methods import as_method, quantity
from .nulls import null_fields
from .overview import summarise
from .question import Question
from .result import Peak, Result
from .statistics import Judge, Statistics
from .virtual import VirtualSensors, take_courses

# A finer lattice is searched through a subset, since peaks are refined between points anyway.
SEARCH_LOCATIONS = 40_000
FILTER_LOCATIONS = 150_000


def localize(
    data: Any,
    forward: Any = None,
    *,
    active: Any,
    control: Any = None,
    band: Any = None,
    response: str = "evoked",
    method: Any = "auto",
    n_sources: int | None = None,
    versus: Any = None,
    null: Any = None,
    statistics: Statistics | None = None,
) -> Result:
    """Find where a response comes from.

    Parameters
    ----------
    data : mne.Epochs, mne.Evoked or mne.io.Raw
        It is never modified. Single trials allow p-values and confidence radii.
    forward : mne.Forward, optional
        Of any source space, free or fixed. By default, a 5 mm grid in a fitted sphere.
    active : (float, float)
        The window of the response in seconds. None stands for an end of the data.
    control : (float, float), recording or mne.Covariance
        Background without the response: a window of the data, all of a second recording, or a
        covariance.
    band : (float, float), optional
        The frequencies to use, in Hz.
    response : str
        ``"evoked"`` if it is phase-locked, or ``"increase"`` or ``"decrease"`` for power.
    method : str or options
        ``"auto"``, ``"lcmv"``, ``"sam"``, ``"eigenspace"``, ``"prewhitening"``, ``"whitened"``,
        ``"pfa"`` or ``"mcmv"``, or an instance of that method's class.
    n_sources : int, optional
        Report so many peaks, whether or not they stand out. By default the number is found.
    versus : mne.Epochs or mne.Evoked, optional
        A second condition. Evoked responses are subtracted. For power it replaces ``control``.
    null : optional
        Regions or topographies that no filter may pass. See docs/regions.md.
    statistics : Statistics, optional
        The number of resamples, the error rate and the seed.
    """
    automatic = isinstance(method, str) and method == "auto"
    options = MCMV() if automatic else as_method(method, ("auto",))
    check_count("n_sources", n_sources)
    if not isinstance(statistics := statistics or Statistics(), Statistics):
        raise InputError("statistics must be a quietbeam.Statistics.")

    def check_rank(rank: int) -> None:
        check_count("n_sources", n_sources, min(rank - 1, len(lead.layout)))
        check_count("components", getattr(options, "components", None), rank)

    with collect() as notes, block_threads():
        question = Question.of(data, active, control, band, response, versus)
        lead = lead_field_for(data.info, forward)
        lead = replace(lead, anatomy=lead.anatomy or Anatomy.from_template(data.info))
        with step("Covariances"):
            nulls = null_fields(null, lead, data.info)
            contrast = prepare_contrast(question, lead, nulls, check_rank)
        fields = Fields.of(lead, contrast.space, data.info, options)
        result = _analyse(contrast, fields, options, n_sources, statistics, automatic)
    settings = question.settings() | {
        "method": options.name,
        "options": asdict(options),  # type: ignore[call-overload]
        "n_sources": n_sources,
        "null": None if null is None else repr(null),
        "statistics": asdict(statistics),
    }
    return replace(result, notes=notes, settings=settings)


def _analyse(
    contrast: Contrast,
    fields: Fields,
    method: Method,
    n_sources: int | None,
    statistics: Statistics,
    automatic: bool,
) -> Result:
    evidence, is_evoked = contrast.evidence, contrast.question.response == "evoked"
    searched = fields.coarse(SEARCH_LOCATIONS).held()
    filtered = fields if len(searched) < len(fields) <= FILTER_LOCATIONS else searched
    if len(filtered) < len(fields):
        choose("filter locations", len(filtered), "a subset, as weights for all would not fit")
    judge = Judge(evidence, searched, statistics, is_evoked)
    judge.announce()
    pooled = not is_evoked and not judge.overwhelming
    finder = Finder(searched, judge, evidence.common if pooled else evidence.quiet, n_sources)
    choose("method", method.name, _reason(contrast, pooled) if automatic else "as asked")

    maps: list[Array] = []
    moments = replace(evidence.moments, searching=True)
    if isinstance(method, MCMV):
        search = finder.fit if method == MCMV() else finder.search_for(method.design(moments))
        found, model = finder.jointly(search)
        maps = _maps(search, searched if len(searched) == len(fields) else fields, model)
        values = np.max(maps, axis=0)
        filters = scan_filters(filtered, contrast.space, SAM().design(moments), SAM())
    else:
        design = method.design(moments)
        filters = scan_filters(filtered, contrast.space, design, method)
        values = filters.image.values if len(filtered) == len(fields) else _scan(design, fields)
        coarse = filters.image.values if filtered is searched else _scan(design, searched)
        found = finder.among_maxima(design, coarse)

    def image(values: Array) -> Image:
        return Image(fields.lead.layout, values, quantity(method), fields.lead.anatomy)

    sensors = _courses(contrast, searched, found)
    return Result(
        tuple(_peak(contrast, sensors, k, item) for k, item in enumerate(found)),
        image(values),
        tuple(map(image, maps[: len(found)])),
        sensors,
        filters,
        summarise(contrast),
        method.name,
        contrast.question.response,
    )


def _reason(contrast: Contrast, pooled: bool) -> str:
    question = contrast.question
    if question.response != "evoked":
        if pooled:
            return "a weak change of power: a multi-source scan with one filter for both conditions"
        return "a strong change of power: a multi-source scan whitened by the softer condition"
    if contrast.evidence.n_units > 1:
        return (
            "an evoked response with trials: the residual scan, its noise from the trials' scatter"
        )
    return "an average: the residual scan, its noise from the control alone"


def _maps(search: Search, fields: Fields, model: Model) -> list[Array]:
    """Each source's image given the others; with no source, the plain image."""
    others = [model.besides(index) for index in range(len(model.sources))] or [[]]
    maps = np.empty((len(others), len(fields)))

    def work(block: slice, part: Array, _: Array | None) -> None:
        gain = Gain(search.design, part, search.grid.visible)
        maps[:, block] = [gain.given(given).values for given in others]

    fields.then(search.design.basis).scan(work, "Scan")
    return list(maps)


def _scan(design: Design, fields: Fields) -> Array:
    fields, values = fields.then(design.basis), np.empty(len(fields))
    visible = fields.visible()

    def work(block: slice, part: Array, _: Array | None) -> None:
        values[block] = design.scan(part, visible).values

    fields.scan(work, "Scan")
    return values


def _courses(contrast: Contrast, fields: Fields, found: list[Found]) -> VirtualSensors:
    positions = np.array([item.source.position for item in found]).reshape(-1, 3)
    grid = fields.lead.layout.positions
    index = np.array([np.linalg.norm(grid - point, axis=1).argmin() for point in positions], int)
    orientations = np.array([item.source.orientation for item in found]).reshape(-1, fields.n_axes)
    signs = polarity(orientations, fields.normals(index))[:, None]
    topographies = np.array([item.field for item in found]).reshape(-1, contrast.space.rank)
    orientations = fields.in_head_frame(orientations * signs, index)
    return take_courses(contrast, positions, orientations, topographies * signs)


def _peak(contrast: Contrast, sensors: VirtualSensors, k: int, found: Found) -> Peak:
    latency = None
    if contrast.question.response == "evoked":
        active, _ = contrast.question.windows(contrast.recording)
        course = np.abs(sensors.trials[:, k, active].mean(axis=0))
        latency = float(sensors.times[active][course.argmax()])
    position, orientation = sensors.positions[k], sensors.orientations[k]
    value, moment = found.source.value, float(sensors.moments[k])
    return Peak(position, orientation, value, moment, latency, found.p_value, found.radius)
