"""What reports keep and draw, against known sources and known flaws."""

from dataclasses import replace
from urllib.parse import unquote

import mne
import numpy as np
import pytest
import scenes
from report.browser import browser, coloured_centre, visit  # noqa: F401

import quietbeam as qb
from quietbeam import simulate
from quietbeam.head.mri.scan import mni152
from quietbeam.prepare.quality import _placement
from quietbeam.report import slices
from quietbeam.report.alignment import add_alignment, alignment_of
from quietbeam.report.field_maps import sensor_maps
from quietbeam.report.heading import start_page
from quietbeam.report.page import Card, Page
from quietbeam.report.quality import add_quality, trials_picture
from quietbeam.report.spike_review import add_review
from quietbeam.results.field_fit import FieldMap

# ruff: noqa: F811
pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")


@pytest.fixture(scope="module")
def epochs():
    """Two sources, a channel marked as bad, a flat one, and an artefact in the eighth trial."""
    later = simulate.Pulse(0.15)
    made = scenes.trials([scenes.dipole(nam=400), scenes.dipole(scenes.LEFT, 250, later)], seed=1)
    data, info = made.get_data(), made.info.copy()
    data[7] += 50 * data.std() * np.random.default_rng(0).standard_normal(data.shape[1:])
    data[:, 40] = 0
    info["bads"] = [info["ch_names"][3]]
    events = np.c_[100 * np.arange(30), np.zeros(30, int), np.ones(30, int)]
    return mne.EpochsArray(data, info, events, made.tmin, {"tone": 1}, verbose="error")


@pytest.fixture(scope="module")
def result(epochs):
    return scenes.locate(epochs, n_sources=2)


def test_the_modelled_field_is_the_true_one(result, epochs):
    average = epochs.copy().drop([7]).average().pick(result.quality.ch_names)
    for peak, field in zip(result.peaks, result.field_fit.maps, strict=True):
        measured = average.data[:, np.abs(average.times - peak.latency).argmin()]
        assert np.corrcoef(field.measured, measured)[0, 1] > 0.99
        assert np.linalg.norm(field.measured - field.modelled) < 0.25 * np.linalg.norm(measured)
        assert 0.8 < field.alone <= field.explained <= 1
    fit = result.field_fit
    assert np.mean((1 - fit.residual / fit.power)[fit.times < 0]) < 0.1  # noise alone


def test_a_missing_source_lowers_the_explained_variance(result, epochs):
    assert scenes.locate(epochs, n_sources=1).explained_variance < result.explained_variance - 0.1


def test_quality_names_what_was_left_out(result, epochs):
    (screening,) = result.quality.screenings
    assert np.flatnonzero(screening.rejected).tolist() == [7] == [screening.sizes.argmax()]
    assert trials_picture([screening], 200, 80).label == "1 of 30 trials rejected"
    page = Page("")
    add_quality(page, result.quality, result.notes)
    text = page.render()
    assert "Rejected: 1 of 30 trials." in text and "146 channels in use" in text
    assert f"Marked as bad: {epochs.ch_names[3]}." in text and f": {epochs.ch_names[40]}." in text


def test_the_spectrum_of_white_noise_has_its_density():
    noise = 1e-13 * np.random.default_rng(0).standard_normal((8, 148, 400))
    white = mne.EpochsArray(noise, scenes.array()[0], tmin=-1, verbose="error")
    options = dict(active=(0, 0.9), control=(-1, 0))
    quality = qb.virtual_sensors(white, scenes.array()[1], [scenes.RIGHT], **options).quality
    expected = 1e-13 / np.sqrt(white.info["sfreq"] / 2)
    assert np.median(quality.spectra["mag"][1]) == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(
    ("changes", "title", "opening"),
    [
        ({}, "A: tone (29 trials, 1 to 40 Hz)", "In 29 trials of tone at 1 to 40 Hz, it is so"),
        (
            dict(conditions=("1, 2", "3"), counts=(9, 7)),
            "A: events 1, 2 against event 3 (9 and 7",
            "",
        ),
        (dict(conditions=("a", "a"), counts=(9, 7)), "A: a against a second condition", ""),
        (dict(kind="evoked", conditions=("unknown",), counts=(1,)), "A (an average, 1", "In an av"),
        (dict(kind="raw", conditions=("",), counts=(60.0,)), "A (60 s, 1", "In 60 s of data at"),
    ],
)
def test_the_heading_says_what_was_analysed(result, changes, title, opening):
    quality = replace(result.quality, band=(1.0, 40.0), **changes)
    peaks = [replace(result.peaks[0], region=name) for name in ("left insula", "cuneus, probably")]
    page = start_page(replace(result, quality=quality, peaks=tuple(peaks)), "A", "it is so")
    assert page.title.startswith(title) and page.places == "left insula; probably cuneus"
    assert f"<p>{opening}" in page.render() and f"it is so: {page.places}.</p>" in page.render()


