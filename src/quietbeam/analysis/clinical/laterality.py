"""Which hemisphere's power changes more."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ...base.errors import InputError, check_choice
from ...base.notes import Notes, choose, collect
from ...base.progress import step
from ...base.types import Array
from ...core.differential import Change, batches, critical, laterality_curves, weighted
from ...core.maxima import local_maxima
from ...core.small import eigh, largest
from ...head.leadfield import LeadField
from ...head.regions import Sphere, check_apart, locate_regions
from ..archive import Saveable
from ..image import Image
from ..statistics import Statistics
from .comparison import Comparison, checked_statistics, power_question, swaps
from .scanner import MERGED, Scanner

LEVELS = np.arange(10) / 10
SUMMARISED = slice(2, 6)  # lower levels let in noise, and higher ones leave a single spot
DOMINANT = 0.2
MIDLINE = 0.010
PEAKS_PER_SIDE = 8


@dataclass(frozen=True, eq=False, repr=False)
class Laterality(Saveable):
    """A laterality index, (left − right) / (left + right), and what it allows one to say.

    A side counts with how far its pseudo-T peaks rise above a threshold.

    Attributes
    ----------
    verdict : str
        ``"left"``, ``"right"``, ``"bilateral"`` or ``"undetermined"``.
    reason : str
    index : float
        The mean of `curve` over the levels 0.2 to 0.5.
    interval : (float, float)
        Its 95 % bootstrap interval.
    levels, curve : ndarray
        Thresholds, as shares of the largest change in either region, and the index at each.
    curve_interval : ndarray, shape (2, levels)
    p_values : (float, float)
        Of the largest change on the left and on the right, family-wise over both regions.
    image : Image
        The size of the change, in the direction asked for. Zero outside the regions.
    sides : ndarray, shape (locations,)
        −1 in the left region, 1 in the right one, and 0 elsewhere.
    threshold : float
        The value beyond which the image is significant.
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

    def __repr__(self) -> str:
        low, high = self.interval
        return f"<Laterality: {self.verdict}, index {self.index:.2f} ({low:.2f} to {high:.2f})>"


def laterality(
    data: Any,
    forward: Any = None,
    *,
    active: Any,
    control: Any = None,
    band: Any,
    regions: Any = None,
    response: str = "decrease",
    versus: Any = None,
    statistics: Statistics | None = None,
) -> Laterality:
    """Compare a change of power between mirrored regions.

    Parameters
    ----------
    data, forward, active, control, band, versus, statistics
        As in `differential`.
    regions : optional
        One `Sphere`, which is mirrored in its frame's x = 0; or any two regions that
        `make_region_filters` takes, one on each side. By default, the whole hemispheres.
    response : str
        ``"decrease"``, as of beta power in a language task, or ``"increase"``.
    """
    check_choice("response", response, ("decrease", "increase"))
    statistics = checked_statistics(statistics)
    with collect() as notes:
        question = power_question(data, active, control, band, versus)
        with step("Covariances"):
            comparison = Comparison.of(question, forward)
            sides = _sides(regions, comparison.fields.lead, data.info)
            scanner, change = comparison.cell(comparison.active, question.band)
        result = _compare(scanner, change, sides, response, statistics)
    own = {"response": response, "regions": repr(regions), "statistics": asdict(statistics)}
    return replace(result, notes=notes, settings=question.settings() | own)


def _sides(regions: Any, lead: LeadField, info: Any) -> Array:
    anatomy, positions = lead.anatomy, lead.layout.positions
    is_own = anatomy is not None and not anatomy.approximate and anatomy.mri_to_mni is not None
    x = (anatomy.to_mni(positions) if anatomy and is_own else positions)[:, 0]
    if regions is None:
        choose("regions", "hemispheres", f"without the {MIDLINE * 1e3:g} mm beside the midline")
        pair = [np.flatnonzero(x < -MIDLINE), np.flatnonzero(x > MIDLINE)]
    else:
        members = locate_regions(_mirrored(regions), lead, info)
        check_apart(members)
        members.sort(key=lambda member: x[member[1]].mean())
        choose("regions", [name for name, _ in members], "left, then right")
        pair = [index for _, index in members]
    if len(pair) != 2 or not all(map(len, pair)) or x[pair[0]].mean() * x[pair[1]].mean() >= 0:
        raise InputError(
            "Laterality needs one region in each hemisphere. Give one Sphere to mirror, or two "
            "regions; a dict such as {'left': [...], 'right': [...]} merges several."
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
    scanner: Scanner, change: Change, sides: Array, response: str, statistics: Statistics
) -> Laterality:
    sign = 1 if response == "increase" else -1
    signs, units = swaps(change, statistics, False), change.n_units
    values, null = np.empty(len(sides)), np.full(len(signs), -np.inf)
    for block, filters in scanner.blocks("Scan"):
        half = sign * change.halves(filters)[1]
        for rows in batches(len(signs)):
            swapped = largest(weighted(half, signs[rows]))
            tops = swapped[sides[block] != 0].max(axis=0, initial=-np.inf)
            null[rows] = np.maximum(null[rows], tops)
            if rows.start == 0:
                values[block] = swapped[:, 0]
    p_left, p_right = (float(np.mean(null >= values[sides == s].max())) for s in (-1, 1))
    rng = np.random.default_rng([statistics.seed, 1])
    counts = rng.multinomial(units, np.full(units, 1 / units), statistics.bootstraps)
    draws = np.vstack([np.ones(units), 1 + (counts - 1) * np.sqrt(units / (units - 1))])
    left, right = (_heights(scanner, change, values, sides == s, sign) @ draws.T for s in (-1, 1))
    curves = laterality_curves(left, right, LEVELS)
    indices = curves[SUMMARISED].mean(axis=0)
    low, high = map(float, np.quantile(indices[1:], [0.025, 0.975]))
    changed = p_left <= statistics.alpha, p_right <= statistics.alpha
    return Laterality(
        *_verdict(float(indices[0]), low, high, changed, response),
        float(indices[0]),
        (low, high),
        LEVELS,
        curves[:, 0],
        np.quantile(curves[:, 1:], [0.025, 0.975], axis=1),
        (p_left, p_right),
        scanner.image(values.clip(0) * (sides != 0), f"pseudo-T of the {response}"),
        sides,
        critical(null, statistics.alpha),
    )


def _heights(scanner: Scanner, change: Change, values: Array, region: Array, sign: int) -> Array:
    """Each unit's part in the pseudo-T of a region's peaks, as (peaks, units).

    Peaks are refined, since a strong source's height on the grid depends on where it falls.
    """

    def parts(filters: Array) -> Array:
        return sign * change.halves(filters)[1].astype(float)

    positions, inside = scanner.fields.lead.layout.positions, np.flatnonzero(region)
    places: list[Array] = []
    heights = []
    for index in inside[local_maxima(positions[inside], values[inside])[:PEAKS_PER_SIDE]]:
        place, _, fields = scanner.climb(index, lambda f: largest(parts(f).sum(axis=-1)))
        if not region[np.linalg.norm(positions - place, axis=1).argmin()]:
            place, fields = positions[index], scanner.fields[np.array([index])]
        if all(np.linalg.norm(place - other) >= MERGED for other in places):
            forms = parts(scanner.filters(fields))
            mix = eigh(forms.sum(axis=-1))[1][0, 0]
            places.append(place)
            heights.append(np.einsum("k,klu,l->u", mix, forms[0], mix))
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
