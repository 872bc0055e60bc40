"""The group tests on arrays, against SciPy, MNE, nilearn and known error rates."""

from itertools import combinations, product

import mne
import numpy as np
import pytest
import scipy.stats
from nilearn.mass_univariate import permuted_ols

from quietbeam.batch import permutation
from quietbeam.batch.inequality import inequalities
from quietbeam.batch.inference import infer, local_peaks
from quietbeam.batch.permutation import LinearModel, max_t_test
from quietbeam.batch.study import GroupTest


def model(count, *columns):
    return LinearModel(np.column_stack([np.ones(count), *columns]))


def groups(first, second):
    return model(first + second, np.arange(first + second) < first)


def p_of(design, data, permutations=1024, seed=0, two_sided=True, **more):
    given = dict(two_sided=two_sided, permutations=permutations, seed=seed)
    return max_t_test(design, data, **given, **more)[1]


def test_a_large_variable_effect_wins_over_faint_uniform_leakage():
    rng = np.random.default_rng(0)
    data = rng.normal(0, 0.2, (10, 500))
    data[:, 7], data[:, 300] = np.linspace(0.5, 6, 10), rng.normal(0.3, 0.02, 10)
    assert np.flatnonzero(p_of(model(10), data, two_sided=False) <= 0.05).tolist() == [7]


@pytest.mark.parametrize("two_sided", [False, True])
def test_p_values_equal_those_of_counting_every_sign_flip(two_sided):
    data = np.random.default_rng(0).normal(0.5, 1, (7, 30))
    flipped = np.array(list(product([1, -1], repeat=7)))[:, :, None] * data
    variance = flipped.var(axis=1, ddof=1)
    t = flipped.mean(axis=1) / np.sqrt((variance + variance.max(axis=1, keepdims=True) / 10) / 7)
    t = np.abs(t) if two_sided else t
    expected = (t.max(axis=1)[:, None] >= t[0] - 1e-12).mean(axis=0)
    np.testing.assert_allclose(p_of(model(7), data, two_sided=two_sided), expected)


def test_two_groups_get_the_larger_p_of_every_regrouping_and_every_flip(monkeypatch):
    monkeypatch.setattr(permutation, "VARIANCE_FLOOR", 0)
    people = np.random.default_rng(1).normal(size=(9, 20))
    people[:4] = 0.9 + people[:4] * np.linspace(0.3, 3, 20)

    def welch(stack):
        return np.abs(scipy.stats.ttest_ind(stack[:, :4], stack[:, 4:], axis=1, equal_var=False)[0])

    orders = [[*own, *(set(range(9)) - set(own))] for own in combinations(range(9), 4)]
    flipped = np.array(list(product([1, -1], repeat=9)))[:, :, None] * (people - people.mean(0))
    both = [
        (t.max(axis=1)[:, None] >= t[0] - 1e-9).mean(axis=0)
        for t in (welch(people[orders]), welch(flipped))
    ]
    assert (both[0] > both[1]).any() and (both[0] < both[1]).any()
    mixed = np.random.default_rng(0).permutation(9)  # The groups need not come in turn.
    found = p_of(LinearModel(groups(4, 5).design[mixed]), people[mixed])
    np.testing.assert_allclose(found, np.maximum(*both))


@pytest.mark.parametrize("design", ["8 and 24", "slope"])
def test_unequal_spreads_leave_false_alarms_near_alpha(design):
    rng = np.random.default_rng(0)
    tested = np.arange(32) < 8 if design == "8 and 24" else rng.exponential(size=32)
    spread, fitted = 1 + 1.0 * tested[:, None], model(32, tested)
    p = [p_of(fitted, spread * rng.normal(size=(32, 50)), 59, seed).min() for seed in range(300)]
    assert 0.015 < np.mean(np.array(p) <= 0.05) < 0.08


