"""Whether maps find a rhythm where it is, and its sign is the same in two people."""

import mne
import numpy as np

import quietbeam as qb
from quietbeam import simulate
from quietbeam.head.geometry.sphere_fit import fit_sphere
from quietbeam.simulate.sources import coloured

from ..tables import table
from .scenes import lead_field, patches, recorded

NAM = (0, 15, 50, 500)
PUBLISHED, TUNING = ("MEG 306", "EEG 64"), ("MEG 102", "EEG 59")


def _analysed(name, background, nam, seed, head):
    """A rhythm of 6.5 to 13.5 Hz in one patch. ``head`` seeds the error in the head's position."""
    rng = np.random.default_rng(seed)
    patch, hz = patches(name, 1, rng, np.random.default_rng([seed, head])), rng.uniform(6.5, 13.5)
    (course,) = coloured(lambda f: np.exp(-((f - hz) ** 2)), background.times, (1,), rng)
    signal = 1e-9 * nam * np.outer(patch.fields[0], course / course.std())
    raw = mne.io.RawArray(background.get_data() + signal, background.info)
    result = qb.rest(raw, lead_field(name), bands={"own": (hz - 2, hz + 2)}, reject=None)
    at = result.regions.names.index(patch.regions[0])
    return result, patch.positions[0], hz, at, course


def rhythm(name, nam, seed):
    """Errors of place and frequency, and the region's time course; or the centre of the maps."""
    raw = recorded(name)
    if not nam:
        return centre(raw, lead_field(name))
    result, position, hz, at, course = _analysed(name, raw, nam, seed, 0)
    maps, positions = (result.absolute["own"], result.relative["own"]), result.image.positions
    errors = [1e3 * np.linalg.norm(positions[m.values.argmax()] - position) for m in maps]
    found = result.peak_frequency.values[np.linalg.norm(positions - position, axis=1).argmin()]
    # Another person has the same rhythm, another background, and another error of the head.
    background = simulate.raw(raw.info, duration=20, seed=seed)
    other, *_, theirs = _analysed(name, background, nam, seed, 1)
    people = result.regions, other.regions, other.regions.aligned_to(result.regions)
    r = [
        np.corrcoef(own.time_courses[0, at], truth)[0, 1]
        for own, truth in zip(people, (course, theirs, theirs), strict=True)
    ]
    return [*errors, float(abs(found - hz) < 0.5), abs(r[0]), *(float(r[0] * x > 0) for x in r[1:])]


def centre(raw, lead):
    """Each band's mean near the centre of the head, over that at the depth of the cortex."""
    middle, radius = fit_sphere(raw.info)
    depth = np.linalg.norm(lead.layout.positions - middle, axis=1) / radius
    result = qb.rest(raw, lead, regions=None)
    inner, outer = depth < 0.3, (depth > 0.55) & (depth < 0.85)
    return [
        [m.values[inner].mean() / m.values[outer].mean(), depth[m.values.argmax()]]
        for maps in (result.absolute, result.relative)
        for m in maps.values()
    ]


def tables(cells):
    """From the outcomes by background and strength."""
    found, flat = [], []
    for (name, nam), outcomes in cells.items():
        if not nam:
            ratios, depths = np.transpose(outcomes[0])
            spans = (f"{x.min():.2f} to {x.max():.2f}" for x in np.split(ratios, 2))
            flat.append([name, *spans, f"{depths.min():.0%}"])
            continue
        median, mean = np.median(outcomes, axis=0), np.mean(outcomes, axis=0)
        places, shares = (f"{x:.0f}" for x in median[:2]), (f"{x:.0%}" for x in mean[4:])
        found.append([name, nam, *places, f"{mean[2]:.0%}", f"{median[3]:.2f}", *shares])
    header = ["Background", "nAm", "Absolute (mm)", "Relative (mm)", "Frequency found"]
    header += ["Time course (r)", "Same sign", "Same sign, aligned"]
    sides = ["Background", "Absolute, centre / cortex", "Relative, centre / cortex"]
    return f"{table(header, found)}\n\n{table([*sides, 'Deepest maximum (of the radius)'], flat)}"
