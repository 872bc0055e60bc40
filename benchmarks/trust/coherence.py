"""Coherence: false alarms with awkward references, the range of strengths, and connections."""

from functools import cache
from itertools import product

import mne
import numpy as np

import quietbeam as qb
from quietbeam import simulate
from quietbeam.head.geometry.sphere_fit import fit_sphere

from .. import subject
from ..cohort.backgrounds import cut, onsets
from ..tables import table
from .backgrounds import background, lead_field
from .false_alarms import QUICK

BETA, DELAY, SECONDS = (15, 30), 0.016, 24
SHARE = 0.4  # of the muscle's power in the band that the source drives


def rhythm(times, rng, band=BETA):
    """Noise in a band, of unit size."""
    return simulate.Oscillation(band, (-np.inf, np.inf)).draw(times, 1, rng)[0]


def delayed(course, sfreq, delay):
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(len(course), 1 / sfreq) * delay)
    return np.fft.irfft(np.fft.rfft(course) * turn, len(course))


def muscle(drive, sfreq, rng, share=SHARE):
    """White noise of unit power in the beta band, plus a drive that comes a little later."""
    noise = rng.normal(size=len(drive)) * np.sqrt(sfreq / 2 / np.ptp(BETA))
    return np.sqrt(share) * delayed(drive, sfreq, DELAY) + np.sqrt(1 - share) * noise


def with_channels(raw, data=None, **channels):
    """A copy with more channels, and perhaps with other data."""
    info = mne.create_info(list(channels), raw.info["sfreq"], "emg")
    more = mne.io.RawArray(1e-5 * np.array(list(channels.values())), info)
    own = mne.io.RawArray(raw.get_data() if data is None else data, raw.info)
    return own.add_channels([more], force_update_info=True)


@cache
def stretch(where):
    return background(where).copy().crop(0, SECONDS - 0.1)


@cache
def real_beats():
    """The times of the heartbeats in the real MEG, whose field they are part of."""
    raw = stretch("real MEG")
    return (mne.preprocessing.find_ecg_events(raw)[0][:, 0] - raw.first_samp) / raw.info["sfreq"]


def pulses(times, beats, width=0.012):
    lag = (times[:, None] - beats) / width
    return np.sum((1 - lag**2) * np.exp(-0.5 * lag**2), axis=1)


def heart(raw, where, rng):
    """The data with a heartbeat in them, and an ECG."""
    if where == "real MEG":
        return raw.get_data(), pulses(raw.times, real_beats())
    ecg = pulses(raw.times, np.cumsum(rng.normal(rng.uniform(0.7, 1.1), 0.04, 40)))
    places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    offsets, moment = places - (-0.03, 0.05, -0.25), rng.normal(size=3)
    if "eeg" in raw:  # a dipole in the chest, in a boundless conductor
        field = offsets @ moment
    else:
        normals = np.array([channel["loc"][9:] for channel in raw.info["chs"]])
        field = np.sum(np.cross(moment, offsets) * normals, axis=1)
    field /= np.linalg.norm(offsets, axis=1) ** 3
    data = raw.get_data()
    return data + rng.uniform(0.5, 2) * data.std() * np.outer(field / field.std(), ecg), ecg


KINDS = (
    "noise",
    "a narrow rhythm in the alpha band",
    "a sinusoid in the alpha band",
    "loud when the brain is",
    "a burst shared with the sensors",
    "mains shared with the sensors",
    "a heartbeat, and an ECG as a confound",
    "a heartbeat, and no ECG",
    "trials with a locked response in both",
    "overlapping trials",
)


