"""What a person needs in order to accept or reject each spike."""

from dataclasses import replace

import numpy as np

from ....base.types import Array
from ....prepare.quality import data_quality
from ....results.field_fit import DipoleModel, FieldMap
from ....sensors.filtering import BandPass
from .context import Fitted, SpikeContext
from .result import Spikes, SpikeView

REVIEW_BAND = (3.0, 70.0)  # Hz; wide enough for a spike's true shape and its slow wave
MOST_VIEWS = 100  # spikes that are kept for review, for the size of a report
_AROUND = 0.4  # seconds kept to each side of a spike
_CHANNELS = 8


def with_review(result: Spikes, context: SpikeContext, fits: list[Fitted]) -> Spikes:
    """The result with its posteriors, its data's quality, its dipoles' fit and its views."""
    whitener, space = context.background.whitener, context.prepared.space
    # The whitener lacks the patterns of any artefacts, so those are projected out of the maps.
    back = np.linalg.pinv(whitener.T)
    fields, patterns = (
        back @ np.reshape(rows, (-1, whitener.shape[1])).T
        for rows in ([fitted.field for fitted in fits], [fitted.pattern for fitted in fits])
    )
    model = DipoleModel(space, whitener, fields.T)
    return replace(
        context.with_regions(result, fits),
        quality=data_quality(context.prepared),
        field_fit=model.of_columns(patterns),
        views=_views(result, context, model, back @ context.matrix),
    )


def _chosen(result: Spikes) -> Array:
    """The spikes that have a source or, if they are too many, the largest of each source."""
    placed = np.flatnonzero(result.sources >= 0)
    ranks = np.zeros(len(result.sources))
    for source in range(len(result.peaks)):
        own = np.flatnonzero(result.sources == source)
        ranks[own[np.argsort(-result.scores[own])]] = np.arange(len(own))
    return np.sort(placed[np.argsort(ranks[placed], kind="stable")[:MOST_VIEWS]])


def _views(
    result: Spikes, context: SpikeContext, model: DipoleModel, to_reduced: Array
) -> tuple[SpikeView, ...]:
    if not len(chosen := _chosen(result)):
        return ()
    stream, space, types = context.stream, context.prepared.space, context.prepared.types
    reader, sfreq = stream.reader, stream.reader.sfreq
    band = (
        min(REVIEW_BAND[0], stream.band[0]),
        max(min(REVIEW_BAND[1], 0.4 * sfreq), stream.band[1]),
    )
    band_pass, step = BandPass.short(reader.info, band), max(int(sfreq / (4 * band[1])), 1)
    half = step * round(_AROUND * sfreq / step)
    samples, sources = np.rint(result.times[chosen] * sfreq).astype(int), result.sources[chosen]
    measured = np.hstack([stream.read(to_reduced, at, at + 1) for at in samples])
    # Each spike is set against the dipole of its own source alone.
    maps: dict[int, FieldMap] = {}
    for source in np.unique(sources):
        own = np.flatnonzero(sources == source)
        single = replace(model, fields=model.fields[[source]])
        maps |= zip(own.tolist(), single.maps(measured[:, own], [0] * len(own)), strict=True)
    cleaned = np.eye(len(types)) - space.projected @ space.projected.T
    held = max(band[0], reader.info["highpass"]), min(band[1], reader.info["lowpass"])
    views = []
    for k, (at, source) in enumerate(zip(samples, sources, strict=True)):
        picks = _loudest(maps[k].measured, np.linalg.norm(space.matrix, axis=0), types)
        rows = np.vstack([result.sensors.weights[source], cleaned[picks]])
        first, last = reader.marks.part(at)  # no filter reaches across a join or bad data
        start = at - min(half, (at - first) // step * step)
        data = reader.read_filtered(band_pass, rows, start, min(at + half + 1, last), step)
        times = (start - at + step * np.arange(data.shape[1])) / sfreq
        views.append(SpikeView(int(chosen[k]), held, times, data[0], picks, data[1:], maps[k]))
    return tuple(views)


def _loudest(field: Array, scales: Array, types: Array) -> Array:
    """The channels of one type at the two extremes of a field, from positive to negative."""
    own = np.flatnonzero(types == types[np.abs(field * scales).argmax()])
    order = own[np.argsort(-field[own])]
    return order if len(order) <= _CHANNELS else order[np.r_[: _CHANNELS // 2, -_CHANNELS // 2 : 0]]
