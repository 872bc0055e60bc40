"""The event-related beamformer (Cheyne et al., 2006)."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import mne
import numpy as np

from ...base.advice import advice, function_or_command
from ...base.errors import InputError
from ...base.heuristics import MOST_PEAKS
from ...base.notes import record_choice, warn
from ...base.types import Array, Band, Reject, Window
from ...core.cancellation import sparing
from ...core.common_filter import strongest
from ...core.covariance import CrossValidatedCovariance, loaded_whitener
from ...core.maxima import local_maxima
from ...core.multi_source import residual_design
from ...core.permutation import MaxStatTest, PermutedImage
from ...core.scan import QuadraticForm, polarity
from ...core.temporal import window_coefs
from ...inverse.beamformer import Beamformer, check_image_size
from ...inverse.peaks import distinct, is_near, warn_at_edge
from ...inverse.source_selection import search_for
from ...inverse.statistics import Statistics
from ...prepare.body import without_body
from ...prepare.lead_field import Block, ProjectedLeadField
from ...prepare.null_constraints import Null, described
from ...prepare.prepare import prepare
from ...prepare.prepared import PreparedData
from ...prepare.quality import data_quality
from ...prepare.spec import ContrastSpec
from ...prepare.unfiltered import warn_if_filtered_in
from ...results.field_fit import DipoleModel
from ...results.peak import Peak
from ...sensors.recording import Control, Recordings, kind_of
from ..run import analysis
from .event_related_result import EventRelated

FEWEST_FOR_FLOOR = 8  # trials; fewer have too few plus-minus averages for a noise floor
FEW_FOR_WEIGHTS = 16  # trials; in fewer, the weights partly cancel the average
INSTANT_NEIGHBOURHOOD = 0.015  # m within which a maximum is the largest; these images are rough
CANCELLING_POWER = 30.0  # times a trial's noise power, at which a field cancels itself
SPARED_POWER = 10.0  # times a trial's noise power, above which a field is spared; tuned
SPARED_DIPOLES = 2  # at most, that must explain a field for it to be spared; tuned
SPARED_FIT = 0.9  # the share of a spared field that those dipoles explain; tuned
# Noise alone exceeds the second largest of so many plus-minus images one time in twenty.
PLUS_MINUS = 39


@analysis
def event_related(
    data: Recordings,
    forward: mne.Forward | None = None,
    *,
    active: Window,
    control: Control,
    band: Band | None = None,
    versus: Recordings | None = None,
    seed: int = 0,
    permutations: int = PLUS_MINUS,
    null: Null | None = None,
    reject: Reject = "auto",
) -> EventRelated:
    """Image an evoked response sample by sample.

    The weights come from the single trials' covariance, so they reject an artefact that is far
    larger than the response, even one that moves.

    Parameters
    ----------
    data : mne.Epochs, or a list of runs
        The trials, which are never modified.
    forward : mne.Forward, optional
        By default, a 5 mm grid in a fitted sphere.
    active : (float, float)
        Where peaks are sought and orientations are fitted, in seconds.
    control : (float, float), recording or mne.Covariance
        The baseline: covariance and images span both windows and the time between them. Any other
        control is pooled with the active window's covariance, and images span that window.
    band : (float, float), optional
        The frequencies to use, in Hz.
    versus : mne.Epochs or mne.Evoked, optional
        A second condition, as in `~quietbeam.localize`.
    seed : int, default=0
        The seed of the plus-minus averages.
    permutations : int, default=39
        The number of plus-minus averages, which give the noise floor and the p-values.
    null : region or topography, or a list of them, optional
        What no filter may pass, as in `~quietbeam.localize`.
    reject : "auto", dict or None, default="auto"
        Which trials or stretches to leave out, as in `~quietbeam.localize`.

    Returns
    -------
    EventRelated
        An image for every sample, and the peaks in space and time above the noise floor.

    References
    ----------
    Cheyne D, Bakhtazad L, Gaetz W (2006). Spatiotemporal mapping of cortical activity accompanying
    voluntary movements using an event-related beamforming approach. Human Brain Mapping 27:213-229.

    Examples
    --------
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), amplitude=40e-9)
    >>> epochs = qb.simulate.epochs(info, [source])
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> result = qb.clinical.event_related(epochs, forward, active=(0, 0.2), control=(-0.3, 0))
    >>> peak = result.peaks[0]
    >>> [round(100 * x) for x in peak.position]  # in cm
    [5, 0, 7]
    >>> print(f"{peak.latency:.2f} s")
    0.10 s
    """
    if kind_of(data) != "epochs":
        raise InputError(
            "The event-related beamformer needs single trials"
            + advice(
                ", as mne.Epochs. Cut continuous data at their events",
                ". Choose them with --events",
            )
            + f"; for an average, use {function_or_command('localize')}."
        )
    statistics = Statistics(permutations=permutations, seed=seed)
    spec = ContrastSpec.of(data, active, control, band, "evoked", versus, reject=reject)
    prepared = without_body(prepare(spec, forward, null=null))
    if (count := int(prepared.groups.max()) + 1) < FEWEST_FOR_FLOOR:
        raise InputError(
            f"{count} independent trials are too few for a noise floor. Give "
            f"{FEWEST_FOR_FLOOR} or more, or use {function_or_command('localize')}."
        )
    if count < FEW_FOR_WEIGHTS:
        warn(
            f"With only {count} independent trials, these peaks can be centimetres off. Give "
            f"{FEW_FOR_WEIGHTS} or more, or use {function_or_command('localize')}."
        )
    own = {"seed": seed, "permutations": permutations, "null": described(null)}
    return replace(_analyse(prepared, statistics), settings=spec.settings() | own)


def _analyse(prepared: PreparedData, statistics: Statistics) -> EventRelated:
    trials, active, baseline = prepared.trials, prepared.active, prepared.control or prepared.active
    span = slice(min(active.start, baseline.start), max(active.stop, baseline.stop))
    window = slice(active.start - span.start, active.stop - span.start)
    times, fields = prepared.reader.times[span], prepared.fields()
    check_image_size(len(fields), len(times), "samples")

    # 1. Weights from the single trials, which no flip of a trial's sign would change.
    coefs, mean = window_coefs(trials, span), trials.mean()
    whitener = _whitener(prepared, trials.batches(coefs))
    of_noise = _whitener(prepared, (batch - coefs(mean) for batch in trials.batches(coefs)))
    if len(patterns := _strong_responses(mean[:, span], of_noise, fields)):
        why = (
            "these fields come from the brain, and are so strong that the filters would cancel them"
        )
        record_choice("patterns spared", len(patterns), why)
        whitener = sparing(whitener, patterns, fields.sample())
    basis = prepared.noise_basis(whitener)
    beamformer = Beamformer.of(fields, basis.design())

    # 2. The images of the average, and of plus-minus averages for the noise.
    rng = np.random.default_rng(statistics.seed)
    count = int(prepared.groups.max()) + 1
    test = MaxStatTest.plus_minus(count, statistics.permutations, rng)
    weights = test.relabellings[:, prepared.groups] * count / len(trials)
    check_image_size(2 * prepared.space.rank * len(times), len(test), "permutations")
    averages = trials.mixed(basis.columns.T).combined(weights, lambda x: x[..., span])
    average = averages[0].copy()
    values, trace, tested = _scan(beamformer, test, averages.astype(np.float32), window)
    # The average counts among the relabellings, but the floor is that of the others.
    floor = tested._replace(maxima=np.r_[np.inf, tested.maxima[1:]]).threshold(statistics.alpha)
    record_choice("permutations", len(test) - 1, "plus-minus averages")
    record_choice("noise floor", floor, "the peak that one plus-minus image in twenty reaches")

    # 3. Peaks. Their time courses have weights from the scatter about the average, which do not
    # cancel a source that is slightly misplaced.
    noise_whitener = np.linalg.solve(basis.columns, of_noise)
    sizes = np.abs(values[:, window])
    maxima = _maxima(fields.positions, sizes, floor)
    refined = (_refined(beamformer.data_scaled, average, window, *cell) for cell in maxima)
    peaks, courses, topographies = [], [], []
    for crest in distinct(
        refined, lambda p, q: is_near(p, q) and _one_wave(sizes[p.start], p.sample, q.sample)
    ):
        topographies.append(np.linalg.solve(basis.columns.T, crest.topography))
        seen = crest.topography @ noise_whitener
        courses.append(seen @ noise_whitener.T @ average / (seen @ seen))
        at, value = window.start + crest.sample, float(sizes[crest.start, crest.sample])
        moment, latency = float(abs(courses[-1][at])), float(times[at])
        p_value = tested.p_value(value)
        peaks.append(Peak(crest.position, crest.orientation, value, moment, latency, p_value))
    warn_at_edge(beamformer.grid, peaks)
    if peaks:
        filters = np.array(topographies) @ of_noise @ of_noise.T
        warn_if_filtered_in(prepared, filters @ prepared.space.matrix, filters @ mean)
    power = np.linalg.norm(noise_whitener.T @ average, 2) ** 2 / len(times)
    if sizes.max() < 3 * floor and power > CANCELLING_POWER:
        warn(
            "The average holds a very strong pattern that the filters cancel. If it is an "
            "artefact, that is right. If it is the response, the image may miss it: use "
            f"{function_or_command('localize')}."
        )
    model = DipoleModel(prepared.space, of_noise, np.array(topographies))
    return EventRelated(
        tuple(peaks),
        fields.image(sizes[:, sizes.max(axis=0).argmax()].astype(float), "pseudo-Z"),
        times,
        values,
        np.reshape(courses, (-1, len(times))),
        trace,
        floor,
        (float(times[window.start]), float(times[window.stop - 1])),
        quality=data_quality(prepared),
        field_fit=model.of_average(mean[:, span], times, window, [peak.latency for peak in peaks]),
    )


def _whitener(prepared: PreparedData, batches: Iterable[Array]) -> Array:
    """A whitener of the trials' covariance, pooled with a separate control if there is one."""
    whitener = CrossValidatedCovariance.of_batches(batches, prepared.space.rank).whitener
    if prepared.control is not None:
        return whitener
    control = whitener.T @ prepared.separate_control().covariance @ whitener
    return whitener @ loaded_whitener((np.eye(len(control)) + control) / 2, 0)


