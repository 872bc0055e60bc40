from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import quietbeam as qb
from quietbeam.base.notes import collect
from quietbeam.core.covariance import CovariancePair, CrossValidatedCovariance
from quietbeam.core.ged import GED
from quietbeam.core.multi_source import joint_weights
from quietbeam.core.power import band_terms, leak_penalty, mean_root
from quietbeam.core.scan import OrientationRank
from quietbeam.core.search import ConditionalLocalizer
from quietbeam.core.vbfa import fit_factors, fit_partitioned

SEEDS = st.integers(0, 10**6)
inv = np.linalg.inv


def world(seed, sources=3, channels=20):
    """Topographies H in columns, a source covariance P, and a noise covariance N."""
    rng = np.random.default_rng(seed)
    mixing, noise = rng.normal(size=(sources, sources + 2)), rng.normal(size=(channels, 60))
    return rng.normal(size=(channels, sources)), mixing @ mixing.T, noise @ noise.T / 60


@given(SEEDS, st.sampled_from([0.0, 0.1]))
def test_exact_covariances_give_the_true_signal_covariance(seed, loading):
    h, p, n = world(seed)
    ged = GED.of(CovariancePair(h @ p @ h.T + n, n).loaded(loading))
    assert ged.n_components() == 3
    np.testing.assert_allclose(ged.signal(3), h @ p @ h.T, atol=1e-9)
    np.testing.assert_allclose(ged.projector(3) @ h, h, atol=1e-9)


def test_the_published_form_follows_equations_25_to_34():
    h, p, n = world(0)
    r, root = h @ p @ h.T + n, linalg.sqrtm(n)
    gamma, u = (part[..., -3:] for part in np.linalg.eigh(inv(root) @ r @ inv(root)))
    estimate = root @ (u * gamma) @ u.T @ root + 0.2 * np.diag(n).mean() * np.eye(20)
    projector = root @ u @ u.T @ inv(root)
    field = np.random.default_rng(1).normal(size=20)
    field /= np.linalg.norm(field)
    power = 1 / (field @ inv(estimate) @ field)

    design = qb.Prewhitening(mu=0.2, subtract_background=False).design(CovariancePair(r, n))
    solved = design.solve((field @ design.basis)[None, None], OrientationRank())
    assert solved.values[0] == pytest.approx(power)
    weights = solved.weights[0, 0] @ design.readout
    np.testing.assert_allclose(weights, projector.T @ inv(estimate) @ field * power, atol=1e-10)


def test_whitened_prewhitening_is_the_published_method_on_whitened_data():
    h, p, n = world(0)
    r, white = h @ p @ h.T + n, inv(linalg.sqrtm(n))
    field = np.random.default_rng(1).normal(size=20)
    outcomes = []
    for whiten, pair, mix in [
        (True, CovariancePair(r, n), np.eye(20)),
        (False, CovariancePair(white @ r @ white, np.eye(20)), white),
    ]:
        design = qb.Prewhitening(components=3, whiten=whiten).design(pair)
        solved = design.solve((field @ mix @ design.basis)[None, None], OrientationRank())
        outcomes.append([solved.values[0], *solved.weights[0, 0] @ design.readout @ mix])
    np.testing.assert_allclose(*outcomes, atol=1e-8)


def test_the_subspace_size_follows_the_sources_in_filtered_samples():
    rng = np.random.default_rng(0)
    h = rng.normal(size=(40, 4))

    def sample(gain):  # each independent sample stands ten times, as after a low-pass
        data = np.repeat(rng.normal(size=(40, 300)) + gain * h @ rng.normal(size=(4, 300)), 10, 1)
        return data @ data.T / 3000

    assert 4 <= GED.of(CovariancePair(sample(1), sample(0))).n_components() <= 10


@given(SEEDS)
def test_joint_weights_have_unit_gain_and_do_not_depend_on_the_sources_covariance(seed):
    h, p, n = world(seed)
    weights = joint_weights(h.T, h @ p @ h.T + n)
    np.testing.assert_allclose(weights @ h, np.eye(3), atol=1e-9)
    np.testing.assert_allclose(weights, joint_weights(h.T, n), atol=1e-9)


def summed_gains(localizer, h, covariances):
    design = qb.MCMV(localizer=localizer).design(covariances)
    fields = h.T @ design.basis
    gains = (
        ConditionalLocalizer(design, fields[k, None, None], OrientationRank()).beyond(fields[:k])
        for k in range(3)
    )
    return sum(gain.values[0] for gain in gains)


@given(SEEDS, st.sampled_from(["mai", "mpz"]))
def test_mai_and_mpz_equal_the_trace_of_pg_at_the_true_sources(seed, localizer):
    h, p, n = world(seed)
    total = summed_gains(localizer, h, CovariancePair(h @ p @ h.T + n, n))
    assert total == pytest.approx(np.trace(p @ h.T @ inv(n) @ h))


