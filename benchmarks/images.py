"""Differential, event-related and laterality results over several draws. Prints Markdown tables.

python benchmarks/images.py

It needs the real recordings in ../shared/data.
"""

import warnings

import mne
import numpy as np
from spikes import DATA, cases, median, real_background, table

import quietbeam as qb

DRAWS, NULL_DRAWS = 8, 40
TASK = {"active": (0, None), "control": (None, 0)}


def summary(name, errors):
    found = [error for error in errors if error is not None]
    return (
        name,
        f"{len(found)} of {len(errors)}",
        median(found),
        f"{max(found, default=np.nan):.1f}",
    )


def error_of(peaks, truth, is_right):
    """The error of the strongest peak, if its sign and time are right."""
    return cases.millimetres(peaks[0].position, truth) if peaks and is_right(peaks[0]) else None


def movement_rows():
    info = qb.simulate.helmet("ctf151", 100)
    forward, falls, rises = qb.make_forward(info, spacing=0.008), [], []
    windows = {"active": (-0.7, 1.2), "control": (-1.3, -0.7), "bands": [cases.BETA], "step": 0.2}
    for seed in range(DRAWS):
        data = cases.movement(info, 100 + seed)
        peaks = qb.clinical.time_frequency_image(data, forward, **windows).peaks
        down, up = ([peak for peak in peaks if sign * peak.value > 0] for sign in (-1, 1))
        falls.append(error_of(down, cases.HAND, lambda peak: -0.5 < peak.latency < 0))
        rises.append(error_of(up, cases.REBOUND, lambda peak: 0.4 < peak.latency < 0.9))
    yield summary("Beta fall before a movement", falls)
    yield summary("Rebound after it, 15 mm away", rises)


def braces_rows(trials, forward):
    for name, ratio in (("Evoked, no artefact", 0), ("Evoked, dental artefact × 100", 100)):
        errors, rng = [], np.random.default_rng(100)
        for seed in range(DRAWS):
            truth = cases.anywhere(rng)
            data = cases.braces_case(trials, truth, 100 + seed, ratio)
            peaks = qb.clinical.event_related(data, forward, **TASK).peaks
            errors.append(error_of(peaks, truth, lambda peak: abs(peak.latency - 0.1) < 0.02))
        yield summary(name, errors)


def verdict_rows(trials, forward):
    for left, right in ((35, 0), (0, 35), (35, 35), (18, 35)):
        draws = (cases.language(trials, left, right, 100 + seed) for seed in range(DRAWS))
        verdicts = [
            qb.clinical.laterality(data, forward, band=cases.BETA, **TASK).verdict for data in draws
        ]
        yield left, right, *map(verdicts.count, ("left", "right", "bilateral", "undetermined"))


def null_rows(raw):
    """Real background cut at random times, so that nothing is locked to time zero."""
    forward, rng = qb.make_forward(raw.info, spacing=0.015), np.random.default_rng(100)
    counts = np.zeros(3, int)
    for _ in range(NULL_DRAWS):
        starts = np.sort(rng.uniform(0.4, 5.4, 30)) + 0.6 * np.arange(30)
        samples = raw.first_samp + raw.time_as_index(starts)
        events = np.column_stack([samples, 0 * samples, 0 * samples + 1])
        data = mne.Epochs(raw, events, tmin=-0.3, tmax=0.3, baseline=None, decim=4, preload=True)
        counts += [
            bool(qb.clinical.differential(data, forward, band=cases.BETA, **TASK).peaks),
            bool(qb.clinical.event_related(data, forward, **TASK).peaks),
            qb.clinical.laterality(data, forward, band=cases.BETA, **TASK).verdict
            != "undetermined",
        ]
    yield (f"{count} of {NULL_DRAWS}" for count in counts)


def auditory_rows(raw, forward):
    """The real response to tones, which is in both hemispheres at once."""
    stimuli = mne.find_events(mne.io.read_raw_fif(DATA / "audvis" / "audvis_raw.fif"))
    data = mne.Epochs(raw, stimuli, [1, 2], tmin=-0.2, tmax=0.3, baseline=None)
    for analyse in (qb.clinical.event_related, qb.localize):
        peaks = analyse(data, forward, active=(0.05, 0.15), control=(-0.2, 0)).peaks
        yield analyse.__name__, *(sum(side * p.position[0] > 0 for p in peaks) for side in (-1, 1))


def main():
    raw = real_background().filter(1, 40)
    trials, forward = cases.real_trials(raw), qb.make_forward(raw.info, spacing=0.008)
    rows = [*movement_rows(), *braces_rows(trials, forward)]
    table(["Case", "Right sign and time", "Median error (mm)", "Largest (mm)"], rows)
    table(["Tones", "Peaks on the left", "On the right"], auditory_rows(raw, forward))
    verdicts = ["left", "right", "bilateral", "undetermined"]
    table(["Left (nAm)", "Right (nAm)", *verdicts], verdict_rows(trials, forward))
    table(["A differential peak", "An event-related peak", "A verdict"], null_rows(raw))


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", qb.QuietbeamWarning)
    main()
