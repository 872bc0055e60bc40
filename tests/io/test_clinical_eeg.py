"""EEG as clinics and EEGLAB store it: a filter for each signal, pairs, and several events."""

import edfio
import mne
import numpy as np
import pytest
from release.surface import run
from scenes import QUICK, WINDOWS, miss
from scipy.io import savemat

import quietbeam as qb
from quietbeam import simulate
from quietbeam.head.forward.forward import dipole_fields
from quietbeam.io.events import choose_events, trials_by_event
from quietbeam.io.recording import read_recording
from quietbeam.sensors.filtering import BandPass
from quietbeam.sensors.recording import as_recording

CHAINS = ("Fp1 F7 T7 P7 O1", "Fp2 F8 T8 P8 O2", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz")
PAIRS = [pair for chain in CHAINS for pair in zip(chain.split(), chain.split()[1:], strict=False)]
NAMES = sorted({name for pair in PAIRS for name in pair})
CAP = mne.create_info(NAMES, 200, "eeg").set_montage("colin27_1020")
PLACE, ONSETS = np.array([-0.04, 0.005, 0.09]), np.arange(2.0, 38, 0.6)


def recording():
    train = lambda times: sum(simulate.Pulse(0.1)(times - onset) for onset in ONSETS)  # noqa: E731
    source = simulate.Dipole(PLACE, (0.4, 0.8, 0.3), 150e-9, train)
    return simulate.raw(CAP, [source], duration=40).set_annotations(
        mne.Annotations(ONSETS, 0, "go")
    )


def cut(raw):
    events = mne.events_from_annotations(raw)[0]
    return mne.Epochs(raw, events, tmin=-0.2, tmax=0.2, baseline=None, preload=True)


def write_edf(path, rows, filters):
    signals = [
        edfio.EdfSignal(1e6 * row, 200, label=label, physical_dimension="uV", prefiltering=edges)
        for (label, row), edges in zip(rows.items(), filters, strict=True)
    ]
    notes = [edfio.EdfAnnotation(onset, None, "go") for onset in ONSETS]
    edfio.Edf(signals, annotations=notes).write(path)
    return path


@pytest.fixture(scope="module")
def with_emg(tmp_path_factory):
    """The EEG has offsets and a high-pass of 0.1 Hz, beside filtered muscle and breathing."""
    rng = np.random.default_rng(0)
    data = recording().get_data() + rng.normal(0, 3e-5, (19, 1))
    rows = {f"EEG {name}": row for name, row in zip(NAMES, data, strict=True)}
    rows |= {name: rng.normal(0, 1e-5, 8000) for name in ("EMG Chin", "Resp Belt")}
    filters = ["HP:0.1Hz LP:70Hz"] * 19 + ["HP:10Hz LP:90Hz", "HP:DC LP:15Hz"]
    return write_edf(tmp_path_factory.mktemp("edf") / "x.edf", rows, filters)


def test_the_edges_are_those_of_the_sensors_and_the_users_object_keeps_its_own(with_emg):
    raw = mne.io.read_raw_edf(with_emg, infer_types=True, preload=True)
    edges = lambda data: (data.info["highpass"], data.info["lowpass"])  # noqa: E731
    assert edges(as_recording("data", raw)) == (0.1, 70) and edges(raw) == (10, 15)
    assert edges(as_recording("data", raw.filter(12, None))) == (12, 70)


def test_rest_keeps_its_bands(with_emg):
    raw = mne.io.read_raw_edf(with_emg, infer_types=True).set_montage("colin27_1020")
    found = qb.rest(raw, qb.make_forward(raw.info, spacing=0.025), regions=None)
    assert list(found.absolute) == ["delta", "theta", "alpha", "beta", "gamma"]


@pytest.mark.parametrize("band", [None, (1, 40)])
def test_offsets_are_no_source_whatever_the_header_says(band):
    epochs = cut(recording())
    offsets = np.random.default_rng(1).normal(0, 1e-5, (19, 1))
    info = mne.Info({**epochs.info, "highpass": 10.0})
    wrong = mne.EpochsArray(epochs.get_data() + offsets, info, tmin=-0.2)
    forward = qb.make_forward(info, spacing=0.015)
    found = qb.localize(wrong, forward, **WINDOWS, band=band, statistics=QUICK)
    assert len(found.peaks) == 1 and miss(found, PLACE) < 8


def test_a_band_is_applied_to_continuous_data_whatever_the_header_says():
    info = mne.Info({**CAP, "highpass": 10.0, "lowpass": 30.0})
    for band in ((1, 40), (10, 30)):
        assert (BandPass.of(info, band).low, BandPass.of(info, band).high) == band
    assert BandPass.of(info, (1, 40), seconds=2).low == 1
    assert not BandPass.of(info, (1, 30), seconds=0.5).reach


def bipolar(data):
    return mne.set_bipolar_reference(data, *map(list, zip(*PAIRS, strict=True)))


def test_a_pairs_field_is_the_difference_of_its_electrodes():
    sphere = mne.make_sphere_model((0, 0.015, 0.045), 0.095)
    pairs = bipolar(mne.EvokedArray(np.zeros((19, 2)), CAP)).info
    (_, single), (names, paired) = (dipole_fields(info, PLACE, sphere) for info in (CAP, pairs))
    first, second = ([NAMES.index(pair[end]) for pair in PAIRS] for end in (0, 1))
    assert names == ["-".join(pair) for pair in PAIRS]
    np.testing.assert_allclose(paired, single[..., first] - single[..., second], atol=1e-4)


@pytest.mark.filterwarnings("error::quietbeam.QuietbeamWarning")
def test_bipolar_trials_are_placed_as_referential_ones_are(tmp_path):
    epochs = bipolar(cut(recording()))
    found = qb.localize(epochs, qb.make_forward(epochs.info, spacing=0.015), **WINDOWS)
    assert len(found.peaks) == 1 and miss(found, PLACE) < 8
    assert "EEG reference" not in found.notes.choices and found.notes.choices["rank"] == 16
    assert qb.write_report(found, tmp_path / "report.html").exists()


def test_a_bipolar_edf_takes_a_montage(tmp_path):
    raw = bipolar(recording())
    rows = dict(zip((name.upper() for name in raw.ch_names), raw.get_data(), strict=True))
    path = write_edf(tmp_path / "x.edf", rows, [""] * 18)
    windows = "--events go --active 0.02 0.2 --control -0.2 0 --spacing 15 --no-report"
    code, said = run(f"localize {path} --montage standard_1020 {windows} --out {tmp_path}/out")
    assert code == 0 and miss(qb.load(tmp_path / "out"), PLACE) < 8, said


def test_pairs_that_cannot_be_modelled_are_refused():
    epochs = bipolar(cut(recording()))
    src = mne.setup_volume_source_space(pos=30, sphere=(0, 0.015, 0.045, 0.06))
    theirs = mne.make_forward_solution(epochs.info, None, src, mne.make_sphere_model())
    with pytest.raises(qb.InputError, match=r"bipolar.*make_forward"):
        qb.localize(epochs, theirs, **WINDOWS)
    epochs.rename_channels({name: f"Ch{k}" for k, name in enumerate(epochs.ch_names)})
    with pytest.raises(qb.InputError, match="second electrodes cannot be placed"):
        qb.make_forward(epochs.info)


@pytest.mark.parametrize("types", [("standard", "target"), (2.0, 1.0)])
def test_an_eeglab_trial_is_named_by_its_event_at_time_zero(tmp_path, types):
    is_target = np.arange(12) % 4 == 2
    kinds = [types[k] for k in is_target.astype(int)]
    epoch, events = np.zeros(10, [("eventtype", object), ("eventlatency", object)]), []
    for k in range(10):  # every third trial has no neighbours in it
        lags = [-150.0, 0.0, 700.0] if k % 3 else [0.0]
        own = kinds[k : k + 3] if k % 3 else [kinds[k + 1]]
        epoch[k] = np.array(own, object), np.array(lags, object)
        events += [(a, 200 * k + 41 + lag / 5, k + 1.0) for a, lag in zip(own, lags, strict=True)]
    held = dict(nbchan=19.0, pnts=200.0, trials=10.0, srate=200.0, xmin=-0.2, xmax=0.795)
    held |= dict(chanlocs=np.rec.fromarrays([NAMES], names="labels"), epoch=epoch)
    held |= dict(event=np.rec.fromrecords(events, names="type,latency,epoch"))
    savemat(tmp_path / "x.set", dict(held, data=np.ones((19, 200, 10))))
    (epochs,) = read_recording(tmp_path / "x.set").parts
    word = "target" if types[1] == "target" else "1"
    chosen = choose_events(trials_by_event(epochs), [word], epochs.event_id)
    assert chosen.tolist() == np.flatnonzero(is_target[1:11]).tolist()