def test_a_covariate_takes_its_effect_away_as_in_nilearn():
    rng = np.random.default_rng(0)
    age = rng.normal(size=60)
    score = age + rng.normal(size=60)
    data = rng.normal(size=(60, 40))
    data[:, 3] += 1.2 * age
    data[:, 9] += 0.8 * score
    assert np.flatnonzero(p_of(model(60, score), data) <= 0.05).tolist() == [3, 9]
    t, p = max_t_test(model(60, age, score), data, two_sided=True, permutations=500, seed=0)
    theirs = permuted_ols(
        score[:, None], data, age[:, None], n_perm=200, random_state=0, output_type="dict"
    )
    assert np.flatnonzero(p <= 0.05).tolist() == [9]
    assert np.flatnonzero(theirs["logp_max_t"][0] > 1.3).tolist() == [9]
    assert np.corrcoef(t, theirs["t"][0])[0, 1] > 0.98


def test_cluster_p_values_equal_mnes():
    data = np.random.default_rng(0).normal(size=(8, 60))
    data[:, 10:18] += 1.6
    _, clusters, theirs, _ = mne.stats.permutation_cluster_1samp_test(
        data,
        scipy.stats.t.ppf(0.99, 7),
        n_permutations=256,
        stat_fun=lambda x: mne.stats.ttest_1samp_no_p(x, sigma=0.1),
    )
    expected = np.ones(60)
    for cluster, value in zip(clusters, theirs, strict=True):
        expected[cluster] = value
    found = p_of(model(8), data, clusters_in=np.ones((60, 1, 1), bool))
    assert expected.min() < 0.05
    np.testing.assert_allclose(found, expected, atol=1.01 / 128)


def test_each_hill_of_a_region_is_a_peak_but_a_bump_is_not():
    heights = np.array([0, 5, 10, 8, 8.5, 4, 7, 3, 0, -2, 0, 1, 0.0])[:, None, None]
    found = [(top[0], *rest) for top, *rest in local_peaks(heights, heights, lambda _: True)]
    assert found == [(2, 1, 7), (6, 1, 7), (9, 2, 1), (11, 3, 1)]


@pytest.mark.parametrize(("height", "people", "count"), [(0.9, 0, 2), (0.6, 1, 1), (0.6, 3, 2)])
def test_a_low_hill_is_a_side_lobe_unless_people_have_a_source_there(height, people, count):
    hills = np.array([0.5, 1, 0.5, 0.3, 0.3, 0.3, 0.4, height, 0.4])[:, None, None]
    images = hills + np.random.default_rng(0).normal(0, 0.01, (10, 1, 9, 1, 1))
    sources = [np.array([[10, 0, 0], [75, 5, 0]][: 1 + (k < people)]) for k in range(10)]
    test, affine = GroupTest(kind="one-sample", analyses="a"), np.diag([10, 10, 10, 1])
    found = infer(test, model(10), images, np.zeros((10, 1, 5)), affine, sources)
    assert found.peaks["mni_x_mm"] == [10, 70][:count]


@pytest.mark.parametrize(
    ("column", "shift", "scatter", "changes", "said"),
    [
        (0, np.log(0.25), 0.1, [], "the number of trials is 0.25 times"),
        (1, np.log(1.2), 0.05, [], "the noise is 1.20 times"),
        (2, np.log(2), 0, [], "the length of the active window is 2.00 times"),
        (0, 0.1, 0.4, [], None),  # as when rejection varies from person to person
        (0, 0.04, 0.01, [0.5], None),  # too small to explain the effect
        (0, 0.04, 0.01, [0.5, -0.03], "the number of trials is 1.04 times"),
    ],
)
def test_a_warning_needs_a_consistent_difference_that_matters(
    column, shift, scatter, changes, said
):
    measures = np.zeros((12, 5))
    measures[:, column] = shift + scatter * np.resize([1, -1], 12)
    found = inequalities(
        GroupTest(kind="paired", analyses=["a", "b"]), model(12), measures, changes
    )
    assert said in found[0] if said else not found
