"""From a recording to its sources."""

from dataclasses import asdict, replace
from functools import partial

import mne
import numpy as np

from ...base.checks import check_count
from ...base.heuristics import SEARCH_LOCATIONS
from ...base.notes import record_choice
from ...base.types import Array, Band, Reject, Window
from ...core.design import Method
from ...core.methods import as_method
from ...core.methods.champagne import Champagne
from ...core.methods.mcmv import MCMV
from ...core.methods.sam import SAM
from ...core.scan import polarity
from ...core.search import ConditionalLocalizer, DipoleSet
from ...inverse.beamformer import Beamformer
from ...inverse.peaks import warn_at_edge
from ...inverse.significance import SourceTest
from ...inverse.source_selection import (
    FittedSource,
    SourceSelector,
    refined_source,
    search_for,
    warn_if_stopped,
)
from ...inverse.statistics import Statistics, checked_statistics
from ...prepare.body import without_body
from ...prepare.lead_field import Block, ProjectedLeadField
from ...prepare.null_constraints import Null, described
from ...prepare.prepare import prepare
from ...prepare.prepared import PreparedData
from ...prepare.quality import data_quality
from ...prepare.spec import ContrastSpec
from ...results.field_fit import DipoleModel, FieldFit
from ...results.image import Image
from ...results.peak import Peak
from ...sensors.recording import Control, Recordings
from ..filters import scan_filters
from ..run import analysis
from ..virtual.analyse import take_courses
from ..virtual.result import VirtualSensors
from .champagne import SourceMap
from .distributed import judge_fit
from .overview import summarise
from .result import Result

SPARE_COMPONENTS = 2  # beyond the sources, since noise outdoes a weak source in some; tuned
DISTRIBUTED_EXTENT = 8.0  # mm; the standard deviation of a patch in the distributed image
FILTER_LOCATIONS = 150_000  # that get weights, for memory


@analysis
def localize(
    data: Recordings,
    forward: mne.Forward | None = None,
    *,
    active: Window,
    control: Control | None = None,
    band: Band | None = None,
    response: str = "evoked",
    method: str | Method = "auto",
    n_sources: int | None = None,
    versus: Recordings | None = None,
    null: Null | None = None,
    reject: Reject = "auto",
    statistics: Statistics | None = None,
) -> Result:
    """Find where a response comes from.

    Parameters
    ----------
    data : mne.Epochs, mne.Evoked or mne.io.Raw, or a list of runs of one kind
        The recording, which is never modified. Single trials allow p-values.
        Runs are pooled at one head position. A second condition or a control recording may be a
        list too.
    forward : mne.Forward, optional
        Of any source space, free or fixed. By default, a 5 mm grid in a fitted sphere.
    active : (float, float)
        The window of the response in seconds. None stands for an end of the data.
    control : (float, float), recording or mne.Covariance, optional
        Background without the response: a window of the data, all of a second recording, or a
        covariance.
    band : (float, float), optional
        The frequencies to use, in Hz.
    response : {"evoked", "increase", "decrease"}, default="evoked"
        Whether the response is phase-locked, or a rise or a fall of power.
    method : str or method options, default="auto"
        ``"auto"``, ``"lcmv"``, ``"sam"``, ``"eigenspace"``, ``"prewhitening"``, ``"whitened"``,
        ``"pfa"``, ``"mcmv"`` or ``"champagne"``, or an instance of that method's class.
    n_sources : int, optional
        Report so many peaks. If fewer stand out, the next best follow them. By default the number
        is found.
    versus : mne.Epochs or mne.Evoked, optional
        A second condition. Evoked responses are subtracted. For power it replaces ``control``.
    null : region or topography, or a list of them, optional
        Regions or topographies that no filter may pass. See docs/regions.md.
    reject : "auto", dict or None, default="auto"
        Which trials, or stretches of continuous data, to leave out: outliers that no brain source
        explains, those above MNE's peak-to-peak limits such as ``dict(eeg=150e-6)``, or none. See
        docs/flaws.md.
    statistics : Statistics, optional
        The number of resamples, the error rate and the seed.

    Returns
    -------
    Result
        Its ``peaks`` are the sources, strongest first. It also holds the image, the sources' time
        courses and the filters.

    References
    ----------
    Sekihara K, Hild KE, Nagarajan SS (2006). A novel adaptive beamformer for MEG source
    reconstruction effective when large background brain activities exist. IEEE Transactions on
    Biomedical Engineering 53:1755-1764.

    Moiseev A, Gaspar JM, Schneider JA, Herdman AT (2011). Application of multi-source minimum
    variance beamformers for reconstruction of correlated neural activity. NeuroImage 58:481-496.

    Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15:1-25.

    Examples
    --------
    A simulated source at (50, 0, 70) mm responds at 100 ms.

    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), amplitude=40e-9)
    >>> epochs = qb.simulate.epochs(info, [source])
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> result = qb.localize(epochs, forward, active=(0.05, 0.15), control=(-0.3, 0))
    >>> len(result.peaks)
    1
    >>> peak = result.peaks[0]
    >>> [round(100 * x) for x in peak.position]  # in cm
    [5, 0, 7]
    >>> print(f"{peak.latency:.2f} s, significant: {peak.p_value < 0.05}")
    0.10 s, significant: True
    """
    automatic = isinstance(method, str) and method == "auto"
    options = MCMV() if automatic else as_method(method, ("auto",))
    check_count("n_sources", n_sources)
    statistics = checked_statistics(statistics)
    spec = ContrastSpec.of(data, active, control, band, response, versus, reject=reject)
    prepared = without_body(prepare(spec, forward, null=null))
    check_count("n_sources", n_sources, min(prepared.space.rank - 1, len(prepared.lead.layout)))
    check_count("components", getattr(options, "components", None), prepared.space.rank)
    settings = spec.settings() | {
        "method": options.name,
        "options": asdict(options),
        "n_sources": n_sources,
        "null": described(null),
        "statistics": asdict(statistics),
    }
    return replace(_analyse(prepared, options, n_sources, statistics, automatic), settings=settings)


