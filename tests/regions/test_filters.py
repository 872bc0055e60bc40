import mne
import nibabel
import numpy as np
import pytest

import quietbeam as qb
from quietbeam.head.anatomy.transforms import head_to

pytestmark = pytest.mark.filterwarnings("ignore::quietbeam.QuietbeamWarning")
METHODS = ["suppression", "nulling", "soft", "lcmv", "minimum-norm"]


@pytest.mark.parametrize("noise", [{}, {"noise_cov": None}])
def test_free_orientations_give_one_signed_course_in_moment_units(grid, noise):
    filters = grid.make(**noise)
    courses = filters.apply(grid.epochs.average())
    truth = qb.simulate.time_courses(grid.sources, courses.times)[0]
    assert courses.names == ["a", "b"]
    assert courses.data.shape == truth.shape
    for k, source in enumerate(grid.sources):
        cosine = filters.orientations[k] @ source.elements()[1][0]
        own, other = np.linalg.lstsq(truth[[k, 1 - k]].T, courses.data[k])[0]
        assert abs(cosine) > 0.9
        assert 0.6 < own * np.sign(cosine) < 1.3
        assert abs(other) < 0.1


def test_raw_epochs_and_evoked_agree_and_stay_unchanged(grid):
    filters, before = grid.make(), grid.epochs.get_data()
    trials, evoked = filters.apply(grid.epochs), filters.apply(grid.epochs.average())
    raw = mne.io.RawArray(np.hstack(before), grid.epochs.info)
    np.testing.assert_allclose(trials.data, evoked.data, atol=1e-18)
    np.testing.assert_allclose(filters.apply(raw).data, np.hstack(trials.trials), atol=1e-18)
    np.testing.assert_allclose(trials.times, grid.epochs.times, atol=1e-9)
    np.testing.assert_array_equal(grid.epochs.get_data(), before)
    shuffled = grid.epochs.average().reorder_channels(grid.epochs.ch_names[::-1])
    np.testing.assert_allclose(filters.apply(shuffled).data, evoked.data, atol=1e-18)
    shuffled.data[3, 7] = np.nan
    with pytest.raises(qb.InputError, match=shuffled.ch_names[3]):
        filters.apply(shuffled)


def test_the_order_given_is_kept_and_changes_nothing(grid):
    forwards, backwards = grid.make(), grid.make(grid.spheres[::-1])
    assert backwards.names == ["b", "a"]
    scale = np.abs(forwards.weights).max()
    np.testing.assert_allclose(backwards.weights[::-1], forwards.weights, atol=1e-6 * scale)


def test_the_reported_settings_give_the_same_filter_again(grid):
    chosen = grid.make()
    again = grid.make(components=chosen.components[0], alpha=chosen.alpha[0])
    np.testing.assert_allclose(again.weights[0], chosen.weights[0])


