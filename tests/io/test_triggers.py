"""Every trial on a flawed trigger line is found once, or the user is told how to get it."""

import mne
import numpy as np
import pytest

from quietbeam.base.errors import InputError
from quietbeam.base.notes import collect
from quietbeam.io.events import read_events

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.base.errors.QuietbeamWarning")
ONSETS = np.arange(1000, 20_000, 1000)


def on(value, first, last, onsets=ONSETS):
    return value * np.isin(np.arange(21_000), np.reshape(onsets, (-1, 1)) + np.arange(first, last))


def noise(size):
    return np.random.default_rng(0).normal(0, size, 21_000)


def found(line, name="1", **options):
    raw = mne.io.RawArray([line], mne.create_info(["STI101"], 1000.0, "stim"))
    with collect() as notes:
        events = read_events(raw, wanted=[name], **options)
    return events.get(name, np.zeros(0)).tolist(), " ".join(notes.warnings)


SOUND = {
    "a step down": on(1, 0, 20) + on(4, -100, 0, ONSETS[::2]),
    "a step down to one of its own bits": on(1, 0, 20) + on(3, -100, 0, ONSETS[::2]),
    "a step down through a mixture": on(1, 0, 20) + on(4, -100, 0) + on(1, -1, 0),
    "bits that fall a sample apart": on(1, 0, 20) + on(1, 200, 221) + on(2, 200, 220),
    "a button pressed and released within the pulse": on(1, 0, 200) + on(256, 50, 90),
    "a line that rests high": 255 - on(254, 0, 20),
    "codes held until the next": 3 - on(2, 0, 300) - on(1, 600, 800),
    "a brief reset between equal codes": on(1, 0, 998),
    "codes that share a bit": on(1, 0, 20) + on(257, 500, 520),
    "codes with noise": on(1, 0, 20) + on(5, 500, 520) + noise(0.05),
}


@pytest.mark.parametrize("kind", SOUND)
def test_each_trial_is_found_once_without_a_word(kind):
    assert found(SOUND[kind]) == (ONSETS.tolist(), "")


HIDDEN = {
    "a held button": (on(256, -40, 300, ONSETS[::2]), 255),
    "a button released within the pulse": (on(256, -40, 10, ONSETS[::2]), 255),
    "a button in the same byte": (on(64, -40, 300, ONSETS[::3]), 191),
    "a byte that floats high for a while": (on(0xFF00, 0, 9000, [4500]), 255),
    "the same, with a sign": (on(-256, 0, 9000, [4500]), 255),
    "a byte that flickers": (256 * np.random.default_rng(0).integers(4, size=21_000), 255),
}


@pytest.mark.parametrize("kind", HIDDEN)
def test_the_mask_that_is_suggested_recovers_hidden_trials(kind):
    other, mask = HIDDEN[kind]
    line = on(1, 0, 20) + other
    if "flickers" in kind:  # Its trials are not only few, but late.
        line[ONSETS[0] : ONSETS[5]] |= 256
    try:
        said = found(line)[1]
    except InputError as error:
        said = str(error)
    assert f"--trigger-mask {mask} " in said
    assert found(line, mask=mask) == (ONSETS.tolist(), "")


def test_a_code_that_is_always_hidden_is_refused_with_the_mask_and_keeps_its_whole_number():
    line = on(1, 0, 20) + 0xFF00
    with pytest.raises(InputError, match="--trigger-mask 255"):
        found(line)
    assert found(line, "65281") == (ONSETS.tolist(), "")


def test_bounces_and_glitches_are_no_trials_but_a_train_of_stimuli_is():
    bouncing = on(1, 0, 2) + on(1, 4, 5) + on(1, 8, 200) + on(1, 203, 205)
    samples, said = found(bouncing)
    assert samples == ONSETS.tolist() and "bounces: 57 pulses" in said
    samples, said = found(on(1, 0, 20) + on(1, 0, 1, [1500, 7321]))
    assert samples == ONSETS.tolist() and "2 pulses" in said
    train = np.arange(1000, 2000, 12)
    assert found(on(1, 0, 3, train)) == (train.tolist(), "")


ANALOGUE = {
    "noise": on(3.3, 0, 50) + noise(0.2),
    "low pulses": 5 - on(4.7, 0, 50) + noise(0.05),
    "mostly high": on(3.3, 0, 800) + noise(0.05),
    "a converter's counts": np.rint(on(900, 0, 50) + 100 + noise(5)),
    "a slow, noisy fall": on(1.5, 0, 20) + on(1.8, 0, 150) + noise(0.12),
    "a spike within one pulse": on(3.3, 0, 50) + on(20, 9, 10, [3000]) + noise(0.05),
}


@pytest.mark.parametrize("kind", ANALOGUE)
def test_an_analogue_pulse_counts_once(kind):
    assert found(ANALOGUE[kind], "STI101") == (ONSETS.tolist(), "")


def test_small_analogue_pulses_are_not_lost_in_silence_and_noise_or_hum_makes_none():
    assert "19 pulses" in found(on(3.6, 0, 50) + on(1.4, 500, 550) + noise(0.02), "STI101")[1]
    for line in (noise(0.1), np.sin(np.arange(21_000) * 0.314) + noise(0.01)):
        assert found(line, "STI101") == ([], "")


def test_a_mask_needs_codes():
    with pytest.raises(InputError, match="leave the mask out"):
        found(ANALOGUE["noise"], mask=255)