def _analyse(
    prepared: PreparedData,
    method: Method,
    n_sources: int | None,
    statistics: Statistics,
    automatic: bool,
) -> Result:
    fields = prepared.fields(method)
    sample = fields.sample()
    response = prepared.response.sparing(sample, statistics.permutations)
    is_evoked = prepared.spec.response == "evoked"

    # 1. A very fine lattice is searched, and given weights, through a subset.
    searched = fields.coarse(SEARCH_LOCATIONS)
    filtered = fields if len(searched) < len(fields) <= FILTER_LOCATIONS else searched
    if len(filtered) < len(fields):
        why = "a subset, as weights for all would not fit"
        record_choice("filter locations", len(filtered), why)

    # 2. The test, and the whitener in which dipoles are fitted.
    test = SourceTest(response, searched, statistics)
    test.announce()
    is_clear = test.is_high_snr
    pooled = not is_evoked and not is_clear
    whitener = response.pooled_whitener if pooled else response.noise_whitener
    selector = SourceSelector(searched, test, whitener, n_sources, "eeg" in prepared.types)
    record_choice("method", method.name, _reason(prepared, pooled) if automatic else "as asked")

    # 3. Sources, images and weights.
    maps: list[Image] = []
    distributed = None
    covariances = replace(response.covariances, searching=True)
    if isinstance(method, MCMV):
        search = (
            selector.fit if method == MCMV() else search_for(searched, method.design(covariances))
        )
        found, model = selector.jointly(search)
        if search is selector.fit:
            selector.offer_pair(model)
        if judge_fit(selector, found) and automatic:
            extended = Champagne(extent_mm=DISTRIBUTED_EXTENT)
            distributed = SourceMap.of(searched, test, extended).image
        terms = search.design
        del search, selector, test  # their fields take as much memory as the weights to come
        each = _maps(Beamformer.of(fields, terms), model)
        image = fields.image(np.max(each, axis=0), method.quantity)
        maps = [fields.image(values, method.quantity) for values in each]
        filters = scan_filters(filtered, prepared.space, SAM().design(covariances), SAM())
    elif isinstance(method, Champagne):
        fitted = SourceMap.of(searched, test, method)
        image = fitted.image
        found = selector.among_maxima(image, fitted.peak, response.noise_whitener)
        filters = scan_filters(filtered, prepared.space, SAM().design(covariances), SAM())
    else:
        if hasattr(method, "components"):
            fewest = selector.rough_count() + SPARE_COMPONENTS
            covariances = replace(
                response.subspace_covariances(), searching=True, fewest_components=fewest
            )
        terms = method.design(covariances)
        filters = scan_filters(filtered, prepared.space, terms, method)

        def image_of(part: ProjectedLeadField) -> Image:
            if len(part) == len(filtered):
                return filters.image
            return part.image(Beamformer.of(part, terms).image_values(), method.quantity)

        image, refine = image_of(fields), partial(refined_source, Beamformer.of(searched, terms))
        found = selector.among_maxima(image_of(searched), refine, terms.basis)

    # 4. The sources that are listed, and their time courses.
    if n_sources is None:
        warn_if_stopped(found)
    warn_at_edge(searched.grid(), [item.source for item in found])
    sensors = _courses(prepared, searched, found)
    peaks = tuple(_peak(prepared, sensors, k, item) for k, item in enumerate(found))
    return Result(
        peaks,
        image,
        tuple(maps),
        sensors,
        filters,
        summarise(prepared, sample),
        method.name,
        prepared.spec.response,
        distributed=distributed,
        posteriors=tuple(item.region.image(fields) for item in found),
        quality=data_quality(prepared),
        field_fit=_fit(prepared, whitener, found, peaks),
    )


