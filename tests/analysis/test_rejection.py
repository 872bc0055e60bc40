"""Which trials and stretches are left out. The conformance suite shows that every analysis does."""

import mne
import numpy as np
import pytest
from release.surface import run
from scenes import LEFT, RIGHT, array, dipole, trials

import quietbeam as qb
from quietbeam import simulate
from quietbeam.base.notes import collect
from quietbeam.prepare.prepare import prepare
from quietbeam.prepare.spec import ContrastSpec

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
SECOND = "rejected trials of the second condition"


def choices(data, forward=None, band=None, active=(None, None), control=None, **more):
    spec = ContrastSpec.of(data, active, control, band, "increase", needs_control=False, **more)
    with collect() as notes:
        prepare(spec, array()[1] if forward is None else forward)
    return notes.choices


def with_data(epochs, data):
    return mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)


def spoilt(epochs, rows):
    """With a step in one channel of each of those trials."""
    data = epochs.get_data()
    for k, row in enumerate(rows):
        data[row, 7 + 9 * k, 50:] += (15 + 10 * k) * data[:, 7 + 9 * k].std()
    return with_data(epochs, data)


@pytest.mark.parametrize("helmet", ["mag148", "eeg64"])
def test_the_same_trials_go_whatever_the_conditions_and_windows(helmet):
    data, forward = spoilt(trials([], helmet), [3, 4, 5, 21]), array(helmet)[1]
    early, late = (None, 0), (0, None)
    for active, control in (early, late), (late, early):
        assert choices(data, forward, None, active, control)["rejected trials"] == [3, 4, 5, 21]
    # Three of the first eight are too many for that condition to tell on its own.
    both = choices(data[:8], forward, versus=data[8:])
    assert (both["rejected trials"], both[SECOND]) == ([3, 4, 5], [13])
    assert "rejected trials" not in choices(data, forward, reject=None)


@pytest.mark.parametrize("helmet", ["ctf151", "eeg64"])
@pytest.mark.parametrize("places", [[RIGHT], [LEFT, RIGHT]], ids=["one", "two"])
def test_a_strong_source_in_a_few_trials_stays(helmet, places):
    background = trials([], helmet)
    wave = np.outer(np.arange(len(background)) < 3, np.sin(120 * background.times))
    data = simulate.add(background, [dipole(place, 2000, wave) for place in places])
    variances = data.get_data().var(axis=2).max(axis=1)
    assert variances[:3].min() > 20 * np.median(variances)
    assert choices(data, array(helmet)[1])["rejected trials"] == []


def test_a_rare_condition_that_is_louder_as_a_whole_stays():
    data = trials([], n_trials=60)
    loud = spoilt(with_data(data[:9], 8 * data[:9].get_data()), [2])
    found = choices(loud, versus=data[9:])
    assert (found["rejected trials"], found[SECOND]) == ([2], [])


def test_real_backgrounds_keep_their_trials_and_lose_their_bad_channels(shared):
    raw = mne.io.read_raw_fif(shared / "audvis" / "audvis_raw.fif", preload=True)
    eeg = mne.io.read_raw_edf(shared / "eegmmi" / "S001R03.edf", preload=True)
    mne.datasets.eegbci.standardize(eeg)
    for data, bad in (raw, ["MEG 2443", "EEG 053"]), (eeg.set_montage("colin27_1005"), []):
        forward = qb.make_forward(data.info, spacing=0.015)
        epochs = mne.make_fixed_length_epochs(data, 0.4, preload=True, proj=False)
        for band in (1, 40), (15, 30):
            found = choices(epochs, forward, band)
            assert len(found["rejected trials"]) <= 0.02 * len(epochs)
            assert found["dropped channels"] == bad


def test_limits_drop_what_mne_drops():
    data = trials([])
    data.info["bads"] = ["MEG 003"]
    limit = dict(mag=float(np.quantile(np.ptp(data.get_data(), axis=2).max(axis=1), 0.85)))
    dropped = [k for k, why in enumerate(data.copy().drop_bad(limit).drop_log) if why]
    assert choices(data, reject=limit)["rejected trials"] == dropped != []


@pytest.mark.parametrize(
    ("reject", "message"),
    [
        ("yes", "must be 'auto', None, or"),
        (dict(meg=4e-12), "Did you mean"),
        (dict(mag=-1), "above zero"),
        (dict(mag=4000), "in T, T/m or V"),
        (dict(eog=2e-4), "no good channel of that type"),
        (dict(mag=1e-15), "leaves nothing.*spans .* fT"),
    ],
)
def test_wrong_limits_name_their_cause(reject, message):
    with pytest.raises(qb.InputError, match=message):
        choices(trials([]), reject=reject)


def test_the_terminal_the_result_and_the_report_say_which_trials_went(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spoilt(trials([dipole(nam=100)]), [5]).save("a-epo.fif")
    line = "localize a-epo.fif --active 0.05 0.15 --control -0.2 0 --spacing 18 --overwrite --out o"
    code, said = run(line)
    assert code == 0 and qb.load("o").notes.choices["rejected trials"] == [5], said
    for text in said, (tmp_path / "o" / "report.html").read_text("utf-8"):
        assert "trial 5 (MEG 008 is " in text
    assert "Left out" not in run(f"{line} --no-report --reject none")[1]
    assert "trial 5 (MEG 008 spans" in run(f"{line} --no-report --reject mag=4pT")[1]
    assert qb.load("o").settings["reject"] == {"mag": 4e-12}
    assert "such as mag=4000fT" in run(f"{line} --reject mag=4uV")[1]
