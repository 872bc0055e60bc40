"""What is said of where a source may be, how many there are, and what they are called."""

import mne
import numpy as np
import pytest
from scenes import LEFT, RIGHT, array, dipole, locate, miss, trials
from scipy.stats import chi2, multivariate_normal, norm

import quietbeam as qb
from benchmarks.real import stimuli
from benchmarks.subject import audvis
from quietbeam import simulate
from quietbeam.core.cancellation import strong_patterns
from quietbeam.core.evidence import ERROR_SPREAD, Topography
from quietbeam.core.posterior import Posterior


def test_a_gaussian_has_the_radius_and_the_volume_of_its_closed_form():
    centre, sigma = np.array([0.01, 0.02, 0.03]), 0.004
    posterior = Posterior.of(centre[None], np.ones(1), np.full(1, sigma))
    radius = sigma * np.sqrt(chi2.ppf(0.95, 3))
    assert posterior.radius(centre) == pytest.approx(radius, rel=0.05)
    assert posterior.volume == pytest.approx(4 / 3 * np.pi * radius**3, rel=0.12)
    cloud = posterior.cloud(centre, radius)
    spread = np.sqrt(cloud[:, 3] @ cloud[:, :3] ** 2)
    assert cloud[:, 3].sum() == pytest.approx(1) and spread == pytest.approx(sigma, rel=0.1)


def test_two_places_give_a_wide_radius_and_a_small_volume():
    places = np.array([[-0.03, 0, 0], [0.03, 0, 0]])
    one, two = (Posterior.of(places[:n], np.ones(n), np.full(n, 0.004)) for n in (1, 2))
    assert two.radius(places[0]) > 0.06 and two.volume == pytest.approx(2 * one.volume, rel=0.15)
    assert two.on(places) == pytest.approx([0.5, 0.5], abs=0.01)


def test_the_noise_radius_is_near_that_of_the_scatter_where_the_model_is_exact():
    peaks = [
        locate(trials([dipole(nam=45)], seed=seed), n_sources=1).peaks[0] for seed in range(40)
    ]
    ratios = [np.linalg.norm(peak.position - RIGHT) / peak.noise_radius for peak in peaks]
    # The median distance of a Gaussian is 0.35 to 0.55 of its 95 % radius, as its shape may be.
    assert np.mean(np.greater(ratios, 1)) <= 0.2 and 0.25 < np.median(ratios) < 0.8


def test_the_radius_falls_with_strength_to_a_floor():
    peaks = [locate(trials([dipole(nam=nam)])).peaks[0] for nam in (30, 300, 3000)]
    weak, strong, huge = (peak.radius for peak in peaks)
    assert weak > strong > 0.9 * huge and huge > max(0.004, 5 * peaks[2].noise_radius)


def test_each_peak_has_its_own_posterior_which_is_saved(tmp_path):
    sources = [dipole(LEFT, 100, simulate.Pulse(0.08)), dipole(RIGHT, 100, simulate.Pulse(0.13))]
    result = qb.load(locate(trials(sources)).save(tmp_path))
    assert len(result.peaks) == 2
    for peak, image in zip(result.peaks, result.posteriors, strict=True):
        assert image.values.sum() == pytest.approx(1)
        assert np.linalg.norm(image.values @ image.positions - peak.position) < 0.008
        assert 0 < peak.volume < 1.1 * 4 / 3 * np.pi * peak.radius**3
        assert 0.5 < sum(peak.probabilities.values()) < 1.01 and peak.region_probability >= 0.6
    assert [*result._columns()][-3:] == ["region", "volume_ml", "region_probability"]


def test_the_outline_has_the_shape_of_the_posterior():
    from quietbeam.plotting.sections import _outlines

    along = np.linspace(-0.03, 0.03, 21)
    cloud = np.column_stack([along, 0 * along, 0 * along, np.full(21, 1 / 21)])
    (line,) = _outlines(0.03, cloud, np.eye(3)[:2], np.eye(3))
    wide, high = np.ptp(line, axis=0)
    assert 60 < wide < 80 and high < wide / 2


@pytest.mark.parametrize("averaged", [False, True])
def test_a_bilateral_pair_in_eeg_is_not_one_deep_source(averaged):
    places, held = np.array([[0.05, 0.015, 0.055], [-0.05, 0.015, 0.055]]), 0
    for seed in range(5):
        data = trials(
            [simulate.Dipole(at, (0, 0.5, 1), 250e-9) for at in places], "eeg64", seed=seed
        )
        result = locate(data.average() if averaged else data, array("eeg64")[1])
        is_found = max(miss(result, at) for at in places) < 25
        held += is_found or "alternative pair (mm)" in result.notes.choices
    assert held >= 4


