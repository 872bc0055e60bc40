import mne
import numpy as np
import pytest

import quietbeam as qb

WINDOWS = dict(active=(0, 0.3), control=(-0.3, 0), statistics=qb.Statistics(permutations=19))


def passed(filters, fields):
    """The largest cosine between any filter and any of the fields, which are in columns."""
    weights = filters.weights.reshape(-1, len(fields))
    weights = weights[weights.any(axis=1)]
    norms = np.outer(np.linalg.norm(weights, axis=1), np.linalg.norm(fields, axis=0))
    return np.abs(weights @ fields / norms).max()


@pytest.fixture(scope="module")
def masked(grid):
    """A source, and 50 mm from it one that is ten times as strong, with the same waveform."""
    weak = np.array([0.02, 0.035, 0.09])
    sources = [
        qb.simulate.Dipole(weak, (1, -0.5, 0), 30e-9),
        qb.simulate.Dipole(grid.a + 0.002, (0, 1, 0), 300e-9),
    ]
    return qb.simulate.epochs(grid.info, sources, n_trials=40, n_background=60), weak


@pytest.mark.parametrize("method", ["auto", "eigenspace"])
def test_nulling_a_region_uncovers_a_weak_source(grid, masked, method):
    epochs, weak = masked
    options = dict(method=method, n_sources=1, **WINDOWS)
    plain = qb.localize(epochs, grid.forward, **options)
    nulled = qb.localize(epochs, grid.forward, null=grid.spheres[0], **options)
    assert np.linalg.norm(plain.peaks[0].position - grid.a) < 0.015
    assert np.linalg.norm(nulled.peaks[0].position - weak) < 0.01
    assert nulled.notes.choices["nulls"][0].startswith("a: ")


def as_null(kind, field, info):
    if kind == "mapping":
        return dict(zip(info.ch_names[::-1], field[::-1], strict=True))
    evoked = mne.EvokedArray(np.outer(field, np.hanning(50)), info)
    if kind == "evoked":
        return evoked
    return mne.compute_proj_evoked(evoked, n_mag=1, n_grad=0, n_eeg=0)[0]


@pytest.mark.parametrize("kind", ["mapping", "evoked", "projection"])
@pytest.mark.parametrize("method", ["sam", "lcmv", qb.Eigenspace(components=2), "prewhitening"])
def test_no_filter_passes_a_topography_even_after_eigenspace_projection(grid, kind, method):
    field = grid.epochs.average().get_data(tmin=0.08)[:, 0]
    arguments = (grid.epochs.info, grid.forward, grid.data_cov)
    options = dict(noise_cov=grid.noise_cov, method=method)
    null = as_null(kind, field, grid.epochs.info)
    assert passed(qb.make_filters(*arguments, null=null, **options), field[:, None]) < 1e-6
    assert passed(qb.make_filters(*arguments, **options), field[:, None]) > 0.1


def test_a_list_of_a_label_a_named_region_and_a_topography(cortex):
    field = np.random.default_rng(0).standard_normal(305) * np.sqrt(cortex.noise.data.diagonal())
    null = [
        cortex.aud,
        qb.Parcellation("aparc", cortex.subjects, pick="cuneus-lh"),
        as_null("mapping", field, cortex.info),
    ]
    labels = [cortex.aud, cortex.labels["cuneus-lh"], cortex.labels["parsopercularis-lh"]]
    filters = qb.make_filters(
        cortex.info,
        cortex.fixed,
        cortex.with_activity(*labels, moment=100e-9),
        noise_cov=cortex.noise,
        method="eigenspace",
        null=null,
    )
    assert len(filters.notes.choices["nulls"]) == 3
    assert passed(filters, field[:, None]) < 1e-6
    matrix = filters.space.matrix
    size = np.linalg.norm(matrix, axis=0)[:, None]
    left = [
        np.linalg.norm(matrix @ g) / np.linalg.norm(size * g) for g in map(cortex.fields, labels)
    ]
    assert max(left[:2]) < 0.05
    assert left[2] > 0.5


def test_a_null_that_the_projectors_already_remove_costs_nothing(cortex):
    arguments = (cortex.info, cortex.fixed, cortex.noise)
    assert qb.make_filters(*arguments, null=cortex.info["projs"]).space.rank == 302


def test_a_noisy_average_costs_few_dimensions(grid, masked):
    artefact = masked[0].average().crop(0.05, 0.15)
    filters = qb.make_filters(grid.info, grid.forward, grid.data_cov, null=artefact)
    assert filters.space.rank == 147


@pytest.mark.parametrize(
    ("null", "message"),
    [
        ("auditory", "cannot be a str"),
        (np.ones(148), "cannot be a ndarray"),
        ({"MEG 001": 1.0}, "lacks MEG 002"),
        ({f"MEG {k:03d}": 0.0 for k in range(1, 149)}, "zero or not finite"),
        ({f"MEG {k:03d}": np.nan for k in range(1, 149)}, "zero or not finite"),
        (qb.Sphere((0, 0, 0.2), name="above"), "no source location in above"),
    ],
)
def test_bad_nulls(grid, null, message):
    with pytest.raises(qb.InputError, match=message):
        qb.make_filters(grid.info, grid.forward, grid.data_cov, null=null)