def _strong_responses(average: Array, whitener: Array, fields: ProjectedLeadField) -> Array:
    """An average's patterns, in rows, that outdo a single trial's noise and are the brain's.

    Dipoles are fitted to them without whitening, where a wrong head model matters least.
    """
    _, sizes, courses = np.linalg.svd(whitener.T @ average, full_matrices=False)
    courses = courses[sizes**2 > SPARED_POWER * average.shape[1]]
    patterns = courses @ average.T / np.sqrt(average.shape[1])

    if not len(patterns):
        return patterns
    size = patterns.shape[1]
    search = search_for(fields, residual_design(np.eye(size), QuadraticForm(np.ones(size))))

    def is_dipolar(pattern: Array) -> bool:
        for explained, model in islice(search.fits(pattern), SPARED_DIPOLES):
            if explained > SPARED_FIT:
                return not any(search.grid.is_at_edge(s.position) for s in model.sources)
        return False

    return patterns[np.array([is_dipolar(pattern) for pattern in patterns], bool)]


def _scan(
    beamformer: Beamformer, test: MaxStatTest, averages: Array, window: slice
) -> tuple[Array, Array, PermutedImage]:
    """The images; the first plus-minus image's largest value at each time; and the test.

    ``averages`` has the shape (relabellings, dimensions, times).
    """
    values = np.empty((len(beamformer.fields), averages.shape[-1]), np.float32)
    traces = []

    def work(block: Block, filters: Array) -> PermutedImage:
        outputs, best = strongest(filters, averages[0], window)
        directions = np.einsum("nk,nka->na", best, beamformer.axes(block.fields))
        signs = polarity(directions, beamformer.fields.outward(block))
        values[block.locations] = outputs * signs[:, None]
        traces.append(np.abs(strongest(filters, averages[1], window)[0]).max(axis=0))

        def images(rows: slice) -> Array:
            courses = (strongest(filters, average[:, window])[0] for average in averages[rows])
            sizes = np.array([np.abs(course).max(axis=1) for course in courses])
            if rows.start == 0:  # to the last bit what the peaks are taken from
                sizes[0] = np.abs(outputs[:, window]).max(axis=1)
            return sizes.T

        return test.run(images)

    tested = PermutedImage.join(beamformer.scan(work, "Event-related images"))
    return values, np.max(traces, axis=0).astype(float), tested


