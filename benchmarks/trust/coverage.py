"""Whether the default counts rightly, and whether its region and radius hold the source."""

import numpy as np

from ..cohort.draws import MISS, Case, draw, errors
from ..tables import table

SENSORS = {
    "MEG": (("vectorview", "ctf", "opm"), (20, 400)),
    "EEG": (("eeg19", "eeg64", "eeg256"), (50, 800)),
}
FOUND = 25.0  # mm within which each source of a pair must have a peak


def _cases():
    for sensors, (arrays, nam) in SENSORS.items():
        for mri, model in ((False, "no MRI"), (True, "MRI")):
            for averaged, data in ((False, "trials"), (True, "average")):
                common = dict(mri=mri, averaged=averaged)
                yield f"{sensors}, {model}, {data}", Case(arrays, nam, **common)
                pair = Case(arrays, (2 * nam[0], nam[1]), 2, "pair", "synchronous", **common)
                yield f"{sensors}, {model}, {data}, a pair", pair
        yield (
            f"{sensors}, MRI, a wide patch",
            Case(arrays, (2 * nam[0], nam[1]), kind="wide", mri=True),
        )
        yield (
            f"{sensors}, MRI, a deep patch",
            Case(arrays, (3 * nam[0], nam[1]), kind="deep", mri=True),
        )
        yield (
            f"{sensors}, no MRI, power",
            Case(arrays, (nam[0] / 2, nam[1] / 2), response="decrease"),
        )


CASES = dict(_cases())


def jobs(people, draws):
    """Pairs and the unusual sources get half as many draws."""
    return [
        (name, number, seed)
        for number in people
        for seed in sorted(range(draws), key=lambda seed: seed % 3)
        for name in CASES
        if name.endswith(("trials", "average")) or seed < draws / 2
    ]


def outcome(item, result):
    """The count, each paired peak's error and radius in mm, and whether a pair was offered."""
    pairs = errors(item.truth, [peak.position for peak in result.peaks])[1]
    peaks = []
    for k, (source, error) in sorted(pairs.items()):
        peak, inside = result.peaks[k], None
        if posteriors := getattr(result, "posteriors", ()):
            inside = _is_in_region(posteriors[k], item.truth[source])
        volume = getattr(peak, "volume", None)
        peaks.append([error, peak.radius and 1e3 * peak.radius, inside, volume and 1e6 * volume])
    offered = np.reshape(result.notes.choices.get("alternative pair (mm)", []), (-1, 3)) / 1e3
    return dict(
        count=len(result.peaks),
        peaks=peaks,
        offered=len(offered) > 0,
        offer_holds=len(offered) > 0 and bool(errors(item.truth, offered)[0].max() < FOUND),
    )


def _is_in_region(posterior, place):
    """Whether the location nearest to a place is among the most probable that hold 95 %."""
    own = posterior.values[np.linalg.norm(posterior.positions - place, axis=1).argmin()]
    return bool(posterior.values[posterior.values > own].sum() < 0.95)


def covered(name, number, seed):
    item = draw(CASES[name], number, seed)
    return outcome(item, item.localize())


def _share(values):
    return f"{np.mean(values):.0%}" if len(values) else ""


def _single_row(name, outcomes):
    found = [own for own in outcomes if own["count"]]
    error, radius, inside, volume = np.array([own["peaks"][0] for own in found], float).T
    mean, has = np.minimum(error, MISS).mean(), np.isfinite(radius)
    sizes = (
        [f"{np.median(radius[has]):.1f}", f"{np.median(radius[has]) / mean:.1f}"]
        if has.any()
        else ["", ""]
    )
    region = [
        _share(inside[np.isfinite(inside)]),
        f"{np.nanmedian(volume):.1f}" if np.isfinite(volume).any() else "",
    ]
    extra = [
        _share([own[key] > least for own in found]) for key, least in (("count", 1), ("offered", 0))
    ]
    return [
        name,
        f"{len(found)} of {len(outcomes)}",
        f"{mean:.1f}",
        *sizes,
        _share(error[has] <= radius[has]),
        *region,
        *extra,
    ]


def _pair_row(name, outcomes):
    both = np.array([sum(peak[0] < FOUND for peak in own["peaks"]) == 2 for own in outcomes])
    either = both | [own["offer_holds"] for own in outcomes]
    holds = [peak[0] <= peak[1] for own in outcomes for peak in own["peaks"] if peak[1]]
    return [name, len(outcomes), _share(both), _share(either), _share(holds)]


def tables(cells):
    by_name = {name: [] for name in CASES}
    for (name, _), outcomes in cells.items():
        by_name[name] += outcomes
    single = [_single_row(n, own) for n, own in by_name.items() if own and CASES[n].count == 1]
    pairs = [
        _pair_row(n.removesuffix(", a pair"), own)
        for n, own in by_name.items()
        if own and CASES[n].count == 2
    ]
    header = [
        "One source",
        "Found",
        "Mean error (mm)",
        "Median radius (mm)",
        "Their ratio",
        "Radius holds",
    ]
    header += ["Region holds", "Median volume (ml)", "A second source", "A pair offered"]
    second = ["A bilateral pair", "Draws", "Both found", "Found or offered", "Radius holds"]
    return f"{table(header, single)}\n\n{table(second, pairs)}"
