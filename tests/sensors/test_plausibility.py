"""Implausible input is named, and real recordings are not. The conformance suite has the rest."""

import re

import mne
import numpy as np
import pytest
from scenes import array, dipole, locate, trials

import quietbeam as qb
from quietbeam import simulate
from quietbeam.base.notes import collect
from quietbeam.io.recording import read_recording
from quietbeam.prepare.prepare import prepare
from quietbeam.prepare.spec import ContrastSpec

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
CAUSES = "their unit", "sensor positions", "wrong order", "MaxShield"


def said(data, forward=None):
    spec = ContrastSpec.of(
        data, (None, None), None, None, "increase", reject=None, needs_control=False
    )
    with collect() as notes:
        prepare(spec, forward, needs_forward=forward is not None)
    return [cause for cause in CAUSES if re.search(cause, " ".join(notes.warnings))]


def changed(data, function):
    return data.copy().apply_function(function, channel_wise=False)


@pytest.mark.parametrize(
    "file",
    [
        "audvis/audvis_raw.fif",
        "somatosensory/magnes248-ave.fif",
        "formats/eeg-words-epo.fif",
        "formats/fieldtrip-avgFIC.mat",
        "formats/kit160.con",
    ],
)
def test_real_recordings_pass_until_their_channels_are_shuffled(shared, file):
    data = read_recording(shared / file).parts[0]
    data = data.load_data() if hasattr(data, "load_data") else data
    if isinstance(data, mne.io.BaseRaw):
        data.crop(0, min(data.times[-1], 6))
    assert said(data, qb.make_forward(data.info, spacing=0.03)) == []
    data.pick("mag" if "mag" in data else "eeg")
    order = np.random.default_rng(0).permutation(len(data.ch_names))
    assert said(changed(data, lambda values: values[..., order, :])) == ["wrong order"]


@pytest.mark.parametrize("factor", [1e6, 1e3, 1e-6])
def test_eeg_in_another_unit_is_named_unless_the_forward_has_it_too(factor):
    data, forward = changed(trials([], "eeg64"), lambda x: factor * x), array("eeg64")[1].copy()
    assert said(data, forward) == ["their unit"]
    forward["sol"]["data"] = factor * forward["sol"]["data"]
    assert said(data, forward) == []


def test_a_forward_for_other_electrodes_is_named():
    data = trials([], "eeg64").set_montage("colin27_1020", match_case=False)
    assert said(data, array("eeg64")[1]) == ["sensor positions"]


def test_drifts_and_noise_of_single_channels_are_no_wrong_order():
    raw = simulate.raw(array("eeg64")[0], background=0)
    walk = 1e-5 * np.random.default_rng(0).normal(size=(64, raw.n_times)).cumsum(axis=1)
    assert said(raw) == said(changed(raw, lambda x: x + walk)) == []


def test_a_moment_that_no_brain_produces_is_named():
    data = trials([dipole(nam=100)])
    for factor in 30, 300:
        warnings = locate(changed(data, lambda x, k=factor: k * x)).notes.warnings
        assert any("stronger than any that a brain" in text for text in warnings) == (factor > 100)
