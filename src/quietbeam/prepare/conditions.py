"""Cutting two conditions into matching segments, for a change of power."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice, pairwise

import numpy as np

from ..base.errors import InputError
from ..base.heuristics import FOLDS
from ..base.notes import warn
from ..base.threads import parallel_map
from ..base.types import Array, Band
from ..core.covariance import (
    CrossValidatedCovariance,
    NoiseCovariance,
    covariance_root,
    loading_for,
    scatter,
)
from ..core.overlap import in_blocks
from ..core.power import (
    GUARD,
    LEAK_PENALTY,
    PowerResponse,
    band_basis,
    band_terms,
    leak_penalty,
    mean_root,
    stack_roots,
)
from ..core.subset import even_subset
from ..core.temporal import independent_terms
from ..core.trials import block_bounds
from ..sensors.reader import DataReader
from ..sensors.segments import Segment, resolving_seconds, tiles
from ..sensors.space import SensorSpace

# in a segment: long enough to resolve a band, and short enough to be many
SEGMENT_SECONDS = (0.25, 2.0)
WANTED_SEGMENTS = 16  # segments, which a permutation test needs
FOLD_FADE = 0.05  # s over which one fold's weights give way to the next one's
SPECTRUM_SEGMENTS = 8  # segments whose spectrum gives the count of independent samples
MOST_LEAK = 1e-3  # share of power; a rhythm ten times as large then adds a tenth to the band
POWER_BLOCKS = 32  # that are resampled, which allow far more swaps than are used


@dataclass(frozen=True)
class Condition:
    """One condition: a window of a recording, with the independent group of each trial."""

    reader: DataReader
    window: slice
    groups: Array | None = None
    penalty: float = LEAK_PENALTY[1]

    @cached_property
    def segments(self) -> list[Segment]:
        """The good data."""
        return self.reader.segments(self.window)

    @property
    def seconds(self) -> float:
        """How much good data there is."""
        return sum(stop - start for _, start, stop in self.segments) / self.reader.sfreq

    def segment_seconds(self, band: Band | None) -> float:
        """A trial's whole window; or, for continuous data, a length that gives several segments."""
        lengths = (
            np.array([segment.stop - segment.start for segment in self.segments])
            / self.reader.sfreq
        )
        if self.reader.kind != "raw":
            return float(lengths.max())
        shortest, longest = SEGMENT_SECONDS
        resolved = max(shortest, resolving_seconds(band, 2))
        return float(
            min(lengths.max(), max(resolved, min(longest, lengths.sum() / WANTED_SEGMENTS)))
        )

    def blocks(self, seconds: float) -> list[list[Segment]]:
        """Independent blocks: the segments of a group of trials, or each one of continuous data."""
        length = round(seconds * self.reader.sfreq)
        if self.reader.kind == "raw":
            return [[piece] for piece in tiles(self.segments, length)]
        pieces = [tiles([segment], length, spare=0.25) for segment in self.segments]
        if self.groups is None:
            return pieces
        blocks: list[list[Segment]] = [[] for _ in range(self.groups.max() + 1)]
        for group, own in zip(self.groups, pieces, strict=True):
            blocks[group] += own
        return blocks

    def terms(self, segment: Array, space: SensorSpace, band: Band | None) -> Array:
        """A segment's spectral columns in the reduced space."""
        return space.matrix @ band_terms(segment, self.reader.sfreq, band, self.penalty)

    def roots(
        self, blocks: list[list[Segment]], groups: int, space: SensorSpace, band: Band | None
    ) -> tuple[list[Array], Array, float]:
        """Covariance roots of runs of blocks, each run's share, and the independent samples."""
        bounds = block_bounds(len(blocks), groups)
        segments = (self.reader.read(segment) for block in blocks for segment in block)
        terms = parallel_map(partial(self.terms, space=space, band=band), segments)
        roots = [mean_root(islice(terms, sum(map(len, blocks[a:b])))) for a, b in pairwise(bounds)]
        few = np.array(
            [
                self.terms(self.reader.read(block[0]), space, band)
                for block in blocks[:SPECTRUM_SEGMENTS]
            ]
        )
        if not few.any():
            raise InputError("One of the windows is flat. If the data are simulated, add noise.")
        per_piece = independent_terms(few)
        return roots, np.diff(bounds) / len(blocks), per_piece * self.pieces(blocks)

    def pieces(self, blocks: list[list[Segment]]) -> float:
        """How many segments' worth of data the blocks hold, counting overlaps once."""
        length = blocks[0][0].stop - blocks[0][0].start
        return min(
            sum(map(len, blocks)),
            self.seconds * self.reader.sfreq / length,
        )


