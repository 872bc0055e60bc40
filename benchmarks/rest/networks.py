"""Ways to correct leakage, by the true and false connections among the strongest that they find."""

from functools import cache

import mne
import numpy as np
from mne_connectivity import envelope_correlation

from quietbeam.analysis.rest.analyse import NETWORK_LOADING
from quietbeam.analysis.rest.sources import Candidates, noise_basis, regions_of
from quietbeam.analysis.rest.welch import Welch
from quietbeam.core.connectivity import Coupling
from quietbeam.head.forward.forward import make_forward
from quietbeam.prepare.prepare import prepare
from quietbeam.prepare.spec import ContrastSpec

from ..tables import table
from .scenes import ALPHA, PAIRS, SPACING, lead_field, network, recorded

NAM = (15, 40, 150)
KEPT = 2 * PAIRS  # of the strongest connections
NEIGHBOURS = 0.035  # between regions' centres


def coupled(signals):
    coupling = Coupling(len(signals))
    coupling.add(signals)
    return coupling


def pairwise_nulls(signals, fields):
    """Each pair through its own two-source weights, which are a mix of the two LCMV filters."""
    overlap = fields @ fields.T
    leaks = (overlap / overlap.diagonal()[:, None]).astype(np.float32)  # [p, q] is q's gain in p
    signals = signals.astype(np.complex64)
    envelopes = np.abs(signals[:, None] - leaks[..., None] * signals)
    envelopes -= envelopes.mean(axis=2, keepdims=True)
    envelopes /= np.linalg.norm(envelopes, axis=2, keepdims=True).clip(1e-30)
    return np.einsum("pqt,qpt->pq", envelopes, envelopes)


def ours(prepared, members):
    """The steps of `qb.rest`, with each correction."""
    pieces = Welch(prepared.ongoing, prepared.space, ALPHA)
    (covariance,) = pieces.covariances([ALPHA])
    basis = noise_basis(prepared, covariance, pieces.samples(ALPHA), NETWORK_LOADING)
    dipoles = Candidates(prepared, members).dipoles(basis)
    filters = [dipoles.weights(False), dipoles.weights(True)]
    plain, joint = map(np.hstack, zip(*pieces.analytic([ALPHA] * 2, filters), strict=True))
    single, multiple = coupled(plain), coupled(joint)
    return {
        "No correction": single.envelope_correlation(False),
        "Pairwise nulls": pairwise_nulls(plain, dipoles.fields),
        "Multi-source weights": multiple.envelope_correlation(False),
        "Orthogonalisation": single.envelope_correlation(),
        "Multi-source weights and orthogonalisation": multiple.envelope_correlation(),
        "Phase lag index, LCMV": single.phase_lag_index(),
        "Phase lag index, multi-source weights": multiple.phase_lag_index(),
    }


@cache
def forward(name):
    return make_forward(recorded(name.split(",")[0]).info, spacing=SPACING)


def mne_lcmv(raw, name, members):
    """MNE's LCMV in the band, with a region's first principal component or its strongest point."""
    raw = raw.copy().filter(*ALPHA).resample(40)
    if "eeg" in raw:
        raw.set_eeg_reference(projection=True).apply_proj()
    covariance = mne.compute_raw_covariance(raw, tstep=2)
    filters = mne.beamformer.make_lcmv(
        raw.info,
        forward(name),
        covariance,
        0.05,
        mne.make_ad_hoc_cov(raw.info),
        pick_ori="max-power",
        weight_norm="unit-noise-gain",
        reduce_rank="eeg" not in raw,
    )
    unit = mne.EvokedArray(np.eye(len(raw.ch_names)), raw.info)
    weights = mne.beamformer.apply_lcmv(unit, filters).data
    rows = {"principal component": [], "strongest point": []}
    for own in (weights[index] for _, index in members):
        power = own @ covariance.data @ own.T
        rows["principal component"].append(np.linalg.eigh(power)[1][:, -1] @ own)
        rows["strongest point"].append(own[power.diagonal().argmax()])
    signals = raw.apply_hilbert().get_data()
    return {
        f"MNE's LCMV and orthogonalisation, {kind}": envelope_correlation(
            (np.array(own) @ signals)[None], absolute=False
        ).get_data("dense")[0, ..., 0]
        for kind, own in rows.items()
    }


def counts(matrix, members, positions, pairs):
    """Among the strongest connections: the true ones, their neighbours, and the rest."""
    names = [name for name, _ in members]
    centres = np.array([positions[index].mean(axis=0) for _, index in members])
    is_near = np.linalg.norm(centres[:, None] - centres, axis=2) < NEIGHBOURS
    is_true = np.zeros(matrix.shape, bool)
    for p, q in (map(names.index, pair) for pair in pairs):
        is_true[p, q] = is_true[q, p] = True
    upper = np.triu_indices(len(names), 1)
    kept = tuple(side[np.argsort(-matrix[upper])[:KEPT]] for side in upper)
    true, near = int(is_true[kept].sum()), int((is_near @ is_true @ is_near)[kept].sum())
    return [true, near - true, KEPT - near]


def compare(name, nam, seed):
    """Each correction's counts for one network."""
    raw, pairs = network(name, nam, seed)
    prepared = prepare(ContrastSpec.of_ongoing(raw, ALPHA, reject=None), lead_field(name))
    members = regions_of("auto", prepared)
    matrices = ours(prepared, members) | mne_lcmv(raw, name, members)
    positions = prepared.lead.layout.positions
    return {method: counts(m, members, positions, pairs) for method, m in matrices.items()}


def tables(cells):
    """From the outcomes by background and strength."""
    methods = next(iter(cells.values()))[0]

    def mean(method, part):
        own = [
            o[method] for key, outcomes in cells.items() if part in (*key, None) for o in outcomes
        ]
        return np.mean(own, axis=0)

    parts = [part for side in zip(*cells, strict=True) for part in dict.fromkeys(side)]
    header = [part if isinstance(part, str) else f"{part} nAm" for part in parts]
    rows = [
        [m, *(f"{x:.1f}" for x in [*mean(m, None), *(mean(m, part)[0] for part in parts)])]
        for m in methods
    ]
    return table(["Correction", "True", "Neighbours", "False", *header], rows)
