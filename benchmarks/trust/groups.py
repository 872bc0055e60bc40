"""How often group tests report an effect in studies that have none, and find one that is there.

Analysing a participant takes far longer than a test. So each study draws its people, without
replacement, from a pool of images that is made once for each kind of participant and background.
Every study is a fair null study, but studies share people, so a rate is less certain than its count
suggests.
"""

import zlib
from functools import cache
from typing import NamedTuple

import mne
import numpy as np

import quietbeam as qb
from quietbeam.batch.contrast import amplitude, contrast_values
from quietbeam.batch.inequality import measures_of
from quietbeam.batch.inference import infer, smoothed
from quietbeam.batch.people import Roster
from quietbeam.batch.study import GroupTest
from quietbeam.head.forward.leadfield import as_lead_field
from quietbeam.head.source_space.volume import to_mni_grid
from quietbeam.prepare.prepare import with_anatomy

from ..cohort.backgrounds import cut, onsets
from ..tables import table
from .backgrounds import background

PUBLISHED, TUNING = ("real MEG", "real EEG, eegmmi"), ("simulated mag148", "real EEG, eyes closed")
POOL, SPACING, PERMUTATIONS, NEAR = 100, 0.016, 199, 30
SPAN, ACTIVE, CONTROL = (-0.2, 0.3), (0.05, 0.15), (-0.2, 0)
SOURCE = np.array([-0.045, 0.0, 0.07])
QUICK = qb.Statistics(permutations=19, bootstraps=20)


class Person(NamedTuple):
    """A kind of participant. The response's ``size``, in units of `_noise`, varies by 30 %."""

    trials: int | tuple[int, int] = 24
    size: float = 0
    noise: float = 1
    average: bool = False
    baseline: bool = False
    band: tuple[float, float] | None = None
    response: str = "evoked"
    versus: "Person | None" = None


class Case(NamedTuple):
    """A design. The people of two analyses, or of two groups, may be of different kinds."""

    kind: str
    people: tuple[Person, ...]
    sizes: tuple[int, ...] = (16,)
    spread: float = 1  # of the first group, or of the oldest, against the others
    inference: str = "voxel"
    ageing: bool = False  # The first group is older, age has an effect, and it is a covariate.


AVERAGE, POWER = Person(average=True), Person(band=(15, 30), response="increase")
USUAL, FEWER, NOISIER = Person(size=10), Person(12, 10), Person(size=10, noise=1.3)
_ODDBALL = dict(trials=10, size=10, noise=1.5, versus=Person(30, 10))
NULL = {
    "averages": Case("one-sample", (AVERAGE,)),
    "averages, baseline-corrected": Case("one-sample", (AVERAGE._replace(baseline=True),)),
    "averages, baseline-corrected, then filtered": Case(
        "one-sample", (AVERAGE._replace(baseline=True, band=(4, 30)),)
    ),
    "trials": Case("one-sample", (Person(),)),
    "trials, clusters": Case("one-sample", (Person(),), inference="cluster"),
    "power": Case("one-sample", (POWER,)),
    "10 noisier trials versus 30": Case("one-sample", (Person(**_ODDBALL),)),
    "the averages of those": Case("one-sample", (Person(**_ODDBALL, average=True, baseline=True),)),
    "alike": Case("paired", (USUAL, USUAL)),
    "16 to 32 trials at random": Case("paired", (Person((16, 33), 10),) * 2),
    "power, alike": Case("paired", (POWER, POWER)),
    "12 trials and 24": Case("paired", (FEWER, USUAL)),
    "1.3 times the noise": Case("paired", (NOISIER, USUAL)),
    "power, 12 trials and 24": Case("paired", (POWER._replace(trials=12), POWER)),
    "12 and 12": Case("two-group", (USUAL, USUAL), (12, 12)),
    "12 and 12, twice the spread": Case("two-group", (USUAL, USUAL), (12, 12), 2),
    "8 and 24": Case("two-group", (USUAL, USUAL), (8, 24)),
    "8 and 24, 1.5 times the spread": Case("two-group", (USUAL, USUAL), (8, 24), 1.5),
    "8 and 24, twice the spread": Case("two-group", (USUAL, USUAL), (8, 24), 2),
    "8 and 24, half the spread": Case("two-group", (USUAL, USUAL), (8, 24), 0.5),
    "8 and 24, twice the spread, clusters": Case("two-group", (USUAL,) * 2, (8, 24), 2, "cluster"),
    "an older group, age as a covariate": Case("two-group", (USUAL, USUAL), (12, 12), ageing=True),
    "a group with half the trials": Case("two-group", (FEWER, USUAL), (12, 12)),
    "on age": Case("regression", (USUAL,), (24,)),
    "on age, the oldest with 3 times the spread": Case("regression", (USUAL,), (24,), 3),
}
WEAK = (2, 4)
PLANTED = {
    f"{name}, size {size}": Case("one-sample", (person._replace(size=size),), inference=inference)
    for name, person, inference in [
        ("trials", Person(), "voxel"),
        ("trials, clusters", Person(), "cluster"),
        ("averages", AVERAGE, "voxel"),
        ("MNE's dSPM, largest t", Person(response="dSPM"), "voxel"),
    ]
    for size in WEAK
}
CASES = NULL | PLANTED