def _fit(
    prepared: PreparedData, whitener: Array, found: list[FittedSource], peaks: tuple[Peak, ...]
) -> FieldFit | None:
    model = DipoleModel(prepared.space, whitener, np.array([item.field for item in found]))
    if prepared.spec.response == "evoked":
        average, latencies = prepared.trials.mean(), [peak.latency for peak in peaks]
        return model.of_average(average, prepared.reader.times, prepared.active, latencies)
    pair = prepared.covariances
    return model.of_change(pair.active - pair.control, np.ones(len(found)))


def _reason(prepared: PreparedData, pooled: bool) -> str:
    if prepared.spec.response != "evoked":
        if pooled:
            return "a weak change of power: a multi-source scan with one filter for both conditions"
        return (
            "a strong change of power: a multi-source scan whitened by the condition of less power"
        )
    if prepared.response.n_blocks > 1:
        return (
            "an evoked response with trials: the residual scan, its noise from the trials' scatter"
        )
    return "an average: the residual scan, its noise from the control alone"


def _maps(beamformer: Beamformer, model: DipoleSet) -> list[Array]:
    """Each source's image given the others; with no source, the plain image."""
    others = [model.besides(index) for index in range(len(model.sources))] or [[]]
    visible = beamformer.grid.visible

    def work(block: Block) -> list[Array]:
        localizer = ConditionalLocalizer(beamformer.terms, block.fields, visible)
        return [localizer.given(given).values for given in others]

    return list(np.concatenate(list(beamformer.fields.scan(work, "Scan")), axis=1))


def _courses(
    prepared: PreparedData, fields: ProjectedLeadField, found: list[FittedSource]
) -> VirtualSensors:
    positions = np.array([item.source.position for item in found]).reshape(-1, 3)
    grid = fields.positions
    index = np.array([np.linalg.norm(grid - point, axis=1).argmin() for point in positions], int)
    orientations = np.array([item.source.orientation for item in found]).reshape(-1, fields.n_axes)
    signs = polarity(orientations, fields.normals(index))[:, None]
    topographies = np.array([item.field for item in found]).reshape(-1, prepared.space.rank)
    orientations = fields.in_head_frame(orientations * signs, index)
    return take_courses(prepared, positions, orientations, topographies * signs)


def _peak(prepared: PreparedData, sensors: VirtualSensors, k: int, found: FittedSource) -> Peak:
    latency = None
    if prepared.spec.response == "evoked":
        active = prepared.active
        course = np.abs(sensors.trials[:, k, active].mean(axis=0))
        latency = float(sensors.times[active][course.argmax()])
    position, orientation = sensors.positions[k], sensors.orientations[k]
    value, moment = found.source.value, float(sensors.moments[k])
    sureness = found.region.for_peak()
    return Peak(position, orientation, value, moment, latency, found.p_value, **sureness)