def band_covariance(side: Condition, space: SensorSpace, band: Band | None) -> NoiseCovariance:
    """The covariance of one condition in a band, streamed."""
    blocks = side.blocks(side.segment_seconds(band))
    roots, shares, samples = side.roots(blocks, min(len(blocks), 8), space, band)
    folds = CrossValidatedCovariance.of(stack_roots(roots, shares))
    splits = len(roots) > 1
    loading = folds.loading() if splits else loading_for(folds.covariance, samples)
    return NoiseCovariance(folds.covariance, loading, samples)


def power_response(
    active: Condition,
    control: Condition | NoiseCovariance,
    space: SensorSpace,
    band: Band | None,
    decrease: bool,
) -> PowerResponse:
    """Treat both conditions alike, in segments of one length, so that they can be swapped."""
    sides = [active] if isinstance(control, NoiseCovariance) else [active, control]
    seconds = min(side.segment_seconds(band) for side in sides)
    blocks, sfreq = [side.blocks(seconds) for side in sides], active.reader.sfreq
    if band is not None and band_basis(round(seconds * sfreq), sfreq, *band).leak > MOST_LEAK:
        warn(
            f"A window of {seconds:.2g} s is too short to tell this band from frequencies "
            f"{GUARD:g} Hz outside it, so a change in a strong rhythm there can leak in. Lengthen "
            "the windows, or widen the band."
        )
    if band is not None and len(sides) == 2:
        # Both conditions count alike, so that no swap would change it.
        few = [
            space.matrix @ side.reader.read(own[k][0])
            for side, own in zip(sides, blocks, strict=True)
            for k in even_subset(len(own), 2 * SPECTRUM_SEGMENTS)
        ]
        penalty = leak_penalty(np.array(few), sfreq, band)
        sides = [replace(side, penalty=penalty) for side in sides]
    groups = 1 if isinstance(control, NoiseCovariance) else min(POWER_BLOCKS, *map(len, blocks))
    parts = [side.roots(own, groups, space, band) for side, own in zip(sides, blocks, strict=True)]
    stacks = [stack_roots(roots, parts[0][1]) for roots, _, _ in parts]
    samples = [count for _, _, count in parts]
    if isinstance(control, NoiseCovariance):
        stacks.append(covariance_root(control.covariance)[None])
        samples.append(control.samples)
    else:  # Every segment must weigh the same in the pooled whitener, or swaps would not be fair.
        samples[1] = samples[0] * control.pieces(blocks[1]) / active.pieces(blocks[0])
    high_power, low_power = (1, 0) if decrease else (0, 1)
    splits = groups > 1 or 4 <= stacks[low_power].shape[-1] < space.rank  # independent columns
    loading = None if splits else loading_for(scatter(stacks[low_power]), samples[low_power])
    shares = _fold_shares(sides, blocks, groups) if groups >= FOLDS else None
    counts = samples[high_power], samples[low_power]
    return PowerResponse(stacks[high_power], stacks[low_power], counts, loading, shares)


def _fold_shares(
    sides: list[Condition], blocks: list[list[list[Segment]]], groups: int
) -> Array | None:
    """Each fold's share of the first recording, as (folds, trials, 1, times or 1)."""
    reader, own_groups = sides[0].reader, sides[0].groups
    folds = np.arange(FOLDS)[:, None]
    if own_groups is not None:
        return (folds == in_blocks(own_groups, groups) % FOLDS)[..., None, None]
    if reader.kind != "raw":
        return None
    from scipy.ndimage import uniform_filter1d

    fold_of = np.zeros(reader.n_times, int)  # what is in neither window may have any fold's weights
    for side, own in zip(sides, blocks, strict=True):
        if side.reader is reader:
            for group, (a, b) in enumerate(pairwise(block_bounds(len(own), groups))):
                fold_of[own[a][0].start : own[b - 1][0].stop] = group % FOLDS
    # Weights fade into the next fold's, since a step would show at every frequency.
    fade = max(round(FOLD_FADE * reader.sfreq), 1)
    return uniform_filter1d((folds == fold_of).astype(float), fade, mode="nearest")[:, None, None]
