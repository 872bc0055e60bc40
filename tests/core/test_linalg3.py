import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from scipy.stats import ortho_group

from quietbeam.core.linalg3 import eigh, gram, top_value
from quietbeam.core.scan import OrientationRank, max_eigenpair, normalise

SPECTRA = [
    (3, 2, 1),
    (1, 1, 1),
    (0, 0, 0),
    (1, 1 + 1e-9, 1 - 1e-9),
    (1, 1 + 1e-15, 1),
    (1, 1 - 1e-12, 1e-3),
    (1, 1e-8, 1e-8),
    (1, 0, 0),
    (1, 0, -1),
    (-1e-30, -2e-30, -2e-30),
]


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_closed_forms_stay_accurate_when_nearly_degenerate(spectrum, order):
    spectrum = np.array(spectrum[:order], float)
    turns = np.concatenate([ortho_group.rvs(order, 200, random_state=0), np.eye(order)[None]])
    stack = turns * spectrum @ turns.swapaxes(1, 2)
    values, vectors = eigh(stack)
    tolerance = 1e-14 * np.abs(spectrum).max()
    assert np.abs(values - np.sort(spectrum)[::-1]).max() <= tolerance
    assert np.abs(vectors @ vectors.swapaxes(1, 2) - np.eye(order)).max() < 1e-14
    assert np.abs(vectors @ stack - values[..., None] * vectors).max() <= tolerance


@given(st.integers(0, 10**6))
def test_a_scan_is_the_top_generalised_eigenpair(seed):
    rng = np.random.default_rng(seed)
    fields, (a, b) = rng.normal(size=(4, 3, 12)), rng.uniform(0.1, 5, (2, 12))
    best = max_eigenpair(
        normalise(OrientationRank().unit_axes(fields), gram(fields, a)), gram(fields, b)
    )
    for field, value, orientation in zip(fields, *best, strict=True):
        values, vectors = linalg.eigh(field * b @ field.T, field * a @ field.T)
        assert value == pytest.approx(values[-1])
        assert abs(orientation @ vectors[:, -1]) == pytest.approx(np.linalg.norm(vectors[:, -1]))


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_top_value_is_the_squared_spectral_norm(axes):
    roots = np.random.default_rng(0).normal(size=(5, axes, 7, 9))
    np.testing.assert_allclose(top_value(roots), np.linalg.norm(roots, 2, axis=(1, 2)) ** 2)