@pytest.mark.parametrize("localizer", ["mai", "mpz", "mer", "rmer", "residual"])
def test_greedy_gains_add_up_to_the_localizer_at_any_sources(localizer):
    (true, p, n), h = world(1), world(2)[0]
    e = true @ p @ true.T
    ri, ni = inv(e + n), inv(n)
    g, s, t, ebar = (h.T @ k @ h for k in (ni, ri, ri @ n @ ri, ri @ e @ ri))
    expected = {
        "mai": np.trace(g @ inv(s)) - 3,
        "mpz": np.trace(s @ inv(t)) - 3,
        "mer": np.trace(ebar @ inv(t)),
        "rmer": np.trace(ebar @ inv(s)),
        "residual": np.trace(h.T @ ni @ e @ ni @ h @ inv(g)),
    }
    total = summed_gains(localizer, h, CovariancePair(e + n, n, averaged=1))
    assert total == pytest.approx(expected[localizer])


def factor_data(seed, samples=2000):
    rng = np.random.default_rng(seed)
    a, b, noise = rng.normal(size=(30, 2)), rng.normal(size=(30, 4)), rng.uniform(0.3, 1, (30, 1))

    def moment(mixing):
        data = mixing @ rng.normal(size=(mixing.shape[1], samples))
        data += noise * rng.normal(size=data.shape)
        return data @ data.T / samples

    return a, b, noise[:, 0], moment(np.hstack([a, b])), moment(b)


@given(SEEDS, st.sampled_from([15, 200, 2000]))
def test_the_bound_never_falls(seed, samples):
    *_, task, control = factor_data(seed, samples)
    background = fit_factors(control, samples, 7, max_iter=60)
    start = np.random.default_rng(seed).normal(size=(30, 5))
    for fit in (background, fit_partitioned(task, samples, background, start, max_iter=60)):
        assert len(fit.bounds) > 2
        assert all(new >= old - 1e-9 * abs(old) for old, new in pairwise(fit.bounds))


def test_factor_analysis_prunes_and_finds_the_noise_and_the_factors():
    _, b, noise, _, control = factor_data(0)
    fit = fit_factors(control, 2000, 14)
    assert fit.converged
    assert 4 <= fit.mixing.shape[1] <= 7
    np.testing.assert_allclose(fit.noise_precision**-0.5, noise, rtol=0.15)
    assert np.degrees(linalg.subspace_angles(fit.mixing[:, :4], b)).max() < 4


def test_pfa_recovers_the_signal_covariance_and_says_when_it_has_not_converged():
    a, _, _, task, control = factor_data(1, 20000)
    covariances = CovariancePair(task, control, samples=(20000, 20000))
    signal, _ = qb.PFA().separate(covariances)
    assert np.linalg.norm(signal - a @ a.T) < 0.1 * np.linalg.norm(a @ a.T)
    with collect() as notes, pytest.warns(qb.QuietbeamWarning, match="did not converge"):
        qb.PFA(max_iter=2).separate(covariances)
    assert notes.choices["converged"] is False


def test_a_band_covariance_holds_the_power_in_the_band_and_no_other():
    times = np.arange(400) / 200
    pieces = np.array([3 * np.sin(2 * np.pi * 20 * times), 5 + np.sin(2 * np.pi * 60 * times)])
    terms = band_terms(pieces, 200, (15, 25))
    np.testing.assert_allclose(terms @ terms.T, [[4.5, 0], [0, 0]], rtol=0.06, atol=1e-4)


def test_a_streamed_root_gives_the_mean_covariance():
    pieces = np.random.default_rng(0).normal(size=(50, 6, 9))
    root = mean_root(pieces)
    assert root.shape == (6, 6)
    np.testing.assert_allclose(root @ root.T, np.mean(pieces @ pieces.swapaxes(1, 2), axis=0))


@pytest.mark.parametrize("columns", [3, 30])
def test_cross_validated_whitening_leaves_new_data_with_unit_variance(columns):
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(60, 60)) * np.geomspace(1, 0.03, 60)
    whitener = CrossValidatedCovariance.of(
        mixing @ rng.normal(size=(12, 60, columns)) / np.sqrt(columns)
    ).whitener
    variances = np.sum((whitener.T @ mixing) ** 2, axis=1)
    assert variances.mean() == pytest.approx(1, abs=0.35)
    assert variances.max() < 3


@pytest.mark.parametrize("seconds", [0.26, 0.4, 1.5, 5])
def test_a_rhythm_5_hz_outside_the_band_stays_out_and_white_noise_keeps_its_power(seconds):
    times = np.arange(round(200 * seconds)) / 200
    outside = np.r_[0:10.1:0.1, 35:100:0.1][:, None]
    for wave in (np.sin, np.cos):
        terms = band_terms(wave(2 * np.pi * outside * times), 200, (15, 30))
        assert np.sum(terms**2, axis=1).max() < 3e-4 * 0.5
    # The band is 0.15 of the spectrum, and a short window takes in a little of its flanks.
    assert 0.14 < np.sum(band_terms(np.eye(len(times)), 200, (15, 30)) ** 2) < 0.17


def test_the_penalty_on_leakage_follows_the_rhythm_outside_the_band():
    rng, times = np.random.default_rng(0), np.arange(60) / 200
    noise = rng.normal(size=(32, 8, 60))
    alpha = np.sin(2 * np.pi * (9 * times + rng.random((32, 1, 1)))) * np.eye(8)[0, :, None]
    none, some, more = (leak_penalty(noise + size * alpha, 200, (15, 30)) for size in (0, 10, 30))
    assert (
        none == 30
        and some == pytest.approx(50 / 0.15, 0.5)
        and more / some == pytest.approx(9, 0.3)
    )
