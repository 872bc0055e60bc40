"""``qb.rest``."""

from typing import Any

import mne
import numpy as np

from ...base.advice import argument
from ...base.choices import LEAKAGE
from ...base.errors import InputError, check_choice, listing
from ...base.heuristics import BAND_EDGES, FEWEST_SEGMENTS, PEAK_FLANKS
from ...base.notes import record_choice
from ...base.types import Array, Band, Reject
from ...core.common_filter import NoiseBasis
from ...core.connectivity import Coupling
from ...head.labels.regions import Members, Regions
from ...prepare.null_constraints import Null, described
from ...prepare.prepare import prepare
from ...prepare.prepared import PreparedData
from ...prepare.quality import data_quality
from ...prepare.spec import ContrastSpec
from ...sensors.recording import Recordings, as_recording
from ...sensors.windows import as_pair
from ..run import analysis
from .bands import Bands, Edges, named_bands, within
from .maps import make_maps, peak_bins
from .result import Network, Rest, RestRegions
from .sources import Candidates, noise_basis, regions_of
from .welch import Welch

COMMON_LOADING = 0.4  # of filters for all frequencies, lest a strong source cancel itself; tuned
NETWORK_LOADING = 0.03  # of a band's filters for networks, which gain from being sharp; tuned


@analysis
def rest(
    data: Recordings,
    forward: mne.Forward | None = None,
    *,
    bands: Bands | None = None,
    regions: Regions | str | None = "auto",
    empty_room: Recordings | None = None,
    peak_band: Band = (6.0, 14.0),
    leakage: str = "multi-source",
    null: Null | None = None,
    reject: Reject = "auto",
) -> Rest:
    """Map the rhythms of ongoing activity, and measure how regions are coupled in them.

    Parameters
    ----------
    data : mne.io.Raw or mne.Epochs, or a list of runs
        It needs no control and no filtering. Raw data on disk are streamed.
    forward : mne.Forward, optional
        By default, a 5 mm grid in a head model that is fitted to the recording.
    bands : list of names or of pairs in Hz, or a dict of pairs by name, optional
        By default delta (1–4 Hz), theta (4–8), alpha (8–13), beta (13–30) and gamma (30–45), as far
        as the recording's filters pass them.
    regions : "auto", None, or as in `make_region_filters`, default="auto"
        "auto" is the cerebral cortex of the AAL atlas. None gives the maps alone.
    empty_room : mne.io.Raw, optional
        Its power is subtracted from the maps of power. Process it as the data were processed.
    peak_band : pair of float, default=(6.0, 14.0)
        Where the peak frequency is sought, in Hz.
    leakage : {"multi-source", "pairwise"}, default="multi-source"
        Each pair of signals is always orthogonalised. "multi-source" also makes each region's
        filter keep out the other regions' sources, and "pairwise" leaves it a plain LCMV filter.
    null : region or topography, or a list of them, optional
        What no filter may pass, as in `~quietbeam.localize`.
    reject : "auto", dict or None, default="auto"
        Which trials or stretches to leave out, as in `~quietbeam.localize`.

    Returns
    -------
    Rest
        Maps of each band's power and of the peak frequency, the regions' time courses, and each
        band's network.

    References
    ----------
    Hipp JF, Hawellek DJ, Corbetta M, Siegel M, Engel AK (2012). Large-scale cortical correlation
    structure of spontaneous oscillatory activity. Nature Neuroscience 15:884-890.

    Vinck M, Oostenveld R, van Wingerden M, Battaglia F, Pennartz CMA (2011). An improved index of
    phase-synchronization for electrophysiological data in the presence of volume-conduction, noise
    and sample-size bias. NeuroImage 55:1548-1565.

    Moiseev A, Gaspar JM, Schneider JA, Herdman AT (2011). Application of multi-source minimum
    variance beamformers for reconstruction of correlated neural activity. NeuroImage 58:481-496.

    Examples
    --------
    A beta rhythm comes from (45, 0, 70) mm. The map's largest value lies within 2 cm of it.

    >>> import numpy as np
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> source = qb.simulate.Dipole((0.045, 0, 0.07), (0, 1, 0), 30e-9, qb.simulate.Oscillation())
    >>> raw = qb.simulate.raw(info, [source], duration=20)
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> result = qb.rest(raw, forward, bands=["alpha", "beta"], regions=None)
    >>> result.bands
    {'alpha': (8.0, 13.0), 'beta': (13.0, 30.0)}
    >>> beta = result.relative["beta"]
    >>> print(np.linalg.norm(beta.positions[beta.values.argmax()] - source.position) < 0.02)
    True
    """
    # 1. The frequencies, and the data in segments.
    data = as_recording("data", data)
    check_choice("leakage", leakage, LEAKAGE)
    named, peak, span = frequencies_of(data.info, bands, peak_band)
    spec = ContrastSpec.of_ongoing(data, span, reject=reject, empty_room=empty_room)
    prepared = prepare(spec, forward, null=null)
    members = regions_of(regions, prepared)
    segments = Welch(prepared.ongoing, prepared.space, span)
    named = _resolved(named, segments, bands is None)

    # 2. One pass gives the covariances: of each band, of the span, and of each bin near the peak.
    edges, (bins, inside) = list(named.values()), peak_bins(segments, peak)
    covariances = segments.covariances([*edges, span, *((hz, hz + 1e-3) for hz in bins)])
    # What serves all frequencies gives each band an equal say, or the slowest would decide alone.
    balanced = np.sum([c / c.trace() for c in covariances[: len(edges) + 1]], axis=0)
    common = noise_basis(prepared, balanced, segments.samples(span), COMMON_LOADING)

    # 3. The maps, and then the regions.
    maps = make_maps(prepared, segments, edges, covariances, common, (bins, inside))
    image, signals, networks = prepared.fields().image, None, {}
    if members:
        own, is_joint = covariances[: len(edges)], leakage == "multi-source"
        signals, found = _regions(prepared, segments, members, edges, own, common, is_joint)
        networks = dict(zip(named, found, strict=True))
    settings: dict[str, Any] = dict(data=repr(data), peak_band=peak, span=span)
    settings |= dict(empty_room=empty_room and repr(empty_room), null=described(null))
    return Rest(
        named,
        {n: image(v, f"{n} power ((A·m)²)") for n, v in zip(named, maps.absolute, strict=True)},
        {n: image(v, f"relative {n} power") for n, v in zip(named, maps.relative, strict=True)},
        image(maps.peak_frequency, "peak frequency (Hz)"),
        signals,
        networks,
        segments.data.seconds,
        settings=settings | dict(leakage=leakage, reject=spec.reject),
        quality=data_quality(prepared),
    )


