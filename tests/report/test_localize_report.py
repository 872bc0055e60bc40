import re
from dataclasses import replace

import mne
import numpy as np
import pytest
from report.browser import browser, coloured_centre, visit  # noqa: F401

import quietbeam as qb
from quietbeam.core.methods import METHODS
from quietbeam.head.forward.leadfield import make_lead_field
from quietbeam.report.localize import _add_peaks, _details
from quietbeam.report.localize_methods import describe_methods
from quietbeam.report.page import Page
from quietbeam.report.references import REFERENCES

# ruff: noqa: F811
pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
WINDOWS = dict(active=(0.05, 0.15), control=(-0.2, 0))


@pytest.fixture(scope="module")
def epochs(audvis):
    events = mne.find_events(audvis)
    return mne.Epochs(audvis, events, 3, -0.2, 0.3, picks="meg", preload=True)


@pytest.fixture(scope="module")
def forward(epochs):
    return qb.make_forward(epochs.info, spacing=0.01)


@pytest.fixture(scope="module")
def result(epochs, forward):
    return qb.localize(epochs, forward, **WINDOWS, n_sources=2)


@pytest.fixture(scope="module")
def page(browser, result, tmp_path_factory):
    path = qb.write_report(result, tmp_path_factory.mktemp("report") / "a.html")
    assert path.stat().st_size < 5e6
    return visit(browser, path)


def test_the_report_reads_from_the_top(page, result):
    for place in (page.inner_text("h1"), page.locator("#summary p").first.inner_text()):
        for part in ("event 3", "8 trials", "1 to 40 Hz", "occipital lobe"):
            assert part in place
    sections = ["Sources", "Where", "Fit", "When", "Sensor data", "Data quality", "Coregistration"]
    assert page.locator("h2").all_inner_texts() == [*sections, "Methods", "Record"]
    summary = page.inner_text("#summary")
    for part in (
        "2 sources",
        f"p = {result.peaks[0].p_value:.2g}",
        "coregistration",
        "approximate",
    ):
        assert part in summary
    assert "Approximate" in page.inner_text(".about")
    assert page.locator(".scroll img").count() == 8
    record = page.inner_text("main")
    for part in ("MEG 2443", "Moiseev A", "Sarvas J", *filter(None, result.notes.reasons.values())):
        assert part in record


def test_the_table_and_the_slices_agree_and_the_keyboard_is_enough(page, result):
    table = page.locator("table").nth(1)
    column = table.locator("th").all_inner_texts().index(f"Value ({result.image.quantity})")
    page.locator("nav a").last.focus()
    for number in (1, 2):
        for _ in range(20):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.textContent") == f"Source {number}":
                break
        page.keyboard.press("Enter")
        value = table.locator("tr").nth(number).locator("td").nth(column).inner_text()
        reading = f"{result.image.quantity} {value} (Source {number})"
        assert page.inner_text(".readout").endswith(reading)
    assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
    for key in ("Tab", "Tab", "ArrowUp", "ArrowUp"):  # past the list of images, to the axial slice
        page.keyboard.press(key)
    assert "Source" not in page.inner_text(".readout")


def test_nothing_is_cut_off_on_a_phone_or_on_paper(page):
    page.set_viewport_size(dict(width=360, height=700))
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator(".scroll img").first.bounding_box()["width"] > 600  # still legible
    page.emulate_media(media="print")
    page.set_viewport_size(dict(width=688, height=1000))  # A4 within its margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 688
    assert page.evaluate(
        "[...document.querySelectorAll('.scroll')].every(e => e.scrollWidth <= 688)"
    )
    assert not page.locator("nav").is_visible() and page.locator("canvas").first.is_visible()
    document = page.pdf(format="A4")
    assert 4 <= len(re.findall(rb"/Type /Page\b", document)) <= 9
    assert document.count(b"/Subtype /Image") >= 8 + 3  # the figures and the slices
    page.emulate_media(media="screen")


def test_an_empty_result_says_so_and_shows_no_spot(browser, result, tmp_path):
    page = visit(browser, qb.write_report(replace(result, peaks=(), maps=()), tmp_path / "a.html"))
    assert "no source stands out" in page.inner_text("#summary")
    assert coloured_centre(page.locator("canvas").first) is None


def test_a_fallback_reaches_the_report(epochs, tmp_path):
    evoked = epochs.average()
    evoked.info["dig"].clear()
    result = qb.localize(
        evoked, qb.make_forward(evoked.info, spacing=0.015), **WINDOWS, n_sources=1
    )
    text = qb.write_report(result, tmp_path / "a.html").read_text("utf-8")
    assert text.index("middle of the helmet") < text.index("<h2")
    assert "Not tested statistically" in text
    assert "hemisphere" not in text


def test_a_peak_in_the_eye_is_called_out(result):
    for name, position in (("eye", [0.03, 0.095, -0.005]), ("cortex", [-0.058, 0.005, 0.058])):
        peak = replace(result.peaks[0], position=np.array(position))
        one, page = replace(result, peaks=(peak,)), Page("")
        page.summary(*_details(one))
        _add_peaks(page, one)
        assert page.render().lower().count("outside the brain") == 2 * (name == "eye")


def test_power_in_continuous_eeg(audvis, tmp_path):
    raw = audvis.copy().pick("eeg")
    options = dict(active=(12, 23), control=(0, 12), band=(8, 13), response="increase")
    result = qb.localize(raw, qb.make_forward(raw.info, spacing=0.02), **options, n_sources=1)
    text = qb.write_report(result, tmp_path / "a.html").read_text("utf-8")
    assert "an increase in power, 12.0 to 23.0 s" in text
    assert "8 to 13 Hz" in text
    assert "Sarvas" not in text


def test_a_moved_mri_costs_only_the_background(result, tmp_path):
    anatomy = replace(result.image.anatomy, approximate=False, mri_path=str(tmp_path / "a/T1.mgz"))
    moved = replace(result, image=replace(result.image, anatomy=anatomy), maps=())
    assert "cannot be read" in qb.write_report(moved, tmp_path / "a.html").read_text("utf-8")


@pytest.mark.long
def test_two_million_locations(browser, result, epochs, tmp_path):
    layout = make_lead_field(epochs.info, spacing=0.001).layout
    values = 1 / (1 + ((layout.positions - result.peaks[0].position) ** 2).sum(axis=1) / 1e-4)
    large = replace(result, image=replace(result.image, layout=layout, values=values), maps=())
    path = qb.write_report(large, tmp_path / "a.html")
    assert path.stat().st_size < 10e6
    assert coloured_centre(visit(browser, path).locator("canvas").first) is not None


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_described_and_cited(result, method):
    text, keys = describe_methods(replace(result, method=method))
    assert "the method " not in text
    for key in keys:
        assert f"{key[-4:]})" in text
        assert REFERENCES[key].split()[0] in text
