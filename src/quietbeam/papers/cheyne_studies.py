"""Cheyne's lecture: bilateral auditory responses, and spikes from patches of cortex."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.clinical.event_related import event_related
from ..analysis.clinical.extent import patch_extent
from ..analysis.filters import make_filters
from ..base.types import Array
from ..core.methods.sam import SAM
from ..head.forward.leadfield import LeadField, make_lead_field
from ..simulate.helmets import helmet
from ..simulate.recordings import SENSOR_NOISE, add, epochs
from ..simulate.sources import Dipole, Patch, Pulse
from .bench import CORTEX_SHIFT, Setup, covariance_of, miss, value_at
from .cheyne import EARS, FORWARD, SOURCE, coronal
from .findings import Claim, Curves, Finding, Picture, series

M100, SPIKE = Pulse(0.1, 0.025, 10), Pulse(0, 0.015)
JITTERS_MS = (0, 3, 6, 12, 24)
PSEUDO_Z = SAM(normalization="pseudo-z", loading=0)
AREAS_CM2 = np.array([1.15, 1.89, 3.86, 6.57, 10.19, 15.0, 21.1, 27.87, 35.06, 43.67])
DENSITY = 1e-3  # 1 nAm/mm²
# Right temporal, central, parietal and frontal cortex, in MNI space.
SEEDS = np.array([[52, -30, -2], [40, -20, 50], [42, -55, 42], [40, 20, 32]]) / 1000


def jitter(setup: Setup) -> Finding:
    """Two auditory sources with one waveform, with and without jitter on the right."""
    info = helmet("ctf151", 250)
    lead, level = coronal(info, 0.005), 15e-15 / SENSOR_NOISE["mag"]
    images, powers = defaultdict(list), defaultdict(list)
    for seed in setup.seeds(2):
        noise = epochs(
            info, n_trials=150, tmin=-0.1, tmax=0.25, background=0, sensor_noise=level, seed=seed
        )
        left, right = (Dipole(place, FORWARD, 40e-9, M100) for place in EARS)
        cases = {f"{ms} ms": [left, replace(right, jitter=ms / 1000)] for ms in JITTERS_MS}
        for name, sources in (cases | {"alone": [left]}).items():
            trials = add(noise, sources, seed=seed)
            result = event_related(trials, lead, active=(0.05, 0.15), control=(-0.1, 0))
            images[name].append(result.at(0.1))
            active, rest = covariance_of(trials, 0.05, 0.15), covariance_of(trials, stop=0)
            powers[name].append(
                make_filters(info, lead, active, noise_cov=rest, method=PSEUDO_Z).image
            )
    kept, power = _shares_of_alone(images), _shares_of_alone(powers, floor=1)
    six = JITTERS_MS.index(6)
    locked, loose = kept[0], kept[six]
    errors, misses = (np.mean([miss(x, EARS) for x in of["6 ms"]], 0) for of in (images, powers))
    claims = [
        Claim(
            "Without jitter, each source has under a quarter of the output of one alone",
            "correlated sources cancel",
            f"left and right {series(locked, '.0f')} %",
            bool(np.all(locked < 25)),
        ),
        Claim(
            "6 ms of jitter raises the power of both sources tenfold, and both are found within "
            "one step of the grid",
            "jitter reduces the effect",
            f"{series(power[0], '.1f')} to {series(power[six], '.0f')} % of one alone, "
            f"{series(misses, '.1f')} mm",
            bool(np.all(power[six] > 10 * power[0]) and np.all(misses < 5.5)),
        ),
        Claim(
            "6 ms of jitter raises both event-related outputs, and both sources are found within "
            "5 mm",
            "jitter reduces the effect",
            f"left and right {series(loose, '.0f')} %, {series(errors, '.1f')} mm",
            bool(np.all(loose > locked) and np.all(errors < 5)),
            "Only the steady source recovers. The jittered source's average is just the part of it "
            "that the steady one predicts, so that part is still cancelled. At "
            f"{JITTERS_MS[-1]} ms the outputs are {series(kept[-1], '.0f')} %.",
        ),
    ]
    lines = {"left, steady": kept[:, 0], "right, jittered": kept[:, 1]}
    panels: list[Curves | Picture] = [
        Curves("jitter (ms)", "output (% of one alone)", JITTERS_MS, lines),
        *(Picture(f"{name} of jitter", images[name][0], EARS, (0, 2)) for name in ("0 ms", "6 ms")),
    ]
    setting = (
        "Published: sources 11 cm apart, 150 trials, Gaussian noise of 10 to 20 fT/√Hz, and 6 ms "
        "of jitter on the right. Ours: a CTF 151 at 250 Hz; 15 fT/√Hz; a 10 Hz wavelet of 40 nAm "
        "at 100 ms; the jitter is a standard deviation; a 5 mm grid; two draws. The lecture "
        "does not say whether it imaged power or the average, so both are tried."
    )
    caption = "The event-related beamformer at 100 ms. The images are of the first draw."
    return Finding("jitter", SOURCE, "Latency jitter", setting, claims, [panels], caption)


def _shares_of_alone(images: dict[str, list[Any]], floor: float = 0) -> Array:
    """Both sources' values above a floor at each jitter, in percent of the last case's left one."""
    values = np.array([np.mean([value_at(x, EARS) for x in row], 0) for row in images.values()])
    return 100 * (values[:-1] - floor) / (values[-1, 0] - floor)


def patch_size(setup: Setup) -> Finding:
    """One spike from a patch of growing size, in 14 s of background."""
    info = helmet("ctf151", 200)
    forward, lead = setup.on_cortex(info), make_lead_field(info).preload()
    lead = lead.take(np.flatnonzero(lead.layout.positions[:, 0] > 0))
    scores, extents = [], []
    for seed, centre in zip(setup.seeds(len(SEEDS)), CORTEX_SHIFT + SEEDS, strict=False):
        background = epochs(info, n_trials=1, tmin=-7, tmax=7, seed=seed).average()
        for area in 1e-4 * AREAS_CM2:
            patch = Patch(forward["src"], centre, area, DENSITY * area, SPIKE)
            data = add(background, [patch]).filter(1, 70, verbose="error")
            scores.append(_spike_peak(data, lead, patch))
            if area == 1e-4 * AREAS_CM2[3]:
                extent = patch_extent(data, forward, active=(-0.03, 0.03), control=(-7, -0.5))
                extents.append(1e4 * extent.area)
    output, error, net = np.reshape(scores, (-1, len(AREAS_CM2), 3)).mean(axis=0).T
    best, fitted = AREAS_CM2[output.argmax()], np.median(extents)
    claims = [
        Claim(
            "A point-source beamformer's output is largest for a patch of 3 to 12 cm²",
            "optimal at about 6 cm²",
            f"largest at {best:.1f} cm², where the error is {error[output.argmax()]:.0f} mm",
            3 <= best <= 12,
            "The optimum is where the growing moment meets the growing mismatch with a point "
            "source. It moves with the site and the background; the lecture's is for one patient.",
        ),
        Claim(
            "A patch model fitted to a spike from 6.6 cm² finds 3 to 12 cm², in the median",
            "optimal at about 6 cm²",
            f"{series(extents, '.1f')} cm²",
            3 <= fitted <= 12,
            "One spike in resting background leaves a wide range of areas that fit alike.",
        ),
    ]
    panels: list[Curves | Picture] = [
        Curves("patch area (cm²)", label, AREAS_CM2, {label: values})
        for label, values in (
            ("net moment (nAm)", net),
            ("peak output / its background", output),
            ("peak to patch centroid (mm)", error),
        )
    ]
    setting = (
        "Published: ten areas from 1.15 to 43.67 cm² at 1 nAm/mm², one spike in 14 s at 1 to "
        "70 Hz, and the words 'model optimal for approx. 6 cm² patch', which we test in two "
        "readings. Ours: a CTF 151, simulated resting background, four sites on the right "
        "fsaverage5 cortex, and SAM without loading on a 5 mm grid."
    )
    caption = "Means over the sites."
    return Finding("patch-size", SOURCE, "Patch size", setting, claims, [panels], caption)


def _spike_peak(data: Any, lead: LeadField, patch: Patch) -> Array:
    """The largest output at the spike over its background, its error in mm, and the net nAm."""
    weights = make_filters(data.info, lead, covariance_of(data), method=SAM(loading=0)).weights
    output = np.abs(weights @ data.data[:, np.abs(data.times).argmin()])
    peak, (positions, moments) = output.argmax(), patch.elements()
    error = np.linalg.norm(lead.layout.positions[peak] - positions.mean(axis=0))
    size = output[peak] / np.std(weights[peak] @ data.get_data(tmax=-0.5))
    return np.array(
        [size, 1e3 * error, 1e9 * patch.amplitude * np.linalg.norm(moments.sum(axis=0))]
    )
