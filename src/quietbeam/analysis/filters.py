"""Spatial filters: made once, then applied to any recording."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.notes import Notes, collect
from ..base.threads import block_threads
from ..base.types import Array
from ..core.design import Design, Method
from ..core.mcmv import MCMV
from ..core.scan import POLARITY
from ..sensors.recording import Recording, Span, chunks
from ..sensors.space import SensorSpace
from .archive import Saveable
from .covariances import prepare_covariances
from .fields import Fields, lead_field_for
from .image import Image
from .methods import as_method, quantity
from .nulls import null_fields

MOST_BYTES = 4e9


@dataclass(frozen=True, eq=False, repr=False)
class Filters(Saveable):
    """Beamformer weights for every location of a forward.

    Attributes
    ----------
    image : Image
        The method's image.
    orientations : ndarray, shape (locations, 3)
        The best source orientation at each location, in the head frame.
    unit_gain : bool
        Whether outputs are in A·m.
    notes, settings
        Warnings and automatic choices; the method and its options.
    """

    image: Image
    orientations: Array
    unit_gain: bool
    space: SensorSpace
    coefficients: Array
    readout: Array
    notes: Notes = field(default_factory=Notes)
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def ch_names(self) -> list[str]:
        """The channels that the filters use."""
        return list(self.space.ch_names)

    @property
    def weights(self) -> Array:
        """Weights on `ch_names`: (locations, channels), or (locations, 3, channels) if vector."""
        return self._outputs(self.readout @ self.space.matrix)

    def apply(self, data: Any) -> Any:
        """The source estimate of Raw or Evoked data, or a list with one for each epoch."""
        recording = self.space.open(data)
        size = 8 * self.coefficients[..., 0].size * recording.n_times * recording.n_trials
        if size > MOST_BYTES:
            raise InputError(
                f"These source estimates would take {size / 1e9:.0f} GB. "
                "Use filters.stream(data) to get them piece by piece, or crop the data."
            )
        spans = [Span(trial, 0, recording.n_times) for trial in range(recording.n_trials)]
        estimates = list(self._estimates(recording, spans))
        return estimates if recording.kind == "epochs" else estimates[0]

    def stream(self, data: Any, seconds: float = 1.0) -> Iterator[Any]:
        """Yield a source estimate for each epoch, or for each few seconds of continuous data."""
        recording = self.space.open(data)
        if not seconds > 0:
            raise InputError(f"seconds must be above zero, not {seconds!r}.")
        spans = [Span(trial, 0, recording.n_times) for trial in range(recording.n_trials)]
        if recording.kind == "raw":
            spans = list(chunks(spans, max(1, round(seconds * recording.sfreq))))
        return self._estimates(recording, spans)

    def _estimates(self, recording: Recording, spans: list[Span]) -> Iterator[Any]:
        reducer = self.readout @ self.space.matrix
        for span in spans:
            data = recording.read(span)
            if not (finite := np.isfinite(data).all(axis=1)).all():
                name = self.space.ch_names[finite.argmin()]
                raise InputError(f"{name} holds NaN or infinite values. Mend or crop the data.")
            tmin = recording.tmin + span.start / recording.sfreq
            yield self.image.layout.to_stc(self._outputs(reducer @ data), tmin, 1 / recording.sfreq)

    def _outputs(self, matrix: Array) -> Array:
        locations, outputs, rank = self.coefficients.shape
        flat = self.coefficients.reshape(-1, rank) @ matrix
        return flat if outputs == 1 else flat.reshape(locations, outputs, -1)

    def __repr__(self) -> str:
        return f"<Filters for {len(self.coefficients)} locations on {len(self.ch_names)} channels>"


def make_filters(
    info: Any,
    forward: Any,
    data_cov: Any,
    *,
    noise_cov: Any = None,
    method: Any = "sam",
    rank: int | None = None,
    null: Any = None,
) -> Filters:
    """Make beamformer weights from covariances.

    Parameters
    ----------
    info : mne.Info
        Of the recording that the covariances come from.
    forward : mne.Forward
    data_cov, noise_cov : mne.Covariance
        The active covariance, and that of the control or the noise. To image a decrease with a
        method that contrasts them, swap the two.
    method : str or options
        ``"sam"``, ``"lcmv"``, ``"eigenspace"``, ``"prewhitening"``, ``"whitened"`` or ``"pfa"``,
        or an instance of that method's class.
    rank : int, optional
        Work in so many principal directions of the data. By default the rank is found.
    null : optional
        Regions or topographies that no filter may pass, as in `localize`.
    """
    options = as_method(method)
    if isinstance(options, MCMV):
        raise InputError(
            "Multi-source weights belong to a few sources, not to a grid. Use localize to find "
            "them, or virtual_sensors if you know where they are."
        )
    with collect() as notes, block_threads():
        lead = lead_field_for(info, forward)
        nulls = null_fields(null, lead, info)
        space, moments = prepare_covariances(info, lead, data_cov, noise_cov, nulls, rank)
        fields = Fields.of(lead, space, info, options)
        filters = scan_filters(fields, space, options.design(moments), options)
    return replace(filters, notes=notes)


def scan_filters(fields: Fields, space: SensorSpace, design: Design, method: Method) -> Filters:
    """Weights and image of a design, at every location."""
    fields = fields.then(design.basis)
    visible = fields.visible()
    values, orientations = np.empty(len(fields)), np.empty((len(fields), 3))
    coefficients = np.empty((len(fields), design.outputs(fields.n_axes), space.rank))

    def work(block: slice, part: Array, axes: Array | None) -> None:
        outward = fields.normals(block)
        if axes is not None:
            outward = (axes @ (POLARITY if outward is None else outward)[..., None])[..., 0]
        values[block], best, coefficients[block] = design.solve(part, visible, outward)
        best = best if axes is None else (best[:, None] @ axes)[:, 0]
        orientations[block] = fields.in_head_frame(best, block)

    fields.scan(work, "Filters", turn=coefficients.shape[1] == 1)
    image = Image(fields.lead.layout, values, quantity(method), fields.lead.anatomy)
    settings = {"method": method.name, "options": asdict(method)}  # type: ignore[call-overload]
    return Filters(
        image,
        orientations,
        design.unit_gain,
        space,
        coefficients,
        design.readout,
        settings=settings,
    )
