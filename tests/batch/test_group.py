"""Simulated studies of 20 participants, each with the head in another position."""

import json
from itertools import product

import mne
import nibabel
import numpy as np
import pytest
import scipy.stats
from batch.studies import LEFT, RIGHT, recording, write_study

import quietbeam as qb
from quietbeam import simulate
from quietbeam.batch.contrast import contrast_values
from quietbeam.batch.permutation import max_t_test
from quietbeam.head.leadfield import make_lead_field

TESTS = """
[analyses.flash]
events = "flash"

[tests]
one = {kind = "one-sample", analyses = "tone", permutations = 500}
paired = {kind = "paired", analyses = ["tone", "flash"], permutations = 500}
two = {kind = "two-group", analyses = "flash", groups = ["a", "b"], permutations = 500}
"""


def results(run, study):
    done = run("batch", study, "--serial")
    assert done.code == 0, done.err
    folders = (study.parent / "derived" / "group").iterdir()
    return {f.name: json.loads((f / "summary.json").read_text())["Summary"] for f in folders}


def test_a_planted_effect_is_found_by_every_kind_of_test(run, tmp_path):
    amplitudes = [(25e-9, 0), (25e-9, 25e-9)] * 10  # Flashes evoke a response in group a alone.
    found = results(run, write_study(tmp_path, amplitudes, more=TESTS))
    anatomy = qb.Anatomy.from_template(recording(0, 0)[0].info)
    left, right = 1e3 * anatomy.to_mni(np.array([LEFT, RIGHT]))
    assert np.linalg.norm(found["mean-tone"]["peak_mm"] - left) < 10
    for name, truth, participants in [
        ("one", left, [20]),
        ("paired", left, [20]),
        ("two", right, [10, 10]),
    ]:
        summary = found[f"test-{name}"]
        top = {column: values[0] for column, values in summary["peaks"].items()}
        assert np.linalg.norm([top[f"mni_{axis}_mm"] for axis in "xyz"] - truth) < 12
        assert top["effect"] > 0 and top["p_value"] <= 0.05
        assert summary["participants"] == participants
    log_p = nibabel.load(tmp_path / "derived" / "group" / "test-one" / "logp.nii.gz")
    here, across = (
        np.rint(nibabel.affines.apply_affine(np.linalg.inv(log_p.affine), place)).astype(int)
        for place in (left, right)
    )
    assert log_p.get_fdata()[*here] > -np.log10(0.05) > log_p.get_fdata()[*across]


def test_a_large_variable_effect_wins_over_faint_uniform_leakage():
    rng = np.random.default_rng(0)
    data = rng.normal(0, 0.2, (10, 500))
    data[:, 7], data[:, 300] = np.linspace(0.5, 6, 10), rng.normal(0.3, 0.02, 10)
    _, p = max_t_test([data], two_sided=False, permutations=1024, seed=0)  # all there are
    assert np.flatnonzero(p <= 0.05).tolist() == [7]


@pytest.mark.parametrize("two_sided", [False, True])
def test_p_values_equal_those_of_counting_every_sign_flip(two_sided):
    data = np.random.default_rng(0).normal(0.5, 1, (7, 30))
    flipped = np.array(list(product([1, -1], repeat=7)))[:, :, None] * data
    variance = flipped.var(axis=1, ddof=1)
    t = flipped.mean(axis=1) / np.sqrt((variance + variance.max(axis=1, keepdims=True) / 10) / 7)
    t = np.abs(t) if two_sided else t
    expected = (t.max(axis=1)[:, None] >= t[0] - 1e-12).mean(axis=0)
    _, p = max_t_test([data], two_sided=two_sided, permutations=1000, seed=0)
    np.testing.assert_allclose(p, expected)


def test_two_groups_equal_scipys_exact_permutation_test():
    rng = np.random.default_rng(1)
    samples = [rng.normal(0.9, 1, (4, 20)), rng.normal(0, 1, (6, 20))]
    t, p = max_t_test(samples, two_sided=True, permutations=1000, seed=0)
    people = np.vstack(samples)

    def largest(first, second):
        return np.abs(
            mne.stats.ttest_ind_no_p(
                people[first.astype(int)], people[second.astype(int)], sigma=0.1
            )
        ).max()

    exact = scipy.stats.permutation_test(
        (np.arange(4), np.arange(4, 10)), largest, vectorized=False
    )
    expected = (exact.null_distribution[:, None] >= np.abs(t) - 1e-12).mean(axis=0)
    np.testing.assert_allclose(p, expected)


def test_a_null_study_finds_nothing(run, tmp_path):
    found = results(run, write_study(tmp_path, [0] * 20, more=TESTS))
    for name in ("one", "paired", "two"):
        assert found[f"test-{name}"]["smallest_p"] > 0.05
        table = tmp_path / "derived" / "group" / f"test-{name}" / "peaks.tsv"
        assert table.read_text().count("\n") == 1


@pytest.mark.filterwarnings("ignore::quietbeam.base.errors.QuietbeamWarning")
@pytest.mark.parametrize("design", ["power", "average", "versus"])
def test_contrasts_are_positive_at_a_source_and_centred_on_zero_without_one(design):
    info = simulate.helmet("mag148", 100.0)
    info = mne.pick_info(info, np.arange(0, 148, 3))
    lead = make_lead_field(info, spacing=0.02)
    at = np.linalg.norm(lead.layout.positions - LEFT, axis=1).argmin()

    def contrast(amplitude, seed):
        waveform = simulate.Oscillation() if design == "power" else simulate.Pulse()
        dipole = simulate.Dipole(LEFT, (0, 1, 0), amplitude, waveform)
        data = simulate.epochs(info, [dipole], n_trials=20, tmin=-0.4, seed=seed)
        arguments = dict(
            data=data.average() if design == "average" else data,
            forward=lead,
            active=(0.03, 0.2),
            control=(-0.4, 0),
            band=None,
            response="increase" if design == "power" else "evoked",
            versus=simulate.epochs(info, n_trials=30, tmin=-0.4, seed=seed + 99)
            if design == "versus"
            else None,
            statistics=qb.Statistics(permutations=19, bootstraps=20),
        )
        return contrast_values(arguments, qb.localize(**arguments), seed)

    null = np.array([contrast(0, seed) for seed in range(12)])
    means = null.mean(axis=1)
    assert abs(means.mean()) < 3.5 * means.std(ddof=1) / np.sqrt(len(means))
    planted = np.mean([contrast(100e-9, seed)[at] for seed in range(6)])
    assert planted > 3.5 * null[:, at].std(ddof=1) / np.sqrt(6)
