import numpy as np
import pytest
from scipy import linalg, stats

from quietbeam.core.common_filter import NoiseBasis
from quietbeam.core.covariance import loaded_whitener
from quietbeam.core.differential import PowerContrast, laterality_curves
from quietbeam.core.kurtosis import Kurtosis, crossings
from quietbeam.core.outliers import Outliers
from quietbeam.core.permutation import MaxStatTest, PermutedImage


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_sensor_noise_of_each_type_is_recovered_under_a_huge_artefact(rng):
    variances = np.repeat([1.0, 25.0], 40)
    patterns = rng.standard_normal((80, 6)) * [3, 3, 3, 3, 1e3, 1e3]
    covariance = patterns @ patterns.T + np.diag(variances)
    basis = NoiseBasis.of(
        loaded_whitener(covariance, 0), np.eye(80), np.repeat(["mag", "grad"], 40)
    )
    np.testing.assert_allclose(basis.columns.T @ covariance @ basis.columns, np.eye(80), atol=1e-6)
    np.testing.assert_allclose(basis.passed(np.eye(80)), np.sqrt(variances), rtol=0.1)


@pytest.mark.parametrize("count", [8, 9])
def test_plus_minus_cancels_the_response_and_keeps_the_noise(count, rng):
    average, *weights = MaxStatTest.plus_minus(count, 5, rng).relabellings
    weights = np.array(weights)
    np.testing.assert_allclose(average, 1 / count)
    np.testing.assert_allclose(weights.sum(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(np.sum(weights**2, axis=1), 1 / count)
    assert (np.sign(weights[0]) == (-1) ** np.arange(count)).all()


@pytest.mark.parametrize("directions", [1, 2, 3])
def test_statistics_are_their_definitions_at_the_best_orientation(directions, rng):
    sides = rng.standard_normal((2, 6, 10, 4))
    filters = rng.standard_normal((12, directions, 10))
    change = PowerContrast.of(*sides, np.eye(10))
    signs = np.array([[1, 1, 1, 1, 1, 1], [1, -1, 1, -1, -1, 1.0]])
    images = {
        name: change.images(filters, name, signs) for name in ("pseudo-t", "pseudo-f", "pseudo-z")
    }
    for row, kept in enumerate(signs > 0):
        swapped = np.where(kept[:, None, None], sides, sides[::-1])
        active, control = np.einsum("sumc,sunc->smn", swapped, swapped) / 6
        for at, w in enumerate(filters):
            a, c = w @ active @ w.T, w @ control @ w.T
            ratios = linalg.eigvalsh(a, c)
            expected = {
                "pseudo-t": max(linalg.eigvalsh(a - c) / 2, key=abs),
                "pseudo-f": max(np.where(ratios >= 1, ratios - 1, 1 - 1 / ratios), key=abs),
                "pseudo-z": linalg.eigvalsh(a)[-1],
            }
            for name, value in expected.items():
                assert images[name][at, row] == pytest.approx(value, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("count", [20, 32, 500])
def test_exceeding_the_threshold_is_the_same_as_a_small_p_value(count, rng):
    null = rng.standard_normal(count)
    p_values = np.mean(null >= null[:, None], axis=1)
    assert ((null > PermutedImage(null, null).threshold(0.05)) == (p_values <= 0.05)).all()


def test_laterality_index_by_hand():
    curves = laterality_curves(np.array([[4.0], [1]]), np.array([[2.0]]), np.array([0, 0.25, 0.5]))
    np.testing.assert_allclose(curves[:, 0], [3 / 7, 2 / 4, 1])


@pytest.mark.parametrize("directions", [1, 2, 3])
@pytest.mark.parametrize("hop", [None, 20])
def test_kurtosis_in_pieces_is_scipys_at_the_best_orientation(directions, hop, rng):
    data = rng.standard_t(5, (6, 600)) * np.linspace(1, 2, 600)
    data = np.stack([data, -data], axis=-1).reshape(6, -1)  # every window has zero mean
    filters = rng.standard_normal((5, 6, directions))
    filters = np.linalg.qr(filters)[0].swapaxes(1, 2).astype(np.float32)
    kurtosis = Kurtosis(filters, hop)
    for k, piece in enumerate(np.split(data, [20, 400, 1000], axis=1)):
        kurtosis.add(piece, k > 0)
    values, mixes = kurtosis.result()

    def expected(mixes):
        outputs = np.einsum("nk,nkm,mt->nt", mixes, filters, data)
        if hop is None:
            return stats.kurtosis(outputs, axis=1)
        windows = np.lib.stride_tricks.sliding_window_view(outputs, 2 * hop, axis=1)[:, ::hop]
        return stats.kurtosis(windows, axis=-1).clip(0).mean(axis=1)

    np.testing.assert_allclose(values, expected(mixes), rtol=1e-4)
    for other in rng.standard_normal((10, *mixes.shape)):
        assert (expected(other) < 1.1 * values).all()


def test_windows_do_not_reach_across_a_gap():
    kurtosis = Kurtosis(np.ones((1, 1, 1), np.float32), hop=10)
    kurtosis.add(np.ones((1, 20)), False)
    kurtosis.add(np.ones((1, 10)) * 1e-3, False)
    kurtosis.add(np.eye(1, 20), False)
    assert kurtosis.result()[0] == pytest.approx((0 + 17) / 2)


def test_ringing_is_no_second_spike():
    sizes = np.zeros(500)
    sizes[[100, 130, 300, 305, 400]] = 100, 10, 10, 9, 5
    assert list(crossings(sizes, 6, gap=20, reach=40)) == [100, 300]


def test_frequent_transients_are_told_from_the_background(rng):
    data = rng.standard_normal((100, 5000))
    is_spike = rng.random(5000) < 0.15
    data += np.outer(5 * rng.standard_normal(100), is_spike)
    found = Outliers.of(data).among(data)
    assert found[is_spike].all() and found[~is_spike].mean() < 0.02