def frequencies_of(
    info: mne.Info, bands: Bands | None, peak_band: Band
) -> tuple[dict[str, Edges], Edges, Edges]:
    """The bands, that of the peak, and the span of all frequencies that are analysed."""
    named = named_bands(bands, info)
    low, high = as_pair(argument("peak_band"), peak_band, "Hz")
    if not low or not high or low < 0:
        raise InputError(f"Give {argument('peak_band')} two frequencies above zero.")
    ends = [*BAND_EDGES, low * PEAK_FLANKS[0], high * PEAK_FLANKS[1], *np.ravel([*named.values()])]
    return named, (low, high), within((min(ends), max(ends)), info)


def _resolved(named: dict[str, Edges], segments: Welch, may_drop: bool) -> dict[str, Edges]:
    """The bands that the segments resolve. Too few segments are refused."""
    seconds = segments.length / segments.data.reader.sfreq
    if len(segments.segments) < FEWEST_SEGMENTS:
        raise InputError(
            f"The good data give {len(segments.segments)} segments of {seconds:.2g} s, and spectra "
            f"need {FEWEST_SEGMENTS}. Give a longer recording; networks need minutes."
        )
    kept = {
        n: band for n, band in named.items() if len(segments.frequencies[segments.bins(band)]) > 1
    }
    if not kept or (len(kept) < len(named) and not may_drop):
        raise InputError(
            f"Segments of {seconds:.2g} s resolve steps of {1 / seconds:.2g} Hz, too few for "
            f"{listing([n for n in named if n not in kept])}. Widen it, or give longer trials."
        )
    why = f"as far as the data hold them, and segments of {seconds:.2g} s resolve them"
    record_choice("bands (Hz)", [f"{n} {low:g}–{high:g}" for n, (low, high) in kept.items()], why)
    record_choice("total power (Hz)", list(segments.span), "what relative power is a share of")
    return kept


def _regions(
    prepared: PreparedData,
    segments: Welch,
    members: Members,
    bands: list[Edges],
    covariances: Array,
    common: NoiseBasis,
    is_joint: bool,
) -> tuple[RestRegions, list[Network]]:
    """Time courses and networks, from each band's covariance and the basis of the common one."""
    candidates = Candidates(prepared, members)
    dipoles = [
        candidates.dipoles(noise_basis(prepared, c, segments.samples(band), NETWORK_LOADING))
        for c, band in zip(covariances, bands, strict=True)
    ]
    sums = [Coupling(len(members)) for _ in bands]
    for signals in segments.analytic(bands, [own.weights(is_joint) for own in dipoles]):
        for coupling, some in zip(sums, signals, strict=True):
            coupling.add(some)
    networks = [
        Network(coupling.envelope_correlation(), coupling.phase_lag_index(), own.positions)
        for coupling, own in zip(sums, dipoles, strict=True)
    ]
    names, locations = (list(column) for column in zip(*members, strict=True))
    broad = candidates.dipoles(common)
    courses, sfreq = segments.time_courses(broad.weights(is_joint))
    where = broad.positions, broad.orientations
    return RestRegions(names, locations, *where, courses, prepared.reader.tmin, sfreq), networks
