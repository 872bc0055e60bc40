"""Bad trials and stretches, in every analysis that takes a recording."""

from functools import cache

import mne
import numpy as np
import pytest
from conformance.subjects import SUBJECTS, helmet, record

import quietbeam as qb
from quietbeam.base.notes import collect

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
forward = cache(lambda: qb.make_forward(helmet(), spacing=0.014))
scene = cache(lambda nam: record(helmet(), nam))
rejecting = pytest.mark.parametrize(
    "subject", [s for s in SUBJECTS if s.has("reject") and not s.on_cortex], ids=str
)


@rejecting
def test_a_jump_and_a_burst_of_muscle_are_left_out_and_named(subject):
    raw, rng = scene(subject.nam), np.random.default_rng(0)
    data = raw.get_data()
    data[:, 810:830] += 2e-11 * rng.normal(size=(74, 1))  # in trial 6, at 4 s
    data[-5:, 1780:1830] += 1e-11 * rng.normal(size=(5, 50))  # in trial 16, at 9 s
    spoilt = subject.data(mne.io.RawArray(data, raw.info))
    with collect() as notes:
        answer = subject.answer(spoilt, forward())
    if subject.takes == "raw":
        spans = np.reshape(notes.choices["rejected stretches (s)"], (2, 2))
        assert (spans[:, 0] <= [4.05, 8.9]).all() and (spans[:, 1] >= [4.15, 9.15]).all()
        assert np.diff(spans).sum() < 2.6
    else:
        assert notes.choices["rejected trials"] == [6, 16]
        assert "trial 16 (MEG 1" in notes.reasons["rejected trials"]
        if subject.has("forward"):  # cleaned data keep all their trials
            expected = subject.answer(spoilt.drop([6, 16]), forward(), reject=None).values
            np.testing.assert_allclose(answer.values, expected, atol=1e-4 * abs(expected).max())
    assert not notes.choices["dropped channels"]
