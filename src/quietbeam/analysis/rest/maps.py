"""Maps of power and of peak frequency."""

from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ...base.heuristics import FEWEST_SEGMENTS, PEAK_FLANKS
from ...base.notes import record_choice
from ...base.types import Array
from ...core.common_filter import NoiseBasis, z_score_design
from ...core.covariance import loaded_whitener, scatter
from ...core.design import BeamformerTerms
from ...core.scan import batch_matmul, safe_reciprocal
from ...core.spectral_peak import peak_frequency
from ...inverse.beamformer import Beamformer
from ...prepare.conditions import Condition
from ...prepare.prepared import PreparedData
from ...prepare.screening import brain_fields
from .bands import Edges, within
from .welch import Welch

PEAK_ERRORS = 4.0  # standard errors by which a spectral peak exceeds the power law under it
MODEL_LOADING = 0.05  # share of noise; less lights up the brain's edge, and more its centre; tuned


class Maps(NamedTuple):
    """``absolute`` and ``relative`` have a row for each band."""

    absolute: Array
    relative: Array
    peak_frequency: Array


def peak_bins(segments: Welch, band: Edges) -> tuple[Array, Array]:
    """The frequencies of a band with its flanks, and which are its own. None, if any is lacking."""
    own = segments.frequencies[segments.bins(np.multiply(band, PEAK_FLANKS).tolist())]
    inside = (own >= band[0] - 1e-6) & (own <= band[1] + 1e-6)
    if inside.sum() >= 3 and not inside[[0, -1]].any():
        return own, inside
    why = f"The data do not resolve {band[0]:g} to {band[1]:g} Hz and its flanks."
    record_choice("peak frequency", "not mapped", why)
    return own[:0], inside[:0]


def make_maps(
    prepared: PreparedData,
    segments: Welch,
    bands: list[Edges],
    covariances: Array,
    common: NoiseBasis,
    peak: tuple[Array, Array],
) -> Maps:
    """Power and peak frequency, from the covariances of the bands, the span and the peak's bins.

    Relative power and peak frequency compare frequencies through one adaptive filter, whose gain
    drops out. That filter cancels the more of a source the stronger it is, so absolute power has
    filters that do not adapt.
    """
    count, powers = len(bands), list(covariances)
    if len(prepared.readers) > 1:
        room = _empty_room(prepared, segments).covariances([*bands, segments.span])
        powers[: count + 1] = covariances[: count + 1] - room
    fields = prepared.fields()
    absolute = _scan(Beamformer.of(fields, _standardised(prepared)), powers[:count])
    own, (total,), spectra = np.split(
        _scan(Beamformer.of(fields, common.design()), powers), [count, count + 1]
    )
    frequency = np.full(len(total), np.nan)
    if len(spectra):
        frequency = peak_frequency(spectra.T, *peak, PEAK_ERRORS / np.sqrt(len(segments.segments)))
    return Maps(absolute / fields.directions, (own * safe_reciprocal(total)).clip(0, 1), frequency)


def _standardised(prepared: PreparedData) -> BeamformerTerms:
    """Minimum-norm filters that all give 1 for a background of 1 A·m (Pascual-Marqui, 2002).

    With unit gain, a filter near the centre of the head would be the loudest of all. Here the
    background comes from all over the brain, and reaches the sensors alike from every depth.
    """
    names, lead = prepared.space.ch_names, prepared.lead
    fields = brain_fields(prepared.spec.info, names, lead)
    fields = (
        prepared.fields()[:] if fields is None else batch_matmul(fields, prepared.space.matrix.T)
    )
    sizes = np.linalg.norm(fields, axis=(1, 2))
    fields *= (np.median(sizes) * safe_reciprocal(sizes, 1e-6 * np.median(sizes)))[:, None, None]
    model = scatter(fields.swapaxes(1, 2)) / (len(fields) * fields.shape[1])
    return z_score_design(loaded_whitener(model, MODEL_LOADING))


def _scan(beamformer: Beamformer, covariances: list[Array]) -> Array:
    """Σ wᵀCw over each location's directions, as (covariances, locations)."""
    basis = beamformer.terms.basis
    forms = [(basis.T @ covariance @ basis).astype(np.float32) for covariance in covariances]

    def powers(_: object, filters: Array) -> Array:
        return np.array([np.einsum("nkr,nkr->n", batch_matmul(filters, f), filters) for f in forms])

    return np.hstack(list(beamformer.scan(powers, "Maps"))).clip(0).astype(float)


def _empty_room(prepared: PreparedData, segments: Welch) -> Welch:
    """The empty room's segments, which are as long as the data's."""
    reader, seconds = prepared.readers[1], segments.length / prepared.reader.sfreq
    room = Welch(Condition(reader, slice(None)), segments.space, segments.span, seconds)
    if room.length < round(seconds * reader.sfreq) or len(room.segments) < FEWEST_SEGMENTS:
        raise InputError(
            f"The empty room has too few good stretches of {seconds:.2g} s. Give a longer one."
        )
    if within(segments.span, reader.info) != segments.span:
        raise InputError(
            "The empty room does not hold all of {:g} to {:g} Hz. Filter it as the data were "
            "filtered.".format(*segments.span)
        )
    record_choice("empty room (s)", round(room.data.seconds, 1), "its power is subtracted")
    return room
