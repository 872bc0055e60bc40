import numpy as np
from scipy import signal

from quietbeam.core.covariance import coherency, scatter
from quietbeam.core.power import band_bins, band_terms, fourier_terms


def test_coherency_is_that_of_welch_and_has_the_phase_of_the_lead():
    rng = np.random.default_rng(0)
    first = rng.standard_normal(200 * 100)
    second = np.roll(first, 2) + rng.standard_normal(len(first))  # 10 ms later
    pieces = np.array([first, second]).reshape(2, 100, 200).swapaxes(0, 1)
    terms = fourier_terms(pieces, 200.0, (10, 30), tapered=0.5)
    inside, frequencies = band_bins(200, 200.0, (10, 30))
    ours = coherency(np.array([scatter(terms[..., [k]]) for k in range(len(frequencies))]))[:, 0, 1]
    welch = signal.coherence(first, second, 200.0, nperseg=200, noverlap=0)[1][inside]
    np.testing.assert_allclose(np.abs(ours) ** 2, welch, atol=0.01)
    np.testing.assert_allclose(np.angle(ours), 2 * np.pi * frequencies * 0.01, atol=0.25)


def test_the_covariance_in_a_band_is_the_real_part_of_the_cross_spectrum():
    pieces = np.random.default_rng(1).standard_normal((5, 3, 500))  # so long that both taper
    cross = scatter(fourier_terms(pieces, 100.0, (8, 20)))
    np.testing.assert_allclose(cross.real, scatter(band_terms(pieces, 100.0, (8, 20))))
    assert np.abs(cross.imag).max() > 0.01 * np.abs(cross).max()
