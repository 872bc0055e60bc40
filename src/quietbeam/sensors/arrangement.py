"""Whether the data of some channels fit their positions."""

from collections.abc import Sequence

import mne
import numpy as np
from scipy.spatial.distance import cdist

from ..base.types import Array
from ..core.covariance import scatter
from ..core.power import band_terms
from ..core.scan import safe_reciprocal
from ..core.temporal import independent_terms
from .names import locate
from .reader import DataReader
from .segments import tiles

ARRANGEMENT_BAND = (5.0, 30.0)  # Hz; above drifts, and below the mains and most muscle
ARRANGEMENT_SEGMENTS = 24  # that are judged, for speed
ARRANGEMENT_SECONDS = 0.5  # in each, which resolve that band
FEWEST_ARRANGED = 16  # sensors of a type; fewer have no neighbours to speak of
ARRANGEMENT_PATTERNS = (2, 6)  # topographies above the noise: at least, to judge, and at most
SMOOTH_DIRECTIONS = 1 / 3  # share of the directions that count as smooth


def sampled_terms(reader: DataReader) -> Array | None:
    """Fourier terms (segments, channels, terms) of a few segments, where the brain is loudest."""
    segments = reader.segments()
    length = min(
        round(ARRANGEMENT_SECONDS * reader.sfreq), max(stop - start for _, start, stop in segments)
    )
    if ARRANGEMENT_BAND[1] * length < 2 * reader.sfreq or reader.sfreq < 4 * ARRANGEMENT_BAND[0]:
        return None
    pieces = tiles(segments, length)
    chosen = pieces[:: -(-len(pieces) // ARRANGEMENT_SEGMENTS)]
    with np.errstate(invalid="ignore"):
        terms = [band_terms(reader.read(piece), reader.sfreq, ARRANGEMENT_BAND) for piece in chosen]
    return np.nan_to_num(terms, posinf=0, neginf=0)


def smoothness(terms: Array, info: mne.Info, names: Sequence[str], kind: str) -> float | None:
    """The share of one sensor type's typical pattern that lies in the smoothest directions.

    Fields from the head or the room come near 1. With the channels in a random order, it is the
    share of directions that count as smooth. It is None if the data hold too few patterns to tell.
    """
    places = np.array([info["chs"][at]["loc"] for at in locate(names, info["ch_names"])])
    sites = len(names) / (2 if kind == "grad" else 1)  # planar gradiometers come in pairs
    if sites < FEWEST_ARRANGED or (smooth := _smooth_directions(places, kind)) is None:
        return None
    terms = terms - terms.mean(axis=1, keepdims=True)  # which no order would change
    terms *= safe_reciprocal(np.sqrt(np.sum(terms**2, axis=(0, 2))))[:, None]
    values, patterns = np.linalg.eigh(scatter(terms))
    if not values[-1] > 0:
        return None
    # Independent noise stays below the edge of Marchenko and Pastur.
    samples = len(terms) * independent_terms(patterns[:, -FEWEST_ARRANGED:].T @ terms)
    edge = (1 + np.sqrt(len(names) / samples)) ** 2
    fewest, most = ARRANGEMENT_PATTERNS
    if (count := min(int(np.sum(values > 1.5 * edge)), most)) < fewest:
        return None
    return float(np.median(np.sum((smooth.T @ patterns[:, -count:]) ** 2, axis=0)))


def _smooth_directions(places: Array, kind: str) -> Array | None:
    """Orthonormal columns for the patterns that vary least from one sensor to the next."""
    if not np.isfinite(places[:, :3]).all() or not np.ptp(places[:, :3], axis=0).any():
        return None
    distances = cdist(places[:, :3], places[:, :3])
    kernel = np.exp(-distances / np.median(distances))
    if kind != "eeg":  # A planar gradiometer looks along its x axis, and other coils along z.
        axes = np.nan_to_num(places[:, 3:6] if kind == "grad" else places[:, 9:12])
        if not axes.any():
            return None
        kernel *= axes @ axes.T
    return np.linalg.eigh(kernel)[1][:, -round(SMOOTH_DIRECTIONS * len(kernel)) :]
