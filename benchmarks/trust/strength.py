"""Whether a stronger source is ever harder to find. Truth is off the grid, in another sphere."""

import mne
import numpy as np

import quietbeam as qb
from quietbeam import clinical, simulate
from quietbeam.head.geometry.sphere_fit import fit_sphere

from .backgrounds import background, cut, lead_field, onsets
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
SPACINGS = (0.007, 0.01, 0.005)


def sweep_point(analysis, nam, where, seed):
    """The top peak's error in mm and the number of peaks; or, of laterality, 0 if it is right."""
    waveform, analyse, options = ANALYSES[analysis]
    rng, raw = np.random.default_rng(seed), background(where)
    centre, radius = fit_sphere(raw.info)
    outward = rng.normal(size=3)
    outward[[0, 2]] = np.sign(outward[0]) * (abs(outward[0]) + 0.7), abs(outward[2])
    position = centre + rng.uniform(0.55, 0.7) * radius * outward / np.linalg.norm(outward)
    source = simulate.Dipole(position, np.cross(outward, rng.normal(size=3)), nam * 1e-9, waveform)
    shift = rng.normal(size=3)
    is_eeg = "eeg" in raw
    model = mne.make_sphere_model(
        centre + 0.005 * shift / np.linalg.norm(shift), radius if is_eeg else None
    )
    sources = [source]
    if analysis == BESIDE:
        opposite = outward * (-1, 1, 1)
        place = centre + 0.6 * radius * opposite / np.linalg.norm(opposite)
        across = np.cross(opposite, rng.normal(size=3))
        sources.append(simulate.Dipole(place, across, 5 * nam * 1e-9, simulate.Pulse(0.12)))
    is_raw = analysis == "spikes"
    data = raw.copy().crop(0, 23.5) if is_raw else cut(raw, onsets(raw, rng, SPAN), SPAN)
    data = simulate.add(data, sources, head_model=model, seed=seed)
    result = analyse(data, lead_field(where, SPACINGS[seed // 4 % len(SPACINGS)]), **options)
    if analysis == "laterality":
        return [0.0 if result.verdict == ("left" if outward[0] < 0 else "right") else None, 1]
    errors = [1e3 * float(np.linalg.norm(peak.position - position)) for peak in result.peaks]
    if analysis == BESIDE:  # a source that is named as left out is not lost
        named = result.notes.choices.get("left out (mm)", np.inf)
        errors = [min([*errors, float(np.linalg.norm(named - 1e3 * position))])] * len(errors)
    return [errors[0] if errors else None, len(errors)]
