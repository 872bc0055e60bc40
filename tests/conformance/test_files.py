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
