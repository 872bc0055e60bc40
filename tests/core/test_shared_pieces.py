"""The small functions that several analyses share."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scenes import LEFT, RIGHT, array, dipole, trials

from quietbeam.core.multi_source import residual_design
from quietbeam.core.search import DipoleSet
from quietbeam.core.smoothing import local_mean
from quietbeam.inverse.source_selection import search_for
from quietbeam.prepare.prepare import prepare
from quietbeam.prepare.spec import ContrastSpec
from quietbeam.sensors.segments import Segment, chunks, tiles

SIZES = st.integers(1, 400)


@given(SIZES, SIZES, st.integers(1, 9))
def test_chunks_hold_every_sample_once(length, size, unit):
    _, starts, stops = np.transpose(list(chunks([Segment(0, 7, 7 + length)], size, unit)))
    assert [*starts, 7 + length] == [7, *stops]
    assert not ((starts - 7) % unit).any() and np.all(stops - starts <= max(size, unit))


@given(SIZES, SIZES)
def test_tiles_do_not_overlap_unless_they_must_cover(extra, length):
    stretch = [Segment(0, 0, length + extra)]
    apart, covering = (np.array(tiles(stretch, length, spare=spare)) for spare in (1, 0))
    assert len(apart) == 1 + extra // length and np.all(apart[1:, 1] >= apart[:-1, 2])
    assert covering[-1, 2] == length + extra and np.all(covering[1:, 1] <= covering[:-1, 2])


def test_what_lies_outside_a_mask_does_not_enter_a_local_mean():
    mask = np.random.default_rng(0).random((9, 9, 9)) < 0.4
    np.testing.assert_allclose(local_mean(np.where(mask, 3.0, np.nan), mask, 1.5), 3, rtol=1e-3)


def test_a_lone_survivor_is_refitted_without_the_source_that_was_dropped():
    data = trials([dipole(RIGHT, 100), dipole(LEFT, 50)])
    prepared = prepare(ContrastSpec.of(data, (0.02, 0.2), (-0.2, 0)), array()[1])
    whitener = prepared.response.noise_whitener
    design = residual_design(whitener, prepared.response.signal(whitener))
    search = search_for(prepared.fields(), design)
    best = search.propose([])
    (refitted,) = search.refit(DipoleSet((best._replace(position=LEFT, value=1.0),))).sources
    assert np.linalg.norm(refitted.position - best.position) < 5e-4 and refitted.value > 100
