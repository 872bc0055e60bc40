"""The figures on the anatomy, read back from their pixels and lines."""

from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from mne.transforms import apply_trans
from nibabel.affines import from_matvec
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import quietbeam as qb
from quietbeam.head.source_space.layout import Layout
from quietbeam.plotting import canvas
from quietbeam.plotting.glass import glass_brain
from quietbeam.plotting.hemispheres import _fsaverage5, cortex_of, template
from quietbeam.plotting.inflated import has_cortex, inflated_cortex, on_cortex
from quietbeam.plotting.markers import Marker
from quietbeam.plotting.raster import Raster, box_around
from quietbeam.plotting.sections import sources_on_anatomy

TURN = Rotation.from_euler("xyz", [12, 4, -6], degrees=True).as_matrix()
TO_MNI = from_matvec(np.diag([1.1, 0.95, 1.0]) @ TURN, [0.002, -0.03, -0.04])
TEMPLATE = qb.Anatomy(TO_MNI, np.eye(4), np.eye(4), None, True)
SPOT = np.array([-0.044, 0.012, 0.048])  # in MNI space: left, in front and high


def in_head(points):
    return apply_trans(np.linalg.inv(TO_MNI), points)


def blob(centre, anatomy=TEMPLATE, step=0.006):
    affine = from_matvec(step * np.eye(3), [-0.084, -0.09, -0.03])
    points = apply_trans(
        affine, np.argwhere(np.ones(np.rint([0.17, 0.21, 0.17] / np.array(step)).astype(int)))
    )
    points = points[np.linalg.norm(points - [0, 0.015, 0.045], axis=1) < 0.088]
    layout = Layout(points, None, "volume", (np.arange(len(points)),), None, step, affine)
    values = np.exp(-np.sum((points - centre) ** 2, axis=1) / 0.012**2)
    return qb.Image(layout, values, "power", anatomy)


def on_surface(values):
    """An image at every vertex of the template's ico-4 mesh."""
    kept = np.r_[:2562, 10242 : 10242 + 2562]
    layout = Layout(in_head(template().white[kept] / 1e3), None, "surface", (np.arange(2562),) * 2)
    return qb.Image(layout, values[kept], "power", TEMPLATE)


def coloured(figure, sign=1):
    """For each panel, the mean place in its own mm of the warm pixels, or of the cool ones."""
    (drawn := FigureCanvasAgg(figure)).draw()
    pixels = np.asarray(drawn.buffer_rgba())[::-1].astype(int)
    found = np.argwhere(sign * (pixels[..., 0] - pixels[..., 2]) > 60)[:, ::-1] + 0.5
    places = {}
    for ax in figure.axes:
        own = found[np.all((found > ax.bbox.min) & (found < ax.bbox.max), axis=1)]
        if len(own) and ax.get_label() != "colour bar":
            places[ax.get_label()] = ax.transData.inverted().transform(own).mean(axis=0)
    return places


def nearest_letter(figure, label, place):
    (ax,) = (ax for ax in figure.axes if ax.get_label() == label)
    x = ax.transLimits.transform(place)[0]
    letters = [text for text in ax.texts if text.get_text().isalpha()]
    return min(letters, key=lambda text: abs(text.get_position()[0] - x)).get_text()


def line(ax, name):
    return np.vstack([one.get_xydata() for one in ax.lines if one.get_gid() == name])


def words(figure):
    return " ".join(text.get_text().replace("\n", " ") for text in figure.texts)


@pytest.mark.parametrize(("side", "letter"), [(-1, "L"), (1, "R")])
@pytest.mark.parametrize("anatomy", [TEMPLATE, None])
def test_the_glass_brain_keeps_the_side_and_the_place(side, letter, anatomy):
    spot = SPOT * [-side, 1, 1]
    figure = glass_brain(blob(in_head(spot), anatomy), [in_head(spot)])
    x, y, z = 1e3 * (spot if anatomy else in_head(spot))
    half = "from the left" if side < 0 else "from the right"
    expected = {half: (side * y, z), "from behind": (x, z), "from above": (x, y)}
    places = coloured(figure)
    assert places.keys() == expected.keys()
    for ax in figure.axes:
        if (name := ax.get_label()) in expected:
            assert_allclose(places[name], expected[name], atol=3)
            assert_allclose(line(ax, "marks"), [expected[name]], atol=1e-6)
            assert "1" in [text.get_text() for text in ax.texts]
            assert nearest_letter(figure, name, places[name]) == ("A" if name == half else letter)


