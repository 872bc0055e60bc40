"""Sekihara, Hild and Nagarajan (2006): simulated counterparts of the recordings of figures 5, 6."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ..analysis.filters import make_filters
from ..analysis.localize.analyse import localize
from ..base.types import Array
from ..core.methods.eigenspace import Eigenspace
from ..core.methods.prewhitening import Prewhitening
from ..core.methods.sam import SAM
from ..core.power import band_terms
from ..head.forward.leadfield import LeadField, make_lead_field
from ..inverse.statistics import Statistics
from ..simulate.helmets import CENTRE, helmet
from ..simulate.recordings import add, epochs
from ..simulate.sources import Dipole, Oscillation, Pulse
from .bench import Setup, above_half, covariance, covariance_of, directions, miss
from .findings import Claim, Curves, Finding, Picture
from .sekihara import SOURCE

AUDITORY = {
    44: Dipole((-0.052, 0.008, 0.052), (0, 0.4, 1), 15e-9, Pulse(0.046, 0.009)),
    90: Dipole((-0.056, -0.002, 0.054), (0, -0.7, -1), 40e-9, Pulse(0.092, 0.015)),
}
RIVALS, IDEAL = ("Eigenspace", "Prewhitening"), "Prewhitening, R = C + Rs"
MOTOR = Dipole((-0.037, 0.003, 0.097), (0, 1, 0), 15e-9, Oscillation((15, 25), (-0.6, 1), 0.5, 1))


def auditory(setup: Setup) -> Finding:
    """Figure 5: an auditory average with a rhythm left in it."""
    info = helmet("ctf275", 4000)
    across = np.array([channel["loc"][0] for channel in info["chs"]])
    info = mne.pick_info(info, np.sort(np.argsort(across)[:132]))
    lead = make_lead_field(info)
    lead = lead.take(np.flatnonzero(lead.layout.positions[:, 0] < 0))
    truth = {latency: np.array([source.position]) for latency, source in AUDITORY.items()}
    far = np.linalg.norm(lead.layout.positions - truth[44], axis=1) > 0.03
    claims, panels = [], []
    for rhythm, coherent in (("one coherent rhythm", True), ("five independent rhythms", False)):
        draws = [_snapshots(_average(info, coherent, seed), lead) for seed in setup.seeds(10)]
        early, late = (
            [np.median([miss(draw[name, ms], truth[ms]) for draw in draws]) for name in RIVALS]
            for ms in AUDITORY
        )
        ghost = [
            100 * np.median([x[far].max() / x.max() for x in (d[name, 44].values for d in draws)])
            for name in RIVALS
        ]
        ideal = np.median([miss(draw[IDEAL, 44], truth[44]) for draw in draws])
        claims += [
            Claim(
                f"Under {rhythm}, both methods find the source at 90 ms within 10 mm",
                "a clear source from both",
                f"eigenspace {late[0]:.1f} mm, prewhitening {late[1]:.1f} mm",
                max(late) < 10,
            ),
            Claim(
                f"Under {rhythm}, at 44 ms prewhitening is within 10 mm and halves the largest "
                "false activity, over 30 mm away",
                "free from the diffuse source",
                f"eigenspace {early[0]:.1f} mm and {ghost[0]:.0f} % of the peak, prewhitening "
                f"{early[1]:.1f} mm and {ghost[1]:.0f} %",
                early[1] < 10 and ghost[1] < ghost[0] / 2,
                "In 200 ms the weak P50m correlates by chance with rhythm and background, which "
                "bends its estimated field. Given the same control and R = C + Rs exactly, "
                f"prewhitening is {ideal:.1f} mm off.",
            ),
        ]
        row: list[Curves | Picture] = [
            Picture(f"{name}, {ms} ms", draws[0][name, ms], truth[ms])
            for ms in AUDITORY
            for name in RIVALS
        ]
        panels.append(row)
    setting = (
        "The recording is not public, so this is a simulation. Published: 132 left sensors of a "
        "CTF 275 at 4 kHz, an average of 400 trials, R from 0 to 200 ms, C from −400 to 0 ms, "
        "Q = 2 and a 5 mm grid. Ours: a P50m of 15 nAm and an N100m of 40 nAm, 11 mm apart; "
        "resting background and sensor noise at a twentieth of their usual size; and five left "
        "posterior dipoles of 5 nAm at 8 to 12 Hz that survive averaging, either parallel and "
        "in step or independent. Medians of ten draws."
    )
    caption = "The squared output in the first draw: coherent rhythm above, independent below."
    return Finding("auditory", SOURCE, "Auditory (Fig. 5)", setting, claims, panels, caption)


def _average(info: mne.Info, coherent: bool, seed: int) -> Any:
    rng = np.random.default_rng(seed)
    places = CENTRE + np.array([-0.03, -0.04, 0.02]) + 0.015 * directions(5, rng)
    wave: Any = Oscillation((8, 12), (-1, 1))
    axes = directions(5, rng)
    if coherent:
        wave = wave.draw(np.arange(-1600, 801) / info["sfreq"], 1, rng)
        axes[:] = (0, 1, 2)  # tangential
    rhythm = [Dipole(place, axis, 5e-9, wave) for place, axis in zip(places, axes, strict=True)]
    levels: dict[str, Any] = {"background": 8e-9 / 20, "sensor_noise": 1 / 20}
    sources = [*AUDITORY.values(), *rhythm]
    return epochs(info, sources, n_trials=1, tmin=-0.4, tmax=0.2, seed=seed, **levels).average()


def _snapshots(average: Any, lead: LeadField) -> dict[tuple[str, int], Any]:
    """Each method's squared output at the two latencies, with the lead field normalised."""
    info, data = average.info, average.data
    control, task = covariance_of(average, stop=0), covariance_of(average, start=0)
    conventional = Eigenspace(components=2, normalization="array-gain", loading=0)
    old = make_filters(info, lead, task, method=conventional)
    weights = {RIVALS[0]: old.weights}
    signal = add(mne.EvokedArray(0 * data[:, average.times >= 0], info), [*AUDITORY.values()]).data
    ideal = covariance(info, control.data + signal @ signal.T / signal.shape[1])
    fields = lead.columns(slice(None)).reshape(len(lead.layout), 3, -1)
    for name, active in ((RIVALS[1], task), (IDEAL, ideal)):
        new = make_filters(info, lead, active, noise_cov=control, method=Prewhitening(components=2))
        weights[name] = new.weights * np.linalg.norm(new.orientations[:, None] @ fields, axis=2)
    return {
        (name, latency): replace(old.image, values=(rows @ data[:, index]) ** 2)
        for latency in AUDITORY
        for index in average.time_as_index(latency / 1000)
        for name, rows in weights.items()
    }


