"""Results in a notebook: figures, tables, HTML and MNE-Python's objects."""

import re
from base64 import b64decode
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scenes import dipole, locate, trials

import quietbeam as qb
from quietbeam.results import markup
from quietbeam.results.archive import Record, Saveable
from quietbeam.results.shown import Shown

SAVED = Path(__file__).parents[1] / "saved" / "c6399c1"
KINDS = sorted(path.stem for path in SAVED.glob("*.h5"))


def saved(kind):
    return qb.load(SAVED / f"{kind}.h5")


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(plt.Text))


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture
def unpainted(monkeypatch):
    """Figures are made but not painted, which is most of their cost."""
    monkeypatch.setattr(markup, "_picture", lambda figure, _: f"<figure>{words(figure)}</figure>")


@pytest.fixture(scope="module")
def epochs():
    return trials([dipole(nam=100)])


@pytest.fixture(scope="module")
def result(epochs):
    return locate(epochs)


def test_every_kind_of_result_shows_itself():
    saved("image")  # which imports every kind
    kinds = [kind for kind in Record.kinds.values() if issubclass(kind, Saveable)]
    own = [kind for kind in kinds if kind.__module__.startswith("quietbeam.")]
    assert [kind for kind in own if not issubclass(kind, Shown)] == [Saveable]


@pytest.mark.parametrize("kind", KINDS)
def test_what_the_first_release_saved_shows_itself(kind, unpainted):
    old = saved(kind)
    frame, html = old.to_data_frame(), old._repr_html_()
    assert html.count("<figure>") == 1 and type(old).__name__ in html and not plt.get_fignums()
    assert list(frame.index) == list(range(1, len(frame) + 1))
    untyped = frame.loc[:, frame.dtypes == "object"]  # as text is before pandas 3
    assert all(isinstance(cell, str) for cell in untyped.to_numpy().flat)
    if peaks := getattr(old, "peaks", ()):
        positions = np.array([peak.position for peak in peaks])
        assert_allclose(frame[["x_mm", "y_mm", "z_mm"]], 1e3 * positions, atol=0.051)
        assert_allclose(old.to_dipole().pos, positions)
        assert all(name.startswith("right") and name in html for name in frame.region)


def test_an_early_radius_of_noise_alone_is_not_shown_as_the_whole():
    old = saved("result")
    row = old.to_data_frame().loc[1]
    assert np.isnan(row.radius_mm) and row.noise_radius_mm == 2.9
    assert "95 %" not in words(old.plot("slices"))


def test_the_table_holds_the_peaks(result):
    (peak,), row = result.peaks, result.to_data_frame().loc[1]
    mni = 1e3 * result.image.anatomy.to_mni(peak.position)
    assert_allclose(row[["mni_x_mm", "mni_y_mm", "mni_z_mm"]].astype(float), mni, atol=0.051)
    assert row.radius_mm == pytest.approx(1e3 * peak.radius, abs=0.051)
    assert row.region == peak.region == result.sensors.to_data_frame().region[1]
    assert row.mni_approximate and np.isnan(row.mri_x_mm)
    both = pd.concat([replace(result, peaks=()).to_data_frame(), result.to_data_frame()])
    assert (both.dtypes == result.to_data_frame().dtypes).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_dipole_points_the_way_that_the_current_flows(epochs, result, sign, tmp_path):
    found = result if sign > 0 else locate(epochs.copy().apply_function(lambda x: -x, "all"))
    found.to_dipole().save(tmp_path / "found.dip")
    fitted, truth = mne.read_dipole(tmp_path / "found.dip"), dipole(nam=100)
    assert sign * fitted.ori[0] @ truth.orientation > 0.9
    assert np.linalg.norm(fitted.pos[0] - truth.position) < 0.01
    assert fitted.amplitude[0] == pytest.approx(100e-9, rel=0.25)
    assert fitted.times[0] == pytest.approx(0.1, abs=0.011) and 50 < fitted.gof[0] <= 100
    (arrow,) = found.plot("slices").axes[2].findobj(lambda x: x.get_gid() == "orientation")
    assert sign * np.diff(arrow.get_xydata(), axis=0)[0] @ truth.orientation[:2] > 0


def test_a_spike_s_dipole_is_at_its_largest_spike_whichever_way_its_axis_points():
    spikes = saved("spikes")
    (peak,), sensors = spikes.peaks, spikes.sensors
    turned = replace(
        spikes,
        peaks=(replace(peak, orientation=-peak.orientation),),
        sensors=replace(sensors, trials=-sensors.trials),
    )
    assert_allclose(turned.to_dipole().ori, spikes.to_dipole().ori)
    assert spikes.to_dipole().times == spikes.times[spikes.scores.argmax()]
    raw = sensors.to_raw().set_annotations(spikes.annotations)
    assert len(raw.annotations) == 6
    assert_allclose(raw.get_data(), sensors.data)


