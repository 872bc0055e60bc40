"""Each source's own coherence with the reference: in the band, over frequency, and in time."""

from typing import NamedTuple

import numpy as np

from ...base.heuristics import LEAST_DELAY, SEARCH_LOCATIONS
from ...base.types import Array
from ...core.coherence import Coupling, delayed_copies, timing
from ...core.covariance import coherency, scatter
from ...core.permutation import bootstrap_counts
from ...core.power import band_bins
from ...core.scan import polarity, safe_reciprocal
from .result import CoherencePeak
from .search import CoherentSources
from .spectra import Spectra

COHERENCE_SPECTRUM = 45.0  # Hz that a peak's spectrum reaches, or twice the band's top if more


class Measured(NamedTuple):
    """The fields of these names in `Coherence`."""

    peaks: tuple[CoherencePeak, ...]
    frequencies: Array
    coherency: Array
    chance: float


def measure(spectra: Spectra, sources: CoherentSources) -> Measured:
    """Read the data again through the sources' filters, which null one another and any seed."""
    prepared, found, options = spectra.prepared, sources.found, sources.options
    if not found:
        return Measured((), np.zeros(0), np.zeros((0, 0), complex), 0.0)
    grid, (low, high) = sources.searched.grid(), spectra.band
    index = np.array([grid.distances(item.source.position).argmin() for item in found])
    orientations = np.array([item.source.orientation for item in found])
    signs = polarity(orientations, sources.searched.normals(index))[:, None]
    weights = signs * sources.weights @ sources.space.matrix
    if sources.seed is not None:
        # The seed's filter passes some of each source, which that source's own filter gives back.
        whole = prepared.fields().coarse(SEARCH_LOCATIONS).grid()
        fields = np.array([whole.at(item.source.position)[0] for item in found])
        leaks = np.einsum("ka,kam,m->k", signs * orientations, fields, sources.seed.weights)
        weights = np.vstack(
            [weights, sources.seed.weights @ prepared.space.matrix - leaks @ weights]
        )

    info = prepared.reader.info
    top = min(max(2 * high, COHERENCE_SPECTRUM), info["lowpass"], 0.45 * info["sfreq"])
    wide = min(info["highpass"], low), max(top, high)
    frequencies, signals, reference, _ = spectra.terms(weights, wide)
    signals = signals.astype(complex)
    if reference is None:
        signals, reference = signals[:, :-1], signals[:, -1]
    both = np.concatenate([signals, reference[:, None]], axis=1)
    each = coherency(np.array([scatter(both[..., [f]]) for f in range(len(frequencies))]))

    inside = np.isin(frequencies, band_bins(spectra.length, prepared.reader.sfreq, spectra.band)[1])
    signals, reference, hz = signals[..., inside], reference[:, inside], frequencies[inside]
    powers = np.sum(np.abs(signals) ** 2, axis=(0, 2)) / len(signals)
    copies = delayed_copies(reference, hz, spectra.longest_delay)
    coupling = Coupling.of(signals, copies, sources.bounds, np.diag(powers))
    explained = np.sum((coupling.imaginary if options.imaginary else coupling).mean ** 2, axis=1)
    cross = np.add.reduceat(signals * reference.conj()[:, None], sources.bounds[:-1])
    rng = np.random.default_rng(options.statistics.seed)
    counts = bootstrap_counts(len(cross), options.statistics.bootstraps, rng)
    seconds = spectra.length / prepared.reader.sfreq
    reach = min(2 * max(spectra.longest_delay, LEAST_DELAY), seconds / 2)

    in_head = sources.searched.in_head_frame(signs * orientations, index)
    peaks = tuple(
        CoherencePeak(
            item.source.position,
            in_head[k],
            float((explained * safe_reciprocal(powers))[k]),
            float(np.sqrt(explained[k])),
            p_value=item.p_value,
            **item.region.for_peak(),
            **timing(cross[:, k], hz, reach, counts)._asdict(),
        )
        for k, item in enumerate(found)
    )
    # The squared coherence of n independent segments exceeds c with the chance (1 − c)ⁿ⁻¹.
    count = len(np.unique(spectra.units)) - (len(spectra.pieces) - len(signals))
    chance = 1 - options.statistics.alpha ** (1 / max(count - 1, 1))
    return Measured(peaks, frequencies, each[:, :-1, -1].T.copy(), chance)
