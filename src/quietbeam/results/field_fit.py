"""How well the dipoles that were found explain what the sensors measured.

With the whitener W and the dipoles' fields as the columns of L, the moments of a measured field b
are those of least squares after whitening, q = (WᵀL)⁺ Wᵀb. The explained variance is
1 − ‖Wᵀ(b − Lq)‖² / ‖Wᵀb‖², which is what dipole fitting calls the goodness of fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.types import Array
from ..core.scan import safe_reciprocal
from ..sensors.space import SensorSpace
from .archive import Record


@dataclass(frozen=True, eq=False)
class FieldMap(Record):
    """The field that is one source's evidence.

    Attributes
    ----------
    measured, modelled : ndarray, shape (channels,)
        In SI units, on the channels in use. The model is that of all sources together.
    explained, alone : float
        The share of the whitened field's variance that all sources explain, and this one alone.
    """

    measured: Array
    modelled: Array
    explained: float
    alone: float


@dataclass(frozen=True, eq=False, repr=False)
class FieldFit(Record):
    """Measured against modelled fields. It is what reports draw, and its content may change.

    Attributes
    ----------
    maps : tuple of FieldMap
        One for each peak, or for each of the first ones.
    explained : float
        The share of whitened variance that the sources explain, over the whole active window.
    times, power, residual : ndarray, shape (times,), or None
        For an evoked response, the mean square of the whitened average, and of what is left of it.
    alone : ndarray, shape (sources, times), or None
        The share that each source would explain by itself.
    """

    maps: tuple[FieldMap, ...]
    explained: float
    times: Array | None = None
    power: Array | None = None
    residual: Array | None = None
    alone: Array | None = None

    def __repr__(self) -> str:
        return f"<FieldFit: {self.explained:.0%} explained>"


class WithFit:
    """A result that keeps the fit of its peaks."""

    field_fit: FieldFit | None

    @property
    def explained_variance(self) -> float | None:
        """The share of the whitened field that dipoles at the peaks explain together, from 0 to 1.

        For an evoked response it is taken over the active window; for a change of power, over its
        strongest spatial patterns; and for spikes, over each source's mean field. Noise counts as
        unexplained. It is None without peaks, and in a saved result that lacks it.
        """
        return None if self.field_fit is None else self.field_fit.explained


@dataclass(frozen=True)
class DipoleModel:
    """Dipoles of fixed place and orientation, whose ``fields`` are rows in the reduced space."""

    space: SensorSpace
    whitener: Array
    fields: Array

    def modelled(self, measured: Array) -> Array:
        """The dipoles' best fit to each column."""
        # Two peaks at one place have nearly one field, and count as one.
        whitened = self.whitener.T @ self.fields.T
        scale = safe_reciprocal(np.linalg.norm(whitened, axis=0))
        moments = np.linalg.lstsq(whitened * scale, self.whitener.T @ measured, rcond=1e-3)[0]
        return (self.fields.T * scale) @ moments

    def power(self, columns: Array) -> Array:
        """The mean square of each whitened column."""
        return np.mean((self.whitener.T @ columns) ** 2, axis=0)

    def alone(self, measured: Array) -> Array:
        """The share of each column that each dipole explains by itself, as (dipoles, columns)."""
        return (_units(self.fields @ self.whitener) @ _units(measured.T @ self.whitener).T) ** 2

    def maps(self, measured: Array, owners: Sequence[int]) -> tuple[FieldMap, ...]:
        """Columns with their fits, given the dipole that each is the evidence of."""
        modelled, alone = self.modelled(measured), self.alone(measured)
        explained = self.power(modelled) * safe_reciprocal(self.power(measured))
        seen, fitted = (self.space.expand(columns).T for columns in (measured, modelled))
        return tuple(
            FieldMap(seen[k], fitted[k], float(explained[k]), float(alone[owner, k]))
            for k, owner in enumerate(owners)
        )

    def of_columns(self, measured: Array) -> FieldFit | None:
        """The fit of one column for each dipole."""
        if not len(self.fields):
            return None
        return FieldFit(self.maps(measured, range(len(self.fields))), self._share(measured))

    def of_average(
        self, average: Array, times: Array, active: slice, latencies: Sequence[float | None]
    ) -> FieldFit | None:
        """The fit of an evoked response, with a map at each source's latency."""
        samples = [np.abs(times - latency).argmin() for latency in latencies]
        if (fit := self.of_columns(average[:, samples])) is None:
            return None
        return replace(
            fit,
            explained=self._share(average[:, active]),
            times=times,
            power=self.power(average),
            residual=self.power(average - self.modelled(average)),
            alone=self.alone(average),
        )

    def of_change(self, change: Array, signs: Array) -> FieldFit | None:
        """The fit of a difference of covariances, in which each source rises (1) or falls (−1).

        A change of power has no one field. Its n strongest spatial patterns of each sign, with n
        the sources of that sign, come from the data alone, and are the fields of n true dipoles,
        mixed. Each source is given the mixture that is most like its own field. All patterns
        together would hold any field whatever, and so would prove nothing.
        """
        if not len(signs):
            return None
        sizes, patterns = np.linalg.eigh(self.whitener.T @ change @ self.whitener)
        units = _units(self.fields @ self.whitener)
        measured = np.zeros((len(sizes), len(signs)))
        for sign in np.unique(signs):
            own = signs == sign
            top = np.argsort(-sign * sizes)[: own.sum()]
            mixtures = _units(units[own] @ patterns[:, top]).T  # (patterns, sources)
            strengths = np.sqrt(np.abs(sizes[top]) @ mixtures**2)
            measured[:, own] = patterns[:, top] @ mixtures * strengths
        return self.of_columns(np.linalg.solve(self.whitener.T, measured))

    def _share(self, measured: Array) -> float:
        total = self.power(measured).sum()
        return float(self.power(self.modelled(measured)).sum() / total) if total else 0.0


def _units(rows: Array) -> Array:
    return rows * safe_reciprocal(np.linalg.norm(rows, axis=1, keepdims=True))
