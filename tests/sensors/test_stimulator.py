"""An N20 beside a stimulator's artefact and the mains, with default settings."""

from functools import cache

import mne
import numpy as np
import pytest
from scenes import QUICK, RIGHT, dipole, miss

import quietbeam as qb
from quietbeam import simulate
from quietbeam.base.notes import collect
from quietbeam.prepare.prepare import prepare
from quietbeam.prepare.spec import ContrastSpec
from quietbeam.sensors.epoching import EventTrials

TIMES, EVENTS = np.arange(16_000) / 1000, np.arange(600, 15_500, 300)
LAGS = np.arange(16_000) % 300 / 1000
N20 = dict(active=(0.015, 0.03), control=(-0.05, -0.005))


@cache
def scene(name):
    info = simulate.helmet(name, 1000)
    info = mne.pick_info(info, np.arange(0, info["nchan"], info["nchan"] // 60))
    source = dipole(RIGHT, 40, simulate.Pulse(0.021, 0.003)(LAGS))
    raw = simulate.raw(info, [source], duration=16, n_background=40)
    return raw, qb.make_forward(info, spacing=0.014)


def trials(name, *courses):
    """With courses added, in units of 50 times the data, each with a field of its own."""
    raw = scene(name)[0]
    patterns = np.random.default_rng(0).normal(size=(len(raw.ch_names), len(courses)))
    data = raw.get_data()
    data += 50 * data.std() * patterns @ np.reshape(courses, (-1, len(TIMES)))
    return EventTrials.of(mne.io.RawArray(data, raw.info), EVENTS, (-0.15, 0.13))


@pytest.mark.parametrize(
    ("name", "start", "decay", "hz"),
    [("ctf151", 0, 0, None), ("ctf151", 0, 0.05, 50), ("eeg64", 0.004, 0.05, 60)],
)
def test_the_n20_is_found_alone(name, start, decay, hz):
    lags = LAGS - start + 1e-6
    artefact = (lags >= 0) * ((lags < 0.002) + decay * np.exp(-lags / 0.01))
    data = trials(name, artefact, 0.1 * np.sin(2 * np.pi * (hz or 0) * TIMES))
    result = qb.localize(data, scene(name)[1], **N20, statistics=QUICK)
    assert len(result.peaks) == 1 and miss(result) < 6
    choices = result.notes.choices
    assert choices["band (Hz)"] == [0, 133] and choices["bridged (ms)"][0] == 1e3 * start
    assert ("fields of a stimulator removed" in choices) == bool(decay)
    assert choices.get("sinusoids removed (Hz)") == (hz and [pytest.approx(hz, abs=0.5)])


@pytest.mark.parametrize(
    ("course", "windows"),
    [
        (0 * LAGS, N20),
        (LAGS < 0.1, N20),
        (simulate.Pulse(0.01, 0.004)(LAGS), N20),
        (LAGS < 0.002, dict(active=(-0.02, 0.02), control=(-0.15, -0.05))),
    ],
    ids=["nothing", "a source that sets in", "an early response", "the event is asked about"],
)
def test_what_is_no_artefact_is_left(course, windows):
    spec = ContrastSpec.of(trials("ctf151", course), windows["active"], windows["control"])
    with collect() as notes:
        prepare(spec, needs_forward=False)
    assert not {"bridged (ms)", "fields of a stimulator removed"} & set(notes.choices)


@pytest.mark.parametrize(
    ("active", "band"),
    [
        ((0.05, 0.15), (None, 40)),
        ((0.02, 0.05), (None, 80)),
        ((0.4, 1), (None, 40)),
    ],
)
def test_the_band_follows_the_window(active, band):
    data = EventTrials.of(scene("eeg64")[0], EVENTS[:5], (-0.3, 1.1))
    assert ContrastSpec.of(data, active, (-0.2, 0)).band == band