def test_time_courses_become_epochs_and_evoked(epochs, result):
    single, evoked = result.sensors.to_epochs(), result.to_evoked()
    assert_allclose(single.times, epochs.times, atol=1e-12)
    assert_allclose(single.average("dipole").data, result.time_courses, atol=1e-13)
    assert_allclose(evoked.data, result.time_courses, atol=1e-13)
    assert evoked.nave == len(single) == len(epochs) and evoked.tmin == epochs.tmin
    evoked.data *= 2  # it is the caller's own
    regions = saved("region-time-courses")
    assert regions.to_evoked().ch_names == regions.names
    assert_allclose(regions.to_epochs().get_data(), regions.trials)


def test_a_change_of_power_is_not_averaged_away(result):
    times = result.times
    waves = 20e-9 * np.sin(2 * np.pi * (20 * times + np.arange(8)[:, None, None] / 8))
    induced = replace(result, sensors=replace(result.sensors, trials=waves))
    assert_allclose(induced.sensors.plot().axes[0].lines[0].get_ydata(), 0, atol=1e-9)
    induced = replace(induced, settings=result.settings | {"response": "increase"})
    assert_allclose(induced.sensors.plot().axes[0].lines[0].get_ydata(), 20 / np.sqrt(2))


def test_one_sample_shows_among_many_long_time_courses():
    regions, names = saved("region-time-courses"), [f"${k}_" for k in range(9)]
    data = np.zeros((1, 9, 100_000))
    data[0, 4, 54_321] = -7e-9
    many = replace(regions, trials=data, filters=replace(regions.filters, names=names))
    (figure := many.plot()).canvas.draw()
    assert_allclose(figure.axes[0].images[0].get_array().min(axis=1), -7 * (np.arange(9) == 4))


def test_positions_without_an_anatomy_are_drawn_on_squares():
    sensors = saved("virtual-sensors")
    above = sensors.plot("glass").axes[3]
    assert {(0, 0), (20, 20)} <= {tuple(line.get_xdata()) for line in above.lines}
    (mark,) = above.findobj(lambda artist: artist.get_gid() == "marks")
    assert_allclose(mark.get_xydata(), 1e3 * sensors.positions[:, :2])


def test_noise_is_not_coloured_unless_asked_for(result):
    def colour(figure):
        return max(np.ptp(ax.images[0].get_array(), axis=2).max() for ax in figure.axes)

    empty = replace(result, peaks=())
    assert colour(figure := empty.plot()) == 0 and "Nothing stands out" in words(figure)
    assert colour(empty.plot(threshold=0)) > 0.5


def test_an_image_marks_peaks_as_it_does_positions(result):
    place = 1e3 * result.peaks[0].position
    for marks in (result.peaks, result.peaks[0], [result.peaks[0].position]):
        assert_allclose(result.image.plot(marks).axes[0].lines[-2:][0].get_xydata(), [place[:2]])
    assert f"1: {result.peaks[0].region}" in words(result.image.plot(result.peaks, view="glass"))


def test_a_result_joins_a_report_of_mne_s(result, tmp_path, unpainted):
    said = replace(result, notes=replace(result.notes, warnings=["<b>MEG 1</b> is flat."]))
    report = mne.Report(title="A study")
    said.add_to_report(report, "Tones", section="Sources")
    page = Path(report.save(tmp_path / "report.html", open_browser=False)).read_text("utf-8")
    assert page.count("<figure>") == 4
    assert "&lt;b&gt;MEG 1" in page and result.peaks[0].region in page and "MNI305" in page
    assert not plt.get_fignums()


def test_html_holds_its_own_picture():
    (picture,) = re.findall('src="data:image/png;base64,(.*?)"', saved("resolution")._repr_html_())
    assert np.ptp(plt.imread(BytesIO(b64decode(picture)))[..., 0]) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.plot("glas"), "Did you mean 'glass'"),
        (lambda r: r.plot(threshold=-1), "zero or more"),
        (lambda r: r.plot("slices", threshold=1), "would be ignored"),
        (lambda r: r.image.plot(threshold=1), "would be ignored"),
        (lambda r: r.image.plot([[40, 10, 70]], view="glass"), "in metres"),
        (lambda r: replace(r.image, anatomy=None).plot("cortex"), "Nothing places"),
        (lambda r: replace(r, peaks=()).plot("slices"), "no source"),
        (lambda r: replace(r, peaks=()).plot("courses"), "no source"),
        (lambda r: replace(r, peaks=()).to_dipole(), "nothing stands out"),
        (lambda r: r.sensors.to_raw(), "Use to_epochs"),
        (lambda r: replace(r.sensors, trials=r.time_courses[None]).to_raw(), "average"),
        (lambda r: replace(r.sensors, anatomy=None).plot("slices"), "no MRI or template"),
        (lambda r: r.add_to_report("report.html", "Tones"), "must be an mne.Report"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_no_window(result, call, message):
    with pytest.raises(qb.InputError, match=message):
        call(result)
    assert not plt.get_fignums()
