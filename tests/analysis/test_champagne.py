"""The distributed image."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import BETA, LEFT, RIGHT, array, dipole, locate, miss, trials, window_covariances

import quietbeam as qb
from quietbeam import simulate
from quietbeam.core import champagne


def test_orthogonal_sources_have_the_closed_form_shrinkage(monkeypatch):
    """Alone, a source of power p gets the variance p − 1, and keeps 1 − 1/p of its data."""
    monkeypatch.setattr(champagne, "CHAMPAGNE_STEPS", 500)
    monkeypatch.setattr(champagne, "CHAMPAGNE_TOLERANCE", 0)
    data = np.diag([5.0, 2.0, 0.5, 0.1])
    kept, moments = champagne.posterior_moments(np.eye(4)[:, None], data)
    assert list(kept) == [0, 1]
    assert_allclose(np.linalg.norm(moments, axis=(1, 2)), [5 - 1 / 5, 2 - 1 / 2], rtol=1e-3)


@pytest.mark.parametrize("nam", [80, 8000])
def test_three_sources_with_one_waveform_are_all_imaged(nam):
    places = [RIGHT, LEFT, np.array([0.002, -0.05, 0.075])]
    result = locate(trials([dipole(place, nam) for place in places]), method="champagne")
    assert len(result.peaks) == 3 and max(miss(result, place) for place in places) < 8
    nearest = np.linalg.norm(result.image.positions[:, None] - places, axis=2).min(axis=1)
    assert np.average(nearest, weights=result.image.values**2) < 0.012


def test_a_decrease_of_power_is_imaged():
    falling = dipole(LEFT, 40, simulate.Oscillation(inside=0.3, outside=1))
    result = locate(trials([falling]), method="champagne", response="decrease", band=BETA)
    assert len(result.peaks) == 1 and miss(result, LEFT) < 8


def test_background_has_no_peak():
    assert not locate(trials([]), method="champagne").peaks


def test_on_a_cortex_patches_cover_more_of_a_wide_source(shared):
    from benchmarks.subject import DATA

    info = array()[0]
    src = DATA / "subjects/fsaverage5/bem/fsaverage5-ico-3-src.fif"
    forward = qb.make_forward(info, src=src, trans="fsaverage")
    positions = forward["source_rr"]
    members = np.flatnonzero(np.linalg.norm(positions - RIGHT, axis=1) < 0.016)
    data = trials([simulate.Dipole(positions[k], (0, 1, 0), 6e-7 / len(members)) for k in members])
    covered = []
    for extent in (None, 8):
        values = locate(data, forward, method=qb.Champagne(extent_mm=extent)).image.values
        assert np.sum(values[members] ** 2) > 0.5 * np.sum(values**2)
        covered.append(np.mean(values[members] > 0.05))
    assert covered[1] > 3 * covered[0]


def test_refusals():
    with pytest.raises(qb.InputError, match="in mm"):
        qb.Champagne(extent_mm=0.008)
    with pytest.raises(qb.InputError, match="Use localize"):
        qb.make_filters(*array(), window_covariances(trials([]))[0], method="champagne")
