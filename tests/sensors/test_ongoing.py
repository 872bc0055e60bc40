"""Data without windows, and the channels that are carried along with them."""

from dataclasses import dataclass

import mne
import numpy as np
import pytest
from scenes import array, moved

import quietbeam as qb
from quietbeam import simulate
from quietbeam.base.notes import collect
from quietbeam.commands.analysis import OngoingCommand
from quietbeam.commands.command import build
from quietbeam.prepare.prepare import prepare
from quietbeam.prepare.spec import ContrastSpec


def clocked(seed=0, kind="emg", mm=0, jump=2e-11):
    """A run with a jump at 4 s, and a channel that copies the first sensor."""
    raw = simulate.raw(moved(array()[0], (mm, 0, 0)), [], duration=12, seed=seed, n_background=40)
    raw[:, 810:830] = raw[:, 810:830][0] + jump * np.random.default_rng(0).normal(size=(148, 1))
    copy = mne.io.RawArray(raw.get_data([0]), mne.create_info(["copy"], 200, kind))
    return raw.add_channels([copy], force_update_info=True)


def ongoing(data, **more):
    spec = ContrastSpec.of_ongoing(data, (10, 40), carried=["copy"], **more)
    return prepare(spec, needs_forward=False)


@pytest.mark.parametrize("n_runs", [1, 2])
@pytest.mark.parametrize("as_trials", [False, True])
def test_a_carried_channel_is_cut_as_the_sensors_are(n_runs, as_trials):
    runs = [clocked(seed).set_annotations(mne.Annotations(8, 1, "BAD")) for seed in range(n_runs)]
    if as_trials:
        runs = [mne.make_fixed_length_epochs(run, 0.5, preload=True) for run in runs]
    prepared = ongoing(runs)
    assert "copy" not in prepared.space.ch_names
    assert 9.5 * n_runs < prepared.ongoing.seconds < 10.9 * n_runs
    for segment in prepared.ongoing.segments:
        sensors = prepared.reader.read(segment)
        assert np.abs(sensors).max() < 1e-11
        np.testing.assert_allclose(prepared.carried.read(segment), sensors[:1], rtol=1e-5)


def test_what_cannot_be_carried_is_named():
    raw = clocked()
    for data, message in [
        (raw.copy().rename_channels({"copy": "copy1"}), "Did you mean 'copy1'"),
        ([raw, clocked(1).drop_channels("copy")], "no channel"),
        (clocked(kind="eeg"), "count as a sensor"),
        (raw.copy().apply_function(lambda x: 0 * x, "copy"), "copy is flat"),
        (raw.copy().apply_function(lambda x: np.nan * x, "copy"), "copy holds NaN"),
        (mne.make_fixed_length_epochs(raw).average(), "An average"),
    ]:
        with pytest.raises(qb.InputError, match=message):
            ongoing(data)


def test_an_empty_room_is_never_moved():
    with collect() as notes:
        prepared = ongoing(clocked(), empty_room=clocked(1, mm=10).drop_channels("copy"))
    assert len(prepared.readers) == 2 and not notes.warnings
    assert "head movement (mm)" not in notes.choices


@dataclass(frozen=True, kw_only=True)
class Bare(OngoingCommand):
    carried = ("copy",)
    run = write = summary = check_data = lambda *_: None


def test_a_command_takes_all_the_data_a_window_or_trials(tmp_path):
    raw = clocked(kind="eeg", jump=0).set_annotations(mne.Annotations([1, 5, 8], 0, "go"))
    raw.save(file := tmp_path / "a_raw.fif")
    mne.make_fixed_length_epochs(raw, 2).save(trials := tmp_path / "a-epo.fif")

    def segments(**options):
        command = build(Bare, dict(recording=file, out=tmp_path) | options)
        return [tuple(part) for part in ongoing(command.data(), reject=None).ongoing.segments]

    assert segments() == [(0, 0, 2400)]
    assert segments(active=(5, 10)) == [(0, 1000, 2001)]
    assert segments(events=("go",), active=(0, 2)) == [(k, 0, 401) for k in range(3)]
    assert segments(recording=trials, active=(0.5, 1)) == [(k, 0, 101) for k in range(6)]
    with pytest.raises(qb.InputError, match="--events needs --active"):
        segments(events=("go",))
