import numpy as np
import pytest

from quietbeam.core.cancellation import sparing
from quietbeam.core.coherence import Coupling, delayed_copies, regress_out, timing
from quietbeam.core.covariance import scatter
from quietbeam.core.heartbeat import heartbeats
from quietbeam.core.permutation import bootstrap_counts

HZ = np.arange(15.0, 46)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def coherence_of(signal, reference, most_delay):
    copies, terms = delayed_copies(reference, HZ, most_delay), signal[:, None]
    power = scatter(terms).real / len(terms)
    coupling = Coupling.of(terms, copies, np.arange(len(terms) + 1), power)
    return np.sum(coupling.mean**2) / power.item()


def test_without_delays_it_is_the_classical_coherence_of_the_pooled_band():
    reference = noise(40, len(HZ))
    signal = 1j * reference + noise(40, len(HZ), seed=1)
    powers = np.vdot(signal, signal).real * np.vdot(reference, reference).real
    assert coherence_of(signal, reference, 0) == pytest.approx(
        abs(np.vdot(reference, signal)) ** 2 / powers
    )


@pytest.mark.parametrize("delay", [-0.03, 0.03])
def test_a_delay_that_cancels_the_pooled_band_is_allowed_for(delay):
    reference = noise(40, len(HZ))
    signal = reference * np.exp(2j * np.pi * HZ * delay)
    assert coherence_of(signal, reference, 0) < 0.05
    assert 0.9 < coherence_of(signal, reference, 0.04) <= 1


def test_regression_leaves_the_scatter_of_least_squares_residuals():
    terms, design = noise(12, 3, 2), noise(12, 2, 2, seed=1)
    residuals = terms[..., 0] - design[..., 0] @ np.linalg.pinv(design[..., 0]) @ terms[..., 0]
    kept = regress_out([terms], design)
    assert kept.sum() == 10
    np.testing.assert_allclose(scatter(terms[kept, :, :1]), scatter(residuals.T), atol=1e-10)


def test_the_interval_of_a_delay_holds_it_and_a_sinusoid_has_none():
    counts, line = bootstrap_counts(30, 100, np.random.default_rng(0)), 2 * np.pi * (HZ - 30)
    crosses = (np.exp(1j * (1 + 0.017 * line)) + 2 * noise(30, len(HZ), seed=k) for k in range(60))
    fits = [timing(cross, HZ, 0.08, counts) for cross in crosses]
    assert sum(abs(fit.delay - 0.017) <= fit.delay_error < 0.01 for fit in fits) >= 51
    sinusoid = np.ones((30, 1)) * (HZ == 20) * 1j
    assert timing(sinusoid, HZ, 0.08, counts) == (20, np.pi / 2, None, None)


def test_background_in_a_strong_pattern_does_not_outdo_the_source():
    source, rival = np.eye(40)[:2]
    covariance = 1e4 * np.outer(source, source) + 100 * np.outer(rival, rival) + np.eye(40)
    pattern = 100 * source + 3 * rival
    fields = np.random.default_rng(0).normal(size=(50, 40))
    whitener = sparing(np.diag(np.diag(covariance) ** -0.5), pattern[None], fields, fully=True)
    sizes = np.linalg.norm(np.array([source, rival, np.eye(40)[5]]) @ whitener, axis=1)
    assert sizes[0] == pytest.approx(sizes[2], rel=0.1) and sizes[1] < sizes[0] / 2


def test_heartbeats_are_found_and_bursts_of_a_rhythm_are_not_taken_for_them():
    times, beats = np.arange(4000) / 200, np.arange(0.5, 20, 0.9)
    lag, floor = times[:, None] - beats, 0.05 * noise(4000).real
    pulses = np.sum((1 - (lag / 0.012) ** 2) * np.exp(-0.5 * (lag / 0.012) ** 2), axis=1)
    found = heartbeats(floor - pulses[None], 200)
    np.testing.assert_allclose(found[:, 1] / 200, beats, atol=0.006)
    bursts = np.sum(np.cos(40 * np.pi * lag) * np.exp(-0.5 * (lag / 0.08) ** 2), axis=1)
    assert heartbeats(floor + bursts[None], 200) is None and heartbeats(floor[None], 200) is None
