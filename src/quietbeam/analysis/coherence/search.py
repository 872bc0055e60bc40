"""The search for the dipoles that explain the sensors' cross-spectrum with a reference."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...base.advice import argument
from ...base.errors import InputError
from ...base.heuristics import SEARCH_LOCATIONS
from ...base.notes import record_choice
from ...base.types import Array
from ...core.cancellation import Strong, sparing
from ...core.coherence import Coupling, band_covariance_of, delayed_copies
from ...core.scan import safe_reciprocal
from ...core.search import DipoleSet
from ...inverse.beamformer import Beamformer
from ...inverse.significance import SourceTest
from ...inverse.source_selection import FittedSource, SourceSelector
from ...prepare.lead_field import ProjectedLeadField
from ...results.field_fit import DipoleModel, FieldFit
from ...results.image import Image
from ...sensors.space import SensorSpace
from .options import Options
from .seed import Seed
from .spectra import Spectra

COHERENT_STRAY = 0.02  # share of a source; the whitener has fitted the noise in its field; tuned
UNEXPLAINED_SHARE = 0.5  # of the coherent field; dipoles that leave more do not describe it
UNEXPLAINED_NOISE = 2.0  # times its noise, which what they leave must exceed as well


@dataclass(frozen=True)
class CoherentSources:
    """A cross-spectrum, and what is found in it.

    Attributes
    ----------
    space, fields, whitener
        With a seed, they are without its fields.
    bounds
        Those of the blocks among the segments.
    """

    options: Options
    coupling: Coupling
    space: SensorSpace
    fields: ProjectedLeadField
    whitener: Array
    bounds: Array
    seed: Seed | None
    has_eeg: bool

    @classmethod
    def of(cls, spectra: Spectra, region: Any) -> "CoherentSources":
        """A search whose reference is the channel that ``spectra`` carry, or else a region."""
        prepared, options, delay = spectra.prepared, spectra.options, spectra.longest_delay
        space, fields, seed = prepared.space, prepared.fields(), None
        frequencies, signals, reference, units = spectra.terms(space.matrix, spectra.band)
        folds = band_covariance_of(signals)
        if reference is None:
            seed = Seed.of(region, prepared, fields, options.whitener(folds))
            reference = seed.weights.astype(np.float32) @ signals
        bounds = spectra.bounds(units, reference)
        copies = delayed_copies(reference, frequencies, delay)
        why = f"copies of the reference, which span delays up to {1e3 * delay:.0f} ms"
        record_choice("delayed copies", copies.shape[-1], why)
        coupling = Coupling.of(signals, copies, bounds, folds.covariance)
        if seed is not None:
            coupling, fields = coupling.within(seed.outside), fields.transform(seed.outside.T)
            folds = replace(folds, parts=seed.outside @ folds.parts @ seed.outside.T)
            space = replace(space, matrix=seed.outside @ space.matrix)
        return cls(
            options,
            coupling,
            space,
            fields,
            options.whitener(folds),
            bounds,
            seed,
            "eeg" in prepared.types,
        )

    @cached_property
    def tested(self) -> Coupling:
        """What counts as evidence.

        The seed's filter passes a little of every other source, and no null can prevent that. So
        of coupling with a seed, only the part with a lag can be told from leakage.
        """
        is_lagged = self.options.imaginary or self.seed is not None
        return self.coupling.imaginary if is_lagged else self.coupling

    @cached_property
    def strong(self) -> Strong:
        """Coherent activity so strong that it shows without a lead field."""
        return self.tested.strong(self.options.statistics.permutations)

    def _spared(self, fully: bool) -> Array:
        if self.options.loading is not None or not len(self.strong.filters):
            return self.whitener
        patterns = self.strong.filters @ self.coupling.covariance
        return sparing(self.whitener, patterns, self.fields.sample(), fully)

    @cached_property
    def fit_whitener(self) -> Array:
        """The whitener with which dipoles are fitted."""
        return self._spared(fully=True)

    @cached_property
    def searched(self) -> ProjectedLeadField:
        """A very fine lattice is searched through a subset."""
        return self.fields.coarse(SEARCH_LOCATIONS)

    @cached_property
    def selector(self) -> SourceSelector:
        """The search, with its test."""
        statistics, count = self.options.statistics, len(self.bounds) - 1
        response = replace(self.tested.response(self.fit_whitener), strong=self.strong)
        test = SourceTest(response, self.searched, statistics)
        if not test.can_test:
            raise InputError(
                f"The data's {count} independent blocks allow no p-value as low as "
                f"{statistics.alpha:g}. Give more data, or raise {argument('alpha')}."
            )
        surrogates = min(2 ** (count - 1) - 1, statistics.permutations)
        why = f"the reference's sign was turned at random in each of {count} blocks of the data"
        record_choice("surrogates", surrogates, why)
        wanted = self.options.n_sources
        return SourceSelector(
            self.searched, test, self.fit_whitener, wanted, self.has_eeg, COHERENT_STRAY
        )

    @cached_property
    def fitted(self) -> tuple[list[FittedSource], DipoleSet]:
        """The sources that stand out, each given the stronger ones; and their model."""
        return self.selector.jointly(self.selector.fit)

    @property
    def found(self) -> list[FittedSource]:
        """Those sources alone."""
        return self.fitted[0]

    @cached_property
    def topographies(self) -> Array:
        """The sources' fields, in rows."""
        return np.reshape([item.field for item in self.found], (-1, self.space.rank))

    @property
    def weights(self) -> Array:
        """Rows that each pass one source with unit gain, and null the others."""
        return np.linalg.pinv(self.topographies @ self.fit_whitener).T @ self.fit_whitener.T

    def unexplained(self, least: float = UNEXPLAINED_SHARE) -> float | None:
        """The share of the coherent field that the sources leave, if that is much and no noise."""
        total = self.tested.excess()
        left = total - self.tested.excess(np.linalg.qr(self.topographies.T)[0].T)
        is_much = left > max(least * total, UNEXPLAINED_NOISE * self.tested.noise)
        return min(left / total, 1.0) if is_much else None

    def fit(self) -> FieldFit | None:
        """The coherent field of each source's own phase and delay, against the dipoles'."""
        if not self.found:
            return None
        mean = self.tested.mean
        own = self.weights @ mean  # (sources, columns)
        measured = mean @ own.T * safe_reciprocal(np.linalg.norm(own, axis=1))
        return DipoleModel(self.space, self.fit_whitener, self.topographies).of_columns(measured)

    def image(self) -> Image:
        """The coherence of each location's filter, at the orientation that has most."""
        shown = self.coupling.imaginary if self.options.imaginary else self.coupling
        design = shown.design(self._spared(fully=False))
        values = Beamformer.of(self.fields, design).image_values()
        if self.seed is not None:
            values[self.seed.members] = 0
        return self.fields.image(values, "imaginary " * self.options.imaginary + "coherence")
