"""Whether a stronger source is ever harder to find."""

import mne
import numpy as np

import quietbeam as qb
from quietbeam import clinical, simulate
from quietbeam.head.geometry.sphere_fit import fit_sphere

from ..cohort.arrays import unit
from ..cohort.backgrounds import cut, onsets
from ..cohort.draws import chosen_sources, fields_of
from ..cohort.people import person
from .backgrounds import background, lead_field, member
from .false_alarms import QUICK, SPAN

NAM = (15, 30, 100, 400, 2000)
_EVOKED = dict(active=(0.02, 0.2), control=(-0.28, 0))
_BETA = dict(active=(0.02, 0.28), control=(-0.28, -0.02), band=(15, 30), statistics=QUICK)
RISE = simulate.Oscillation((15, 30), (0, np.inf), inside=1, outside=0.4)
FALL = simulate.Oscillation((15, 30), (0, np.inf), inside=0.4, outside=1)
SLIGHT_FALL = simulate.Oscillation((15, 30), (0, np.inf), inside=0.7, outside=1)
BESIDE = "localize, evoked, beside one of 5 times the size"


def spike_train(times):
    return sum(np.exp(-0.5 * ((times - at) / 0.007) ** 2) for at in np.arange(1.5, 23, 2.3))


ANALYSES = {
    "localize, evoked": (simulate.Pulse(), qb.localize, dict(_EVOKED, statistics=QUICK)),
    "localize, increase": (RISE, qb.localize, dict(_BETA, response="increase")),
    "localize, decrease": (FALL, qb.localize, dict(_BETA, response="decrease")),
    "differential": (FALL, clinical.differential, _BETA),
    "localize, decrease by 30 %": (SLIGHT_FALL, qb.localize, dict(_BETA, response="decrease")),
    "differential, decrease by 30 %": (SLIGHT_FALL, clinical.differential, _BETA),
    "laterality": (FALL, clinical.laterality, _BETA),
    "erb": (simulate.Pulse(), clinical.event_related, _EVOKED),
    "spikes": (spike_train, clinical.spikes, {}),
    BESIDE: (simulate.Pulse(), qb.localize, dict(_EVOKED, statistics=QUICK)),
}
SPACINGS = (0.007, 0.01)


def _patches(data, where, moments, waveforms, rng):
    """The data with patches of the person's cortex, of which the first lies well to one side."""
    number, array = member(where)
    someone = person(number)
    while (
        abs(someone.centres[chosen := chosen_sources(someone, array, "patch", 2, rng)][0, 0]) < 0.03
    ):
        continue
    pairs = zip(moments, waveforms, strict=True)
    stand_ins = [simulate.Dipole((0, 0, 0), (0, 0, 1), *pair) for pair in pairs]
    count = 1 if isinstance(data, mne.io.BaseRaw) else len(data)
    courses = simulate.time_courses(stand_ins, data.times, count, seed=rng.integers(2**31))
    fields = fields_of(someone, array, chosen[: len(moments)]).T @ courses
    data = data.apply_function(lambda x: x + fields.reshape(x.shape), channel_wise=False)
    return data, someone.centres[chosen[0]]


def _dipoles(data, moments, waveforms, rng, seed):
    """Without the cohort: the data with dipoles in a sphere 5 mm from the one that inverts."""
    centre, radius = fit_sphere(data.info)
    outward = rng.normal(size=3)
    outward[[0, 2]] = np.sign(outward[0]) * (abs(outward[0]) + 0.7), abs(outward[2])
    places = [rng.uniform(0.55, 0.7) * unit(outward), 0.6 * unit(outward) * (-1, 1, 1)]
    axis, shift = rng.normal(size=(2, 3))
    model = mne.make_sphere_model(centre + 0.005 * unit(shift), radius if "eeg" in data else None)
    sources = [
        simulate.Dipole(centre + radius * place, np.cross(place, axis), moment, waveform)
        for place, moment, waveform in zip(places, moments, waveforms, strict=False)
    ]
    return simulate.add(data, sources, head_model=model, seed=seed), sources[0].position


def planted(data, where, moments, waveforms, rng, seed=0):
    """The data with sources in them, and the position of the first."""
    if where.startswith("person"):
        return _patches(data, where, moments, waveforms, rng)
    return _dipoles(data, moments, waveforms, rng, seed)


def sweep_point(analysis, nam, where, seed):
    """The top peak's error in mm and the number of peaks; or, of laterality, 0 if it is right."""
    waveform, analyse, options = ANALYSES[analysis]
    rng, raw, count = np.random.default_rng(seed), background(where), 1 + (analysis == BESIDE)
    sources = [nam * 1e-9, 5 * nam * 1e-9][:count], [waveform, simulate.Pulse(0.12)][:count]
    data = (
        raw.copy().crop(0, 23.5) if analysis == "spikes" else cut(raw, onsets(raw, rng, SPAN), SPAN)
    )
    data, position = planted(data, where, *sources, rng, seed)
    result = analyse(data, lead_field(where, SPACINGS[seed // 4 % len(SPACINGS)]), **options)
    if analysis == "laterality":
        return [0.0 if result.verdict == ("left" if position[0] < 0 else "right") else None, 1]
    errors = [1e3 * float(np.linalg.norm(peak.position - position)) for peak in result.peaks]
    return [min(errors[:count], default=None), len(errors)]
