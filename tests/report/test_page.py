from dataclasses import dataclass, replace

import mne
import numpy as np
import pytest
from report.browser import browser, coloured_centre, visit  # noqa: F401

import quietbeam as qb
from quietbeam.base.notes import Notes
from quietbeam.head.forward.leadfield import make_lead_field
from quietbeam.report.page import Link, Mark, Page
from quietbeam.report.style import new_figure, plain
from quietbeam.report.write import page_of

# ruff: noqa: F811
pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
HOSTILE = '</script><b id="x">\'&amp;{{ 7*7 }} $\\oops$ <!-- é'
LEFT, RIGHT = np.array([-0.04, 0.03, 0.02]), np.array([0.04, -0.03, 0.02])


@pytest.fixture(scope="module")
def image():
    layout = make_lead_field(mne.channels.read_meg_canonical_info("ctf151")).layout
    spots = [np.exp(-((layout.positions - at) ** 2).sum(axis=1) / 2e-4) for at in (LEFT, RIGHT)]
    return qb.Image(layout, 2 * spots[0] - 1.5 * spots[1])


def test_names_stay_text(browser, image, tmp_path):
    page = Page(HOSTILE, HOSTILE)
    page.summary(HOSTILE)
    page.section(HOSTILE, HOSTILE)
    page.table([HOSTILE], [[HOSTILE], [Link(HOSTILE, "javascript:void(0)#a b")]], HOSTILE)
    figure, axes = new_figure()
    axes[0, 0].set_title(plain(HOSTILE))
    page.figure(figure, HOSTILE)
    page.slices({HOSTILE: image, "b": image}, [Mark(HOSTILE, LEFT, HOSTILE)], HOSTILE)
    page.methods(HOSTILE, [HOSTILE])
    page.record(Notes([HOSTILE], {HOSTILE: [HOSTILE]}, {HOSTILE: HOSTILE}), {"file": "\udcff"})
    shown = visit(browser, page.write(tmp_path / "a.html"))
    assert shown.locator("b").count() == 0
    assert shown.title() == HOSTILE
    for place in ("h1", "#summary", "#warnings li", "h2", "th", "td", "td a", "button", "option"):
        assert shown.locator(place).first.text_content() == HOSTILE
    assert shown.evaluate("document.querySelector('td a').protocol") == "file:"


def test_slices_can_be_browsed(browser, image, tmp_path):
    page = Page("Slices")
    images = {"first": image, "second": replace(image, values=-3 * image.values)}
    page.slices(images, [Mark("a", LEFT), Mark("b", RIGHT), Mark("c", LEFT, "second")])
    shown = visit(browser, page.write(tmp_path / "a.html"))
    axial = shown.locator("canvas").first
    assert shown.inner_text(".readout") == "Head (-40, 30, 20) mm · value 2"
    warm, cold = coloured_centre(axial), coloured_centre(axial, -1)
    assert (warm < 0.4).all()  # left and to the front
    assert (cold > 0.6).all()

    axial.click(position=dict(zip("xy", cold * axial.bounding_box()["width"], strict=True)))
    assert float(shown.inner_text(".readout").split()[-1]) == pytest.approx(-1.5, abs=0.1)
    shown.get_by_role("button", name="c").click()
    assert shown.inner_text(".readout") == "Head (-40, 30, 20) mm · value -6"
    shown.select_option("select", "first")
    shown.locator(".threshold").fill("0.9")
    assert coloured_centre(axial, -1) is None
    assert coloured_centre(axial) is not None
    shown.get_by_label("Axial", exact=True).fill("-30")
    assert "(-40, 30, -30)" in shown.inner_text(".readout")
    assert coloured_centre(axial) is None


def test_numbers_are_short_and_gaps_are_dashes():
    page = Page("Numbers")
    page.table(list("abcdef"), [[np.float32(1.23456), 12345.6, 1234567, None, np.nan, True]])
    cells = [part.split("<")[0] for part in page.render().split('<td class="short">')[1:]]
    assert cells == ["1.23", "12346", "1234567", "–", "–", "yes"]


def test_a_kind_registers_itself_and_nothing_is_overwritten(tmp_path):
    @dataclass
    class Other:
        notes: Notes
        settings: dict

    other, path = Other(Notes(["Mind this."]), {"depth": 0.123456}), tmp_path / "a.html"
    with pytest.raises(qb.InputError, match="no report for a Other"):
        qb.write_report(other, path)
    assert not path.exists()
    page_of.register(Other, lambda result: Page("Another kind"))
    text = qb.write_report(other, path, title="Run 1").read_text("utf-8")
    for part in ("<h1>Run 1</h1>", "Another kind", "Mind this.", "0.123456", mne.__version__):
        assert part in text
    with pytest.raises(qb.InputError, match="exists"):
        qb.write_report(other, path)
    assert "Run 1" not in qb.write_report(other, path, overwrite=True).read_text("utf-8")
