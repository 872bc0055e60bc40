"""Spikes: streaming time and memory, detection, and cortical patches. Prints Markdown tables.

python benchmarks/spikes.py [streaming] [detection] [patches]

The last two need the real recordings in ../shared/data.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import mne
import numpy as np

import quietbeam as qb

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
sys.path.insert(0, str(ROOT / "tests"))
from clinical import cases  # noqa: E402

SPACING = 6.4  # mm, which gives just over 10,000 locations
DRAWS = 4
DENSITY = 1e-3  # 1 nAm/mm²


def table(columns, rows):
    for row in (columns, ["---"] * len(columns)):
        print("| " + " | ".join(row) + " |")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def median(values, digits=1):
    return f"{np.median(values):.{digits}f}" if len(values) else "–"


def write_recordings(folder):
    onsets = cases.spike_times(600, 100, np.random.default_rng(0))
    source = cases.spiking(cases.HAND, 300, onsets)
    raw = qb.simulate.raw(qb.simulate.helmet("ctf275", 600), [source], duration=600)
    for minutes in (2, 10):
        raw.save(Path(folder) / f"{minutes}_raw.fif", tmax=60 * minutes - 0.002)


def streamed(folder, minutes):
    """Run the command in a process of its own, from the file to the report."""
    out = folder / str(minutes)
    words = ["spikes", folder / f"{minutes}_raw.fif", "--spacing", str(SPACING), "--out", out]
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, "-m", "quietbeam", *words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start
    assert status == 0
    result = qb.load(out)
    return (
        minutes,
        len(result.sensors.ch_names),
        len(result.image.values),
        f"{seconds:.0f}",
        f"{usage.ru_utime + usage.ru_stime:.0f}",
        f"{usage.ru_maxrss * (1 if sys.platform == 'darwin' else 1024) / 1e6:.0f}",
        f"{cases.millimetres(result.peaks[0].position, cases.HAND):.1f}",
    )


def streaming():
    columns = ["Minutes", "Channels", "Locations", "Time (s)", "CPU (s)", "Peak memory (MB)"]
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts from its parent's, so the parent never holds the data.
        subprocess.run([sys.executable, __file__, "--write", folder], check=True)
        table([*columns, "Error (mm)"], (streamed(Path(folder), minutes) for minutes in (2, 10)))


def real_background():
    raw = mne.io.read_raw_fif(DATA / "audvis" / "audvis_raw.fif", preload=True)
    raw.info["bads"] = ["MEG 2443"]
    return raw.pick("meg")


def detection_rows():
    real, rng = real_background(), np.random.default_rng(300)
    backgrounds = {"Real, Vectorview": [real] * DRAWS}
    for name, helmet in (("Simulated, CTF 151", "ctf151"), ("Simulated, EEG 64", "eeg64")):
        info = qb.simulate.helmet(helmet, 300)
        backgrounds[name] = [qb.simulate.raw(info, duration=60, seed=300 + k) for k in range(DRAWS)]
    for name, recordings in backgrounds.items():
        forward = qb.make_forward(recordings[0].info, spacing=0.008)
        for nam, rate in ((0, 0), (150, 20), (300, 5), (300, 20), (300, 120), (1500, 20)):
            planted, hits, false, minutes, errors = 0, 0, 0, 0, []
            for raw in recordings[: 1 if recordings[0] is real and not nam else DRAWS]:
                seconds, position = raw.times[-1], cases.anywhere(rng)
                onsets = cases.spike_times(seconds, round(rate * seconds / 60), rng)
                source = cases.spiking(position, nam, onsets, rng.uniform(0, np.pi))
                result = qb.clinical.spikes(qb.simulate.add(raw, [source]), forward)
                found, extra = cases.detection(result.times, onsets)
                planted, hits, false = planted + len(onsets), hits + found, false + extra
                minutes += seconds / 60
                errors += [cases.millimetres(peak.position, position) for peak in result.peaks[:1]]
            shown = (f"{hits / planted:.0%}", median(errors)) if nam else ("–", "–")
            peaks = f"{len(errors)} of {round(minutes * 60 / seconds)}"
            yield name, nam, rate, peaks, *shown, f"{false / minutes:.2f}"


def detection():
    columns = ["Background", "Spike (nAm)", "A minute", "Draws with a peak", "Sensitivity"]
    table([*columns, "Median error (mm)", "False alarms a minute"], detection_rows())


def patch_rows():
    raw, rng = real_background(), np.random.default_rng(200)
    src = DATA / "subjects" / "fsaverage5" / "bem" / "fsaverage5-ico-4-src.fif"
    forward = qb.make_forward(raw.info, src=src, trans="fsaverage")
    moved = raw.info.copy()
    moved["dev_head_t"]["trans"][:3, 3] += 0.003 / np.sqrt(3)
    wrong = qb.make_forward(moved, src=src, trans="fsaverage")
    cortex = forward["source_rr"]
    for area in (1, 3, 6, 15, 28, 44):
        errors, extents = [], []
        for _ in range(DRAWS):
            centre = cortex[np.linalg.norm(cortex - cases.anywhere(rng), axis=1).argmin()]
            onsets = cases.spike_times(raw.times[-1], 10, rng)
            size, train = 1e-4 * area, cases.spike_train(onsets)
            patch = qb.simulate.Patch(forward["src"], centre, size, size * DENSITY, train)
            data = qb.simulate.add(raw, [patch])
            members = patch.elements()[0]
            for peak in qb.clinical.spikes(data, forward).peaks[:1]:
                distances = np.linalg.norm(np.vstack([centre, members]) - peak.position, axis=1)
                errors.append((1e3 * distances[0], 1e3 * distances.min()))
            for is_wrong, model in enumerate((forward, wrong)):
                marked = qb.clinical.marked_spikes(
                    data, model, times=onsets, average=True, extent=True
                )
                extents += [
                    (is_wrong, 1e4 * p.extent.area, cases.millimetres(p.extent.position, centre))
                    for p in marked.peaks
                ]
        cells = [area, f"{len(errors)} of {DRAWS}", *map(median, np.reshape(errors, (-1, 2)).T)]
        for is_wrong in (0, 1):
            areas, offsets = np.reshape([e[1:] for e in extents if e[0] == is_wrong], (-1, 2)).T
            span = f" ({areas.min():.2g} to {areas.max():.2g})" if len(areas) else ""
            cells += [median(areas) + span, median(offsets)]
        yield cells


def patches():
    blind = ["Area (cm²)", "Found unmarked", "Peak to centre (mm)", "Peak to patch (mm)"]
    fitted = ["Extent (cm²)", "Its centre (mm)", "Extent, 3 mm off", "Its centre, 3 mm off"]
    table(blind + fitted, patch_rows())


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", qb.QuietbeamWarning)
    if sys.argv[1:2] == ["--write"]:
        write_recordings(sys.argv[2])
    else:
        parts = {"streaming": streaming, "detection": detection, "patches": patches}
        for name in sorted(sys.argv[1:] or parts, key=list(parts).index):  # while memory is small
            parts[name]()
