"""The poster's experiment, and its relatives, on fsaverage5."""

import mne
import numpy as np
import pytest
from mne_connectivity import spectral_connectivity_epochs

import quietbeam as qb

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
SFREQ = 100
TIMES = np.arange(70) / SFREQ
FIRST, SECOND = TIMES < 0.195, (TIMES > 0.295) & (TIMES < 0.495)


def trials_of(cortex, labels, courses, seed=0):
    """Even activity of shape (trials, labels, times), on noise with the real covariance."""
    values, vectors = np.linalg.eigh(cortex.noise.data)
    root = vectors * np.sqrt(np.maximum(values, 0))
    white = np.random.default_rng(seed).standard_normal((len(courses), len(root), len(TIMES)))
    even = np.array([cortex.fields(label).mean(axis=1) for label in labels])
    info = mne.Info({**cortex.info, "sfreq": float(SFREQ), "lowpass": SFREQ / 2})
    epochs = mne.EpochsArray(even.T @ courses + root @ white, info)
    return epochs, mne.compute_covariance(epochs)


@pytest.fixture(scope="module")
def poster(cortex):
    pair = [cortex.aud, cortex.sts]
    epochs, data_cov = trials_of(cortex, pair, np.tile([FIRST, SECOND], (300, 1, 1)) * 50e-9)
    evoked = epochs.average()

    def measure(forward=cortex.free, **options):
        """STS's leak and the height of its pulse over the noise, from its time course."""
        options = {"noise_cov": cortex.noise} | options
        courses = qb.make_region_filters(evoked.info, forward, pair, data_cov, **options).apply(
            evoked
        )
        assert courses.names == ["transversetemporal-rh", "bankssts-rh"]
        assert courses.data.shape == (2, len(TIMES))
        sts = courses.data[1]
        height = sts[SECOND].mean()
        return abs(sts[FIRST].mean() / height), height / sts[~FIRST & ~SECOND].std()

    return measure


@pytest.mark.parametrize("forward", ["free", "fixed"])
def test_the_posters_experiment_with_default_settings(cortex, poster, forward):
    leak, snr = poster(getattr(cortex, forward))
    assert leak < 0.1
    assert snr > 5
    assert poster(getattr(cortex, forward), method="minimum-norm")[0] > max(5 * leak, 0.1)


def test_the_posters_experiment_without_a_noise_covariance(poster):
    leak, snr = poster(noise_cov=None)
    assert leak < 0.1
    assert snr > 5


def test_suppression_recovers_what_nulling_with_many_components_loses(poster):
    assert poster(method="nulling", components=12)[1] < 1.5
    leak, snr = poster(method="suppression", components=12)
    assert leak < 0.15
    assert snr > 3


@pytest.mark.parametrize("array", ["ctf151", "mag148", "eeg64"])
def test_the_default_choice_holds_for_other_arrays_pairs_and_noise(cortex, array):
    info = qb.simulate.helmet(array)
    free = qb.make_forward(info, src=cortex.src, trans="fsaverage")
    forward = mne.convert_forward_solution(free, force_fixed=True)
    gain = forward["sol"]["data"].astype(float)
    brain = gain @ gain.T * 200 * (8e-9) ** 2 / gain.shape[1]
    pairs = [
        ("transversetemporal-lh", "bankssts-lh"),
        ("parsopercularis-lh", "parstriangularis-lh"),
        ("transversetemporal-lh", "transversetemporal-rh"),
    ]
    for names in pairs:
        labels = [cortex.labels[name] for name in names]
        even = np.array([cortex.fields(label, forward).mean(axis=1) for label in labels])
        for white, moment in [(0.02, 100e-9), (1.0, 10e-9)]:
            noise = brain + white * brain.diagonal().mean() * np.eye(len(brain))
            noise_cov, data_cov = (
                mne.Covariance(matrix, info.ch_names, [], [], 20_000)
                for matrix in (noise, noise + moment**2 * even.T @ even)
            )
            weights = qb.make_region_filters(
                info, forward, labels, data_cov, noise_cov=noise_cov
            ).weights
            passed = weights @ even.T
            assert np.all(np.abs(passed[[0, 1], [1, 0]]) < 0.1 * passed.diagonal())
            snr = passed.diagonal() / np.sqrt(np.diag(weights @ noise @ weights.T))
            assert np.all(snr > 0.05 * np.sqrt(np.diag(even @ np.linalg.solve(noise, even.T))))


def test_independent_neighbours_show_no_spurious_correlation(cortex):
    pair = [cortex.aud, cortex.sts]
    courses = 100e-9 * np.random.default_rng(1).standard_normal((100, 2, len(TIMES)))
    epochs, data_cov = trials_of(cortex, pair, courses)

    def connectivity(method):
        found = qb.make_region_filters(
            epochs.info, cortex.fixed, pair, data_cov, noise_cov=cortex.noise, method=method
        ).apply(epochs)
        coherence = spectral_connectivity_epochs(
            found.trials, found.names, "coh", sfreq=found.sfreq, fmin=10, fmax=40, faverage=True
        )
        return np.corrcoef(np.hstack(found.trials))[0, 1], coherence.get_data("dense")[1, 0, 0]

    assert np.abs(connectivity("auto")).max() < 0.1
    assert np.abs(connectivity("minimum-norm")).min() > 0.2