def null_case(kind, where, rng):
    """Data with a reference that no source in the brain is coupled to, and the options."""
    raw, options = stretch(where), dict(band=BETA)
    times, sfreq, data = raw.times, raw.info["sfreq"], raw.get_data()
    emg, more = rng.normal(size=len(times)), {}
    # A field like the background's, so that it could pass for a source.
    field = data @ rng.normal(size=len(times))
    field *= data.std() / field.std()
    if "alpha" in kind:
        hz, options["band"] = rng.uniform(9, 11), (8, 13)
        # The phase wanders, and is forgotten within about two seconds.
        wander = np.cumsum(rng.normal(size=len(times))) / np.sqrt(sfreq) * ("narrow" in kind)
        emg = 0.1 * emg + np.sin(2 * np.pi * hz * times + wander + rng.uniform(0, 7))
    elif "loud" in kind:
        swell = 0.3 + np.sin(np.pi * times / rng.uniform(2, 6) + rng.uniform(0, 7)) ** 4
        data, emg = data * swell, emg * swell**2
    elif "burst" in kind:
        burst = rng.normal(size=len(times)) * (np.abs(times - rng.uniform(1, 22)) < 0.2)
        data, emg = data + 3 * np.outer(field, burst), emg + 20 * burst
    elif "mains" in kind:
        options["band"] = 35, 65
        hum = np.sin(2 * np.pi * (rng.choice([50, 60]) + rng.uniform(-0.05, 0.05)) * times)
        data = data + 10 ** rng.uniform(-1, 0.5) * np.outer(field, hum)
        emg = emg + 10 ** rng.uniform(-0.5, 1.5) * hum
    elif "heartbeat" in kind:
        data, ecg = heart(raw, where, rng)
        emg = emg + rng.uniform(2, 8) * ecg
        if "confound" in kind:
            more["ECG"] = ecg + 0.02 * rng.normal(size=len(times))
            options["confounds"] = "ECG"
    samples = onsets(raw, rng, (-0.2, 0.4))
    if "locked" in kind:
        data = data + 2 * np.outer(field, pulses(times, samples / sfreq + 0.1))
        emg = emg + 3 * pulses(times, samples / sfreq + 0.12)
    elif "overlapping" in kind:
        samples = np.cumsum(rng.integers(0.1 * sfreq, 0.3 * sfreq, 100)) + round(0.2 * sfreq)
    raw = with_channels(raw, data, EMG=emg, **more)
    return cut(raw, samples, (-0.2, 0.4)) if "trials" in kind else raw, options


def false_alarm(kind, where, seed):
    """Whether one draw reports a source, and whether it warns."""
    data, options = null_case(kind, where, np.random.default_rng([seed, KINDS.index(kind)]))
    lead = lead_field(where, 0.016)
    result = qb.coherence(data, lead, reference="EMG", statistics=QUICK, **options)
    return [bool(result.peaks), bool(set(result.notes.warnings) - set(lead.notes.warnings))]


# A source that drives a muscle. Truth is in the subject's BEM, and the inverse has spheres.

SENSORS = {"MEG": "meg", "EEG": "eeg"}
NAM = (4, 12, 60, 600)


def shallow(kind, rng):
    """A position under the upper skull, a direction across it, and one that the sensors see."""
    centre, _ = fit_sphere(subject.recording(kind, False).info)
    while True:
        outward = rng.normal(size=3)
        outward /= np.linalg.norm(outward)
        position = centre + rng.uniform(0.05, 0.065) * outward
        if outward[2] > 0.3 and subject.is_inside(position[None], kind):
            return position, outward


def planted(kind, is_tuning, sources, **channels):
    raw = subject.recording(kind, is_tuning)
    raw = simulate.add(raw, sources, head_model=subject.bem(kind), trans=subject.TRANS)
    return with_channels(raw, **channels) if channels else raw


def oriented(kind, outward, rng):
    direction = rng.normal(size=3)
    return np.cross(outward, direction) if kind == "meg" else direction


def driven(sensors, nam, is_tuning, seed):
    """The top peak's error and radius in mm; the peaks; its delay's error and interval in ms."""
    kind, rng = SENSORS[sensors], np.random.default_rng(seed)
    raw = subject.recording(kind, is_tuning)
    (position, outward), drive = shallow(kind, rng), rhythm(raw.times, rng)
    source = simulate.Dipole(position, oriented(kind, outward, rng), nam * 1e-9, drive)
    data = planted(kind, is_tuning, [source], EMG=muscle(drive, raw.info["sfreq"], rng))
    lead = subject.forward(kind)
    result = qb.coherence(data, lead, reference="EMG", band=BETA, statistics=QUICK)
    if not result.peaks:
        return None
    top = result.peaks[0]
    lengths = [1e3 * float(x) for x in (np.linalg.norm(top.position - position), top.radius)]
    timing = [None] * 2 if top.delay is None else [1e3 * (top.delay - DELAY), 1e3 * top.delay_error]
    return [*lengths, len(result.peaks), *timing]


