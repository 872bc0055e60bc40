import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh

import quietbeam as qb
from quietbeam.core.resolution import full_width
from quietbeam.head.forward.forward import dipole_fields

SOURCE, ALONG = np.array([0.02, 0.01, 0.09]), np.array([1.0, -2.0, 0.0]) / 5**0.5


@pytest.fixture(scope="module")
def info():
    return qb.simulate.helmet("mag148")


@pytest.mark.parametrize("background", [0, 0.2])
def test_the_closed_form_equals_the_beamformer_of_equation_12(info, background):
    found = qb.resolution_kernel(info, SOURCE, ALONG, snr=3, background=background)
    gain = qb.make_forward(info, spacing=0.01)["sol"]["data"]
    f = ALONG @ dipole_fields(info, SOURCE)[1][0]
    noise = f @ f / 3**2 / 148
    d = np.eye(148) + background**2 / noise * gain @ gain.T / (gain.shape[1] / 3)
    r = np.outer(f, f) + noise * d
    for axis, index in [(0, 160), (0, 260), (1, 50), (2, 275), (2, 20)]:
        fields = dipole_fields(info, SOURCE + found.offsets[index] * np.eye(3)[axis])[1][0]
        plane = np.linalg.svd(fields, full_matrices=False)[2][:2].T
        forms = [plane.T @ np.linalg.solve(matrix, plane) for matrix in (r, d)]
        lead = plane @ eigh(*forms)[1][:, 0]  # the most power, among those with lᵀD⁻¹l = 1
        expected = lead @ np.linalg.solve(r, f) / (lead @ np.linalg.solve(r, lead))
        assert_allclose(found.kernel[axis, index], abs(expected) / np.linalg.norm(f), rtol=1e-5)
    assert_allclose(found.peak, np.sqrt(f @ np.linalg.solve(d, f) / (f @ f)))


def test_the_width_is_that_of_a_gaussian_and_unknown_if_cut_short():
    x = np.linspace(-5, 6, 2001)
    bell = np.exp(-0.5 * (x - 1) ** 2)
    assert_allclose(full_width(x, bell), 2 * np.sqrt(2 * np.log(2)), rtol=1e-4)
    assert np.isnan(full_width(x[x < 2], bell[x < 2]))
    assert np.isnan(full_width(x, np.where(x < 2, bell, np.nan)))


def test_the_width_is_inverse_to_a_high_snr(info):
    wide, narrow = (qb.resolution_kernel(info, SOURCE, snr=snr).fwhm for snr in (10, 100))
    assert_allclose(wide / narrow, 10, rtol=0.01)


@pytest.mark.parametrize("name", ["vectorview", "eeg64"])
def test_other_arrays_work_and_the_noise_has_no_unit(name):
    info = qb.simulate.helmet(name)
    info["bads"] = info.ch_names[:2]
    noise = mne.make_ad_hoc_cov(info)
    noise["data"] = noise["data"] * 100
    default, scaled = (
        qb.resolution_kernel(info, SOURCE, background=0.1, noise_cov=cov) for cov in (None, noise)
    )
    assert 0 < default.peak < 1 and np.all((default.fwhm > 0.001) & (default.fwhm < 0.03))
    assert_allclose(scaled.fwhm, default.fwhm, rtol=1e-6)


def test_background_blurs_a_real_array_with_projectors_and_measured_noise(shared):
    info = mne.io.read_info(shared / "audvis" / "audvis_raw.fif")
    info = mne.pick_info(info, mne.pick_types(info, meg=True))
    noise = mne.read_cov(sorted((shared / "audvis").glob("*-cov.fif"))[0])
    clear, blurred = (
        qb.resolution_kernel(info, SOURCE, noise_cov=noise, background=level) for level in (0, 0.5)
    )
    assert_allclose(clear.peak, 1)
    assert blurred.peak < 0.5 and np.all(blurred.fwhm > clear.fwhm)


def test_it_can_be_saved(info, tmp_path):
    found = qb.resolution_kernel(info, SOURCE)
    loaded = qb.load(found.save(tmp_path / "kernel"))
    assert_allclose(loaded.kernel, found.kernel)
    assert repr(loaded) == repr(found)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"position": (20, 10, 90)}, "in metres"),
        ({"position": (0, 0.09)}, "finite numbers of shape"),
        ({"orientation": (0.02, 0.01, 0.05)}, "radial"),
        ({"orientation": (0, 0, 0)}, "do not see"),
        ({"position": (0, 0, 0.04)}, "centre"),
        ({"snr": 0}, "snr must be above zero"),
        ({"background": -1}, "background"),
        ({"noise_cov": np.eye(148)}, "noise_cov must be"),
    ],
)
def test_bad_input_is_refused(info, arguments, message):
    with pytest.raises(qb.InputError, match=message):
        qb.resolution_kernel(info, **{"position": SOURCE} | arguments)
