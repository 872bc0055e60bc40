import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quietbeam.core import nulling

SEEDS = st.integers(0, 10_000)


def random_problem(seed, axes=1, sizes=(5, 40, 9), sensors=30):
    rng = np.random.default_rng(seed)
    fields = [rng.standard_normal((n, axes, sensors)) * 0.9 ** np.arange(sensors) for n in sizes]
    root = rng.standard_normal((sensors, 3 * sensors))
    covariance = root @ root.T
    directions = rng.standard_normal((len(sizes), axes))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    whitener = np.linalg.cholesky(np.linalg.inv(covariance))
    regions = [nulling.Region.of(part) for part in fields]
    gains = [part.reshape(-1, sensors).T for part in fields]
    return (
        nulling.NullingBeamformer(regions, directions, whitener, np.eye(sensors)),
        gains,
        covariance,
    )


@given(SEEDS, st.sampled_from([1, 3]), st.floats(0, 0.95))
def test_weights_follow_the_published_formula(seed, axes, share):
    problem, gains, covariance = random_problem(seed, axes)
    alpha, count = share * problem.alpha_limits().min(), 4
    columns, blocks = [], []
    for p, gain in enumerate(gains):
        u, s, vt = np.linalg.svd(gain, full_matrices=False)
        overlap = sum(np.linalg.norm(u.T @ g, axis=1) for q, g in enumerate(gains) if q != p)
        reduced = np.maximum(s - alpha * overlap, 0)
        kept = [i for i in np.argsort(-reduced)[:count] if reduced[i] > 0]
        ones = np.tile(problem.directions[p], gain.shape[1] // axes)
        columns.append(u[:, kept])
        blocks.append((vt @ ones / s)[kept])
    u, precision = np.hstack(columns), np.linalg.inv(covariance)
    weights = problem.nulling(problem.select(count, alpha))
    for p, row in enumerate(weights):
        b = np.hstack([block * (q == p) for q, block in enumerate(blocks)])
        expected = precision @ u @ np.linalg.solve(u.T @ precision @ u, b)
        np.testing.assert_allclose(row, expected, atol=1e-8 * np.abs(expected).max())


@given(SEEDS)
def test_with_every_component_the_output_is_the_total_moment_and_nothing_leaks(seed):
    problem, gains, _ = random_problem(seed, sizes=(3, 6, 4))
    weights = problem.nulling(problem.select(6, 0))
    for p, q in np.ndindex(3, 3):
        np.testing.assert_allclose(
            weights[p] @ gains[q], (p == q) * problem.directions[p, 0], atol=1e-9
        )


@given(SEEDS)
def test_quality_is_what_the_lead_field_gives(seed):
    problem, gains, _ = random_problem(seed)
    weights = problem.nulling(problem.select(3, 0))
    quality = problem.quality(weights)
    even = np.array([[(w @ g).mean() for g in gains] for w in weights])
    focal = np.sqrt([[np.mean((w @ g) ** 2) for g in gains] for w in weights])
    np.testing.assert_allclose(quality.gain, even.diagonal() * problem.directions[:, 0])
    np.testing.assert_allclose(quality.crosstalk, np.abs(even / even.diagonal()[:, None]))
    np.testing.assert_allclose(quality.focal, focal / focal.diagonal()[:, None])
    np.testing.assert_allclose(quality.snr, quality.gain / np.linalg.norm(weights, axis=1))


@given(SEEDS)
def test_soft_weights_have_unit_gain_and_the_least_penalty(seed):
    problem, gains, covariance = random_problem(seed)
    weights, own = problem.soft()[0], problem.means[0]
    least = 1 / (own @ np.linalg.solve(covariance, own))

    def penalty(w):
        leaks = sum(
            (w @ g).mean() ** 2 + nulling.SOFT_FOCAL * np.mean((w @ g) ** 2) for g in gains[1:]
        )
        return leaks + nulling.SOFT_NOISE * w @ covariance @ w / least

    assert weights @ own == pytest.approx(1)
    step = 1e-3 * np.random.default_rng(seed).standard_normal(len(own))
    step -= own * (step @ own) / (own @ own)
    assert penalty(weights) < min(penalty(weights + step), penalty(weights - step))


def test_constraints_that_cannot_be_met_give_no_weights():
    problem, *_ = random_problem(0, sizes=(20, 20))
    assert problem.nulling(problem.select(16, 0)) is None
    twins = nulling.NullingBeamformer(
        [problem.regions[0]] * 2, np.ones((2, 1)), np.eye(30), np.eye(30)
    )
    assert twins.nulling(twins.select(1, 0)) is None
    assert twins.similarity[0, 1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("snr", "leak", "best"),
    [
        ([1, 0.5, 0.3], [0.12, 0.04, 0.03], 1),  # the limit comes before the SNR
        ([1, 0.01, 0.8], [0.5, 0.0, 0.2], 2),  # but not at any price
        ([-1, 0.2, np.nan], [0.0, 0.3, np.nan], 1),  # and never with a reversed output
    ],
)
@pytest.mark.parametrize("level", [1e-6, 1e6])
def test_the_choice_has_no_absolute_level(snr, leak, best, level):
    snr, leak = np.reshape(snr, (3, 1, 1)), np.reshape(leak, (3, 1, 1))
    assert nulling.best_settings(nulling.Scores(level * snr, leak, leak**2))[0] == [best]
