"""Which hemisphere's power changes more."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import mne
import numpy as np

from ...base.advice import advice
from ...base.choices import POWER_RESPONSES
from ...base.errors import InputError, check_choice
from ...base.heuristics import DOMINANT
from ...base.notes import Notes, record_choice
from ...base.types import Array, Band, Reject, Window
from ...core.differential import PowerContrast, laterality_curves, pseudo_f, weighted
from ...core.linalg3 import eigh, largest
from ...core.maxima import local_maxima
from ...core.permutation import PermutedImage, bootstrap_counts, bootstrap_deviations
from ...head.forward.leadfield import LeadField
from ...head.labels.regions import Regions, Sphere, check_apart, locate_regions
from ...inverse.beamformer import Beamformer, RefinedPeak
from ...inverse.peaks import distinct, is_near
from ...inverse.statistics import Statistics, checked_statistics
from ...prepare.body import without_body
from ...prepare.lead_field import Block
from ...prepare.null_constraints import Null, described
from ...prepare.prepare import prepare
from ...prepare.quality import DataQuality, data_quality
from ...results.archive import Saveable
from ...results.columns import Columns
from ...results.image import Image
from ...results.shown import Shown
from ...sensors.recording import Control, Recordings
from ..run import analysis
from .comparison import change_peak, common_filter, power_spec, swap_test

MIDLINE = 0.010  # m; locations nearer the midline belong to neither hemisphere
OPPOSITE_REACH = 0.012  # m from a source's mirror image, where its counterpart is sought
LESS_VISIBLE = 0.75  # share of a source's sensor power, below which the other side is fainter
LATERALITY_LEVELS = (0.2, 0.5)  # shares of the top; lower let in noise, higher leave one spot
PEAKS_PER_SIDE = 8  # that count towards the index, for speed
LEVELS = np.arange(10) / 10
SUMMARISED = slice(*np.searchsorted(LEVELS, LATERALITY_LEVELS) + np.array([0, 1]))


@dataclass(frozen=True, eq=False, repr=False)
class Laterality(Shown, Saveable):
    """A laterality index, (left − right) / (left + right), and what it allows one to say.

    A side counts with how far its pseudo-F peaks rise above a threshold. If both sides change
    significantly, each is first scaled to the power of its strongest source.

    Attributes
    ----------
    verdict : str
        ``"left"``, ``"right"``, ``"bilateral"`` or ``"undetermined"``.
    reason : str
        Why the verdict is what it is.
    index : float
        The mean of `curve` over the levels 0.2 to 0.5.
    interval : (float, float)
        Its 95 % bootstrap interval.
    levels, curve : ndarray
        Thresholds, as shares of the largest change in either region, and the index at each.
    curve_interval : ndarray, shape (2, levels)
        The bootstrap interval of the index at each level.
    p_values : (float, float)
        Of the largest change on the left and on the right, family-wise over both regions.
    image : Image
        The size of the change, in the direction asked for. Zero outside the regions.
    sides : ndarray, shape (locations,)
        −1 in the left region, 1 in the right one, and 0 elsewhere.
    threshold : float
        The value beyond which the image is significant.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        The arguments that were used.
    """

    verdict: str
    reason: str
    index: float
    interval: tuple[float, float]
    levels: Array
    curve: Array
    curve_interval: Array
    p_values: tuple[float, float]
    image: Image
    sides: Array
    threshold: float
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)
    quality: DataQuality | None = field(default=None, kw_only=True)

    _views = ("glass", "cortex")

    def _columns(self) -> Columns:
        names = ("verdict", "index", "low", "high", "p_left", "p_right")
        cells = (self.verdict, self.index, *self.interval, *self.p_values)
        return {name: [cell] for name, cell in zip(names, cells, strict=True)}

    def _threshold(self) -> float:
        return self.threshold

    def _caption(self) -> str:
        about = f"The image is the size of the {self.settings['response']} of power."
        return f"Verdict: {self.verdict}. {self.reason} {about}"

    def __repr__(self) -> str:
        low, high = self.interval
        return f"<Laterality: {self.verdict}, index {self.index:.2f} ({low:.2f} to {high:.2f})>"


@analysis
def laterality(
    data: Recordings,
    forward: mne.Forward | None = None,
    *,
    active: Window,
    control: Control | None = None,
    band: Band | None,
    regions: Regions | None = None,
    response: str = "decrease",
    versus: Recordings | None = None,
    statistics: Statistics | None = None,
    null: Null | None = None,
    reject: Reject = "auto",
) -> Laterality:
    """Compare a change of power between mirrored regions.

    Parameters
    ----------
    data : mne.Epochs or mne.io.Raw, or a list of runs
        The recording, which is never modified.
    forward : mne.Forward, optional
        By default, a 5 mm grid in a fitted sphere.
    active : (float, float)
        The window in which power changes, in seconds.
    control : (float, float), mne.Epochs or mne.io.Raw, optional
        A window of the data, or all of a second recording.
    band : (float, float) or None
        The frequencies to use, in Hz.
    regions : Sphere, or two regions, optional
        One `~quietbeam.Sphere`, which is mirrored in its frame's x = 0; or any two regions that
        `~quietbeam.make_region_filters` takes, one on each side. By default, the whole hemispheres.
    response : {"decrease", "increase"}, default="decrease"
        The change to compare. Beta power decreases in a language task.
    versus : mne.Epochs, optional
        In place of ``control``, a second condition whose active window is the control.
    statistics : Statistics, optional
        The number of resamples, the error rate and the seed.
    null : region or topography, or a list of them, optional
        What no filter may pass, as in `~quietbeam.localize`.
    reject : "auto", dict or None, default="auto"
        Which trials or stretches to leave out, as in `~quietbeam.localize`.

    Returns
    -------
    Laterality
        The index with its interval, and a verdict with its reason.

    Examples
    --------
    Beta power falls in the left hemisphere only.

    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> fall = qb.simulate.Oscillation((15, 30), window=(0, 0.5), inside=0.3, outside=1)
    >>> source = qb.simulate.Dipole((-0.05, 0, 0.07), (0, 1, 0), 30e-9, fall)
    >>> epochs = qb.simulate.epochs(info, [source], n_trials=30, tmin=-0.5, tmax=0.5)
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> result = qb.clinical.laterality(
    ...     epochs, forward, active=(0.05, 0.45), control=(-0.45, -0.05), band=(15, 30)
    ... )
    >>> print(f"{result.verdict}, index {result.index:.1f}")
    left, index 1.0
    """
    check_choice("response", response, POWER_RESPONSES)
    statistics = checked_statistics(statistics)
    spec = power_spec(data, active, control, band, versus, reject)
    prepared = without_body(prepare(spec, forward, null=null), two_sided=True)
    sides = _sides(regions, prepared.lead, prepared.spec.info)
    beamformer, contrast = common_filter(prepared, prepared.fields(), prepared.active, spec.band)
    own = dict(
        response=response,
        regions=repr(regions),
        statistics=asdict(statistics),
        null=described(null),
    )
    result = _compare(beamformer, contrast, sides, response, statistics)
    return replace(result, settings=spec.settings() | own, quality=data_quality(prepared))


def _sides(regions: Any, lead: LeadField, info: mne.Info) -> Array:
    anatomy, positions = lead.anatomy, lead.layout.positions
    is_own = anatomy is not None and not anatomy.approximate and anatomy.mri_to_mni is not None
    x = (anatomy.to_mni(positions) if anatomy and is_own else positions)[:, 0]
    if regions is None:
        record_choice(
            "regions", "hemispheres", f"without the {MIDLINE * 1e3:g} mm beside the midline"
        )
        pair = [np.flatnonzero(x < -MIDLINE), np.flatnonzero(x > MIDLINE)]
    else:
        members = locate_regions(_mirrored(regions), lead, info)
        check_apart(members)
        members.sort(key=lambda member: x[member[1]].mean())
        record_choice("regions", [name for name, _ in members], "left, then right")
        pair = [index for _, index in members]
    if len(pair) != 2 or not all(map(len, pair)) or x[pair[0]].mean() * x[pair[1]].mean() >= 0:
        raise InputError(
            "Laterality needs one region in each hemisphere. "
            + advice(
                "Give one Sphere to mirror, or two regions; a dict such as "
                "{'left': [...], 'right': [...]} merges several.",
                "Give --regions one sphere to mirror, or give it twice.",
            )
        )
    sides = np.zeros(len(x), np.int8)
    sides[pair[0]], sides[pair[1]] = -1, 1
    return sides


def _mirrored(regions: Any) -> Any:
    if not isinstance(regions, Sphere):
        return regions
    if regions.frame == "mri":
        raise InputError("A scanner's x = 0 is not the midline. Give two spheres, or use MNI.")
    mirror = replace(regions, position=np.multiply(regions.position, (-1, 1, 1)), name=None)
    return [regions, mirror]


def _compare(
    beamformer: Beamformer,
    contrast: PowerContrast,
    sides: Array,
    response: str,
    statistics: Statistics,
) -> Laterality:
    sign = 1 if response == "increase" else -1
    test = swap_test(contrast, statistics, False)

    # 1. Whether each side changes at all.
    def work(block: Block, filters: Array) -> PermutedImage:
        half = sign * contrast.halves(filters, relative=True)[1]
        return test.run(
            lambda rows: pseudo_f(largest(weighted(half, test.relabellings[rows]))),
            within=sides[block.locations] != 0,
        )

    tested = PermutedImage.join(beamformer.scan(work, "Scan"))
    values = tested.observed.astype(float)
    p_left, p_right = (tested.p_value(values[sides == s].max()) for s in (-1, 1))

    # 2. The index of the data, in the first draw, and of resamples.
    rng = np.random.default_rng([statistics.seed, 1])
    counts = bootstrap_counts(contrast.n_blocks, statistics.bootstraps, rng)
    draws = np.vstack([np.ones(contrast.n_blocks), 1 + bootstrap_deviations(counts)])
    left, right = (
        pseudo_f(
            (_heights(beamformer, contrast, values, sides == s, sign) @ draws.T).clip(None, 0.99)
        )
        for s in (-1, 1)
    )
    changed = p_left <= statistics.alpha, p_right <= statistics.alpha
    if all(changed):
        # Pseudo-F favours the side with less background. The power of real sources does not.
        for side, heights in ((-1, left), (1, right)):
            top = int(np.where(sides == side, values, -np.inf).argmax())
            moment = change_peak(beamformer, contrast, top, sign, 1).moment or 0.0
            heights *= moment**2 / heights[:, 0].max()
    curves = laterality_curves(left, right, LEVELS)
    indices = curves[SUMMARISED].mean(axis=0)
    low, high = map(float, np.quantile(indices[1:], [0.025, 0.975]))
    verdict = _verdict(float(indices[0]), low, high, changed, response)
    if sum(changed) == 1 and verdict[0] != "undetermined":
        side = -1 if changed[0] else 1
        if _opposite_may_match(beamformer, contrast, values, sides * side, sign):
            why = (
                f"Only the {verdict[0]} region shows a significant {response}, but the sensors "
                "see the place opposite less well, and its source may be as strong."
            )
            verdict = "undetermined", why
    return Laterality(
        *verdict,
        float(indices[0]),
        (low, high),
        LEVELS,
        curves[:, 0],
        np.quantile(curves[:, 1:], [0.025, 0.975], axis=1),
        (p_left, p_right),
        beamformer.fields.image(values.clip(0) * (sides != 0), f"pseudo-F of the {response}"),
        sides,
        tested.threshold(statistics.alpha),
    )


def _opposite_may_match(
    beamformer: Beamformer, contrast: PowerContrast, values: Array, sides: Array, sign: int
) -> bool:
    """Whether the source opposite the top of side 1, on side −1, is hidden and may be as strong."""
    top = int(np.where(sides == 1, values, -np.inf).argmax())
    distances = beamformer.grid.distances(beamformer.fields.positions[top] * (-1, 1, 1))
    mirror = int(np.where(sides == -1, distances, np.inf).argmin())
    here, there = (
        np.sum(beamformer.fields.lead.columns(np.array([k])) ** 2) for k in (top, mirror)
    )
    if there > LESS_VISIBLE * here:
        return False
    near = (sides == -1) & (distances <= distances[sides == -1].min() + OPPOSITE_REACH)
    opposite = int(np.where(near, values, -np.inf).argmax())
    own, other = (
        (change_peak(beamformer, contrast, index, sign, 1).moment or 0) ** 2
        for index in (top, opposite)
    )
    return own - other <= DOMINANT * (own + other)


def _heights(
    beamformer: Beamformer, contrast: PowerContrast, values: Array, region: Array, sign: int
) -> Array:
    """Each block's part in the relative change at a region's peaks, as (peaks, blocks).

    Peaks are refined, since a strong source's height on the grid depends on where it falls.
    """

    def parts(filters: Array) -> Array:
        return sign * contrast.halves(filters, relative=True)[1].astype(float)

    def refined(index: int) -> RefinedPeak:
        peak = beamformer.refine(index, lambda filters: largest(parts(filters).sum(axis=-1)))
        if region[beamformer.grid.distances(peak.position).argmin()]:
            return peak
        return RefinedPeak(positions[index], index, beamformer.fields[np.array([index])])

    positions, inside = beamformer.fields.positions, np.flatnonzero(region)
    tops = inside[local_maxima(positions[inside], values[inside])[:PEAKS_PER_SIDE]]
    heights = []
    for peak in distinct(map(refined, tops), is_near):
        forms = parts(beamformer.filters(peak.fields))
        best = eigh(forms.sum(axis=-1))[1][0, 0]
        heights.append(np.einsum("k,klb,l->b", best, forms[0], best))
    return np.array(heights)


def _verdict(
    index: float, low: float, high: float, changed: tuple[bool, bool], response: str
) -> tuple[str, str]:
    if not any(changed):
        return "undetermined", f"Neither region shows a significant {response} of power."
    side, is_changed, margin = (
        ("left", changed[0], low) if index > 0 else ("right", changed[1], -high)
    )
    if all(changed) and margin > DOMINANT:
        return side, (
            f"Both regions show a significant {response}, but the index's whole interval lies more "
            f"than {DOMINANT:g} to the {side}."
        )
    if is_changed and not all(changed) and margin > 0 and abs(index) > DOMINANT:
        return side, (
            f"Only the {side} region shows a significant {response}, and the index's whole "
            "interval lies on that side."
        )
    if all(changed):
        return (
            "bilateral",
            f"Both regions show a significant {response}, and neither is shown to dominate.",
        )
    return "undetermined", (
        f"Only the {'left' if changed[0] else 'right'} region shows a significant {response}, but "
        "the index does not show that it is the larger. More trials may decide."
    )