def test_a_single_fine_voxel_shows_and_a_fall_is_cool():
    image = blob(in_head(SPOT), step=0.003)
    values = np.zeros(len(image.values))
    (
        values[image.values.argmax()],
        values[blob(in_head(SPOT * [-1, 1, 1]), step=0.003).values.argmax()],
    ) = 1, -1
    figure = glass_brain(replace(image, values=values))
    assert_allclose(coloured(figure)["from above"], [-44, 12], atol=3)
    assert_allclose(coloured(figure, -1)["from above"], [44, 12], atol=3)


@pytest.mark.parametrize("draw", [glass_brain, inflated_cortex])
def test_nothing_is_coloured_below_the_threshold_or_in_an_empty_image(draw):
    image = blob(in_head(SPOT))
    assert not coloured(draw(image, threshold=1.01))
    assert not coloured(draw(replace(image, values=np.where(image.values > 0.5, np.nan, 0))))


@pytest.mark.parametrize(("side", "name"), [(-1, "Left"), (1, "Right")])
@pytest.mark.parametrize("kind", ["volume", "surface"])
def test_the_cortex_keeps_the_side(side, name, kind):
    spot = SPOT * [-side, 1, 1]
    values = np.exp(-np.sum((template().white / 1e3 - spot) ** 2, axis=1) / 0.012**2)
    image = blob(in_head(spot)) if kind == "volume" else on_surface(values)
    figure = inflated_cortex(image, in_head(np.array([spot, [0, -0.07, -0.045]])))
    places = coloured(figure)
    assert places.keys() == {f"{name}, from the side", "From above"}
    assert nearest_letter(figure, "From above", places["From above"]) == name[0]
    assert nearest_letter(figure, f"{name}, from the side", places[f"{name}, from the side"]) == "A"
    assert_allclose(line(figure.axes[2], "marks")[0], places["From above"], atol=12)
    assert "Too far from it to mark: 2." in words(figure)


def test_from_below_the_left_is_on_the_right_and_says_so():
    figure = inflated_cortex(blob(in_head(np.array([-0.04, -0.03, -0.022]))))
    assert nearest_letter(figure, "From below", coloured(figure)["From below"]) == "L"


def test_the_cortex_takes_a_volume_at_its_vertices_and_a_surface_along_it():
    cortex, to_frame = cortex_of(TEMPLATE)
    image = blob(SPOT)
    ramp = replace(image, values=1 + TEMPLATE.to_mni(image.positions)[:, 1])
    inner = np.linalg.norm(in_head(cortex.pial / 1e3) - [0, 0.015, 0.045], axis=1) < 0.07
    expected = 1 + np.maximum(cortex.white, cortex.pial)[:, 1] / 1e3
    assert_allclose(on_cortex(ramp, cortex, to_frame)[inner], expected[inner], atol=1e-5)

    # The superior temporal gyrus faces the parietal operculum across the Sylvian fissure.
    centre = np.linalg.norm(cortex.white[:2562] - [-55, -22, 8], axis=1).argmin()
    along = np.linalg.norm(cortex.inflated - cortex.inflated[centre], axis=1)
    values = on_cortex(on_surface(1.0 * (along < 12)), cortex, to_frame)
    assert values[along < 4].min() > 0.99 and not values[along > 22].any()
    assert np.any((along > 22) & (np.linalg.norm(cortex.white - cortex.white[centre], axis=1) < 14))


def test_a_raster_shows_the_near_side_of_a_ball():
    points, triangles = _fsaverage5("sphere", "left")
    for view in (canvas.LEFT, canvas.BELOW):
        box = box_around(points, view, 4)
        heights = Raster.of(points, triangles, view, box, 1.0).picture(points @ view.axes[2])
        radii = np.hypot(*np.meshgrid(*(np.arange(low + 0.5, high) for low, high in box.T)))
        assert_allclose(heights[radii < 90], np.sqrt(100**2 - radii[radii < 90] ** 2), atol=1.5)
        assert np.isnan(heights[radii > 102]).all()


@pytest.fixture
def subject(tmp_path):
    """A subject whose MRI, stored from right to left, is bright only about SPOT."""
    (tmp_path / "mri").mkdir()
    affine = from_matvec(np.array([[-4, 0, 0], [0, 0, 4], [0, -4, 0]]), [100, -100, 100])
    voxels = apply_trans(affine, np.indices((50, 50, 50)).transpose(1, 2, 3, 0))
    data = np.linalg.norm(voxels - 1e3 * SPOT, axis=-1) < 22
    nibabel.MGHImage(data.astype(np.uint8), affine).to_filename(tmp_path / "mri/T1.mgz")
    to_scanner = from_matvec(np.eye(3), [0.01, 0.02, -0.01])
    to_mri = from_matvec(TURN, [0, -0.03, -0.04])
    return qb.Anatomy(to_mri, to_scanner, None, str(tmp_path / "mri/T1.mgz"), False, "s")


