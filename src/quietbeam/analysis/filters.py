"""Spatial filters: made once, then applied to any recording."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..base.errors import InputError
from ..base.notes import Notes
from ..base.types import Array
from ..core.design import BeamformerTerms, Method
from ..core.methods import as_method
from ..core.methods.mcmv import MCMV
from ..inverse.beamformer import MOST_BYTES
from ..prepare.lead_field import Block, ProjectedLeadField
from ..prepare.null_constraints import Null
from ..prepare.prepare import prepare
from ..prepare.spec import ContrastSpec
from ..results.archive import Saveable
from ..results.columns import Columns
from ..results.image import Image
from ..results.shown import Shown
from ..sensors.reader import DataReader
from ..sensors.recording import Recording
from ..sensors.segments import Segment, chunks
from ..sensors.space import SensorSpace
from .run import analysis

if TYPE_CHECKING:
    from mne.time_frequency import CrossSpectralDensity

    from ..head.source_space.layout import SourceEstimate


@dataclass(frozen=True, eq=False, repr=False)
class Filters(Shown, Saveable):
    """Beamformer weights for every location of a forward.

    Attributes
    ----------
    image : Image
        The method's image.
    orientations : ndarray, shape (locations, 3)
        The best source orientation at each location, in the head frame.
    unit_gain : bool
        Whether outputs are in A·m.
    notes : Notes
        ``warnings``, and the automatic ``choices`` with their ``reasons``.
    settings : dict
        The method and its options.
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

    def apply(self, data: Recording) -> "SourceEstimate | list[SourceEstimate]":
        """Pass a recording through the filters.

        Parameters
        ----------
        data : mne.Evoked, mne.Epochs or mne.io.Raw
            It must have the channels `ch_names`.

        Returns
        -------
        source estimate, or list of them
            MNE-Python's estimate for the forward's source space. Epochs give one for each epoch.
            More than 4 GB is refused: use `stream`.
        """
        reader = self.space.open(data)
        size = 8 * self.coefficients[..., 0].size * reader.n_times * reader.n_trials
        if size > MOST_BYTES:
            raise InputError(
                f"These source estimates would take {size / 1e9:.0f} GB. "
                "Use filters.stream(data) to get them segment by segment, or crop the data."
            )
        segments = [Segment(trial, 0, reader.n_times) for trial in range(reader.n_trials)]
        estimates = list(self._estimates(reader, segments))
        return estimates if reader.kind == "epochs" else estimates[0]

    def stream(self, data: Recording, seconds: float = 1.0) -> Iterator["SourceEstimate"]:
        """Pass a recording through the filters segment by segment, to save memory.

        Parameters
        ----------
        data : mne.Evoked, mne.Epochs or mne.io.Raw
            It must have the channels `ch_names`.
        seconds : float, default=1.0
            The length of a segment of continuous data.

        Returns
        -------
        iterator of source estimates
            One for each epoch, or for each segment of continuous data.
        """
        reader = self.space.open(data)
        if not seconds > 0:
            raise InputError(f"seconds must be above zero, not {seconds!r}.")
        segments = [Segment(trial, 0, reader.n_times) for trial in range(reader.n_trials)]
        if reader.kind == "raw":
            segments = list(chunks(segments, max(1, round(seconds * reader.sfreq))))
        return self._estimates(reader, segments)

    def _estimates(self, reader: DataReader, segments: list[Segment]) -> Iterator["SourceEstimate"]:
        reducer = self.readout @ self.space.matrix
        for segment in segments:
            data = reader.read(segment)
            if not (finite := np.isfinite(data).all(axis=1)).all():
                name = self.space.ch_names[finite.argmin()]
                raise InputError(f"{name} holds NaN or infinite values. Mend or crop the data.")
            tmin = reader.tmin + segment.start / reader.sfreq
            yield self.image.layout.to_stc(self._outputs(reducer @ data), tmin, 1 / reader.sfreq)

    def _outputs(self, matrix: Array) -> Array:
        locations, outputs, rank = self.coefficients.shape
        flat = self.coefficients.reshape(-1, rank) @ matrix
        return flat if outputs == 1 else flat.reshape(locations, outputs, -1)

    _views = ("glass", "cortex")

    def _columns(self) -> Columns:
        return self.image._columns()

    def _brief(self) -> tuple[Columns, list[str]]:
        return self.image._brief()

    def __repr__(self) -> str:
        return f"<Filters for {len(self.coefficients)} locations on {len(self.ch_names)} channels>"