def test_snr_is_that_of_ten_nanoampere_metres_in_one_sample(grid):
    filters = grid.make(loading=0)
    noise = filters.apply(grid.epochs.copy().crop(None, 0)).trials
    np.testing.assert_allclose(
        filters.snr, 10e-9 * filters.gain / noise.std(axis=(0, 2)), rtol=0.03
    )
    correlation = np.corrcoef(np.hstack(noise))
    np.testing.assert_allclose(filters.noise_correlation, correlation, atol=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_save_load_plot_and_report(grid, method, tmp_path):
    import matplotlib.pyplot as plt

    regions = {"<b>$\\left$": grid.spheres[0], "_b": grid.spheres[1]}
    courses = grid.make(regions, method=method).apply(grid.epochs)
    loaded = qb.load(courses.save(tmp_path))
    np.testing.assert_array_equal(loaded.filters.apply(grid.epochs).trials, courses.trials)
    assert loaded.filters.table() == courses.filters.table()
    assert loaded.notes == courses.notes
    assert loaded.filters.method == method
    if method in ("suppression", "lcmv"):
        shown = loaded if method == "suppression" else loaded.filters
        page = qb.write_report(shown, tmp_path / "report.html").read_text("utf-8")
        assert "&lt;b&gt;" in page
        assert ("Time courses" in page) == ("Leak against" in page) == (method == "suppression")
    elif method == "nulling":
        assert len(loaded.filters.plot_trade().axes[0].lines) == 3
        assert loaded.filters.plot().axes[0].images[0].get_array().shape == (2, 2)
        plt.close("all")
    else:
        with pytest.raises(qb.InputError, match="no k or α"):
            loaded.filters.plot_trade()


@pytest.mark.parametrize("method", METHODS)
def test_a_single_region(grid, method):
    courses = grid.make(grid.spheres[0], method=method).apply(grid.epochs)
    assert courses.times[np.abs(courses.data[0]).argmax()] == pytest.approx(0.08, abs=0.015)
    assert courses.filters.table()["leak_from"] == [None]


@pytest.mark.parametrize("method", ["auto", "minimum-norm"])
@pytest.mark.parametrize("kind", ["ctf", "eeg"])
def test_compensation_and_the_eeg_reference(shared, kind, method):
    if kind == "ctf":
        info = mne.io.read_raw_ctf(shared / "somatosensory/somMDYO-18av.ds").info
    else:
        info = qb.simulate.helmet("eeg64")
    forward = qb.make_forward(info, spacing=0.015)
    points = forward["source_rr"]
    places = points[[points[:, 0].argmin(), points[:, 0].argmax()]] * 0.7 + 0.3 * points.mean(
        axis=0
    )
    source = qb.simulate.Dipole(places[0], (0, 1, 0), 100e-9, qb.simulate.Pulse(0.03, 0.01))
    epochs = qb.simulate.epochs(info, [source], n_trials=20, tmin=-0.05, tmax=0.06, n_background=30)
    data_cov, noise_cov = (mne.compute_covariance(epochs, **w) for w in ({"tmin": 0}, {"tmax": 0}))
    spheres = [qb.Sphere(place, 0.02) for place in places]
    courses = qb.make_region_filters(
        epochs.info, forward, spheres, data_cov, noise_cov=noise_cov, method=method
    ).apply(epochs)
    heights = np.abs(courses.data[:, np.searchsorted(courses.times, 0.03)]) / courses.filters.gain
    assert heights[0] == pytest.approx(100e-9, rel=0.4)
    assert heights[1] < 0.25 * heights[0]


def atlas_around(points, code):
    """2 mm voxels with x reversed, and a cube of 22 mm around each point."""
    affine = np.diag([-2.0, 2, 2, 1])
    affine[:3, 3] = 100, -120, -80
    numbers = np.zeros((100, 120, 110), np.int16)
    for number, point in zip((7, 3), points, strict=True):
        i, j, k = np.rint(np.linalg.solve(affine, [*point * 1000, 1])[:3]).astype(int)
        numbers[i - 5 : i + 6, j - 5 : j + 6, k - 5 : k + 6] = number
    image = nibabel.Nifti1Image(numbers, affine)
    image.set_sform(affine, code)
    return image


def test_an_atlas_in_the_head_frame(grid):
    image = atlas_around([grid.a, grid.b], "aligned")
    filters = grid.make(
        qb.Atlas(image, {7: "a", 3: "b", 9: "absent"}, frame="head", pick=["a", "b"])
    )
    assert filters.names == ["a", "b"]
    assert filters.sizes.tolist() == [27, 27]
    np.testing.assert_allclose(filters.positions, [grid.a, grid.b], atol=1e-9)
    assert grid.make(qb.Atlas(image, frame="head", omit="3")).names == ["7"]
    with pytest.raises(qb.InputError, match="which space"):
        grid.make(qb.Atlas(image))
    blurred = nibabel.Nifti1Image(image.get_fdata() / 10, image.affine)
    with pytest.raises(qb.InputError, match="whole region numbers"):
        grid.make(qb.Atlas(blurred, frame="head"))


def test_an_atlas_and_a_sphere_in_mni_space(grid):
    anatomy = qb.Anatomy.from_template(grid.info)
    mni = mne.transforms.apply_trans(head_to("mni152", anatomy), [grid.a, grid.b])
    filters = grid.make(qb.Atlas(atlas_around(mni, "mni"), pick=["7", "3"]))
    np.testing.assert_allclose(filters.positions, [grid.a, grid.b], atol=0.004)
    assert any("template" in warning for warning in filters.notes.warnings)
    sphere = qb.Sphere(anatomy.to_mni(grid.a), 0.003, frame="mni")
    np.testing.assert_allclose(grid.make(sphere).positions, [grid.a])


def test_a_freesurfer_volume_is_the_subjects_own(grid, shared, tmp_path):
    trans = shared / "audvis/audvis-trans.fif"
    anatomy = qb.Anatomy.from_subject("sample", shared / "subjects", trans)
    t1 = nibabel.load(shared / "subjects/sample/mri/T1.mgz")
    surface = mne.head_to_mri(grid.a[None], "sample", mne.read_trans(trans), shared / "subjects")
    voxel = mne.transforms.apply_trans(np.linalg.inv(t1.header.get_vox2ras_tkr()), surface[0])
    numbers = np.zeros(t1.shape, np.int32)
    numbers[tuple(slice(round(i) - 1, round(i) + 2) for i in voxel)] = 17
    nibabel.MGHImage(numbers, t1.affine).to_filename(tmp_path / "aseg.mgz")
    filters = grid.make(qb.Atlas(tmp_path / "aseg.mgz", anatomy=anatomy))
    assert filters.names == ["Left-Hippocampus"]
    np.testing.assert_allclose(filters.positions, [grid.a])


def test_labels_merge_and_span_hemispheres(cortex):
    left, right = cortex.labels["transversetemporal-lh"], cortex.aud
    sizes = [
        qb.make_region_filters(cortex.info, cortex.fixed, regions, cortex.noise).sizes.tolist()
        for regions in ([left, right], left + right, {"both": [left, right]})
    ]
    expected = [cortex.fields(label).shape[1] for label in (left, right)]
    assert sizes == [expected, [sum(expected)], [sum(expected)]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(regions=[]), "no regions"),
        (dict(regions=["aparc"]), "not str"),
        (
            dict(regions=qb.Sphere((0, 0, 0.2), name="above")),
            "no source location in above.*enlarge",
        ),
        (dict(regions=qb.Sphere((0, 0, 0.04), 0.002, name="centre")), "see nothing of centre"),
        (dict(regions=mne.Label([1], hemi="lh", name="v1")), "v1.*surface source space"),
        (dict(regions=qb.Atlas("absent.nii")), "cannot be read"),
        (dict(method="mne"), "Unknown method"),
        (dict(method="nulling", alpha=0.5), "would ignore alpha"),
        (dict(method="lcmv", components=3), "would ignore components"),
        (dict(components=0), "at least 1"),
        (dict(alpha=-1), "zero or more"),
        (dict(alpha=[0.1]), "one number"),
        (dict(alpha=50), "every component of a, b. Keep it below"),
        (dict(orientation="normal"), "surface source space"),
    ],
)
def test_bad_arguments(grid, options, message):
    with pytest.raises(qb.InputError, match=message):
        grid.make(**options)


