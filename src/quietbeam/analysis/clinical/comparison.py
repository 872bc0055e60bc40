"""Two windows or two conditions, compared through one common filter in any band."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.advice import function_or_command
from ...base.errors import InputError
from ...base.notes import record_choice
from ...base.types import Array, Band, Reject, Window
from ...core.covariance import scatter
from ...core.differential import PowerContrast
from ...core.linalg3 import eigh, largest
from ...core.permutation import MaxStatTest
from ...inverse.beamformer import Beamformer
from ...inverse.statistics import Statistics
from ...prepare.lead_field import ProjectedLeadField, fields_at
from ...prepare.prepared import PreparedData
from ...prepare.spec import ContrastSpec
from ...results.field_fit import DipoleModel, FieldFit
from ...results.peak import Peak
from ...sensors.recording import Control, Recordings, kind_of


def power_spec(
    data: Recordings,
    active: Window,
    control: Control | None,
    band: Band | None,
    versus: Recordings | None,
    reject: Reject,
) -> ContrastSpec:
    """The arguments of a change of power that can be tested by swapping, checked."""
    spec = ContrastSpec.of(data, active, control, band, "increase", versus, reject=reject)
    if spec.covariances or "evoked" in (kind_of(data), kind_of(spec.other)):
        raise InputError(
            "A permutation test needs trials or continuous data of both conditions, and an "
            "average or a covariance has none. Give those, or use "
            f"{function_or_command('localize')}."
        )
    return spec


def swap_test(contrast: PowerContrast, statistics: Statistics, two_sided: bool) -> MaxStatTest:
    """The test that swaps the conditions within blocks."""
    rng, count = np.random.default_rng(statistics.seed), contrast.n_blocks
    test = MaxStatTest.sign_flips(count, statistics.permutations, rng, two_sided)
    if not test.can_reach(statistics.alpha):
        raise InputError(
            f"{count} trials or segments of data are too few for a p-value of "
            f"{statistics.alpha:g}. Give {int(np.ceil(-np.log2(statistics.alpha))) + 1} or more."
        )
    record_choice("permutations", len(test), f"of {count} trials or groups of trials")
    return test


def common_filter(
    prepared: PreparedData, fields: ProjectedLeadField, window: slice, band: Band | None
) -> tuple[Beamformer, PowerContrast]:
    """The filters made from both conditions, and the conditions in their basis."""
    response = prepared.power(window, band)
    # Filters pass less of the samples that weigh more in their covariance. Unless all weigh the
    # same, the condition with fewer of them would seem to have lost power.
    active, control = prepared.conditions(window)
    response = response.sparing(fields.sample(), two_sided=True)
    whitener = replace(response, samples=(active.seconds, control.seconds)).pooled_whitener
    basis = prepared.noise_basis(whitener)
    return Beamformer.of(fields, basis.design()), response.contrast(basis.columns)


def change_fit(
    prepared: PreparedData, beamformer: Beamformer, contrast: PowerContrast, peaks: Sequence[Peak]
) -> FieldFit | None:
    """How well dipoles at some peaks explain the strongest patterns of the change."""
    if not peaks:
        return None
    fields, whitener = beamformer.fields, beamformer.terms.basis
    _, index, local = fields_at(fields, np.array([peak.position for peak in peaks]))
    directions = np.array([peak.orientation for peak in peaks])
    if fields.n_axes == 1:
        directions = np.sum(directions * fields.normals(index), axis=1, keepdims=True)
    back = np.linalg.inv(whitener)  # Fields and roots are in the filters' basis.
    active, control = (
        scatter(root.reshape(len(root), -1).astype(float)) for root in contrast.roots
    )
    model = DipoleModel(prepared.space, whitener, np.einsum("nk,nkr->nr", directions, local) @ back)
    signs = np.sign([peak.value for peak in peaks])
    return model.of_change(back.T @ (active - control) @ back, signs)


def change_peak(
    beamformer: Beamformer, contrast: PowerContrast, index: int, value: float, p_value: float
) -> Peak:
    """A rise or a fall of power, placed between the grid's points. Its moment is √(Pa − Pc)."""
    scaled = beamformer.data_scaled

    def half_change(filters: Array) -> Array:
        return np.sign(value) * contrast.halves(filters)[1].sum(axis=-1, dtype=float)

    peak = scaled.refine(index, lambda filters: largest(half_change(filters)))
    halves, combinations = eigh(half_change(scaled.filters(peak.fields)))
    orientation, topography = scaled.dipole(peak, combinations[0, 0])
    moment = np.sqrt(2 * max(halves[0, 0], 0)) / np.linalg.norm(topography)
    return Peak(peak.position, orientation, float(value), float(moment), None, p_value)