def test_slices_go_through_the_source_with_its_current_and_its_radius(subject):
    position = apply_trans(np.linalg.inv(subject.mri_to_scanner @ subject.head_to_mri), SPOT)
    marker = Marker(1, position, TURN.T @ [0.6, 0, -0.8], 0.009, "a $name$", directed=True)
    figure = sources_on_anatomy(None, [marker], anatomy=subject)
    x, y, z = 1e3 * SPOT
    expected = [((y, z), (0, -0.8)), ((x, z), (0.6, -0.8)), ((x, y), (0.6, 0))]
    for ax, (place, direction) in zip(figure.axes, expected, strict=True):
        left, _, bottom, _ = ax.images[0].get_extent()
        bright = np.argwhere(ax.images[0].get_array() > 0.5)[:, ::-1]
        assert_allclose(bright.mean(axis=0) + 0.5 + [left, bottom], place, atol=1)
        assert_allclose(np.sqrt(len(bright) / np.pi), 22, atol=1)
        assert_allclose(
            line(ax, "orientation") - place, [(0, 0), 28 * np.array(direction)], atol=1e-6
        )
        assert_allclose(np.linalg.norm(line(ax, "confidence") - place, axis=1), 9)
    assert nearest_letter(figure, "from behind", (x, z)) == "L"
    assert nearest_letter(figure, "from above", (x, y)) == "L"
    assert "own MRI" in words(figure)


def test_the_confidence_region_is_stretched_with_the_template():
    figure = sources_on_anatomy(None, [Marker(1, in_head(SPOT), radius=0.01)], anatomy=TEMPLATE)
    assert_allclose(np.ptp(line(figure.axes[2], "confidence"), axis=0), [22, 19], atol=0.2)
    assert "not the subject's own" in words(figure) and "about -44, 12, 48 mm" in words(figure)


def test_a_subjects_own_cortex_is_used_and_a_lost_mri_is_said(subject, tmp_path):
    assert not has_cortex(subject)
    (tmp_path / "surf").mkdir()
    order = np.random.default_rng(0).permutation(10242)
    for prefix, side in (("lh", "left"), ("rh", "right")):
        faces = np.argsort(order)[_fsaverage5("white", side)[1]]
        for name, own in (("white", "white"), ("inflated", "infl"), ("sphere", "sphere")):
            points = _fsaverage5(own, side)[0][order] * (1 if name == "sphere" else 0.9)
            mne.write_surface(tmp_path / f"surf/{prefix}.{name}", points, faces)
        depth = _fsaverage5("sulc", side)[0][order]
        nibabel.freesurfer.write_morph_data(tmp_path / f"surf/{prefix}.sulc", depth)
    assert_allclose(cortex_of(subject)[0].white, 0.9 * template().white, atol=1e-4)
    image = blob(apply_trans(np.linalg.inv(subject.head_to_mri), 0.9 * SPOT), subject)
    figure = inflated_cortex(image)
    assert "own cortex" in words(figure) and "Left, from the side" in coloured(figure)
    (tmp_path / "mri/T1.mgz").unlink()
    assert "cannot be read" in words(sources_on_anatomy(image, [SPOT] * 7))


def test_bad_marks_and_missing_anatomy_are_refused():
    image = blob(SPOT, None)
    for marks in ([40, 10, 60], [[0.01, np.nan, 0]], [[0.01, 0.02]] * 3, "peaks", 3):
        with pytest.raises(qb.InputError, match=r"metres|must be peaks"):
            glass_brain(image, marks)
    with pytest.raises(qb.InputError, match="Nothing places the cortex"):
        inflated_cortex(image)


# Machado, Oliveira and Fernandes (2009): protanopia, deuteranopia and tritanopia, in linear RGB.
DEFICIENCIES = [
    [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
]


@pytest.mark.parametrize("eye", [np.eye(3), *DEFICIENCIES])
def test_size_and_sign_can_be_read_with_any_colour_vision(eye):
    scale, sizes = canvas.Scale(1, 2, (-1, 1), ""), np.linspace(1, 2, 20)
    rise, fall = (
        (scale.paint(np.zeros((20, 3)), sign * sizes) ** 2.2 @ np.transpose(eye)).clip(0, 1)
        for sign in (1, -1)
    )
    for ramp in (rise, fall):
        assert np.all(np.diff(ramp @ [0.2126, 0.7152, 0.0722]) > 0)
    apart = np.linalg.norm(rise[:, None] ** (1 / 2.2) - fall ** (1 / 2.2), axis=2)
    assert apart.min() > 0.2