class _Crest(NamedTuple):
    """A maximum in space and time: its location, its sample of the window, and its dipole."""

    start: int
    sample: int
    position: Array
    orientation: Array
    topography: Array


def _refined(
    beamformer: Beamformer, average: Array, window: slice, index: int, sample: int
) -> _Crest:
    at = window.start + sample
    peak = beamformer.refine(index, lambda f: np.abs(strongest(f, average, window)[0][:, at]))
    best = strongest(beamformer.filters(peak.fields), average, window)[1][0]
    return _Crest(index, sample, peak.position, *beamformer.dipole(peak, best))


def _one_wave(sizes: Array, sample: int, other: int) -> bool:
    """Whether a course stays above half of its size at one sample, all the way to another."""
    return bool(sizes[min(sample, other) : max(sample, other) + 1].min() > sizes[sample] / 2)


def _maxima(positions: Array, sizes: Array, floor: float) -> list[tuple[int, int]]:
    """Locations and samples of maxima above the floor and above half of their instant's largest.

    Maxima at one place count once, unless the image falls to half between them.
    """
    padded = np.pad(sizes, [(0, 0), (1, 1)])
    high = sizes > np.maximum(floor, sizes.max(axis=0) / 2)
    crest = high & (sizes >= padded[:, :-2]) & (sizes >= padded[:, 2:])
    found = []
    for sample in np.flatnonzero(crest.any(axis=0)).tolist():
        lit = np.flatnonzero(high[:, sample])
        tops = lit[local_maxima(positions[lit], sizes[lit, sample], INSTANT_NEIGHBOURHOOD)]
        found += [(int(index), sample) for index in tops[crest[tops, sample]]]

    def repeats(later: tuple[int, int], earlier: tuple[int, int]) -> bool:
        gap = float(np.linalg.norm(positions[later[0]] - positions[earlier[0]]))
        return gap <= INSTANT_NEIGHBOURHOOD and _one_wave(sizes[later[0]], later[1], earlier[1])

    return list(islice(distinct(sorted(found, key=lambda at: -sizes[at]), repeats), MOST_PEAKS))
