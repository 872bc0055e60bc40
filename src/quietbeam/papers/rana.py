"""Rana, Vaina and Hämäläinen: cross-talk from auditory cortex into the superior temporal sulcus."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import mne
import nibabel
import numpy as np

from ..analysis.regions.analyse import make_region_filters
from ..base.errors import InputError
from ..base.types import Array
from ..head.source_space.cortex import Cortex
from ..simulate.helmets import helmet
from ..simulate.recordings import add, epochs
from ..simulate.sources import Dipole
from .bench import CORTEX_SHIFT, Setup, covariance_of
from .findings import Claim, Curves, Finding, Picture

SOURCE = "Rana poster"
HEMISPHERE = 10242  # vertices of fsaverage5, which are the first of fsaverage too
# Each region's onset in seconds; its names in aparc.a2009s and aparc; its MNI centre and area.
ONSETS = {"auditory": 0.0, "STS": 0.3}
NAMES = {
    "auditory": (b"G_temp_sup-G_T_transv", b"transversetemporal"),
    "STS": (b"S_temporal_sup", b"bankssts"),
}
PATCHES = {"auditory": ((0.048, -0.018, 0.006), 4e-4), "STS": ((0.048, -0.030, -0.002), 12e-4)}
NEIGHBOURING, MOMENT, TRIALS = 0.03, 100e-9, 300
TOLERATED = 0.25
SUPPRESSION = "Suppression, k = 12"
METHODS: dict[str, dict[str, Any]] = {
    "Minimum norm": {"method": "minimum-norm"},
    "Nulling, k = 12": {"method": "nulling", "components": 12},
    SUPPRESSION: {"method": "suppression", "components": 12},
    "Nulling, automatic k": {"method": "nulling"},
    "Suppression, automatic k and α": {"method": "suppression"},
}


def read_regions(path: Path) -> dict[str, Array]:
    """The two regions' vertices in a right hemisphere's annotation of fsaverage or fsaverage5."""
    remedy = "Give rh.aparc.a2009s.annot or rh.aparc.annot of fsaverage5 or fsaverage."
    try:
        numbers, _, names = nibabel.freesurfer.read_annot(path)
    except Exception as error:  # the reader fails in many ways on another kind of file
        raise InputError(f"Cannot read {path} as a FreeSurfer annotation. {remedy}") from error
    regions = {
        region: np.flatnonzero(
            np.isin(numbers[:HEMISPHERE], [k for k, name in enumerate(names) if name in known])
        )
        for region, known in NAMES.items()
    }
    fits = len(numbers) in (HEMISPHERE, 163842) and all(map(len, regions.values()))
    if not fits or path.name.startswith("lh"):
        raise InputError(f"{path} does not label fsaverage's right auditory cortex. {remedy}")
    return regions


def _members(setup: Setup, src: Any, cortex: Cortex) -> dict[str, Array]:
    """The regions' source locations, as vertices of the right hemisphere."""
    regions = setup.regions or {
        name: cortex.patch(CORTEX_SHIFT + centre, area) - HEMISPHERE
        for name, (centre, area) in PATCHES.items()
    }
    auditory, sulcus = (np.intersect1d(regions[name], src[1]["vertno"]) for name in ONSETS)
    places = cortex.positions[HEMISPHERE:]
    near = np.linalg.norm(places[sulcus] - places[auditory].mean(axis=0), axis=1) < NEIGHBOURING
    return {"auditory": auditory, "STS": np.setdiff1d(sulcus[near], auditory)}