def desynchronisation(setup: Setup) -> Finding:
    """Figure 6: a drop of beta power before a movement, from single trials."""
    info, truth = helmet("ctf275", 100), np.array([MOTOR.position])
    lead = make_lead_field(info, spacing=0.006).preload()
    few = Statistics(permutations=19, bootstraps=20)
    images = defaultdict(list)
    for seed in setup.seeds(3):
        trials = epochs(info, [MOTOR], n_trials=200, tmin=-1.2, tmax=0, seed=seed)
        result = localize(
            trials,
            lead,
            active=(-0.6, 0),
            control=(-1.2, -0.6),
            band=(15, 25),
            response="decrease",
            method=Prewhitening(whiten=False),
            n_sources=1,
            statistics=few,
        )
        images["Prewhitening (27)"].append(result.image)
        louder = _band_covariance(trials.get_data(tmax=-0.6), info)
        conventional = SAM(normalization="array-gain", loading=0)
        images["Minimum variance (2)"].append(
            make_filters(info, lead, louder, method=conventional).image
        )
    new, old = (np.mean([miss(image, truth) for image in row]) for row in images.values())
    focal, diffuse = (np.mean([above_half(x) for x in row]) * 0.6**3 for row in images.values())
    claim = Claim(
        "Prewhitening finds a beta decrease in raw trials within 10 mm, in under 10 cm³",
        "a clear, localised source",
        f"{new:.1f} mm, {focal:.1f} cm³; conventional {old:.1f} mm, {diffuse:.0f} cm³",
        new < 10 and focal < 10,
    )
    panels: list[Curves | Picture] = [
        Picture(name, row[0], truth, axes)
        for name, row in images.items()
        for axes in ((0, 1), (0, 2))
    ]
    setting = (
        "A simulation too. Published: a CTF 275, 200 trials, 15 to 25 Hz, with −1.2 to −0.6 s as "
        "the target and −0.6 to 0 s as the control. Ours: a left central source of 15 nAm whose "
        "amplitude halves, resting background, sampling at 100 Hz, a 6 mm grid, automatic Q and "
        "three draws. The volume is that above half maximum."
    )
    caption = "Power in the first draw, seen from above and from behind."
    title = "Beta desynchronisation (Fig. 6)"
    return Finding("beta", SOURCE, title, setting, [claim], [panels], caption)


def _band_covariance(trials: Array, info: mne.Info) -> Any:
    """Equation (35)."""
    columns = np.hstack([band_terms(trial, info["sfreq"], (15, 25)) for trial in trials])
    return covariance(info, columns @ columns.T / len(trials), columns.shape[1])