def test_the_unexplained_share_hardly_moves_with_one_trial():
    rng = np.random.default_rng(0)
    outward = rng.normal(size=(12, 3)) * (1, 1, 0.5) + (0, 0, 0.8)
    places = (0, 0, 0.04) + 0.055 * outward / np.linalg.norm(outward, axis=1, keepdims=True)
    data = trials([dipole(at, 100, simulate.Pulse(rng.uniform(0.06, 0.14))) for at in places])
    shares = [locate(data[k:], n_sources=2).notes.choices["unexplained share"] for k in range(3)]
    assert min(shares) > 0.05 and np.ptp(shares) < 0.03


def test_a_second_rhythm_does_not_hide_the_first(shared):
    raw = audvis().pick("meg").resample(100)
    waves = (np.sin(hz * 2 * np.pi * raw.times) * (raw.times > at) for hz, at in ((6, 15), (7, 20)))
    sources = [dipole(at, 150, wave) for at, wave in zip((LEFT, RIGHT), waves, strict=True)]
    windows = dict(active=(15, 23), control=(6, 14), band=(4, 9), response="increase")
    forward = qb.make_forward(raw.info, spacing=0.012)
    result = qb.localize(simulate.add(raw, sources), forward, **windows)
    assert miss(result, LEFT) < 5 and miss(result, RIGHT) < 5


def test_the_real_auditory_response_is_in_both_temporal_lobes(shared):
    with mne.use_log_level("error"):
        tones, windows, anatomy = stimuli(1, 2)
    forward = qb.make_forward(tones.info, spacing=0.01, anatomy=anatomy)
    peaks = sorted(qb.localize(tones, forward, **windows).peaks[:2], key=lambda p: p.position[0])
    for side, peak in zip(("left", "right"), peaks, strict=True):
        likeliest = next(iter(peak.probabilities))
        assert peak.radius <= 0.02
        assert all(
            name.startswith(side) and "temporal" in name for name in (peak.region, likeliest)
        )


def test_the_marginal_likelihood_is_that_of_a_gaussian_over_the_scales():
    rng = np.random.default_rng(0)
    fields, roots = rng.normal(size=(4, 6, 9)), rng.normal(size=(2, 9, 12))
    (known, error), measured = roots @ roots.swapaxes(1, 2), 4 * rng.normal(size=9)
    scales = 2.0 ** np.arange(-5, 6)
    priors = norm.pdf(np.log(scales), scale=ERROR_SPREAD)

    def density(sources):
        return priors @ [
            multivariate_normal.pdf(measured, cov=known + s * error + sources) for s in scales
        ]

    expected = [np.log(density(1.5**2 * z.T @ z) / density(0)) for z in fields]
    np.testing.assert_allclose(
        Topography.of(measured, known, error, np.eye(9), 1.5).log_likelihoods(fields), expected
    )


def test_a_second_source_is_found_beside_one_five_times_as_large_in_a_wrong_eeg_model():
    wrong = mne.make_sphere_model((0.002, 0.002, 0.042), 0.09, sigmas=(0.33, 1.79, 0.012, 0.33))
    strong, weak = (
        dipole(LEFT, 2000, simulate.Pulse(0.08)),
        dipole(RIGHT, 400, simulate.Pulse(0.13)),
    )
    for sources in ([strong], [strong, weak]):
        data = simulate.add(trials([], "eeg64"), sources, head_model=wrong)
        result = locate(data, array("eeg64")[1])
        assert len(result.peaks) == len(sources)
        assert all(miss(result, source.position) < 15 for source in sources)


def test_spikes_have_posteriors_that_hold_their_source():
    def train(times):
        return sum(simulate.Pulse(at, 0.01)(times) for at in (3, 7, 11))

    raw = simulate.raw(array()[0], [dipole(nam=300, waveform=train)], duration=14)
    marked = qb.clinical.marked_spikes(raw, array()[1], times=[3, 7, 11])
    for result in (qb.clinical.spikes(raw, array()[1]), marked):
        (peak,), (image,) = result.peaks, result.posteriors
        assert miss(result) < 1e3 * peak.radius < 15 and peak.noise_radius < peak.radius
        assert np.linalg.norm(image.values @ image.positions - RIGHT) < 0.008
        assert result._columns()["volume_ml"] == [round(1e6 * peak.volume, 2)]


def test_the_test_of_strong_patterns_fires_as_often_as_its_level_says():
    rng, fired, levels = np.random.default_rng(0), [], []
    for _ in range(300):
        blocks = rng.standard_t(3, size=(10, 6, 4))
        pooled = np.einsum("bit,bjt->ij", blocks, blocks) / 10
        strong = strong_patterns(pooled, lambda basis, own=blocks: basis.T @ own, 40, least=0)
        fired.append(len(strong.filters) > 0)
        levels.append(strong.level)
    assert abs(np.mean(fired) - np.mean(levels)) < 0.02 and np.mean(levels) < 0.02