@analysis
def make_filters(
    info: mne.Info,
    forward: mne.Forward | None,
    data_cov: "mne.Covariance | CrossSpectralDensity",
    *,
    noise_cov: "mne.Covariance | CrossSpectralDensity | None" = None,
    method: str | Method = "sam",
    rank: int | None = None,
    null: Null | None = None,
) -> Filters:
    """Make beamformer weights from covariances.

    Parameters
    ----------
    info : mne.Info
        Of the recording that the covariances come from.
    forward : mne.Forward or None
        The locations and their fields. None is a 5 mm grid in a fitted sphere.
    data_cov : mne.Covariance or mne.time_frequency.CrossSpectralDensity
        The active covariance. A cross-spectrum of one frequency or band gives the real filters of
        ``mne.beamformer.make_dics``.
    noise_cov : mne.Covariance or mne.time_frequency.CrossSpectralDensity, optional
        That of the control or the noise. To image a decrease with a method that contrasts the two,
        swap them.
    method : str or method options, default="sam"
        ``"sam"``, ``"lcmv"``, ``"eigenspace"``, ``"prewhitening"``, ``"whitened"`` or ``"pfa"``, or
        an instance of that method's class.
    rank : int, optional
        Work in so many principal directions of the data. By default the rank is found.
    null : region or topography, or a list of them, optional
        What no filter may pass, as in `localize`.

    Returns
    -------
    Filters
        The weights and the method's image. `Filters.apply` gives source estimates.

    References
    ----------
    Van Veen BD, van Drongelen W, Yuchtman M, Suzuki A (1997). Localization of brain electrical
    activity via linearly constrained minimum variance spatial filtering. IEEE Transactions on
    Biomedical Engineering 44:867-880.

    Robinson SE, Vrba J (1999). Functional neuroimaging by synthetic aperture magnetometry (SAM). In
    Recent Advances in Biomagnetism, 302-305. Tohoku University Press.

    Examples
    --------
    >>> import mne
    >>> import quietbeam as qb
    >>> info = qb.simulate.helmet("ctf151", sfreq=200)
    >>> source = qb.simulate.Dipole((0.05, 0, 0.07), (0, 1, 0), amplitude=40e-9)
    >>> epochs = qb.simulate.epochs(info, [source])
    >>> forward = qb.make_forward(info, spacing=0.015)
    >>> active = mne.compute_covariance(epochs, tmin=0.05, tmax=0.15, verbose="error")
    >>> control = mne.compute_covariance(epochs, tmax=0, verbose="error")
    >>> filters = qb.make_filters(info, forward, active, noise_cov=control)
    >>> estimate = filters.apply(epochs.average())
    >>> location, latency = estimate.get_peak(vert_as_index=True)
    >>> print(f"{latency:.2f} s")
    0.10 s
    """
    options = as_method(method)
    if isinstance(options, MCMV):
        raise InputError(
            "Multi-source weights belong to a few sources, not to a grid. Use localize to find "
            "them, or virtual_sensors if you know where they are."
        )
    spec = ContrastSpec.of_covariances(info, _real_part(data_cov), _real_part(noise_cov))
    prepared = prepare(spec, forward, null=null, rank=rank)
    terms = options.design(prepared.covariances)
    return scan_filters(prepared.fields(options), prepared.space, terms, options)


def _real_part(given: Any) -> Any:
    """A cross-spectrum as the covariance in its band, and anything else as it is."""
    if not hasattr(given, "frequencies"):
        return given
    if len(given.frequencies) > 1:
        raise InputError(
            f"The cross-spectrum has {len(given.frequencies)} frequencies, and filters are for one "
            "band. Take it first, as in csd.mean(15, 30)."
        )
    return mne.Covariance(given.get_data(index=0).real, given.ch_names, [], given.projs, 0)


def scan_filters(
    fields: ProjectedLeadField, space: SensorSpace, design: BeamformerTerms, method: Method
) -> Filters:
    """Weights and image of a design, at every location."""
    fields = fields.transform(design.basis)
    visible = fields.visible()
    values, orientations = np.empty(len(fields)), np.empty((len(fields), 3))
    coefficients = np.empty((len(fields), design.outputs(fields.n_axes), space.rank))

    def work(block: Block) -> None:
        at = block.locations
        values[at], best, coefficients[at] = design.solve(
            block.fields, visible, fields.outward(block)
        )
        best = best if block.axes is None else (best[:, None] @ block.axes)[:, 0]
        orientations[at] = fields.in_head_frame(best, at)

    list(fields.scan(work, "Filters", turn=coefficients.shape[1] == 1))
    return Filters(
        fields.image(values, method.quantity),
        orientations,
        design.unit_gain,
        space,
        coefficients,
        design.readout,
        settings={"method": method.name, "options": asdict(method)},
    )