# Two sources 30 mm apart, of which the first is the reference.

COUPLINGS = ("independent", "independent, in other bands", "coupled with no lag", "coupled, 10 ms")
PAIR_NAM = (20, 200)


def connection(coupling, nam, is_tuning, seed):
    """Each peak's distance in mm from the second source."""
    rng, raw = np.random.default_rng(seed), subject.recording("meg", is_tuning)
    first, outward = shallow("meg", rng)
    while True:
        second, beside = shallow("meg", rng)
        apart = np.linalg.norm(second - first)
        second = first + 0.03 * (second - first) / apart
        if 0.02 < apart < 0.04 and subject.is_inside(second[None], "meg"):
            break
    courses = [
        rhythm(raw.times, rng),
        rhythm(raw.times, rng, (15, 20) if "bands" in coupling else BETA),
    ]
    if "coupled" in coupling:
        lag = 0.01 * ("ms" in coupling)
        courses[1] = np.sqrt(0.5) * (courses[1] + delayed(courses[0], raw.info["sfreq"], lag))
    places = zip((first, second), (outward, beside), courses, strict=True)
    sources = [simulate.Dipole(p, oriented("meg", o, rng), nam * 1e-9, c) for p, o, c in places]
    lead = subject.forward("meg")
    data = planted("meg", is_tuning, sources)
    result = qb.coherence(data, lead, reference=first, band=BETA, statistics=QUICK)
    return [1e3 * float(np.linalg.norm(peak.position - second)) for peak in result.peaks]


def jobs(draws, places, first, is_tuning):
    """Plain noise gets four times the draws, and planted sources, which cost more, fewer."""
    planted = [*product(SENSORS, NAM), *product(COUPLINGS, PAIR_NAM)]
    for k, seed in enumerate(range(first, first + 4 * draws)):
        kinds = KINDS if k < draws else KINDS[:1]
        yield from ((kind, "null", places[seed % len(places)], seed) for kind in kinds)
        cases = planted if k < draws // 6 else [("MEG", 12), ("independent", 20)] * (k < draws // 2)
        yield from ((*case, is_tuning, seed) for case in cases)


def draw(case, nam, where, seed):
    if case in KINDS:
        return false_alarm(case, where, seed)
    return (driven if case in SENSORS else connection)(case, nam, where, seed)


def tables(cells):
    alarms, sources, pairs = [], [], []
    for (case, nam), outcomes in cells.items():
        if case in KINDS:
            found, warned = np.transpose(outcomes)
            shares = found, found & ~warned, warned
            alarms.append([case, len(found), *(f"{np.mean(x):.1%}" for x in shares)])
        elif case in SENSORS:
            error, radius, count, late, interval = (
                np.array(list(filter(None, outcomes)), float).reshape(-1, 5).T
            )
            sources.append(
                [
                    f"{case}, {nam} nAm",
                    f"{len(error)} of {len(outcomes)}",
                    f"{np.median(error):.1f}",
                    *map(np.sum, (error <= 8, error <= radius, count > 1)),
                    f"{np.nanmedian(np.abs(late)):.1f}",
                    f"{np.sum(np.abs(late) <= interval)} of {np.isfinite(late).sum()}",
                ]
            )
        else:
            near = [min(errors) for errors in outcomes if errors and min(errors) < 15]
            others = sum(len(errors) > (min(errors, default=15) < 15) for errors in outcomes)
            pairs.append([f"{case}, {nam} nAm", len(outcomes), len(near), others])
    headers = (
        "Reference|Draws|A peak|A peak and no warning|A warning",
        "Source|Found|Median error (mm)|Within 8 mm|Within the radius|More peaks|"
        "Median error of the delay (ms)|Within its interval",
        "Pair|Draws|A peak within 15 mm of the second|Another peak",
    )
    parts = zip(headers, (alarms, sources, pairs), strict=True)
    return "\n\n".join(table(header.split("|"), rows) for header, rows in parts if rows)