def test_bad_regions_are_named(grid, cortex):
    with pytest.raises(qb.InputError, match=r"overlap: a with big, b with big.*merge"):
        grid.make([*grid.spheres, qb.Sphere(grid.a, 0.03, name="big")])
    with pytest.raises(qb.InputError, match="More than one region is named a"):
        grid.make([grid.spheres[0], {"a": grid.spheres[1]}])
    with pytest.raises(qb.InputError, match="were these mm"):
        qb.Sphere((50, -10, 70), 10)
    with pytest.raises(
        qb.InputError, match=r"need 200 constraints.*rank is 148. Use fewer regions"
    ):
        grid.make([qb.Sphere(point, 0.001) for point in grid.points[:200]])

    def make(regions, **options):
        return qb.make_region_filters(cortex.info, cortex.fixed, regions, cortex.noise, **options)

    with pytest.raises(qb.InputError, match=r"bankssts-lh.*constraints.*302. Ask for 4 components"):
        make(qb.Parcellation("aparc", cortex.subjects), method="nulling", components=5)
    with pytest.raises(qb.InputError, match="Did you mean bankssts-rh"):
        make(qb.Parcellation("aparc", cortex.subjects, pick="banksts-rh"))
    with pytest.raises(qb.InputError, match=r"It has aparc, aparc.a2009s"):
        make(qb.Parcellation("glasser", cortex.subjects))
    with pytest.raises(qb.InputError, match="morph_labels"):
        make(mne.Label([1], hemi="lh", subject="sample"))
    with pytest.raises(qb.InputError, match="no source location in region 2"):
        make([cortex.aud, mne.Label([10_000], hemi="lh")])
    with pytest.raises(qb.InputError, match="free orientations"):
        make(cortex.aud, orientation="free")


@pytest.mark.parametrize("method", ["auto", "minimum-norm"])
def test_a_label_and_a_deep_sphere_in_a_mixed_source_space(cortex, method):
    places = dict(rr=np.array([[-0.02, -0.02, 0], [-0.024, -0.02, 0]]), nn=np.eye(3)[:2])
    src = mne.read_source_spaces(cortex.subjects / "fsaverage5/bem/fsaverage5-ico-3-src.fif")
    src += mne.setup_volume_source_space(pos=places)
    forward = qb.make_forward(cortex.info, src=src, trans="fsaverage")
    regions = [cortex.aud, qb.Sphere(forward["source_rr"][-1], 0.005)]
    filters = qb.make_region_filters(
        cortex.info, forward, regions, cortex.noise, noise_cov=cortex.noise, method=method
    )
    centre = mne.transforms.apply_trans(forward["mri_head_t"], cortex.aud.pos.mean(axis=0))
    assert np.linalg.norm(filters.positions[0] - centre) < 0.01
    assert filters.sizes[1] == 2
    assert np.all(filters.gain > 0)