def cross_talk(setup: Setup) -> Finding:
    """Figure 2: the three methods' time course of the sulcus."""
    info, times = helmet("vectorview", 100), np.arange(70) / 100
    forward = setup.on_cortex(info)
    cortex = Cortex.of(forward["src"])
    members = _members(setup, forward["src"], cortex)
    labels = {name: mne.Label(vertices, hemi="rh") for name, vertices in members.items()}
    pulses = {name: np.abs(times - onset - 0.095) < 0.1 for name, onset in ONSETS.items()}
    sources = [
        Dipole(cortex.positions[k], cortex.normals[k], MOMENT / len(vertices), pulses[name])
        for name, vertices in members.items()
        for k in HEMISPHERE + vertices
    ]
    traces, scores = defaultdict(list), defaultdict(list)
    for seed in setup.seeds(3):
        background = epochs(info, n_trials=TRIALS, tmin=-0.3, tmax=times[-1], seed=seed)
        rest = covariance_of(background, stop=0)
        noise = background.crop(0).average()
        clean = add(mne.EvokedArray(0 * noise.data, info), sources)
        active = covariance_of(add(background, sources))
        make = partial(make_region_filters, info, forward, labels, active, noise_cov=rest)
        trade = make(**METHODS[SUPPRESSION]).trade
        assert trade is not None
        leaks, snrs = trade.leak[0, :, 1], trade.snr[0, :, 1]
        alpha = trade.alphas[np.argmax(np.where(leaks < TOLERATED, snrs, 0))]
        for name, options in METHODS.items():
            filters = make(**options, alpha=alpha if name == SUPPRESSION else None)
            signal, left = (filters.apply(part).data[1] for part in (clean, noise))
            leak, height = (signal[pulse].mean() for pulse in pulses.values())
            traces[name].append((signal + left) / height)
            scores[name].append([100 * abs(leak / height), abs(height) / np.sqrt(np.mean(left**2))])
    mean = {name: np.mean(row, axis=0) for name, row in scores.items()}
    said = [f"leak {leak:.1f} %, SNR {snr:.1f}" for leak, snr in mean.values()]
    norm, nulling, suppression, *_ = mean.values()
    claims = [
        Claim(
            "Minimum norm leaks the auditory pulse into STS at over 25 % of STS's own",
            "cross-talk",
            said[0],
            norm[0] > 25,
        ),
        Claim(
            "Nulling with k = 12 leaks under 10 %, but has under a fifth of minimum norm's SNR",
            "completely suppressed",
            said[1],
            nulling[0] < 10 and nulling[1] < norm[1] / 5,
            "How much nulling costs depends on k and on the regions, which the poster leaves open.",
        ),
        Claim(
            "Subspace suppression with the same k, tuned to a leak under 25 %, triples nulling's "
            "SNR",
            "recovered, with a little leak",
            f"{said[2]}, {suppression[1] / nulling[1]:.1f} times nulling's",
            suppression[1] > 3 * nulling[1],
            "Suppression drops the components that overlap, but keeps the faint ones that carry "
            f"the noise. Plain truncation to fewer components gives {said[3]}.",
        ),
    ]
    panels: list[Curves | Picture] = [
        Curves("time (s)", "STS output", times, {"output": row[0], "truth": pulses["STS"]}, name)
        for name, row in list(traces.items())[:4]
    ]
    table = {"Method": list(mean)} | {
        label: [row[k] for row in mean.values()] for k, label in enumerate(("Leak (%)", "SNR"))
    }
    origin = "from the given parcellation" if setup.regions else "grown as patches of 4 and 12 cm²"
    setting = (
        "Published: right auditory cortex and STS, square pulses of 200 ms at 0 and 300 ms, and "
        "300 trials of 700 ms. Ours: a Vectorview helmet; the fsaverage5 cortex; regions "
        f"{origin}, with STS cut to within 30 mm of auditory cortex "
        f"({len(members['auditory'])} and {len(members['STS'])} sources); 100 nAm spread over "
        "each; resting background; k = 12, and the α with the best SNR at a leak under 25 %; three "
        "draws. The poster gives no amplitude, so SNRs of the average are compared as ratios. Its "
        "overlap term is defined only for regions of equal size, and we use a norm in its place."
    )
    rows = [panels[:2], panels[2:]]
    caption = "The first draw's average, each scaled so that the STS pulse is one."
    title = "Cross-talk between neighbours"
    return Finding("cross-talk", SOURCE, title, setting, claims, rows, caption, table)
