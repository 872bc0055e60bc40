from types import SimpleNamespace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ks_2samp

import quietbeam as qb
from quietbeam.papers.bench import Setup, miss, observed, seated
from quietbeam.papers.scene import Scene


@pytest.mark.parametrize("samples", [4, 30])
def test_a_drawn_covariance_is_distributed_as_that_of_simulated_samples(samples):
    rng, info = np.random.default_rng(0), mne.create_info(6, 100.0, "mag")
    fields, root = rng.standard_normal((6, 2)), rng.standard_normal((6, 6))
    waves = rng.standard_normal((2, samples))
    signal = fields @ np.linalg.cholesky(waves @ waves.T / samples)
    drawn = [observed(info, signal, root @ root.T, samples, rng).data for _ in range(1500)]
    data = fields @ waves + root @ rng.standard_normal((1500, 6, samples))
    pair = np.array([drawn, data @ data.swapaxes(1, 2) / samples])
    for statistic in (pair[..., 0, 1], pair[..., 5, 5], np.linalg.eigvalsh(pair)[..., -4]):
        assert ks_2samp(*statistic).pvalue > 1e-3


def test_the_scene_has_the_published_ratios():
    scene = Scene.draw(Setup().info, np.random.default_rng(0))
    task, control = (np.trace(cov.data) for cov in scene.covariances(0.5, (0, 0)))
    assert_allclose(control / (task - control), 1 / 0.5**2 + 1 / 12**2)


def test_a_source_without_a_peak_of_its_own_counts_as_missed():
    positions = np.arange(60)[:, None] * np.array([0.001, 0, 0])
    image = SimpleNamespace(positions=positions, values=np.exp(-((np.arange(60) - 12) ** 2) / 200))
    assert_allclose(miss(image, positions[[10, 40]]), [2, 28])


def test_a_helmet_is_seated_with_its_top_12_cm_above_the_centre():
    info = seated(qb.simulate.helmet("vectorview"))
    coils = mne.transforms.apply_trans(info["dev_head_t"], [ch["loc"][:3] for ch in info["chs"]])
    assert len(coils) == 102
    assert_allclose(coils[:, 2].max(), 0.04 + 0.12)