def test_a_map_has_the_nose_at_the_top_and_the_left_on_the_left(browser, result, tmp_path):
    (layout,), placement = sensor_maps(result.quality), result.quality.placement
    rows = [placement.ch_names.index(name) for name in result.quality.ch_names]
    offsets = placement.positions[rows] - placement.centre
    front_left, back_right = (
        np.exp(8 * (offsets / np.linalg.norm(offsets, axis=1)[:, None] @ towards - 1))
        for towards in ([-0.6, 0.6, 0.53], [0.6, -0.6, 0.53])
    )
    field = 3e-13 * (front_left - back_right)
    page = Page("Maps")
    page.cards([Card("", "", [layout.compared(FieldMap(field, field, 1, 1))])])
    shown = visit(browser, page.write(tmp_path / "a.html"))
    measured, _, residual = shown.locator(".groups img").all()
    assert (coloured_centre(measured) < 0.45).all() and (coloured_centre(measured, -1) > 0.55).all()
    assert coloured_centre(residual) is None
    assert f"±{round(1e15 * np.abs(field).max(), -1):.0f} fT" in shown.inner_text(".groups")


def test_a_head_without_an_mri_is_set_against_the_template(result, audvis):
    quality = replace(result.quality, placement=_placement(audvis.info))
    anatomy = qb.Anatomy.from_template(audvis.info)
    assert np.nanmedian(np.abs(alignment_of(anatomy, quality)["heights"])) < 0.003
    lifted = replace(quality.placement, points=quality.placement.points + np.array([0, 0, 0.02]))
    assert (
        np.nanmedian(alignment_of(anatomy, replace(quality, placement=lifted))["heights"]) > 0.006
    )
    for known, words in ((anatomy, "The template was stretched"), (None, "There is no scalp")):
        add_alignment(page := Page(""), known, quality)
        assert words in page.render()


def test_each_spike_can_be_reviewed_and_a_hundred_fit_the_page():
    info, forward = scenes.array()
    onsets = 1 + 0.25 * np.arange(110) + np.random.default_rng(0).uniform(0, 0.04, 110)

    def waveform(times):
        return np.exp(-0.5 * (np.subtract.outer(times, onsets) / 0.01) ** 2).sum(axis=1)

    raw = simulate.raw(info, [scenes.dipole(nam=600, waveform=waveform)], duration=30, seed=1)
    found = qb.clinical.marked_spikes(raw, forward, times=onsets, average=True)
    assert len(found.views) == 100
    for view in found.views:
        near = np.abs(view.times) < 0.15  # short of the next spike
        assert abs(view.times[near][np.abs(view.waveform[near]).argmax()]) < 0.011
        at = view.traces[:, np.abs(view.times).argmin()]
        assert at[0] > 0 > at[-1] and view.field.measured.argmax() == view.channels[0]
    add_review(page := Page(""), found)
    text = page.render()
    assert text.count('class="card"') == 100 and text.count("<tr>") == 1 + 10
    assert f">{found.quality.ch_names[found.views[0].channels[0]]}<" in unquote(text)
    assert len(text) < 2e6


def test_a_noisy_mri_of_one_millimetre_fits_the_page():
    brain = np.kron(mni152().data, np.ones((2, 2, 2), np.float32))
    noisy = brain / brain.max() + 0.05 * np.random.default_rng(0).random(brain.shape, np.float32)
    grey, affine = slices._cropped(noisy, np.eye(4), np.array([[0, 0, 0], brain.shape]))
    assert len(slices._encoded(grey)) < 2e6
    step = int(affine[0, 0])
    assert np.corrcoef(grey[:, 40].ravel(), brain[::step, 40 * step, ::step].ravel())[0, 1] > 0.98