@cache
def _recording(where):
    """About 32 channels, at 100 Hz."""
    raw = background(where).copy()
    return raw.pick(raw.ch_names[:: len(raw.ch_names) // 29]).del_proj().resample(100)


def _condition(person, where, samples, field):
    epochs = cut(_recording(where), samples, SPAN)
    wave = qb.simulate.Pulse()(epochs.times)
    epochs.apply_function(
        lambda x: person.noise * x + person.size * np.outer(field, wave), channel_wise=False
    )
    if person.baseline:
        epochs.apply_baseline((None, 0))
    return epochs.average() if person.average else epochs


@cache
def _forward(where):
    return qb.make_forward(_recording(where).info, spacing=SPACING)


@cache
def _lead(where):
    return with_anatomy(as_lead_field(_forward(where)), _recording(where).info)


@cache
def _noise(where):
    """What the best filter of a typical source passes of a single trial, in A·m."""
    raw = _recording(where)
    trials = cut(raw, onsets(raw, np.random.default_rng(0), SPAN), SPAN)
    return qb.localize(trials, _lead(where), active=ACTIVE, control=CONTROL).overview.noise


@cache
def _field(where):
    """That of a tangential source of size one, between the grid's points."""
    source = qb.simulate.Dipole(SOURCE, (0, 1, 0), _noise(where), np.ones_like)
    info = _recording(where).info
    return qb.simulate.add(mne.EvokedArray(np.zeros((info["nchan"], 2)), info), [source]).data


def _dspm(epochs, where):
    """MNE's usual image: dSPM in the active window, less that in as long a baseline."""
    if "eeg" in epochs:
        epochs.set_eeg_reference(projection=True)
    noise = mne.compute_covariance(epochs, tmax=0, method="diagonal_fixed")
    inverse = mne.minimum_norm.make_inverse_operator(epochs.info, _forward(where), noise)
    stc = mne.minimum_norm.apply_inverse(epochs.average(), inverse)
    first, second = (stc.copy().crop(*ends).data.mean(axis=1) for ends in (ACTIVE, (-0.15, -0.05)))
    return first - second


def _participant(person, where, is_contrast, rng):
    lead, field = _lead(where), _field(where)[:, 0] * np.exp(0.3 * rng.normal())
    samples = rng.permutation(onsets(_recording(where), rng, SPAN, 60))
    count = person.trials if isinstance(person.trials, int) else rng.integers(*person.trials)
    data = _condition(person, where, samples[:count], field)
    if person.response == "dSPM":
        values, measures = _dspm(data, where), []
    else:
        other = person.versus and person.versus._replace(average=person.average)
        arguments = dict(
            data=data,
            forward=lead,
            active=ACTIVE if person.response == "evoked" else (0.05, 0.3),
            control=CONTROL,
            band=person.band,
            response=person.response,
            versus=other and _condition(other, where, samples[-other.trials :], field),
            statistics=QUICK,
        )
        result = qb.localize(**arguments)
        values, measures = amplitude(result.image.values), measures_of(result)
        if is_contrast:
            values = contrast_values(arguments, result, rng.integers(2**31))
    image, mask = to_mni_grid(lead.layout, values, lead.anatomy, SPACING)
    volume = np.where(mask.get_fdata() > 0, image.get_fdata(), np.nan)
    return smoothed(volume, 0.01 / SPACING), measures, image.affine


@cache
def pool(person, where, is_contrast, seed):
    rng = np.random.default_rng([seed, zlib.crc32(repr((person, where)).encode())])
    made = [_participant(person, where, is_contrast, rng) for _ in range(POOL)]
    images, measures, affines = map(np.array, zip(*made, strict=True))
    return images, measures, affines[0]


def _study(case, pools, rng):
    """The test, its roster, and the images and measures of its people."""
    count, sides = sum(case.sizes), len(pools) if case.kind == "paired" else 1
    chosen = rng.choice(POOL, (count, sides), replace=False)
    is_first = np.arange(count) < case.sizes[0]
    kinds = np.arange(sides) + ~is_first[:, None]
    images, measures = (np.array([own[k] for own in pools])[kinds, chosen] for k in (0, 1))
    age = rng.uniform(20, 70, count) + 20 * is_first * case.ageing
    scale = np.where(is_first, case.spread, 1)
    if case.kind == "regression":
        scale = np.interp(age, [20, 70], [1, case.spread])
    mean = pools[0][0].mean(axis=0)
    shift = case.ageing * age / 50
    images = (
        images
        + np.multiply.outer(shift, mean)[:, None]
        + ((scale - 1).reshape(-1, 1, 1, 1, 1) * (images - mean))
    )
    test = GroupTest(
        kind=case.kind,
        analyses=["a", "b"][:sides],
        groups=["a", "b"] if case.kind == "two-group" else [],
        predictor="age" if case.kind == "regression" else None,
        covariates=["age"] * case.ageing,
        inference=case.inference,
        permutations=PERMUTATIONS,
        seed=int(rng.integers(2**31)),
    )
    members = {str(k): "ba"[int(own)] for k, own in enumerate(is_first)}
    return (
        test,
        Roster(members, {"age": dict(zip(members, age, strict=True))}, {}),
        images,
        measures,
    )


def _by_mne(images, affine, rng):
    """The place of the largest t, if that is significant."""
    mask = np.isfinite(images[0, 0])
    t, p, _ = mne.stats.permutation_t_test(images[:, 0, mask], PERMUTATIONS + 1, tail=1, seed=rng)
    return (affine @ [*np.argwhere(mask)[t.argmax()], 1])[:3] if p.min() <= 0.05 else None


def studies(name, where, seed, count):
    """For each study: whether it reports an effect, warns, and has its top peak near the source."""
    case, rng = CASES[name], np.random.default_rng([seed, zlib.crc32(name.encode())])
    pools = [pool(person, where, case.kind == "one-sample", seed) for person in case.people]
    truth = 1e3 * _lead(where).anatomy.to_mni(SOURCE[None])[0]
    outcomes = []
    for _ in range(count):
        test, roster, images, measures = _study(case, pools, rng)
        if case.people[0].response == "dSPM":
            top, warned = _by_mne(images, pools[0][2], rng), False
        else:
            found = infer(test, roster.model(test), images, measures, pools[0][2])
            places = np.transpose([found.peaks[f"mni_{axis}_mm"] for axis in "xyz"])
            top, warned = next(iter(places), None), bool(found.warnings)
        is_near = top is not None and bool(np.linalg.norm(top - truth) < NEAR)
        outcomes.append([top is not None, warned, is_near])
    return outcomes


def tables(cells):
    null, planted = [], []
    for name in dict.fromkeys(name for name, _ in cells):
        own = [np.array(outcomes[0]) for (case, _), outcomes in cells.items() if case == name]
        if name in NULL:
            found, warned, _ = np.vstack(own).T
            shares = (f"{np.mean(x):.1%}" for x in (found, warned, found & ~warned))
            null.append([NULL[name].kind, name, *shares])
        else:
            planted.append([name, *(f"{x[:, 0].mean():.0%}, {x[:, 2].mean():.0%}" for x in own)])
    header = ["Test", "Study", "Reports an effect", "Warns", "Reports one with no warning"]
    places = dict.fromkeys(where for _, where in cells)
    return f"{table(header, null)}\n\n{table(['Planted', *places], planted)}"
