"""Small simulated BIDS studies, for the tests and the benchmark."""

import json

import mne
import numpy as np

from quietbeam import simulate

LEFT, RIGHT = np.array([[-0.048, 0.0, 0.075], [0.04, -0.025, 0.075]])
SFREQ, INTERVAL, N_TRIALS = 100.0, 0.7, 20
STUDY = """
out = "derived"
report = false
mni_spacing = 6

[bids]
root = "raw"

[defaults]
active = [0.05, 0.15]
control = [-0.2, 0]
spacing = 14
permutations = 99

[analyses.tone]
events = "tone"
"""


def recording(seed, tone, flash=0.0):
    """102 magnetometers around a head that sits anywhere, and a source for each kind of event."""
    rng = np.random.default_rng(seed)
    info = simulate.helmet("vectorview", SFREQ)
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    moved = mne.transforms.rotation(*rng.uniform(-0.15, 0.15, 3))
    moved[:3, 3] = rng.uniform(-0.005, 0.005, 3)
    info["dev_head_t"] = mne.transforms.Transform(
        "meg", "head", moved @ info["dev_head_t"]["trans"]
    )
    onsets = 1 + INTERVAL * np.arange(2 * N_TRIALS)
    names = rng.permutation(["tone", "flash"] * N_TRIALS)

    def dipole(name, place, size):
        def waveform(times):
            return sum(simulate.Pulse()(times - onset) for onset in onsets[names == name])

        return simulate.Dipole(place + rng.normal(0, 0.003, 3), (0, 1, 0), size, waveform)

    sources = [dipole("tone", LEFT, tone), dipole("flash", RIGHT, flash)]
    raw = simulate.raw(info, sources, duration=onsets[-1] + 1, seed=seed)
    return raw, onsets, names


def write_study(folder, amplitudes, more=""):
    """The study file of one participant for each amplitude, or pair for tones and flashes."""
    root = folder / "raw"
    root.mkdir(parents=True)
    (root / "dataset_description.json").write_text(json.dumps(dict(Name="x", BIDSVersion="1.9.0")))
    for number, amplitude in enumerate(amplitudes, 1):
        write_participant(root, f"{number:02d}", *recording(number, *np.atleast_1d(amplitude)))
    groups = [f"sub-{n:02d}\t{'ab'[n % 2]}" for n in range(1, len(amplitudes) + 1)]
    (root / "participants.tsv").write_text("\n".join(["participant_id\tgroup", *groups]) + "\n")
    (folder / "study.toml").write_text(STUDY + more)
    return folder / "study.toml"


def write_participant(root, label, raw, onsets, names):
    (folder := root / f"sub-{label}" / "meg").mkdir(parents=True)
    stem = f"sub-{label}_task-a"
    raw.save(folder / f"{stem}_meg.fif")
    events = [f"{onset:.2f}\t0\t{name}" for onset, name in zip(onsets, names, strict=True)]
    channels = [f"{name}\tMEGMAG\tT\tgood" for name in raw.ch_names]
    files = {
        "events.tsv": "\n".join(["onset\tduration\ttrial_type", *events]),
        "channels.tsv": "\n".join(["name\ttype\tunits\tstatus", *channels]),
        "meg.json": json.dumps(dict(SamplingFrequency=SFREQ, PowerLineFrequency="n/a")),
    }
    for suffix, text in files.items():
        (folder / f"{stem}_{suffix}").write_text(text + "\n")
