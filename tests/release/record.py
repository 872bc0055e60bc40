"""Pin a release. With that release installed, and from ``tests``:

python -m release.record COMMIT DATA_FOLDER

It writes ``release/COMMIT.json``, and one saved file of each kind into ``saved/COMMIT``. Neither is
ever rewritten.
"""

import contextlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

import mne

import quietbeam as qb
from quietbeam import clinical, simulate

from . import surface
from .surface import BETA, EVOKED, LEFT, ONSETS, RIGHT

HERE = Path(__file__).resolve().parent


def small_results(data):
    """One small result of each kind that can be saved."""
    info, forward = surface.helmet("eeg64", 0.03)
    evoked, fall = surface.evoked("eeg64")[:12], surface.induced("eeg64", 0.2, 2)
    raw, covariance = surface.spiking("eeg64").copy().crop(0, 12), mne.compute_covariance(evoked)
    spheres = [qb.Sphere(RIGHT, 0.03), qb.Sphere(LEFT, 0.03)]
    regions = qb.make_region_filters(info, forward, spheres, covariance, method="suppression")
    filters = qb.make_filters(info, forward, covariance)
    sliding = dict(active=(0, 0.5), control=(-0.5, 0), bands=[(15, 30)], step=0.2)
    meg = mne.io.read_info(data / "audvis" / "audvis_raw.fif")
    meg = mne.pick_info(meg, mne.pick_types(meg, meg="mag"))
    source_space = data / "subjects" / "fsaverage5" / "bem" / "fsaverage5-ico-3-src.fif"
    cortex = qb.make_forward(meg, src=source_space, trans="fsaverage")
    patch = simulate.epochs(meg, [simulate.Patch(cortex["src"], RIGHT, 10e-4, 4e-7)], n_trials=8)
    ongoing = surface.driven("eeg64").copy().crop(0, 20)
    return {
        "result": qb.localize(evoked, forward, **EVOKED),
        "coherence": qb.coherence(ongoing, forward, reference="EMG", band=(15, 30)),
        "rest": qb.rest(ongoing, forward, bands=["alpha"], regions=spheres),
        "filters": filters,
        "image": filters.image,
        "virtual-sensors": qb.virtual_sensors(evoked, forward, RIGHT, **EVOKED),
        "region-filters": regions,
        "region-time-courses": regions.apply(evoked),
        "resolution": qb.resolution_kernel(surface.helmet("mag148")[0], RIGHT),
        "differential": clinical.differential(fall, forward, **BETA),
        "time-frequency-image": clinical.time_frequency_image(fall, forward, **sliding),
        "laterality": clinical.laterality(fall, forward, **BETA),
        "event-related": clinical.event_related(evoked, forward, **EVOKED),
        "spikes": clinical.spikes(raw, forward),
        "marked-spikes": clinical.marked_spikes(raw, forward, times=ONSETS[:5]),
        "extent": clinical.patch_extent(patch, cortex, **EVOKED),
    }


def main(commit, data):
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    commands = {line.split()[0] for line in surface.COMMANDS.values()}
    commands |= {"inspect", "demo", "reproduce", "batch"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        surface.write_recordings(Path(folder))
        real = {n: surface.real(n, data, f"real{k}") for k, n in enumerate(surface.REAL)}
        pins = {
            "package": {"version": qb.__version__},
            "interface": surface.interface(),
            "flags": {command: surface.flags(command) for command in sorted(commands)},
            "outputs": {name: surface.command_outputs(name) for name in surface.COMMANDS},
            "study outputs": surface.study_outputs(),
            "peaks": {name: surface.peaks(run()) for name, run in surface.ANALYSES.items()},
            "real peaks": {name: surface.peaks(result) for name, result in real.items()},
        }
        for name, result in small_results(data).items():
            result.save(HERE.parent / "saved" / commit / f"{name}.h5")
    parts = (
        f'"{part}": {{\n' + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in rows.items()) + "\n}"
        for part, rows in pins.items()
    )
    with (HERE / f"{commit}.json").open("x") as file:
        file.write("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]).resolve())
