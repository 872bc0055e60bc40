"""Radii hold the source, and what is listed returns in other trials."""

import mne
import numpy as np
import pytest
from scenes import BETA, LEFT, RIGHT, array, dipole, locate, miss, trials

import quietbeam as qb
from benchmarks.trust.halves import split, words
from quietbeam import make_forward, simulate

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")


def test_a_source_that_is_no_point_gets_a_wider_radius():
    point = locate(trials([dipole(nam=300)]))
    spread = [dipole(RIGHT + np.array([0, y, 0]), 100) for y in (-0.025, 0, 0.025)]
    wide = locate(trials(spread), n_sources=1)
    assert wide.peaks[0].volume > 1.1 * point.peaks[0].volume
    assert min(miss(wide, own.position) for own in spread) < 1e3 * (wide.peaks[0].radius + 0.002)
    assert not point.notes.warnings


def test_radii_hold_two_sources_that_pull_on_each_other():
    truth = np.array([[0.045, -0.02, 0.08], [0.045, 0.02, 0.08]])
    sources = [simulate.Dipole(position, (0, 1, 0), 60e-9) for position in truth]

    def fit(seed):
        peaks = locate(trials(sources, seed=seed), n_sources=2).peaks
        return sorted(peaks, key=lambda peak: peak.position[1])

    draws = [fit(seed) for seed in range(6)]
    errors = np.linalg.norm([[p.position for p in peaks] for peaks in draws] - truth, axis=2)
    radii = np.array([[p.radius for p in peaks] for peaks in draws])
    alone = locate(trials(sources[:1])).peaks[0].radius
    assert np.median(radii) > 1.15 * alone and np.sum(errors > radii) <= 1


def test_widespread_alpha_is_left_partly_unexplained_and_its_peaks_return(shared):
    lonely, radii, unexplained = split("EEG, alpha with the eyes closed", False, 0)
    assert min(unexplained) > 0.05 and len(radii) >= 2 and lonely == 0


@pytest.mark.parametrize("averaged", [False, True])
def test_many_sources_leave_much_unexplained_and_two_do_not(averaged):
    rng = np.random.default_rng(0)
    outward = rng.normal(size=(40, 3)) * (1, 1, 0.5) + (0, 0, 0.8)
    places = (0, 0, 0.04) + 0.055 * outward / np.linalg.norm(outward, axis=1, keepdims=True)
    pulses = [simulate.Pulse(at) for at in rng.uniform(0.06, 0.14, 40)]
    many = [
        simulate.Dipole(place, rng.normal(size=3), 80e-9, pulse)
        for place, pulse in zip(places, pulses, strict=True)
    ]
    for sources in (many, [dipole(LEFT, 200), dipole(RIGHT, 200)]):
        data = trials(sources)
        result = locate(data.average() if averaged else data)
        is_told = any("unexplained" in text for text in result.notes.warnings)
        share = result.notes.choices["unexplained share"]
        assert share > 0.1 if sources is many else share < 0.03
        assert is_told == (share >= 0.25) == (result.distributed is not None)
        named = [text.split()[1] for text in result.notes.warnings if text.startswith("Peak ")]
        assert all(int(number) <= len(result.peaks) for number in named)
        assert len(result.maps) == len(result.peaks) == len(result.time_courses) > 0


def test_a_large_unexplained_field_is_told_and_imaged(shared):
    data, options = words()
    result = qb.localize(data, qb.make_forward(data.info, spacing=0.014), **options)
    assert result.notes.choices["unexplained share"] > 0.25 and result.distributed is not None
    assert any("unexplained" in text for text in result.notes.warnings)


def test_chance_changes_of_the_background_are_no_misfit():
    rhythm = dipole(nam=20, waveform=simulate.Oscillation(BETA, (0, 12)))
    windows = dict(active=(0, 12), control=(12, 24), band=BETA, response="increase")
    for seed in range(3):
        result = locate(simulate.raw(array()[0], [rhythm], duration=24, seed=seed), **windows)
        assert result.peaks[0].radius < 0.015 and not result.notes.warnings


def test_two_auditory_cortices_are_not_called_distributed(shared):
    raw = mne.io.read_raw(shared / "audvis" / "audvis_raw.fif", preload=True)
    events = mne.find_events(raw)
    tones = mne.Epochs(raw.pick("meg").filter(1, 40), events, [1, 2], tmin=-0.2, tmax=0.3)
    result = locate(tones, make_forward(raw.info, spacing=0.012), active=(0.05, 0.15))
    assert len(result.peaks) == 2 and result.distributed is None
