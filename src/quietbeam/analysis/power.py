"""Cutting two conditions into matching pieces, for a change of power."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..base.errors import InputError
from ..base.types import Array, Band
from ..core.evidence import Control, group_bounds
from ..core.power import MOST_UNITS, PowerEvidence, band_terms, mean_root, stack_roots
from ..core.shrinkage import Folds, loaded_whitener, loading_for, scatter
from ..core.temporal import effective_count, spectrum
from ..sensors.recording import Recording, Span, tiles
from ..sensors.space import SensorSpace

LONGEST_PIECE = 2.0  # seconds


@dataclass(frozen=True)
class Side:
    """One condition: a window of a recording."""

    recording: Recording
    window: slice

    @cached_property
    def spans(self) -> list[Span]:
        """The good data."""
        return self.recording.spans(self.window)

    def piece_seconds(self, band: Band | None) -> float:
        """A whole window of a trial; or, of continuous data, a length that gives several pieces."""
        lengths = np.array([span.stop - span.start for span in self.spans]) / self.recording.sfreq
        if self.recording.kind != "raw":
            return float(lengths.max())
        low, high = band or (None, None)
        resolved = max(0.25, 2 / low if low else 0, 2 / (high - (low or 0)) if high else 0)
        return float(min(lengths.max(), max(resolved, min(LONGEST_PIECE, lengths.sum() / 16))))

    def units(self, seconds: float) -> list[list[Span]]:
        """Independent units: a trial's pieces together, or each piece of continuous data."""
        length = round(seconds * self.recording.sfreq)
        if self.recording.kind == "raw":
            return [[piece] for span in self.spans for piece in tiles(span, length, overlap=False)]
        return [tiles(span, length, overlap=True) for span in self.spans]

    def terms(self, span: Span, space: SensorSpace, band: Band | None) -> Array:
        """A piece's spectral columns in the reduced space."""
        return space.matrix @ band_terms(self.recording.read(span), self.recording.sfreq, band)

    def roots(
        self, units: list[list[Span]], groups: int, space: SensorSpace, band: Band | None
    ) -> tuple[list[Array], Array, float]:
        """Covariance roots of runs of units, each run's share, and the independent samples."""
        bounds = group_bounds(len(units), groups)
        roots = [
            mean_root(self.terms(span, space, band) for unit in units[a:b] for span in unit)
            for a, b in pairwise(bounds)
        ]
        few = np.array([self.terms(unit[0], space, band) for unit in units[:8]])
        if not few.any():
            raise InputError("One of the windows is flat. If the data are simulated, add noise.")
        per_piece = effective_count(spectrum(few, loaded_whitener(scatter(few), 0.5)))
        return roots, np.diff(bounds) / len(units), per_piece * self.pieces(units)

    def pieces(self, units: list[list[Span]]) -> float:
        """How many pieces' worth of data the units hold, counting overlaps once."""
        length = units[0][0].stop - units[0][0].start
        return min(
            sum(map(len, units)), sum(span.stop - span.start for span in self.spans) / length
        )


def band_covariance(side: Side, space: SensorSpace, band: Band | None) -> Control:
    """The covariance of one condition in a band, streamed."""
    units = side.units(side.piece_seconds(band))
    roots, shares, samples = side.roots(units, min(len(units), 8), space, band)
    folds = Folds.of(stack_roots(roots, shares))
    splits = len(roots) > 1
    loading = folds.loading() if splits else loading_for(folds.covariance, samples)
    return Control(folds.covariance, loading, samples)


def power_evidence(
    active: Side, control: Side | Control, space: SensorSpace, band: Band | None, decrease: bool
) -> PowerEvidence:
    """Treat both conditions alike, in pieces of one length, so that they can be swapped."""
    sides = [active] if isinstance(control, Control) else [active, control]
    seconds = min(side.piece_seconds(band) for side in sides)
    units = [side.units(seconds) for side in sides]
    groups = 1 if isinstance(control, Control) else min(MOST_UNITS, *map(len, units))
    parts = [side.roots(own, groups, space, band) for side, own in zip(sides, units, strict=True)]
    stacks = [stack_roots(roots, parts[0][1]) for roots, _, _ in parts]
    samples = [count for _, _, count in parts]
    if isinstance(control, Control):
        values, vectors = np.linalg.eigh(control.covariance)
        stacks.append((vectors * np.sqrt(np.maximum(values, 0)))[None])
        samples.append(control.samples)
    else:  # Every piece must weigh the same in the common whitener, or swaps would not be fair.
        samples[1] = samples[0] * control.pieces(units[1]) / active.pieces(units[0])
    loud, soft = (1, 0) if decrease else (0, 1)
    splits = groups > 1 or 4 <= stacks[soft].shape[-1] < space.rank  # independent columns
    loading = None if splits else loading_for(scatter(stacks[soft]), samples[soft])
    return PowerEvidence(stacks[loud], stacks[soft], (samples[loud], samples[soft]), loading)