def test_a_true_correlation_survives(cortex):
    pair = [cortex.aud, cortex.sts]
    white = np.random.default_rng(2).standard_normal((100, 2, len(TIMES)))
    epochs, data_cov = trials_of(cortex, pair, 300e-9 * np.array([[1, 0], [0.6, 0.8]]) @ white)
    filters = qb.make_region_filters(
        epochs.info, cortex.fixed, pair, data_cov, noise_cov=cortex.noise
    )
    assert np.corrcoef(np.hstack(filters.apply(epochs).trials))[0, 1] == pytest.approx(0.6, abs=0.1)


def test_minimum_norm_is_mnes_own(cortex):
    pair = [cortex.aud, cortex.labels["cuneus-lh"]]
    evoked = mne.EvokedArray(cortex.fields(cortex.sts) * 1e-9, cortex.info)
    operator = mne.minimum_norm.make_inverse_operator(
        cortex.info, cortex.fixed, cortex.noise, fixed=True, depth=None
    )
    estimate = mne.minimum_norm.apply_inverse(evoked, operator, 1 / 9, "MNE")
    expected = np.array([estimate.in_label(label).data.sum(axis=0) for label in pair])
    filters = qb.make_region_filters(
        cortex.info,
        cortex.free,
        pair,
        cortex.noise,
        noise_cov=cortex.noise,
        method="minimum-norm",
        loading=0,
    )
    np.testing.assert_allclose(filters.apply(evoked).data, expected, atol=1e-3 * expected.max())


@pytest.mark.long
def test_the_whole_parcellation_comes_with_an_honest_account(cortex):
    active = cortex.labels["parsopercularis-lh"]
    arguments = (cortex.info, cortex.free, qb.Parcellation("aparc", cortex.subjects))
    data_cov = cortex.with_activity(active)
    filters = qb.make_region_filters(*arguments, data_cov, noise_cov=cortex.noise)
    assert filters.names == [name for name in cortex.labels]
    assert len(filters.names) == 68
    said = " ".join(filters.notes.warnings)
    assert "cannot tell apart" in said
    assert "posteriorcingulate-lh from posteriorcingulate-rh" in said
    assert "Cross-talk is above 25%" in said
    assert filters.method == filters.notes.choices["method"] == "soft"

    evoked = mne.EvokedArray(cortex.fields(active).mean(axis=1, keepdims=True), cortex.info)
    outputs, index = np.abs(filters.apply(evoked).data[:, 0]), filters.names.index(active.name)
    assert outputs.argmax() == index
    np.testing.assert_allclose(outputs / filters.gain, filters.crosstalk[:, index], atol=1e-4)
    for method in ("suppression", "minimum-norm"):
        other = qb.make_region_filters(*arguments, data_cov, noise_cov=cortex.noise, method=method)
        assert np.median(filters.table()["leak"]) < np.median(other.table()["leak"])


@pytest.mark.filterwarnings("error::quietbeam.QuietbeamWarning")
def test_only_regions_that_look_alike_are_warned_about(cortex):
    def make(labels):
        data_cov = cortex.with_activity(*labels)
        return qb.make_region_filters(
            cortex.info, cortex.fixed, labels, data_cov, noise_cov=cortex.noise
        )

    filters = make([cortex.aud, cortex.sts])
    assert filters.notes.choices["components"] == filters.components.tolist()
    assert filters.notes.choices["alpha"] == filters.alpha.tolist()
    vertices = cortex.labels["bankssts-rh"].vertices
    halves = [mne.Label(vertices[k::2], hemi="rh", name=f"half {k}") for k in (0, 1)]
    with pytest.warns(qb.QuietbeamWarning, match="cannot tell apart.*half 0 from half 1"):
        make(halves)


def test_real_auditory_responses(cortex, audvis):
    """The template stands in for the subject's cortex, so the forward is far from exact."""
    events = mne.find_events(audvis)
    epochs = mne.Epochs(audvis, events, [1, 2], -0.2, 0.3, picks="meg", preload=True)
    covariances = [mne.compute_covariance(epochs, tmin=a, tmax=b) for a, b in [(0, 0.3), (-0.2, 0)]]
    regions = qb.Parcellation("aparc", cortex.subjects, pick=["transversetemporal-*", "cuneus-lh"])
    courses = qb.make_region_filters(
        epochs.info, cortex.free, regions, covariances[0], noise_cov=covariances[1]
    ).apply(epochs.average())
    latencies = courses.times[np.abs(courses.data).argmax(axis=1)]
    assert np.all((latencies[:2] > 0.07) & (latencies[:2] < 0.12))
    left, right, visual = courses.data[:, np.searchsorted(courses.times, 0.09)]
    assert max(left, right) < -max(10e-9, 2 * abs(visual))  # the N100m's current points inward
