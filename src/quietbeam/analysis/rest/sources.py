"""One dipole and one filter for each region."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError, listing
from ...base.notes import quietly, record_choice, warn
from ...base.types import Array
from ...core.common_filter import NoiseBasis, z_score_design
from ...core.covariance import loaded_whitener, loading_for
from ...core.scan import Best, QuadraticForm, batch_matmul, polarity
from ...core.search import ConditionalLocalizer
from ...core.subset import even_subset
from ...head.labels.atlas import AAL, aal
from ...head.labels.parts import Part
from ...head.labels.regions import Atlas, Members, Regions, check_apart, locate_regions, members_of
from ...prepare.prepared import PreparedData

NETWORK_SOURCES = 18  # found one after another, before the other regions get theirs; tuned
NETWORK_RANK = 1 / 3  # share of the rank that those may take; tuned
NETWORK_RIDGE = 0.6  # weight of a filter's variance against each squared leak; tuned
NETWORK_LOCATIONS = 6000  # among which the regions' sources are sought, for speed
_DEEP = ("basal ganglia", "thalamus", "cerebellum", "hippocampus", "amygdala")


def cortical_parts() -> list[Part]:
    """The installed atlas's regions of the cerebral cortex."""
    return [part for part in aal()[1].values() if not {part.name, part.lobe} & set(_DEEP)]


def regions_of(regions: Regions | str | None, prepared: PreparedData) -> Members:
    """The given regions, or for "auto" the `cortical_parts` that hold a location."""
    lead, info = prepared.lead, prepared.spec.info
    if regions is None:
        return []
    if not (isinstance(regions, str) and regions == "auto"):
        check_apart(members := locate_regions(regions, lead, info))
        return members
    if lead.anatomy is None or lead.anatomy.mri_to_mni is None:
        warn(
            "No atlas can be placed in this head, so there are maps but no networks. Give regions."
        )
        return []
    members = quietly(members_of, Atlas(AAL, pick=list(map(str, cortical_parts()))), lead, info)
    why = "the cortex of the AAL atlas, placed by "
    why += "a template, to about a centimetre" if lead.anatomy.approximate else "the MRI"
    if empty := [name for name, index in members if not len(index)]:
        why += f"; no source location lies in {listing(empty)}"
    record_choice("regions", len(members) - len(empty), why)
    return [member for member in members if len(member[1])]


def noise_basis(
    prepared: PreparedData, covariance: Array, samples: float, loading: float
) -> NoiseBasis:
    """The noise basis of a regularised covariance. With few samples, it is regularised more."""
    loading = max(loading, loading_for(covariance, samples))
    return prepared.noise_basis(loaded_whitener(covariance, loading))


class Dipoles(NamedTuple):
    """Each region's dipole. ``fields`` are in the basis, where they are LCMV weights as well."""

    positions: Array
    orientations: Array
    fields: Array
    basis: Array

    def weights(self, is_joint: bool = True) -> Array:
        """Unit-gain filters of the reduced space, which if joint keep out the other dipoles.

        Exact nulls, (HᵀR⁻¹H)⁻¹HᵀR⁻¹, would drown a whole parcellation in noise. So a ridge turns
        each null into a penalty.
        """
        rows = self.fields / np.linalg.norm(self.fields, axis=1, keepdims=True)
        if is_joint:
            rows = np.linalg.solve(rows @ rows.T + NETWORK_RIDGE * np.eye(len(rows)), rows)
        return rows / np.sum(rows * self.fields, axis=1, keepdims=True) @ self.basis.T


class Candidates:
    """The locations among which the regions' dipoles are sought."""

    def __init__(self, prepared: PreparedData, members: Members) -> None:
        self._fields, most = prepared.fields(), max(NETWORK_LOCATIONS // len(members), 1)
        parts = [own[even_subset(len(own), most)] for _, own in members]
        self._index = np.concatenate(parts)
        self._owners = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        self._values = self._fields.at(self._index)
        seen = self._fields.visible().axes(self._values)[1][:, 0] > 0
        if silent := [name for k, (name, _) in enumerate(members) if k not in self._owners[seen]]:
            raise InputError(f"The sensors see nothing of {listing(silent)}. Enlarge or omit it.")
        self._seen = seen

    def dipoles(self, basis: NoiseBasis) -> Dipoles:
        """The dipole of each region that adds most to the multi-source activity index.

        The strongest are found in turn, each given those before (Moiseev et al., 2011). Otherwise
        all the neighbours of a strong source would settle on their borders with it.
        """
        fields, owners = batch_matmul(self._values, basis.columns), self._owners
        visible = self._fields.transform(basis.columns).visible()
        # lᵀΣ⁻¹l / lᵀR⁻¹l. Pseudo-Z would fall to 1 for a strong source that a dipole barely misses.
        index = replace(z_score_design(basis.columns), numerator=QuadraticForm(1 / basis.noise))
        localizer = ConditionalLocalizer(index, fields, visible)
        count, turns = owners[-1] + 1, min(NETWORK_SOURCES, int(NETWORK_RANK * fields.shape[2]))
        chosen, axes = np.zeros(count, int), np.zeros((count, fields.shape[1]))
        found, is_open = np.zeros((count, fields.shape[2])), np.ones(count, bool)
        best = alone = localizer.beyond(found[:0])
        for turn in range(count):
            if 0 < turn <= turns:
                values, turned = localizer.beyond(found[~is_open])
                # A location that the others explain has no orientation left. It comes last.
                is_new = np.linalg.norm(turned, axis=1) > 0
                best = Best(
                    np.where(is_new, values, -1 / (1 + alone.values)),
                    np.where(is_new[:, None], turned, alone.orientations),
                )
            at = np.where(is_open[owners] & self._seen, best.values, -np.inf).argmax()
            region = owners[at]
            chosen[region], axes[region], is_open[region] = at, best.orientations[at], False
            found[region] = axes[region] @ fields[at]
        orientations = self._fields.in_head_frame(axes, self._index[chosen])
        # A sign from the data, or from the normal on one wall of a sulcus, would differ by person.
        signs = polarity(orientations)[:, None]
        positions = self._fields.positions[self._index[chosen]]
        return Dipoles(positions, signs * orientations, signs * found, basis.columns)
