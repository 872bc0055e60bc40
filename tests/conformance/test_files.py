"""What holds for every command when the flaw is in the file."""

import mne
import numpy as np
import pytest
from conformance.subjects import ONSETS, helmet, record
from conformance.test_commands import LINES
from release.surface import run

import quietbeam as qb
from quietbeam.commands import ANALYSIS_COMMANDS

every = pytest.mark.parametrize("command", ANALYSIS_COMMANDS)


@pytest.fixture(scope="module")
def held_button(tmp_path_factory):
    """A recording in which a button is down at every other stimulus."""
    raw = record(helmet(), 60)
    samples, line = raw.time_as_index(ONSETS, use_rounding=True), np.zeros((1, raw.n_times))
    line[0, samples[:, None] + np.arange(4)] = 1
    line[0, samples[::2, None] + np.arange(-8, 8)] += 256
    stim = mne.io.RawArray(line, mne.create_info(["STI101"], raw.info["sfreq"], "stim"))
    path = tmp_path_factory.mktemp("held") / "a_raw.fif"
    raw.copy().add_channels([stim], force_update_info=True).save(path)
    return path


@every
def test_a_code_hidden_by_a_held_bit_is_reported_before_anything_is_computed(
    command, held_button, tmp_path
):
    line = LINES[command].replace("wave", "1")
    code, said = run(f"{command} {held_button} {line} --forward absent.fif --out {tmp_path}/o")
    assert code == 1 and f"sent {len(ONSETS)} times" in said and "--trigger-mask 255" in said


def test_the_mask_recovers_every_trial_and_is_recorded(held_button, tmp_path):
    line = f"erb {held_button} {LINES['erb'].replace('wave', '1')} --spacing 20 --no-report"
    code, said = run(f"{line} --trigger-mask 0xFF --out {tmp_path}/o")
    result = qb.load(tmp_path / "o")
    assert (
        code == 0 and "--trigger-mask" not in said and result.notes.choices["trials"] == len(ONSETS)
    )
    assert "--trigger-mask 255" in result.settings["command"]
    assert "not a mask" in run(f"{line} --trigger-mask low --out {tmp_path}/p")[1]


@pytest.fixture(scope="module")
def flawed(tmp_path_factory):
    """Files, each with what a command must say of it."""
    folder = tmp_path_factory.mktemp("flawed")
    names = mne.channels.make_standard_montage("biosemi16").ch_names
    data = np.random.default_rng(0).normal(0, 1e-5, (16, 24_000))
    raw = mne.io.RawArray(data, mne.create_info(names, 200.0, "eeg"))
    raw.set_annotations(mne.Annotations(np.arange(2, 118), 0, "wave"))
    _, second, *_ = raw.save(folder / "a_raw.fif", split_size="2MB")
    raw.crop(0, 9.995).export(edf := folder / "a.edf")
    (folder / "text.edf").write_bytes(edf.read_bytes().replace(b"\n", b"\r\n"))
    (folder / "a.tsv").write_text("onset\ttrial_type\tshape\n2\tx\twave\n3\tx\twave\n")
    (run_folder := folder / "sub-1" / "eeg").mkdir(parents=True)
    (folder / "dataset_description.json").write_text("{}")
    (run_folder / "sub-1_coordsystem.json").write_text('{"EEGCoordinateSystem": "Other"}')
    rows = "".join(f"{name}\t{k}\t{k % 3}\t{k % 5}\n" for k, name in enumerate(names))
    (run_folder / "sub-1_electrodes.tsv").write_text("name\tx\ty\tz\n" + rows)
    (in_bids := run_folder / "sub-1_task-a_eeg.edf").write_bytes(edf.read_bytes())
    return {
        second: "later part of a split recording",
        folder / "text.edf": "line ends were converted",
        f"{edf} --event-table {folder / 'a.tsv'}": "--event-column shape",
        in_bids: "unknown frame",
    }


@every
def test_a_flaw_of_the_file_is_named(command, flawed, tmp_path):
    for file, cause in flawed.items():
        said = run(f"{command} {file} {LINES[command]} --forward absent.fif --out {tmp_path}/o")[1]
        assert cause in said
